"""Whether a gain's certificate carries over to a controller that is only nearly that gain's."""

import numpy as np

from ddc._linalg import Array, positive
from ddc._proof.certificate import Grounds
from ddc._proof.inequality import holds
from ddc._runtime.history import HistoryWiring
from ddc._runtime.increments import Increments
from ddc._runtime.wiring import StateWiring, Wiring
from ddc._synthesis.lyapunov import pole_proof
from ddc._synthesis.regions import Region
from ddc._uncertainty.plant_set import PlantSet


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
    step = np.hstack([Z[:n, : m + n], L[:n]])
    x = np.eye(n, step.shape[1], m)
    if past:  # the newest filter moves towards y
        newest = np.eye(len(where.used))[p * (past.lag - 1) : p * past.lag, where.used][:, :n]
        reads = newest * where.states[:n] @ (step - past.pole * x) / (1 - past.pole)
        if D.any() or B[:, ~newest.any(axis=1)].any():
            return False
    else:
        reads = where.states[:n, None] * x
    K = -np.hstack([D @ reads[:, m : m + n], C]) / where.inputs[:, None]
    known, spread = np.hsplit(np.vstack([step, B @ reads]), [m + n])
    Z = np.hstack([known, np.vstack([np.zeros((n, count)), A])])
    R = np.hstack([R[:, : m + n], np.zeros((len(R), count))])
    # Powers of two bring the controller's states to a like size, and round nothing.
    sizes = 2.0 ** np.round(np.log2(positive(np.abs(known[n:]).max(axis=1))))
    rows = np.append(np.ones(n), sizes)
    columns = np.append(np.ones(m), rows)
    Z, L, K = Z / rows[:, None] * columns, spread / rows[:, None], K * rows
    found = pole_proof(PlantSet(Z, L, R, True), K, Region(True))
    return found is not None and holds(Z, L, R, K, *found)
