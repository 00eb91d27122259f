"""The search for a controller's few free numbers: the least cost within limits on its figures.

It descends by sequential quadratic programming (SLSQP), from the best of many starts.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import minimize

from ddc._errors import silenced
from ddc._loops.analysis.frequency_response import LoopFigures
from ddc._numerics.linalg import Array

Cost = Callable[[LoopFigures], float]

#: The search aims this far inside each limit, and accepts what is within it.
_LIMIT_CLEARANCE = 0.004

#: The step of the finite differences, in the parameters, which are logarithms.
_DIFFERENCE_STEP = 1e-3

#: The search starts again for as long as that lowers the cost by this much.
_LEAST_IMPROVEMENT = 0.02

#: The cost of each e-fold beyond a limit, when choosing a start that may break the limits a little.
_MILD_PENALTY = 5.0

#: The same when the limits must hold.
_STRICT_PENALTY = 1e9


@dataclass(frozen=True, eq=False)
class Limits:
    """Upper bounds on the `LoopFigures` of the same names. None leaves a figure free."""

    input_noise: Array | None = None
    peak: float | None = None
    plausible_peak: float | None = None
    dead_time_share: float | None = None
    share: float | None = None
    late_peak: float | None = None
    late_share: float | None = None
    unexcited_share: float | None = None

    def __or__(self, other: Self) -> Self:
        """Return both sets of limits. Where both bound a figure, `other` counts."""
        return replace(self, **other._given())

    def _given(self) -> dict[str, Any]:
        return {name: limit for name, limit in vars(self).items() if limit is not None}

    def _ratios(self, figures: LoopFigures) -> list[Array]:
        return [getattr(figures, name) / limit for name, limit in self._given().items()]

    def usage(self, figures: LoopFigures) -> float:
        """Return the largest ratio of a figure to its limit, or 0 if there are no limits."""
        return max((float(ratio.max()) for ratio in self._ratios(figures)), default=0.0)

    def excess(self, figures: LoopFigures) -> Array:
        """Return the logarithm of each figure over its limit, kept finite and never empty."""
        return np.log(np.concatenate([[1e-3], *self._ratios(figures)]) + 1e-3) - 1e-3


class StableLoop(NamedTuple):
    """One choice of the parameters x that gives a stable loop, and that loop's figures."""

    x: Array
    figures: LoopFigures


class Search:
    """Remembers all that was tried. `analyse` returns None where the loop is not stable."""

    def __init__(
        self, analyse: Callable[[Array], LoopFigures | None], starts: Iterable[Array], bounds: Array
    ) -> None:
        self._analyse, self._bounds = analyse, bounds
        self._tried: dict[bytes, StableLoop | None] = {}
        for x in starts:
            self._try(np.clip(x, *bounds))

    @property
    def stable_loops(self) -> list[StableLoop]:
        """The stable loops that were tried."""
        return [loop for loop in self._tried.values() if loop]

    def _try(self, x: Array) -> StableLoop | None:
        key = x.tobytes()
        if key not in self._tried:
            figures = None
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                figures = self._analyse(x)
            sound = figures is not None and np.isfinite(np.hstack(figures)).all()
            self._tried[key] = StableLoop(x.copy(), figures) if figures and sound else None
        return self._tried[key]

    def _best_so_far(
        self, cost: Cost, limits: Limits, penalty: float, among: Iterable[StableLoop] = ()
    ) -> StableLoop:
        def merit(loop: StableLoop) -> float:
            return cost(loop.figures) + penalty * max(limits.excess(loop.figures).max(), 0)

        return min(among or self.stable_loops, key=merit)

    def explore(self, starts: Iterable[Array], cost: Cost, limits: Limits) -> None:
        """Descend from the best of `starts`, even if others are better: it may lead further."""
        if stable := [loop for x in starts if (loop := self._try(np.clip(x, *self._bounds)))]:
            self._descend(self._best_so_far(cost, limits, _MILD_PENALTY, stable), cost, limits)

    def best(self, cost: Cost, limits: Limits) -> StableLoop | None:
        """Return the least cost within `limits`, or None if nothing was found within them."""
        done: set[bytes] = set()
        for penalty in (_MILD_PENALTY, _MILD_PENALTY, _STRICT_PENALTY, _STRICT_PENALTY):
            start = self._best_so_far(cost, limits, penalty)
            if penalty == _STRICT_PENALTY and not self._within(start, limits):
                self._descend(start, lambda figures: _soft_max(limits.excess(figures)), Limits())
                start = self._best_so_far(cost, limits, penalty)
                if not self._within(start, limits):
                    return None
            if start.x.tobytes() not in done:
                self._descend(start, cost, limits)
                end = self._best_so_far(cost, limits, penalty)
                done.add(start.x.tobytes())
                if cost(end.figures) > cost(start.figures) - _LEAST_IMPROVEMENT and self._within(
                    end, limits
                ):
                    break
        best = self._best_so_far(cost, limits, _STRICT_PENALTY)
        return best if self._within(best, limits) else None

    @staticmethod
    def _within(loop: StableLoop, limits: Limits) -> bool:
        return bool(limits.excess(loop.figures).max() <= 0)

    def allows(self, limits: Limits) -> bool:
        """Tell whether anything tried so far is within `limits`."""
        return any(self._within(loop, limits) for loop in self.stable_loops)

    def least(self, wanted: Limits, limits: Limits) -> float:
        """Return the least multiple of `wanted` that a loop within `limits` can be held to."""
        loop = self.best(lambda figures: _soft_max(wanted.excess(figures)), limits)
        return np.inf if loop is None else wanted.usage(loop.figures)

    def _descend(self, start: StableLoop, cost: Cost, limits: Limits) -> None:
        first = np.append(cost(start.figures), -limits.excess(start.figures) - _LIMIT_CLEARANCE)
        unstable = np.append(first[0] + 5, np.full(len(first) - 1, -5.0))

        def values(x: Array) -> Array:
            loop = self._try(x)
            if loop is None:
                return unstable
            return np.append(cost(loop.figures), -limits.excess(loop.figures) - _LIMIT_CLEARANCE)

        def slopes(x: Array) -> Array:
            moved = [values(x + step) for step in _DIFFERENCE_STEP * np.eye(len(x))]
            here = values(x)
            return (
                np.array([0 * here if m is unstable else m - here for m in moved]).T
                / _DIFFERENCE_STEP
            )

        # The solver's first steps are as long as the slopes, which are small in logarithms.
        with silenced(RuntimeWarning, "scipy"):
            minimize(
                lambda x: 10 * values(x)[0],
                start.x,
                jac=lambda x: 10 * slopes(x)[0],
                method="SLSQP",
                bounds=self._bounds.T,
                constraints={
                    "type": "ineq",
                    "fun": lambda x: values(x)[1:],
                    "jac": lambda x: slopes(x)[1:].copy(),
                },
                options={"maxiter": 20, "ftol": 0.01},
            )


def _soft_max(values: Array) -> float:
    return float(np.logaddexp.reduce(50 * values) / 50)
