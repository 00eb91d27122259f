"""LabVIEW measurement files (.lvm): segments of samples, each perhaps with its own header."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ddc import _wording as wording
from ddc._arguments.labels import matches
from ddc._errors import DataError
from ddc._logs.cells import decimal_marks, is_number, numbers, one_number
from ddc._logs.delimited import Form, find_form, read_delimited
from ddc._logs.dialect import separator, split
from ddc._logs.layout import Layout, Row, trimmed
from ddc._logs.request import Request
from ddc._logs.source import Source
from ddc._logs.table import Table
from ddc._numerics.linalg import Array

#: A header's rows by their first cell. Each setting stands in its channel's column, or its clock's.
Settings = dict[str, Row]

_NAMES = re.compile(r"""[\s"']*X_Value\b["']?(.?)""", re.IGNORECASE)
_SETTING = re.compile(
    r"""[\s"']*(\*\*\*|(LabVIEW|Writer_Version|Reader_Version|Separator|Decimal_Separator"""
    r"|Multi_Headings|X_Columns|Time_Pref|Operator|Project|Description|Notes|Channels|Samples|Date"
    r"|Time|[XY]_Unit_Label|[XY]_Dimension|X0|Delta_X|X_Value|Test_\w+|UUT_\S+)\b)"
)
#: Times are written with six decimals, or else seven digits.
_ROUNDING = 2e-6
#: Steps this close to the header's period, as a share of it, bear it out.
_PERIOD_TOLERANCE = 0.01
#: The seconds in a day, an hour, a minute and a second: the parts of a segment's stamp.
_SECONDS_PER_PART = (86400, 3600, 60, 1)


def wrote(lines: list[str]) -> bool:
    """Tell whether a text starts with LabVIEW's headers."""
    names = next((i for i, line in enumerate(lines) if _NAMES.match(line)), 0)
    return any("***End_of_Header***" in line for line in lines[:names])


def read(source: Source, request: Request) -> Table:
    """Read the channels, with a clock from the headers if the file has none of its own."""
    top = next(i for i, line in enumerate(source.lines) if _NAMES.match(line))
    form = _form(source.lines, top, request)
    above = {row[0]: row for row in form.rows[:top] if row}
    cells = [cell for row in form.samples for cell in row]
    if above.get("Decimal_Separator", ["", ""])[1:2] == [","] and "." not in decimal_marks(cells):
        request = replace(request, decimal=request.decimal or ",")
    if form.sep == "," and re.search(r"\d,\d+E[-+]", ",".join(above.get("X0", []))):
        raise DataError(
            "The file is ambiguous: its commas both separate cells and mark decimals. Have LabVIEW "
            "write it with tabs."
        )
    table = read_delimited(source, form, request)
    assert table.blank is not None and table.damaged is not None
    segments = {0: above}
    if table.columns[0].dtype.kind == "O":
        segments |= _later_headers(source, form, table)
    return _timed(replace(table, matched=True), segments, request)


def _form(lines: list[str], top: int, request: Request) -> Form:
    """Judge the form from the samples alone, as the headers are full of numbers too."""
    samples = ["" if i <= top or _SETTING.match(line) else line for i, line in enumerate(lines)]
    marks = [mark for mark in "\t;,|" if mark in lines[top]]
    sep = request.sep or (marks[0] if marks else separator(samples))
    samples[top] = lines[top]
    form = find_form(samples, replace(request, sep=sep, header="infer" if marks == [] else None))
    rows = [split(line, form.sep) for line in lines[: top + 1]] + form.rows[top + 1 :]
    if not marks:
        return replace(form, rows=rows)
    labels = [cell.strip("'") for cell in trimmed(rows[top])]
    labels += [""] * (len(form.layout.labels) - len(labels))
    return Form(form.sep, rows, Layout(top + 1, labels, form.layout.valued, False))


def _later_headers(source: Source, form: Form, table: Table) -> dict[int, Settings]:
    """Mark the headers among the samples as blank, and return them by their last row."""
    assert table.blank is not None
    lines = source.all_lines()[form.layout.start :]
    headers: dict[int, Settings] = {}
    settings: Settings = {}
    rows = [row for row, line in enumerate(lines) if _SETTING.match(line)]
    if rows and any(lines[len(table.blank) :]):
        raise DataError("The segments' headers cannot be told apart. Look for a stray quote.")
    for row in rows:
        cells = split(lines[row], form.sep)
        settings[cells[0]] = cells
        table.blank[row] = True
        above = row - 1
        while above >= 0 and not lines[above].strip(f" {form.sep}"):
            table.blank[above], above = True, above - 1
        if _NAMES.match(lines[row]):
            if trimmed(cells) != trimmed(form.rows[form.layout.start - 1]):
                place = table.place(row)
                raise DataError(f"The segment at {place} has other channels. Save it on its own.")
            headers[row], settings = settings, {}
    return headers


def _setting(settings: Settings, key: str, column: int) -> str:
    """Return a channel's setting. With a clock per channel, it stands one column to the right."""
    row = settings.get(key, [])
    return next((cell for cell in row[column : column + 1] if cell), "")


def _timed(table: Table, segments: dict[int, Settings], request: Request) -> Table:
    """Let the first clock column hold the times of the channels that were asked for."""
    import pandas as pd

    clocks = [i for i, label in enumerate(table.labels) if _NAMES.fullmatch(label)] or [0]
    labels = list(table.labels)
    for i in clocks[1:]:
        labels[i] = f"X_Value of {labels[min(i + 1, len(labels) - 1)]}"
    if isinstance(request.time, str) and not matches(labels, request.time):
        labels[0] = request.time if matches(["time"], request.time) else labels[0]
    table = replace(table, labels=labels)
    channels = [i for column in request.signals for i in table.find(column)]
    channels = [i for i in channels if i not in clocks]
    if not channels or (request.time is not None and table.find(request.time) != [0]):
        return table

    assert table.blank is not None
    distinct = {}
    for channel in channels:
        clock = max((i for i in clocks if i <= channel), default=0)
        stated = [_setting(segments[0], key, channel) for key in ("X0", "Delta_X")]
        distinct[clock, *stated] = clock, channel
    times = [_times(table, clock, channel, segments) for clock, channel in distinct.values()]
    time = times[0]
    slack = abs(np.median(_steps(time))) / 2 if len(times) > 1 and len(_steps(time)) else np.inf
    if any((np.abs(each - time) > slack).any() for each in times[1:]):
        raise DataError(
            f"The channels {', '.join(repr(labels[i]) for i in channels)} were recorded on "
            "different clocks, so a row is not one sample. Record them in one task."
        )
    period = one_number(_setting(segments[0], "Delta_X", channels[0]))
    # Delta_X is 1 where a loop wrote its samples one by one, whatever time that took.
    single = period == 1 and _setting(segments[0], "Samples", channels[0]) == "1"
    counted = _is_empty(table, 0)
    if counted and single and len(segments) == 1:
        if request.time is None:
            return table
        raise DataError(
            f"The file has no times, and its header no period. Pass {wording.option('dt')}, not "
            f"{wording.option('time')}."
        )
    trusted = len(segments) > 1
    if request.time is None and request.dt is None and not trusted:
        trusted = counted or bool(
            (abs(_steps(time) - period) <= _ROUNDING + _PERIOD_TOLERANCE * period).all()
        )
    return replace(
        table,
        columns=[pd.Series(time, copy=False), *table.columns[1:]],
        clock=0 if trusted and np.isfinite(time).any() else None,
    )


def _steps(time: Array) -> Array:
    return np.diff(time[np.isfinite(time)])


def _is_empty(table: Table, clock: int) -> bool:
    cells = table.columns[clock][:1000]
    return not any(is_number(str(cell)) for cell in cells.dropna())


def _times(table: Table, clock: int, channel: int, segments: dict[int, Settings]) -> Array:
    """Return a channel's times: those written, or else counted on from each segment's start."""
    time, counted = numbers(table, clock), _is_empty(table, clock)
    if not counted and len(segments) == 1:
        return time
    assert table.blank is not None
    time, first, blank = time.copy(), segments[0], table.blank
    origin = time[np.isfinite(time).argmax()]
    for (a, settings), (b, _) in pairwise([*segments.items(), (len(time), {})]):
        rows = a + np.flatnonzero(~blank[a:b])
        start, period = (one_number(_setting(settings, key, channel)) for key in ("X0", "Delta_X"))
        if counted:
            time[rows] = np.nan_to_num(start) + period * np.arange(len(rows))
        again = start == one_number(_setting(first, "X0", channel))
        if a and len(rows) and again and (counted or time[rows[0]] == origin):
            time[rows] += np.dot(
                _stamp(settings, channel) - _stamp(first, channel), _SECONDS_PER_PART
            )
    return time


def _stamp(settings: Settings, channel: int) -> Array:
    """Return the day, hour, minute and second at which a segment started, or else zeros."""
    day = re.fullmatch(r"(\d{4})\D(\d\d)\D(\d\d)", _setting(settings, "Date", channel))
    clock = _setting(settings, "Time", channel).split(":")
    if len(clock) != 3 or not all(map(is_number, clock)):
        return np.zeros(4)
    days = np.datetime64("-".join(day.groups())).astype(int) if day else 0
    return np.array([days, *map(one_number, clock)])
