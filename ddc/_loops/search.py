"""The search for a controller's few free numbers: the least cost within limits on its figures.

It descends by sequential quadratic programming (SLSQP), from the best of many starts.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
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

#: A descent ends when a step gains less than this, in the cost's logarithm.
_COST_TOLERANCE = 0.004

#: Slopes serve for all parameters within this distance of where they were taken.
_SLOPE_REACH = 0.15

#: They serve for at most so many steps of one descent.
_SLOPE_USES = 2

#: With more parameters than this, finite differences pass over the limits that are slack.
_MANY_PARAMETERS = 10

#: A limit is slack while the loop uses less than this share of it. Those on the noise and the peak
#: never are, since most tunings end at one of them.
_SLACK = 0.93

#: The most steps of one descent.
_MOST_STEPS = 20

#: The same for one that only refines a tuning of many parameters, where each step is dear.
_REFINING_STEPS = 3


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

    def _ratios(self, figures: LoopFigures) -> Iterator[Array]:
        return (getattr(figures, name) / limit for name, limit in self._given().items())

    def usage(self, figures: LoopFigures) -> float:
        """Return the largest ratio of a figure to its limit, or 0 if there are no limits."""
        return max((float(ratio.max()) for ratio in self._ratios(figures)), default=0.0)

    def excess(self, figures: LoopFigures) -> Array:
        """Return the logarithm of each figure over its limit, kept finite and never empty."""
        return _log_ratio(np.concatenate([[1e-3], *self._ratios(figures)]))

    def excess_near(self, figures: LoopFigures, base: LoopFigures) -> Array:
        """Return `excess` for a loop near `base`, whose figures stand in where they are slack."""
        ratios = [np.array([1e-3])]
        for (name, limit), ratio in zip(self._given().items(), self._ratios(base), strict=True):
            slack = name not in ("input_noise", "peak") and ratio.max() < _SLACK
            ratios.append(ratio if slack else getattr(figures, name) / limit)
        return _log_ratio(np.concatenate(ratios))

    def overrun(self, figures: LoopFigures, enough: float) -> float:
        """Return the largest `excess`, or 0 if none is positive. Look no further than `enough`."""
        most = 0.0
        for ratio in self._ratios(figures):
            most = max(most, float(_log_ratio(ratio.max())))
            if most > enough:
                break
        return most


def _log_ratio(ratio: Array) -> Array:
    return np.log(ratio + 1e-3) - 1e-3


class StableLoop(NamedTuple):
    """One choice of the parameters x that gives a stable loop, and that loop's figures."""

    x: Array
    figures: LoopFigures


