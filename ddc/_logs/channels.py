"""Signals that each have a clock of their own: lists of (time, value) by name.

Every such layout is read into `Channels`, which `on_shared_clock` turns into an ordinary table.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ddc import _wording as wording
from ddc._errors import DataError
from ddc._finding import Finding
from ddc._logs.cells import numbers
from ddc._logs.clock_columns import direction, holds_stamps
from ddc._logs.quality import UNKNOWN, screened
from ddc._logs.request import Column, Request
from ddc._logs.row_order import turned_round
from ddc._logs.stamps import SECONDS_PER_DAY, read_clock
from ddc._logs.table import Table
from ddc._numerics.linalg import Array
from ddc._records.signals import clean_name
from ddc._records.time_axis import SECONDS, unit_in

if TYPE_CHECKING:
    import pandas as pd

#: Above this share of readings that contradict another at the same time, the list is no signal.
_MOST_CLASHES = 0.1

#: An input is written regularly if this share of its steps are the usual one.
_REGULAR = 0.8

#: A silence of this many usual steps has lost a reading.
_SILENCE = 1.75

_SWITCH = {"on": 1.0, "off": 0.0}


@dataclass(frozen=True, eq=False)
class Readings:
    """One signal's cells, as they stand in the log."""

    name: str
    times: pd.Series
    values: pd.Series
    #: The readings that a quality column speaks against, or whose row is damaged.
    bad: Array | None = None
    #: The label of the times, which may give their unit.
    clock: str = ""


@dataclass(frozen=True, eq=False)
class Channels:
    """The readings of each signal that was asked for."""

    readings: Mapping[Column, Readings]
    #: The decimal mark that the file seems to use.
    usual_decimal: str | None = None
    notes: tuple[Finding, ...] = ()


def on_shared_clock(channels: Channels, request: Request) -> tuple[Table, Request]:
    """Return a table with a row for each time at which any signal was written, and its request."""
    import pandas as pd

    every = list(channels.readings.values())
    times, unit, stamped = _times(channels, request)
    doubts: list[Finding] = []
    lists = []
    for (column, readings), time in zip(channels.readings.items(), times, strict=True):
        what = f"signal {readings.name!r}" if readings.name else f"column {column}"
        values, found = screened(
            _values(readings, channels, request),
            readings.bad,
            what,
            clean_name(readings.name) if readings.name else None,
            is_input=column in request.inputs,
        )
        doubts += found
        lists.append(_in_order(time, values, what, stamped, doubts))

    shared = all(np.array_equal(time, lists[0][0]) for time, _ in lists)
    if not shared:
        _require_overlap(dict(zip(channels.readings, lists, strict=True)), request)
        lists = [
            _ended_at_silences(*each) if column in request.inputs else each
            for column, each in zip(channels.readings, lists, strict=True)
        ]
        if not request.hold:
            message = (
                "The signals have clocks of their own, so they were put on one even grid, as "
                f"{wording.HOLD} does. Check the period."
            )
            doubts.append(Finding("own_clocks", message))
    clock = np.unique(np.concatenate([time for time, _ in lists]))
    cells = np.full((len(lists), len(clock)), np.nan)
    for row, (time, values) in zip(cells, lists, strict=True):
        row[np.searchsorted(clock, time)] = values
    table = Table(
        [*(readings.name for readings in every), "clock"],
        [*map(pd.Series, cells), pd.Series(clock)],
        units=[*("" for _ in every), unit or ""],
        notes=channels.notes,
        doubts=tuple(dict.fromkeys(doubts)),
        row_name=lambda row: f"the row at time {clock[row]:.10g}",
    )
    place = {column: i for i, column in enumerate(channels.readings)}
    return table, Request(
        inputs=[place[column] for column in request.inputs],
        measured=[place[column] for column in request.measured],
        disturbances=[place[column] for column in request.disturbances],
        time=len(every),
        dt=request.dt,
        hold=request.hold or not shared,
    )


def _one_column(label: str, cells: pd.Series, channels: Channels, request: Request) -> Table:
    cells = cells.reset_index(drop=True)
    return Table([label], [cells], decimal=request.decimal, usual_decimal=channels.usual_decimal)


