"""H-infinity-optimal state feedback, by the bounded real lemma or by its Riccati equation.

The LMI route minimises the norm directly. The Riccati route bisects on it: a level can be reached
if the Riccati equation of a game against the disturbance has a stabilising solution (Zhou, Doyle
and Glover, Robust and Optimal Control, 1996). Both stay slightly above the infimum, at which the
gain may be unbounded.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg

from ddc._errors import SolverError
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array, square_root
from ddc._numerics.scalar_search import largest
from ddc._state_feedback.synthesis.goal import Goal, Solution
from ddc._state_feedback.synthesis.lmi import Inequalities, Programme
from ddc._state_feedback.synthesis.pole_regions import Region
from ddc._state_feedback.synthesis.riccati import game
from ddc._state_feedback.synthesis.solvers import Solver
from ddc._state_feedback.synthesis.stabilisability import guaranteed, needs_scipy, strict_costs

#: The relative precision to which a loop's H-infinity norm is computed.
_PEAK_PRECISION = 1e-7

#: That iteration converges quadratically, so this limit is only a safeguard.
_MOST_ROUNDS = 30

#: Eigenvalues this near the boundary may be on it. One too many only costs an evaluation.
_NEAR_BOUNDARY = 1e-3


def peak_gain(A: Array, B: Array, C: Array, discrete: bool) -> float:
    """Return the H-infinity norm of ``C (zI - A)^-1 B``; infinite if `A` is unstable.

    The frequencies at which the gain crosses a level are eigenvalues of a pencil. The gain
    between two of them is the next level (Bruinsma and Steinbuch's iteration).
    """
    poles, identity = np.linalg.eigvals(A), np.eye(len(A))
    excess = Region(discrete).excess(poles)
    if not excess.max() < 0:
        return np.inf

    def highest(frequencies: Array) -> float:
        points = np.exp(1j * frequencies) if discrete else 1j * frequencies
        responses = (C @ np.linalg.solve(z * identity - A, B) for z in points)
        return max((float(np.linalg.norm(G, 2)) for G in responses), default=0.0)

    slowest = poles[np.argsort(-excess)[:4]]
    ends = [0.0, 1.0, np.pi] if discrete else [0.0, np.abs(poles).max()]
    level = highest(np.append(np.angle(slowest) if discrete else np.abs(slowest), ends))
    for _ in range(_MOST_ROUNDS if level else 0):
        crossings = _crossings(A, B, C / (level * (1 + _PEAK_PRECISION)), discrete)
        higher = highest((crossings[1:] + crossings[:-1]) / 2)
        if higher <= level * (1 + _PEAK_PRECISION):
            break
        level = higher
    return level


def _crossings(A: Array, B: Array, C: Array, discrete: bool) -> Array:
    """Return the sorted frequencies at which a singular value may equal 1."""
    balance = np.linalg.norm(C) / np.linalg.norm(B)
    G, H, I, O = B @ B.T * balance, C.T @ C / balance, np.eye(len(A)), np.zeros_like(A)
    if not discrete:
        s = np.linalg.eigvals(np.block([[A, G], [-H, -A.T]]))
        return np.unique(
            np.append(np.abs(s[np.abs(s.real) <= _NEAR_BOUNDARY * np.abs(s)].imag), 0.0)
        )
    z = scipy.linalg.eigvals(np.block([[A, G], [O, I]]), np.block([[I, O], [H, A.T]]))
    return np.unique(
        np.append(np.abs(np.angle(z[np.abs(np.abs(z) - 1) <= _NEAR_BOUNDARY])), [0.0, np.pi])
    )


if TYPE_CHECKING:
    import cvxpy as cp

#: The gain may grow without bound as the norm nears its infimum, so design this far above it. The
#: later factors are for loops too stiff to prove a bound on.
_BACK_OFFS = (1.002, 1.02, 1.2)

#: The infimum is found to this share.
_INFIMUM_PRECISION = 3e-4

#: The LMI adds these shares of the H2 bound to its objective, which keeps the gain finite. The
#: later ones are for when the solver fails or stops short, or the loop is too stiff.
_H2_WEIGHTS = (1e-4, 1e-3, 1e-5, 1e-2, 1e-6)

#: A solver's gain is rejected if the Riccati equation reaches a norm that is lower by this factor.
_SUBOPTIMAL = 1.008


class PeakGoal(Goal):
    """Least H-infinity norm; over a set of plants, the least guaranteed one."""

    norm = "H-infinity"
    peak = True

    def riccati(self, plants: PlantSet) -> Iterator[Solution]:
        if not plants.is_point:
            for back_off in _BACK_OFFS if plants.m else [1 + _INFIMUM_PRECISION]:
                yield from guaranteed(
                    plants, self.cost, partial(self._least_norm, plants, back_off)
                )
            return
        for cost, _ in strict_costs(plants, self.cost):
            solution = self._least_norm(plants, _BACK_OFFS[0], cost, 1.0, needs_scipy(plants, cost))
            if solution is not None:
                yield Solution(solution.K, solution.P)

    def _least_norm(
        self, plants: PlantSet, back_off: float, cost: Array, multiplier: float, thorough: bool
    ) -> Solution | None:
        """Bisect on the largest scale of the disturbance, 1 / norm, that the game can bear."""
        L = plants.L / np.sqrt(multiplier)

        @cache
        def at(share: float) -> tuple[Array, Array] | None:
            G = np.hstack([L, share * self.E])
            return game(plants.Z, G, cost, plants.discrete, thorough=thorough)

        if (undisturbed := at(0.0)) is None:
            return None
        guess = np.linalg.norm(self.E.T @ undisturbed[1] @ self.E, 2) ** -0.5
        most = largest(lambda share: at(share) is not None, float(guess) / 2, _INFIMUM_PRECISION)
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
        for share in _H2_WEIGHTS:
            objective = cp.Minimize(level + share * programme.quadratic_cost())
            yield programme, cp.Problem(objective, [constraint])

    def problem(self, plants: PlantSet) -> cp.Problem:
        import cvxpy as cp

        programme, problem = next(self._problems(plants))
        return cp.Problem(programme.unit / programme.rate * problem.objective, problem.constraints)

    def inequalities(self, plants: PlantSet, neutral: bool) -> Inequalities:
        import cvxpy as cp

        region = self.regions[0]
        programme = Programme(plants, region, self.cost, self.E, 1e-7, neutral=neutral)
        level = cp.Variable(nonneg=True, name="level")

        def constraints(strength: float, margin: Any, with_cost: bool) -> list[Any]:
            output = (square_root(programme.cost).T, level) if with_cost else None
            return [programme.lyapunov(region, strength=strength, margin=margin, output=output)]

        cost = level + _H2_WEIGHTS[0] * programme.quadratic_cost()
        return programme.inequalities(cost, programme.unit / programme.rate, constraints)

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
            if not (plants.is_point and self._is_suboptimal(plants, K)):
                yield Solution(K, bound=abs(programme.unit / programme.rate * problem.value) ** 0.5)
        raise trouble

    def _is_suboptimal(self, plant: PlantSet, K: Array) -> bool:
        """Tell whether the Riccati equation reaches a clearly lower norm than `K` does."""
        reached = self.closed(K).value(plant.closed(K))
        if reached == 0:
            return False
        G = self.E * _SUBOPTIMAL / reached
        for cost, _ in strict_costs(plant, self.cost):
            return game(plant.Z, G, cost, plant.discrete, thorough=True) is not None
        return False

    def value(self, loop: PlantSet) -> float:
        return peak_gain(loop.Z, self.E, square_root(self.cost).T, loop.discrete)
