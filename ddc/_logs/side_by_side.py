"""Tables in which each signal has a column of times beside it."""

from __future__ import annotations

import re

import numpy as np

from ddc._arguments.labels import matches
from ddc._errors import DataError
from ddc._finding import Finding
from ddc._logs.channels import Channels, Readings
from ddc._logs.clock_columns import (
    direction,
    holds_stamps,
    is_steady,
    mentions_time,
    surely_time,
    times_in,
    words,
)
from ddc._logs.quality import flagged
from ddc._logs.request import Column, Request
from ddc._logs.table import Table
from ddc._numerics.linalg import Array
from ddc._records.clock import AGREEMENT
from ddc._records.time_axis import unit_named

#: TwinCAT Scope's heading has a row that starts with this.
_SAMPLE_TIME = "SampleTime[ms]"

#: Times above this are not milliseconds from the start, but Windows' ticks of 100 ns.
_FILE_TIME = 1e16

#: Labels such as these are a temperature, a state or a height more often than a time.
_OTHER_SIGNAL = re.compile(r"(T|[xhsH])(?![A-Za-z])")

#: A clock starts again at no more than this share of its steps.
_MOST_RESTARTS = 0.02

#: Two clocks of the same rows run at the same rate, or differ by one of these units.
_UNIT_RATIOS = np.array([60, 1e3, 3600, 6e4, 86400, 1e6, 1e9])


def read_side_by_side(table: Table, request: Request) -> Channels | Finding | None:
    """Return the signals if they have different clocks, or a doubt if they only may have."""
    found = {column: _position(table, column) for column in request.signals}
    if table.matched or request.date is not None or None in found.values():
        return None
    if len(set(map(len, table.columns))) > 1:  # separate arrays, which stand beside nothing
        return None
    signals = {column: position for column, position in found.items() if position is not None}
    clocks = _clocks(table, [signals[c] for c in signals if not _is_above(table, c)])
    if len(clocks) < 2:
        return None
    signals = {column: i + 1 if i in clocks else i for column, i in signals.items()}
    if max(signals.values()) >= len(table.columns):
        return None
    own = {column: _own_clock(table, i, clocks) for column, i in signals.items()}
    used = sorted(set(own.values()))
    is_scope = any(row[:1] == [_SAMPLE_TIME] for row in table.heading)
    renamed = any(_is_above(table, column) for column in signals)
    alike = len({_kind(table, own[column], i) for column, i in signals.items()}) == 1
    asked = matches(table.labels, request.time) if isinstance(request.time, str) else []
    asked = [request.time] if isinstance(request.time, int) else asked
    if len(asked) == 1 and asked[0] not in used:
        kinds = {_kind(table, own[column], i) for column, i in signals.items()}
        beside = min(asked[0] + 1, len(table.columns) - 1)
        if asked[0] not in clocks or kinds != {_kind(table, asked[0], beside)}:
            return None
        used.append(asked[0])  # another channel's clock, which does not time these signals
    first = table.columns[used[0]]
    same = all(table.columns[i].equals(first) for i in used)
    if same and not (is_scope or renamed or len(asked) > 1):
        return None
    lengths = {int(table.columns[i].count()) for i in used}
    ragged = max(lengths) > 1.1 * min(lengths)
    if not (is_scope or renamed or ragged or (alike and table.labels[used[0]])):
        return _doubt(table, used)

    readings = {}
    for column, i in signals.items():
        bad = flagged(table, i, [*signals.values(), *clocks])
        if table.damaged is not None:  # a row is short, and no less sound, once a signal has ended
            bad |= table.damaged & table.columns[-1].notna().to_numpy()
        label = table.labels[own[column]]
        if is_scope and times_in(table, own[column]).max() < _FILE_TIME:
            label = "time (ms)"
        name = column if isinstance(column, str) else "" if is_scope else table.labels[i]
        rows = table.columns[own[column]].notna().to_numpy()
        times, values = table.columns[own[column]][rows], table.columns[i][rows]
        readings[column] = Readings(name, times, values, bad[rows], label)
    return Channels(readings, table.usual_decimal, table.notes)


