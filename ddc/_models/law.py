"""Every controller in the one form in which it runs.

A law is one matrix, whose columns fall into named groups of signals. `Groups` fixes their order.
Other code finds a group by its name: `Law.blocks` to read, and `Columns` to index and to build.
"""

from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Generic, NamedTuple, Self, TypeVar

import control as ct
import numpy as np

from ddc._models.cancellation import Cancellation
from ddc._models.compensation import Compensation
from ddc._models.feedforward import DisturbanceFeedforward, MotionFeedforward
from ddc._models.wiring import suffixed
from ddc._numerics.linalg import Array

T = TypeVar("T")


class Groups(NamedTuple, Generic[T]):
    """One value for each group of signals that a law reads, in the order of its columns.

    Signals from outside lie between `state` and `past`, so that a runner refreshes them at once.
    """

    #: The controller's own state, s.
    state: T
    #: The measured signals.
    y: T
    #: The set points, r.
    setpoint: T
    #: The past inputs, newest first.
    past: T
    #: The present input, as limited.
    u: T


#: A matrix or a vector, split along its last axis.
Blocks = Groups[Array]


class Columns(Groups[slice]):
    """Where each group lies, among the columns of a matrix or the entries of a vector."""

    @classmethod
    def of(cls, *, states: int, inputs: int, outputs: int, setpoints: int, memory: int) -> Self:
        """Return the columns of a law that remembers `memory` samples of its inputs."""
        return cls._sized(
            Groups(state=states, y=outputs, setpoint=setpoints, past=inputs * memory, u=inputs)
        )

    @classmethod
    def _sized(cls, sizes: Groups[int]) -> Self:
        edges = accumulate(sizes, initial=0)
        return cls._make(slice(start, stop) for start, stop in pairwise(edges))

    @property
    def sizes(self) -> Groups[int]:
        """The number of columns in each group."""
        return Groups._make(group.stop - group.start for group in self)

    @property
    def width(self) -> int:
        """The number of columns in all."""
        return sum(self.sizes)

    @property
    def known(self) -> slice:
        """All that is known before the input is chosen, which is every group but `u`."""
        return slice(0, self.u.start)

    def resized(self, **sizes: int) -> Self:
        """Return the columns with other sizes for the named groups."""
        return self._sized(self.sizes._replace(**sizes))

    def split(self, matrix: Array) -> Blocks:
        """Return a view of each group's part of `matrix`."""
        if matrix.shape[-1] != self.width:
            raise ValueError(f"The law has {self.width} columns, not {matrix.shape[-1]}.")
        return Groups._make(matrix[..., group] for group in self)

    def join(self, **blocks: Array) -> Array:
        """Return the matrix or vector that has the named blocks, and is zero elsewhere."""
        rows = next(iter(blocks.values())).shape[:-1]
        matrix = np.zeros((*rows, self.width))
        for name, block in blocks.items():
            place = matrix[..., getattr(self, name)]
            if block.shape != place.shape:
                raise ValueError(f"{name} must have shape {place.shape}, not {block.shape}.")
            place[...] = block
        return matrix

    def selector(self, group: slice) -> Array:
        """Return the rows that pick out one group, from which to write a law as equations."""
        return np.eye(group.stop - group.start, self.width, group.start)


