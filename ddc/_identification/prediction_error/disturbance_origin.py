"""How a log's inputs and its measured disturbances depend on each other.

An input may follow a disturbance, through feedforward or feedback. The more it does, the less the
log can tell their effects apart.
"""

import numpy as np

from ddc._identification.prediction_error.long_arx import filtered, poles_to_try, solved
from ddc._identification.prediction_error.samples import Samples
from ddc._numerics.linalg import Array, positive

#: The number of lags, from none to slow, that stand for a signal's past.
POLES = 6

#: A signal with less than this share of its variance left holds no surprise but rounding.
NO_SURPRISE = 1e-10


def independent_disturbances(samples: Samples) -> list[int]:
    """Return the disturbances that vary within a run, and are no mix of earlier ones."""
    gram = np.zeros((len(samples.d_scale),) * 2)
    for batch in samples.batches:
        gram += np.tensordot(batch.d, batch.d, ((1, 2), (1, 2)))
    kept: list[int] = []
    for j in np.flatnonzero(gram.diagonal()).tolist():
        side = gram[kept, j]
        if side @ np.linalg.solve(gram[np.ix_(kept, kept)], side) < (1 - NO_SURPRISE) * gram[j, j]:
            kept.append(j)
    return kept


def shares_of_inputs(samples: Samples) -> Array:
    """Return the share of each input's variance that each disturbance explains, linearly.

    It is shaped (disturbances, inputs).
    """
    u = end_to_end([batch.u for batch in samples.batches])
    shares = np.zeros((len(samples.d_scale), samples.m))
    for j in range(len(shares)):
        lags = end_to_end(
            [through_lags(batch.d[[j]], samples.longest) for batch in samples.batches]
        )
        shares[j] = 1 - np.sum(unexplained(u, lags) ** 2, axis=1) / positive(np.sum(u**2, axis=1))
    return shares


def through_lags(signals: Array, longest: int) -> Array:
    """Return each signal through lags from none to slow."""
    return np.concatenate([filtered(signals, 1, pole)[0] for pole in poles_to_try(longest, POLES)])


def end_to_end(batches: list[Array]) -> Array:
    """Lay all runs end to end, each less its mean."""
    centred = (each - each.mean(axis=2, keepdims=True) for each in batches)
    return np.hstack([each.reshape(len(each), -1) for each in centred])


def unexplained(targets: Array, regressors: Array) -> Array:
    """Return the errors of a linear regression."""
    return targets - solved(regressors @ regressors.T, regressors @ targets.T).T @ regressors
