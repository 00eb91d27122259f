"""The way from a data frame to its experiments."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ddc._errors import DataError
from ddc._files.request import Request
from ddc._files.runs import read_table
from ddc._files.table import Table
from ddc._records.record import Log

if TYPE_CHECKING:
    import pandas as pd


def read_frame(frame: pd.DataFrame, request: Request) -> Log:
    """Read a data frame. Its index can serve as the time column."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"frame must be a pandas DataFrame, not {type(frame).__name__}.")
    labels = [label.strip() if isinstance(label, str) else "" for label in frame.columns]
    columns = [frame.iloc[:, i] for i in range(len(labels))]
    if not columns or not len(frame):
        raise DataError("The data frame is empty.")
    index = frame.index.name if isinstance(frame.index.name, str) else "index"
    if index in request.names and index not in labels and frame.index.nlevels == 1:
        labels, columns = [*labels, index], [*columns, frame.index.to_series()]
    own: list[object] = list(frame.columns)
    doubts = tuple(
        f"The column {column} was taken by position, but the label {column} is at position "
        f"{own.index(column)}. Rename the columns to choose by label."
        for column in request.columns
        if not isinstance(column, str) and column in own and own.index(column) != column
    )
    return read_table(Table(labels, columns, numbered=len(own), doubts=doubts[:1]), request)
