"""Units of time, the time of each sample, and the samples between two times."""

import math
import re
from dataclasses import replace

import numpy as np

from ddc import _wording as wording
from ddc._errors import DataError
from ddc._numerics.linalg import Array
from ddc._records.record import Group, Record

#: Seconds per unit.
SECONDS = {"s": 1.0, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}

_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|millisec(?:ond)?s?",
    "µs": "[uµμ]s|[uµμ]secs?|micros|microsec(?:ond)?s?",
    "ns": "ns|nsecs?|nanos|nanosec(?:ond)?s?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}


def unit_in(name: str) -> str | None:
    """Return the unit that a clock's name ends in, as in ``time_ms``, ``t [s]`` or ``millis``."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))
    if not words or (len(words) == 1 and len(words[0]) == 1):  # a lone letter is a symbol
        return None
    if len(words) > 1 and words[-2].lower() in ("milli", "micro", "nano"):
        words[-1] = words[-2] + words[-1]
    return unit_named(words[-1])


def unit_named(word: str) -> str | None:
    """Return the unit that this word spells, if any."""
    word = word.lower()
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, word)), None)


#: A time within this share of a period of a sample's is that sample's: 3 * 0.1 is not 0.3.
_SAME_TIME = 1e-6


def time_step(record: Record) -> float:
    """Return the time from one sample to the next, which is 1 without a period."""
    return float(record.period or record.dt or 1)


def times(record: Record) -> Array:
    """Return the time of each measurement."""
    return np.arange(record.v.shape[1]) * time_step(record)


def cropped(record: Record, start: float, stop: float) -> Record:
    """Return the samples from the time `start` up to, but without, `stop`."""
    step, total = time_step(record), record.v.shape[1]
    first, end = (math.ceil(min(max(t / step - _SAME_TIME, 0), total)) for t in (start, stop))
    pieces, passed, rest = [], 0, record.rest
    for run in record.runs():
        length = run[Group.MEASURED].shape[1]
        begin, finish = max(first - passed, 0), min(end - passed, length)
        passed += length
        if finish - begin < 2:
            continue
        pieces.append({group: samples[:, begin:finish] for group, samples in run.items()})
        if rest is not None and (run[Group.INPUTS][:, :begin].T != rest).any():
            rest = None  # a step is cut off, so this piece does not start from rest
    if not pieces:
        period = record.as_sampled().dt
        unit = record.unit or ("samples" if period is True or not period else "(as dt)")
        raise DataError(
            f"No experiment has two samples from {start:g} to {stop:g}. "
            f"{wording.TIME_AXIS} runs from 0 to {(total - 1) * step:g} {unit}, whatever the "
            "log's own clock showed."
        )
    return replace(record.with_runs(pieces), rest=rest)
