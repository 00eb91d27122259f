"""Logs that run newest first. Read as they stand, they would show effects before their causes."""

from dataclasses import replace

import numpy as np

from ddc import _wording as wording
from ddc._finding import Finding
from ddc._logs.clock_columns import (
    direction,
    holds_stamps,
    is_steady,
    names_time,
    surely_time,
    times_in,
)
from ddc._logs.selection import Selection
from ddc._logs.table import Table

#: Seconds since 1970 have been above this since 2001. Hardly any signal is as large.
_UNIX_TIME = 1e9


def turned_round(what: str) -> Finding:
    """Return the word that a log was put oldest first."""
    return Finding("newest_first", f"The {what} runs newest first, so the rows were turned round.")


def oldest_first(table: Table, selection: Selection) -> tuple[Table, Selection]:
    """Turn the rows round if their clock runs backwards, whether or not it was asked for."""
    if selection.clock is not None:
        falling = selection.clock.position if direction(selection.clock.values) < 0 else None
    else:
        used = {channel.position for channel in selection.channels}
        size = len(selection.channels[0].values)
        spare = [i for i, cells in enumerate(table.columns) if i not in used and len(cells) >= size]
        clock, way = _unasked_clock(table, spare)
        falling = clock if way < 0 else None
        if way == 0:
            table = replace(table, doubts=table.doubts + _countdown(table, spare))
        elif table.order is not None and direction(times_in(table, table.order)) == -way:
            table = replace(table, order=None)  # it numbers the rows as they were before sorting
    if falling is None:
        return table, selection
    doubts = (*table.doubts, turned_round(table.describe(falling)))
    table = replace(_reversed(table, selection), doubts=doubts)
    return table, selection.at(slice(None, None, -1))


def _unasked_clock(table: Table, spare: list[int]) -> tuple[int | None, int]:
    """Return the column that is most surely a clock, and its direction."""
    stamps = [i for i in spare if holds_stamps(table, i)]
    named = [i for i in spare if names_time(table.labels[i])]
    named = [i for i in named if surely_time(table.labels[i]) or is_steady(times_in(table, i))]
    index = [i for i in spare if i == table.order and table.columns[i].dtype.kind == "f"]
    unix = [i for i in spare[:1] if not table.labels[i] and _is_unix_time(table, i)]
    for clocks in (stamps, named, index, unix):
        ways = {i: direction(times_in(table, i)) for i in clocks}
        for i in clocks:
            if ways[i] > 0:
                return i, 1
        for i in clocks:
            if direction(times_in(table, i, rows=None)) < 0:
                return i, -1
    return None, 0


def _is_unix_time(table: Table, position: int) -> bool:
    time = times_in(table, position)
    return len(time) > 0 and time.min() > _UNIX_TIME


def _countdown(table: Table, spare: list[int]) -> tuple[Finding, ...]:
    """Doubt a first column or an index that falls in even steps, as a clock or a ramp may."""
    for position in spare:
        is_index = table.numbered is not None and position >= table.numbered
        if position != 0 and not (is_index and table.labels[position] == "index"):
            continue
        steps = np.diff(times_in(table, position))
        if len(steps) > 2 and steps.max() < 0 and np.ptp(steps) < -np.median(steps) / 2:
            message = (
                f"The {table.describe(position)} falls in even steps, but the rows were taken as "
                f"they stand. If it is the clock, give it as {wording.option('time')}, which "
                "turns them round."
            )
            return (Finding("unchecked_spacing", message),)
    return ()


def _reversed(table: Table, selection: Selection) -> Table:
    size, blank = len(selection.channels[0].values), table.blank
    if blank is not None:  # a footer, which is about to come first, is no lost sample
        filled = np.any([np.isfinite(channel.values) for channel in selection.channels], axis=0)
        blank = blank | (np.arange(size) > np.flatnonzero(filled).max(initial=0))
    return replace(
        table,
        columns=[cells.iloc[::-1].reset_index(drop=True) for cells in table.columns],
        blank=None if blank is None else blank[::-1],
        damaged=None if table.damaged is None else table.damaged[::-1],
        runs=None if table.runs is None else table.runs[::-1],
        row_name=lambda row: table.place(size - 1 - row),
    )
