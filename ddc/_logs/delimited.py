"""Tables from delimited text. The first rows settle the form, and pandas reads the rest."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from ddc import _wording as wording
from ddc._errors import DataError, silenced
from ddc._finding import Finding
from ddc._logs.damage import ends_within_a_number, screen_text
from ddc._logs.dialect import (
    SPACES,
    aligned,
    decimal_mark,
    labelled_inline,
    readings,
    separator,
    split,
)
from ddc._logs.layout import Layout, Row, find_layout, header_hint
from ddc._logs.request import Request
from ddc._logs.source import Source
from ddc._logs.table import Table

if TYPE_CHECKING:
    import pandas as pd

#: In older pandas, the quick parser keeps this many digits, and counts leading zeros among them.
_QUICK_DIGITS = 17


@dataclass(frozen=True)
class Form:
    """How a text is laid out, and its first rows."""

    sep: str
    rows: list[Row]
    layout: Layout

    @property
    def samples(self) -> list[Row]:
        """The first rows below the header."""
        return [row for row in self.rows[self.layout.start :] if any(row)]


def find_form(lines: list[str], request: Request) -> Form:
    """Judge the separator and the layout from the first lines."""
    sep = SPACES if request.sep == r"\s+" else request.sep or separator(lines)
    rows = [split(line, sep) for line in lines]
    # R quotes its row numbers, and pandas indents the names above them.
    numbered = "".join(lines[:2]).startswith(" ") or any(line[:1] == '"' for line in lines[-3:])
    layout = find_layout(rows, request, lambda i: readings(lines[i], sep), numbered=numbered)
    samples = Form(sep, rows, layout).samples
    if sep == SPACES:
        layout = aligned(layout, lines, samples, request)
    return Form(sep, rows, labelled_inline(layout, samples, request))


def read_delimited(source: Source, form: Form, request: Request) -> Table:
    """Read all the rows of a text whose form is known."""
    sep, layout = form.sep, form.layout
    mark = request.decimal or decimal_mark(form.samples, sep, layout)
    frame = _parse(source, form, mark)

    def raw_lines() -> list[str]:
        with source.open() as file:
            return file.readlines()[layout.start :]

    blank, damaged = screen_text(frame, layout, sep, request.time is not None, raw_lines)
    doubts = list(layout.doubts)
    if ends_within_a_number(source.path, sep):
        message = "The last row seems to stop in the middle of a number. If so, delete it."
        doubts.append(Finding("truncated", message))
    return Table(
        layout.labels,
        [frame[i] for i in range(len(layout.labels))],
        first_row=layout.start + 1,
        blank=blank,
        damaged=damaged,
        decimal=request.decimal,
        usual_decimal=mark,
        units=layout.units,
        heading=form.rows[: layout.start],
        hint=header_hint()
        + f" If they are garbled, pass {wording.option('sep')} or {wording.option('encoding')}.",
        notes=source.notes(layout.labels),
        doubts=tuple(doubts),
    )


def _shortcut(source: Source, form: Form) -> dict[str, Any] | None:
    """Return the options with which pandas reads fastest, unless the file needs more care."""
    lines, start = source.lines, form.layout.start
    open_quote = any(line.count('"') % 2 for line in lines[:start])
    if open_quote or source.bare_returns or source.edited or not all(lines[start:-9]):
        return None
    padded = any(line.startswith(" ") or form.sep + " " in line for line in lines[start:])
    return {"skiprows": start, "skipinitialspace": padded, "na_values": ["", "NaN", "nan"]}


@cache
def _drops_digits() -> bool:
    import pandas as pd

    return bool(pd.read_csv(io.StringIO("x\n" + "0" * _QUICK_DIGITS + "1.5"))["x"][0] != 1.5)


def _has_long_zeros(form: Form) -> bool:
    """Tell whether leading zeros would use up the digits that the quick parser keeps."""
    samples = form.samples
    for i in form.layout.valued:
        cells = [row[i].lstrip("+-") for row in samples if i < len(row)]
        long = [cell for cell in cells if len(cell) > _QUICK_DIGITS and cell[0] == "0"]
        if any(cell[1].isdigit() for cell in long):
            return True
        small = all(re.fullmatch(r"(0([.,](0{4}\d*|0*))?)?", cell) for cell in cells)
        if long and small:
            return True
    return False


def _parse(source: Source, form: Form, mark: str) -> pd.DataFrame:
    """Read the samples, with one more column to catch rows that are too long."""
    import pandas as pd

    sep, layout, shortcut = form.sep, form.layout, _shortcut(source, form)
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
        **({"float_precision": "round_trip"} if _drops_digits() and _has_long_zeros(form) else {}),
    )

    def carefully(**options: Any) -> pd.DataFrame:
        with source.open() as file:
            for _ in range(layout.start):
                file.readline()
            return read(file, na_values=[""], skipinitialspace=True, **options)

    here = r"ddc\._logs\."
    with silenced(pd.errors.DtypeWarning, here), silenced(pd.errors.ParserWarning, here):
        with suppress(pd.errors.ParserError, UnicodeError):
            if shortcut is not None:
                return read(source.path.absolute(), encoding=source.encoding, **shortcut)
        try:
            return carefully()
        except pd.errors.ParserError as error:
            with suppress(pd.errors.ParserError):  # a row is longer still: cut it
                return carefully(usecols=range(width + 1), low_memory=False)
            raise DataError(
                f"The rows from {layout.start + 1} on cannot be read as a table: "
                f"{str(error).strip()}. Look for an unclosed quote, or pass "
                f"{wording.option('sep')}."
            ) from None
