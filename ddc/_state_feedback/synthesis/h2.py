"""H2-optimal state feedback, which is the linear-quadratic regulator (LQR).

This is Theorem 4 of De Persis and Tesi (2020). It also picks one of the stabilising gains of their
Theorem 3. For a single plant, the LMI's answer is refined to full precision by Newton's method.
Over an uncertainty set, the goal is guaranteed-cost control: the least bound on the H2 norm that
one Lyapunov matrix proves for all plants.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from ddc._errors import SolverError
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import Array
from ddc._state_feedback.synthesis.goal import Goal, Solution
from ddc._state_feedback.synthesis.lmi import Inequalities, Programme
from ddc._state_feedback.synthesis.pole_regions import inscribed_discs
from ddc._state_feedback.synthesis.riccati import cost_matrix, game, policy_iteration, regulator
from ddc._state_feedback.synthesis.solvers import Solver
from ddc._state_feedback.synthesis.stabilisability import guaranteed, needs_scipy, strict_costs

if TYPE_CHECKING:
    import cvxpy as cp


class QuadraticGoal(Goal):
    """Least H2 norm; over a set of plants, the least guaranteed one."""

    norm = "H2"
    peak = False

    def riccati(self, plants: PlantSet) -> Iterator[Solution]:
        if len(self.regions) > 1:
            for disc in inscribed_discs(self.regions, plants):
                for solution in islice(replace(self, regions=(disc,)).riccati(plants), 1):
                    yield Solution(solution.K)
            return
        plants = self.regions[0].map(plants)
        if plants.is_point:
            yield from self._optima(plants, lambda cost: regulator(plants.Z, cost, plants.discrete))
        else:
            yield from guaranteed(plants, self.cost, partial(self._at_multiplier, plants))

    def _optima(
        self, plant: PlantSet, solve: Callable[[Array], tuple[Array, Array] | None]
    ) -> Iterator[Solution]:
        """Yield the optimum. If it may be ambiguous or zero, then break the tie."""
        if found := solve(self.cost):
            yield Solution(*found)
        if not found or needs_scipy(plant, self.cost):
            for cost, _ in islice(strict_costs(plant, self.cost), 1):
                if found := solve(cost):
                    yield Solution(*found)

    def _at_multiplier(
        self, plants: PlantSet, cost: Array, multiplier: float, thorough: bool
    ) -> Solution | None:
        """Solve the guaranteed-cost Riccati equation for one S-procedure multiplier."""
        G = plants.L / np.sqrt(multiplier)
        found = game(plants.Z, G, cost, plants.discrete, thorough=thorough)
        return found and Solution(*found, multiplier, self._norm(found[1]) * (1 + 1e-6))

    def _programme(self, plants: PlantSet) -> tuple[Programme, list[Any]]:
        # One plant's optimal gain does not depend on E, so a wide margin costs nothing there.
        margin = 1e-4 if plants.is_point or not self.reported else 1e-7
        programme = Programme(plants, self.regions[0], self.cost, self.E, margin)
        return programme, [programme.lyapunov(region) for region in self.regions]

    def problem(self, plants: PlantSet) -> cp.Problem:
        import cvxpy as cp

        programme, constraints = self._programme(plants)
        return cp.Problem(cp.Minimize(programme.unit * programme.quadratic_cost()), constraints)

    def inequalities(self, plants: PlantSet, neutral: bool) -> Inequalities:
        # Under added constraints the gain does depend on E, so the margin must be narrow.
        programme = Programme(plants, self.regions[0], self.cost, self.E, 1e-7, neutral=neutral)

        def constraints(strength: float, margin: Any, with_cost: bool) -> list[Any]:
            return [
                programme.lyapunov(region, strength=strength, margin=margin)
                for region in self.regions
            ]

        return programme.inequalities(programme.quadratic_cost(), programme.unit, constraints)

    def unrefined(self, plants: PlantSet, solver: Solver) -> Solution | None:
        """Return the solver's own answer, or None if it found the programme infeasible."""
        import cvxpy as cp

        programme, constraints = self._programme(plants)
        problem = cp.Problem(cp.Minimize(programme.quadratic_cost()), constraints)
        if not solver.solve(problem):
            return None
        return Solution(programme.gain(), bound=abs(programme.unit * problem.value) ** 0.5)

    def lmi(self, plants: PlantSet, solver: Solver) -> Iterator[Solution]:
        solution = self.unrefined(plants, solver)
        if solution is None:
            return
        if not plants.is_point or len(self.regions) > 1:
            yield solution
            return
        plant = self.regions[0].map(plants)

        def refine(cost: Array) -> tuple[Array, Array] | None:
            P = cost_matrix(plant.Z, cost, solution.K, plant.discrete)
            return None if P is None else policy_iteration(plant.Z, cost, P, plant.discrete)

        refined = next(self._optima(plant, refine), None)
        if refined is None:
            raise SolverError("The solver's gain could not be refined to a stabilising optimum.")
        yield refined

    def value(self, loop: PlantSet) -> float:
        P = doubling(loop.Z, None, self.cost, loop.discrete)
        return np.inf if P is None else self._norm(P)

    def _norm(self, P: Array) -> float:
        return float(np.sqrt(max(np.vdot(self.E, P @ self.E), 0.0)))
