"""The time of each sample, with experiments laid end to end, and the samples between two times."""

import math
from dataclasses import replace

import numpy as np

from ddc._errors import DataError
from ddc._linalg import Array
from ddc._records.record import Record, concatenate

#: A time within this share of a period of a sample's is that sample's: 3 * 0.1 is not 0.3.
_SAME_TIME = 1e-6


def time_step(record: Record) -> float:
    """Return the time from one sample to the next, which is 1 without a period."""
    return float(record.dt or 1)


def times(record: Record) -> Array:
    """Return the time of each measurement."""
    return np.arange(record.v.shape[1]) * time_step(record)


def cropped(record: Record, start: float, stop: float) -> Record:
    """Return the samples from the time `start` up to, but without, `stop`."""
    step, total = time_step(record), record.v.shape[1]
    first, end = (math.ceil(min(max(t / step - _SAME_TIME, 0), total)) for t in (start, stop))
    pieces, i, j = [], 0, 0
    for u, v in record.experiments():
        a, b = max(first - j, 0), min(end - j, v.shape[1])
        if b - a >= 2:
            at_rest = record.rest is not None and (u[:, :a].T == record.rest).all()
            piece = replace(
                record,
                u=u[:, a:b],
                v=v[:, a:b],
                vdot=None if record.vdot is None else record.vdot[:, i : i + u.shape[1]][:, a:b],
                lengths=((min(b, u.shape[1]) - a, b - a),),
                rest=record.rest if at_rest else None,
            )
            pieces.append(piece)
        i, j = i + u.shape[1], j + v.shape[1]
    if not pieces:
        unit = record.unit or ("samples" if record.dt is True or not record.dt else "(as dt)")
        raise DataError(
            f"No experiment has two samples from start={start:g} to stop={stop:g}. data.time "
            f"runs from 0 to {(total - 1) * step:g} {unit}, whatever the log's own clock showed."
        )
    return concatenate(pieces)
