"""Tables from .xlsx workbooks."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ddc._arguments import listing
from ddc._data.logs.layout import HEADER_HINT, find_layout
from ddc._data.logs.request import Request
from ddc._data.logs.table import Table, known
from ddc._data.logs.text import blank_rows
from ddc._errors import DataError

if TYPE_CHECKING:
    import pandas as pd


def read_workbook(path: Path, request: Request) -> Table:
    """Read the sheet that was asked for, or else the only one that has the columns."""
    import pandas as pd

    with path.open("rb") as file, pd.ExcelFile(file, engine="openpyxl") as book:
        titles = [str(title) for title in book.sheet_names]

        def table(title: str) -> Table:
            cells = pd.read_excel(
                book, title, header=None, dtype=object, keep_default_na=False, na_values=[""]
            )
            return _table(cells, request)

        if request.sheet is not None:
            chosen = [title for i, title in enumerate(titles) if request.sheet in (i, title)]
            if not chosen:
                raise DataError(f"There is no sheet {request.sheet!r}. The sheets are {titles}.")
            return table(chosen[0])
        if len(titles) == 1:
            return table(titles[0])
        tables = {}
        for title in titles:
            with suppress(DataError):
                tables[title] = table(title)
    names = request.names
    fitting = [title for title in tables if known(tables[title].labels, names) == len(names)]
    if len(fitting or tables) == 1:
        return tables[(fitting or list(tables))[0]]
    cause = "Several sheets have" if fitting else "No sheet has"
    raise DataError(f"{cause} these columns. Choose from {listing(fitting or titles)} with sheet=.")


def _table(cells: pd.DataFrame, request: Request) -> Table:
    head = cells[:300]
    rows = [[str(cell).strip() for cell in row] for row in head.where(head.notna(), "").to_numpy()]
    layout = find_layout(rows, request)
    columns = [cells.iloc[layout.start :, i] for i in range(len(layout.labels))]
    return Table(
        layout.labels,
        columns,
        first_row=layout.start + 1,
        blank=blank_rows(columns),
        decimal=request.decimal,
        hint=HEADER_HINT,
    )
