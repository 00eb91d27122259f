"""Where a table's samples start, and which row above them names the columns."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from ddc import _wording as wording
from ddc._errors import DataError
from ddc._finding import Finding
from ddc._logs.cells import is_number
from ddc._logs.request import Request
from ddc._logs.stamps import is_stamp
from ddc._logs.table import known

Row = list[str]

COMMENT = re.compile(r"\s*(#(?![A-Z/]+[!?/])|%|//)+\s*")

_SHIFTED = Finding(
    "layout",
    "The header is one name short, so the first column was taken for an unnamed index. If the "
    "last column is the one without a name, give the columns by position.",
)
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf"}
UNIT = re.compile(
    r"[\[(].*[\])]|-?|1|%|[°º]?[CFK]|deg\w*|[pnuµμmckM]?(s|V|A|W|N|m|g|Pa|Hz|bar|rad|l|L|Nm)(/\w+)?"
    r"|(?i:sec(ond)?s?|min|h|volts?|amps?|amperes?|rpm|percent|celsius|kelvin)"
)


def header_hint() -> str:
    return (
        f"If their names are in another row, pass {wording.option('header')}, counting rows from 0."
    )


def is_value(cell: str) -> bool:
    """Tell whether a cell holds a number, a time or a truth value."""
    return is_number(cell) or is_stamp(cell) or cell.lower() in ("true", "false")


def uncommented(text: str) -> str:
    """Drop a leading comment mark."""
    comment = COMMENT.match(text)
    return text[comment.end() :] if comment else text


def trimmed(row: Row) -> Row:
    """Drop the empty cells at the end of a row."""
    return row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)]


def body(rows: Sequence[Row]) -> list[Row]:
    """Return rows that are surely samples: some of the last that hold values."""
    valued = [row for row in rows if any(map(is_value, row)) and not COMMENT.match(row[0])]
    return valued[len(valued) // 2 :][-60:]


@dataclass(frozen=True)
class Layout:
    """The row of the first sample, and a label for each column."""

    start: int
    labels: list[str]
    #: The columns that hold values, and not text.
    valued: list[int]
    #: Whether a row above the samples looks like names, but has too few of them.
    short_header: bool
    #: What the user should be warned of.
    doubts: tuple[Finding, ...] = ()
    #: The row below the names, which may give each column's unit.
    units: Sequence[str] = ()


def find_layout(
    rows: Sequence[Row],
    request: Request,
    readings: Callable[[int], Iterable[Row]] = lambda _: (),
    *,
    numbered: bool = False,
) -> Layout:
    """Find the layout from a table's first rows.

    ``readings(i)`` splits row i in further ways. `numbered` says that the file is written in a
    style that puts no name above its row numbers.
    """
    samples = body(rows)
    if not samples:
        raise DataError(
            f"The file holds no rows of numbers. If it should, pass its {wording.option('sep')} "
            f"or {wording.option('encoding')}."
        )
    widths = Counter(len(trimmed(row)) for row in samples)
    width = max(size for size, count in widths.items() if 4 * count >= max(widths.values()))
    counts = Counter(i for row in samples for i, cell in enumerate(row) if is_value(cell))
    valued = sorted(i for i, count in counts.items() if 2 * count >= max(counts.values()))
    # Above samples that leave the first column empty, a row such as "Points:,500" is a setting.
    indented = not any(row[0] for row in samples[-3:])
    plain = [[] if indented and row and row[0].endswith(":") else row for row in rows]
    start = _Start(plain, valued, request).find()
    if request.header is None:
        return Layout(start, [""] * width, valued, False)

    dated = all(len(row) > 1 and is_stamp(row[0]) and is_stamp(row[1]) for row in samples)
    unnamed = dated or _counts_rows(samples, numbered)
    if isinstance(request.header, int):
        places = [request.header]
    else:  # a logger that restarts may print its names among the samples
        later = (i for i in range(start, len(rows)) if _has_names(rows[i], request))
        above = any(_has_names(row, request) for row in rows[:start]) or not request.names
        places = [*range(start), *islice(later, 0 if above else 1)]
    candidates: list[tuple[Row, bool]] = []
    for i in places:
        if request.header == "infer" and _is_stamped(rows[i], valued):
            continue
        for cells in map(_bare, [rows[i], *readings(i)]):
            shifted = unnamed and len(cells) == width - 1 and bool(cells and cells[0])
            header = ["", *cells] if shifted else cells
            if labels := _labels(header, width, valued, samples):
                candidates.append((labels, shifted))
                break
    if not candidates and isinstance(request.header, int):
        raise DataError(
            f"{wording.option('header', request.header)} is no row of names for the {width} "
            f"columns: it holds {trimmed(rows[request.header])}. Rows count from 0, blank ones "
            "included."
        )
    if not candidates:
        short = start > 0 and 1 < len(trimmed(rows[start - 1])) < width
        return Layout(start, [""] * width, valued, short)
    last = candidates[-1][0]
    if 2 * sum(bool(UNIT.fullmatch(cell)) for cell in candidates[-1][0]) > width:
        candidates.insert(0, candidates.pop())
    labels, shifted = max(candidates[::-1], key=lambda each: known(each[0], request.names))
    doubtful = shifted and not (dated or numbered) and request.names
    units = () if last is labels else last
    if len(last) > 3 and last[:2] == last[2:4]:  # each name stands above a pair of columns
        labels = labels + [""] * (len(last) - len(labels))
    return Layout(start, labels, valued, False, (_SHIFTED,) if doubtful else (), units)


def _is_stamped(row: Row, valued: list[int]) -> bool:
    """Tell whether a row has a time where the samples have values, as no row of names does."""
    return any(":" in row[i] and is_stamp(row[i]) for i in valued if i < len(row))


def _has_names(row: Row, request: Request) -> bool:
    return bool(request.names) and known(row, request.names) == len(request.names)


@dataclass(frozen=True)
class _Start:
    """The search for the first sample, judging each row by its cells in the `valued` columns."""

    rows: Sequence[Row]
    valued: list[int]
    request: Request

    def _cells(self, i: int) -> Row:
        row = self.rows[i]
        return [row[k] if k < len(row) else "" for k in self.valued]

    def _is_sample(self, i: int) -> bool:
        filled = [cell for cell in self._cells(i) if cell.lower() not in _MISSING]
        wide = 2 * len(filled) > len(self.valued) or len(self.rows[i]) > self.valued[-1]
        return bool(filled) and wide and is_value(filled[0]) and not COMMENT.match(self.rows[i][0])

    def _is_names(self, i: int) -> bool:
        return not any(is_value(cell) or cell.lower() in _MISSING for cell in self._cells(i))

    def _is_damaged_sample(self, i: int) -> bool:
        cells = self._cells(i)
        if known(cells, self.request.names) or UNIT.fullmatch(cells[0]):
            return False
        below_names = i > 0 and self._is_names(i - 1)
        mostly = 2 * sum(map(is_value, cells)) + below_names > len(cells)
        return mostly and not COMMENT.match(cells[0])

    def _next_sample(self, first: int) -> int | None:
        return next(filter(self._is_sample, range(first, len(self.rows))), None)

    def find(self) -> int:
        header = self.request.header
        first = header + 1 if isinstance(header, int) else 0
        start = self._next_sample(first)
        if start is None:
            raise DataError(
                "The file holds no rows of numbers below its header. Check "
                f"{wording.option('header')}."
            )
        if header == "infer":
            start = self._after_labels(self._after_settings(start))
        while start > first and self._is_damaged_sample(start - 1):
            start -= 1
        return start

    def _after_settings(self, start: int) -> int:
        """Settings in a title block can pass for a sample or two, with the names still to come."""
        request, seen = self.request, 0
        if any(_has_names(self.rows[i], request) for i in range(start)):
            return start
        headed = any(map(self._is_names, range(start)))
        for i in range(start, min(start + 40, len(self.rows) - 1)):
            names = self._is_names(i) and not headed and len(set(self._cells(i))) > 1
            if names or _has_names(self.rows[i], request):
                return self._next_sample(i + 1) or start
            if (seen := seen + self._is_sample(i)) > 2:
                break
        return start

    def _after_labels(self, start: int) -> int:
        """pandas labels its columns 0, 1, 2 and so on, which is also a possible sample."""
        row = trimmed(self.rows[start])
        if len(row) > 2 and row == ["", *map(str, range(len(row) - 1))]:
            return start + 1
        below = self._cells(min(start + 1, len(self.rows) - 1))
        likely = len(row) > 2 or all(set(cell) & set(".,") for cell in below)
        if (
            likely
            and row == list(map(str, range(len(row))))
            and not any(map(any, self.rows[:start]))
        ):
            raise DataError(
                f"Row {start + 1} is ambiguous: {', '.join(row[:4])} may be a sample or number "
                f"the columns. Pass {wording.NO_HEADER} if it is a sample, or "
                f"{wording.option('header', start)}."
            )
        return start


def _bare(cells: Row) -> Row:
    """Strip a header of its comment mark, quotes and trailing separators."""
    cells = [*map(uncommented, cells[:1]), *cells[1:]]
    return trimmed([cell.strip("'").strip() for cell in cells])


def _labels(cells: Row, width: int, valued: list[int], samples: list[Row]) -> Row | None:
    """Return a label per column if `cells` can be this table's header."""
    if len(cells) <= valued[-1] or 2 * sum(bool(cells[i]) for i in valued) < len(valued):
        return None
    if len(cells) > max(map(len, samples)) and len(list(filter(None, cells))) == width:
        return list(filter(None, cells))  # lined up with extra tabs
    return cells + [""] * (width - len(cells))


def _counts_rows(samples: list[Row], numbered: bool) -> bool:
    """Tell whether the first column is a row counter, and not half of a decimal number."""
    if not all(row[0].isdecimal() for row in samples):
        return False
    counts = all(int(b[0]) == int(a[0]) + 1 for a, b in pairwise(samples))
    return counts and (numbered or any(set(cell) & set(".,") for row in samples for cell in row))