@dataclass(frozen=True, eq=False)
class Law:
    """``[u; next s] = matrix @ [s; y; r; u(k-1); ...; u(k-memory); u]``, in the user's units.

    The u on the right are the inputs as limited, which is what prevents windup: the block from s
    to the next s is stable. The rows for u do not depend on the last u. Signals are deviations
    from the start, where s is zero: inputs from the resting input; y and r from the first
    measurement if `from_first`, and otherwise from the operating point.

    Where `compensation` has a curve, the matrix acts on the linear plant's signal, which that curve
    gives. `point` and `limits` are always in the log's units.
    """

    matrix: Array
    inputs: tuple[str, ...]
    measured: tuple[str, ...]
    #: The measured signals that have a set point.
    tracked: tuple[int, ...]
    memory: int
    dt: float
    #: The operating point, as ``[u; y]``.
    point: Array
    #: The lowest and highest inputs, shaped (2, inputs).
    limits: Array
    from_first: bool = True
    #: How many states, at the end of s, depend on the set points alone.
    shaping: int = 0
    unit: str | None = None
    compensation: Compensation = field(default_factory=Compensation)
    feedforward: DisturbanceFeedforward | None = None
    motion: MotionFeedforward | None = None
    #: What is added to the inputs against the plant's nonlinear terms. The matrix does not see it.
    cancellation: Cancellation | None = None
    #: How far each measurement can get from the operating point, from a start in a certified
    #: region of attraction. It is infinite for the whole space, and None without a region.
    extent: Array | None = None

    def __post_init__(self) -> None:
        for array in (self.matrix, self.point, self.limits):
            array.flags.writeable = False

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def columns(self) -> Columns:
        """Where each group of signals lies in the matrix."""
        return Columns.of(
            states=len(self.matrix) - len(self.inputs),
            inputs=len(self.inputs),
            outputs=len(self.measured),
            setpoints=len(self.tracked),
            memory=self.memory,
        )

    @property
    def blocks(self) -> Blocks:
        """The matrix, split by columns."""
        return self.columns.split(self.matrix)

    @property
    def slopes(self) -> Array:
        """The slope of each curve at the operating point, over ``[u; y]``. Without a curve, 1."""
        return self.compensation.slopes(self.point)

    def linearised(self) -> Self:
        """Return the linear law that acts like this one on small signals at the operating point."""
        if self.cancellation:  # it has no slope there
            return replace(self, cancellation=None).linearised()
        if not self.compensation and not (self.motion and self.motion.frictions):
            return self
        slopes, feedforward, motion = self.slopes, self.feedforward, self.motion
        rows, columns = self.row_scale(slopes), self.column_scale(slopes)
        if feedforward:
            scaled = feedforward.filter.scaled(1 / slopes, np.ones(len(feedforward.names)))
            feedforward = replace(feedforward, filter=scaled)
        if motion:  # friction is not linear, so it goes as the drives do
            setpoints = np.tile(columns[self.columns.setpoint], 2)
            motion = replace(motion, matrix=motion.matrix * setpoints / rows, frictions=())
        return replace(
            self,
            matrix=self.matrix * columns / rows,
            compensation=Compensation(),
            feedforward=feedforward,
            motion=motion,
        )

    def logged_scale(self, scale: Array) -> Array:
        """Return the typical sizes of ``[u; y]`` in the log, given those of the linear plant's."""
        return scale / self.compensation.mean_slopes(len(scale))

    def column_scale(self, scale: Array) -> Array:
        """Return the size of what each column multiplies, given the sizes of ``[u; y]``."""
        u, y = np.split(scale, [len(self.inputs)])
        sizes = Groups(
            state=np.ones(self.columns.sizes.state),
            y=y,
            setpoint=y[list(self.tracked)],
            past=np.tile(u, self.memory),
            u=u,
        )
        return np.concatenate(sizes)

    def row_scale(self, scale: Array) -> Array:
        """Return the size of what each row gives, as a column, given the sizes of ``[u; y]``."""
        return np.append(scale[: len(self.inputs)], np.ones(self.columns.sizes.state))[:, None]

    def realisation(self) -> tuple[Array, Array, Array, Array]:
        """Return A, B, C and D from ``[y; r]`` to u, without limits. Past inputs follow s."""
        m, blocks, sizes = len(self.inputs), self.blocks, self.columns.sizes
        order = sizes.state + sizes.past
        rows = np.hstack([blocks.state, blocks.past, blocks.y, blocks.setpoint])
        output = rows[:m]
        next_state = rows[m:] + blocks.u[m:] @ output
        next_past = np.vstack([output, np.eye(sizes.past, rows.shape[1], sizes.state)])
        step = np.vstack([next_state, next_past[: sizes.past]])
        return step[:, :order], step[:, order:], output[:, :order], output[:, order:]

    def controller(self) -> ct.StateSpace:
        """Return the feedback part, from the error ``r - y`` to u."""
        A, B, C, D = self.realisation()
        p, n = len(self.measured), self.columns.sizes.state
        kept = np.delete(np.arange(len(A)), np.arange(n - self.shaping, n))
        return ct.ss(
            A[np.ix_(kept, kept)],
            -B[kept, :p],
            C[:, kept],
            -D[:, :p],
            self.dt,
            inputs=[suffixed(name, "_error") for name in self.measured],
            outputs=list(self.inputs),
            remove_useless_states=False,
        )


def unlimited(m: int) -> Array:
    """Return the limits of `m` inputs that have none."""
    return np.array([[-np.inf] * m, [np.inf] * m])
