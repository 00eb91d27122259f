"""Stabilisation from noisy data: Theorems 5 and 6 of De Persis and Tesi (2020).

The larger their parameter alpha, the lower the signal-to-noise ratio that the theorems admit, so
the programme maximises it.

The paper's Q can be taken in the row space of ``[U0; X0; X1]``, which has at most 2n + m
dimensions. With ``S = Q (X0 Q)^-1 Q' / alpha``, its two inequalities become::

    X0 S X0' - X1 S X1' >= X1 X1',      0 <= S <= I / alpha
"""

from typing import Any

import numpy as np

from ddc._errors import SolverError
from ddc._identification.least_squares.fit import Fit
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import (
    Array,
    block_diagonal,
    loop_map,
    row_norms,
    square_root,
    symmetric,
    triangular,
)
from ddc._state_feedback.synthesis.lmi import Inequalities, require_size
from ddc._state_feedback.synthesis.riccati import regulator
from ddc._state_feedback.synthesis.solvers import Solver

#: An alpha must exceed the least one by this factor, for the theorem's strict inequality.
_ALPHA_ROOM = 1.0001


def threshold(alpha: float) -> float:
    """Return the gamma below which Theorem 5 applies."""
    return alpha**2 / (4 + 2 * alpha)


def least_alpha(gamma: float) -> float:
    """Return an alpha whose `threshold` is just above `gamma`."""
    return _ALPHA_ROOM * float(gamma + np.sqrt(gamma**2 + 4 * gamma))


class SignalToNoiseProgramme:
    """The programme for a fit with unweighted columns. Its value is proportional to 1 / alpha."""

    def __init__(self, plain: Fit) -> None:
        import cvxpy as cp

        k, n = plain.regressors, len(plain.Z)
        m = k - n
        require_size(n, m)
        rows = plain.matrix[np.r_[m:k, :m, k : k + n]]
        self.X0, self.U0, self.X1 = np.split(triangular(rows.T).T, [n, k])

        # Scale by a feasible point: alpha can be 1e-8, far below the solver's tolerance.
        self._scale, root, alpha = np.eye(k + n), self.X0[:, :n], 1.0
        found = regulator(plain.Z, plain.whitener.T @ plain.whitener, True)
        if found is not None:
            W = np.vstack([self.U0, self.X0])[:, :k]
            G = np.vstack([np.linalg.solve(W, loop_map(found[0])), np.zeros((n, n))])
            reached = self._best_for(G)
            if reached is not None:
                alpha, P = reached
                root = square_root(P + 1e-14 * np.diag(P.diagonal()))
                self._scale = block_diagonal(np.linalg.solve(self.X0[:, :n], root), np.eye(k))
        X0, X1 = (np.linalg.solve(root, X) for X in (self.X0, self.X1))
        self._alpha, self._root, self._noise = alpha, root, alpha * X1 @ X1.T
        self._before, self._after = X0 @ self._scale, X1 @ self._scale
        self._S = cp.Variable((k + n, k + n), PSD=True, name="S")
        self._size = cp.Variable(name="size")
        self.problem = cp.Problem(cp.Minimize(self._size), self._constraints(self._noise))

    def _constraints(self, noise: Any) -> list[Any]:
        X0, X1, S, T = self._before, self._after, self._S, self._scale
        return [X0 @ S @ X0.T - X1 @ S @ X1.T >> noise, self._size * np.eye(len(T)) >> T @ S @ T.T]

    def inequalities(self, least: float) -> Inequalities:
        """Return the programme in parts. Its cost is 1 / alpha, and alpha is at least `least`."""
        import cvxpy as cp

        n, S = len(self.X0), self._S
        X0, U0 = self.X0 @ self._scale, self.U0 @ self._scale

        def constraints(strength: float, margin: Any, with_cost: bool) -> list[Any]:
            # Alpha is measured against the disturbance, so a free scale needs a free strength.
            actual = strength or cp.Variable(nonneg=True)
            own = self._constraints(actual * self._noise + margin * np.eye(n))
            return [*own, least / self._alpha * self._size <= actual]

        return Inequalities(
            Y=X0 @ S @ X0.T,
            KY=-U0 @ S @ X0.T,
            input_sizes=row_norms(U0),
            state_sizes=row_norms(self._root),
            size=cp.trace(self._before @ S @ self._before.T) / n,
            cost=self._size,
            cost_unit=1 / self._alpha,
            effort=self._size,
            constraints=constraints,
        )

    def _best_for(self, G: Array) -> tuple[float, Array] | None:
        """Return the largest alpha, and its ``P = X0 Q``, for ``Q = G P`` with ``X0 G = I``."""
        Y = doubling((self.X1 @ G).T, None, self.X1 @ self.X1.T, True)
        if Y is None:
            return None
        alpha = 1 / float(np.linalg.eigvalsh(symmetric(G @ Y @ G.T))[-1])
        return alpha, alpha * Y

    def solve(self, solver: Solver) -> tuple[Array, float]:
        """Solve the programme, and return what it has `attained`."""
        solver.solve(self.problem)
        return self.attained()

    def attained(self) -> tuple[Array, float]:
        """Return the solver's gain, and an alpha that it attains with both inequalities strict."""
        reached = None
        if self._S.value is not None:
            Q = self._scale @ self._S.value @ (self.X0 @ self._scale).T
            G = np.linalg.solve((self.X0 @ Q).T, Q.T).T
            reached = self._best_for(G)
        if reached is None:
            raise SolverError("The solver found no gain that satisfies Theorem 5's inequalities.")
        return -self.U0 @ G, reached[0] * (1 - 1e-9)
