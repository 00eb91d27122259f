"""The separator and the decimal mark of delimited text, judged from its first lines."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace

from ddc import _wording as wording
from ddc._errors import DataError
from ddc._logs.cells import ambiguous_mark, decimal_marks, is_number
from ddc._logs.layout import Layout, Row, body, is_value, uncommented
from ddc._logs.request import Request
from ddc._logs.table import known

#: Stands for any run of spaces and tabs.
SPACES = " "


def split(line: str, sep: str) -> Row:
    """Return a line's cells, without quotes or padding."""
    if sep == SPACES:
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


def readings(line: str, sep: str) -> Iterator[Row]:
    """Yield other ways to split a header, which is often typed by hand."""
    for other in ",;\t":
        if other != sep and other in line:
            yield split(line, other)
    if sep != SPACES:
        yield split(uncommented(line), SPACES)


def aligned(layout: Layout, lines: list[str], samples: list[Row], request: Request) -> Layout:
    """Between spaces, accept only a header that splits into exactly one name per column."""
    width = max(len(row) for row in body(samples))
    width = width if width - 1 in layout.valued else len(layout.labels)
    fitting = [layout.labels] if len(layout.labels) == width and any(layout.labels) else []
    above = [] if request.header is None else lines[: layout.start]
    for line in reversed(above):
        line = uncommented(line).strip()
        for pattern in (r"\s*[,;]\s*", r"\s*\t\s*|\s{2,}", r"\s+(?![\s(\[])", r"\s+(?![\s(\[\d])"):
            cells = re.split(pattern, line)
            if len(cells) == width:
                fitting.append(cells)
    labels = max(fitting, key=lambda each: known(each, request.names), default=[""] * width)
    return replace(layout, labels=labels)


def labelled_inline(layout: Layout, samples: list[Row], request: Request) -> Layout:
    """Take names from within the rows, as in ``pwm 200 rpm 60``, if they are asked for."""
    labels = [""] * len(layout.labels)
    for i in (i for i in layout.valued if 0 < i < len(labels) and i - 1 not in layout.valued):
        cells = {row[i - 1] for row in body(samples) if i < len(row)}
        labels[i] = cells.pop().rstrip(":= ") if len(cells) == 1 else ""
    signals = [column for column in request.signals if isinstance(column, str)]
    if any(layout.labels) and known(labels, signals) < len(signals):
        return layout  # a long table, whose first rows happen to be of one signal
    headed = known([layout.labels[i] for i in layout.valued if i < len(labels)], request.names)
    return replace(layout, labels=labels) if known(labels, request.names) > headed else layout


def separator(lines: list[str]) -> str:
    """Return the separator that leaves most digits in cells that are values."""
    lines = [line for line in lines if line.strip()]
    lines = lines[len(lines) // 2 :][-40:]
    tables = {sep: body([split(line, sep) for line in lines]) for sep in "\t;,|" + SPACES}

    def digits(sep: str) -> int:
        rows = [[cell for cell in row if is_value(cell)] for row in tables[sep]]
        return sum(sum(map(str.isdigit, "".join(row))) for row in rows if len(row) > 1)

    def widths(sep: str) -> int:
        return len({len(row) for row in tables[sep]})

    best = max("\t;,|", key=digits)
    cells = [cell.split() for row in tables[best] for cell in row]
    joined = sum(len(words) > 1 and all(map(is_number, words)) for words in cells)
    lined_up = best == "\t" and widths(best) > 1 == widths(SPACES)
    spaced = digits(SPACES) > digits(best) and (2 * joined >= len(tables[best]) or not digits(best))
    return SPACES if spaced or lined_up else best


def decimal_mark(samples: list[Row], sep: str, layout: Layout) -> str:
    """Return the mark for pandas to try. A column that does not fit it is judged on its own."""
    cells = [row[i] for row in samples[:200] for i in layout.valued if i < len(row)]
    if sep == "," and not any(set(cell) & set(".,") for cell in cells):
        padded = any(re.fullmatch(r"0\d+", cell) for row in samples for cell in row[1:])
        if layout.short_header or (padded and not any(layout.labels)):
            raise DataError(
                "The file is ambiguous: its commas seem both to separate cells and to mark "
                f"decimals. Export it with semicolons, or pass {wording.DECIMAL_POINT} if the "
                "cells are whole numbers."
            )
    marks = decimal_marks(cells)
    if not marks and sep != ",":
        for column in ([row[i] for row in samples if i < len(row)] for i in layout.valued):
            marked = next((cell for cell in column if re.fullmatch(r"\d+[.,]\d{3}", cell)), None)
            hundreds = any(re.fullmatch(r"\d{3}", cell) for cell in column)
            if marked and hundreds and not decimal_marks(column):
                raise ambiguous_mark("A column", marked)
    if not marks and sep == ";" and any("," in cell and is_number(cell) for cell in cells):
        return ","
    return "," if marks == {","} else "."
