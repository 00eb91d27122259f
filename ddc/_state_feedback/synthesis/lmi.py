"""The linear matrix inequalities of De Persis and Tesi (2020), in their smallest exact form.

Theorems 3 and 4 search for a T x n matrix Q. Only ``[U0; X0] Q = [-K; I] Y`` matters, with
``Y = X0 Q``, and keeping Q in the row space of ``[U0; X0]`` makes ``X1 Q = Z [-K; I] Y``.
The unknown here is the covariance of ``[u; x]``::

    S = [[  U,  -K Y],
         [-Y K',  Y ]]  >= 0

which turns the paper's Schur complement ``X1 Q Y^-1 Q' X1'`` into ``Z S Z'``.

An uncertainty set enters through Petersen's lemma (Petersen, A stabilization algorithm for a class
of uncertain linear systems, 1987), and a bound on the H-infinity norm through the bounded real
lemma.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddc._errors import SolverError
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import Array, block_diagonal, loop_map, positive, row_norms, symmetric
from ddc._state_feedback.synthesis.pole_regions import Region
from ddc._state_feedback.synthesis.riccati import regulator
from ddc._state_feedback.synthesis.solvers import Solver

#: Even unsolved, a programme's memory grows with the fourth power of the states.
MOST_STATES = 80

#: A margin beyond this is more than the solver's tolerance.
_CLEAR_MARGIN = 1e-7


def require_size(n: int, m: int) -> None:
    """Refuse a programme that would exhaust memory as it is built."""
    if n + m > MOST_STATES:
        raise ValueError(
            f"This LMI is too large to build: {n} states and {m} inputs, where the limit "
            f"is {MOST_STATES} together. Leave method and formulation at 'auto'."
        )


def _floored(M: Array, floor: float) -> Array:
    """Raise the eigenvalues of a symmetric matrix to at least `floor` times the largest."""
    values, vectors = np.linalg.eigh(M)
    return symmetric((vectors * np.maximum(values, floor * values[-1])) @ vectors.T)


def _coordinates(plants: PlantSet, cost: Array, noise: Array) -> Array:
    """Return T such that ``[u; x] = T v`` gives a reasonable loop unit covariance in v.

    This congruence changes no solution, and keeps the solver's tolerance meaningful.
    """
    m = plants.m
    cost = cost + 1e-8 * (cost.trace() or 1.0) * np.eye(len(cost))
    found = regulator(plants.Z, cost, plants.discrete)
    if found is not None:
        K, P = found
        V = loop_map(K)
        Y = doubling((plants.Z @ V).T, None, noise, plants.discrete)
        if Y is not None:
            effort = cost[:m, :m].diagonal()
            if plants.discrete:
                effort = effort + (plants.B.T @ P @ plants.B).diagonal()
            total = np.vdot(P if plants.discrete else V.T @ cost @ V, Y)
            inputs = np.diag(np.sqrt(abs(total) / len(cost) / positive(effort)))
            return block_diagonal(inputs, np.linalg.cholesky(_floored(Y, 1e-13)))
    return np.eye(len(cost))


@dataclass(frozen=True, eq=False)
class Inequalities:
    """A programme in parts, so that others can be added. The parts are cvxpy expressions."""

    #: In scaled coordinates.
    Y: Any
    KY: Any
    #: How far a reasonable loop moves each input and each state, under the unit disturbance.
    input_sizes: Array
    state_sizes: Array
    #: The size of Y, which is about 1 for such a loop.
    size: Any
    #: What the designer minimises, in multiples of `cost_unit`.
    cost: Any
    cost_unit: float
    #: A cost that keeps the gain finite, and needs no constraint to define it.
    effort: Any
    #: Takes the disturbance's strength, a margin, and whether `cost` is needed. The constraints
    #: are homogeneous in the first two and the unknowns together.
    constraints: Callable[[float, Any, bool], list[Any]]


class Programme:
    """The unknown covariance, and the inequalities that a goal can put on it.

    `margin` is the least ratio of eigenvalues that the disturbance's covariance ``E E'`` is
    raised to. That is what makes the Lyapunov inequality strict.

    The solver's coordinates suit the optimum for this cost and disturbance. `neutral` ones weigh
    all signals alike, which suits a solution that added constraints have moved far from there.
    """

    def __init__(
        self,
        plants: PlantSet,
        region: Region,
        cost: Array,
        E: Array,
        margin: float,
        *,
        neutral: bool = False,
    ) -> None:
        import cvxpy as cp

        m, n = plants.m, plants.n
        require_size(n, m)
        noise = _floored(E @ E.T, margin)
        size = noise.trace() / n
        weights = (np.eye(m + n), np.eye(n)) if neutral else (cost, noise / size)
        self.T = T = _coordinates(region.map(plants.centre()), *weights)
        inverse = np.linalg.inv(T[m:, m:])
        L, R = inverse @ plants.L, plants.R @ T
        self.plants = PlantSet(inverse @ plants.Z @ T, L, R, plants.discrete)
        self.noise = _floored(inverse @ noise @ inverse.T / size, margin)
        cost = symmetric(T.T @ cost @ T)
        self.cost = cost / (cost.trace() or 1.0)
        #: Objective values are in multiples of this.
        self.unit = size * (cost.trace() or 1.0)
        self._noise_size = size
        #: In continuous time, the inverse of a time unit that suits the solver.
        self.rate = 1.0 if plants.discrete else float(np.linalg.norm(self.noise, 2))
        self.S = cp.Variable((m + n, m + n), PSD=True, name="covariance")
        self.Y = self.S[m:, m:]

    def quadratic_cost(self) -> Any:
        """Return the squared H2 norm, ``trace(cost S)``."""
        import cvxpy as cp

        return cp.sum(cp.multiply(self.cost, self.S))

    def lyapunov(
        self,
        region: Region,
        *,
        strength: float = 1.0,
        margin: Any = None,
        output: tuple[Array, Any] | None = None,
    ) -> Any:
        """Return the constraint that every plant's poles lie in `region`.

        With ``output=(C, level)``, the squared gain to ``C [u; x]`` is also at most
        ``level / rate``. The disturbance's covariance is multiplied by `strength`, and `margin`
        times the identity is added. The set of plants enters through Petersen's lemma, which is
        exact.
        """
        import cvxpy as cp

        plants, (gain, shift) = self.plants, region.real_form()
        m, n, copies = plants.m, plants.n, np.eye(len(gain))
        Z = np.kron(gain, plants.Z) + np.kron(shift, np.eye(n, m + n, m))
        S, Y, V = self.S, self.Y, self.S[:, m:]
        if len(gain) > 1:
            S, Y, V = (cp.kron(copies, M) for M in (S, Y, V))
        Z = Z / self.rate
        noise = strength * np.kron(copies, self.noise) / self.rate
        if margin is not None:
            noise = noise + margin * np.eye(len(Z))

        channels = []
        if not plants.is_point:
            L, R = np.kron(gain, plants.L) / self.rate, np.kron(copies, plants.R)
            size_L, size_R = np.linalg.norm(L, 2) or 1.0, np.linalg.norm(R, 2)
            multiplier = cp.Variable(nonneg=True)
            noise = noise + multiplier * (L @ L.T * size_R / size_L)
            channels.append((R * np.sqrt(size_L / size_R), multiplier))
        if output is not None:
            channels.append((output[0], output[1]))

        if not channels:
            fall = Y - Z @ S @ Z.T if region.discrete else -Z @ V - V.T @ Z.T
            return fall >> noise
        C = np.vstack([C for C, _ in channels])
        levels = cp.diag(cp.hstack([level * np.ones(len(C)) for C, level in channels]))
        # fmt: off
        if region.discrete:
            block = cp.bmat([[Y - noise - Z @ S @ Z.T, -Z @ S @ C.T],
                             [-C @ S @ Z.T,            levels - C @ S @ C.T]])
        else:
            block = cp.bmat([[-Z @ V - V.T @ Z.T - noise, -V.T @ C.T],
                             [-C @ V,                     levels]])
        # fmt: on
        return block >> 0

    def inequalities(
        self, cost: Any, cost_unit: float, constraints: Callable[[float, Any, bool], list[Any]]
    ) -> Inequalities:
        """Return the programme in parts, with this cost and these constraints."""
        import cvxpy as cp

        m, T = self.plants.m, self.T * np.sqrt(self._noise_size)
        inputs, states = T[:m, :m], T[m:, m:]
        return Inequalities(
            Y=states @ self.Y @ states.T,
            KY=-inputs @ self.S[:m, m:] @ states.T,
            input_sizes=row_norms(inputs),
            state_sizes=row_norms(states),
            size=cp.trace(self.Y) / self.plants.n,
            cost=cost,
            cost_unit=cost_unit,
            effort=cp.trace(self.S) / len(T),
            constraints=constraints,
        )

    def refutes(self, regions: Sequence[Region], solver: Solver) -> bool:
        """Tell whether the regions clearly have no common Lyapunov matrix.

        This programme always has a solution, so a solver's failure cannot pass for the answer.
        """
        import cvxpy as cp

        margin = cp.Variable()
        constraints = [self.lyapunov(region, strength=0.0, margin=margin) for region in regions]
        constraints += [cp.trace(self.Y) == self.plants.n, margin <= 1]
        solved = solver.solve(cp.Problem(cp.Maximize(margin), constraints))
        return solved and margin.value is not None and float(margin.value) < -_CLEAR_MARGIN

    def gain(self) -> Array:
        """Return the gain in the solver's answer."""
        m, S = self.plants.m, self.S.value
        try:
            K = -np.linalg.solve(self.T[m:, m:].T, np.linalg.solve(S[m:, m:], S[m:, :m])).T
        except np.linalg.LinAlgError:
            raise SolverError("The solver returned a singular Lyapunov matrix.") from None
        return self.T[:m, :m] @ K
