"""The programmes as a reader would type them into cvxpy, as references for value and speed."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray


def theorem4(U0: NDArray, X0: NDArray, X1: NDArray) -> NDArray:
    """Return the paper's LQR gain for unit weights, in our sign."""
    (m, T), n = U0.shape, len(X0)
    Q, X = cp.Variable((T, n)), cp.Variable((m, m), symmetric=True)
    P = cp.Variable((n, n), symmetric=True)
    constraints = [
        X0 @ Q == P,
        cp.bmat([[X, U0 @ Q], [(U0 @ Q).T, P]]) >> 0,
        cp.bmat([[P - np.eye(n), X1 @ Q], [(X1 @ Q).T, P]]) >> 0,
    ]
    cp.Problem(cp.Minimize(cp.trace(P) + cp.trace(X)), constraints).solve(solver="CLARABEL")
    return -U0 @ Q.value @ np.linalg.inv(P.value)


def theorem5(X0: NDArray, X1: NDArray) -> float:
    """Return the largest alpha of Theorem 5, with its T x T block."""
    n, T = X0.shape
    Q, P, alpha = cp.Variable((T, n)), cp.Variable((n, n), symmetric=True), cp.Variable()
    constraints = [
        X0 @ Q == P,
        cp.bmat([[P - alpha * (X1 @ X1.T), X1 @ Q], [(X1 @ Q).T, P]]) >> 0,
        cp.bmat([[np.eye(T), Q], [Q.T, P]]) >> 0,
    ]
    return float(cp.Problem(cp.Maximize(alpha), constraints).solve(solver="CLARABEL"))


def s_lemma(U0: NDArray, X0: NDArray, X1: NDArray, energy: NDArray) -> float:
    """Return the margin of the matrix S-lemma's LMI: positive if a gain serves every plant."""
    m, n = len(U0), len(X0)
    P, L, margin = cp.Variable((n, n), symmetric=True), cp.Variable((m, n)), cp.Variable()
    D = np.vstack([X1, -X0, -U0, np.zeros_like(X0)])
    N = -D @ D.T
    N[:n, :n] += energy
    O, o = np.zeros((n, n)), np.zeros((n, m))
    M = cp.bmat(
        [
            [P - margin * np.eye(n), O, o, O],
            [O, -P, -L.T, O],
            [o.T, -L, np.zeros((m, m)), L],
            [O, O, L.T, P],
        ]
    )
    return float(cp.Problem(cp.Maximize(margin), [M - N >> 0]).solve(solver="CLARABEL"))
