"""Where a set of plants had best be narrow, if it may be wider elsewhere."""

import numpy as np
import scipy.linalg

from ddc._linalg import Array, loop_map, symmetric
from ddc._uncertainty.plant_set import PlantSet

#: No direction is widened by more than this factor, so that other loops are served as well.
_WIDEST = 1.5


def _stretch(use: Array) -> Array:
    """Return a factor that is 1 along the direction of most use, and larger along the others."""
    values, vectors = np.linalg.eigh(symmetric(use))
    share = np.maximum(values / values[-1], _WIDEST**-4)
    return np.asarray(vectors * share**-0.25 @ vectors.T)


def focus(plants: PlantSet) -> tuple[Array, Array]:
    """Return factors for the left and the right of D, from the least exposed loop.

    They are identities if the central plant has no such loop.
    """
    m, gram = plants.m, plants.R.T @ plants.R
    A, B, weights = plants.A, plants.B, (gram[m:, m:], gram[:m, :m])
    try:
        if plants.discrete:
            P = scipy.linalg.solve_discrete_are(A, B, *weights, s=gram[m:, :m])
            V = loop_map(np.linalg.solve(weights[1] + B.T @ P @ B, B.T @ P @ A + gram[:m, m:]))
            Y = scipy.linalg.solve_discrete_lyapunov(plants.Z @ V, plants.L @ plants.L.T)
        else:
            P = scipy.linalg.solve_continuous_are(A, B, *weights, s=gram[m:, :m])
            V = loop_map(np.linalg.solve(weights[1], B.T @ P + gram[:m, m:]))
            Y = scipy.linalg.solve_continuous_lyapunov(plants.Z @ V, -plants.L @ plants.L.T)
        return _stretch(plants.L.T @ P @ plants.L), _stretch(plants.R @ V @ Y @ V.T @ plants.R.T)
    except (np.linalg.LinAlgError, ValueError):
        return np.eye(plants.n), np.eye(len(gram))
