"""The choice between the two ways to solve a goal: the LMI, and the Riccati equation.

With one pole region they solve the same problem. Small problems try the LMI first, and large ones
the Riccati equation, which is far faster. With several regions, the Riccati route is conservative,
because it must use one disc inside all of them.
"""

from collections.abc import Iterator

from ddc._errors import SolverError
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._state_feedback.synthesis.goal import Goal, Solution
from ddc._state_feedback.synthesis.lmi import Programme
from ddc._state_feedback.synthesis.pole_regions import inscribed_discs
from ddc._state_feedback.synthesis.solvers import Solver, TooLarge
from ddc._state_feedback.synthesis.stabilisability import stabilisable, tolerance

#: Beyond this many states the LMI takes seconds where the Riccati equation takes milliseconds.
_MOST_STATES_FOR_LMI_FIRST = 10

#: Beyond this many states and inputs it can take minutes.
_MOST_SIZE_FOR_LMI = 18


class Routes:
    """Proposes gains by each route that a designer allows, and remembers what went wrong."""

    def __init__(self, method: str, solver: Solver) -> None:
        self.method, self.solver, self.trouble = method, solver, ""
        if solver.name is not None:
            self.solver.resolve()  # a solver asked for by name is never passed over in silence

    def proposals(self, goal: Goal, plants: PlantSet) -> Iterator[tuple[str, Solution]]:
        """Yield ``(route, solution)`` until the caller is satisfied."""
        for route in self._order(goal, plants):
            if route == "riccati":
                self.trouble = "The Riccati equation gave no gain that passes the checks."
                yield from ((route, solution) for solution in goal.riccati(plants))
                continue
            self.trouble = "The LMI solver gave no gain that passes the checks."
            try:
                for solution in goal.lmi(plants, self.solver):
                    if goal.met_by(plants, solution.K):
                        yield route, solution
            except SolverError as error:
                self.trouble = str(error)
            except TooLarge:
                if self.method == "lmi":
                    raise

    def settles_for_less(self, goal: Goal, plants: PlantSet) -> bool:
        """Tell whether only a disc within the goal's regions is tried, and not the LMI."""
        return len(goal.regions) > 1 and "lmi" not in self._order(goal, plants)

    def _order(self, goal: Goal, plants: PlantSet) -> list[str]:
        if self.method != "auto":
            return [self.method]
        if plants.n <= _MOST_STATES_FOR_LMI_FIRST and plants.m <= 2 * _MOST_STATES_FOR_LMI_FIRST:
            return ["lmi", "riccati"]
        # With several regions the Riccati route is only sufficient, so the LMI may do better.
        if len(goal.regions) > 1 and plants.n + plants.m <= _MOST_SIZE_FOR_LMI:
            return ["riccati", "lmi"]
        return ["riccati"]

    def refute(self, goal: Goal, plants: PlantSet) -> bool:
        """Tell whether the allowed routes cannot meet all of the goal's regions at once."""
        if len(goal.regions) == 1:
            return False
        if self.settles_for_less(goal, plants):
            mapped = [disc.map(plants) for disc in inscribed_discs(goal.regions, plants)]
            if any(stabilisable(each, thorough=True) for each in mapped):
                return False
            # If the equation cannot be solved even without the noise, the numerics are at fault.
            return any(tolerance(each) > 0 for each in mapped)
        programme = Programme(plants, goal.regions[0], goal.cost, goal.E, 1e-4)
        try:
            return programme.refutes(goal.regions, self.solver)
        except (SolverError, TooLarge):
            return False

    def failure(self) -> SolverError:
        """Return the error for when no proposal served and nothing rules a controller out."""
        remedy = (
            "Try method='riccati' or another solver."
            if self.method == "lmi"
            else "The plant is close to uncontrollable, or the specification is extreme: try "
            "milder weights, or a better-conditioned experiment (see data.diagnose())."
        )
        return SolverError(f"{self.trouble} This is a numerical failure. {remedy}")
