"""Tables from delimited text. The first rows settle the form, and pandas reads the rest."""

from __future__ import annotations

import csv
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ddc._data.logs.cells import decimal_marks, is_number
from ddc._data.logs.encoding import decoded, detect_encoding
from ddc._data.logs.layout import COMMENT, HEADER_HINT, Layout, Row, body, find_layout, is_value
from ddc._data.logs.request import Request
from ddc._data.logs.table import Table, known
from ddc._errors import DataError
from ddc._linalg import Array

if TYPE_CHECKING:
    import pandas as pd

#: The form is judged from this many bytes and lines.
_HEAD_BYTES, _HEAD_LINES = 2**19, 1000

_SPACES = " "


def read_text(path: Path, request: Request) -> Table:
    """Read delimited text."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding, guessed = request.encoding, False
    if encoding is None:
        encoding, guessed = detect_encoding(head, request.names)
    try:
        text = decoded(head, encoding, "replace")
    except UnicodeError as error:
        raise DataError(f"The file is not in {encoding}: {error}. Leave out encoding=.") from None
    lines = re.split(r"\r\n|\r|\n", text, maxsplit=_HEAD_LINES)
    if len(lines) > _HEAD_LINES or len(head) == _HEAD_BYTES:
        lines.pop()
    sep = _SPACES if request.sep == r"\s+" else request.sep or _separator(lines)
    rows = [_split(line, sep) for line in lines]
    layout = find_layout(rows, request, lambda i: _readings(lines[i], sep))
    samples = [row for row in rows[layout.start :] if any(row)]
    if sep == _SPACES:
        layout = _aligned(layout, lines, samples, request)
    mark = request.decimal or _decimal_mark(samples, sep, layout)

    width = len(layout.labels)
    frame = _parse(path, encoding, sep, mark, layout, _shortcut(text, lines, layout.start, sep))
    columns = [frame[i] for i in range(width)]
    notes = []
    if guessed and not "".join(layout.labels).isascii():
        notes.append(f"The names were read as {encoding}. If they look wrong, pass encoding=.")
    return Table(
        layout.labels,
        columns,
        first_row=layout.start + 1,
        blank=blank_rows(columns),
        # Free text at the end of a row may hold separators. Any other long row is damaged.
        overfull=frame[width].notna().to_numpy() if width - 1 in layout.valued else None,
        decimal=request.decimal,
        usual_decimal=mark,
        hint=HEADER_HINT + " If they are garbled, pass sep= or encoding=.",
        notes=tuple(notes),
    )


def _empty_rows(columns: list[pd.Series]) -> Array:
    empty = np.flatnonzero(columns[-1].isna())
    for column in columns[:-1] if len(empty) else []:
        empty = empty[column.iloc[empty].isna().to_numpy()]
    return empty


def blank_rows(columns: list[pd.Series]) -> Array:
    """Mark the rows that are empty, or comments."""
    blank = np.zeros(len(columns[0]), bool)
    blank[_empty_rows(columns)] = True
    if columns[0].dtype.kind == "O":
        starts = np.asarray(columns[0]).astype("U1")
        for row in np.flatnonzero(np.isin(starts, ["#", "%", "/", " ", "\t", "\x1a"])):
            cell = str(columns[0].iloc[row]).strip("\t\x1a ")
            others = any(column.iloc[row : row + 1].notna().any() for column in columns[1:])
            blank[row] = bool(COMMENT.match(cell)) or not (cell or others)
    return blank


def _split(line: str, sep: str) -> Row:
    if sep == _SPACES:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
    if '"' in line:
        try:
            return [
                cell.strip()
                for cell in next(csv.reader([line], delimiter=sep, skipinitialspace=True))
            ]
        except csv.Error:
            pass
    return [cell.strip() for cell in line.split(sep)]


def _readings(line: str, sep: str) -> Iterator[Row]:
    """Yield other ways to split a header, which is often typed by hand."""
    for other in ",;\t":
        if other != sep and other in line:
            yield _split(line, other)
    if sep != _SPACES:
        yield _split(COMMENT.sub("", line, count=1) if COMMENT.match(line) else line, _SPACES)


def _aligned(layout: Layout, lines: list[str], samples: list[Row], request: Request) -> Layout:
    """Between spaces, accept only a header that splits into exactly one name per column."""
    width = max(len(row) for row in body(samples))
    width = width if width - 1 in layout.valued else len(layout.labels)
    fitting = [layout.labels] if len(layout.labels) == width and any(layout.labels) else []
    for line in lines[: layout.start][::-1] if request.header is not None else []:
        line = (COMMENT.sub("", line, count=1) if COMMENT.match(line) else line).strip()
        for pattern in (r"\s*[,;]\s*", r"\s*\t\s*|\s{2,}", r"\s+(?![\s(\[])", r"\s+(?![\s(\[\d])"):
            cells = re.split(pattern, line)
            if len(cells) == width:
                fitting.append(cells)
    labels = max(fitting, key=lambda each: known(each, request.names), default=[""] * width)
    return replace(layout, labels=labels)


def _separator(lines: list[str]) -> str:
    """Return the separator that leaves most digits in cells that are values."""
    lines = [line for line in lines if line.strip()]
    lines = lines[len(lines) // 2 :][-40:]
    tables = {sep: body([_split(line, sep) for line in lines]) for sep in "\t;,|" + _SPACES}

    def digits(sep: str) -> int:
        rows = [[cell for cell in row if is_value(cell)] for row in tables[sep]]
        return sum(sum(map(str.isdigit, "".join(row))) for row in rows if len(row) > 1)

    def widths(sep: str) -> int:
        return len({len(row) for row in tables[sep]})

    best = max("\t;,|", key=digits)
    cells = [cell.split() for row in tables[best] for cell in row]
    joined = sum(len(words) > 1 and all(map(is_number, words)) for words in cells)
    lined_up = best == "\t" and widths(best) > 1 == widths(_SPACES)
    spaced = digits(_SPACES) > digits(best) and (
        2 * joined >= len(tables[best]) or not digits(best)
    )
    return _SPACES if spaced or lined_up else best


def _decimal_mark(samples: list[Row], sep: str, layout: Layout) -> str:
    """Return the mark for pandas to try. A column that does not fit it is judged on its own."""
    cells = [row[i] for row in samples[:200] for i in layout.valued if i < len(row)]
    if sep == "," and not any(set(cell) & set(".,") for cell in cells):
        padded = any(re.fullmatch(r"0\d+", cell) for row in samples for cell in row[1:])
        if layout.short_header or (padded and not any(layout.labels)):
            raise DataError(
                "The file is ambiguous: its commas seem both to separate cells and to mark "
                "decimals. Export it with semicolons, or pass decimal='.' if the cells are whole "
                "numbers."
            )
    marks = decimal_marks(cells)
    if not marks and sep == ";" and any("," in cell and is_number(cell) for cell in cells):
        return ","
    return "," if marks == {","} else "."


def _shortcut(text: str, lines: list[str], start: int, sep: str) -> dict[str, Any] | None:
    """Return the options with which pandas reads fastest, unless the file needs more care."""
    open_quote = any(line.count('"') % 2 for line in lines[:start])
    if open_quote or re.search(r"\r[^\n]", text[: 2**16]) or not all(lines[start:-9]):
        return None
    padded = any(line.startswith(" ") or sep + " " in line for line in lines[start:])
    return {"skiprows": start, "skipinitialspace": padded, "na_values": ["", "NaN", "nan"]}


def _parse(
    path: Path, encoding: str, sep: str, mark: str, layout: Layout, shortcut: dict[str, Any] | None
) -> pd.DataFrame:
    """Read the samples, with one more column to catch rows that are too long."""
    import pandas as pd

    width = len(layout.labels)
    read: Callable[..., Any] = partial(
        pd.read_csv,
        sep=r"\s+" if sep == _SPACES else sep,
        decimal=mark,
        header=None,
        names=range(width + 1),
        index_col=False,
        compression=None,
        skip_blank_lines=False,
        keep_default_na=False,
    )

    def carefully(**options: Any) -> pd.DataFrame:
        with path.open(encoding=encoding, errors="replace") as file:
            if file.read(1) != "\ufeff":
                file.seek(0)
            for _ in range(layout.start):
                file.readline()
            return read(file, na_values=[""], skipinitialspace=True, **options)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        warnings.simplefilter("ignore", pd.errors.ParserWarning)
        with suppress(pd.errors.ParserError, UnicodeError):
            if shortcut is not None:
                frame = read(path.absolute(), encoding=encoding, **shortcut)
                # Among the samples, a row of NaN must not pass for a blank one.
                empty = _empty_rows([frame[i] for i in range(width)])
                if not len(empty) or empty[0] == len(frame) - len(empty):
                    return frame
        try:
            return carefully()
        except pd.errors.ParserError as error:
            with suppress(pd.errors.ParserError):  # a row is longer still: cut it
                return carefully(usecols=range(width + 1), low_memory=False)
            raise DataError(
                f"The rows from {layout.start + 1} on cannot be read as a table: "
                f"{str(error).strip()}. Look for an unclosed quote, or pass sep=."
            ) from None
