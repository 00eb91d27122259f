"""Riccati equations: the linear-quadratic regulator, and the game against a disturbance.

Throughout, ``Z = [B A]``, the stage cost is ``[u; x]' cost [u; x]`` and ``u = -K x``.

The doubling iteration is tried first, and scipy's QZ method second. The regulator's solution is
refined by Newton's method (Kleinman 1968; Hewer 1971 in discrete time). The game's equation is that
of H-infinity state feedback (Zhou, Doyle and Glover, Robust and Optimal Control, 1996).
"""

import numpy as np
import scipy.linalg

from ddc._errors import silenced
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import (
    Array,
    block_diagonal,
    in_loop,
    invert,
    is_positive_definite,
    loop_map,
    solve,
    symmetric,
)
from ddc._numerics.tolerances import EPS

#: Newton's method has met rounding error once its steps are below this and stop shrinking.
_STAGNATION = 1e-4

#: Far from the solution a Newton step only about halves the error, so allow for many.
_MOST_NEWTON_STEPS = 60

#: A game's solution with a larger relative residual is a non-solution.
_GAME_RESIDUAL = 1e-6

#: Where scipy warns of a QZ iteration that failed. Its answer is checked in any case.
_QZ_MODULES = r"scipy\.linalg\._(decomp_qz|solvers)"


def _relative_size(M: Array, P: Array) -> float:
    """Return the largest entry of `M`, each measured against the diagonal of `P`."""
    diagonal = np.abs(P.diagonal())
    scale = np.sqrt(diagonal + (EPS * diagonal.max() or 1.0))
    return float(np.abs(M / scale / scale[:, None]).max())


def _gain(Z: Array, cost: Array, P: Array, discrete: bool) -> Array:
    """Return the gain that is optimal if ``x' P x`` is the cost to go."""
    m = Z.shape[1] - len(Z)
    if not discrete:
        return solve(cost[:m, :m], cost[:m, m:] + Z[:, :m].T @ P)
    rows = cost[:m] + Z[:, :m].T.dot(P).dot(Z)
    return solve(rows[:, :m], rows[:, m:])


def _by_doubling(Z: Array, G: Array | None, cost: Array, discrete: bool) -> Array | None:
    m = Z.shape[1] - len(Z)
    B, A, R, N, Q = Z[:, :m], Z[:, m:], cost[:m, :m], cost[:m, m:], cost[m:, m:]
    try:
        inverse = invert(R)
    except np.linalg.LinAlgError:
        return None
    if np.count_nonzero(N):
        A, Q = A - B @ inverse @ N, symmetric(Q - N.T @ inverse @ N)
    effort = B.dot(inverse).dot(B.T)
    return doubling(A, effort if G is None else effort - G @ G.T, Q, discrete)


def _by_scipy(Z: Array, G: Array | None, cost: Array, discrete: bool) -> Array | None:
    m = Z.shape[1] - len(Z)
    G = Z[:, :0] if G is None else G
    B, R = np.hstack([Z[:, :m], G]), block_diagonal(cost[:m, :m], -np.eye(G.shape[1]))
    if not B.size:  # a closed loop has no inputs, and scipy needs one
        return None
    N = np.hstack([cost[m:, :m], np.zeros_like(G)])
    method = scipy.linalg.solve_discrete_are if discrete else scipy.linalg.solve_continuous_are
    try:
        with np.errstate(all="ignore"), silenced(scipy.linalg.LinAlgWarning, _QZ_MODULES):
            P = method(Z[:, m:], B, symmetric(cost[m:, m:]), symmetric(R), s=N)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return P if np.isfinite(P).all() else None


def cost_matrix(Z: Array, cost: Array, K: Array, discrete: bool) -> Array | None:
    """Return P with ``x' P x`` the cost of the gain `K`, or None if it does not stabilise."""
    V = loop_map(K)
    return doubling(Z @ V, None, V.T @ cost @ V, discrete)


def policy_iteration(
    Z: Array, cost: Array, P: Array, discrete: bool, *, stabilising: bool = False
) -> tuple[Array, Array] | None:
    """Refine a cost matrix to the optimal ``(K, P)`` by Newton's method, or return None.

    If `P` is known to be `stabilising` and already solves the equation, no step is taken.
    """
    previous = np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        try:
            K = _gain(Z, cost, P, discrete)
        except np.linalg.LinAlgError:
            return None
        A = in_loop(Z, K)
        change = A.T.dot(P).dot(A) - P if discrete else A.T @ P + P @ A
        residual = in_loop(in_loop(cost, K).T, K).T + change
        if stabilising and discrete and _relative_size(residual, P) < 64 * EPS * len(P) ** 0.5:
            return K, P
        step = doubling(A, None, residual, discrete)
        if step is None:
            return None
        size = _relative_size(step, P)
        if size < 1e3 * EPS or previous <= size < _STAGNATION:
            return K, P
        P, previous, stabilising = P + step, size, False
    return None


def regulator(Z: Array, cost: Array, discrete: bool) -> tuple[Array, Array] | None:
    """Return the optimal stabilising ``(K, P)``, or None if none was found."""
    for method in (_by_doubling, _by_scipy):
        P = method(Z, None, cost, discrete)
        if P is not None:
            found = policy_iteration(Z, cost, P, discrete, stabilising=method is _by_doubling)
            if found is not None:
                return found
    return None


def game(
    Z: Array, G: Array, cost: Array, discrete: bool, *, thorough: bool = False
) -> tuple[Array, Array] | None:
    """Return ``(K, P)`` that keep the gain from w to the cost below 1, or None.

    The disturbance enters as ``G w``, and `cost` is positive definite. Either routine can
    return a non-solution, so the residual and both sign conditions are checked. A `thorough`
    call asks scipy for a second opinion.
    """
    methods = [_by_doubling, _by_scipy] if thorough else [_by_doubling]
    for method in methods:
        P = method(Z, G, cost, discrete)
        if P is None or not is_positive_definite(P):
            continue
        PG = P @ G
        worst = P
        if discrete:
            room = np.eye(G.shape[1]) - G.T @ PG
            if not is_positive_definite(room):
                continue
            worst = P + PG @ solve(room, PG.T)
        try:
            K = _gain(Z, cost, worst, discrete)
        except np.linalg.LinAlgError:
            continue
        V = loop_map(K)
        A, stage = Z @ V, V.T @ cost @ V
        if discrete:
            error = _relative_size(stage + A.T @ worst @ A - P, P)
        else:
            stage = stage + PG @ PG.T
            error = _relative_size(stage + A.T @ P + P @ A, stage + np.abs(A.T) @ np.abs(P))
        if error < _GAME_RESIDUAL:
            return K, P
    return None
