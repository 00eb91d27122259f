"""Whether a gain's certificate carries over to a controller that is only nearly that gain's."""

import numpy as np

from ddc._export.increments import Increments
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._models.wiring import StateWiring, Wiring
from ddc._numerics.linalg import Array, positive
from ddc._proof.certificate import Grounds
from ddc._state_feedback.output_controller import HistoryWiring
from ddc._state_feedback.synthesis.lyapunov import pole_proof
from ddc._state_feedback.synthesis.pole_regions import Region


def _system(form: Increments) -> tuple[Array, Array, Array, Array]:
    """Return A, B, C and D from y to u, for a form by excess that has no past inputs."""
    (n, m), (change, y, errors, _) = form.follow.shape, form.columns
    y = y - errors  # a gain has a set point for each measurement
    return np.eye(n) + change[m:], y[m:], change[:m], y[:m]


def gain_in(form: Increments, wiring: Wiring) -> Array | None:
    """Return the gain on the state and its integrals that `form` is, if it is exactly one."""
    A, B, C, D = _system(form)
    if not isinstance(wiring, StateWiring):
        return None
    same = np.array_equal(A, np.eye(len(A))) and np.array_equal(B, wiring.integrand)
    return -np.hstack([D, C]) if same else None


def _from_past(
    past: HistoryWiring, used: Array, entering: Array, A: Array, B: Array, C: Array
) -> tuple[Array, Array] | None:
    """Return the rows of `entering`, which is what enters each state, that give y; and their B.

    The state may leave out an output's latest samples. A controller that does not answer those is
    the same as one that reads the output that much later, with another B.
    """
    p, B, place = B.shape[1], B.copy(), np.cumsum(used) - 1
    reads = np.zeros((p, entering.shape[1]))
    for j in range(p):
        for column in range(p * (past.lag - 1) + j, -1, -p):
            if used[column] or not B[:, j].any():
                reads[j] = entering[place[column]]
                break
            if past.pole or (np.abs(C) @ np.abs(B[:, j])).any():
                return None
            B[:, j] = A @ B[:, j]
        else:
            if B[:, j].any():
                return None
    return reads, B


def stabilises(form: Increments, wiring: Wiring, grounds: Grounds) -> bool:
    """Tell whether `form` is proved to stabilise every plant of a gain's certificate.

    The gain's integrators are taken out of those plants, and the controller's states put in. The
    controller is then a gain again, for which a new Lyapunov matrix is sought, and checked.
    """
    (A, B, C, D), (Z, L, R), where = _system(form), grounds.plants, grounds.coordinates
    (m, p), count = D.shape, len(A)
    past = wiring if isinstance(wiring, HistoryWiring) else None
    n = int(where.used[: (m + p) * past.lag].sum()) if past else p
    # y is `reads` times [u; x; the uncertainty's output].
    step = where.states[:, None] * np.hstack([Z[:, : m + n], L])
    x = where.states[:n, None] * np.eye(n, step.shape[1], m)
    if past is None:
        reads = x
    elif D.any():
        return False
    elif len(Z) > n:  # the integrators add up y
        reads = step[n:]
    elif found := _from_past(past, where.used, (step - past.pole * x) / (1 - past.pole), A, B, C):
        reads, B = found
    else:
        return False
    K = -np.hstack([D @ reads[:, m : m + n], C]) / where.inputs[:, None]
    known, spread = np.hsplit(np.vstack([np.hstack([Z[:n, : m + n], L[:n]]), B @ reads]), [m + n])
    Z = np.hstack([known, np.vstack([np.zeros((n, count)), A])])
    R = np.hstack([R[:, : m + n], np.zeros((len(R), count))])
    # Powers of two bring the controller's states to a like size, and round nothing.
    sizes = 2.0 ** np.round(np.log2(positive(np.abs(known[n:]).max(axis=1))))
    rows = np.append(np.ones(n), sizes)
    columns = np.append(np.ones(m), rows)
    Z, L, K = Z / rows[:, None] * columns, spread / rows[:, None], K * rows
    return pole_proof(PlantSet(Z, L, R, True), K, Region(True)) is not None
