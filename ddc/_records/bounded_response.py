"""A plant's response to a long input, from an initial state that keeps it from growing."""

import math

import control as ct
import numpy as np
import scipy.linalg

from ddc._numerics.linalg import Array

#: Within a stretch, a growing mode amplifies rounding errors by at most this factor.
_AMPLIFICATION = 100.0


def bounded_response(plant: ct.StateSpace, u: Array, length: int) -> Array:
    """Return `length` samples of a response to `u`, which may be one sample short.

    Growing modes end at zero, and the others start there.
    """
    # Stretches of the input are simulated side by side, once the state at each start is known.
    growth = np.abs(plant.poles()).max(initial=0)
    span = math.isqrt(length)
    if growth > 1:
        span = max(min(span, int(math.log(_AMPLIFICATION) / math.log(growth))), 1)
    count = -(-length // span)
    T, V, stable = scipy.linalg.schur(
        plant.A, sort=lambda re, im: np.hypot(re, im) <= 1 + 1 / length
    )
    B, C = V.T @ plant.B, plant.C @ V
    u = np.pad(u, ((0, 0), (0, count * span - u.shape[1])))
    u = u.reshape(len(u), count, span)

    forced = np.zeros((len(T), count))
    for j in range(span):
        forced = T @ forced + B @ u[:, :, j]
    step, x = np.linalg.matrix_power(T, span), np.zeros((len(T), count + 1))
    s, g = slice(stable), slice(stable, None)
    if stable < len(T):
        back = np.linalg.matrix_power(np.linalg.inv(T[g, g]), span)
        for k in reversed(range(count)):
            x[g, k] = back @ (x[g, k + 1] - forced[g, k])
    for k in range(count):
        x[s, k + 1] = step[s] @ x[:, k] + forced[s, k]

    x, y = x[:, :-1], np.empty((len(C), count, span))
    for j in range(span):
        y[:, :, j] = C @ x + plant.D @ u[:, :, j]
        x = T @ x + B @ u[:, :, j]
    return y.reshape(len(C), -1)[:, :length]
