"""What a controller should achieve, apart from any data.

A goal is a norm to minimise and regions for the poles. Its subclasses solve it in two ways, called
routes: as a linear matrix inequality (LMI), and by Riccati equations.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array, loop_map
from ddc._state_feedback.synthesis.lmi import Inequalities
from ddc._state_feedback.synthesis.pole_regions import Region
from ddc._state_feedback.synthesis.solvers import Solver

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, eq=False)
class Solution:
    """A gain, with the Lyapunov matrix and multiplier that prove it, if the route found them."""

    K: Array
    #: The Lyapunov matrix for the goal's first region.
    P: Array | None = None
    #: The S-procedure's multiplier for the set of plants.
    multiplier: float | None = None
    #: A bound on the goal's norm over the set of plants. Without `P`, what the route expects.
    bound: float | None = None


@dataclass(frozen=True, eq=False)
class Goal(ABC):
    """Poles in `regions`, and a least norm from w to z, in scaled coordinates.

    The disturbance enters as ``E w``, and ``z' z = [u; x]' cost [u; x]``. Each route takes a
    set of plants and serves all of them; for exact data the set is one point.
    """

    cost: Array
    E: Array
    #: The first region is a disc or half-plane that sets the decay rate. If there are more, the
    #: Riccati route uses one disc that lies within all of them.
    regions: tuple[Region, ...]
    #: False if the norm only picks a sensible gain, and the user asked for the poles alone.
    reported: bool = True

    #: The norm's name, for display.
    norm: ClassVar[str]
    #: True for the H-infinity norm and False for the H2 norm. The certificate checks them
    #: differently.
    peak: ClassVar[bool]

    @abstractmethod
    def riccati(self, plants: PlantSet) -> Iterator[Solution]:
        """Yield solutions by the Riccati route, each with more room for rounding than the last."""

    @abstractmethod
    def lmi(self, plants: PlantSet, solver: Solver) -> Iterator[Solution]:
        """Yield solutions by the LMI route; none if the solver finds the programme infeasible."""

    @abstractmethod
    def problem(self, plants: PlantSet) -> cp.Problem:
        """Return the LMI route's programme, with the squared norm as its value."""

    @abstractmethod
    def inequalities(self, plants: PlantSet, neutral: bool) -> Inequalities:
        """Return that programme in parts, for a user to add to. See `Programme` for `neutral`."""

    @abstractmethod
    def value(self, loop: PlantSet) -> float:
        """Return the norm of a closed goal on the central loop; infinite if that is unstable."""

    def closed(self, K: Array) -> Self:
        """Return the goal for loops that `K` has closed. Solving it analyses that gain."""
        V = loop_map(K)
        return replace(self, cost=V.T @ self.cost @ V)

    def met_by(self, plants: PlantSet, K: Array) -> bool:
        """Tell whether `K` puts the central plant's poles in the regions."""
        if not np.isfinite(K).all():
            return False
        poles = np.linalg.eigvals(plants.Z @ loop_map(K))
        return all(region.excess(poles).max() < 0 for region in self.regions)