class Search:
    """Remembers all that was tried. `analyse` returns None where the loop is not stable.

    `nearby` predicts a loop's figures after a given step in each parameter. Without it, each of
    those loops is analysed.
    """

    def __init__(
        self,
        analyse: Callable[[Array], LoopFigures | None],
        starts: Iterable[Array],
        bounds: Array,
        nearby: Callable[[StableLoop, float], list[LoopFigures]] | None = None,
    ) -> None:
        self._analyse, self._bounds, self._nearby = analyse, bounds, nearby
        self._tried: dict[bytes, StableLoop | None] = {}
        self._sloped: list[Array] = []
        self.sample(starts)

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
            self._tried[key] = StableLoop(x.copy(), figures) if figures and figures.finite else None
        return self._tried[key]

    def sample(self, starts: Iterable[Array]) -> list[StableLoop]:
        """Try these parameters, and return the loops that are stable."""
        return [loop for x in starts if (loop := self._try(np.clip(x, *self._bounds)))]

    def _best_so_far(self, cost: Cost, limits: Limits, penalty: float) -> StableLoop:
        return most_promising(self.stable_loops, cost, limits, penalty)

    def explore(self, starts: Iterable[Array], cost: Cost, limits: Limits) -> None:
        """Descend from the best of `starts`, even if others are better: it may lead further."""
        if stable := self.sample(starts):
            self._descend(most_promising(stable, cost, limits), cost, limits)

    def best(self, cost: Cost, limits: Limits, *, refining: bool = False) -> StableLoop | None:
        """Return the least cost within `limits`, or None if nothing was found within them.

        `refining` says that the best within almost the same limits has been found already.
        """
        many = self._bounds.shape[1] > _MANY_PARAMETERS
        steps = _REFINING_STEPS if refining and many else _MOST_STEPS
        done: set[bytes] = set()
        for penalty in (_MILD_PENALTY, _MILD_PENALTY, _STRICT_PENALTY, _STRICT_PENALTY):
            start = self._best_so_far(cost, limits, penalty)
            if penalty == _STRICT_PENALTY and not self._within(start, limits):
                self._descend(start, lambda figures: _soft_max(limits.excess(figures)), Limits())
                start = self._best_so_far(cost, limits, penalty)
                if not self._within(start, limits):
                    return None
            if start.x.tobytes() not in done:
                self._descend(start, cost, limits, steps)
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
        return limits.overrun(loop.figures, 0.0) <= 0

    def allows(self, limits: Limits) -> bool:
        """Tell whether anything tried so far is within `limits`."""
        return any(self._within(loop, limits) for loop in reversed(self.stable_loops))

    def least(self, wanted: Limits, limits: Limits) -> float:
        """Return the least multiple of `wanted` that a loop within `limits` can be held to."""
        loop = self.best(lambda figures: _soft_max(wanted.excess(figures)), limits)
        return np.inf if loop is None else wanted.usage(loop.figures)

    def _place_for_slopes(self, x: Array, used: list[Array]) -> Array:
        """Return the nearest place at which slopes were taken, if they serve for x, or else x.

        A descent that keeps coming back to the same slopes is stuck, and gets fresh ones.
        """
        places = [each for each in self._sloped if sum(each is u for u in used) < _SLOPE_USES]
        distances = [np.abs(x - place).max() for place in places]
        if min(distances, default=np.inf) <= _SLOPE_REACH:
            return places[int(np.argmin(distances))]
        if self._try(x):
            self._sloped.append(x)
        return x

    def _descend(
        self, start: StableLoop, cost: Cost, limits: Limits, steps: int = _MOST_STEPS
    ) -> None:
        # The solver's first steps are as long as the slopes, which are small in logarithms.
        cost_scale = 10.0
        # It has one tolerance, for the cost and for the limits.
        limit_scale = cost_scale * _COST_TOLERANCE / _LIMIT_CLEARANCE
        count = len(limits.excess(start.figures))
        unstable_cost = cost(start.figures) + 5

        def cost_of(figures: LoopFigures | None) -> float:
            return cost_scale * (cost(figures) if figures else unstable_cost)

        def room_of(figures: LoopFigures | None) -> Array:
            excess = limits.excess(figures) if figures else np.full(count, 5.0)
            return -limit_scale * (excess + _LIMIT_CLEARANCE)

        def figures_at(x: Array) -> LoopFigures | None:
            loop = self._try(x)
            return loop.figures if loop else None

        used: list[Array] = []

        @cache
        def place(*x: float) -> Array:
            used.append(self._place_for_slopes(np.array(x), used))
            return used[-1]

        @cache
        def around(*x: float) -> Sequence[LoopFigures | None]:
            if self._nearby and (loop := self._try(np.array(x))):
                return self._nearby(loop, _DIFFERENCE_STEP)
            return [figures_at(each) for each in x + _DIFFERENCE_STEP * np.eye(len(x))]

        def slopes(x: Array, value: Callable[[LoopFigures | None], Any]) -> Array:
            """Return finite differences, which are 0 towards a loop that is not stable."""
            if not self._nearby:  # predicted slopes are cheap enough to take afresh
                x = place(*x)
            here = value(figures_at(x))
            changes = [value(each) - here if each else 0 * here for each in around(*x)]
            return np.ascontiguousarray(np.transpose(changes)) / _DIFFERENCE_STEP

        def room_slopes(x: Array) -> Array:
            base = figures_at(place(*x))
            if base is None or self._nearby or len(x) <= _MANY_PARAMETERS:
                return slopes(x, room_of)
            return -limit_scale * slopes(x, lambda each: limits.excess_near(each or base, base))

        with silenced(RuntimeWarning, "scipy"):
            minimize(
                lambda x: cost_of(figures_at(x)),
                start.x,
                jac=lambda x: slopes(x, cost_of),
                method="SLSQP",
                bounds=self._bounds.T,
                constraints={
                    "type": "ineq",
                    "fun": lambda x: room_of(figures_at(x)),
                    "jac": room_slopes,
                },
                options={"maxiter": steps, "ftol": cost_scale * _COST_TOLERANCE},
            )


def most_promising(
    loops: Iterable[StableLoop], cost: Cost, limits: Limits, penalty: float = _MILD_PENALTY
) -> StableLoop:
    """Return the loop whose cost is least, with a `penalty` for each e-fold beyond a limit.

    The cheapest come first, so that the limits of most need not be looked at.
    """
    ranked = sorted(((cost(loop.figures), loop) for loop in loops), key=lambda pair: pair[0])
    best, least = ranked[0][1], np.inf
    for value, loop in ranked:
        if value >= least:
            break
        merit = value + penalty * limits.overrun(loop.figures, (least - value) / penalty)
        if merit < least:
            best, least = loop, merit
    return best


def _soft_max(values: Array) -> float:
    return float(np.logaddexp.reduce(50 * values) / 50)
