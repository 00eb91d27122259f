"""A goal, together with the plant that it is to be met on."""

from dataclasses import dataclass

from ddc._proof.certificate import Coordinates
from ddc._synthesis.goal import Goal
from ddc._synthesis.obstacles import require_reachable
from ddc._uncertainty.plant_set import FittedPlant


@dataclass(frozen=True, eq=False)
class Problem:
    """A state-feedback problem in scaled coordinates."""

    plant: FittedPlant
    goal: Goal
    #: The goal's claim in words, such as "is stable".
    claim: str
    coordinates: Coordinates
    #: The names of the states that the gain acts on, of which the last may be integrators.
    states: tuple[str, ...]
    integrators: int

    def require_reachable(self) -> None:
        """Raise if the goal needs to move a mode that no input reaches."""
        require_reachable(self.plant.rounding, self.goal, self.states, self.integrators)
