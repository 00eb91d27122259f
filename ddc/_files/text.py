"""Tables from delimited text. The first rows settle the form, and pandas reads the rest."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ddc._errors import DataError, silenced
from ddc._files.damage import ends_within_a_number, screen_text
from ddc._files.dialect import SPACES, aligned, decimal_mark, readings, separator, split
from ddc._files.encoding import decoded, detect_encoding
from ddc._files.layout import HEADER_HINT, Layout, find_layout
from ddc._files.request import Request
from ddc._files.table import Table

if TYPE_CHECKING:
    import pandas as pd

#: The form is judged from this many bytes and lines.
_HEAD_BYTES, _HEAD_LINES = 2**19, 1000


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
    sep = SPACES if request.sep == r"\s+" else request.sep or separator(lines)
    rows = [split(line, sep) for line in lines]
    # R quotes its row numbers, and pandas indents the names above them.
    numbered = "".join(lines[:2]).startswith(" ") or any(line[:1] == '"' for line in lines[-3:])
    layout = find_layout(rows, request, lambda i: readings(lines[i], sep), numbered=numbered)
    samples = [row for row in rows[layout.start :] if any(row)]
    if sep == SPACES:
        layout = aligned(layout, lines, samples, request)
    mark = request.decimal or decimal_mark(samples, sep, layout)
    frame = _parse(path, encoding, sep, mark, layout, _shortcut(text, lines, layout.start, sep))

    def raw_lines() -> list[str]:
        with path.open(encoding=encoding, errors="replace") as file:
            return file.readlines()[layout.start :]

    blank, damaged = screen_text(frame, layout, sep, request.time is not None, raw_lines)
    notes, doubts = [], list(layout.doubts)
    if guessed and not "".join(layout.labels).isascii():
        notes.append(f"The names were read as {encoding}. If they look wrong, pass encoding=.")
    if ends_within_a_number(path, sep):
        doubts.append("The last row seems to stop in the middle of a number. If so, delete it.")
    return Table(
        layout.labels,
        [frame[i] for i in range(len(layout.labels))],
        first_row=layout.start + 1,
        blank=blank,
        damaged=damaged,
        decimal=request.decimal,
        usual_decimal=mark,
        hint=HEADER_HINT + " If they are garbled, pass sep= or encoding=.",
        notes=tuple(notes),
        doubts=tuple(doubts),
    )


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
        sep=r"\s+" if sep == SPACES else sep,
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

    here = r"ddc\._files\."
    with silenced(pd.errors.DtypeWarning, here), silenced(pd.errors.ParserWarning, here):
        with suppress(pd.errors.ParserError, UnicodeError):
            if shortcut is not None:
                return read(path.absolute(), encoding=encoding, **shortcut)
        try:
            return carefully()
        except pd.errors.ParserError as error:
            with suppress(pd.errors.ParserError):  # a row is longer still: cut it
                return carefully(usecols=range(width + 1), low_memory=False)
            raise DataError(
                f"The rows from {layout.start + 1} on cannot be read as a table: "
                f"{str(error).strip()}. Look for an unclosed quote, or pass sep=."
            ) from None
