"""Rows among the samples that are blank, and rows whose cells cannot be trusted."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ddc._logs.cells import is_number
from ddc._logs.dialect import SPACES, split
from ddc._logs.layout import COMMENT, Layout, is_value
from ddc._numerics.linalg import Array

if TYPE_CHECKING:
    import pandas as pd


def screen(columns: list[pd.Series], layout: Layout) -> tuple[Array, Array]:
    """Mark the rows that are empty or comments, and those with a label where a value belongs."""
    blank, labelled = np.zeros((2, len(columns[0])), bool)
    empty = np.flatnonzero(columns[-1].isna())
    for column in columns[:-1]:
        if not len(empty):
            break
        empty = empty[column.iloc[empty].isna().to_numpy()]
    blank[empty] = True
    if columns[0].dtype.kind != "O":
        return blank, labelled
    first = np.asarray(columns[0])
    starts = first.astype("U1")
    odd = np.isin(starts, list("#%/ \t\x1a")) | (np.char.isalpha(starts) & (0 in layout.valued))
    rows = [row for row in np.flatnonzero(odd).tolist() if type(first[row]) is str]
    rows = [row for row in rows if not is_value(first[row].strip())]
    others = [column.iloc[rows].to_numpy(dtype=object, na_value="") for column in columns[1:]]
    for k, row in enumerate(rows):
        cell, rest = first[row].strip("\t\x1a "), [str(each[k]).strip() for each in others]
        data = any(is_number(each) or each.startswith("#") for each in rest)
        blank[row] = (bool(COMMENT.match(cell)) and not data) or not (cell or any(rest))
        labelled[row] = bool(cell) and 0 in layout.valued
    return blank, labelled


def screen_text(
    frame: pd.DataFrame, layout: Layout, sep: str, clocked: bool, lines: Callable[[], list[str]]
) -> tuple[Array, Array]:
    """Mark the blank and the damaged rows of a text file. `frame` has one spare column.

    pandas pads short rows, so the raw `lines` are read again if a row ends in an empty cell.
    """
    width, last = len(layout.labels), layout.valued[-1]
    blank, damaged = screen([frame[i] for i in range(width)], layout)
    if last == width - 1:  # otherwise the row ends in free text, which may hold separators
        damaged |= frame[width].notna().to_numpy()
    for i in set(range(width)) - set(layout.valued):
        if frame[i].dtype.kind == "O":  # two stray quotes swallow the rows between them
            swallowed = [cell for cell in frame[i].unique() if re.search(r"\n[-+.\d]", str(cell))]
            damaged |= frame[i].isin(swallowed).to_numpy()

    short = np.flatnonzero(frame[last].isna())
    inner = short[short < np.flatnonzero(~blank).max(initial=0)]
    optional = 5 * np.count_nonzero(~blank[short]) > len(frame)  # a column that is often left off
    if sep == SPACES and not optional:
        damaged[short] = True
    if not len(inner):
        return blank, damaged
    if len(raw := lines()) != len(frame):  # a quoted cell spans lines, so only a clock can tell
        blank[inner] &= clocked
        return blank, damaged
    for row in inner:
        if blank[row] and not COMMENT.match(raw[row]):
            # Without a clock to tell by, a row of bare separators may be a lost sample.
            blank[row] = not raw[row].strip(f' \t\n\x1a"{sep}' if clocked else " \n\x1a")
        elif not optional and len(split(raw[row], sep)) <= last:
            damaged[row] = True
    return blank, damaged


def ends_within_a_number(path: Path, sep: str) -> bool:
    """Tell whether the last line stops short, in a column whose cells are all equally long."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 8192, 0))
        lines = file.read().decode("latin-1").split("\n")[1:][-40:]
    *others, last = [(split(line, sep) or [""])[-1] for line in lines or [""]]
    sizes = {len(cell.lstrip("-")) for cell in others}
    return len(others) > 2 and len(sizes) == 1 and is_number(last) and len(last) < min(sizes) - 1
