"""How a log's inputs and its measured disturbances depend on each other.

An input may follow a disturbance, through feedforward or feedback. The more it does, the less the
log can tell their effects apart. A disturbance must not follow an input: then it is an output.
"""

import numpy as np

from ddc._identification.prediction_error.long_arx import filtered, poles_to_try, solved
from ddc._identification.prediction_error.samples import Samples, lagged
from ddc._numerics.linalg import Array, positive

#: The number of lags, from none to slow, that stand for a signal's past.
_POLES = 6

#: The past samples of each signal that another is predicted from, beside those lags.
_MEMORY = 6

#: A regression needs this many samples for each regressor.
_SAMPLES_PER_REGRESSOR = 3

#: An input moves a disturbance if their surprises correlate by this many standard errors. By
#: chance, one pair of signals in about 100,000 does.
_MOVED_STANDARD_ERRORS = 4.8

#: A signal with less than this share of its variance left holds no surprise but rounding.
_NO_SURPRISE = 1e-10


def independent_disturbances(samples: Samples) -> list[int]:
    """Return the disturbances that vary within a run, and are no mix of earlier ones."""
    gram = np.zeros((len(samples.d_scale),) * 2)
    for batch in samples.batches:
        gram += np.tensordot(batch.d, batch.d, ((1, 2), (1, 2)))
    kept: list[int] = []
    for j in np.flatnonzero(gram.diagonal()).tolist():
        side = gram[kept, j]
        if side @ np.linalg.solve(gram[np.ix_(kept, kept)], side) < (1 - _NO_SURPRISE) * gram[j, j]:
            kept.append(j)
    return kept


def shares_of_inputs(samples: Samples) -> Array:
    """Return the share of each input's variance that each disturbance explains, linearly.

    It is shaped (disturbances, inputs).
    """
    u = _pooled([batch.u for batch in samples.batches])
    shares = np.zeros((len(samples.d_scale), samples.m))
    for j in range(len(shares)):
        lags = _pooled([_lags(batch.d[[j]], samples.longest) for batch in samples.batches])
        shares[j] = 1 - np.sum(_left(u, lags) ** 2, axis=1) / positive(np.sum(u**2, axis=1))
    return shares


def moved_by_inputs(samples: Samples) -> Array:
    """Tell which disturbances follow which inputs, shaped (disturbances, inputs).

    What nothing logged could predict of an input is its own excitation, under feedback and
    feedforward too. No true disturbance answers that. The test is self-normalised, so a single step
    in a disturbance cannot pass it by coming just after one in an input.
    """
    batches = [batch for batch in samples.batches if batch.u.shape[2] > 2 * _MEMORY]
    moved = np.zeros((len(samples.d_scale), samples.m), bool)
    if not batches:
        return moved

    def pooled(signals: list[Array]) -> Array:
        return _pooled([each[..., _MEMORY:] for each in signals])

    def past(signals: Array) -> Array:
        recent = [lagged(signals, age) for age in range(2, _MEMORY + 1)]
        return np.concatenate([_lags(lagged(signals), samples.longest), *recent])

    u, d = pooled([batch.u for batch in batches]), pooled([batch.d for batch in batches])
    past_d = pooled([past(batch.d) for batch in batches])
    others = pooled([np.concatenate([b.y, past(b.y), past(b.u)]) for b in batches])
    known = np.vstack([d, past_d, others])
    if known.shape[1] < _SAMPLES_PER_REGRESSOR * len(known):
        return moved
    excitation, surprises = _surprises(u, known), _surprises(d, past_d)
    ends = np.cumsum([batch.u[0, :, _MEMORY:].size for batch in batches])[:-1]
    for j in range(samples.m):
        parts = zip(batches, np.split(excitation[j], ends), strict=True)
        runs = [part.reshape(1, batch.u.shape[1], -1) for batch, part in parts]
        echoes = [
            np.concatenate([_lags(lagged(run), samples.longest), past(run)[_POLES:]])
            for run in runs
        ]
        causes = _pooled(echoes)
        errors = positive(np.sqrt(surprises**2 @ (causes**2).T))
        moved[:, j] = (np.abs(surprises @ causes.T) / errors).max(axis=1) > _MOVED_STANDARD_ERRORS
    return moved


def _lags(signals: Array, longest: int) -> Array:
    """Return each signal through lags from none to slow."""
    return np.concatenate([filtered(signals, 1, pole)[0] for pole in poles_to_try(longest, _POLES)])


def _pooled(batches: list[Array]) -> Array:
    """Lay all runs end to end, each less its mean."""
    centred = (each - each.mean(axis=2, keepdims=True) for each in batches)
    return np.hstack([each.reshape(len(each), -1) for each in centred])


def _left(targets: Array, regressors: Array) -> Array:
    """Return the errors of a linear regression."""
    return targets - solved(regressors @ regressors.T, regressors @ targets.T).T @ regressors


def _surprises(targets: Array, regressors: Array) -> Array:
    """Return the errors of a linear regression, or zeros for a target that it fits exactly."""
    left = _left(targets, regressors)
    left[left.var(axis=1) <= _NO_SURPRISE * targets.var(axis=1)] = 0
    return left
