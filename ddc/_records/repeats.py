"""Sensors that are read less often than rows are written, so that their readings repeat."""

import numpy as np

from ddc._linalg import Array
from ddc._records.coarse import Samples

#: So many changes do not fall on a slower grid by chance.
_CHANGES = 12

#: This share of the changes may miss that grid.
_IRREGULAR = 0.05

#: Rows in which a log that is read as it stands is searched for repeats.
_SAMPLE = 5000

#: The longest delay, in rows, at which a signal is recognised as a copy of the inputs.
_LONGEST_DELAY = 50

#: A copy misses the inputs by less than this share of its spread, rounding included.
_COPY = 1e-2


def slower_period(time: Array, values: Array) -> float | None:
    """Return the period of a sensor whose readings are repeated in faster rows, if it has one."""
    changes = np.flatnonzero(np.diff(values)) + 1
    if len(changes) < _CHANGES or np.percentile(np.diff(changes), 100 * _IRREGULAR) < 2:
        return None
    apart, row = np.diff(time[changes]), np.median(np.diff(time))
    period = np.mean(apart[np.abs(apart - np.percentile(apart, 25, method="lower")) <= 1.1 * row])
    for candidate in (np.percentile(apart, 25, method="lower"), period):
        if candidate > 1.5 * row > 0:
            miss = np.abs(apart - candidate * np.round(apart / candidate))
            if np.mean(miss > min(0.95 * row, 0.25 * candidate)) <= _IRREGULAR:
                return float(candidate)
    return None


def fresh_rows(time: Array, values: Array, period: float) -> Array:
    """Return the rows that hold a new reading: each change, and each period after one."""
    changes = time[np.flatnonzero(np.diff(values)) + 1]
    count = np.concatenate([[0], np.cumsum(np.maximum(np.round(np.diff(changes) / period), 1))])
    row = np.median(np.diff(time))
    before, after = (
        (span + row / 2) // period for span in (changes[0] - time[0], time[-1] - changes[-1])
    )
    ticks = np.arange(-before, count[-1] + after + 1)
    moments = np.interp(ticks, count, changes) + period * (ticks - ticks.clip(0, count[-1]))
    rows = np.searchsorted(time, moments - row / 2).clip(max=len(time) - 1)
    return np.unique(rows[np.abs(time[rows] - moments) <= row])


def repeated_readings(time: Array, samples: Samples, names: list[str]) -> list[str]:
    """Say which measured signals look as if each reading was repeated until the next."""
    inputs = np.array([row[:_SAMPLE] for row in samples.inputs])
    return [
        f"The {name} changes only every {slower:.6g} on the log's clock, as if each reading were "
        "repeated until the next. A design would take the repeats for measurements: pass hold=True."
        for name, row in zip(names, samples.measured, strict=True)
        if (slower := slower_period(time[:_SAMPLE], row[:_SAMPLE]))
        and not _follows(row[:_SAMPLE], inputs)
    ]


def _follows(values: Array, inputs: Array) -> bool:
    """Tell whether a signal is a delayed copy of the inputs, and so steps only when they do."""
    longest = min(_LONGEST_DELAY, len(values) // 2)
    late, inputs = values[longest:], np.vstack([inputs, np.ones(len(values))])
    for delay in range(longest + 1):
        early = inputs[:, longest - delay : len(values) - delay].T
        if np.std(late - early @ np.linalg.lstsq(early, late)[0]) < _COPY * np.std(late):
            return True
    return False
