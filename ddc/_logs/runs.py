"""Experiments from a table: unbroken stretches of evenly spaced, complete rows."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ddc import _wording as wording
from ddc._errors import DataError, warn
from ddc._finding import Finding
from ddc._logs.channels import Channels, on_shared_clock
from ddc._logs.clock_columns import with_date
from ddc._logs.held import held_log
from ddc._logs.layout import is_value
from ddc._logs.long_table import read_long
from ddc._logs.quality import flagged, screened
from ddc._logs.request import Request
from ddc._logs.row_order import oldest_first
from ddc._logs.selection import (
    Channel,
    Selection,
    pad_to_final_state,
    select,
    without_final_disturbance,
)
from ddc._logs.side_by_side import read_side_by_side
from ddc._logs.stacked import blocks_in
from ddc._logs.stamps import read_clock
from ddc._logs.table import Table
from ddc._numerics.linalg import Array
from ddc._records.clock import Clock, hold_hint
from ddc._records.coarse_clock import Samples
from ddc._records.record import Group, Log, Run
from ddc._records.repeats import repeated_readings
from ddc._records.signals import period

#: A warning lists this many faults, and counts the rest.
_MOST_SHOWN = 6

#: A log in more pieces than this, per row, may have been written on change.
_SHATTERED = 0.05


def read_table(source: Table | Channels, request: Request) -> Log:
    """Pick the signals and the clock from a table, and split it wherever a sample is lost."""
    if isinstance(source, Table):
        source = _by_layout(with_date(source, request), request)
    if isinstance(source, Channels):
        table, request = on_shared_clock(source, request)
        selection = select(table, request)
    else:
        table, selection = oldest_first(*_screened(source, select(source, request)))
    table, selection = without_final_disturbance(table, selection)
    selection, final_state = pad_to_final_state(table, selection)
    for doubt in table.doubts:
        warn(doubt.message)
    if request.hold:
        log = held_log(table, selection, table.runs, _grid_period(request))
    else:
        log = _split(table, selection, request.dt, final_state)
    return replace(log, notes=table.notes + table.doubts + log.notes)


def _by_layout(table: Table, request: Request) -> Table | Channels:
    """Return the signals of a table one by one, if its rows are not samples of them all."""
    found = (
        read_side_by_side(table, request) or blocks_in(table, request) or read_long(table, request)
    )
    if isinstance(found, Finding):
        return replace(table, doubts=(*table.doubts, found))
    return found or table


def _screened(table: Table, selection: Selection) -> tuple[Table, Selection]:
    """Leave out the readings that a quality column or a sentinel disowns."""
    used = [channel.position for channel in selection.channels]
    doubts = list(table.doubts)

    def checked(channel: Channel, group: Group) -> Channel:
        values, found = screened(
            channel.values,
            flagged(table, channel.position, used),
            table.describe(channel.position),
            channel.name_in_dataset,
            is_input=group is Group.INPUTS,
        )
        doubts.extend(found)
        return replace(channel, values=values)

    groups = {
        group: [checked(channel, group) for channel in channels]
        for group, channels in selection.groups.items()
    }
    return replace(table, doubts=tuple(doubts)), replace(selection, groups=groups)


def _grid_period(request: Request) -> float | None:
    dt = True if request.dt is None else period(request.dt)
    if dt == 0:
        raise DataError(f"{wording.HOLD} needs a positive dt, or none.")
    return None if dt is True else dt


def _split(table: Table, selection: Selection, dt: float | None, final_state: int | None) -> Log:
    """Cut the rows into evenly spaced stretches. The row `final_state` has no inputs."""
    used = [channel.position for channel in selection.channels]
    rows, lost = _complete_rows(table, selection)
    breaks, after = np.zeros(len(rows) - 1, bool), np.searchsorted(rows, lost)
    breaks[after[(after > 0) & (after < len(rows))] - 1] = True
    if table.runs is not None:
        breaks |= np.diff(table.runs[rows]) != 0
    if breaks.all() and len(lost):
        raise DataError(
            f"No two rows in a row are complete: {table.place(lost[0])} "
            f"{_damage(table, used, lost[0])}. {hold_hint()}"
        )
    kept = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
    selection = selection.at(kept)
    faults = [(int(row), _damage(table, used, int(row))) for row in lost[:_MOST_SHOWN]]
    count, unit, timing = len(lost), selection.unit, None
    notes: list[Finding] = []
    doubts: list[Finding] = []
    samples = _samples(selection)
    if clock := selection.clock:
        name = table.describe(clock.position)
        timing = Clock(clock.values, breaks, name, samples, unit, dt, may_drift=True)
        period_given = dt is not None
        dt, unit = timing.period()
        notes += timing.remarks()
        doubts += timing.doubts()
        if not period_given and timing.counts_days():
            message = (
                f"The {timing.name} seems to count days. For seconds, pass {wording.option('dt')} "
                "as well."
            )
            doubts.append(Finding("time_unit", message))
        for sensor in selection.groups[Group.MEASURED]:
            description = table.describe(sensor.position)
            found = repeated_readings(
                clock.values, sensor.values, samples.inputs, description, sensor.name_in_dataset
            )
            if found:
                doubts.append(found)
    elif table.order is not None:
        timing = _index_clock(table, table.order, kept, breaks, samples, doubts)
    elif table.blank is not None and table.blank[rows[0] : rows[-1]].any():
        message = (
            f"Blank rows were skipped. Pass {wording.option('time')} to check that no sample is "
            "missing."
        )
        notes.append(Finding("unchecked_spacing", message))
    if timing is not None:
        uneven = np.flatnonzero(timing.uneven & ~timing.doubtful[:-1])
        faults += [(int(rows[k + 1]), timing.fault(k)) for k in uneven[:_MOST_SHOWN]]
        breaks, count = breaks | timing.uneven, count + len(uneven)
        if timing.doubtful.any():
            sure = np.flatnonzero(~timing.doubtful)
            rows, breaks, selection = rows[sure], breaks[sure[:-1]], selection.at(sure)
    if count:
        message = _describe_gaps(table, sorted(faults)[:_MOST_SHOWN], count, rows, breaks)
        doubts.append(Finding("gaps", message))
    for doubt in doubts:
        warn(doubt.message)
    return Log.of_groups(
        _cut(selection, breaks, ends_in_final_state=bool(rows[-1] == final_state)),
        names=selection.names,
        dt=True if dt is None else dt,
        notes=notes + doubts,
        unit=unit,
    )


def _samples(selection: Selection) -> Samples:
    """Sort the signals into causes and effects, by which a clock tells if a sample is lost."""
    causes: list[Array] = []
    effects: list[Array] = []
    for group in selection.groups:
        side = causes if group.drives_plant else effects
        side.extend(selection.values(group))
    return Samples(inputs=causes, measured=effects)


def _cut(selection: Selection, breaks: Array, *, ends_in_final_state: bool) -> list[Run]:
    """Return the experiments between the breaks, without the padding beside a final state."""
    groups = {}
    for group in selection.groups:
        samples = np.array(selection.values(group))
        padded = ends_in_final_state and not group.has_final_sample
        groups[group] = samples[:, :-1] if padded else samples
    edges = [0, *(np.flatnonzero(breaks) + 1), len(breaks) + 1]
    return [
        {group: samples[:, start:stop] for group, samples in groups.items()}
        for start, stop in pairwise(edges)
        if start < groups[Group.INPUTS].shape[1]
    ]


def _index_clock(
    table: Table,
    position: int,
    kept: Array | slice,
    breaks: Array,
    samples: Samples,
    doubts: list[Finding],
) -> Clock | None:
    """Return the clock that a frame's index makes, or say why it makes none."""
    time, unit = read_clock(table, position, None)
    time = time[kept]
    counts = table.columns[position].dtype.kind in "iu" and table.labels[position] in ("", "index")
    if np.isfinite(time).all() and not breaks.all():
        with suppress(DataError):
            return Clock(time, breaks, "index", None if counts else samples, unit)
    if np.ptp(time) != 0:
        message = (
            "The frame's index is not evenly spaced, but its rows were taken as they stand. If "
            "they are samples in order, call reset_index(drop=True). Otherwise sort them, and "
            f"give their time as {wording.option('time')}. {hold_hint()}"
        )
        doubts.append(Finding("unchecked_spacing", message))
    return None