def _times(channels: Channels, request: Request) -> tuple[list[Array], str | None, bool]:
    """Return each signal's times from one origin, their unit, and whether they were stamps."""
    import pandas as pd

    every = list(channels.readings.values())
    kinds = {holds_stamps(_one_column("", each.times, channels, request), 0) for each in every}
    if len(kinds) > 1:
        raise DataError(
            "Some signals are timed by stamps and others by plain numbers, so their clocks "
            "cannot be matched. Export them with the same kind of time."
        )
    stamped = kinds.pop()
    cells = pd.concat([each.times for each in every])
    joined = _one_column(every[0].clock or "time", cells, channels, request)
    time, unit = read_clock(joined, 0, request.time_format)
    times = np.split(time, np.cumsum([len(each.times) for each in every])[:-1])
    if not all(np.isfinite(each).any() for each in times):
        raise DataError(
            f"A signal has no readable times. Check {wording.option('time')}, or give "
            f"{wording.option('time_format')}."
        )
    units = [unit_in(each.clock) or "" for each in every]
    if not stamped and all(units) and len(set(units)) > 1:
        return [each * SECONDS[own] for each, own in zip(times, units, strict=True)], "s", False
    if stamped and re.match(r"\s*\d\d?:\d\d", str(cells.dropna().iloc[0])):
        # Times of day do not say which day: the signals are taken to cover the same stretch.
        middles = np.array([np.nanmin(each) + np.nanmax(each) for each in times]) / 2
        days = np.round((middles - middles[0]) / SECONDS_PER_DAY)
        times = [each - day * SECONDS_PER_DAY for each, day in zip(times, days, strict=True)]
    return times, unit, stamped


def _values(readings: Readings, channels: Channels, request: Request) -> Array:
    """Return the values. Whatever is listed and is no number, such as "unavailable", is unknown."""
    cells = readings.values
    values = numbers(_one_column(readings.name, cells, channels, request), 0).copy()
    odd = np.flatnonzero(np.isnan(values))
    values[odd] = [_SWITCH.get(str(cell).strip().lower(), UNKNOWN) for cell in cells.iloc[odd]]
    if not np.isfinite(values).any():
        raise DataError(f"The signal {readings.name!r} holds no numbers. Is it the right one?")
    return values


def _in_order(
    time: Array, values: Array, what: str, stamped: bool, doubts: list[Finding]
) -> tuple[Array, Array]:
    """Return the readings oldest first, and one for each time."""
    timed = np.isfinite(time)
    if untimed := np.count_nonzero(~timed & np.isfinite(values)):
        message = f"In the {what}, {untimed} readings have no readable time, and were left out."
        doubts.append(Finding("gaps", message))
    time, values = time[timed], values[timed]
    if (np.diff(time) <= 0).all() and direction(time) < 0:
        time, values = time[::-1], values[::-1]
        doubts.append(turned_round("log"))
    if (backwards := np.flatnonzero(np.diff(time) < 0)).size:
        if not stamped:
            raise DataError(
                f"The clock of the {what} goes backwards after {time[backwards[0]]:.10g}. If it "
                "starts again there, load each run on its own. Otherwise sort the rows by time."
            )
        order = np.argsort(time, kind="stable")
        time, values = time[order], values[order]
        doubts.append(Finding("layout", f"The readings of the {what} were sorted by their time."))
    last = np.append(np.diff(time) > 0, True)
    clashes = np.count_nonzero(~last[:-1] & (values[1:] != values[:-1]))
    if clashes > max(_MOST_CLASHES * len(time), 1):
        raise DataError(
            f"The {what} is ambiguous: {clashes} times, it has two values at the same time. If "
            "several sources or runs share the name, keep one. If the clock is too coarse, give "
            f"a finer one as {wording.option('time')}."
        )
    if clashes:
        message = f"The {what} has two values at {clashes} of its times. The later one was kept."
        doubts.append(Finding("layout", message))
    return time[last], values[last]


def _require_overlap(lists: Mapping[Column, tuple[Array, Array]], request: Request) -> None:
    """An input, or a constant disturbance, may be written only before the first measurement."""
    moving = [column for column in request.disturbances if len(np.unique(lists[column][1])) > 1]
    ends = [lists[column][0][-1] for column in request.measured + moving]
    if max(time[0] for time, _ in lists.values()) >= min(ends):
        raise DataError(
            "The signals' clocks do not overlap: one starts after another has ended. Check that "
            "they count from the same moment, in the same unit."
        )


def _ended_at_silences(time: Array, values: Array) -> tuple[Array, Array]:
    """Keep an input that is written regularly from being held where its readings are lost."""
    steps, moves = np.diff(time), values[1:] != values[:-1]
    if moves.all():  # it may be written on change
        return time, values
    usual = np.median(steps)
    if np.mean(np.abs(steps / usual - 1) < 1 / 4) < _REGULAR or moves.mean() > _REGULAR:
        return time, values
    after = np.flatnonzero(np.append((steps > _SILENCE * usual) & moves, True)) + 1
    ends = time[after - 1] + _SILENCE * usual
    return np.insert(time, after, ends), np.insert(values, after, UNKNOWN)
