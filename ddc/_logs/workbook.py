"""Tables from .xlsx workbooks."""

from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._errors import DataError, silenced
from ddc._logs.damage import screen
from ddc._logs.layout import find_layout, header_hint
from ddc._logs.request import Request
from ddc._logs.scope import timed
from ddc._logs.table import Table, known
from ddc._logs.workbook_package import awaits_calculation, in_usual_form, may_have_formulas

_RECALCULATE = (
    "Programs that write formulas often do not work them out. Open the workbook in a spreadsheet "
    "program and save it, or write values in their place."
)


def read_workbook(path: Path, request: Request) -> Table:
    """Read the sheet that was asked for, or else the only one that has the columns."""
    import openpyxl

    with path.open("rb") as file, silenced(UserWarning, r"openpyxl\."):  # about styles
        package = in_usual_form(file)
        with closing(openpyxl.load_workbook(package, read_only=True, data_only=True)) as book:
            titles = _candidates([sheet.title for sheet in book.worksheets], request)
            unsolved = _unsolved_formulas(package, book, titles)
            try:
                title, table = _choose(book, titles, request)
            except DataError as error:
                if not any(unsolved.values()):
                    raise
                raise DataError(f"{error} {_formulas_named(unsolved)}") from None
    lacking = _needed(unsolved[title], table, request)
    if lacking:
        raise DataError(_formulas_named({title: lacking}))
    return table


def _candidates(titles: list[str], request: Request) -> list[str]:
    """Return the sheet that was asked for, or else all."""
    if request.sheet is None:
        return titles
    chosen = [title for i, title in enumerate(titles) if request.sheet in (i, title)]
    if not chosen:
        raise DataError(f"There is no sheet {request.sheet!r}. The sheets are {titles}.")
    return chosen[:1]


def _rows(sheet: Any, values_only: bool) -> Any:
    # pandas's own reader would turn error cells into empty ones, and so hide a lost row.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=values_only)


def _choose(book: Any, titles: list[str], request: Request) -> tuple[str, Table]:
    """Return the only one of these sheets that has the columns."""
    if len(titles) == 1:
        return titles[0], _table(list(_rows(book[titles[0]], values_only=True)), request)
    tables = {}
    for title in titles:
        with suppress(DataError):
            tables[title] = _table(list(_rows(book[title], values_only=True)), request)
    names = request.names
    fitting = [title for title in tables if known(tables[title].labels, names) == len(names)]
    if len(fitting or tables) == 1:
        title = (fitting or list(tables))[0]
        return title, tables[title]
    cause = "Several sheets have" if fitting else "No sheet has"
    raise DataError(
        f"{cause} these columns. Choose from {listing(fitting or titles)} with "
        f"{wording.option('sheet')}."
    )


def _unsolved_formulas(package: IO[bytes], book: Any, titles: list[str]) -> dict[str, list[Any]]:
    """Return each sheet's cells that hold a formula, but not its result."""
    import openpyxl

    unsolved: dict[str, list[Any]] = {title: [] for title in titles}
    if not may_have_formulas(package):
        return unsolved
    with closing(openpyxl.load_workbook(package, read_only=True)) as written:
        for title in titles:
            cells = chain.from_iterable(_rows(written[title], values_only=False))
            results = chain.from_iterable(_rows(book[title], values_only=False))
            formulas = [
                (cell, result)
                for cell, result in zip(cells, results, strict=True)
                if cell.data_type == "f"
            ]
            # XlsxWriter stores 0 as the result of every formula, and asks for a calculation.
            placeholders = awaits_calculation(package) and all(
                result.value == 0 for _, result in formulas
            )
            unsolved[title] = [
                cell
                for cell, result in formulas
                # An empty result of the type "str" is that of a formula which gives "".
                if placeholders or (result.value is None and result.data_type != "str")
            ]
    return unsolved


def _needed(unsolved: list[Any], table: Table, request: Request) -> list[Any]:
    """Return the cells that stand for samples or a name that were asked for. A total does not."""
    first_row = table.first_row or 1
    needed = []
    for column in request.columns if unsolved else ():
        try:
            position = table.find(column)[0]
        except DataError:
            needed += [cell for cell in unsolved if cell.row == first_row - 1]
            continue
        cells = [cell for cell in unsolved if cell.column == position + 1 and cell.row >= first_row]
        filled = first_row + np.flatnonzero(table.columns[position].notna())
        values = np.setdiff1d(filled, [cell.row for cell in cells])
        if cells and (len(cells) > len(values) or cells[0].row < values[-1]):
            needed += cells
    return needed


def _formulas_named(unsolved: dict[str, list[Any]]) -> str:
    cells = [f"{title}!{cell.coordinate}" for title in unsolved for cell in unsolved[title]]
    return f"The formulas in {listing(cells, 3)} have no stored values. {_RECALCULATE}"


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
        heading=texts[: layout.start],
        blank=blank,
        damaged=damaged,
        decimal=request.decimal,
        units=layout.units,
        hint=header_hint(),
        doubts=layout.doubts,
    )
    return timed(table, texts, layout, request)
