"""Signals that are not as they were measured: held, interpolated, clipped, smoothed or coarse.

Each makes the plant look weaker than it is, and the noise model hides that from the fit.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddc._checks.smoothing import averaged, median_filtered
from ddc._finding import Finding
from ddc._identification.effects.outliers import Outliers
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.transitions import Transitions
from ddc._identification.model import IdentifiedModel
from ddc._identification.prediction_error.criterion import Errors, PredictionError, typical_size
from ddc._identification.prediction_error.outputs import best_model
from ddc._identification.prediction_error.samples import Samples
from ddc._numerics.linalg import Array
from ddc._numerics.tolerances import EXACT, ROUNDING
from ddc._records.noise_levels import rounding_noise
from ddc._records.record import Record
from ddc._records.repeats import held_outputs

#: The arithmetic's own step, as a share of a signal's magnitude.
_ARITHMETIC = 1e-14

#: In an interpolated output, this share of samples lies on a line through both neighbours, to
#: within rounding. Chance puts under 10% there.
_STRAIGHT = 0.25

#: That is evidence only if typical prediction errors are this many times the rounding.
_ROUGHER = 2.5

#: A signal is cut off if this share of it stays at an extreme, and elsewhere it repeats less often.
_STUCK = 0.05

#: The fit must also pass that extreme by this share of the range. A plant that just rests there
#: does not.
_BEYOND = 0.02

#: A jump is this many times a small move, and a reading lies within one such part of its level.
_SHARP = 20

#: This share of the readings must lie at a level.
_MOST = 0.9

#: The fewest samples that show how much a state varies.
_STRETCH = 50

#: This many leaps show a state well, however long the log idles besides.
_LEAPS = 20

#: A leap is a move by more than this many of the sensor's steps.
_LEAP = 2.5

#: Rounding leaves residuals of at least this share of a step. A copy of a binary input does not.
_UNEXPLAINED = 0.03


def held_readings(subject: Transitions | ARXFit | IdentifiedModel) -> Finding | None:
    """Say so if the logger repeated a reading until the next one came."""
    if isinstance(subject, IdentifiedModel):
        return held_outputs(subject.logged)
    exact = subject.fits_exactly
    return held_outputs(_samples(subject), exact=exact)


def _samples(regression: Transitions | ARXFit) -> Record:
    """Return the readings behind a fit, whose own rows may be means over windows."""
    if isinstance(regression, Transitions):
        return regression.logged.as_sampled()
    return regression.record


def not_measured(regression: Transitions | ARXFit) -> Finding | None:
    """Say so if some samples were computed or held, so that no claim about their errors holds."""
    record = _samples(regression)
    computed = (
        note for code in ("averaged", "assumed_rest") for note in record.notes if note.code == code
    )
    return held_outputs(record) or next(computed, None)


def altered_readings(model: IdentifiedModel) -> Iterator[Finding]:
    """Name the outputs of which many samples are not readings of the plant."""
    record, fit = _as_read(model), model.source
    assert isinstance(fit, PredictionError)
    read = Samples.of(record, fit.samples.scale).batches
    batches, m = dict(zip(fit.samples.batches, read, strict=True)), fit.samples.m
    errors = [replace(each, batch=batches[each.batch]) for each in fit.errors()]
    steps = np.sqrt(12) * rounding_noise(record.v) + _ARITHMETIC * np.abs(record.v).max(axis=1)
    linear = _linear_errors(model, record)
    for i, (name, step) in enumerate(
        zip(record.measured, steps / fit.samples.scale[m:], strict=True)
    ):
        for code, shows, cause in _MARKS:
            if shows(errors, i, step) or (shows is _clipped and linear and shows(linear, i, step)):
                yield Finding(code, f"There is no certificate: {name} {cause}", signal=name)
                break


def _as_read(model: IdentifiedModel) -> Record:
    """Return the model's log with the sensors' own values, whose marks an effect would blur.

    An outlier becomes the good reading that is nearest to its replacement.
    """
    v = model.logged.v.copy()
    for effect in model.effects:
        if isinstance(effect, Outliers):
            i, wrong = effect.signal - model.m, effect.samples
            good = np.delete(v[i], wrong)
            predicted = effect.removed_from(model.logged).v[i, wrong]
            v[i, wrong] = [good[np.abs(good - value).argmin()] for value in predicted]
    return replace(model.record, v=v)


def _linear_errors(model: IdentifiedModel, record: Record) -> list[Errors]:
    """Return the errors of a fit without effects, if one of them may be imitating a sensor's limit.

    Friction or a curve can hold the model at the limit, which then looks like the plant's own.
    """
    at_an_end = (record.v == record.v.max(axis=1)[:, None]) | (
        record.v == record.v.min(axis=1)[:, None]
    )
    if (
        all(isinstance(each, Outliers) for each in model.effects)
        or at_an_end.mean(1).max() < _STUCK
    ):
        return []
    assert isinstance(model.source, PredictionError)
    samples = Samples.of(replace(model.logged, v=record.v), model.scale)
    with np.errstate(all="ignore"):
        fit = best_model(samples, model.source.model.paths)
    return [] if fit is None else list(fit.errors())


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


def coarse_states(steps: Transitions) -> list[str]:
    """Name the inexact states whose standard deviation is below the step between their readings."""
    record, fit = steps.record, steps.fit
    runs = [v for _, v in record.experiments()]
    varied = np.hstack([v - v.mean(axis=1, keepdims=True) if record.offset else v for v in runs])
    moves = np.abs(np.hstack([np.diff(v) for v in runs]))
    heights = np.hstack([v - np.sort(v)[:, [v.shape[1] // 2]] for v in runs])
    coarse = []
    for i in np.flatnonzero(fit.misfit * ROUNDING > EXACT * fit.rounding):
        gap = np.diff(np.unique(record.v[i])).min(initial=np.inf)
        step = _step(moves[i], heights[i])
        barely = _spread(varied[i]) < step and np.sum(moves[i] > _LEAP * step) < _LEAPS
        if varied[i].std() < gap or (barely and fit.noise[i] > _UNEXPLAINED * step):
            coarse.append(record.measured[i])
    return coarse


def _spread(values: Array) -> float:
    """Return the usual standard deviation, without a distant start or a few changes of level."""
    parts = np.array_split(values, int(np.clip(len(values) // _STRETCH, 1, 10)))
    usual = values.clip(*np.quantile(values, [0.05, 0.95]))
    return float(min(usual.std(), np.quantile([part.std() for part in parts], 0.75)))


def _step(moves: Array, heights: Array) -> float:
    """Return the step between levels, or 0, although runs were tared or readings corrected."""
    jumps = moves[moves > _SHARP * np.quantile(moves, 0.2)]
    if not len(jumps):
        return 0.0
    step = float(np.quantile(jumps, 0.5, method="lower"))
    at_a_level = np.abs(heights - step * np.round(heights / step)) < step / _SHARP
    return step if at_a_level.mean() > _MOST else 0.0


#: Each test of one output, with its code and what is said of an output that fails it.
_MARKS = (
    (
        "interpolated",
        _interpolated,
        "runs in straight lines between corners, as if it were interpolated, which hides the "
        "plant's fast response. Keep only the samples that were measured.",
    ),
    (
        "clipped",
        _clipped,
        "is cut off at a limit for much of the log, which hides the plant's gain. Record smaller "
        "steps, within the sensor's range.",
    ),
    (
        "smoothed",
        median_filtered,
        "repeats its values more often than its noise allows, as if it were smoothed by a running "
        "median or had stale readings. That can hide dead time. Give the raw samples, each reading "
        "once.",
    ),
    (
        "smoothed",
        averaged,
        "lacks its noise at some frequencies, as if it were smoothed by a moving average, which "
        "can hide dead time. Give the raw samples. If the sensor itself averages, and will do so "
        "in the loop, resample the log with the length of its window.",
    ),
)
