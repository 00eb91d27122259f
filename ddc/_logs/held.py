"""Experiments from a table that was written on change or at several rates."""

import numpy as np

from ddc import _wording as wording
from ddc._errors import DataError, warn
from ddc._finding import Finding
from ddc._logs.selection import Channel, Selection
from ddc._logs.table import Table
from ddc._numerics.linalg import Array
from ddc._records.clock import AGREEMENT
from ddc._records.hold import Regridding, Signal
from ddc._records.record import Log
from ddc._records.signals import describe_period
from ddc._records.time_axis import SECONDS


def held_log(table: Table, selection: Selection, starts: Array | None, dt: float | None) -> Log:
    """Put the selected signals on an even grid. `starts` numbers each row's experiment."""
    clock = selection.clock
    assert clock is not None
    present = np.ones(len(clock.values), bool) if table.blank is None else ~table.blank
    timed = np.isfinite(clock.values) & present
    rows = np.flatnonzero(timed)
    if len(rows) < 2:
        raise DataError(f"The {table.describe(clock.position)} holds fewer than two times.")
    damaged = np.zeros(len(rows), bool) if table.damaged is None else table.damaged[rows]

    def signal(channel: Channel) -> Signal:
        position, column = channel.position, channel.values
        written = _written(table, position, column)
        # A value without a time makes the signal unknown from the row before, until it is written.
        orphan = np.diff(np.cumsum(written & present & ~timed)[rows], append=0) > 0
        values = np.where(damaged | orphan | np.isinf(column[rows]), np.nan, column[rows])
        if not np.isfinite(values).any():
            raise DataError(
                f"The {table.describe(position)} holds no numbers. Is it the right column?"
            )
        return Signal(
            description=table.describe(position),
            name=channel.name_in_dataset,
            values=values,
            written=written[rows] | damaged | orphan,
        )

    groups = {group: list(map(signal, channels)) for group, channels in selection.groups.items()}
    restarts = np.zeros(len(rows) - 1, bool) if starts is None else np.diff(starts[rows]) != 0
    log = Regridding(clock.values[rows], restarts, groups)
    period, dt, unit = _period(log.period, dt, selection.unit)
    grid = log.grid(period)

    finite = [np.isfinite(samples).all(axis=0) for samples in grid.groups.values()]
    known = np.flatnonzero(np.all(finite, axis=0))
    breaks = (np.diff(known) > 1) | grid.breaks[known[:-1]]
    if breaks.all():
        raise DataError(
            f"At a period of {period:.6g}, no two samples in a row have all their signals. Check "
            f"the columns, and that {wording.option('dt')} is in the clock's unit."
        )
    notes = list(grid.doubts)
    if breaks.any() and (starts is None or breaks.sum() > restarts.sum()):
        places = [table.place(rows[grid.rows[k]]) for k in known[:-1][breaks][:6]]
        message = (
            f"The record was split into {breaks.sum() + 1} experiments, where readings are "
            f"missing or unreadable or the clock starts again: after {', '.join(places)}."
        )
        notes.append(Finding("gaps", message))
    for note in notes:
        warn(note.message)
    message = f"{len(rows)} rows were put on an even grid ({describe_period(dt, unit)})."
    notes.insert(0, Finding("regridded", message))
    runs = [
        {group: samples[:, piece] for group, samples in grid.groups.items()}
        for piece in np.split(known, np.flatnonzero(breaks) + 1)
    ]
    return Log.of_groups(runs, names=selection.names, dt=dt, notes=notes, unit=unit)


def _written(table: Table, position: int, column: Array) -> Array:
    """Mark the cells that hold anything, be it a number or not."""
    written, cells = ~np.isnan(column), table.columns[position]
    if cells.dtype.kind == "O":
        odd = np.flatnonzero(~written[: len(cells)] & cells.notna().to_numpy())
        texts = cells.iloc[odd].astype(str).str.strip().str.lower()
        written[odd] = ~texts.isin(["", "nan", "null", "none", "-"]).to_numpy()
    return written


def _period(own: float, dt: float | None, unit: str | None) -> tuple[float, float, str | None]:
    """Return the grid's period in the clock's unit, and as the dataset shows it, with that unit."""
    if dt is None:
        return own, own, unit
    if unit is None:  # then only the log's own period can be told to be in another unit
        converted = any(abs(own * size / dt - 1) <= AGREEMENT for size in (1e-3, 1e-6))
        return own if converted else dt, dt, None
    # As without hold, dt may be in seconds or in the clock's unit: the nearer one counts.
    in_seconds = dt / SECONDS[unit]
    if abs(np.log(in_seconds / own)) < abs(np.log(dt / own)):
        return in_seconds, dt, "s"
    return dt, dt, unit
