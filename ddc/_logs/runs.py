"""Experiments from a table: unbroken stretches of evenly spaced, complete rows."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ddc._errors import DataError, warn
from ddc._finding import Finding
from ddc._logs.cells import numbers
from ddc._logs.held import held_log
from ddc._logs.layout import is_value
from ddc._logs.request import Column, Request
from ddc._logs.stamps import read_clock
from ddc._logs.table import Table
from ddc._numerics.linalg import Array
from ddc._records.clock import HOLD_HINT, Clock
from ddc._records.coarse_clock import Samples
from ddc._records.record import Log
from ddc._records.repeats import repeated_readings
from ddc._records.signals import period

#: A warning lists this many faults, and counts the rest.
_MOST_SHOWN = 6

#: A log in more pieces than this, per row, may have been written on change.
_SHATTERED = 0.05


@dataclass(frozen=True)
class Index:
    """What a frame's index shows: each row's run, and a column that shows gaps but no period."""

    runs: Array | None = None
    order: int | None = None


def read_table(table: Table, request: Request, index: Index | None = None) -> Log:
    """Pick the signals and the clock from a table, and split it wherever a sample is lost."""
    index = index or Index()
    inputs, input_names = _select(table, request.inputs)
    measured, measured_names = _select(table, request.measured)
    clock = [] if request.time is None else table.find(request.time)[:1]
    if request.hold and not clock:
        raise DataError("hold=True needs the time of each row. Name its column with time=.")
    used, unit = inputs + measured + clock, None
    _check_choice(table, request, used)
    columns = [numbers(table, i) for i in inputs + measured]
    if clock:
        time, unit = read_clock(table, clock[0], request.time_format)
        columns.append(time)
    final_state = _even_out(table, columns, used, len(inputs), len(measured))
    for doubt in table.doubts:
        warn(doubt)
    if request.hold:
        if final_state is not None:
            for column in columns[: len(inputs)]:
                column[-1] = column[-2]
        log = held_log(table, columns, used, len(inputs), index.runs, _grid_period(request), unit)
    else:
        log = _split(table, request, index, columns, used, len(inputs), final_state, unit)
    names = (input_names or []) + (measured_names or [])
    if len(set(names)) < len(names):
        input_names = measured_names = None
    notes = (*(Finding("reader", note) for note in (*table.notes, *table.doubts)), *log.notes)
    return replace(log, inputs=input_names, measured=measured_names, notes=notes)


def _grid_period(request: Request) -> float | None:
    dt = True if request.dt is None else period(request.dt)
    if dt == 0:
        raise DataError("hold=True needs a positive dt, or none.")
    return None if dt is True else dt


def _split(
    table: Table,
    request: Request,
    index: Index,
    columns: list[Array],
    used: list[int],
    m: int,
    final_state: int | None,
    unit: str | None,
) -> Log:
    """Cut the rows into evenly spaced stretches. The columns are `m` inputs, the rest, a clock."""
    rows, lost = _complete_rows(table, columns, used)
    breaks, after = np.zeros(len(rows) - 1, bool), np.searchsorted(rows, lost)
    breaks[after[(after > 0) & (after < len(rows))] - 1] = True
    if index.runs is not None:
        breaks |= np.diff(index.runs[rows]) != 0
    if breaks.all() and len(lost):
        raise DataError(
            f"No two rows in a row are complete: {table.place(lost[0])} "
            f"{_damage(table, used, lost[0])}. {HOLD_HINT}"
        )
    kept = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
    columns = [column[kept] for column in columns]
    faults = [(int(row), _damage(table, used, int(row))) for row in lost[:_MOST_SHOWN]]
    count, dt, notes, doubts, timing = len(lost), request.dt, [], [], None
    if request.time is not None:
        time = columns.pop()
        samples = Samples(columns[:m], columns[m:])
        timing = Clock(time, breaks, table.describe(used[-1]), samples, unit, dt)
        dt, unit = timing.period()
        notes += timing.remarks()
        if request.dt is None and timing.counts_days():
            doubts.append(f"The {timing.name} seems to count days. For seconds, pass dt= as well.")
        doubts += repeated_readings(time, samples, [table.describe(i) for i in used[m:-1]])
    elif index.order is not None:
        samples = Samples(columns[:m], columns[m:])
        timing = _index_clock(table, index.order, kept, breaks, samples, doubts)
    elif table.blank is not None and table.blank[rows[0] : rows[-1]].any():
        notes.append("Blank rows were skipped. Pass time= to check that no sample is missing.")
    if timing is not None:
        uneven = np.flatnonzero(timing.uneven & ~timing.doubtful[:-1])
        faults += [(int(rows[k + 1]), timing.fault(k)) for k in uneven[:_MOST_SHOWN]]
        breaks, count = breaks | timing.uneven, count + len(uneven)
        if timing.doubtful.any():
            sure = np.flatnonzero(~timing.doubtful)
            rows, breaks, columns = rows[sure], breaks[sure[:-1]], [each[sure] for each in columns]
    if count:
        doubts.append(_report(table, sorted(faults)[:_MOST_SHOWN], count, rows, breaks))
    for doubt in doubts:
        warn(doubt)

    u, v = np.array(columns[:m]), np.array(columns[m:])
    if final_state is not None and rows[-1] == final_state:
        u = u[:, :-1]
    edges = [0, *(np.flatnonzero(breaks) + 1), len(rows)]
    runs = [(u[:, a:b], v[:, a:b]) for a, b in pairwise(edges) if a < u.shape[1]]
    return Log(
        runs,
        None,
        None,
        True if dt is None else dt,
        tuple(Finding("reader", n) for n in (*notes, *doubts)),
        unit,
    )


def _index_clock(
    table: Table,
    position: int,
    kept: Array | slice,
    breaks: Array,
    samples: Samples,
    doubts: list[str],
) -> Clock | None:
    """Return the clock that a frame's index makes, or say why it makes none."""
    time, unit = read_clock(table, position, None)
    time = time[kept]
    counts = table.columns[position].dtype.kind in "iu" and table.labels[position] in ("", "index")
    if np.isfinite(time).all() and not breaks.all():
        with suppress(DataError):
            return Clock(time, breaks, "index", None if counts else samples, unit)
    if np.ptp(time) != 0:
        doubts.append(
            "The frame's index is not evenly spaced, but its rows were taken as they stand. If "
            "they are samples in order, call reset_index(drop=True). Otherwise sort them, and "
            f"give their time as time=. {HOLD_HINT}"
        )
    return None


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
            what, hint = "is mostly empty", HOLD_HINT
            if len(odd):
                what = f"holds {cells.iloc[odd[0]]!r} in {table.place(odd[0])}, and few numbers"
            if not good.any():
                hint = "Is it the right column?"
            elif len(odd):
                hint = f"Is it the right column? {hint}"
            raise DataError(f"The {table.describe(position)} {what}. {hint}")
    whole = finite.all(axis=0) & present
    whole = whole if table.damaged is None else whole & ~table.damaged
    rows = np.flatnonzero(whole)
    if len(rows) < 2:
        hint = f" {HOLD_HINT}" * bool(np.count_nonzero(present) > 2)
        raise DataError(f"Fewer than two rows are complete, which is no experiment.{hint}")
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
    hint = f" {HOLD_HINT}" * (count > max(_MOST_SHOWN / 2, _SHATTERED * len(rows)))
    return (
        f"The record was split into {np.count_nonzero(breaks) + 1} experiments: {text}. No "
        f"transition spans a split, and nothing was interpolated.{hint}"
    )
