"""The steady state that a predictive controller aims at: the nearest one within the limits."""

import numpy as np
from scipy.linalg import null_space

from ddc._linalg import Array
from ddc._runtime.plan import Plan
from ddc._runtime.programme import Programme

#: The target may need this share of an input's range more than there is. So an input that cannot
#: reach its set point stays at its limit, and does not follow the noise in the estimated load.
_PRESSED = 0.1

#: Against a unit change of a set point: the prices of moving a spare input, of pressing an input
#: beyond its limit, and of passing an output limit. Each decides only where the dearer ones tie.
_SPARE, _BEYOND, _OUTSIDE = 1e-9, 1e-4, 1e4

#: An output that moves less than this with any target, in scaled units, is not moved by them.
_STILL = 0.02


class Target:
    """Moves set points and spare inputs as little as the limits require. All is scaled."""

    def __init__(self, plan: Plan, limits: Array, tracked: list[int]) -> None:
        _, m, p, t = plan.sizes
        self._given, on_c = np.hsplit(plan.at_rest(), [p + t])
        self._spare = null_space(on_c[m:][tracked])
        moves = np.hstack([self._given[:, p:], on_c @ self._spare])
        self._m, self._t, self._steady = m, t, moves[:m, :t]
        span = np.ptp(limits, axis=0) / plan.scale[:m]
        span = np.where(np.isfinite(span), span, 4.0)  # an input's range is a few times its size
        self._pressed = None if plan.reserve else _PRESSED * span
        self._bounds = np.hstack([limits, plan.inside(1)]) / plan.scale
        self._bounds[:, :m] += np.outer([0.5, -0.5], plan.reserve * span)
        self._bounds[:, m:][:, np.abs(moves[m:]).max(axis=1) < _STILL] = [[-np.inf], [np.inf]]
        prices = [1.0] * t + [_SPARE] * self._spare.shape[1] + [_BEYOND] * m + [_OUTSIDE] * p
        rows = np.hstack([moves, np.eye(m + p)])
        beyond = np.eye(m, len(prices), moves.shape[1])
        self._programme = Programme(np.diag(prices), np.vstack([rows, beyond]), np.zeros(2 * m + p))
        self._none = np.zeros(m)

    def reset(self) -> None:
        """Forget the last solution."""
        self._programme.reset()

    def __call__(self, loads: Array, r: Array, y: Array, origin: Array) -> tuple[Array, Array]:
        """Return the set points to aim at, and the correction that keeps spare inputs in bounds.

        `y` holds the tracked outputs, and `origin` the absolute ``[u; y]`` that all deviates from.
        """
        m, t = self._m, self._t
        low, high = self._bounds - (origin + self._given @ np.concatenate([loads, r]))
        if low.max() <= 0 <= high.min():
            return r, self._none
        below = above = self._none
        if self._pressed is not None:
            # The present outputs stay a target, or a load too large to hold would be helped along.
            here = self._steady @ (y - r)
            below = np.minimum(high[:m] - here, 0) - self._pressed
            above = np.maximum(low[:m] - here, 0) + self._pressed
        x = self._programme.solve(np.concatenate([low, below]), np.concatenate([high, above]))
        if x is None:  # the plan still keeps the limits
            return r, self._none
        return r + x[:t], self._spare @ x[t : t + self._spare.shape[1]]
