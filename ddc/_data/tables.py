"""Experiments from the columns of a table."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ddc._data.clock import regular_period
from ddc._errors import DataError
from ddc._linalg import Array

if TYPE_CHECKING:
    import pandas as pd

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column]


@dataclass(frozen=True)
class Log:
    """What a table holds: experiments as ``(u, measured)``, their names, period and remarks."""

    runs: list[tuple[Array, Array]]
    inputs: list[str] | None
    measured: list[str] | None
    dt: float
    notes: tuple[str, ...]


def _position(frame: pd.DataFrame, column: Column) -> int:
    labels = [str(label).strip() for label in frame.columns]
    if isinstance(column, numbers.Integral) and 0 <= column < len(labels):
        return int(column)
    if isinstance(column, str) and labels.count(column.strip()) == 1:
        return labels.index(column.strip())
    raise DataError(f"There is no single column {column!r}. The columns are {labels}.")


def _read(frame: pd.DataFrame, columns: Columns) -> tuple[Array, list[str] | None]:
    wanted = [columns] if isinstance(columns, str | int) else list(columns)
    part = frame.iloc[:, [_position(frame, column) for column in wanted]]
    named = all(isinstance(label, str) for label in part.columns)
    return part.to_numpy().T, list(part.columns) if named else None


def read_frame(
    frame: pd.DataFrame, inputs: Columns, measured: Columns, time: Column | None, dt: float | None
) -> Log:
    """Pick the signals and the clock from a table."""
    (u, input_names), (v, measured_names) = _read(frame, inputs), _read(frame, measured)
    notes: tuple[str, ...] = ()
    if time is not None:
        stamps = _read(frame, time)[0][0].astype(float)
        found, steps = regular_period(stamps), np.diff(stamps)
        if np.ptp(steps) > 1e-6 * found:
            notes = (f"The clock jitters: steps run from {steps.min():.4g} to {steps.max():.4g}.",)
        dt = found if dt is None else dt
    return Log([(u, v)], input_names, measured_names, True if dt is None else dt, notes)
