"""The check of a state-feedback certificate: one strict matrix inequality, in plain numpy.

This file shares no code with the synthesis whose results it checks.

The plants are ``x+ = (Z + L D R) [u; x] + E w`` with ``norm(D, 2) <= 1``. Write ``p = D q`` and
``q = R [u; x]``, so that ``|p| <= |q|``. If, for all nonzero ``(x, p, w)``,

    V(x+) - V(x) + multiplier * (|q|^2 - |p|^2) + |z|^2 - bound^2 |w|^2  <  0

then ``V(x) = x' P x`` falls along every plant's loop, and the gain from w to z is below the
bound. For an H2 claim w is left out: P then exceeds every loop's observability Gramian, and the
claim follows from ``trace(E' P E) <= bound^2``. Continuous time has the derivative of V in place
of its difference.

The multiplier is that of the S-procedure, and with w the inequality is the bounded real lemma
(Boyd, El Ghaoui, Feron and Balakrishnan, Linear Matrix Inequalities in System and Control Theory,
1994). Definiteness is shown by a Cholesky factorisation, after subtracting a bound on the rounding
errors.
"""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class NormClaim:
    """The H-infinity norm (`peak`) or the H2 norm from w to z is at most `bound`."""

    cost: Array
    E: Array
    peak: bool
    bound: float


@dataclass(frozen=True, eq=False)
class Claim:
    """``kron(gain, loop) + kron(shift, I)`` is stable for every loop, and `norm` holds.

    `gain` and `shift` map a pole region onto the stable one. `multiplier` is the S-procedure's.
    """

    discrete: bool
    gain: Array
    shift: Array
    multiplier: float
    norm: NormClaim | None = None


def definite(M: Array, scale: Array, error: float) -> bool:
    """Tell whether `M` is positive definite beyond `error`, both after scaling to unit diagonal."""
    size = len(M)
    scaled = np.multiply(M * scale, scale[:, None], order="C")
    # Cholesky's own rounding errors stay below size^2 eps on a matrix with unit diagonal.
    scaled.ravel()[:: size + 1] -= error + 2 * (size + 2) ** 2 * EPS
    try:
        return math.isfinite(sum(np.linalg.cholesky(scaled).diagonal().tolist()))
    except np.linalg.LinAlgError:
        return False


def holds(Z: Array, L: Array, R: Array, K: Array, P: Array, claim: Claim) -> bool:
    """Tell whether `P` proves `claim` for ``u = -K x``, with an allowance for rounding."""
    with np.errstate(all="ignore"):
        return _holds(Z, L, R, K, P, claim)


def _in_loop(M: Array, gain: Array) -> Array:
    """Return ``M [gain; I]``."""
    return M[:, : len(gain)].dot(gain) + M[:, len(gain) :]


