"""Numbers from cells, however they are spelled."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from ddc import _wording as wording
from ddc._errors import DataError
from ddc._logs.table import Table
from ddc._numerics.linalg import Array

if TYPE_CHECKING:
    import pandas as pd

#: Apostrophes and unbreakable spaces, which some countries put between thousands.
_GAPS = "'’\u00a0\u202f"
_SIGN = "[-+−]?"
#: Fortran writes D for E.
_EXPONENT = r"(?:[eEdD][-+−]?\d+)?"


def _number(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{groups}{_GAPS}]\d{{3}})+)"
    return re.compile(rf"{_SIGN}(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}")


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
#: For each decimal mark, the translation to a spelling that `float` reads.
_PLAIN = {
    ".": str.maketrans("−dD", "-ee", "," + _GAPS),
    ",": str.maketrans(",−dD", ".-ee", "." + _GAPS),
}
_TRUTH = {"true": 1.0, "false": 0.0}


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def one_number(cell: str) -> float:
    """Return a setting's value, or NaN. A lone point or comma is the decimal mark."""
    mark = "," if cell.count(",") == 1 and cell.rfind(",") > cell.rfind(".") else "."
    return float(cell.translate(_PLAIN[mark])) if _NUMBER[mark].fullmatch(cell) else np.nan


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks that some cell proves. ``1,234`` proves neither."""
    marks: set[str] = set()
    for cell in cells:
        point, comma = (bool(_NUMBER[mark].fullmatch(cell)) for mark in ".,")
        if point != comma:
            marks.add("." if point else ",")
    return marks


def numbers(table: Table, position: int) -> Array:
    """Return a column as floats, with NaN for each cell that holds no number."""
    cells = table.columns[position]
    if cells.dtype.kind in "fiub":
        return cells.astype(float).to_numpy()
    if cells.dtype.kind in "cmM":
        raise DataError(
            f"The {table.describe(position)} is of type {cells.dtype}. A signal must be real "
            f"numbers, and time stamps belong in {wording.option('time')}."
        )
    values = cells.to_numpy(dtype=object)
    is_text = np.fromiter((type(cell) is str for cell in values), bool, len(values))
    result = np.empty(len(values))
    result[~is_text] = _plain(values[~is_text])
    if is_text.any():
        import pandas as pd

        codes, distinct = pd.factorize(values[is_text])
        result[is_text] = _spelled([cell.strip().strip("'") for cell in distinct], table, position)[
            codes
        ]
    return result


def _plain(values: Array) -> Array:
    import pandas as pd

    numeric: pd.Series = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce")
    if numeric.dtype.kind == "c":
        raise DataError("A column holds complex numbers. A signal must be real.")
    return numeric.to_numpy(dtype=float, na_value=np.nan)


def _spelled(cells: list[str], table: Table, position: int) -> Array:
    mark = table.decimal or _own_mark(cells, table, position)
    pattern, plain = _NUMBER[mark], _PLAIN[mark]
    result = np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        if pattern.fullmatch(cell):
            result[i] = float(cell.translate(plain))
        elif is_number(cell):
            raise DataError(
                f"The {table.describe(position)} holds {cell!r}, but the decimal mark is "
                f"{mark!r}. Pass the right one as {wording.option('decimal')}, or correct the "
                "cell."
            )
        else:
            result[i] = _TRUTH.get(cell.lower(), np.nan)
    return result


def _own_mark(cells: list[str], table: Table, position: int) -> str:
    """Find a column's decimal mark from its own cells, or else from its neighbours'."""
    marks = decimal_marks(cells[:2000]) or decimal_marks(cells)
    if marks:
        return max(marks)  # if there are both, the other one is reported as an error
    doubtful = next((cell for cell in cells if set(cell) & set(".,") and is_number(cell)), None)
    if doubtful is None:
        return "."
    others = (cell for each in table.columns for cell in each[:200] if type(cell) is str)
    usual = table.usual_decimal or max(decimal_marks(map(str.strip, others)), default=".")
    if usual in doubtful:
        return usual
    raise ambiguous_mark(f"The {table.describe(position)}", doubtful)


def ambiguous_mark(column: str, cell: str) -> DataError:
    """Return the error for a number that reads well with either decimal mark."""
    return DataError(
        f"{column} is ambiguous: the mark in {cell!r} may be a decimal mark or separate "
        f"thousands. Pass {wording.DECIMAL_COMMA} or {wording.DECIMAL_POINT}."
    )
