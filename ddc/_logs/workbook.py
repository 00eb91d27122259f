"""Tables from .xlsx workbooks."""

from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from ddc._arguments import listing
from ddc._errors import DataError, silenced
from ddc._logs.damage import screen
from ddc._logs.layout import HEADER_HINT, find_layout
from ddc._logs.request import Request
from ddc._logs.scope import timed
from ddc._logs.table import Table, known


def read_workbook(path: Path, request: Request) -> Table:
    """Read the sheet that was asked for, or else the only one that has the columns."""
    import openpyxl

    with (
        path.open("rb") as file,
        silenced(UserWarning, r"openpyxl\."),  # about styles
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):
        titles = [sheet.title for sheet in book.worksheets]

        def table(title: str) -> Table:
            # pandas's own reader would turn error cells into empty ones, and so hide a lost row.
            book[title].reset_dimensions()
            return _table(list(book[title].iter_rows(values_only=True)), request)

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


def _table(rows: list[tuple[object, ...]], request: Request) -> Table:
    import pandas as pd

    grid = np.full((len(rows), max(map(len, rows), default=0)), None)
    for i, row in enumerate(rows):
        grid[i, : len(row)] = [None if cell == "" else cell for cell in row]
    cells = pd.DataFrame(grid, dtype=object)
    head = cells[:300].to_numpy(dtype=object, na_value="")
    texts = [[str(cell).strip() for cell in row] for row in head]
    layout = find_layout(texts, request)
    columns = [cells.iloc[layout.start :, i] for i in range(len(layout.labels))]
    blank, damaged = screen(columns, layout)
    table = Table(
        layout.labels,
        columns,
        first_row=layout.start + 1,
        blank=blank,
        damaged=damaged,
        decimal=request.decimal,
        units=layout.units,
        hint=HEADER_HINT,
        doubts=layout.doubts,
    )
    return timed(table, texts, layout, request)
