"""One gain's loop with the fitted plant, and with the others that the data allow."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddc._analysis.plausible import Plausible
from ddc._linalg import Array, loop_map
from ddc._regression.past import Past
from ddc._regression.transitions import Transitions
from ddc._runtime.wiring import Wiring
from ddc._synthesis.problem import Problem
from ddc._uncertainty.plant_set import PlantSet


class Posed(NamedTuple):
    """A problem, the regression that it came from, and the way from its gain to a controller."""

    problem: Problem
    regression: Transitions | Past
    wiring: Wiring


@dataclass(frozen=True, eq=False)
class Loop:
    """`K` is in the user's units."""

    posed: Posed
    K: Array

    @property
    def gain(self) -> Array:
        """The gain in scaled coordinates."""
        return self.posed.problem.coordinates.scaled_gain(self.K)

    @cached_property
    def plausible(self) -> Plausible:
        """The loops with the plausible plants."""
        plant = self.posed.problem.plant
        return Plausible(plant.spread.closed(self.gain), plant.fit.spare)

    def poles(self, Z: Array) -> Array:
        """Return the poles of the loop with the plant that has the coefficients `Z`."""
        plant = self.posed.problem.plant
        one = plant.embed(PlantSet(Z, Z[:, :0], Z[:0], plant.discrete))
        return np.linalg.eigvals(one.Z @ loop_map(self.gain))

    def draws(self, count: int, certified: tuple[Array, ...] | None) -> list[Array]:
        """Draw coefficients: from the edge of a `certified` set, or by the fit's uncertainty."""
        fit = self.posed.regression.fit
        if certified is None:
            spread = PlantSet(fit.Z, fit.deviation, fit.whitener, self.posed.problem.plant.discrete)
            return [] if fit.exact else list(Plausible(spread, fit.spare).draws(count))
        (Z, L, R), (n, k) = certified, fit.Z.shape
        directions = np.random.default_rng(0).standard_normal((count, L.shape[1], len(R)))
        U, _, V = np.linalg.svd(directions, full_matrices=False)
        return list((Z + L @ U @ V @ R)[:, :n, :k])  # any integrators come last
