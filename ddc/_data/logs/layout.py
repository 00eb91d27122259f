"""Where a table's samples start, and which row above them names the columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from ddc._data.logs.cells import is_number
from ddc._data.logs.request import Request
from ddc._data.logs.stamps import is_stamp
from ddc._data.logs.table import known
from ddc._errors import DataError

Row = list[str]

COMMENT = re.compile(r"\s*(#(?![A-Z/]+[!?/])|%|//)+\s*")
HEADER_HINT = "If their names are in another row, pass header=, counting rows from 0."

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf"}
_UNIT = re.compile(
    r"[\[(].*[\])]|-?|1|%|[°º]?[CFK]|deg\w*|[pnuµμmckM]?(s|V|A|W|N|m|g|Pa|Hz|bar|rad|l|L|Nm)(/\w+)?"
    r"|(?i:sec(ond)?s?|min|h|volts?|amps?|amperes?|rpm|percent|celsius|kelvin)"
)


def is_value(cell: str) -> bool:
    """Tell whether a cell holds a number or a time."""
    return is_number(cell) or is_stamp(cell)


def trimmed(row: Row) -> Row:
    """Drop the empty cells at the end of a row."""
    return row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)]


def body(rows: Sequence[Row]) -> list[Row]:
    """Return rows that are surely samples: some of the last that hold values."""
    valued = [row for row in rows if any(map(is_value, row)) and not COMMENT.match(row[0])]
    return valued[len(valued) // 2 :][-60:]


@dataclass(frozen=True)
class Layout:
    """The row of the first sample, and a label for each column."""

    start: int
    labels: list[str]
    #: The columns that hold values, and not text.
    valued: list[int]
    #: Whether a row above the samples looks like names, but has too few of them.
    short_header: bool


def find_layout(
    rows: Sequence[Row], request: Request, readings: Callable[[int], Iterable[Row]] | None = None
) -> Layout:
    """Find the layout from a table's first rows. ``readings(i)`` splits row i in further ways."""
    samples = body(rows)
    if not samples:
        raise DataError(
            "The file holds no rows of numbers. If it should, pass its sep= or encoding=."
        )
    widths = Counter(len(trimmed(row)) for row in samples)
    width = max(size for size, count in widths.items() if 4 * count >= max(widths.values()))
    counts = Counter(i for row in samples for i, cell in enumerate(row) if is_value(cell))
    valued = sorted(i for i, count in counts.items() if 2 * count >= max(counts.values()))
    given = request.header if isinstance(request.header, int) else None
    start = _start(rows, valued, 0 if given is None else given + 1, request)
    if request.header is None:
        return Layout(start, [""] * width, valued, False)

    candidates, short = [], False
    for i in range(start) if given is None else [given]:
        for cells in [rows[i], *(readings(i) if readings else [])]:
            labels = _labels(cells, width, valued, samples)
            if labels is not None:
                candidates.append(labels)
                break
        else:
            short |= i == start - 1 and 1 < len(trimmed(rows[i])) < width
    if given is not None and not candidates:
        raise DataError(
            f"header={given} is no row of names for the {width} columns: it holds "
            f"{trimmed(rows[given])}. Rows count from 0, blank ones included."
        )
    if len(candidates) > 1 and 2 * sum(bool(_UNIT.fullmatch(c)) for c in candidates[-1]) > width:
        candidates.insert(0, candidates.pop())
    labels = max(
        candidates[::-1], key=lambda each: known(each, request.names), default=[""] * width
    )
    return Layout(start, labels, valued, short and not candidates)


def _start(rows: Sequence[Row], valued: list[int], first: int, request: Request) -> int:
    def cells(row: Row) -> Row:
        return [row[i] if i < len(row) else "" for i in valued]

    def is_sample(row: Row) -> bool:
        filled = [cell for cell in cells(row) if cell.lower() not in _MISSING]
        wide = 2 * len(filled) > len(valued) or (
            len(row) > valued[-1] and is_number(row[valued[0]])
        )
        return bool(filled) and wide and is_value(filled[0]) and not COMMENT.match(row[0])

    def is_names(row: Row) -> bool:
        return all(
            cell and not is_value(cell) and cell.lower() not in _MISSING for cell in cells(row)
        )

    def is_damaged_sample(row: Row) -> bool:
        mostly = 2 * sum(map(is_value, cells(row))) > len(valued)
        return mostly and not known(row, request.names) and not COMMENT.match(row[0])

    start = next((i for i in range(first, len(rows)) if is_sample(rows[i])), None)
    if start is None:
        raise DataError("The file holds no rows of numbers below its header. Check header=.")
    while start > first and is_damaged_sample(rows[start - 1]):
        start -= 1
    if request.header != "infer" or any(map(is_names, rows[:start])):
        return start
    # Settings in a title block can pass for a sample, but then the names are still to come.
    for i in range(start + 1, min(start + 40, len(rows) - 1)):
        named = request.names and known(rows[i], request.names) == len(request.names)
        if named or (is_names(rows[i]) and len(set(cells(rows[i]))) > 1 and i < start + 3):
            return next((k for k in range(i + 1, len(rows)) if is_sample(rows[k])), start)
    row = trimmed(rows[start])
    if len(row) > 2 and row == ["", *map(str, range(len(row) - 1))]:
        return start + 1  # pandas's own labels, after its index
    fractions = any(
        all("." in cell for cell in cells(each)) for each in rows[start + 1 : start + 2]
    )
    if len(row) > 1 and row == list(map(str, range(len(row)))) and fractions:
        raise DataError(
            f"Row {start + 1} is ambiguous: {', '.join(row[:4])} may be a sample or number the "
            f"columns. Pass header=None if it is a sample, or header={start}."
        )
    return start


def _labels(cells: Row, width: int, valued: list[int], samples: list[Row]) -> Row | None:
    """Return a label per column if `cells` can be this table's header."""
    if cells and (comment := COMMENT.match(cells[0])):
        cells = [cells[0][comment.end() :], *cells[1:]]
    cells = trimmed([cell.strip("'").strip() for cell in cells])
    if len(cells) == width - 1 and cells and cells[0] and _starts_with_index(samples):
        cells = ["", *cells]
    if len(cells) <= valued[-1] or 2 * sum(bool(cells[i]) for i in valued) < len(valued):
        return None
    if len(cells) > max(map(len, samples)) and len(list(filter(None, cells))) == width:
        return list(filter(None, cells))  # lined up with extra tabs
    return cells + [""] * (width - len(cells))


def _starts_with_index(samples: list[Row]) -> bool:
    """Tell whether the first column is a row counter or a date that the header may leave out."""
    if all(len(row) > 1 and is_stamp(row[0]) and is_stamp(row[1]) for row in samples):
        return True
    if not all(row[0].isdecimal() for row in samples):
        return False
    counts = all(int(b[0]) == int(a[0]) + 1 for a, b in pairwise(samples))
    return counts and any(set(cell) & set(".,") for row in samples for cell in row)
