"""Columns that tell the time: which they are, which way they run, and a date beside a time."""

from __future__ import annotations

import datetime
import re
from dataclasses import replace

import numpy as np

from ddc import _wording as wording
from ddc._errors import DataError
from ddc._logs.request import Request
from ddc._logs.stamps import as_text, is_stamp, read_clock
from ddc._logs.table import Table
from ddc._numerics.linalg import Array

#: A column is judged by this many of its first rows.
HEAD_ROWS = 200

#: A clock runs one way if this share of its moves do. The others are restarts.
_ONE_WAY = 0.75

#: A steady clock has this share of its steps near the usual one.
_STEADY = 0.8

#: A step within this share of the usual one is near it.
_JITTER = 0.35

_TIME_WORDS = re.compile(
    r"t|ts|x|time|times|timestamp|timestring|stamp|date|datetime|clock|epoch|unix|elapsed|utc"
    r"|zeit|zeitstempel|uhrzeit|datum|temps|tiempo|tempo|tijd|tid"
    r"|s|sec|secs|seconds|ms|msec|millis|milliseconds|us|µs|micros|ns|min|minutes|h|hours"
)
#: Alone, these more often name a position, a height or a least value than a time.
_TOO_SHORT = (["x"], ["h"], ["s"], ["min"])


def words(label: str) -> list[str]:
    """Split a label such as ``flowTime_2`` into its words, in lower case and without digits."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower())


def mentions_time(label: str) -> bool:
    """Tell whether any word of a label, outside its unit, speaks of time."""
    return any(map(_TIME_WORDS.fullmatch, words(re.sub(r"[\[(].*", "", label))))


def names_time(label: str) -> bool:
    """Tell whether a label says time and nothing else, unlike ``time_left`` or ``T (K)``."""
    parts = words(label)
    if label == "T" or parts in _TOO_SHORT or re.match(r"[TxXhH]\d|[xXhH]\W", label):
        return False
    return bool(parts) and all(map(_TIME_WORDS.fullmatch, parts))


def surely_time(label: str) -> bool:
    """Tell whether a label spells time out. A lone ``t`` may as well be a temperature."""
    return any(len(word) > 3 and _TIME_WORDS.fullmatch(word) for word in words(label))


def is_steady(time: Array) -> bool:
    """Tell whether most steps are of about one size, as a clock's are and few signals'."""
    steps = np.diff(time)
    steps = steps[steps != 0]
    if not len(steps):
        return False
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) < _JITTER * abs(usual)) > _STEADY)


def holds_stamps(table: Table, position: int) -> bool:
    """Tell whether a column holds dates or clock times, as opposed to plain numbers."""
    cells = table.columns[position]
    if cells.dtype.kind != "O":
        return cells.dtype.kind in "mM"
    first = cells.iloc[:HEAD_ROWS].dropna().iloc[:20].tolist()
    kinds = datetime.date | datetime.time | datetime.timedelta
    stamps = sum(isinstance(cell, kinds) or is_stamp(str(cell).strip()) for cell in first)
    return 2 * stamps > len(first)


def times_in(table: Table, position: int, rows: int | None = HEAD_ROWS) -> Array:
    """Return the times in a column's first rows. There are none if it is no clock."""
    head = replace(table, columns=[cells.iloc[:rows] for cells in table.columns])
    for form in (None, "%H:%M", "%M:%S") if holds_stamps(table, position) else (None,):
        try:
            time = read_clock(head, position, form)[0]
        except DataError:
            continue
        return time[np.isfinite(time)]
    return np.empty(0)


def direction(time: Array) -> int:
    """Return 1 for times that rise, -1 for times that fall, and 0 for neither."""
    steps = np.diff(time[np.isfinite(time)])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if rises > _ONE_WAY * (rises + falls):
        return 1
    return -1 if falls > _ONE_WAY * (rises + falls) else 0


def with_date(table: Table, request: Request) -> Table:
    """Put the date before the time of day, in the column that `request` has as its clock."""
    import pandas as pd

    if request.date is None or request.time is None:
        return table
    first, second = table.find(request.date)[0], table.find(request.time)[0]
    if first == second:
        raise DataError(f"The {table.describe(first)} is duplicated: it is asked for twice.")
    days = table.columns[first].map(_day, na_action="ignore").tolist()
    times = table.columns[second].map(as_text, na_action="ignore").tolist()
    stamps = [
        f"{day.strip()} {time.strip()}" if type(day) is type(time) is str else None
        for day, time in zip(days, times, strict=True)
    ]
    example = next(filter(None, stamps), "")
    if request.time_format is None and not re.fullmatch(r"[^:]+ \d+:\d\d.*", example):
        raise DataError(
            f"{wording.option('time')} takes a column of dates and then one of clock times, but "
            f"together they hold {example!r}. Check their order, or give their joint form as "
            f"{wording.option('time_format')}."
        )
    columns = list(table.columns)
    columns[second] = pd.Series(stamps, dtype=object)
    return replace(table, columns=columns)


def _day(cell: object) -> str:
    if isinstance(cell, datetime.date):
        return cell.strftime("%Y-%m-%d")
    return str(cell).removesuffix(".0")
