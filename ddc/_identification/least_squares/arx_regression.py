"""Input/output data as input/state data, with the past as the state (Section VI).

The paper's state is ``[y(k-lag); ...; y(k-1); u(k-lag); ...; u(k-1)]``. On exact data its past
outputs are dependent unless ``outputs * lag`` equals the order, so only an independent subset of
them is kept. The rest are combinations of the state, which the fit finds. With a
`pole`, filters take the place of the delays, and nothing else changes.
"""

from functools import cached_property
from typing import Self

import numpy as np
import scipy.linalg

from ddc._errors import ExcitationError
from ddc._finding import Finding
from ddc._identification.excitation import (
    dead_channels,
    dependence,
    rank,
    singular_values,
    starts_at_step_advice,
)
from ddc._identification.least_squares.fit import NOISE_HEADROOM, Fit
from ddc._numerics.linalg import Array, block_diagonal, positive, row_norms, triangular
from ddc._numerics.tolerances import EXACT
from ddc._records.laguerre import bank, compress_filtered
from ddc._records.record import Record
from ddc._records.rest import input_changes, with_rest
from ddc._records.windows import Factor, Windows

#: The stacked past may have this many entries; the work grows with their cube.
MOST_ROWS = 2000

#: Outputs that grow by more than this are sized by their early samples, even if they are noisy.
_RUNAWAY = 1e4

#: A gain is clearly nonzero at this many standard errors.
_CLEAR = 3.0


