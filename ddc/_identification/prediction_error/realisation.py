"""A predictor's plant as a state-space system with delays, without or with its disturbances."""

import numpy as np

from ddc._identification.prediction_error.predictor import Predictor
from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace


def plant_of(model: Predictor, m: int) -> DelayedStateSpace:
    """Return the plant from the `m` inputs."""
    source, delay = np.array(model.taps).T
    D = np.zeros((len(model.C), len(source)))
    return _causal(DelayedStateSpace(model.A, model.B, model.C, D, source, delay, m))


def joint_plant_of(model: Predictor, m: int, width: int) -> DelayedStateSpace:
    """Return the plant from all `width` of ``[u; d]``. The paths' states follow the plant's."""
    n, p, taps = model.n, len(model.C), len(model.taps)
    states = n + sum(len(path.a) for path in model.paths)
    columns = taps + sum(len(path.b) for path in model.paths)
    A, B = np.zeros((states, states)), np.zeros((states, columns))
    C, D = np.zeros((p, states)), np.zeros((p, columns))
    A[:n, :n], B[:n, :taps], C[:, :n] = model.A, model.B, model.C
    read, state = [(tap.input, tap.delay) for tap in model.taps], n
    for path in model.paths:
        own = slice(state, state + len(path.a))
        readings, delay = slice(len(read), len(read) + len(path.b)), path.delay
        if len(path.a):
            A[own, own] = _companion(path.a)
            B[state, readings] = path.b
        if path.at_input:
            A[:n, own] = np.outer(model.column(path.entry), -path.a)
            B[:n, readings] = np.outer(model.column(path.entry), path.b)
        elif len(path.a):
            C[path.entry, state] = 1
        else:  # no state supplies the sample that every path takes
            D[path.entry, readings], delay = path.b, delay + 1
        read += [(m + path.disturbance, delay + age) for age in range(len(path.b))]
        state = own.stop
    source, delays = np.array(read).T
    return _causal(DelayedStateSpace(A, B, C, D, source, delays, width))


def _companion(a: Array) -> Array:
    return np.vstack([-a, np.eye(len(a) - 1, len(a))])


def _causal(plant: DelayedStateSpace) -> DelayedStateSpace:
    """Put a direct term in the place of any delay of -1."""
    A, B, C, early = plant.A, plant.B, plant.C, plant.delay < 0
    B, D = np.where(early, A @ B, B), plant.D + C @ B * early
    return DelayedStateSpace(A, B, C, D, plant.source, np.maximum(plant.delay, 0), plant.width)
