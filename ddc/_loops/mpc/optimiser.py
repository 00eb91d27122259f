"""The least correction to a linear law that keeps its future within the limits."""

import numpy as np

from ddc._loops.mpc.forecast import Forecast
from ddc._loops.mpc.horizon import condensed
from ddc._loops.mpc.problem import MPCProblem
from ddc._loops.mpc.quadratic_programme import QuadraticProgramme
from ddc._loops.mpc.steady_state_target import SteadyStateTarget
from ddc._numerics.linalg import Array

#: In a wary MPC, a tracked output's limit gives way once it is passed by more than this, in scaled
#: units. The target then brings the output back at the law's own pace. A dash would leave the range
#: of the log, and can topple an unstable plant.
_FAR_OUTSIDE = 1.0

#: The limit gives way by this many times the further excess.
_LEEWAY = 2.0

#: An output that heads for its limit aims short by this share of the way, as the plant may outrun
#: its model.
_AIM_SHORT = 0.3

#: It stops aiming short within this many times the room for noise.
_ARRIVED = 2.0

#: The outward direction at a lower and at an upper limit.
_SIDES = np.array([[-1.0], [1.0]])


class MPCOptimiser:
    """Takes deviations in the user's units. It keeps only the solvers' last active sets."""

    def __init__(self, problem: MPCProblem, limits: Array, tracked: list[int]) -> None:
        (n, m, p, _), horizon = problem.sizes, condensed(problem, limits)
        self._problem, self.horizon, self._target = (
            problem,
            horizon,
            SteadyStateTarget(problem, limits, tracked),
        )
        self._size = problem.scale[m:][tracked]
        self._shown = problem.loop[n + m :, :n][tracked]
        #: The lowest and highest values at which the tracked outputs may rest, absolute.
        self.resting_range = problem.inside(1)[:, tracked]
        self._inside = self.resting_range / self._size
        self._tracked, self._p, self._m = m + np.array(tracked), p, m
        self._near = _ARRIVED * problem.room[tracked] / self._size
        self._watched = horizon.origin[:, self._tracked].T
        held = horizon.setpoints.sum(axis=2)
        self._free = np.hstack([horizon.state, held, horizon.steady, horizon.last, horizon.origin])
        self._programme = QuadraticProgramme(horizon.cost, horizon.knots, horizon.give)

    def reset(self) -> None:
        """Forget the last solutions."""
        self._programme.reset()
        self._target.reset()

    def __call__(
        self,
        z: Array,
        r: Array,
        last: Array,
        origin: Array,
        slopes: Array | None = None,
        forecast: Forecast | None = None,
    ) -> tuple[Array, Array | None]:
        """Return the set points for the law, and the correction to its input, or None on failure.

        `r` has a column for each of the next samples, after which the last one stays. `last` is
        the last input, and `origin` the absolute ``[u; y]`` that they deviate from. Where inputs
        have curves, `slopes` converts their lower and upper rate limits from the log's units.
        `forecast` is what feedforward adds to the loop that the law sees.
        """
        m, scale = self._m, self._problem.scale
        origin, asked = origin / scale, r / self._size[:, None]
        now, loads, y = asked[:, 0], z[-self._p :], self._shown @ z
        # The target sees feedforward's lasting effect as another origin.
        resting, here = origin, y
        if forecast is not None:
            resting, here = origin + forecast.rest, y - forecast.rest[self._tracked]
        aim, steady = self._target(loads, now, here, resting)
        if aim is not now and not self._problem.wary:
            aim = self._short_of(aim, now + resting[self._tracked], here)
        free = self._free @ np.concatenate([z, aim, steady, last / scale[:m], origin])
        if forecast is not None:
            free += forecast.rows
        if r.shape[1] > 1:
            change = self._target.towards(asked, loads, aim, steady, resting)
            change[:, (asked == asked[:, :1]).all(axis=0)] = 0
            free += self._ahead(change)
        if self._problem.wary:
            free = free - self._leeway(y + origin[self._tracked])
        bounds, aimed = self.horizon.bounds, self.horizon.aimed
        if slopes is not None:
            factors = 1 + (slopes - 1) @ self.horizon.rate_rows
            bounds, aimed = bounds * factors, aimed * factors
        low, high = bounds - free
        given = r[:, 0] if aim is now else aim * self._size
        if low.max(initial=0) <= 0 <= high.min(initial=0):
            return given, steady * scale[:m]
        x = self._programme.solve(*(aimed - free))
        return given, None if x is None else (steady + x[:m]) * scale[:m]

    def _short_of(self, aim: Array, asked: Array, y: Array) -> Array:
        """Hold `aim` back while an output is on its way to a limit. `asked` is absolute."""
        side = (asked > self._inside[1]) * 1.0 - (asked < self._inside[0])
        return aim - _AIM_SHORT * side * np.maximum(side * (aim - y) - self._near, 0)

    def _ahead(self, change: Array) -> Array:
        """Return what the coming changes of the set points add to the limited quantities."""
        slopes, means = self.horizon.setpoints, self.horizon.means
        stays = np.minimum(np.arange(means.shape[1]), change.shape[1] - 1)
        at_knots = (change[:, stays] @ means.T).ravel()
        return slopes.reshape(len(slopes), len(at_knots)) @ at_knots

    def _leeway(self, y: Array) -> Array:
        """Return how far each row's bounds give way to tracked outputs that are far outside."""
        excess = _SIDES * (y - self._inside) - _FAR_OUTSIDE
        return _SIDES * _LEEWAY * np.maximum(excess, 0) @ self._watched
