"""The principal matrix logarithm, and a bound on how far it moves with its argument.

See N. J. Higham, Functions of Matrices (SIAM, 2008), chapter 11.
"""

import numpy as np
import scipy.linalg

from ddc._errors import silenced
from ddc._numerics.linalg import Array

#: Over each step of the integral, a singular value may fall by this share.
_FALL = 0.2

#: An integral that needs more steps belongs to a logarithm too ill-conditioned to use.
_MOST_STEPS = 2000


def real_logarithm(M: Array) -> Array | None:
    """Return the principal logarithm, or None if an eigenvalue is zero or negative."""
    poles = np.linalg.eigvals(M)
    if ((poles.imag == 0) & (poles.real <= 0)).any():
        return None
    # The caller measures the result's error itself, so scipy's warnings of it add nothing.
    with silenced(Warning, "scipy|ddc"):
        X = np.asarray(scipy.linalg.logm(M).real)
    return X if np.isfinite(X).all() else None


def phi_functions(X: Array, count: int) -> list[Array]:
    """Return ``phi_0 = exp(X)`` up to ``phi_count``, where ``phi_k = sum X^j / (j + k)!``."""
    n = len(X)
    chain = np.eye((count + 1) * n, k=n)
    chain[:n, :n] = X
    return np.hsplit(scipy.linalg.expm(chain)[:n], count + 1)


def logarithm_radius(M: Array, W: Array, error: float) -> float:
    """Bound ``norm((log(M + E) - log(M)) W)`` over all E with ``norm(E W) <= error``.

    The difference is the integral of ``(I + s (M - I))^-1 E (I + s (M + E - I))^-1`` over s from
    0 to 1. Singular values move no faster than their matrix, so each step has a true upper bound.
    The result is infinite if some ``M + E`` may have no principal logarithm.
    """
    identity = np.eye(len(M))
    slopes = np.array([M - identity, np.linalg.solve(W, (M - identity) @ W)])
    speeds = np.linalg.norm(slopes, 2, axis=(1, 2)) + np.finfo(float).tiny
    reach = error / np.linalg.svd(W, compute_uv=False)[-1]
    s = total = 0.0
    for _ in range(_MOST_STEPS):
        least = np.linalg.svd(identity + s * slopes, compute_uv=False)[:, -1]
        step = float((_FALL * least / speeds).min())
        left, right = (1 - _FALL) * least
        if right <= reach or left <= 0:
            break
        total += min(step, 1 - s) / (left * (right - reach))
        s += step
        if s >= 1:
            return float(error * total)
    return np.inf
