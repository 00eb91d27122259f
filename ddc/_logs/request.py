"""What the user asked a reader for."""

import codecs
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self, TypeAlias

import numpy as np

from ddc._arguments import one_of
from ddc._errors import DataError
from ddc._records.record import Group
from ddc._records.signals import is_empty_list

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column]
Header: TypeAlias = int | Literal["infer"] | None


def _is_position(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def column_list(given: Columns, keyword: str) -> list[Column]:
    """Return one or more columns as a list of names and positions."""
    columns = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not columns or not all(isinstance(each, str) or _is_position(each) for each in columns):
        raise TypeError(f"{keyword} must give columns by name or by position, not {given!r}.")
    return [str(each) if isinstance(each, str) else int(each) for each in columns]


def disturbance_list(given: Columns | None) -> list[Column]:
    """Return the columns of the measured disturbances, of which there may be none."""
    return [] if given is None or is_empty_list(given) else column_list(given, "disturbances")


def date_and_time(given: Columns | None) -> tuple[Column | None, Column | None]:
    """Return the column of dates, if it is a separate one, and that of times."""
    if isinstance(given, list | tuple) and len(given) == 2:
        date, time = column_list(given, "time")
        return date, time
    if given is None:
        return None, None
    if isinstance(given, str) or _is_position(given):
        return None, column_list(given, "time")[0]
    raise TypeError(
        "time must be one column's name or position, or a list of a date column and a time "
        f"column, not {given!r}."
    )


@dataclass(frozen=True)
class Request:
    """The columns to read, and any help with the file's form. See `InputStateData.from_file`."""

    inputs: list[Column]
    measured: list[Column]
    time: Column | None
    dt: float | None
    time_format: str | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: Header = "infer"
    sheet: str | int | None = None
    variable: str | None = None
    hold: bool = False
    #: The column of dates, if the user gave `time` as a list of that and the times of day.
    date: Column | None = None
    disturbances: list[Column] = field(default_factory=list)

    def __post_init__(self) -> None:
        for column in self.disturbances:
            if column in self.inputs or column in self.measured:
                raise DataError(
                    f"The column {column!r} is asked for twice: as a disturbance, and as an "
                    f"{'input' if column in self.inputs else 'output'}. A controller sets the "
                    "inputs to steer the outputs. A disturbance moves the outputs too, but can "
                    "only be measured."
                )
        if not isinstance(self.hold, bool | np.bool_):
            raise TypeError(f"hold must be True or False, not {self.hold!r}.")
        for name in ("time_format", "sep", "decimal", "encoding", "variable"):
            if not isinstance(getattr(self, name), str | None):
                raise TypeError(f"{name} must be a string, not {getattr(self, name)!r}.")
        if self.decimal is not None:
            one_of(self.decimal, (".", ","), "decimal")
        if (
            self.sep is not None
            and self.sep != r"\s+"
            and (len(self.sep) != 1 or self.sep in '\r\n"')
        ):
            raise ValueError(f"sep must be one character, such as ';' or ' ', not {self.sep!r}.")
        if self.header not in ("infer", None) and not (
            _is_position(self.header) and int(self.header or 0) >= 0
        ):
            raise ValueError(f"header must be a row number from 0, or None, not {self.header!r}.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
            except LookupError:
                raise ValueError(f"encoding={self.encoding!r} is not a known encoding.") from None

    @property
    def groups(self) -> dict[Group, list[Column]]:
        """The columns of each group of signals."""
        groups = {Group.INPUTS: self.inputs, Group.MEASURED: self.measured}
        if self.disturbances:
            groups[Group.DISTURBANCES] = self.disturbances
        return groups

    def map_signals(self, change: Callable[[Column], Column]) -> Self:
        """Return the request for the columns that `change` gives in place of each signal's."""
        return replace(
            self,
            inputs=list(map(change, self.inputs)),
            measured=list(map(change, self.measured)),
            disturbances=list(map(change, self.disturbances)),
        )

    @property
    def signals(self) -> list[Column]:
        """The columns of all groups, without the clock."""
        return [column for columns in self.groups.values() for column in columns]

    @property
    def columns(self) -> list[Column]:
        """All the columns that were asked for."""
        return self.signals + [each for each in (self.date, self.time) if each is not None]

    @property
    def names(self) -> list[str]:
        """Those that were asked for by name."""
        return [column for column in self.columns if isinstance(column, str)]