def _complete_rows(table: Table, selection: Selection) -> tuple[Array, Array]:
    """Return the rows that hold a whole sample, and those that have lost one."""
    used = [channel.position for channel in selection.channels]
    finite = np.array([np.isfinite(channel.values) for channel in selection.channels])
    present = np.ones(finite.shape[1], bool) if table.blank is None else ~table.blank
    for position, good in zip(used, finite, strict=True):
        if 2 * np.count_nonzero(good) < np.count_nonzero(present) or not good.any():
            cells = table.columns[position]
            odd = np.flatnonzero(~good[: len(cells)] & cells.notna().to_numpy())
            what, hint = "is mostly empty", hold_hint()
            if len(odd):
                what = f"holds {cells.iloc[odd[0]]!r} in {table.place(odd[0])}, and few numbers"
            if not good.any():
                hint = "Is it the right column?"
            elif len(odd):
                hint = f"Is it the right column? {hint}"
            raise DataError(f"The {table.describe(position)} {what}. {hint}")
    whole = finite.all(axis=0) & present
    whole = whole if table.damaged is None else whole & ~table.damaged
    rows = np.flatnonzero(whole)
    if len(rows) < 2:
        hint = f" {hold_hint()}" if np.count_nonzero(present) > 2 else ""
        raise DataError(f"Fewer than two rows are complete, which is no experiment.{hint}")
    present &= ~whole
    if table.first_row is not None:  # text below the last sample is a footer
        present[rows[-1] :] &= finite[:, rows[-1] :].any(axis=0)
    return rows, np.flatnonzero(present)


def _damage(table: Table, used: list[int], row: int) -> str:
    import pandas as pd

    for position in used:
        cell = table.columns[position].iloc[min(row, len(table.columns[position]) - 1)]
        if pd.isna(cell):
            return f"has an empty cell (NaN) in {table.describe(position)}"
    cells = [str(table.columns[i].iloc[min(row, len(table.columns[i]) - 1)]) for i in used]
    if table.damaged is not None and table.damaged[row] and all(map(is_value, cells)):
        return "has too many cells or too few, or text where a number belongs"
    if all(map(is_value, cells)):
        return "holds a reading that was left out"
    return f"holds a value that is no finite number ({', '.join(cells)[:80]})"


def _describe_gaps(
    table: Table, faults: list[tuple[int, str]], count: int, rows: Array, breaks: Array
) -> str:
    def sample(row: int) -> str:
        return "" if table.first_row is None else f" (sample {np.searchsorted(rows, row)})"

    text = "; ".join(f"{table.place(row)}{sample(row)} {fault}" for row, fault in faults)
    if count > len(faults):
        text += f"; and {count - len(faults)} more"
    if not breaks.any():
        return f"Rows were left out: {text}."
    hint = f" {hold_hint()}" if count > max(_MOST_SHOWN / 2, _SHATTERED * len(rows)) else ""
    return (
        f"The record was split into {np.count_nonzero(breaks) + 1} experiments: {text}. No "
        f"transition spans a split, and nothing was interpolated.{hint}"
    )
