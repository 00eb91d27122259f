"""Signals that were written on change or at several rates, put on one even grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ddc import _wording as wording
from ddc._errors import DataError
from ddc._finding import Finding
from ddc._numerics.linalg import Array
from ddc._records.clock import AGREEMENT, Clock
from ddc._records.coarse_clock import Samples
from ddc._records.record import Group
from ddc._records.repeats import NOT_READ, fresh_rows, slower_period

#: A sensor is periodic if at most this share of its steps break its rhythm.
_IRREGULAR = 0.05

#: Within this share of a period, two moments count as one: loggers write signals in turn.
_SAME_MOMENT = 0.05

#: A period this close to a multiple of a sensor's is that multiple: loops run a little slow.
_DRIFT = 0.02

#: The grid may have this many samples, or 20 per row if that is more.
_MOST_SAMPLES = 5_000_000

#: Fewer readings of a disturbance may be evenly spaced by chance, though written on change.
_FEWEST_READINGS = 8

#: A disturbance is read regularly if this share of its steps are within a quarter of the usual one.
_REGULAR = 0.8

#: Such a disturbance is held for this many of its own periods, which bridges one lost reading.
_LONGEST_HOLD = 2.5


@dataclass(frozen=True)
class Signal:
    """A column, and which of its cells were written. A written NaN makes its value unknown."""

    #: How messages refer to the column, and its name in the dataset, if that is known.
    description: str
    name: str | None
    values: Array
    written: Array


@dataclass(frozen=True)
class Grid:
    """Samples at an even period, in the clock's unit, with NaN where a signal is unknown."""

    time: Array
    groups: dict[Group, Array]
    #: The steps that no transition may span.
    breaks: Array
    #: For each sample, the row that was written last.
    rows: Array
    #: What the user must know before trusting the samples.
    doubts: list[Finding]


def _clock(
    time: Array, restarts: Array, values: Sequence[Array], irregular: float = _IRREGULAR
) -> Clock | None:
    """Return the clock of these readings if at most the share `irregular` of its steps break."""
    if len(time) < 2:
        return None
    try:
        clock = Clock(time, restarts, "clock", Samples([], values))
    except DataError:
        return None
    return clock if np.count_nonzero(clock.uneven) <= max(irregular * len(time), 1) else None


def _longest_hold(read: Array) -> float:
    """Return how long a disturbance's reading stays good: for ever, if it is written on change."""
    steps = np.diff(np.unique(read))
    if len(steps) + 1 < _FEWEST_READINGS:
        return np.inf
    usual = float(np.median(steps))
    regular = np.mean(np.abs(steps / usual - 1) < 1 / 4) >= _REGULAR
    return _LONGEST_HOLD * usual if regular else np.inf


class _Sensor:
    """When a measured signal was read, and whether it was read at a fixed period."""

    def __init__(self, signal: Signal, time: Array, run: Array) -> None:
        rows = np.flatnonzero(signal.written & np.isfinite(signal.values))
        values = signal.values[rows]
        clock = _clock(time[rows], np.diff(run[rows]) != 0, [values])
        if clock and (slower := slower_period(time[rows], values)):
            rows = rows[fresh_rows(time[rows], values, slower)]
            values = signal.values[rows]
            clock = _clock(time[rows], np.diff(run[rows]) != 0, [values])
        steps, moves = np.diff(time[rows]), np.abs(np.diff(values))
        within = np.diff(run[rows]) == 0
        if not (steps[within] > 0).any():
            raise DataError(f"The {signal.description} has no two readings at different times.")
        least = moves[moves > 0].min(initial=np.inf)
        if not clock and not signal.written.all():
            # A cell of its own is written on change only if the changes have a least size.
            lossy = _clock(time[rows], ~within, [values], 0.5)
            if lossy and np.median(moves[lossy.uneven]) >= 2 * np.percentile(moves, 5):
                clock = lossy
        elif clock and clock.uneven.any() and not (moves == 0).mean() > _IRREGULAR:
            # Silences that end in the smallest change are those of a log written on change.
            clock = None if (moves[clock.uneven] < 1.5 * least).all() else clock
        self.signal, self.rows, self.periodic = signal, rows, clock is not None
        if clock:
            self.period, self.lost = clock.step, clock.uneven
        else:
            short = np.percentile(steps[within & (steps > 0)], 20, method="lower")
            self.period = float(f"{steps[within & (np.abs(steps / short - 1) < 0.25)].mean():.3g}")
            # A silence that ends in a leap was an outage, in which the signal did not stand still.
            silent = steps > 1.5 * self.period
            self.lost = silent & (moves > 1.5 * max(moves[within & ~silent].max(), least))


