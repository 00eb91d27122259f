"""The search for a controller's few free numbers: the least error within the limits."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ddc._errors import silenced
from ddc._loops.analysis.frequency_response import Figures
from ddc._numerics.linalg import Array

#: Bounds on some fields of `Figures`, by name.
Limits = Mapping[str, Array | float]
Cost = Callable[[Figures], float]

#: The search aims this far inside each limit, and accepts what is within it.
_INSIDE = 0.004

#: The step of the finite differences, in the parameters, which are logarithms.
_STEP = 1e-3

#: The search starts again for as long as that lowers the cost by this much.
_GAIN = 0.02


class Trial(NamedTuple):
    """One choice of the parameters."""

    x: Array
    figures: Figures


def excess(figures: Figures, limits: Limits) -> Array:
    """Return the logarithm of each figure over its limit."""
    ratios = [getattr(figures, name) / limit for name, limit in limits.items()]
    return np.log(np.concatenate([[1e-3], *ratios]) + 1e-3) - 1e-3


class Search:
    """Remembers all that was tried. `judged` returns None where the loop is not stable."""

    def __init__(
        self, judged: Callable[[Array], Figures | None], starts: Iterable[Array], bounds: Array
    ) -> None:
        self._judged, self._bounds = judged, bounds
        self._tried: dict[bytes, Trial | None] = {}
        for x in starts:
            self._try(np.clip(x, *bounds))

    @property
    def trials(self) -> list[Trial]:
        """The stable loops that were tried."""
        return [trial for trial in self._tried.values() if trial]

    def _try(self, x: Array) -> Trial | None:
        key = x.tobytes()
        if key not in self._tried:
            figures = None
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                figures = self._judged(x)
            sound = figures is not None and np.isfinite(np.hstack(figures)).all()
            self._tried[key] = Trial(x.copy(), figures) if figures and sound else None
        return self._tried[key]

    def _leader(
        self, cost: Cost, limits: Limits, charge: float, among: Iterable[Trial] = ()
    ) -> Trial:
        def merit(trial: Trial) -> float:
            return cost(trial.figures) + charge * max(excess(trial.figures, limits).max(), 0)

        return min(among or self.trials, key=merit)

    def explore(self, starts: Iterable[Array], cost: Cost, limits: Limits) -> None:
        """Descend from the best of `starts`, even if others are better: it may lead further."""
        if stable := [trial for x in starts if (trial := self._try(np.clip(x, *self._bounds)))]:
            self._descend(self._leader(cost, limits, 5.0, stable), cost, limits)

    def best(self, cost: Cost, limits: Limits) -> Trial | None:
        """Return the least cost within `limits`, or None if nothing was found within them."""
        done: set[bytes] = set()
        for charge in (5.0, 5.0, 1e9, 1e9):  # a start may break the limits a little, at first
            start = self._leader(cost, limits, charge)
            if charge > 5 and not self._within(start, limits):
                self._descend(start, lambda figures: _soft_max(excess(figures, limits)), {})
                start = self._leader(cost, limits, charge)
                if not self._within(start, limits):
                    return None
            if start.x.tobytes() not in done:
                self._descend(start, cost, limits)
                end = self._leader(cost, limits, charge)
                done.add(start.x.tobytes())
                if cost(end.figures) > cost(start.figures) - _GAIN and self._within(end, limits):
                    break
        best = self._leader(cost, limits, 1e9)
        return best if self._within(best, limits) else None

    @staticmethod
    def _within(trial: Trial, limits: Limits) -> bool:
        return bool(excess(trial.figures, limits).max() <= 0)

    def allows(self, limits: Limits) -> bool:
        """Tell whether anything tried so far is within `limits`."""
        return any(self._within(trial, limits) for trial in self.trials)

    def least(self, name: str, unit: Array | float, limits: Limits) -> float:
        """Return the least multiple of `unit` to which one figure can be held, within `limits`."""
        trial = self.best(lambda figures: _soft_max(excess(figures, {name: unit})), limits)
        return np.inf if trial is None else float(np.max(getattr(trial.figures, name) / unit))

    def _descend(self, start: Trial, cost: Cost, limits: Limits) -> None:
        first = np.append(cost(start.figures), -excess(start.figures, limits) - _INSIDE)
        unstable = np.append(first[0] + 5, np.full(len(first) - 1, -5.0))

        def values(x: Array) -> Array:
            trial = self._try(x)
            if trial is None:
                return unstable
            return np.append(cost(trial.figures), -excess(trial.figures, limits) - _INSIDE)

        def slopes(x: Array) -> Array:
            moved = [values(x + step) for step in _STEP * np.eye(len(x))]
            here = values(x)
            return np.array([0 * here if m is unstable else m - here for m in moved]).T / _STEP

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
