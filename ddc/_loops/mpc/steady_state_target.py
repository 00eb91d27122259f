"""The steady state that the MPC aims at: the nearest one within the limits.

This is the target calculation of Muske and Rawlings (1993), "Model predictive control with linear
models".
"""

import numpy as np
from scipy.linalg import null_space

from ddc._loops.mpc.problem import MPCProblem
from ddc._loops.mpc.quadratic_programme import QuadraticProgramme
from ddc._numerics.linalg import Array

#: The target may need this share of an input's range more than there is. So an input that cannot
#: reach its set point stays at its limit, and does not follow the noise in the estimated load.
_PRESSED_SHARE = 0.1

#: The price of moving a spare input, against a unit change of a set point. The prices lie so far
#: apart that each decides only where the dearer ones tie.
_SPARE_INPUT_PRICE = 1e-9

#: The price of pressing an input beyond its limit.
_PRESSED_INPUT_PRICE = 1e-4

#: The price of passing an output limit.
_OUTPUT_LIMIT_PRICE = 1e4

#: Set points count as at most this far off, in scaled units, or rounding would swamp the limits.
_FURTHEST = 1e5

#: The same where no steady state keeps the output limits, so that they outweigh the set points.
_FURTHEST_OUTSIDE = 1e-2 * _OUTPUT_LIMIT_PRICE

#: A signal at its limit may still move this far, in scaled units, so rounding blocks no change.
_TOUCHING = 1e-6

#: An output that moves less than this with any target, in scaled units, is not moved by them.
_LEAST_MOVED = 0.02


class SteadyStateTarget:
    """Moves set points and spare inputs as little as the limits require. All is scaled."""

    def __init__(self, problem: MPCProblem, limits: Array, tracked: list[int]) -> None:
        _, m, p, t = problem.sizes
        self._given, on_c = np.hsplit(problem.at_rest(), [p + t])
        self._spare = null_space(on_c[m:][tracked])
        moves = np.hstack([self._given[:, p:], on_c @ self._spare])
        self._m, self._t, self._steady = m, t, moves[:m, :t]
        span = np.ptp(limits, axis=0) / problem.scale[:m]
        span = np.where(np.isfinite(span), span, 4.0)  # an input's range is a few times its size
        self._pressed = None if problem.reserve else _PRESSED_SHARE * span
        self._bounds = np.hstack([limits, problem.inside(1)]) / problem.scale
        self._bounds[:, :m] += np.outer([0.5, -0.5], problem.reserve * span)
        self._bounds[:, m:][:, np.abs(moves[m:]).max(axis=1) < _LEAST_MOVED] = [[-np.inf], [np.inf]]
        prices = (
            [1.0] * t
            + [_SPARE_INPUT_PRICE] * self._spare.shape[1]
            + [_PRESSED_INPUT_PRICE] * m
            + [_OUTPUT_LIMIT_PRICE] * p
        )
        cost, beyond = np.diag(prices), np.eye(m, len(prices), moves.shape[1])
        rows, hard = np.vstack([np.hstack([moves, np.eye(m + p)]), beyond]), np.zeros(2 * m + p)
        self._within = QuadraticProgramme(cost[:-p, :-p], rows[:, :-p], hard)
        self._outside = QuadraticProgramme(cost, rows, hard)
        self._none = np.zeros(m)

        self._on_c, self._tracked = on_c, m + np.array(tracked)
        self._reach = self._bounds.copy()
        self._reach[:, self._tracked] = [[-np.inf], [np.inf]]
        if self._pressed is not None:
            self._reach[:, :m] += np.outer([-1, 1], self._pressed)

    def reset(self) -> None:
        """Forget the last solutions."""
        self._within.reset()
        self._outside.reset()

    def __call__(self, loads: Array, r: Array, y: Array, origin: Array) -> tuple[Array, Array]:
        """Return the set points to aim at, and the correction that keeps spare inputs in bounds.

        `y` holds the tracked outputs, and `origin` the absolute ``[u; y]`` that all deviates from.
        """
        m, t = self._m, self._t
        low, high = self._bounds - self._rest(loads, r, origin)
        if low.max() <= 0 <= high.min():
            return r, self._none
        for programme, furthest in (self._within, _FURTHEST), (self._outside, _FURTHEST_OUTSIDE):
            if np.abs(r - y).max() > furthest:
                r = np.clip(r, y - furthest, y + furthest)
                low, high = self._bounds - self._rest(loads, r, origin)
            below = above = self._none
            if self._pressed is not None:
                # The present outputs stay a target, or a load too large to hold would be helped.
                here = self._steady @ (y - r)
                below = np.minimum(high[:m] - here, 0) - self._pressed
                above = np.maximum(low[:m] - here, 0) + self._pressed
            x = programme.solve(np.concatenate([low, below]), np.concatenate([high, above]))
            if x is not None:
                return r + x[:t], self._spare @ x[t : t + self._spare.shape[1]]
        return r, self._none  # the horizon still keeps the limits

    def towards(
        self, coming: Array, loads: Array, aim: Array, steady: Array, origin: Array
    ) -> Array:
        """Return the change from `aim` to each column of `coming`, cut short at the first limit."""
        low, high = (self._bounds - origin)[:, self._tracked, None]
        change = np.minimum(np.maximum(coming, low), high) - aim[:, None]
        low, high = self._reach - (self._rest(loads, aim, origin) + self._on_c @ steady)
        moved = self._given[:, len(loads) :] @ change
        free = np.maximum(np.where(moved > 0, high[:, None], -low[:, None]), _TOUCHING)
        return change / np.maximum((np.abs(moved) / free).max(axis=0), 1)

    def _rest(self, loads: Array, r: Array, origin: Array) -> Array:
        return origin + self._given @ np.concatenate([loads, r])
