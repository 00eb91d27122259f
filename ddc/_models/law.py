"""Every linear controller in the one form in which it runs."""

from dataclasses import dataclass
from typing import NamedTuple

import control as ct
import numpy as np

from ddc._models.wiring import suffixed
from ddc._numerics.linalg import Array


class Blocks(NamedTuple):
    """The columns of a law's matrix, by what they multiply."""

    state: Array
    y: Array
    setpoint: Array
    past: Array
    u: Array


@dataclass(frozen=True, eq=False)
class Law:
    """``[u; next s] = matrix @ [s; y; r; u(k-1); ...; u(k-memory); u]``, in the user's units.

    The u on the right are the inputs as limited, which is what prevents windup: the block from s
    to the next s is stable. The rows for u do not depend on the last u. Signals are deviations
    from the start, where s is zero: inputs from the resting input; y and r from the first
    measurement if `from_first`, and otherwise from the operating point.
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

    def __post_init__(self) -> None:
        for array in (self.matrix, self.point, self.limits):
            array.flags.writeable = False

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @property
    def blocks(self) -> Blocks:
        """The matrix, split by columns."""
        m = len(self.inputs)
        sizes = len(self.matrix) - m, len(self.measured), len(self.tracked), m * self.memory
        return Blocks(*np.hsplit(self.matrix, np.cumsum(sizes)))

    def realisation(self) -> tuple[Array, Array, Array, Array]:
        """Return A, B, C and D from ``[y; r]`` to u, without limits. Past inputs follow s."""
        m, (state, y, r, past, u) = len(self.inputs), self.blocks
        rows, count = np.hstack([state, past, y, r]), past.shape[1]
        size, output = len(u) - m + count, rows[:m]
        shifted = np.vstack([output, np.eye(count, rows.shape[1], size - count)])[:count]
        step = np.vstack([rows[m:] + u[m:] @ output, shifted])
        return step[:, :size], step[:, size:], output[:, :size], output[:, size:]

    def controller(self) -> ct.StateSpace:
        """Return the feedback part, from the error ``r - y`` to u."""
        (A, B, C, D), p, n = self.realisation(), len(self.measured), self.blocks.state.shape[1]
        kept = np.delete(np.arange(len(A)), np.arange(n - self.shaping, n))
        return ct.ss(
            *(A[np.ix_(kept, kept)], -B[kept, :p], C[:, kept], -D[:, :p], self.dt),
            inputs=[suffixed(name, "_error") for name in self.measured],
            outputs=list(self.inputs),
            remove_useless_states=False,
        )


def unlimited(m: int) -> Array:
    """Return the limits of `m` inputs that have none."""
    return np.array([[-np.inf] * m, [np.inf] * m])