class ARXRegression:
    """The regression of each output on the `lag` samples before it.

    With `feedthrough`, the present input is a regressor too. `trusted` says that the user vouches
    for the direct term, which could otherwise be a controller's.
    """

    def __init__(
        self,
        record: Record,
        lag: int,
        pole: float = 0.0,
        *,
        feedthrough: bool = True,
        trusted: bool = False,
    ) -> None:
        self.lag, self.feedthrough = lag, feedthrough
        self.pole, self.trusted = pole, trusted
        self.m, self.p = m, p = len(record.u), len(record.v)
        if (m + p) * lag > MOST_ROWS:
            raise ValueError(
                f"lag={lag} is too large: with {m + p} signals the limit is "
                f"{MOST_ROWS // (m + p)}. Sample more slowly if the plant needs so long a memory."
            )
        if record.rest is not None and input_changes(record).min() < 2:
            record = with_rest(record, lag + 1)  # richer logs need no unmeasured samples
        self.record = record
        self.windows = Windows(record, range(lag + 1), range(lag + 1))
        inputs = np.arange(m * (lag + 1))
        outputs = len(inputs) + np.arange(p * (lag + 1))
        #: Rows of the windows: the past inputs and outputs, oldest first, and the present ones.
        self.past_u, self.now_u = inputs[:-m], inputs[-m:]
        self.past_y, self.now_y = outputs[:-p], outputs[-p:]
        #: The signal that each row belongs to, as an index into ``[u; y]``.
        self.signal = self.windows.per_row(np.arange(m), m + np.arange(p))
        self.columns = self.windows.columns - self.windows.offsets

    def variant(self, *, feedthrough: bool, trusted: bool = False) -> Self:
        """Return another regression on the same windows, without compressing them again."""
        other = type(self)(
            self.record, self.lag, self.pole, feedthrough=feedthrough, trusted=trusted
        )
        other.factor, other._pivots = self.factor, self._pivots
        return other

    @cached_property
    def factor(self) -> Factor:
        """The windows, weighted for rounding errors."""
        return self.compress(self.record)

    def compress(self, record: Record) -> Factor:
        """Return the past and present of any record, in this regression's basis."""
        if self.pole:
            return compress_filtered(record, self.lag, self.pole)
        return Windows(record, range(self.lag + 1), range(self.lag + 1)).compress(1.0)

    @cached_property
    def step(self) -> Array:
        """The matrix from all rows to their next values. It is zero for the present ones."""
        step = np.vstack([bank(self.lag, self.pole), np.zeros(self.lag + 1)])
        return block_diagonal(np.kron(step, np.eye(self.m)), np.kron(step, np.eye(self.p)))

    @cached_property
    def _pivots(self) -> tuple[Array, Array]:
        """The past outputs, and how much each adds to the past inputs and to those before it."""
        factor, k = self.factor, len(self.past_u)
        rows = np.concatenate([self.past_u, self.past_y])
        news = triangular((factor.F[rows] / positive(factor.magnitude[rows])[:, None]).T)[k:, k:]
        R, order = scipy.linalg.qr(news, mode="r", pivoting=True)
        return self.past_y[order], np.abs(R.diagonal())

    @cached_property
    def state(self) -> Array:
        """The rows that make up the state: independent past outputs, then all past inputs."""
        rows, sizes = self._pivots
        return np.concatenate([np.sort(rows[sizes > 2 * EXACT]), self.past_u])

    @property
    def weakest(self) -> float:
        """The share of the outputs by which the least visible state shows."""
        return float(self._pivots[1][: self.order].min(initial=1.0))

    @property
    def order(self) -> int:
        """The number of independent past outputs: on exact data, the plant's order."""
        return len(self.state) - len(self.past_u)

    @cached_property
    def regressors(self) -> Array:
        """The rows of W."""
        return np.concatenate([self.now_u, self.state]) if self.feedthrough else self.state

    @cached_property
    def targets(self) -> Array:
        """The rows to fit: any past outputs that the state lacks but needs, then the present."""
        needed = np.flatnonzero(self.step[self.state].any(axis=0))
        return np.union1d(np.setdiff1d(needed, np.append(self.state, self.now_u)), self.now_y)

    @cached_property
    def fault(self) -> Finding | None:
        """Why the data do not determine a plant of this lag, if so."""
        m, p, lag = self.m, self.p, self.lag
        few = Finding(
            "too_few_samples",
            f"Too few samples: lag {lag} with {m} inputs and {p} outputs needs up to "
            f"{(m + p + 1) * lag + m + self.record.offset} in one run, and one more to certify, "
            f"but the data hold {self.record.u.shape[1]}. Record more.",
        )
        if self.columns <= m * (lag + 1):
            return few
        if dead := dead_channels(self.record):
            return dead
        if self.columns < len(self.regressors):
            return few
        rows = np.concatenate([self.now_u, self.past_u, self.state[: self.order]])
        rows = rows if self.feedthrough else rows[m:]
        W, magnitude = self.factor.F[rows], self.factor.magnitude[rows]
        if rank(singular_values(W, magnitude)) == len(rows):
            return None
        cause = dependence(W, magnitude, self.names(rows), len(rows) - self.order)
        if not input_changes(self.record).all():
            cause += f" {starts_at_step_advice()}"
        message = f"The input is not exciting enough for lag {lag}. {cause}"
        return Finding("dependent_signals", message)

    def names(self, rows: Array) -> list[str]:
        """Name rows after their signal and age."""
        names = self.record.inputs + self.record.measured
        ages = np.concatenate([np.repeat(np.arange(self.lag, -1, -1), k) for k in (self.m, self.p)])
        return [f"{names[self.signal[i]]}(k{-ages[i] or ''})" for i in rows]

    def _sizes(self, factor: Factor) -> Array:
        if self.pole:  # the filters smooth, so only the samples themselves show a signal's size
            now = row_norms(factor.F[np.append(self.now_u, self.now_y)])
            return positive(now / np.sqrt(factor.mass))
        squares = np.bincount(self.signal, row_norms(factor.F) ** 2)
        return positive(np.sqrt(squares / (self.lag + 1) / factor.mass))

    def _fit(self, factor: Factor, sizes: Array) -> Fit:
        rows, k = np.concatenate([self.regressors, self.targets]), len(self.regressors)
        return Fit(factor, rows, sizes[self.signal[rows]], k, self.columns - k)

    @cached_property
    def _balanced(self) -> Fit:
        if self.fault:
            raise ExcitationError(self.fault.message)
        return self._fit(self.factor, self._sizes(self.factor))

    @property
    def relative_error(self) -> float:
        """The residuals, as a share of the signals."""
        return self._balanced.relative_error

    @property
    def fits_exactly(self) -> bool:
        """Whether the residuals are rounding error, which they also are without spare samples."""
        return self._balanced.exact

    @cached_property
    def fit(self) -> Fit:
        """The best fit: weighted for rounding errors and for the noise that the residuals show."""
        balanced = self._balanced
        cap = NOISE_HEADROOM * float(row_norms(balanced.deviation).max())
        if balanced.exact or self.pole or self.factor.weights is None or cap <= 1:
            return balanced
        factor = self.windows.compress(cap)
        return self._fit(
            factor, self._sizes(factor if self.windows.growth < _RUNAWAY else self.factor)
        )

    @cached_property
    def sizes(self) -> Array:
        """The typical size of each signal in ``[u; y]``, which defines the scaled coordinates."""
        sizes = np.ones(self.m + self.p)
        sizes[self.signal[self.fit.rows]] = self.fit.scale
        return sizes

    def equilibrium(self) -> Array:
        """Return the fitted plant's ``[u; y]`` at rest, nearest to the last experiment."""
        return self.fit.equilibrium(self.signal[self.fit.rows], True)

    @cached_property
    def layout(self) -> tuple[Array, Array, Array]:
        """``known, left, right``, with ``[next state; y] = (known + left Z right) [u; state]``."""
        results = np.vstack([self.step[self.state], np.eye(len(self.step))[self.now_y]])
        arguments = np.append(self.now_u, self.state)
        right = np.equal.outer(self.regressors, arguments).astype(float)
        return results[:, arguments], results[:, self.targets], right

    @cached_property
    def system(self) -> Array:
        """``[B A; D C]`` of the fitted plant, in scaled coordinates."""
        return self._system(self.fit.Z)

    def _system(self, Z: Array) -> Array:
        known, left, right = self.layout
        return known + left @ Z @ right

    @property
    def at_rest(self) -> Array:
        """``[B, A - I; D, C]``, which loses rank if the fitted plant has a zero at DC."""
        return self.system - np.eye(len(self.system), self.system.shape[1], self.m)

    @property
    def clear_at_dc(self) -> bool:
        """Whether the fit rules out a zero at DC."""
        (_, left, right), fit = self.layout, self.fit
        U, values, V = np.linalg.svd(self.at_rest, full_matrices=False)
        error = np.linalg.norm(U[:, -1] @ left @ fit.deviation)
        return bool(values[-1] > _CLEAR * error * np.linalg.norm(fit.whitener @ right @ V[-1]))

    def realise(self, Z: Array) -> tuple[Array, Array, Array, Array]:
        """Return A, B, C and D for scaled coefficients, from the user's inputs to the outputs."""
        system, m, p = self._system(Z), self.m, self.p
        system[:, :m] /= self.sizes[:m]
        system[-p:] *= self.sizes[m:, None]
        return system[:-p, m:], system[:-p, :m], system[-p:, m:], system[-p:, :m]
