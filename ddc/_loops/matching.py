"""A log's signals, matched to a controller's by name and by period."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._errors import DataError
from ddc._loops.analysis.disturbance_steps import fed_forward
from ddc._models.law import Law
from ddc._models.user_controller import SAME_PERIOD
from ddc._numerics.linalg import Array
from ddc._records.record import Record
from ddc._records.time_axis import SECONDS


def matched_record(law: Law, record: Record) -> Record:
    """Return the log with the law's signals in the law's order, or raise a `DataError`."""
    _require_same_period(law, record)
    if law.feedforward:
        _positions(fed_forward(law), record.disturbances, "disturbances")
    record = with_signals(record, law.inputs, law.measured)
    names = law.feedforward.names if law.feedforward else ()
    if record.d is None or names == record.disturbances or set(names) != set(record.disturbances):
        return record
    rows = _positions(names, record.disturbances, "disturbances")
    return replace(record, d=record.d[rows], disturbances=names)


def with_signals(record: Record, inputs: tuple[str, ...], measured: tuple[str, ...]) -> Record:
    """Return the log with these signals, which is `record` itself if it has just those."""
    if (inputs, measured) == (record.inputs, record.measured):
        return record
    u = _positions(inputs, record.inputs, "inputs")
    v = _positions(measured, record.measured, "measured signals")
    if spare := [name for name in record.inputs if name not in inputs]:
        raise DataError(
            f"The log has {listing(spare)} among its inputs, which the design does not set. Give "
            "such a signal as a disturbance, or leave it out if it stood still."
        )
    both = [*u, *(len(u) + i for i in v)]

    def taken(values: Array | None, rows: list[int]) -> Array | None:
        return None if values is None else np.asarray(values)[rows]

    return replace(
        record,
        u=record.u[u],
        v=record.v[v],
        vdot=taken(record.vdot, v),
        inputs=inputs,
        measured=measured,
        origin=taken(record.origin, both),
        subtracted=taken(record.subtracted, both),
        rest=taken(record.rest, u),
    )


def _positions(wanted: Sequence[str], logged: tuple[str, ...], kind: str) -> list[int]:
    if missing := [name for name in wanted if name not in logged]:
        has = f"those are {listing(logged)}" if logged else "it has none"
        raise DataError(
            f"The design needs {listing(missing)} among the log's {kind}, but {has}. Signals are "
            "matched by name, so log them under the design's names."
        )
    return [logged.index(name) for name in wanted]


def _require_same_period(law: Law, record: Record) -> None:
    if record.dt == 0:
        raise DataError("The design runs in samples, but the log is in continuous time.")
    if law.dt is True:
        return
    own = f"{law.dt:g} {law.unit or ''}".rstrip()
    if record.dt is True:
        raise DataError(
            f"The design runs at a period of {own}, but the log has none: give {wording.PERIOD}."
        )
    period = record.dt
    if law.unit and record.unit and law.unit != record.unit:
        period *= SECONDS.get(record.unit, np.nan) / SECONDS.get(law.unit, np.nan)
    if not abs(period - law.dt) <= SAME_PERIOD * period:
        logged = f"{record.dt:g} {record.unit or ''}".rstrip()
        raise DataError(
            f"The design runs at a period of {own}, but the log has a period of {logged}. Log at "
            "the design's period, or resample a faster log to it."
        )
