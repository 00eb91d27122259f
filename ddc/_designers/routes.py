"""The choice between the LMI and its Riccati twin."""

from __future__ import annotations

from collections.abc import Iterator

from ddc._designers.base import Designer
from ddc._errors import SolverError
from ddc._synthesis.goal import Goal, Solution
from ddc._synthesis.solvers import Solver
from ddc._uncertainty.plant_set import PlantSet

#: Beyond this many states the LMI takes seconds where the Riccati equation takes milliseconds.
_SMALL = 10


class Routes:
    """Proposes gains by each route that a designer allows, and remembers what went wrong."""

    def __init__(self, designer: Designer) -> None:
        self.method = designer.method
        self.solver = Solver(designer.solver, designer.solver_options or {})
        self.trouble = ""
        if designer.solver is not None:
            self.solver.resolve()  # a solver asked for by name is never passed over in silence

    def proposals(self, goal: Goal, plants: PlantSet) -> Iterator[tuple[str, Solution]]:
        """Yield ``(route, solution)`` until the caller is satisfied."""
        small = plants.n <= _SMALL and plants.m <= 2 * _SMALL
        if self.method == "lmi" or (self.method == "auto" and small):
            try:
                solution = goal.lmi(plants, self.solver)
            except SolverError as error:
                self.trouble = str(error)
            else:
                if solution is not None and goal.met_by(plants, solution.K):
                    yield "lmi", solution
                self.trouble = "The LMI solver gave no gain that passes the checks."
        if self.method != "lmi":
            for solution in goal.riccati(plants):
                yield "riccati", solution
            self.trouble = "The Riccati equation gave no gain that passes the checks."

    def failure(self) -> SolverError:
        """Return the error for when no proposal served and nothing rules a controller out."""
        remedy = (
            "Try method='riccati' or another solver."
            if self.method == "lmi"
            else "The plant is close to uncontrollable, or the specification is extreme: try "
            "milder weights, or a better-conditioned experiment (see data.diagnose())."
        )
        return SolverError(f"{self.trouble} This is a numerical failure. {remedy}")
