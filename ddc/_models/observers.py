"""Observer gains: the steady-state Kalman filter, and observer-based anti-windup."""

import numpy as np

from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import Array

#: A controller's impulse response is looked at for up to ``2 ** _DOUBLINGS`` samples.
_DOUBLINGS = 13


def correction_gain(A: Array, C: Array, Q: Array) -> Array | None:
    """Return the Kalman filter's gain on the present error, for unit sensor noise."""
    P = doubling(A.T, C.T @ C, Q, True)
    return None if P is None else np.linalg.solve(np.eye(len(C)) + C @ P @ C.T, C @ P).T


def observer_gain(A: Array, C: Array, Q: Array) -> Array:
    """Return L with ``A - L C`` stable, or zero if the outputs hide an unstable mode."""
    gain = correction_gain(A, C, Q)
    return np.zeros(C.T.shape) if gain is None else A @ gain


def windup_gain(A: Array, B: Array, C: Array, D: Array) -> Array:
    """Return the gain by which a controller's state follows the input that really acted.

    It estimates the state from that input, as if the errors were unknown white noise. For a PI
    controller, this is back-calculation over the integral time. Signals should be of like size.
    """
    if not len(A):
        return np.zeros(C.T.shape)
    reach, shown, power = np.zeros(A.shape), D @ D.T, B
    for _ in range(min(len(A), 3)):
        reach, shown, power = reach + power @ power.T, shown + C @ power @ (C @ power).T, A @ power
    # A controller that is sampled fast shows little in three samples. A gain that made up for that
    # would be huge, so the later response counts too, for as long as nothing grows without bound.
    leap, growth = A, np.log(np.abs(np.linalg.eigvals(A)).max() + 1e-9)
    for k in range(1, _DOUBLINGS):
        if growth * 2**k > 1:
            break
        leap = leap @ leap
        shown = np.maximum(shown, np.diag(((C @ leap @ B) ** 2).sum(axis=1)))
    floor = np.diag(shown.diagonal() + 1e-12 * shown.trace() + 1e-100)
    inverse = np.linalg.inv(np.linalg.cholesky(D @ D.T + 1e-4 * floor))
    direct = B @ D.T @ inverse.T @ inverse
    left = B - direct @ D
    jitter = np.diag(reach.diagonal() + 1e-6 * reach.diagonal().max() + 1e-100)
    Q = left @ left.T + 1e-4 * direct @ floor @ direct.T + 1e-8 * jitter
    return direct + observer_gain(A - direct @ C, inverse @ C, Q) @ inverse
