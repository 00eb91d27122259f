"""A dead time that wanders during the log, as that of a pipe does with the flow.

A response that comes d samples later than the model's leaves an error of about -d times its slope.
So the errors are regressed on that slope, times slow functions of time. The fit takes the mean dead
time, and the noise model hides the rest.
"""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter
from scipy.special import fdtrc

from ddc._finding import Finding
from ddc._identification.model import IdentifiedModel
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._numerics.linalg import Array
from ddc._records.signals import describe_time

#: The most half-cycles that the dead time is allowed over the log.
_MOST_HALF_CYCLES = 12

#: A move of the output is a response if its slope reaches this share of the steepest.
_RESPONSE = 0.35

#: The log must hold this many responses. One response that comes late is only a poor fit.
_FEWEST_RESPONSES = 4

#: Each half-cycle must hold this many samples.
_SAMPLES_PER_HALF_CYCLE = 20

#: The order of the autoregression that whitens the errors for the F test.
_NOISE_ORDER = 12

#: The chance that this test fires on a constant dead time.
_FALSE_ALARM = 1e-5

#: A dead time that wanders by fewer samples than this is no more than a jittering clock.
_LEAST_SAMPLES = 0.5


def varying_dead_time(model: IdentifiedModel) -> Iterator[Finding]:
    """Name each output that responds later at some times than at others."""
    assert isinstance(model.source, PredictionError)
    record, errors = model.record, list(model.source.errors())
    for i, name in enumerate(record.measured):
        error = np.concatenate([each.raw[i][:, 1:].ravel() for each in errors])
        fitted = [each.y[i] - each.raw[i] for each in errors]
        slope = np.concatenate([np.diff(y).ravel() for y in fitted])
        samples = _wandering(error, slope)
        if samples >= _LEAST_SAMPLES:
            time = describe_time(np.ceil(samples) * record.dt, record.dt, record.unit)
            yield Finding(
                "varying_dead_time",
                f"There is no certificate: the dead time of {name} varies, and at times the "
                f"response comes up to {time} later than the model's. Record a log while the dead "
                "time stays at its longest, as at the lowest flow or speed.",
                signal=name,
                size=float(np.ceil(samples) * record.dt),
            )


def _wandering(error: Array, slope: Array) -> float:
    """Return by how many samples the dead time exceeds its mean, or 0 if noise explains that."""
    count = len(error)
    brisk = slope[np.abs(slope) > _RESPONSE * np.abs(slope).max(initial=0)]
    responses = np.count_nonzero(np.diff(np.sign(brisk)))
    half_cycles = min(_MOST_HALF_CYCLES, count // _SAMPLES_PER_HALF_CYCLE)
    if responses < _FEWEST_RESPONSES or count < _FEWEST_RESPONSES * _SAMPLES_PER_HALF_CYCLE:
        return 0.0
    waves = np.cos(np.pi * np.outer(np.arange(count) / count, np.arange(half_cycles + 1)))
    table = np.column_stack([slope[:, None] * waves, error])
    # Under feedback, the slope follows past errors, so only whitened ones give a fair test.
    past = np.column_stack([error[_NOISE_ORDER - k : -k] for k in range(1, _NOISE_ORDER + 1)])
    whitener = np.append(1, -_fitted(past, error[_NOISE_ORDER:])[0])
    white = lfilter(whitener, 1, table, axis=0)[_NOISE_ORDER:]
    varying, constant = (
        np.sum(_fitted(white[:, :columns], white[:, -1])[1] ** 2) for columns in (-1, 1)
    )
    freedom = len(white) - half_cycles - 1 - _NOISE_ORDER
    ratio = (constant / varying - 1) * freedom / half_cycles
    if not fdtrc(half_cycles, freedom, ratio) < _FALSE_ALARM:
        return 0.0
    # The dead time is known only while the output moves. An even spread reaches root 3 deviations.
    late = waves @ _fitted(white[:, :-1], white[:, -1])[0]
    return float(np.sqrt(3 * np.cov(late, aweights=slope**2)))


def _fitted(regressors: Array, target: Array) -> tuple[Array, Array]:
    """Return the least-squares coefficients, and what they leave."""
    coefficients = np.linalg.lstsq(regressors, target, rcond=None)[0]
    return coefficients, target - regressors @ coefficients
