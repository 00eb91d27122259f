"""The columns that the user asked for, as numbers, in their groups."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ddc import _wording as wording
from ddc._errors import DataError, warn
from ddc._logs.cells import numbers
from ddc._logs.request import Column, Request
from ddc._logs.stamps import read_clock
from ddc._logs.table import Table
from ddc._numerics.linalg import Array
from ddc._records.record import Group
from ddc._records.signals import clean_name


@dataclass(frozen=True, eq=False)
class Channel:
    """One column of a table, with NaN for each cell that holds no number."""

    position: int
    values: Array
    #: None if the dataset is to give it a numbered name.
    name: str | None = None

    @property
    def name_in_dataset(self) -> str | None:
        """The name by which a finding refers to this signal."""
        return None if self.name is None else clean_name(self.name)


@dataclass(frozen=True, eq=False)
class Selection:
    """The signals of each group, and the clock with its unit, if there is one."""

    groups: dict[Group, list[Channel]]
    clock: Channel | None
    unit: str | None

    @property
    def channels(self) -> list[Channel]:
        """All signals, and then the clock."""
        signals = [channel for channels in self.groups.values() for channel in channels]
        return signals if self.clock is None else [*signals, self.clock]

    @property
    def names(self) -> dict[Group, list[str] | None]:
        """The names of each group, or None where they are left to the dataset."""
        return {
            group: [channel.name for channel in channels if channel.name] or None
            for group, channels in self.groups.items()
        }

    def values(self, group: Group) -> list[Array]:
        """Return the samples of each signal in a group."""
        return [channel.values for channel in self.groups[group]]

    def map_values(self, change: Callable[[Channel], Array]) -> Self:
        """Return the same channels, with the values that `change` gives for each."""

        def changed(channel: Channel) -> Channel:
            return replace(channel, values=change(channel))

        return replace(
            self,
            groups={group: list(map(changed, each)) for group, each in self.groups.items()},
            clock=None if self.clock is None else changed(self.clock),
        )

    def at(self, rows: Array | slice) -> Self:
        """Return only these rows."""
        return self.map_values(lambda channel: channel.values[rows])


def select(table: Table, request: Request) -> Selection:
    """Find the requested columns, and convert them to numbers."""
    found = {group: _find(table, columns) for group, columns in request.groups.items()}
    used = [position for columns in found.values() for position, _ in columns]
    clock_position = None if request.time is None else table.find(request.time)[0]
    if clock_position is not None:
        used.append(clock_position)
    elif request.hold:
        raise DataError(
            f"{wording.HOLD} needs the time of each row. Name its column with "
            f"{wording.option('time')}."
        )
    _check_choice(table, request, used)

    names = [name for columns in found.values() for _, name in columns if name]
    distinct = len(set(names)) == len(names)
    groups = {
        group: [
            Channel(position, numbers(table, position), name if distinct else None)
            for position, name in columns
        ]
        for group, columns in found.items()
    }
    if clock_position is None:
        return Selection(groups, clock=None, unit=None)
    time, unit = read_clock(table, clock_position, request.time_format)
    return Selection(groups, Channel(clock_position, time), unit)


def _find(table: Table, columns: list[Column]) -> list[tuple[int, str | None]]:
    """Return each position with its name, if all have one.

    A column that was asked for by name keeps that spelling.
    """
    positions, names = [], []
    for column in columns:
        found = table.find(column)
        positions += found
        if isinstance(column, str) and len(found) == 1:
            names.append(column)
        else:
            names += [table.labels[i] for i in found]
    if not all(names):
        return [(position, None) for position in positions]
    return list(zip(positions, names, strict=True))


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


def without_final_disturbance(table: Table, selection: Selection) -> tuple[Table, Selection]:
    """Drop the last sample of a disturbance whose variable has one more than the inputs'."""
    periods = len(selection.groups[Group.INPUTS][0].values)
    disturbances = selection.groups.get(Group.DISTURBANCES, [])
    longer = {channel.position for channel in disturbances if len(channel.values) == periods + 1}
    if not longer:
        return table, selection
    columns = [cells.iloc[:-1] if i in longer else cells for i, cells in enumerate(table.columns)]
    return replace(table, columns=columns), selection.map_values(
        lambda channel: channel.values[:-1] if channel.position in longer else channel.values
    )


def pad_to_final_state(table: Table, selection: Selection) -> tuple[Selection, int | None]:
    """Pad separate variables that lack only the final state's row. Also return that row."""
    lengths = [len(channel.values) for channel in selection.channels]
    if len(set(lengths)) == 1:
        return selection, None
    periods, clock = lengths[0], selection.clock
    signals_fit = all(
        len(channel.values) == (periods + 1 if group.has_final_sample else periods)
        for group, channels in selection.groups.items()
        for channel in channels
    )
    clock_fits = clock is None or len(clock.values) in (periods, periods + 1)
    if not (signals_fit and clock_fits):
        each = [f"{table.describe(c.position)} has {len(c.values)}" for c in selection.channels]
        raise DataError(f"The lengths do not match: {', '.join(each)} samples.")

    def padded(channel: Channel) -> Array:
        values = channel.values
        if len(values) > periods:
            return values
        step = np.median(np.diff(values)) if channel is clock else 0.0
        return np.append(values, values[-1] + step)

    return selection.map_values(padded), periods
