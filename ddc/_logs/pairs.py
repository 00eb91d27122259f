"""Tables from ``label:value`` pairs, as a microcontroller prints them among other messages.

Lines that differ only in their values have one shape, and each shape is interpreted once.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from ddc import _wording as wording
from ddc._arguments.labels import matches
from ddc._errors import DataError
from ddc._finding import Finding
from ddc._logs.layout import COMMENT, UNIT
from ddc._logs.request import Request
from ddc._logs.source import Source
from ddc._logs.table import Table
from ddc._numerics.linalg import Array

#: A label, and how many values of the line came under it before.
Key = tuple[str, int]

_PAIR = re.compile(r"""(?:[^\W\d]\w*|[^\W\d] \d+|[)\]%])["']?\s*[:=][\s"']*[-+−]?\.?\d""")
_STAMP = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:\.\d+)?"
#: A label is a column if it is this common, against the commonest. Others belong to messages.
_COMMON = 0.1


def are_in(lines: list[str]) -> bool:
    """Tell whether many of the later lines hold a pair."""
    lines = [line for line in lines if line.strip() and not COMMENT.match(line)]
    lines = lines[len(lines) // 2 :][-40:]
    return 3 * sum(bool(_PAIR.search(re.sub(_STAMP, "", line))) for line in lines) > len(lines)


def _value(mark: str) -> re.Pattern[str]:
    """Match a value, but no digit within a label such as ``A0`` or ``Sensor 2``."""
    number = rf"[-+−]?(?:\d++(?:[{mark}]\d*+)?+|\.\d++)(?:[eE][-+]?\d++)?+"
    if mark == ",":
        number = number.replace(r"[,]\d*+", r",\d++")
    return re.compile(
        rf"(?<![\w.\[(^/])(?<![A-Za-z] )({_STAMP}|{number}|-?(?i:nan|inf|ovf|true|false)\b)"
        r"(?! ?[:=])"
    )


def _decimal_mark(lines: list[str]) -> str:
    text = re.sub(_STAMP, "", "\n".join(lines[len(lines) // 2 :]))
    doubtful = re.search(r"[:=]\s*([-+]?\d+,\d++)(?!\.\d)", text)
    if not doubtful or re.search(r"\d,-?\d+,-?\d", text):
        return "."
    uneven = len(set(map(len, re.findall(r"\d,(\d+)", text)))) > 1
    if uneven or re.search(r"\d\.\d|\d,\s*[^\W\d]|[:=]\s*-?[1-9]\d{0,2},\d{3}\b", text):
        raise DataError(
            f"The file is ambiguous: the comma in {doubtful[1]!r} may be a decimal mark or "
            f"separate two values. Pass {wording.DECIMAL_COMMA} or {wording.DECIMAL_POINT}."
        )
    return ","


@dataclass(frozen=True)
class _Shape:
    """Lines with the same text around their values."""

    keys: list[Key]
    #: The text that clings to each value, such as a unit.
    tails: list[str]
    is_blank: bool
    rows: Array
    #: A row of cells per line.
    cells: Array

    @classmethod
    def of(cls, gaps: tuple[str, ...], rows: list[int], cells: list[str]) -> _Shape:
        comment = bool(COMMENT.match(gaps[0]))
        keys: list[Key] = []
        before_values = () if comment else gaps[:-1]
        for gap in before_values:
            label = _label(gap, first=not keys) or (keys[-1][0] if keys else "")
            keys.append((label, sum(key[0] == label for key in keys)))
        tails = [re.split(r"""[\s,;|"'}\x1a]""", gap)[0] for gap in gaps[1:]]
        blank = comment or (len(gaps) == 1 and not gaps[0].strip(" \t,;\x1a"))
        grid = np.array(cells, dtype=object).reshape(len(rows), len(gaps) - 1)
        return cls(keys, tails, blank, np.array(rows), grid)


def _label(gap: str, first: bool) -> str:
    """Return the label that ends the text before a value, without the last value's unit."""
    text = gap.replace('"', "").replace("'", "").rstrip()
    if not text.endswith((":", "=")):
        return ""
    *before, label = re.split(r"[,;|\t:=]", text.rstrip(":= \t"))
    words = label.split()
    follows = not (first or before) and len(words) > 1
    if follows and (not label[0].isspace() or UNIT.fullmatch(words[0])):
        words = words[1:]
    return re.sub(r"^\W+", "", " ".join(words))


def _shapes(lines: list[str], mark: str) -> list[_Shape]:
    """Group the lines by shape, the commonest first."""
    split = _value(mark).split
    groups: dict[tuple[str, ...], tuple[list[int], list[str]]] = defaultdict(lambda: ([], []))
    for row, parts in enumerate(map(split, lines)):
        rows, cells = groups[tuple(parts[::2])]
        rows.append(row)
        cells += parts[1::2]
    shapes = [_Shape.of(gaps, *group) for gaps, group in groups.items()]
    return sorted(shapes, key=lambda shape: -len(shape.rows))


def _keys(shapes: list[_Shape], request: Request) -> dict[Key, Array]:
    """Return the rows of each label that is a column, in the order that they are printed in."""
    found: dict[Key, list[Array]] = defaultdict(list)
    for shape in shapes:
        for key in shape.keys:
            found[key].append(shape.rows)
    rows = {key: np.sort(np.concatenate(each)) for key, each in found.items()}
    least = max(2, _COMMON * max(map(len, rows.values()), default=0))
    kept = [
        key
        for key, where in rows.items()
        if len(where) >= least or (key[1] == 0 and any(matches(key[:1], n) for n in request.names))
    ]
    if not kept:
        raise DataError("The file holds no rows of numbers, and no label that repeats.")
    usual = max(len(rows[key]) for key in kept)
    # Each label stands where the first line of its usual shape does, and the rare ones last.
    kept.sort(key=lambda key: (2 * len(rows[key]) <= usual, found[key][0][0]))
    return {key: rows[key] for key in kept}


def read(source: Source, request: Request) -> Table:
    """Read a sample from each line, or from each round of lines."""
    import pandas as pd

    lines = source.all_lines()
    mark = request.decimal or _decimal_mark(source.lines)
    shapes = _shapes(lines, mark)
    rows = _keys(shapes, request)
    keys, sizes = list(rows), Counter(label for label, _ in rows)
    labels = [f"{label}[{i}]" if label and sizes[label] > 1 else label for label, i in keys]
    groups = {
        label: [i for i, key in enumerate(keys) if key[0] == label]
        for label, size in sizes.items()
        if label and size > 1
    }
    asked = [
        key
        for i, key in enumerate(keys)
        if i in request.columns or any(matches([labels[i], key[0]], n) for n in request.names)
    ] or keys
    cells, blank, damaged = _grid(shapes, keys, asked, len(lines), request.time is not None)
    if _stops_short(lines, mark):
        damaged[-1] = True

    notes = source.notes(labels)
    usual = next(shape for shape in shapes if set(shape.keys) & set(asked))
    if set(asked) <= set(usual.keys):
        start = min(shape.rows[0] for shape in shapes if set(asked) <= set(shape.keys))
    else:
        lead = keys[0]
        start = rows[lead][0]
        cells = _gathered(cells, rows[lead], [rows[key] for key in keys], blank, damaged)
        message = f"Each sample spans several lines, and was taken to start at {lead[0]!r}."
        notes += (Finding("layout", message),)
    return Table(
        labels,
        [pd.Series(column, dtype=column.dtype) for column in map(_numbers, cells[:, start:])],
        first_row=int(start) + 1,
        blank=blank[start:],
        damaged=damaged[start:],
        decimal=mark,
        groups=groups,
        notes=notes,
    )


def _grid(
    shapes: list[_Shape], keys: list[Key], asked: list[Key], size: int, clocked: bool
) -> tuple[Array, Array, Array]:
    """Return the cells of each label by line, and which lines are blank and damaged."""
    cells = np.full((len(keys), size), np.nan, dtype=object)
    blank, damaged = np.zeros((2, size), bool)
    labels = {label for label, _ in keys} | {""}
    tails: dict[Key, str] = {}
    rounds = max(sum(len(shape.rows) for shape in shapes if key in shape.keys) for key in asked)
    for shape in shapes:
        for i, key in enumerate(shape.keys):
            if key in keys:
                cells[keys.index(key), shape.rows] = shape.cells[:, i]
                damaged[shape.rows] |= tails.setdefault(key, shape.tails[i]) != shape.tails[i]
            elif key[0] in labels:  # two lines have run together, or a value is torn
                damaged[shape.rows] = True
        if not set(shape.keys) & set(asked):
            # A message may be a garbled sample or a restart, which only a clock would show.
            # It is harmless if it comes once in every round, as a rule or a heading does.
            routine = len(shape.rows) > 1 and abs(len(shape.rows) - rounds) <= 1
            routine |= bool(set(shape.keys) & set(keys))
            blank[shape.rows] = shape.is_blank or clocked or routine
    return cells, blank, damaged


def _gathered(
    cells: Array, starts: Array, rows: list[Array], blank: Array, damaged: Array
) -> Array:
    """Move each value up to the line that starts its sample, and mark the others as blank."""
    gathered = np.full_like(cells, np.nan)
    for source, target, where in zip(cells, gathered, rows, strict=True):
        where = where[where >= starts[0]]
        first = starts[np.searchsorted(starts, where, side="right") - 1]
        target[first] = source[where]
        damaged[first[damaged[where]]] = True
        twice = first[1:][np.diff(first) == 0]  # the line that starts the next sample is lost
        target[twice] = np.nan
        blank[where] = True
    blank[starts] = False
    return gathered


def _stops_short(lines: list[str], mark: str) -> bool:
    """Tell whether the last line has no end, and fewer decimals than such lines always have."""
    endings = [re.search(rf"(\D*)\d+([{mark}]\d*)?$", line) for line in lines[-40:]]
    if not (last := endings.pop()):
        return False
    others = [len(each[2] or "") for each in endings if each and each[1] == last[1]]
    return len(others) > 2 and min(others) == max(others) > len(last[2] or "")


def _numbers(cells: Array) -> Array:
    """Convert a column at once if all its cells are plain numbers."""
    try:
        return cells.astype(float)
    except ValueError:
        return cells
