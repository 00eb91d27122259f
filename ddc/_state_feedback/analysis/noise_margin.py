"""How much more noise a gain would tolerate."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ddc._errors import DataError
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array, loop_map
from ddc._numerics.scalar_search import largest
from ddc._state_feedback.analysis.gain_model import GainModel
from ddc._state_feedback.synthesis.enclosures import enclosures
from ddc._state_feedback.synthesis.lyapunov import pole_proof
from ddc._state_feedback.synthesis.pole_regions import Region
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.synthesis.stabilisability import stabilisable
from ddc._state_feedback.uncertainty.bound import Bound
from ddc._state_feedback.uncertainty.energy import Contradiction
from ddc._state_feedback.uncertainty.term_sets import TermSets

_PRECISION = 0.02


def _proved_stable(plants: PlantSet, K: Array) -> bool:
    stable = Region(plants.discrete)
    return stabilisable(plants.closed(K)) and pole_proof(plants, K, stable) is not None


@dataclass(frozen=True, eq=False)
class Allowance:
    """The bound that a certificate holds within, and the formulation that proved it."""

    bound: Bound
    formulation: str
    #: With the paper's condition, the gamma below which it applies.
    threshold: float | None = None

    @property
    def level(self) -> float:
        """The confidence that the noise is within the bound."""
        return self.bound.level

    def margin(self, problem: Problem, K: Array, certified: bool, as_designed: bool) -> float:
        """Return the factor by which the bound can grow with stability under `K` still proved."""
        bound, limit = self.bound, self.threshold
        if limit is not None and as_designed:  # the threshold is that of the theorem's own gain
            plain = bound.transitions.weighted_for(np.inf)
            return largest(lambda factor: bound.times(factor).gamma(plain) < limit, 1.0, _PRECISION)

        def proved(factor: float) -> bool:
            if factor <= 1 and certified:
                return True  # the certificate itself
            try:
                sets = self._enclosures(problem, bound.times(factor), K)
                return any(_proved_stable(plants, K) for plants in sets)
            except Contradiction:
                return False

        if not bound.scalable:
            return np.inf if proved(1.0) else 0.0
        return largest(proved, 1.0, _PRECISION)

    def _enclosures(self, problem: Problem, bound: Bound, K: Array) -> Iterator[PlantSet]:
        """Yield sets of ``[B A]`` that each hold every plant that `bound` allows."""
        formulation = self.formulation if self.threshold is None else "energy"
        yield from enclosures(problem.plant, problem.goal.regions[0], bound, formulation, K)


@dataclass(frozen=True, eq=False)
class TermAllowance(Allowance):
    """A bound on a regression that may have terms. The margin is that of the linearised loop."""

    sets: TermSets = field(kw_only=True)

    @classmethod
    def of(cls, sets: TermSets) -> Self | None:
        """Return the allowance behind `sets`, or None for exact data, which need no bound."""
        if sets.bound is None or sets.formulation is None:
            return None
        return cls(sets.bound, sets.formulation, sets=sets)

    def _enclosures(self, problem: Problem, bound: Bound, K: Array) -> Iterator[PlantSet]:
        if bound.energy_set is None:
            return
        linear = sum(K.shape)  # the terms' columns come last, and have no slope

        def linear_part(plants: PlantSet) -> PlantSet:
            return replace(plants, Z=plants.Z[:, :linear], R=plants.R[:, :linear])

        yield linear_part(replace(self.sets, bound=bound, per_sample=False).enclosure())
        if self.sets.per_sample:
            V = np.pad(loop_map(K), ((0, len(self.sets.term_scale)), (0, 0)))
            with suppress(DataError):  # the data contradict so small a bound
                yield linear_part(replace(self.sets, bound=bound).enclosure(use=V @ V.T))


@dataclass(frozen=True)
class RecordedAllowance:
    """What is left of an `Allowance` without the log: the margin of one gain, if it is known."""

    level: float
    margin: float | None


def tolerated_amplitude(model: GainModel, K: Array) -> float:
    """Return the amplitude of process noise in the data up to which `K` is proved to stabilise.

    The energy that the residuals have used up is not deducted, so that there is an answer even
    when it is below the noise that the data evidently hold.
    """
    plants = replace(model.spread, L=model.per_amplitude)
    guess = 0.1 / float(np.linalg.norm(plants.L) * np.linalg.norm(plants.R))
    return largest(lambda size: _proved_stable(plants.widened(size), K), guess, _PRECISION)
