"""The period in an oscilloscope's header, for exports that count their samples or have no clock."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ddc import _wording as wording
from ddc._arguments.labels import matches
from ddc._errors import DataError
from ddc._finding import Finding
from ddc._logs.cells import numbers, one_number
from ddc._logs.layout import Layout, Row
from ddc._logs.request import Request
from ddc._logs.table import Table

#: Settings that only an oscilloscope writes. Another logger's "interval" may be in any unit.
_SCOPE = re.compile(
    r"^(increment|second|x-axis)$|\b([tx] ?inc|xorg|hresolution|timebase|probe ?att)"
    r"|(record|memory) ?(length|depth)|(horizontal|vertical) ?(scale|units|offset)",
    re.IGNORECASE,
)
_PERIOD = re.compile(r"(x|t|time)inc(rement)?|(sampl(e|ing)|time)(interval|period)|hresolution")
_RATE = re.compile(r"sampl(e|ing)rate")
_QUANTITY = re.compile(
    r"(?:\w+: ?)?([-+]?[\d.,]+(?:[eE][-+]?\d+)?) ?(?:([pnuµμmkKMG]?)(?i:s|sec|sa?/s|sps|hz))?"
)
#: The power of ten of each SI prefix. Micro has three spellings, and kilo has two.
_PREFIXES = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}


def timed(table: Table, rows: Sequence[Row], layout: Layout, request: Request) -> Table:
    """Give a scope's export a clock in seconds. Any other table is returned as it is."""
    import pandas as pd

    if not any(_SCOPE.search(cell) for row in rows[: layout.start + 1] for cell in row):
        return table
    table = _named(table, rows, layout, request)
    period = _period(rows, layout.start)
    above = {cell.lower() for row in rows[: layout.start] for cell in row}
    seconds = "second" in above or any(matches(table.labels, name) for name in ("time", "t"))
    found = matches(table.labels, request.time) if isinstance(request.time, str) else []
    found = [request.time] if isinstance(request.time, int) else found
    place = found[0] if found else 0
    cells = [cell for row in rows[layout.start :][:20] for cell in row[place : place + 1] if cell]
    steps = np.diff([one_number(cell) for cell in cells])
    counts = not seconds and len(steps) > 0 and np.median(steps) == 1
    if period is None:
        if counts and found and "sequence" in above and request.dt is None:
            raise DataError(
                f"The {table.describe(place)} counts samples, and the header's Increment cannot "
                f"be read. Pass the period as {wording.option('dt')}."
            )
        return table
    unasked = request.time is None and request.dt is None
    by_name = not found and bool(matches(["time"], str(request.time)))
    if seconds or not (unasked or by_name or (found and counts)):
        return table

    assert table.blank is not None
    time = pd.Series(period * (numbers(table, place) if counts else np.cumsum(~table.blank)))
    note = Finding("header_period", "The period is from the file's header.")
    table = replace(table, notes=(*table.notes, note))
    if found:
        columns = [*table.columns[:place], time, *table.columns[place + 1 :]]
        return replace(table, columns=columns, units=[""] * place + ["s"])
    labels, columns = [*table.labels, "time (s)"], [*table.columns, time]
    return replace(table, labels=labels, columns=columns, clock=len(table.columns))


def _named(table: Table, rows: Sequence[Row], layout: Layout, request: Request) -> Table:
    """Find the names that scopes put elsewhere than in one row above the samples."""
    labels, valued = list(table.labels), layout.valued
    if valued[0] > 0 and not any(labels):  # Tektronix: settings, then time and value, per channel
        for row in rows[:30]:
            for i, cell in enumerate(row[:-1]):
                if cell == "Source" and {i + 3, i + 4} <= set(valued):
                    labels[i + 3], labels[i + 4] = "" if "time" in labels else "time", row[i + 1]
    units = [row[0] for row in rows[: layout.start] if row and row[0].lower() == "second"]
    name = request.time
    if units and isinstance(name, str) and not matches(labels, name):
        labels[0] = name if matches(["time", "second"], name) else labels[0]
    return replace(table, labels=labels)


def _settings(rows: Sequence[Row], start: int) -> Iterator[tuple[str, str]]:
    """Yield each cell of the header as a name, with each place where its value may stand."""
    filled = [row for row in rows[:start] if any(row)]
    filled += [row for row in rows[start : start + 3] if any(row)]

    def heads(row: Row) -> bool:
        """Tell Rigol's row of channels from a sweep's settings."""
        return any(re.match(r"X$|CH|MATH", cell, re.IGNORECASE) for cell in row)

    for row, below in zip(filled, [*filled[1:], []], strict=True):
        for i, cell in enumerate(row):
            name, *value = re.split(r"\s*[=:]\s*", cell, maxsplit=1)
            if any(value):
                yield name, value[0]
            elif name.lower() == "increment" and "start" in map(str.lower, row) and heads(row):
                yield "time increment", "".join(below[i : i + 1])
            elif i == 0:
                yield name, next(filter(None, row[1:]), "")


def _period(rows: Sequence[Row], start: int) -> float | None:
    """Return the stated period in seconds. A rate counts last: it may be that before decimation."""
    periods, rates = [], []
    for name, value in _settings(rows, start):
        name, *unit = re.split(r"[\[(]", name.rstrip(")] "), maxsplit=1)
        name = re.sub(r"[\s_-]", "", name.lower())
        quantity = _QUANTITY.fullmatch(value + "".join(unit))
        if not quantity:
            continue
        size = one_number(quantity[1]) * 10.0 ** _PREFIXES.get(quantity[2], 0)
        if not 0 < size < np.inf:
            continue
        if _PERIOD.fullmatch(name):
            periods.append(size)
        elif _RATE.fullmatch(name):
            rates.append(size)
    if periods:
        return periods[0]
    return rates[0] ** -1 if rates else None