class Regridding:
    """A log whose `restarts` mark the steps between rows at which a new experiment begins."""

    def __init__(self, time: Array, restarts: Array, groups: Mapping[Group, list[Signal]]) -> None:
        restarts = restarts | (np.diff(time) < 0)
        signals = [signal for group in groups.values() for signal in group]
        full = [s.values for s in signals if np.isfinite(s.values).all()]
        clock = _clock(time, restarts, full) if full else None
        steps = np.diff(time)
        if clock and (steps[~clock.uneven & ~restarts] == 0).any():  # rows share a coarse stamp
            steps = np.where(clock.uneven, steps, clock.step)
            time = np.concatenate([[0], np.cumsum(steps)])
        if restarts.any():  # lay the experiments end to end
            time = np.concatenate([[0], np.cumsum(np.where(restarts, steps.max(), steps))])
        self._time, self._groups = time, groups
        self._run = np.concatenate([[0], np.cumsum(restarts)])
        self._sensors = {
            group: [_Sensor(signal, time, self._run) for signal in signals]
            for group, signals in groups.items()
            if not group.drives_plant
        }
        sensors = [sensor for group in self._sensors.values() for sensor in group]
        periodic = [sensor for sensor in sensors if sensor.periodic]
        self._pace = max(periodic, key=lambda sensor: sensor.period, default=None)
        #: The slowest periodic sensor's period, or else the log's shortest usual step.
        self.period = (self._pace or min(sensors, key=lambda s: s.period)).period

    def grid(self, period: float) -> Grid:
        """Sample at `period`: at the slowest sensor's readings, if it is a multiple of theirs."""
        pieces = self._moments(period)
        time = np.concatenate(pieces)
        breaks = np.zeros(len(time), bool)
        breaks[np.cumsum([len(piece) for piece in pieces]) - 1] = True
        rows = np.searchsorted(self._time, time + 1e-6 * period, "right") - 1
        doubts: list[Finding] = []
        groups = {}
        for group, signals in self._groups.items():
            if group is Group.INPUTS:
                samples = [self._input(s, time, breaks, rows, period, doubts) for s in signals]
            elif group is Group.DISTURBANCES:
                samples = [
                    self._disturbance(s, time, breaks, rows, period, doubts) for s in signals
                ]
            else:
                samples = [
                    self._output(s, time, rows, period, doubts) for s in self._sensors[group]
                ]
            groups[group] = np.array(samples)
        return Grid(time=time, groups=groups, breaks=breaks[:-1], rows=rows, doubts=doubts)

    def _moments(self, period: float) -> list[Array]:
        pace, ratio = self._pace, period / self.period
        if pace and abs(ratio - round(ratio)) <= max(AGREEMENT, _DRIFT * ratio) < ratio:
            cuts = np.flatnonzero(pace.lost | (np.diff(self._run[pace.rows]) != 0)) + 1
            return [piece[:: round(ratio)] for piece in np.split(self._time[pace.rows], cuts)]
        edges = [0, *(np.flatnonzero(np.diff(self._run)) + 1), len(self._time)]
        spans = [(self._time[a], self._time[b - 1]) for a, b in pairwise(edges)]
        count = sum(last - first for first, last in spans) / period
        if count > max(_MOST_SAMPLES, 20 * len(self._time)):
            raise DataError(
                f"At a period of {period:.6g}, {len(self._time)} rows would become {count:.3g} "
                f"samples. Pass a longer {wording.option('dt')}."
            )
        return [a + period * np.arange(int((b - a) / period + 1e-6) + 1) for a, b in spans]

    def _latest(self, signal: Signal, moments: Array, rows: Array) -> tuple[Array, Array]:
        """Return the value that was written last in the same experiment, and its row."""
        written = np.flatnonzero(signal.written)
        place = np.searchsorted(self._time[written], moments, "right") - 1
        last = written[place.clip(0)]
        known = (place >= 0) & (self._run[last] == self._run[rows])
        return np.where(known, signal.values[last], np.nan), last

    def _slack(self, signal: Signal, period: float) -> float:
        """Return how long after a sample a value may be written, and still belong to it."""
        steps = np.diff(self._time[signal.written])
        own = np.median(steps) if len(steps) else period
        return float(max(min(_SAME_MOMENT * period, own / 4), 1e-6 * period))

    def _means(
        self, signal: Signal, time: Array, last: Array, rows: Array, period: float
    ) -> tuple[Array, Array, Array]:
        """Return a held signal's mean over each period.

        Also return the sample and the size of each change that falls within a period.
        """
        slack = self._slack(signal, period)
        u, _ = self._latest(signal, time + slack, rows)
        values, when = signal.values[signal.written], self._time[signal.written][1:]
        moves, ends = np.diff(values), np.where(last, time, np.append(time[1:], 0))
        sample = (np.searchsorted(time, when, "right") - 1).clip(0)
        inside = (moves != 0) & (when > time[sample] + slack) & (when < ends[sample] - slack)
        sample, when, moves = sample[inside], when[inside], moves[inside]
        np.add.at(u, sample, moves * (ends[sample] - when) / (ends[sample] - time[sample]))
        return u, sample, moves

    def _input(
        self,
        signal: Signal,
        time: Array,
        last: Array,
        rows: Array,
        period: float,
        doubts: list[Finding],
    ) -> Array:
        """Return an input's mean over each period, which is its value unless it changes within."""
        u, sample, moves = self._means(signal, time, last, rows, period)
        known = np.isfinite(u[sample])
        if count := len(np.unique(sample[known])):
            doubts.append(
                Finding(
                    "averaged_input",
                    f"The {signal.description} changes between samples in {count} of {len(time)} "
                    "periods, where its mean stands for it. That adds to the noise.",
                    signal=signal.name,
                    size=float(np.abs(moves[known]).max()),
                )
            )
        return u

    def _disturbance(
        self,
        signal: Signal,
        time: Array,
        last: Array,
        rows: Array,
        period: float,
        doubts: list[Finding],
    ) -> Array:
        """Return a disturbance's mean over each period, with each reading kept until the next.

        It is unknown before its first reading, and where a regular sensor has fallen silent.
        """
        d, _, _ = self._means(signal, time, last, rows, period)
        read = self._time[signal.written]
        latest = np.searchsorted(read, time + self._slack(signal, period), "right") - 1
        silent = time - read[latest.clip(0)] > _longest_hold(read)
        unread = silent | (latest < 0)
        if silent.any() or np.count_nonzero(unread) > max(_IRREGULAR * len(time), 1):
            message = (
                f"The {signal.description} has no recent reading at {np.count_nonzero(unread)} of "
                f"{len(time)} samples, which were left out."
            )
            doubts.append(Finding("gaps", message, signal=signal.name))
        return np.where(unread, np.nan, d)

    def _output(
        self, sensor: _Sensor, time: Array, rows: Array, period: float, doubts: list[Finding]
    ) -> Array:
        """Return a sensor's latest readings, and say if they are older than their samples."""
        moments = time + self._slack(sensor.signal, period)
        v, _ = self._latest(sensor.signal, moments, rows)
        read = self._time[sensor.rows]
        place = (np.searchsorted(read, moments, "right") - 1).clip(0)
        age = time - read[place]
        lost = np.append(sensor.lost, sensor.periodic)[place]
        v[lost & (age > 0.99 * sensor.period)] = np.nan
        held = (age > 2 * _SAME_MOMENT * period) & np.isfinite(v)
        if held.any():
            if sensor.periodic:
                code = "held_output"
                reason = (
                    "A sensor that lags like this looks like part of the plant. Choose a "
                    f"{wording.option('dt')} at which it is read: its period is "
                    f"{sensor.period:.6g} on the log's clock. {NOT_READ}"
                )
            else:
                code = "written_on_change"
                reason = (
                    "They are right only if the logger wrote every change, and to its deadband."
                )
            message = (
                f"In the {sensor.signal.description}, {np.count_nonzero(held)} of {len(time)} "
                "samples were not measured, but held from a reading up to "
                f"{age[held].max() / period:.3g} periods old. {reason}"
            )
            doubts.append(Finding(code, message, signal=sensor.signal.name))
        return v
