"""Experiments from a table: unbroken stretches of evenly spaced, complete rows."""

import re
from itertools import pairwise

import numpy as np

from ddc._errors import DataError, warn
from ddc._files.cells import numbers
from ddc._files.layout import is_value
from ddc._files.request import Column, Request
from ddc._files.stamps import seconds
from ddc._files.table import Table
from ddc._linalg import Array
from ddc._records.clock import Clock
from ddc._records.record import Log

#: A warning lists this many faults, and counts the rest.
_MOST_SHOWN = 6


def read_table(table: Table, request: Request) -> Log:
    """Pick the signals and the clock from a table, and split it wherever a sample is lost."""
    inputs, input_names = _select(table, request.inputs)
    measured, measured_names = _select(table, request.measured)
    clock = [] if request.time is None else table.find(request.time)[:1]
    used = inputs + measured + clock
    _check_choice(table, request, used)
    columns = [numbers(table, i) for i in inputs + measured]
    columns += [seconds(table, i, request.time_format) for i in clock]
    final_state = _even_out(table, columns, used, len(inputs), len(measured))

    rows, lost = _complete_rows(table, columns, used)
    breaks, after = np.zeros(len(rows) - 1, bool), np.searchsorted(rows, lost)
    breaks[after[(after > 0) & (after < len(rows))] - 1] = True
    kept = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
    columns = [column[kept] for column in columns]
    faults = [(int(row), _damage(table, used, int(row))) for row in lost[:_MOST_SHOWN]]
    count, dt, notes = len(lost), request.dt, [*table.notes, *table.doubts]
    for doubt in table.doubts:
        warn(doubt)
    if clock:
        timing = Clock(columns.pop(), breaks, table.describe(clock[0]))
        uneven = np.flatnonzero(timing.uneven)
        faults += [(int(rows[k + 1]), timing.fault(k)) for k in uneven[:_MOST_SHOWN]]
        breaks, count, dt = breaks | timing.uneven, count + len(uneven), timing.period(dt)
        notes += timing.remarks()
        if request.dt is None and timing.counts_days():
            notes.append(f"The {timing.name} seems to count days. For seconds, pass dt= as well.")
            warn(notes[-1])
    elif table.blank is not None and table.blank[rows[0] : rows[-1]].any():
        notes.append("Blank rows were skipped. Pass time= to check that no sample is missing.")
    if count:
        notes.append(_report(table, sorted(faults)[:_MOST_SHOWN], count, rows, breaks))
        warn(notes[-1])

    u, v = np.array(columns[: len(inputs)]), np.array(columns[len(inputs) :])
    if final_state is not None and rows[-1] == final_state:
        u = u[:, :-1]
    edges = [0, *(np.flatnonzero(breaks) + 1), len(rows)]
    runs = [(u[:, a:b], v[:, a:b]) for a, b in pairwise(edges) if a < u.shape[1]]
    names = (input_names or []) + (measured_names or [])
    if len(set(names)) < len(names):
        input_names = measured_names = None
    return Log(runs, input_names, measured_names, True if dt is None else dt, tuple(notes))


def _select(table: Table, columns: list[Column]) -> tuple[list[int], list[str] | None]:
    """Return positions and names. A column that was asked for by name keeps that spelling."""
    positions, names = [], []
    for column in columns:
        found = table.find(column)
        positions += found
        named = isinstance(column, str) and len(found) == 1
        names += [str(column)] if named else [table.labels[i] for i in found]
    return positions, names if all(names) else None


def _check_choice(table: Table, request: Request, used: list[int]) -> None:
    if len(set(used)) < len(used):
        twice = next(i for i in used if used.count(i) > 1)
        raise DataError(f"The {table.describe(twice)} is duplicated: it is asked for twice.")
    unnamed = re.fullmatch(r"(Unnamed: 0)?", table.labels[0]) and any(table.labels[1:])
    if 0 in request.columns and unnamed and table.columns[0][:3].tolist() in ([0, 1, 2], [1, 2, 3]):
        warn(
            "Column 0 has no name and counts the rows, like a leftover index. Positions include "
            "it, so check them, or give the columns by name."
        )


def _even_out(table: Table, columns: list[Array], used: list[int], m: int, p: int) -> int | None:
    """Pad separate variables that lack only the final state's row, and return that row."""
    lengths = [len(column) for column in columns]
    if len(set(lengths)) == 1:
        return None
    short = lengths[0]
    if lengths[: m + p] != [short] * m + [short + 1] * p or lengths[-1] not in (short, short + 1):
        each = [f"{table.describe(i)} has {size}" for i, size in zip(used, lengths, strict=True)]
        raise DataError(f"The lengths do not match: {', '.join(each)} samples.")
    for i, column in enumerate(columns):
        if len(column) == short:
            step = np.median(np.diff(column)) if i == m + p else 0.0
            columns[i] = np.append(column, column[-1] + step)
    return short


def _complete_rows(table: Table, columns: list[Array], used: list[int]) -> tuple[Array, Array]:
    """Return the rows that hold a whole sample, and those that have lost one."""
    finite = np.array([np.isfinite(column) for column in columns])
    present = np.ones(finite.shape[1], bool) if table.blank is None else ~table.blank
    for position, good in zip(used, finite, strict=True):
        if 2 * np.count_nonzero(good) < np.count_nonzero(present) or not good.any():
            cells = table.columns[position]
            odd = np.flatnonzero(~good[: len(cells)] & cells.notna().to_numpy())
            what = "is mostly empty"
            if len(odd):
                what = f"holds {cells.iloc[odd[0]]!r} in {table.place(odd[0])}, and few numbers"
            raise DataError(f"The {table.describe(position)} {what}. Is it the right column?")
    whole = finite.all(axis=0) & present
    whole = whole if table.damaged is None else whole & ~table.damaged
    rows = np.flatnonzero(whole)
    if len(rows) < 2:
        raise DataError("Fewer than two rows are complete, which is no experiment.")
    present &= ~whole
    if table.first_row is not None:  # text below the last sample is a footer
        present[rows[-1] :] &= finite[:, rows[-1] :].any(axis=0)
    return rows, np.flatnonzero(present)


def _damage(table: Table, used: list[int], row: int) -> str:
    import pandas as pd

    for position in used:
        cell = table.columns[position].iloc[min(row, len(table.columns[position]) - 1)]
        if pd.isna(cell):
            return f"has an empty cell (NaN) in {table.describe(position)}"
    cells = [str(table.columns[i].iloc[min(row, len(table.columns[i]) - 1)]) for i in used]
    if table.damaged is not None and table.damaged[row] and all(map(is_value, cells)):
        return "has too many cells or too few, or text where a number belongs"
    return f"holds a value that is no finite number ({', '.join(cells)[:80]})"


def _report(
    table: Table, faults: list[tuple[int, str]], count: int, rows: Array, breaks: Array
) -> str:
    def sample(row: int) -> str:
        return "" if table.first_row is None else f" (sample {np.searchsorted(rows, row)})"

    text = "; ".join(f"{table.place(row)}{sample(row)} {fault}" for row, fault in faults)
    text += f"; and {count - len(faults)} more" * (count > len(faults))
    if not breaks.any():
        return f"Rows were left out: {text}."
    return (
        f"The record was split into {np.count_nonzero(breaks) + 1} experiments: {text}. No "
        "transition spans a split, and nothing was interpolated."
    )
