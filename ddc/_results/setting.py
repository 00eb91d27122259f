"""A goal together with the data that it is to be met on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import control as ct

from ddc._data.dataset import Dataset
from ddc._data.fit import Fit
from ddc._linalg import Array
from ddc._results.certificate import Coordinates
from ddc._results.wiring import Wiring
from ddc._synthesis.goal import Goal
from ddc._synthesis.obstacles import require_reachable
from ddc._uncertainty.plant_set import Embedding, PlantSet, rounding_set, statistical_set

EXACT_DATA = "that the plant is linear and the data are exact to rounding, as spare samples confirm"


@dataclass(frozen=True, eq=False)
class Setting:
    """A state-feedback problem in scaled coordinates, and the way back to the user's signals."""

    data: Dataset
    fit: Fit
    #: Why the data do not count as exact, or None if they do.
    doubt: str | None
    #: What a certificate from exact data assumes. It completes "..., assuming".
    assumption: str
    goal: Goal
    #: The goal's claim in words, such as "is stable".
    claim: str
    coordinates: Coordinates
    wiring: Wiring
    #: The names of the states that the gain acts on, of which the last may be integrators.
    states: tuple[str, ...]
    integrators: int
    embedding: Embedding | None
    #: Whether the residuals may miss errors, so that the fit's uncertainty is no evidence.
    blind: bool
    #: The signal that each row of the fit is a sample of, as an index into ``[u; measured]``.
    signal: Array
    #: Returns the fitted plant in the user's units.
    model: Callable[[], ct.StateSpace]
    #: From coefficients like the fit's to A, B, C and D, with the user's inputs and measurements.
    realise: Callable[[Array], tuple[Array, Array, Array, Array]]

    @property
    def discrete(self) -> bool:
        """Whether time is discrete."""
        return self.data.dt != 0

    def embed(self, plants: PlantSet) -> PlantSet:
        """Turn sets of fitted coefficients into sets of the plants to design for."""
        return plants if self.embedding is None else self.embedding(plants)

    @cached_property
    def rounding(self) -> PlantSet:
        """The plants that explain the data if they are exact."""
        return self.embed(rounding_set(self.fit, self.discrete))

    def require_reachable(self) -> None:
        """Raise if the goal needs to move a mode that no input reaches."""
        require_reachable(self.rounding, self.goal, self.states, self.integrators)

    @cached_property
    def spread(self) -> PlantSet:
        """The fitted plant, with the fit's own uncertainty."""
        return self.embed(statistical_set(self.fit, self.discrete))
