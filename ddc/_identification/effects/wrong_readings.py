"""Tests that tell a wrong reading from noise, and from a true response.

A wrong reading is an additive outlier: it adds a known pattern to a model's prediction errors, and
leaves the plant alone (Fox 1972; Chang, Tiao and Chen 1988). Samples are counted with the
experiments laid end to end.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d
from scipy.special import ndtri, stdtrit

from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.samples import Samples
from ddc._numerics.linalg import Array
from ddc._records.record import Record

#: More wrong readings in a row than this are a fault of another kind.
_LONGEST = 3

#: If more than this share of the readings stand out, they are the sensor's noise.
_MOST = 0.05

#: A shorter log, or experiment, does not show what is usual.
_FEWEST_SAMPLES = 30

#: The chance that Gaussian noise has an outlier anywhere in a log.
_FALSE_ALARMS = 5e-4

#: Where the other errors have heavy tails, an outlier must be this many times larger still.
_HEAVY_TAILS = 2.5

#: Beside a wrong reading, the errors stay within this many standard deviations.
_ORDINARY = 3.5

#: Or else they stay this many times below it, as they do when it has distorted the fit.
_ISOLATED = 5.0

#: An error within this many of the sensor's steps may be rounding.
_STEPS = 2.5

#: Errors below this share of an output's standard deviation harm no fit.
_HARMLESS = 2e-3

#: The longest dead time, in samples, after which a spike is still traced to a change of an input.
_LATEST = 100

#: No response is this many times the range of all other readings.
_ABSURD = 300.0

#: A leap is this many times a large move between two samples.
_LEAP = 6.0

#: A transient that keeps less than this share at each sample can pass for wrong readings.
_FAST_DECAY = 0.8

#: The samples of each signal in the regression that stands in for a model.
_ARX_ORDER = 15

#: A wrong reading's mark on the prediction errors is followed for this many samples.
_MEMORY = 100

#: The search ignores parts of that mark below this share. The fit's offset absorbs such a tail.
_FAINT = 0.1


class Stretch(NamedTuple):
    """Successive prediction errors of one output, in its own units."""

    start: int
    errors: Array


@dataclass(frozen=True, eq=False)
class Residuals:
    """One output's prediction errors, and how a wrong reading shows in them."""

    stretches: list[Stretch]
    #: What a reading that is too high by 1 adds to its own error, and to those after it.
    pattern: Array

    @classmethod
    def of_fit(cls, record: Record, fit: PredictionError) -> list[Self]:
        """Return those of each output under a fitted model."""
        model, (m, p) = fit.model, (fit.samples.m, fit.samples.p)
        patterns = np.zeros((p, p, 1, _MEMORY))
        patterns[..., 0, 0] = np.eye(p)
        if model.K is not None:
            state = model.K
            for k in range(1, _MEMORY):
                patterns[..., 0, k], state = -(model.C @ state).T, model.F @ state
        patterns = model.whitened(patterns)

        # Sample numbers go through the same stacking as the samples did.
        numbered = replace(record, v=np.arange(record.v.shape[1], dtype=float)[None])
        starts: dict[int, list[int]] = {}
        for batch in Samples.of(numbered, np.ones(m + 1)).batches:
            firsts = np.rint(batch.y[0, :, 0] + batch.start[m]).astype(int)
            starts.setdefault(batch.y.shape[2], []).extend(firsts.tolist())
        stretches: list[list[Stretch]] = [[] for _ in range(p)]
        for each in fit.errors():
            for run in each.white.swapaxes(0, 1) * fit.samples.scale[m:, None]:
                start = starts[each.batch.y.shape[2]].pop(0) + each.first
                for i in range(p):
                    stretches[i].append(Stretch(start, run[i]))
        return [cls(stretches[i], patterns[i, i, 0]) for i in range(p)]

    @classmethod
    def of_regression(cls, record: Record, output: int, wrong: Array) -> Self:
        """Return those of an ARX regression that leaves out the samples `wrong`."""
        m, lengths = len(record.u), [length for length, _ in record.lengths]
        order = max(1, min(_ARX_ORDER, max(lengths) // 4, sum(lengths) // (10 * (m + 1))))
        signals = np.vstack([record.v[output], record.u])
        signals = signals - signals.mean(axis=1, keepdims=True)
        sizes = np.abs(signals).max(axis=1, keepdims=True) + 1e-300
        spoilt = np.isin(np.arange(sum(lengths)), wrong)
        starts, rows, usable = [], [], []
        for run in _runs(record):
            if run.stop - run.start > order + 1:
                windows = sliding_window_view(signals[:, run] / sizes, order + 1, axis=1)[..., ::-1]
                row = windows.swapaxes(0, 1).reshape(windows.shape[1], -1)
                clean = ~sliding_window_view(spoilt[run], order + 1).any(axis=1)
                if clean.any():
                    starts.append(run.start + order)
                    rows.append(row - row[clean].mean(axis=0))
                    usable.append(rows[-1][clean])
        if sum(map(len, usable)) < 2 * (m + 1) * (order + 1):
            return cls([], np.ones(1))
        known = np.vstack(usable)
        weights = np.append(1, -np.linalg.lstsq(known[:, 1:], known[:, 0], rcond=1e-10)[0])
        errors = [row @ weights * sizes[0] for row in rows]
        return cls(list(map(Stretch, starts, errors)), weights[: order + 1])

    def excess(self, samples: Array) -> tuple[Array, Array]:
        """Return by how much these readings exceed what the model and all other readings predict.

        The second result is the standard deviation of a good reading's excess. Both are zero for a
        sample that has no prediction error.
        """
        excess, scatter = np.zeros(len(samples)), np.zeros(len(samples))
        left = []
        for start, errors in self.stretches:
            errors = errors.copy()
            inside = np.flatnonzero((samples >= start) & (samples < start + len(errors)))
            apart = np.flatnonzero(np.diff(samples[inside]) > len(self.pattern)) + 1
            for group in np.split(inside, apart) if len(inside) else ():
                at = samples[group] - start
                near = errors[at[0] : at[-1] + len(self.pattern)]
                marks = self._marks(at - at[0], len(near))
                inverse = np.linalg.pinv(marks @ marks.T, hermitian=True)
                excess[group], scatter[group] = inverse @ marks @ near, np.sqrt(inverse.diagonal())
                near -= excess[group] @ marks
            left.append(errors)
        return excess, scatter * _noise(np.concatenate(left))[0] if left else scatter

    def outliers(self, record: Record, output: int, caution: float = 1.0) -> tuple[Array, float]:
        """Return the samples that are wrong, and the deviance that they account for.

        `caution` multiplies the least error that counts.
        """
        everything = np.concatenate([np.zeros(0), *(errors for _, errors in self.stretches)])
        y, count = record.v[output], len(everything)
        if count < _FEWEST_SAMPLES:
            return np.zeros(0, int), 0.0
        noise, heavy = _noise(everything)
        least = -stdtrit(count // 2, _FALSE_ALARMS / (2 * count)) * noise
        least *= max(caution, _HEAVY_TAILS) if heavy else caution
        smallest = max(_STEPS * _sensor_step(y), _HARMLESS * y.std())
        found: list[int] = []
        explained, changes = 0.0, _input_changes(record)
        plain = replace(self, pattern=self.pattern * (np.abs(self.pattern) > _FAINT))
        for start, errors in self.stretches:
            span = slice(start, start + len(errors))
            for at, excess, gain in plain._bursts(errors, least, noise):
                large = np.abs(excess).min() > smallest
                if large and not _is_response(changes[:, span], y[span], errors, at[0]):
                    found.extend(start + at)
                    explained += gain
        if not found or len(found) > _MOST * count:
            return np.zeros(0, int), 0.0
        total = everything @ everything
        return np.unique(found), float(
            count * np.log(total / max(total - explained, 1e-14 * total))
        )

    def _bursts(
        self, errors: Array, least: float, noise: float
    ) -> list[tuple[Array, Array, float]]:
        """Return each burst of wrong readings: its places, sizes, and share of the squared errors.

        The most striking comes first, and its mark is taken out before the next is sought.
        """
        errors, reach, bursts = errors.copy(), len(self.pattern), []
        energy = np.cumsum(self.pattern**2)[np.minimum(np.arange(len(errors), 0, -1), reach) - 1]
        untried = np.ones(len(errors), bool)
        for _ in range(int(_MOST * len(errors)) + _LONGEST):
            matched = np.correlate(np.pad(errors, (0, reach - 1)), self.pattern) / np.sqrt(energy)
            # The marks of wrong readings in a row partly cancel, but the first error stays.
            striking = np.maximum(np.abs(matched), np.abs(errors)) * untried
            peak = int(striking.argmax())
            if striking[peak] <= least:
                break
            untried[peak] = False
            first = max(peak - 2 * _LONGEST, 0)
            near = errors[first : peak + _LONGEST + reach]
            at, excess, left = self._best_burst(near, peak - first, noise)
            gain = float(near @ near - left @ left)
            around = slice(max(at[0] - _LONGEST, 0), at[-1] + _LONGEST + 1)
            calm = np.abs(left[around]).max() < max(_ORDINARY * noise, np.sqrt(gain) / _ISOLATED)
            # A kick to the plant leaves a single large error, which then explains more.
            kick = np.abs(near[around]).max() ** 2 > gain + (2 * noise) ** 2
            if gain > least**2 and calm and not kick:
                bursts.append((first + at, excess, gain))
                near[:] = left
        return bursts

    def _best_burst(self, errors: Array, peak: int, noise: float) -> tuple[Array, Array, Array]:
        """Return the readings near `peak` that best explain it, their excess, and what is left."""
        near = np.arange(max(peak - _LONGEST, 0), min(peak + _LONGEST + 1, len(errors)))
        rows = [near[k : k + n] for n in range(1, _LONGEST + 1) for k in range(len(near) - n + 1)]
        rows += [row[::2] for row in rows if len(row) == _LONGEST]
        price = max(_ORDINARY * noise, abs(errors[peak]) / (2 * _ISOLATED)) ** 2
        trials = []
        for at in rows:
            if at[0] <= peak <= at[-1] + 1:
                marks = self._marks(at, len(errors))
                excess = np.linalg.solve(marks @ marks.T, marks @ errors)
                trials.append((at, excess, errors - excess @ marks))
        return min(trials, key=lambda trial: trial[2] @ trial[2] + price * len(trial[0]))

    def _marks(self, at: Array, length: int) -> Array:
        marks = np.zeros((len(at), length))
        for mark, k in zip(marks, at, strict=True):
            mark[k : k + len(self.pattern)] = self.pattern[: length - k]
        return marks


def far_out(record: Record, output: int) -> tuple[Array, Array]:
    """Return the readings that lie far outside the others' range, or leap far out and back.

    The second result is a first guess of each, from its neighbours.
    """
    y, runs = record.v[output], _runs(record)
    if len(y) < _FEWEST_SAMPLES:
        return np.zeros(0, int), np.zeros(0)
    # A mirror would double a burst at either end, so the ends take the nearest full window.
    level = y.copy()
    for run in runs:
        if run.stop - run.start > 2 * _LONGEST:
            inner = median_filter(y[run], 2 * _LONGEST + 1)[_LONGEST:-_LONGEST]
            level[run] = np.pad(inner, _LONGEST, "edge")
    low, high = np.quantile(y, [_MOST, 1 - _MOST], method="nearest")
    low, high = min(low, level.min()), max(high, level.max())
    usual = np.quantile(np.abs(y - level), 1 - 2 * _MOST, method="lower")
    width = max(high - low, 2 * _STEPS * _sensor_step(y), 4 * _ORDINARY * usual)
    beyond = np.maximum(y - high, low - y)
    pace = max(np.quantile(np.abs(np.diff(y)), 1 - 2 * _MOST, method="lower"), _sensor_step(y))
    nearby = maximum_filter1d(level, 4 * _LONGEST + 1) - minimum_filter1d(level, 4 * _LONGEST + 1)
    wrong = (beyond > width / 2) | (np.abs(y - level) > np.maximum(_LEAP * pace, 2 * nearby))
    if wrong.sum() > max(_MOST * len(y), _LONGEST):
        wrong[:] = False
    found: list[int] = []
    changes = _input_changes(record)
    for run in runs:
        edges = np.flatnonzero(np.diff(wrong[run], prepend=False, append=False)).reshape(-1, 2)
        spikes = y[run] - level[run]
        for first, stop in edges:
            if first < _LONGEST and _starts_in_motion(changes[:, run], y[run], level[run], stop):
                continue
            # A free response or an unstable one also leaves the range, but not in one leap.
            beside = [k for k in (first - 1, stop) if 0 <= k < len(spikes)]
            sizes = np.abs(spikes[first:stop])
            leaps = (
                np.abs(spikes[beside]).max(initial=0) < sizes.min() / (2 * _ISOLATED) + 3 * usual
            )
            absurd = high > low and sizes.min() > _ABSURD * width
            if absurd or (
                leaps and beside and not _is_response(changes[:, run], y[run], spikes, first)
            ):
                found.extend(range(run.start + first, run.start + stop))
    return np.array(found, int), level[found]


def _input_changes(record: Record) -> Array:
    """Return how far each input moved at each sample, counting a step from a known rest."""
    changes = []
    for u, _ in record.experiments():
        before = u[:, :1] if record.rest is None else record.rest[:, None]
        changes.append(np.abs(np.diff(u, prepend=before)))
    return np.hstack(changes)


def _starts_in_motion(input_changes: Array, y: Array, level: Array, stop: int) -> bool:
    """Tell whether an experiment's readings before `stop` may be a fast plant's transient.

    No earlier readings vouch for them, so a running median, `level`, passes them over.
    """
    if len(y) <= 4 * _LONGEST:
        return False
    size, moves = np.abs(y - level)[:stop].max(), np.abs(np.diff(y))
    pace = np.median(moves[_LONGEST : 4 * _LONGEST])
    # A state dies away over several samples, whereas a wrong reading is gone at once.
    largest, second, third = moves[moves[:_LONGEST].argmax() :][:3]
    if max(_ISOLATED * pace, largest / _ABSURD, third) < second < _FAST_DECAY * largest:
        return True
    later = level[2 * _LONGEST :]
    if np.abs(later[_LONGEST:] - later[:-_LONGEST]).max() > size / 2:
        return True  # the plant is as fast elsewhere
    # A step that is not repeated has no other response to be compared with.
    early = input_changes[:, : stop + 1].max(axis=1, keepdims=True)
    repeats = (input_changes[:, stop + 1 :] >= early / 2).sum(axis=1)
    if not ((early[:, 0] > 0) & (repeats < 2)).any():
        return False
    slow_response = np.ptp(later)
    absurd = 0 < _LEAP * np.median(moves) < slow_response < size / _ABSURD
    return not absurd


def _is_response(input_changes: Array, y: Array, spikes: Array, at: int) -> bool:
    """Tell whether the spike `at` may be the plant's answer to an earlier change of an input.

    It is if the input's other changes are mostly followed by spikes after the same delay. If there
    are hardly any, it is if the output does nothing else between the change and the spike.
    """
    size = abs(spikes[at])
    for changes in input_changes:
        recent = np.arange(max(at - _LATEST, 0), at + 1)
        recent = recent[changes[recent] > 0]
        for cause in recent[np.argsort(-changes[recent])[: 2 * _LONGEST]]:
            echoes = np.flatnonzero(changes >= changes[cause] / 2) + at - cause
            echoes = echoes[(np.abs(echoes - at) > _LONGEST) & (echoes < len(y))]
            if len(echoes) > 1:
                if np.quantile(np.abs(spikes[echoes]), 0.5, method="lower") > size / 3:
                    return True
            else:
                meanwhile = abs(y[max(at - 1, 0)] - y[max(cause - 1, 0)])
                if meanwhile < _ISOLATED * np.median(np.abs(np.diff(y))) + 1e-300:
                    return True
    return False


def _noise(errors: Array) -> tuple[float, bool]:
    """Return the standard deviation of the ordinary errors, and whether their tails are heavy."""
    rough = np.quantile(np.abs(errors), 0.8) / ndtri(0.9)
    ordinary = errors[np.abs(errors) <= _ISOLATED * rough]
    variance = float(np.mean(ordinary**2))
    if not variance:
        return 0.0, False
    kurtosis = np.mean((ordinary**2 / variance) ** 2) - 3
    return np.sqrt(variance), bool(kurtosis > _ORDINARY * np.sqrt(24 / len(ordinary)))


def _sensor_step(y: Array) -> float:
    """Return the usual gap between the values that a signal takes."""
    gaps = np.diff(np.unique(y))
    return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 0.0


def _runs(record: Record) -> list[slice]:
    ends = np.cumsum([length for _, length in record.lengths]).tolist()
    return list(map(slice, [0, *ends], ends))
