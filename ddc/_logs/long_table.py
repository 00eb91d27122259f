"""Tables with a row for each reading: its time, the name of its signal, and its value."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._arguments.labels import matches
from ddc._errors import DataError
from ddc._logs.channels import Channels, Readings
from ddc._logs.clock_columns import HEAD_ROWS, holds_stamps, names_time, times_in, words
from ddc._logs.layout import is_value
from ddc._logs.quality import flagged, is_quality
from ddc._logs.request import Column, Request
from ddc._logs.table import Table, known
from ddc._numerics.linalg import Array

_VALUE = re.compile(r"value|wert|valeur|valor|^(val|state|reading|v)$", re.IGNORECASE)
_NAME = re.compile(r"name|tag|entity|field|signal|channel|variable|topic|sensor|key", re.IGNORECASE)

#: A text column with more distinct cells than this holds messages, and no names of sources.
_MOST_SOURCES = 10


def read_long(table: Table, request: Request) -> Channels | None:
    """Return the signals if their names are not those of columns, but stand in a column."""
    names = [column for column in request.signals if isinstance(column, str)]
    if not names or known([*table.labels, *table.groups], names) == len(names):
        return None
    listed = {i: _distinct(table, i) for i in range(len(table.columns)) if _may_name(table, i)}
    counts = {i: known(cells, names) for i, cells in listed.items()}
    if not any(counts.values()):
        for i, cells in listed.items():
            if _NAME.search(table.labels[i]) and any(map(_VALUE.search, table.labels)):
                raise _not_listed(table, i, names[0], cells)
        return None
    naming = max(counts, key=counts.__getitem__)
    texts = table.columns[naming].astype(str).str.strip().to_numpy(dtype=object)
    rows: dict[Column, Array] = {}
    for column in request.signals:
        found = matches(listed[naming], column) if isinstance(column, str) else []
        if len(found) != 1:
            raise _not_listed(table, naming, column, listed[naming])
        own = np.flatnonzero(texts == listed[naming][found[0]])
        if any(np.array_equal(own, other) for other in rows.values()):
            raise DataError(f"The signal {column!r} is duplicated: it is asked for twice.")
        rows[column] = own
    clock = _clock(_rows(table, np.sort(np.concatenate(list(rows.values())))), request, naming)
    readings = {
        column: _readings(_rows(table, own), str(column), naming, clock)
        for column, own in rows.items()
    }
    return Channels(readings, table.usual_decimal, table.notes)


def _may_name(table: Table, position: int) -> bool:
    cells = table.columns[position]
    if cells.dtype.kind != "O":
        return cells.dtype.kind in "iu" and bool(_NAME.search(table.labels[position]))
    first = cells.iloc[:HEAD_ROWS].dropna().tolist()
    return 2 * sum(is_value(str(cell).strip()) for cell in first) < len(first)


def _distinct(table: Table, position: int) -> list[str]:
    cells = table.columns[position].dropna().astype(str).unique()
    return list(dict.fromkeys(cell.strip() for cell in cells))


def _not_listed(table: Table, naming: int, column: Column, cells: list[str]) -> DataError:
    return DataError(
        f"There is no column {column!r}, nor one such signal in the {table.describe(naming)}. "
        f"Give each signal by its name there: {listing([repr(cell) for cell in cells], 60)}."
    )


def _rows(table: Table, rows: Array) -> Table:
    return replace(
        table,
        columns=[cells.iloc[rows].reset_index(drop=True) for cells in table.columns],
        damaged=None if table.damaged is None else table.damaged[rows],
    )


def _clock(table: Table, request: Request, naming: int) -> int:
    if request.time is not None:
        return table.find(request.time)[0]
    others = [i for i in range(len(table.columns)) if i != naming]
    stamps = [i for i in others if holds_stamps(table, i)]
    clocks = stamps or [i for i in others if names_time(table.labels[i])]
    if len(clocks) > 1:
        clocks = [i for i in clocks if len(np.unique(times_in(table, i))) > 1]
    if len(clocks) != 1:
        raise DataError(
            "The table has a row for each reading. Name its clock's column with "
            f"{wording.option('time')}, or {wording.DATES_AND_TIMES}."
        )
    return clocks[0]


def _readings(table: Table, name: str, naming: int, clock: int) -> Readings:
    """Return the readings in a table that has only one signal's rows."""
    count = len(table.columns) if table.numbered is None else table.numbered
    others = [
        i
        for i in range(count)
        if i not in (naming, clock)
        and not is_quality(table.labels[i])
        and table.columns[i].notna().any()
        and not holds_stamps(table, i)
    ]
    values = [i for i in others if _VALUE.search(table.labels[i])]
    if len(values) != 1:
        numeric = [i for i in values or others if not _may_name(table, i)]
        values = [i for i in numeric if not names_time(table.labels[i])]
    if len(values) != 1:
        choice = listing([table.describe(i) for i in values or others])
        raise DataError(
            f"The table is ambiguous: it does not show which column holds the values of {name!r}"
            f" ({choice or 'none has any'}). Name that column 'value', and no other."
        )
    for i in others:
        if i != values[0] and _may_name(table, i):
            _require_one_source(table, i, name)
    labels = ["" if i == values[0] else label for i, label in enumerate(table.labels)]
    bad = flagged(replace(table, labels=labels), values[0], [naming, clock, values[0]])
    if table.damaged is not None:
        bad |= table.damaged
    return Readings(name, table.columns[clock], table.columns[values[0]], bad, table.labels[clock])


def _require_one_source(table: Table, position: int, name: str) -> None:
    """Refuse a name that stands for several signals, such as the same field of two devices."""
    shares = table.columns[position].astype(str).value_counts(normalize=True)
    is_note = {"comment", "note", "annotation", "mode"} & set(words(table.labels[position]))
    if 1 < len(shares) <= _MOST_SOURCES and shares.iloc[1] > 1 / _MOST_SOURCES and not is_note:
        raise DataError(
            f"The name {name!r} is ambiguous: its rows differ in the {table.describe(position)} "
            f"({listing([repr(cell) for cell in shares.index])}). Keep the rows of one of them, "
            "or drop that column if they are one signal."
        )
