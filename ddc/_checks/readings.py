"""Outputs that are not as they were measured: interpolated, cut off at a limit, or smoothed.

Each makes the plant look weaker than it is, and the noise model hides that from the fit.
"""

import numpy as np

from ddc._checks.smoothing import averaged, median_filtered
from ddc._identification.prediction_error.criterion import Errors, PredictionError, typical_size
from ddc._numerics.linalg import Array
from ddc._records.noise_levels import rounding_noise
from ddc._records.record import Record

#: The arithmetic's own step, as a share of a signal's magnitude.
_ARITHMETIC = 1e-14

#: Samples are filled in if this share of them lies on a line through both neighbours, to within
#: rounding, though typical errors are this many times larger. Chance puts under 10% there.
_STRAIGHT, _ROUGHER = 0.25, 2.5

#: A signal is cut off if this share of it stays at an extreme, and elsewhere it repeats less often.
_STUCK = 0.05

#: The fit must also pass that extreme by this share of the range. A plant that just rests there
#: does not.
_BEYOND = 0.02


def unmeasured(record: Record, fit: PredictionError) -> str | None:
    """Say so if many samples of an output are not readings of the plant."""
    errors, m = list(fit.errors()), fit.samples.m
    steps = np.sqrt(12) * rounding_noise(record.v) + _ARITHMETIC * np.abs(record.v).max(axis=1)
    for i, (name, step) in enumerate(
        zip(record.measured, steps / fit.samples.scale[m:], strict=True)
    ):
        for shows, cause in _MARKS:
            if shows(errors, i, step):
                return f"There is no certificate: {name} {cause}"
    return None


def _joined(parts: list[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts])


def _interpolated(errors: list[Errors], i: int, step: float) -> bool:
    slopes = [np.diff(each.batch.y[i]) for each in errors]
    slope, bend = _joined([s[:, 1:] for s in slopes]), _joined([np.diff(s) for s in slopes])
    rounding = 2 * step  # the most that it adds to a bend
    straight = (np.abs(bend) <= rounding) & (np.abs(slope) > rounding)
    typical = typical_size([each.white[i] for each in errors])
    return bool(straight.mean() > _STRAIGHT and typical > _ROUGHER * rounding)


def _clipped(errors: list[Errors], i: int, step: float) -> bool:
    runs = [
        (e.batch.y[i] + e.batch.start[len(e.batch.u) + i, :, None])[:, e.first :] for e in errors
    ]
    y, repeats = _joined([r[:, 1:] for r in runs]), _joined([np.diff(r) for r in runs])
    repeats = np.abs(repeats) < step / 2
    raw = _joined([each.raw[i][:, 1:] for each in errors])
    high, low = y > y.max() - step / 2, y < y.min() + step / 2
    stuck, free = repeats & (high | low), ~(high | low)
    if stuck.mean() < _STUCK or not free.any() or repeats[free].mean() > _STUCK:
        return False
    return bool(np.quantile(np.where(high, -raw, raw)[stuck], 0.9) > _BEYOND * np.ptp(y))


#: Each test of one output, with what is said of an output that fails it.
_MARKS = (
    (
        _interpolated,
        "runs in straight lines between corners, as if it were interpolated, which hides the "
        "plant's fast response. Keep only the samples that were measured.",
    ),
    (
        _clipped,
        "is cut off at a limit for much of the log, which hides the plant's gain. Record smaller "
        "steps, within the sensor's range.",
    ),
    (
        median_filtered,
        "repeats its values more often than its noise allows, as if it were smoothed by a running "
        "median or had stale readings. That can hide dead time. Give the raw samples, each reading "
        "once.",
    ),
    (
        averaged,
        "lacks its noise at some frequencies, as if it were smoothed by a moving average, which "
        "can hide dead time. Give the raw samples. If the sensor itself averages, and will do so "
        "in the loop, use data.resample(...) with the length of its window.",
    ),
)
