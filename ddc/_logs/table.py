"""Columns of raw cells, whatever file they came from, and how they are found by name."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ddc._arguments import listing
from ddc._arguments.labels import matches
from ddc._errors import DataError
from ddc._finding import Finding
from ddc._logs.request import Column
from ddc._numerics.linalg import Array

if TYPE_CHECKING:
    import pandas as pd


def known(labels: Sequence[str], names: Sequence[str]) -> int:
    """Count the names that occur among the labels."""
    return sum(bool(matches(labels, name)) for name in names)


@dataclass(frozen=True, eq=False)
class Table:
    """Unconverted columns. A column without a name has an empty label."""

    labels: list[str]
    columns: list[pd.Series]
    #: The file's own number for the first row, if it has rows that a user can look up.
    first_row: int | None = None
    #: Rows that hold no sample and no sign of a lost one; and rows not to be trusted.
    blank: Array | None = None
    damaged: Array | None = None
    #: The decimal mark that the user gave, and the one that columns were already converted with.
    decimal: str | None = None
    usual_decimal: str | None = None
    #: Names that stand for several columns, as a matrix's does.
    groups: dict[str, list[int]] = field(default_factory=dict)
    #: How many of the columns can be asked for by position, if not all.
    numbered: int | None = None
    #: The column that serves as the clock without ``time=``, since a header gave its period.
    clock: int | None = None
    #: Each column's cell in a row of units, if there is one.
    units: Sequence[str] = ()
    #: What to try if a column is not found.
    hint: str = ""
    #: Remarks for the dataset's display, and those that also get a warning.
    notes: tuple[Finding, ...] = ()
    doubts: tuple[Finding, ...] = ()
    #: Whether the reader has already put signals with clocks of their own on the first clock.
    matched: bool = False
    #: The rows above the samples.
    heading: Sequence[list[str]] = ()
    #: Each row's experiment, if the log tells them apart.
    runs: Array | None = None
    #: A frame's index, if it shows the order of the rows and gaps, though no period.
    order: int | None = None
    #: Names a row in a message, if the rows are not those of the file.
    row_name: Callable[[int], str] | None = None

    def find(self, column: Column) -> list[int]:
        """Return the positions that a name or a position stands for."""
        if not isinstance(column, str):
            count = len(self.columns) if self.numbered is None else self.numbered
            if 0 <= column < count:
                return [int(column)]
            raise DataError(
                f"There is no column {column}: positions count from 0. {self._choice()}"
            )
        groups = list(self.groups)
        found = matches(self.labels + groups, column)
        if not found:
            raise DataError(f"There is no column {column!r}. {self._choice()}")
        if len(found) > 1:
            raise DataError(
                f"The name {column!r} is ambiguous: it fits the columns at positions "
                f"{listing([str(i) for i in found])}. Give the one you mean by its position."
            )
        skipped = found[0] - len(self.labels)
        return found if skipped < 0 else self.groups[groups[skipped]]

    def _choice(self) -> str:
        names = [repr(label) for label in (*self.groups, *self.labels) if label]
        if names:
            bare = [str(i) for i, label in enumerate(self.labels[: self.numbered]) if not label]
            rest = f" Those without a name go by position: {listing(bare)}." if bare else ""
            return f"The columns are {listing(names, 60)}.{rest} {self.hint}".strip()
        count = len(self.columns)
        return f"The {count} columns have no names: give them by position. {self.hint}".strip()

    def describe(self, position: int) -> str:
        """Name a column in a message."""
        label = self.labels[position]
        return f"column {label!r}" if label else f"column {position}"

    def place(self, row: int) -> str:
        """Name a row in a message."""
        if self.row_name is not None:
            return self.row_name(row)
        return f"row {row + (self.first_row or 0)}"