def _is_above(table: Table, column: Column) -> bool:
    """Tell whether a name is not a signal's label, but stands above its pair of columns."""
    if not isinstance(column, str):
        return False
    found = matches(table.labels, column)
    if not found or holds_stamps(table, found[0]):
        return True
    return _label_below(table, found[0]).lower() in ("time", "timestamp")


def _label_below(table: Table, position: int) -> str:
    return table.units[position] if position < len(table.units) else ""


def _position(table: Table, column: Column) -> int | None:
    try:
        found = table.find(column)
    except DataError:
        above = (matches(row, str(column)) for row in table.heading if isinstance(column, str))
        found = next(filter(None, above), [])
    return found[0] if len(found) == 1 and found[0] < len(table.columns) else None


def _clocks(table: Table, signals: list[int]) -> list[int]:
    """Return the columns that are labelled as clocks are, or not at all, and run one way."""
    labels = [re.sub(r"\.\d+$|^Unnamed: \d+$", "", label) for label in table.labels]
    count = len(labels) if table.numbered is None else table.numbered
    likely = [
        i
        for i, label in enumerate(labels[:count])
        if i not in signals
        and (
            mentions_time(label)
            or mentions_time(_label_below(table, i))
            or holds_stamps(table, i)
            or (i % 2 == 0 and (not label or labels[::2].count(label) == len(labels[::2])))
        )
    ]
    if len(likely) < 2:
        return []
    return [i for i in likely if _is_clock(table, i)]


def _is_clock(table: Table, position: int) -> bool:
    label, time = table.labels[position], times_in(table, position)
    if not _runs_one_way(time):
        return False
    if surely_time(label) or holds_stamps(table, position):
        return True
    beside = words("".join(table.labels[position + 1 : position + 2]))
    if _OTHER_SIGNAL.match(label) and not (beside and words(label) == ["t", *beside]):
        return False
    return is_steady(time) or bool(table.columns[position].iloc[-2:].isna().all())


def _runs_one_way(time: Array) -> bool:
    way = direction(time)
    return way != 0 and bool(np.mean(way * np.diff(time) < 0) <= _MOST_RESTARTS)


def _own_clock(table: Table, position: int, clocks: list[int]) -> int:
    """Return the clock that bears a signal's name, or else the one beside it."""

    def parts(i: int) -> set[str]:
        return set(re.findall(r"[^\W_]+", re.sub(r"[\[(].*", "", table.labels[i]).lower()))

    name = parts(position) - {"value"}
    named = [i for i in clocks if name and name < parts(i)]
    if len(named) == 1:
        return named[0]
    last = (table.numbered or len(table.columns)) - 1
    if clocks[0] > 0 and clocks[-1] == last:  # each value comes before its time
        return min(i for i in clocks if i > position or i == last)
    return max((i for i in clocks if i < position), default=clocks[0])


def _kind(table: Table, clock: int, signal: int) -> tuple[str, ...]:
    """Return what a clock's label says beside its unit and the name of its signal."""
    own = words(table.labels[signal])
    parts = words(re.sub(r"[\[(].*", "", table.labels[clock]))
    return tuple(word for word in parts if word not in own and not unit_named(word))


def _doubt(table: Table, clocks: list[int]) -> Finding | None:
    """Doubt clocks with unlike names, unless they agree as two clocks of the same rows do."""
    times = {i: times_in(table, i) for i in clocks}
    # A column without a name that counts in ones is the row's number.
    timing = [i for i in clocks if table.labels[i] or (np.diff(times[i]) != 1).any()]
    differing = [i for i in timing[1:] if not _agree(times[timing[0]], times[i])]
    if not differing:
        return None
    return Finding(
        "layout",
        f"The {table.describe(timing[0])} and the {table.describe(differing[0])} look like "
        "different clocks, but the signals were paired row by row. If each has its own clock, "
        "give both clocks the same name, such as 'time'.",
    )


def _agree(first: Array, second: Array) -> bool:
    """Tell whether two clocks keep pace, and start together or from unrelated origins."""
    short, long = sorted(abs(np.diff(time).mean()) for time in (first, second))
    if abs(long / short - 1) < AGREEMENT:
        return not short / 2 < abs(first[0] - second[0]) < np.ptp(first)
    return bool(np.abs(long / (short * _UNIT_RATIOS) - 1).min() < AGREEMENT)