def _holds(Z: Array, L: Array, R: Array, K: Array, P: Array, claim: Claim) -> bool:
    n, multiplier, norm = len(Z) * len(claim.gain), claim.multiplier, claim.norm
    if K.shape != (Z.shape[1] - len(Z), len(Z)):
        return False
    if P.shape != (n, n) or np.count_nonzero(P != P.T) or not multiplier > 0:
        return False
    if not P.diagonal().min() > 0 or not definite(P, P.diagonal() ** -0.5, 0.0):
        return False

    # A name that ends in _abs bounds the sum of the magnitudes of the terms that make up each
    # entry. Rounding errors are proportional to it.
    minus_K, K_abs, P_abs = -K, np.abs(K), np.abs(P)
    A, A_abs = _in_loop(Z, minus_K), _in_loop(np.abs(Z), K_abs)
    Q, Q_abs = _in_loop(R, minus_K), _in_loop(np.abs(R), K_abs)
    if len(claim.gain) > 1 or claim.gain[0, 0] != 1 or claim.shift[0, 0] != 0:
        copies, shift = np.eye(len(claim.gain)), np.kron(claim.shift, np.eye(len(Z)))
        A, A_abs = (
            np.kron(claim.gain, A) + shift,
            np.kron(np.abs(claim.gain), A_abs) + np.abs(shift),
        )
        L, Q, Q_abs = np.kron(claim.gain, L), np.kron(copies, Q), np.kron(copies, Q_abs)
    channels, levels = [L], [np.full(L.shape[1], multiplier)]
    if norm is not None and norm.peak:
        channels.append(norm.E)
        levels.append(np.full(norm.E.shape[1], norm.bound**2))
    G = np.concatenate([A, *channels], axis=1)
    diagonal = np.concatenate([np.zeros(n), *levels])

    # M is minus the quadratic form above, in (x, p, w).
    PG = P.dot(G)
    if claim.discrete:
        M = G.T.dot(PG)
        M *= -1.0
        M[:n, :n] += P
    else:
        M = np.zeros((len(diagonal), len(diagonal)))
        M[:n] -= PG
        M[:, :n] -= PG.T
    M[:n, :n] -= multiplier * Q.T.dot(Q)
    if norm is not None:
        V = np.concatenate([minus_K, np.eye(len(Z))])
        M[:n, :n] -= V.T @ norm.cost @ V
    M.flat[:: len(M) + 1] += diagonal
    if not M.diagonal().min() > 0:
        return False

    # Bound the norm of the scaled rounding error by its largest row sum.
    s = M.diagonal() ** -0.5
    size = np.abs(G)
    G_abs = np.concatenate([A_abs, size[:, n:]], axis=1)
    sums = diagonal * s
    if claim.discrete:
        sums += P_abs.dot(size.dot(s)).dot(G_abs) + P_abs.dot(G_abs.dot(s)).dot(size)
        sums[:n] += P_abs @ s[:n]
    else:
        sums += G_abs.T @ (P_abs @ s[:n])
        sums[:n] += P_abs @ (G_abs @ s)
    size = np.abs(Q)
    sums[:n] += multiplier * (size.dot(s[:n]).dot(Q_abs) + Q_abs.dot(s[:n]).dot(size))
    if norm is not None:
        V_abs = np.abs(V)
        sums[:n] += V_abs.T @ (np.abs(norm.cost) @ (V_abs @ s[:n]))
    rounding = (2 * Z.shape[1] + n + 8) * EPS
    if not definite((M + M.T) * 0.5, s, rounding * float((s * sums).max())):
        return False
    if norm is None or norm.peak:
        return True
    E_abs = np.abs(norm.E)
    energy = np.vdot(norm.E, P @ norm.E) + (rounding + E_abs.size * EPS) * np.vdot(
        E_abs, P_abs @ E_abs
    )
    return bool(energy <= norm.bound**2)


@dataclass(frozen=True, eq=False)
class BasinClaim:
    """Every start with ``x' P x <= 1`` converges, despite a nonlinear remainder d.

    `contraction` shows that the linear part shrinks ``|x|_P`` by a share `room` per step, or at
    that rate. Within ``abs([u; x]) <= box``, ``abs(d) <= remainder``; at ``|x|_P = s``, both
    shrink by s. So ``|x|_P`` falls geometrically if ``|d|_P < room`` throughout the box.
    """

    P: Array
    contraction: Claim
    box: Array
    remainder: Array

    @property
    def room(self) -> float:
        """How much the linear part's contraction leaves for the remainder."""
        claim = self.contraction
        return float(1 - 1 / claim.gain[0, 0] if claim.discrete else claim.shift[0, 0])


def attracts(Z: Array, L: Array, R: Array, K: Array, basin: BasinClaim) -> bool:
    """Tell whether `basin` is proved for ``u = -K x``."""
    P, d = basin.P, basin.remainder
    if not holds(Z, L, R, K, P, basin.contraction):
        return False
    scale = P.diagonal() ** -0.5
    unit, V = P * scale * scale[:, None], np.concatenate([-K, np.eye(len(P))]) * scale
    margin = 1 + 8 * len(P) ** 2 * EPS * np.linalg.cond(unit)
    reach = np.sqrt(margin * np.sum(V * np.linalg.solve(unit, V.T).T, axis=1))
    push = margin * np.sqrt(d @ np.abs(P[: len(d), : len(d)]) @ d)
    return bool((reach[: len(basin.box)] <= basin.box).all() and push < basin.room - 4 * EPS)
