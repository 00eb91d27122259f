"""Signals that are given as disturbances, but that the inputs or the outputs move.

Such a signal is an output. The model's response to the inputs holds only while it stands still, and
feeding it forward closes a further loop.
"""

import numpy as np
import scipy.special

from ddc._identification.model import IdentifiedModel
from ddc._identification.prediction_error.disturbance_origin import (
    NO_SURPRISE,
    POLES,
    end_to_end,
    through_lags,
    unexplained,
)
from ddc._identification.prediction_error.samples import Samples, lagged
from ddc._numerics.linalg import Array, positive

#: The past samples of each signal that another is predicted from, beside those lags.
_MEMORY = 6

#: A regression needs this many samples for each regressor.
_SAMPLES_PER_REGRESSOR = 3

#: An input moves a disturbance if their surprises correlate by this many standard errors. By
#: chance, one pair of signals in about 100,000 does.
_MOVED_STANDARD_ERRORS = 4.8

#: The chance that the F-test takes a true disturbance with Gaussian surprises for a moved one.
_FALSE_ALARMS = 1e-5

#: The plant answers the true disturbance, so its signals tell of the noise in past readings. They
#: must predict more than this multiple of that noise's variance.
_NOISE_MARGIN = 2.0

#: A long log makes any trifle significant. This share of the surprises' variance is none.
_LEAST_SHARE = 0.03


def moved_disturbances(model: IdentifiedModel) -> dict[str, tuple[str, ...]]:
    """Return the disturbances that follow the plant's signals, each with the signals' names."""
    record, fitted = model.record, model.disturbances
    if record.d is None:
        return {}
    samples, moved = Samples.of(record), {}
    answers = _answers_excitation(samples)
    for j, name in enumerate(record.disturbances):
        if answers[j].any():
            moved[name] = tuple(record.inputs[k] for k in np.flatnonzero(answers[j]))
        elif fitted and fitted.acts[j]:
            noise = float(fitted.noise[j] / samples.d_scale[j])
            if _is_predicted(samples, j, noise, with_outputs=False):
                moved[name] = record.inputs
            elif _is_predicted(samples, j, noise, with_outputs=True):
                moved[name] = record.inputs + record.measured
    return moved


def _is_predicted(samples: Samples, j: int, noise: float, *, with_outputs: bool) -> bool:
    """Tell whether the plant's past predicts disturbance j better than the disturbances' own.

    This F-test needs no rich excitation, so it serves for step tests. See Granger (1969),
    "Investigating causal relations by econometric models and cross-spectral methods",
    Econometrica 37.
    """
    batches = [batch for batch in samples.batches if batch.u.shape[2] > 2 * _MEMORY]
    if not batches:
        return False

    def recent(signals: Array) -> Array:
        return np.concatenate([lagged(signals, age) for age in range(1, _MEMORY + 1)])

    d = _with_full_past([batch.d[[j]] for batch in batches])
    own = _with_full_past([_past(batch.d, samples.longest) for batch in batches])
    plant = _with_full_past(
        [recent(np.concatenate([b.u, b.y]) if with_outputs else b.u) for b in batches]
    )
    both, count = np.vstack([own, plant]), d.size
    if count < _SAMPLES_PER_REGRESSOR * len(both):
        return False
    before, after = _surprises(d, own).var(), unexplained(d, both).var()
    gained, freedom = before - after, count - len(both)
    # White noise makes successive changes oppose each other, even where it drowns the signal.
    changes = np.diff(d[0])
    noise_variance = max(noise**2, -np.mean(changes[1:] * changes[:-1]))
    if gained <= max(_NOISE_MARGIN * noise_variance, _LEAST_SHARE * before):
        return False
    critical = scipy.special.fdtri(len(plant), freedom, 1 - _FALSE_ALARMS)
    return bool(gained / len(plant) > critical * after / freedom)


def _answers_excitation(samples: Samples) -> Array:
    """Tell which disturbances follow which inputs, shaped (disturbances, inputs).

    What nothing logged could predict of an input is its own excitation, under feedback and
    feedforward too. No true disturbance answers that. The test is self-normalised, so a single step
    in a disturbance cannot pass it by coming just after one in an input.
    """
    batches = [batch for batch in samples.batches if batch.u.shape[2] > 2 * _MEMORY]
    moved = np.zeros((len(samples.d_scale), samples.m), bool)
    if not batches:
        return moved

    longest = samples.longest
    u, d = (
        _with_full_past([batch.u for batch in batches]),
        _with_full_past([batch.d for batch in batches]),
    )
    past_d = _with_full_past([_past(batch.d, longest) for batch in batches])
    others = _with_full_past(
        [np.concatenate([b.y, _past(b.y, longest), _past(b.u, longest)]) for b in batches]
    )
    known = np.vstack([d, past_d, others])
    if known.shape[1] < _SAMPLES_PER_REGRESSOR * len(known):
        return moved
    excitation, surprises = _surprises(u, known), _surprises(d, past_d)
    ends = np.cumsum([batch.u[0, :, _MEMORY:].size for batch in batches])[:-1]
    for j in range(samples.m):
        parts = zip(batches, np.split(excitation[j], ends), strict=True)
        runs = [part.reshape(1, batch.u.shape[1], -1) for batch, part in parts]
        echoes = [
            np.concatenate([through_lags(lagged(run), longest), _past(run, longest)[POLES:]])
            for run in runs
        ]
        causes = end_to_end(echoes)
        errors = positive(np.sqrt(surprises**2 @ (causes**2).T))
        moved[:, j] = (np.abs(surprises @ causes.T) / errors).max(axis=1) > _MOVED_STANDARD_ERRORS
    return moved


def _with_full_past(signals: list[Array]) -> Array:
    """Lay the runs end to end, without the first samples of each."""
    return end_to_end([each[..., _MEMORY:] for each in signals])


def _past(signals: Array, longest: int) -> Array:
    """Return what stands for the signals' past: lags from none to slow, and the last samples."""
    recent = [lagged(signals, age) for age in range(2, _MEMORY + 1)]
    return np.concatenate([through_lags(lagged(signals), longest), *recent])


def _surprises(targets: Array, regressors: Array) -> Array:
    """Return the errors of a linear regression, or zeros for a target that it fits exactly."""
    left = unexplained(targets, regressors)
    left[left.var(axis=1) <= NO_SURPRISE * targets.var(axis=1)] = 0
    return left
