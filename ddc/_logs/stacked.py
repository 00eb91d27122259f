"""Text in which signals follow one another: a block for each, or events beside a table."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._arguments.labels import matches
from ddc._errors import DataError
from ddc._logs import pairs
from ddc._logs.channels import Channels, Readings
from ddc._logs.clock_columns import with_date
from ddc._logs.delimited import find_form, read_delimited
from ddc._logs.dialect import SPACES, split
from ddc._logs.layout import Row, is_value, trimmed, uncommented
from ddc._logs.quality import flagged, is_quality
from ddc._logs.request import Column, Request
from ddc._logs.source import Source
from ddc._logs.stamps import is_stamp
from ddc._logs.table import Table, known

#: A block has columns for a time, a value and its quality.
BLOCK_WIDTH = 3

#: A CODESYS trace names each block in such a line.
_VARIABLE = re.compile(r"\d+\.Variable; *(.*?)[; ]*$")

#: A name, a time and a value, as in ``pwm: 5.0 0.4``.
_EVENT = re.compile(
    r"[#\s]*([^\W\d][\w./]*)\s*[:=;,\s]\s*(-?\d\S*?(?: \d\d:\S+?)?)(?:\s*;\s*|,?\s+|,)(\S+)\s*"
)


@dataclass
class _Block:
    heading: list[Row] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


def is_trace(lines: list[str]) -> bool:
    """Tell whether CODESYS wrote these lines."""
    return any(map(_VARIABLE.match, lines))


def read_trace(source: Source, request: Request) -> Channels:
    """Read a CODESYS trace, in which each variable's settings are followed by its samples."""
    blocks: dict[str, _Block] = {}
    block = _Block()
    for line in source.all_lines():
        if variable := _VARIABLE.match(line):
            block = blocks[variable[1]] = _Block()
        elif line.startswith(";") and len(row := trimmed(split(line, ";")[1:])) == 2:
            block.rows.append(row)
    names = [name for name in blocks if blocks[name].rows]
    readings = {}
    for column in request.signals:
        found = matches(names, column) if isinstance(column, str) else []
        found = found or matches([name.rpartition(".")[2] for name in names], str(column))
        if len(found) != 1:
            raise DataError(
                f"The file is a CODESYS trace, in which {column!r} is not one variable. Give each "
                f"signal by its name: {listing([repr(name) for name in names], 60)}."
            )
        readings[column] = _readings(str(column), blocks[names[found[0]]])
    return Channels(readings)


def read_blocks(source: Source, sep: str, request: Request) -> Channels | None:
    """Return the signals if each has a block of times and values, with its name above it."""
    rows = [split(line, sep) for line in source.all_lines()]
    if sep == SPACES:  # a date and a time are one cell
        rows = [[" ".join(r[:2]), *r[2:]] if is_stamp(" ".join(r[:2])) else r for r in rows]
    return _from_blocks(rows, request)


def blocks_in(table: Table, request: Request) -> Channels | None:
    """Return the signals if a sheet's or a frame's further blocks lie among its rows."""
    names = [column for column in request.signals if isinstance(column, str)]
    columns = table.columns[: table.numbered]
    if known(table.labels, names) == len(names) or len(columns) > BLOCK_WIDTH:
        return None
    if not columns or any(cells.dtype.kind != "O" for cells in columns[:2]):
        return None
    texts = [map(str, cells.to_numpy(dtype=object, na_value="")) for cells in columns]
    rows = [[cell.strip() for cell in row] for row in zip(*texts, strict=True)]
    return _from_blocks([table.labels[: len(columns)], *rows], request)


