"""The stamp that a serial monitor puts before each line, as in ``12:00:00.020 -> 200,60``."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ddc._arguments.labels import matches
from ddc._errors import DataError
from ddc._logs.request import Request
from ddc._logs.source import Source
from ddc._logs.stamps import is_stamp
from ddc._logs.table import Table

#: Arduino's stamp ends in an arrow, PlatformIO's in ">", and a terminal's in a bracket.
_STAMP = re.compile(r'\s*("?)\[?(\d[-\d:.,/ TAPM]*\d(?: ?[AP]M)?)(?:\]|\s+-?>)[ \t]?')


def is_stamped(lines: list[str]) -> bool:
    """Tell whether most of the later lines start with a stamp."""
    lines = [line for line in lines if line.strip()]
    found = [_STAMP.match(line) for line in lines[len(lines) // 2 :][-40:]]
    stamps = [each[2] for each in found if each and ":" in each[2] and is_stamp(each[2])]
    return 2 * len(stamps) > len(found)


def read(source: Source, request: Request, reader: Callable[[Source, Request], Table]) -> Table:
    """Put the stamps in column 0, and let `reader` read what the board printed."""
    import pandas as pd

    lines = source.all_lines()
    stamps = np.full(len(lines), None)
    for row, found in enumerate(map(_STAMP.match, lines)):
        if found:
            stamps[row], lines[row] = found[2], lines[row][found.end() :].replace('"', "")

    inner = request.map_signals(lambda column: column if isinstance(column, str) else column - 1)
    if request.time is not None and str(request.time).lower() in ("0", "time", "stamp"):
        inner = replace(inner, time=-1)  # there is a clock, but no need to look for its name
    table = reader(source.with_lines(lines), inner)
    stamps = stamps[(table.first_row or 1) - 1 :]
    size = len(table.columns[0])
    if any(lines[len(lines) - len(stamps) + size :]):
        raise DataError("The lines cannot be matched with their stamps. Look for a stray quote.")
    asked = str(request.time).lower() == "stamp"
    return replace(
        table,
        labels=["stamp" if asked or matches(table.labels, "time") else "time", *table.labels],
        columns=[pd.Series(stamps[:size], dtype=object), *table.columns],
        groups={name: [i + 1 for i in group] for name, group in table.groups.items()},
    )
