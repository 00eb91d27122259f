"""The tuning of lead-lag blocks from one disturbance, for the least error with the PID in place.

The textbook block cancels the disturbance in the open loop. Where it cannot, the PID answers the
same error once more, and overshoots. See Guzmán and Hägglund (2011), "Simple tuning rules for
feedforward compensators", Journal of Process Control 21.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
import scipy.optimize

from ddc._loops.feedforward.lead_lag import LeadLag, lead_lag_filter, lead_lag_response
from ddc._loops.feedforward.problem import WORTHWHILE, FeedforwardProblem, Solution
from ddc._numerics.linalg import Array

#: The longest lead or lag, in samples.
_LONGEST_TIME = 1e4

#: The leads and lags, in samples, among which the search picks its starts.
_START_TIMES = (0.0, 3.0, 12.0, 50.0, 200.0)

#: The search starts from this many dead times, up to the longest in the plant.
_START_DELAYS = 3

#: The search stops when the cost changes by less than this share.
_TOLERANCE = 1e-4

#: The cost is a difference of large sums, and below this it is rounding.
_LEAST_COST = 1e-9

#: Nobody would notice this share of the squared error without feedforward.
_IMPERCEPTIBLE = 1e-5

#: The rows of the parameters, which have a column per block. A time t is held as ``log(1 + t)``.
_GAIN, _LEAD, _LAG, _DELAY = range(4)


@dataclass(frozen=True, eq=False, kw_only=True)
class LeadLagSolution(Solution):
    """A solution that consists of `paths`, in the problem's units and in samples."""

    paths: tuple[LeadLag, ...]


@dataclass(frozen=True, eq=False)
class _Blocks:
    """A block to each of the inputs in `moved`."""

    problem: FeedforwardProblem
    budget: Array
    moved: list[int]

    def response(self, x: Array) -> Array:
        f = np.zeros(self.problem.linear.shape, complex)
        lead, lag, delay = np.expm1(x[_LEAD:])
        f[:, self.moved] = x[_GAIN] * lead_lag_response(self.problem.angles, lead, lag, delay)
        return f

    def cost(self, x: Array) -> float:
        return self._figures(x)[0]

    def _figures(self, x: Array) -> tuple[float, Array]:
        """Return the cost, and the shares of the limits that are used."""
        f, (steady, first) = self.response(x), np.zeros((2, len(self.budget)))
        steady[self.moved], first[self.moved] = x[_GAIN], x[_GAIN] * np.exp(x[_LEAD] - x[_LAG])
        a, b = self.problem.cost_terms(f, f)
        return max(a + 2 * b + 1, _LEAST_COST), self.problem.usage(f, self.budget, first, steady)

    def within_limits(self, x: Array) -> Array:
        """Return `x` with gains that are lowered as far as the limits need."""
        return np.vstack([x[_GAIN] / max(self._figures(x)[1].max(), 1), x[_LEAD:]])

    def start(self, lead: float, lag: float, delay: float) -> Array:
        """Return blocks that all have these times, with the best gains for them."""
        problem, moved, times = self.problem, self.moved, np.array([[lead], [lag], [delay]])
        shape = lead_lag_response(problem.angles, *times)[:, 0]
        square = np.tensordot(np.abs(shape) ** 2, problem.quadratic, 1).real[np.ix_(moved, moved)]
        gains = np.linalg.lstsq(square, -(shape.conj() @ problem.linear).real[moved], rcond=None)[0]
        return self.within_limits(np.vstack([gains, np.tile(np.log1p(times), len(moved))]))

    def improved(self, start: Array, *, keep_delays: bool = False) -> Array:
        """Return the nearest optimum. Its dead times may be fractions, unless they are kept."""
        free = start[:_DELAY] if keep_delays else start
        unit = np.ones(free.shape)
        unit[_GAIN] = np.abs(start[_GAIN]).max() or 1.0

        def parameters(z: Array) -> Array:
            return np.vstack([z.reshape(free.shape) * unit, start[len(free) :]])

        figures = lru_cache(lambda z: self._figures(parameters(np.array(z))))
        low, high = np.zeros(free.shape), np.full(free.shape, np.log1p(_LONGEST_TIME))
        low[_GAIN], high[_GAIN] = -np.inf, np.inf
        found = scipy.optimize.minimize(
            lambda z: np.log(figures(tuple(z))[0]),
            (free / unit).ravel(),
            method="SLSQP",
            bounds=scipy.optimize.Bounds(low.ravel(), high.ravel()),
            constraints={"type": "ineq", "fun": lambda z: 1 - figures(tuple(z))[1]},
            options={"ftol": _TOLERANCE},
        )
        x = self.within_limits(parameters(np.clip(found.x, low.ravel(), high.ravel())))
        return x if self.cost(x) < self.cost(start) else start

    def best(self) -> Array:
        """Return the best parameters that are found, with dead times in whole samples."""
        longest, optima = self.problem.plant.delay.max(), []
        for delay in np.unique(np.linspace(0, longest, _START_DELAYS).round()):
            starts = [self.start(lead, lag, delay) for lead, lag in product(_START_TIMES, repeat=2)]
            optima.append(self.improved(min(starts, key=self.cost)))
        x, whole = min(optima, key=self.cost), []
        for rounding in (np.floor, np.round):
            delays = np.log1p(rounding(np.expm1(x[_DELAY])))
            start = self.within_limits(np.vstack([x[:_DELAY], delays]))
            whole.append(self.improved(start, keep_delays=True))
        return min(whole, key=self.cost)

    def plainest(self, x: Array) -> Array:
        """Set to 0 each lead and lag that gains next to nothing, such as a pair that cancels."""
        allowed = self.cost(x) / WORTHWHILE + _IMPERCEPTIBLE
        for block, rows in product(range(len(self.moved)), ([_LEAD, _LAG], [_LEAD], [_LAG])):
            plainer = x.copy()
            plainer[rows, block] = 0
            plainer = self.within_limits(plainer)
            if self.cost(plainer) <= allowed:
                x = plainer
        return x


def lead_lags(
    problem: FeedforwardProblem, budget: Array, *, inputs: tuple[str, ...], moved: list[int]
) -> LeadLagSolution | None:
    """Return the best blocks to the inputs in `moved`, if any are worth having."""
    blocks = _Blocks(problem, budget, moved)
    x = blocks.best()
    for j in moved:
        place = blocks.moved.index(j)
        fewer = _Blocks(problem, budget, [i for i in blocks.moved if i != j])
        rest = fewer.within_limits(np.delete(x, place, axis=1))
        if blocks.cost(x) >= WORTHWHILE * fewer.cost(rest):
            blocks, x = fewer, rest
    if blocks.cost(x) >= WORTHWHILE:
        return None
    x = blocks.plainest(x)
    lead, lag, delay = np.expm1(x[_LEAD:])
    paths = tuple(
        LeadLag(
            disturbance=problem.name,
            input=inputs[j],
            gain=float(x[_GAIN, k]),
            lead=round(float(lead[k]), 6),
            lag=round(float(lag[k]), 6),
            dead_time=round(float(delay[k])),
        )
        for k, j in enumerate(blocks.moved)
    )
    outputs = len(problem.plant.C)
    return LeadLagSolution(
        filter=lead_lag_filter(
            paths, disturbances=(problem.name,), inputs=inputs, outputs=outputs, dt=1
        ),
        cost=blocks.cost(x),
        noise_gain=problem.noise_gain(blocks.response(x)),
        paths=paths,
    )
