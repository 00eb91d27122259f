"""One gain's loop with the fitted plant, and with the others that the data allow."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.transitions import Transitions
from ddc._models.wiring import Wiring
from ddc._numerics.linalg import Array
from ddc._proof.certificate import Coordinates
from ddc._records.record import Record
from ddc._state_feedback.analysis.plausible import Plausible
from ddc._state_feedback.synthesis.problem import Problem


class Posed(NamedTuple):
    """A problem, the regression that it came from, and the way from its gain to a controller."""

    problem: Problem
    regression: Transitions | ARXFit
    wiring: Wiring

    @property
    def coordinates(self) -> Coordinates:
        """How the user's gain relates to the scaled one."""
        return self.problem.coordinates

    @property
    def samples(self) -> Record:
        """The samples behind the regression, whose own rows may be means over windows."""
        regression = self.regression
        return regression.logged if isinstance(regression, Transitions) else regression.record

    @property
    def equilibrium(self) -> Array:
        """The fitted plant's ``[u; y]`` at rest, in the log's absolute units."""
        origin = self.regression.record.origin
        return self.regression.equilibrium() + (0 if origin is None else origin)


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
