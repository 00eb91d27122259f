"""The least H-infinity norm, by the bounded real lemma and by its Riccati equation."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np

from ddc._errors import SolverError
from ddc._linalg import Array, square_root
from ddc._search import largest
from ddc._synthesis.frequency import peak_gain
from ddc._synthesis.goal import Goal, Solution
from ddc._synthesis.lmi import Programme
from ddc._synthesis.riccati import game
from ddc._synthesis.solvers import Solver
from ddc._synthesis.stabilisability import guaranteed, needs_scipy, strict_costs
from ddc._uncertainty.plant_set import PlantSet

if TYPE_CHECKING:
    import cvxpy as cp

#: The gain may grow without bound as the norm nears its infimum, so design this far above it. The
#: later factors are for loops too stiff to prove a bound on.
_BACK_OFFS = (1.002, 1.02, 1.2)

#: The infimum is found to this share.
_PRECISION = 3e-4

#: The LMI adds these shares of the H2 bound to its objective, which keeps the gain finite. The
#: later ones are for when the solver fails or stops short, or the loop is too stiff.
_RESTRAINTS = (1e-4, 1e-3, 1e-5, 1e-2, 1e-6)

#: A solver's gain that can be beaten by this factor is no optimum.
_BEATEN = 1.008


class PeakGoal(Goal):
    """Least H-infinity norm; over a set of plants, the least guaranteed one."""

    norm = "H-infinity"
    peak = True

    def riccati(self, plants: PlantSet) -> Iterator[Solution]:
        if not plants.is_point:
            for back_off in _BACK_OFFS if plants.m else [1 + _PRECISION]:
                yield from guaranteed(plants, self.cost, partial(self._least, plants, back_off))
            return
        for cost, _ in strict_costs(plants, self.cost):
            solution = self._least(plants, _BACK_OFFS[0], cost, 1.0, needs_scipy(plants, cost))
            if solution is not None:
                yield Solution(solution.K, solution.P)

    def _least(
        self, plants: PlantSet, back_off: float, cost: Array, multiplier: float, thorough: bool
    ) -> Solution | None:
        """Bisect on the share of the disturbance that the game can be won against."""
        L = plants.L / np.sqrt(multiplier)

        @cache
        def at(share: float) -> tuple[Array, Array] | None:
            G = np.hstack([L, share * self.E])
            return game(plants.Z, G, cost, plants.discrete, thorough=thorough)

        if (undisturbed := at(0.0)) is None:
            return None
        guess = np.linalg.norm(self.E.T @ undisturbed[1] @ self.E, 2) ** -0.5
        most = largest(lambda share: at(share) is not None, float(guess) / 2, _PRECISION)
        if not 0 < most < np.inf:
            return None
        share = most / back_off
        found = at(share)
        return found and Solution(*found, multiplier, 1 / share)

    def _problems(self, plants: PlantSet) -> Iterator[tuple[Programme, cp.Problem]]:
        import cvxpy as cp

        programme = Programme(plants, self.regions[0], self.cost, self.E, 1e-7)
        level = cp.Variable(nonneg=True, name="level")
        C = square_root(programme.cost).T
        constraint = programme.lyapunov(self.regions[0], output=(C, level))
        for share in _RESTRAINTS:
            objective = cp.Minimize(level + share * programme.quadratic_cost())
            yield programme, cp.Problem(objective, [constraint])

    def problem(self, plants: PlantSet) -> cp.Problem:
        import cvxpy as cp

        programme, problem = next(self._problems(plants))
        return cp.Problem(programme.unit / programme.rate * problem.objective, problem.constraints)

    def lmi(self, plants: PlantSet, solver: Solver) -> Iterator[Solution]:
        trouble = SolverError("The solver stopped short of the optimum.")
        for programme, problem in self._problems(plants):
            try:
                if not solver.solve(problem):
                    return
                K = programme.gain()
            except SolverError as error:
                trouble = error
                continue
            if not (plants.is_point and self._beaten(plants, K)):
                yield Solution(K, bound=abs(programme.unit / programme.rate * problem.value) ** 0.5)
        raise trouble

    def _beaten(self, plant: PlantSet, K: Array) -> bool:
        reached = self.closed(K).value(plant.closed(K))
        if reached == 0:
            return False
        G = self.E * _BEATEN / reached
        for cost, _ in strict_costs(plant, self.cost):
            return game(plant.Z, G, cost, plant.discrete, thorough=True) is not None
        return False

    def value(self, loop: PlantSet) -> float:
        return peak_gain(loop.Z, self.E, square_root(self.cost).T, loop.discrete)