def _from_blocks(rows: list[Row], request: Request) -> Channels | None:
    blocks = [_Block()]
    for row in map(trimmed, rows):
        if len(row) > 1 and is_value(row[0] or row[1]):
            blocks[-1].rows.append(row if row[0] else row[1:])
        elif row:
            if blocks[-1].rows:
                blocks.append(_Block())
            blocks[-1].heading.append(row)
    blocks = [block for block in blocks if block.rows]
    readings: dict[Column, Readings] = {}
    names = [column for column in request.signals if isinstance(column, str)]
    for block in blocks:
        titles = (_named(row, names) for row in reversed(block.heading))
        title = next(filter(None, titles), [])
        if len(title) > 1 or set(title) & set(readings):
            return None
        if title:
            if sum(map(is_value, block.rows[0])) > 2 and not _has_quality(block):
                return None
            readings[title[0]] = _readings(title[0], block)
    return Channels(readings) if set(readings) == set(request.signals) else None


def _named(row: Row, names: list[str]) -> list[str]:
    """Return the names in a row such as ``time,flow``, ``[flow]`` or ``# Channel: flow``."""
    cells = [uncommented(cell) for cell in row]
    cells += [re.split(r"[:=]", cell, maxsplit=1)[-1].strip(" []") for cell in cells]
    cells += [cell.rstrip(":") for cell in cells]
    return [name for name in names if matches(cells, name)]


def _has_quality(block: _Block) -> bool:
    labels = block.heading[-1]
    return len(labels) == 3 and is_quality(labels[2])


def _readings(name: str, block: _Block) -> Readings:
    import pandas as pd

    frame = pd.DataFrame([[*row, ""][:BLOCK_WIDTH] for row in block.rows], dtype=object)
    above = block.heading[-1] if block.heading else [""]
    table = Table(["", "", above[2] if len(above) == 3 else ""], [frame[i] for i in range(3)])
    return Readings(name, frame[0], frame[1], flagged(table, 1, [0, 1]), above[0])


def read_events(source: Source, request: Request) -> Channels | None:
    """Return the signals if some are lines of a name, a time and a value, and others a table."""
    labels = {each[1] for each in map(_EVENT.fullmatch, source.lines) if each and _is_event(each)}
    names = [c for c in request.signals if isinstance(c, str) and matches(list(labels), c)]
    columns = [column for column in request.signals if column not in names]
    if not names or not (columns or (request.hold and request.time is None)):
        return None
    events: dict[str, _Block] = {}
    rest = []
    for line in source.all_lines():
        event = _EVENT.fullmatch(line)
        if event and _is_event(event):
            events.setdefault(event[1], _Block()).rows.append([event[2], event[3]])
        else:
            rest.append(line)
    readings: dict[Column, Readings] = {
        name: _readings(name, list(events.values())[matches(list(events), name)[0]])
        for name in names
    }
    if not columns:  # without a colon, it is a long table, whose columns may be in any order
        return Channels(readings) if pairs.are_in(source.lines) else None
    source = source.with_lines(rest)
    if pairs.are_in(source.lines):
        return None
    inner = replace(request, inputs=[], measured=columns, time=request.time or 0)
    try:
        table = read_delimited(source, find_form(source.lines, inner), inner)
        positions = [table.find(column)[0] for column in columns]
    except DataError:
        return None
    if known(table.labels, names):
        return None
    clock = None if request.time is None else table.find(request.time)[0]
    if clock is None or clock in positions:
        raise DataError(
            f"The lines of {names[0]!r} have times of their own. Give the table's clock as "
            f"{wording.option('time')}, and its other columns as the signals."
        )
    table = with_date(table, request)
    for column, i in zip(columns, positions, strict=True):
        assert table.blank is not None and table.damaged is not None
        rows, bad = ~table.blank, flagged(table, i, [clock, *positions]) | table.damaged
        name = column if isinstance(column, str) else table.labels[i]
        times, values = table.columns[clock][rows], table.columns[i][rows]
        readings[column] = Readings(name, times, values, bad[rows], table.labels[clock])
    return Channels(readings, table.usual_decimal, table.notes)


def _is_event(event: re.Match[str]) -> bool:
    return is_value(event[2]) and is_value(event[3])
