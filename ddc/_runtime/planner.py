"""The least correction to a linear law that keeps its future within the limits."""

import numpy as np

from ddc._linalg import Array
from ddc._runtime.horizon import condensed
from ddc._runtime.plan import Plan
from ddc._runtime.programme import Programme
from ddc._runtime.target import Target


class Planner:
    """Takes deviations in the user's units. It keeps only the solvers' last active sets."""

    def __init__(self, plan: Plan, limits: Array, tracked: list[int]) -> None:
        (n, m, p, _), horizon = plan.sizes, condensed(plan, limits)
        self._plan, self._horizon, self._target = plan, horizon, Target(plan, limits, tracked)
        self._size = plan.scale[m:][tracked]
        self._shown = plan.loop[n + m :, :n][tracked]
        self._inside = plan.inside(1)[:, tracked, None]
        self._tracked, self._p, self._m = m + np.array(tracked), p, m
        held = horizon.setpoints.sum(axis=2)
        self._free = np.hstack([horizon.state, held, horizon.steady, horizon.last, horizon.origin])
        self._programme = Programme(horizon.cost, horizon.knots, horizon.give)

    def reset(self) -> None:
        """Forget the last solutions."""
        self._programme.reset()
        self._target.reset()

    def __call__(
        self, z: Array, r: Array, last: Array, origin: Array
    ) -> tuple[Array, Array | None]:
        """Return the set points for the law, and the correction to its input, or None on failure.

        `r` has a column for each of the next samples, after which the last one stays. `last` is
        the last input, and `origin` the absolute ``[u; y]`` that they deviate from.
        """
        m, scale = self._m, self._plan.scale
        origin, asked = origin / scale, r / self._size[:, None]
        now = asked[:, 0]
        aim, steady = self._target(z[-self._p :], now, self._shown @ z, origin)
        free = self._free @ np.concatenate([z, aim, steady, last / scale[:m], origin])
        if r.shape[1] > 1:
            free += self._ahead(asked, aim, origin)
        low, high = self._horizon.bounds - free
        given = r[:, 0] if aim is now else aim * self._size
        if low.max(initial=0) <= 0 <= high.min(initial=0):
            return given, steady * scale[:m]
        x = self._programme.solve(low, high)
        return given, None if x is None else (steady + x[:m]) * scale[:m]

    def _ahead(self, asked: Array, aim: Array, origin: Array) -> Array:
        """Return what the coming changes of the set points add to the limited quantities."""
        low, high = self._inside / self._size[:, None] - origin[self._tracked, None]
        change = np.minimum(np.maximum(asked, low), high) - aim[:, None]
        change[:, (asked == asked[:, :1]).all(axis=0)] = 0
        slopes = self._horizon.setpoints
        stays = np.minimum(np.arange(slopes.shape[2]), change.shape[1] - 1)
        return slopes.reshape(len(slopes), slopes.shape[1] * len(stays)) @ change[:, stays].ravel()
