"""Sensors that are read less often than rows are written, so that their readings repeat."""

from collections.abc import Sequence

import numpy as np

from ddc import _wording as wording
from ddc._finding import Finding
from ddc._numerics.linalg import Array
from ddc._numerics.tolerances import EXACT
from ddc._records.record import Record

#: So many changes do not fall on a slower grid by chance.
_FEWEST_CHANGES = 12

#: This share of the changes may miss that grid.
_IRREGULAR = 0.05

#: Rows in which a log that is read as it stands is searched for repeats.
_ROWS_SEARCHED = 5000

#: The longest delay, in rows, at which a signal is recognised as a copy of the inputs.
_LONGEST_DELAY = 50

#: A copy misses the inputs by less than this share of its spread, rounding included.
_COPY = 1e-2

#: The same in exact data, where the least trace of dynamics shows that a signal is no copy.
_EXACT_COPY = 100 * EXACT

#: The end of every note on samples that a slow sensor did not measure.
NOT_READ = "No certificate can rest on such samples."


def slower_period(time: Array, values: Array) -> float | None:
    """Return the period of a sensor whose readings are repeated in faster rows, if it has one."""
    changes = np.flatnonzero(np.diff(values)) + 1
    if len(changes) < _FEWEST_CHANGES or np.percentile(np.diff(changes), 100 * _IRREGULAR) < 2:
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


def repeated_readings(
    time: Array, values: Array, inputs: Sequence[Array], description: str, name: str | None
) -> Finding | None:
    """Say so if a measured column looks as if each reading was repeated until the next."""
    early_inputs = np.array([row[:_ROWS_SEARCHED] for row in inputs])
    slower = _reading_period(time[:_ROWS_SEARCHED], values[:_ROWS_SEARCHED], early_inputs)
    if not slower:
        return None
    return Finding(
        "repeated_readings",
        f"The {description} changes only every {slower:.6g} on the log's clock, as if each "
        "reading were repeated until the next. A design would take the repeats for measurements: "
        f"pass {wording.HOLD}.",
        signal=name,
    )


def held_outputs(record: Record, *, exact: bool = False) -> Finding | None:
    """Say so if a measured signal was held between the readings of a slower sensor.

    If the data are `exact`, a few repeats are enough, since rounding did not cause them.
    """
    if noted := record.noted("held_output"):
        return noted
    if record.vdot is not None:
        return None
    for i in record.repeating:
        if _is_held([(u, v[i]) for u, v in record.experiments()], exact):
            return Finding(
                "held_output",
                f"The signal {record.measured[i]} stands still between regular changes, as if "
                "each reading were repeated until the next, so a fit takes the sensor's rhythm "
                f"for the plant's dynamics. Load the log with {wording.HOLD}, or keep only the "
                f"samples with a new reading. {NOT_READ}",
                record.measured[i],
            )
    return None


def _is_held(runs: list[tuple[Array, Array]], exact: bool) -> bool:
    """Tell whether one signal keeps a slower rhythm, in some run or in all of them together."""
    changes = [np.flatnonzero(np.diff(v)) for _, v in runs]
    for (u, v), at in zip(runs, changes, strict=True):
        if len(at) >= _FEWEST_CHANGES and _reading_period(np.arange(len(v)), v, u):
            return True
    apart = np.concatenate([np.diff(at) for at in changes])
    rests = any(
        ((at > 0) & (at < len(v) - 2)).any() for (_, v), at in zip(runs, changes, strict=True)
    )
    if not rests or np.gcd.reduce(apart) == 1:
        return False
    if not exact and (
        len(apart) < _FEWEST_CHANGES or _ramps(np.hstack([np.diff(v) for _, v in runs]))
    ):
        return False
    u = np.hstack([np.pad(u, ((0, 0), (0, len(v) - u.shape[1])), "edge") for u, v in runs])
    place = np.hstack([np.arange(len(v)) for _, v in runs])
    return not _follows(np.hstack([v for _, v in runs]), u, place, _EXACT_COPY if exact else _COPY)


def _reading_period(time: Array, values: Array, inputs: Array) -> float | None:
    """Return a signal's slower period, unless something other than its sensor explains it."""
    slower, count = slower_period(time, values), min(inputs.shape[1], _ROWS_SEARCHED)
    if not slower or _ramps(np.diff(values)):
        return None
    return None if _follows(values[:count], inputs[:, :count], np.arange(count), _COPY) else slower


def _ramps(moves: Array) -> bool:
    """Tell whether a signal passes one level after another at a steady rate, as a counter does."""
    at = np.flatnonzero(moves)
    size, apart = np.abs(moves[at]), np.diff(at)
    onward = np.sign(moves[at[1:]]) == np.sign(moves[at[:-1]])
    if np.mean(size > 1.5 * size.min()) > _IRREGULAR or not onward.any():
        return False
    return bool(np.mean(np.abs(apart[onward] - np.median(apart[onward])) > 1) <= _IRREGULAR)


def _follows(values: Array, inputs: Array, place: Array, share: float) -> bool:
    """Tell whether a signal is a delayed copy of the inputs, and so steps only when they do.

    `place` counts the samples of each run.
    """
    inputs = np.vstack([inputs, np.ones(len(values))])
    for delay in range(min(_LONGEST_DELAY, (place.max() + 1) // 2) + 1):
        at = np.flatnonzero(place >= delay)[:_ROWS_SEARCHED]
        late, early = values[at], inputs[:, at - delay].T
        if np.std(late - early @ np.linalg.lstsq(early, late)[0]) < share * np.std(late):
            return True
    return False
