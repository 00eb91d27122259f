"""The way from a data frame, and what its index shows, to its experiments."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ddc._arguments.labels import matches
from ddc._errors import DataError
from ddc._finding import Finding
from ddc._logs.request import Request
from ddc._logs.runs import read_table
from ddc._logs.table import Table
from ddc._numerics.linalg import Array
from ddc._records.record import Log

if TYPE_CHECKING:
    import pandas as pd

_TIME = re.compile(r"(t|k|sample|step)(?![a-z])|time", re.IGNORECASE)


def read_frame(frame: Any, request: Request) -> Log:
    """Read a data frame. Its index separates runs, shows gaps, and can serve as the clock."""
    frame = _as_pandas(frame)
    if not frame.shape[1] or not len(frame):
        raise DataError("The data frame is empty.")
    table = _table(frame, request)
    levels = range(frame.index.nlevels)
    clock = None
    if isinstance(request.time, str) and (found := matches(table.labels, request.time)):
        clock = found[0] - frame.shape[1]
    if clock not in levels:
        clock = _clock_level(frame.index)
    runs = None
    if len(levels) > 1:
        others = [level for level in levels if level != clock]
        runs = frame.groupby(level=others, sort=False, dropna=False, observed=True).ngroup()
        runs = runs.to_numpy()
        if 2 * runs.max() >= len(runs):  # the levels name rows, and no runs
            runs = None
        elif (np.diff(runs) < 0).any() and _interleaved(runs):
            order = np.argsort(runs, kind="stable")
            table, runs = _table(frame.iloc[order], request), runs[order]
    position = None if clock is None or request.time is not None else frame.shape[1] + clock
    columns = [_plain(cells) for cells in table.columns]
    return read_table(replace(table, columns=columns, runs=runs, order=position), request)


def _as_pandas(frame: Any) -> pd.DataFrame:
    import pandas as pd

    if isinstance(frame, pd.DataFrame):
        return frame
    library, kind = type(frame).__module__.partition(".")[0], type(frame).__name__
    if (library, kind) == ("polars", "DataFrame"):  # its own to_pandas needs pyarrow
        return pd.DataFrame({column.name: pd.Series(_vector(column)) for column in frame})
    if (library, kind) == ("pyarrow", "Table"):
        return _as_pandas(frame.to_pandas())
    hint = " Call its collect() first." if kind == "LazyFrame" else ""
    raise TypeError(f"frame must be a pandas or polars DataFrame, not {kind}.{hint}")


def _vector(column: Any) -> Any:
    return column.to_list() if column.dtype.is_nested() else column.to_numpy()


def _table(frame: pd.DataFrame, request: Request) -> Table:
    """Return the frame's columns, followed by the levels of its index."""
    labels = [label.strip() if isinstance(label, str) else "" for label in frame.columns]
    columns = [frame.iloc[:, i] for i in range(len(labels))]
    own: list[object] = list(frame.columns)
    several = frame.index.nlevels > 1
    for level, name in enumerate(frame.index.names):
        label = name if isinstance(name, str) else f"level_{level}" if several else "index"
        if not several and "index" in request.names:
            label = "index"
        taken = any(matches(labels, name) for name in request.names if matches([label], name))
        labels.append("" if taken else label)
        columns.append(frame.index.get_level_values(level).to_series())
    doubts = tuple(
        Finding(
            "layout",
            f"The column {column} was taken by position, but the label {column} is at position "
            f"{own.index(column)}. Rename the columns to choose by label.",
        )
        for column in request.columns
        if not isinstance(column, str) and column in own and own.index(column) != column
    )
    return Table(labels, columns, numbered=len(own), doubts=doubts[:1])


def _clock_level(index: pd.Index) -> int | None:
    """Return the level of an index that orders the samples of a run, if one can."""
    import pandas as pd

    if isinstance(index, pd.RangeIndex):
        return None
    if not isinstance(index, pd.MultiIndex):
        return 0 if _plain(index[:50].to_series()).dtype.kind in "mMfiu" else None
    ranks = {}
    for i, (level, codes) in enumerate(zip(index.levels, index.codes, strict=True)):
        kind, changes = _plain(level[:50].to_series()).dtype.kind, np.diff(codes) != 0
        named = bool(_TIME.match(str(level.name)))
        if kind in "mMfiu" and (named or changes.mean() > 0.5 or kind in "mM"):
            ranks[i] = (named, changes.mean() > 0.5, kind in "mM", len(level))
    return max(ranks, key=ranks.__getitem__, default=None)


def _interleaved(runs: Array) -> bool:
    """Tell whether the runs take turns row by row, as they do when sorted by time."""
    return bool(np.count_nonzero(np.diff(runs)) > len(runs) / 2)


def _plain(cells: pd.Series) -> pd.Series:
    """Return a column in one of numpy's types, or as timestamps."""
    import pandas as pd

    if isinstance(cells.dtype, pd.ArrowDtype):
        arrow: Any = cells.array
        return _plain(arrow.__arrow_array__().to_pandas())
    if isinstance(cells.dtype, pd.CategoricalDtype):
        codes = cells.cat.codes.to_numpy()
        values = _plain(cells.cat.categories.to_series()).reset_index(drop=True)
        return values.reindex(codes).reset_index(drop=True)
    if isinstance(cells.dtype, pd.PeriodDtype):
        return cells.dt.to_timestamp()
    if not isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "fiub":
        return pd.Series(cells.to_numpy(dtype=float, na_value=np.nan))
    return cells.reset_index(drop=True)
