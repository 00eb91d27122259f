"""Tables from JSON: records, rows, columns by name, or several runs of these."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from ddc import _wording as wording
from ddc._arguments.labels import matches
from ddc._errors import DataError
from ddc._logs.channels import Channels, Readings
from ddc._logs.request import Column, Request
from ddc._logs.source import Source
from ddc._logs.table import Table

if TYPE_CHECKING:
    import pandas as pd


def read_json(source: Source, request: Request) -> Table | Channels | None:
    """Read a text that is one JSON document. Return None for any other."""
    import pandas as pd

    if not "".join(source.lines[:5]).lstrip().startswith(("{", "[")):
        return None
    try:
        with source.open() as file:
            document = json.load(file)
    except (ValueError, RecursionError):
        return None
    if isinstance(document, dict) and (channels := _channels(document, request)):
        return channels
    frames = _runs(document)
    if not frames or any(list(frame) != list(frames[0]) for frame in frames):
        raise DataError(
            "The file is JSON, but holds no list of records or of rows, no columns by name, and "
            f"no runs of these. {wording.READ_JSON}"
        )
    frame = pd.concat(frames, ignore_index=True)
    paths = [label if isinstance(label, str) else "" for label in frame.columns]
    ends = [path.rpartition(".")[2] for path in paths]
    groups = {
        end: [i] for i, end in enumerate(ends) if ends.count(end) == 1 and not matches(paths, end)
    }
    return Table(
        paths,
        [frame[label] for label in frame.columns],
        decimal=request.decimal,
        groups={end: group for end, group in groups.items() if end},
        runs=np.repeat(np.arange(len(frames)), [len(each) for each in frames]),
    )


def _is_list_of(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(v, kind) for v in value)


def _is_flat(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(each, list | dict) for each in value)


def _channels(document: dict[str, Any], request: Request) -> Channels | None:
    """Return the signals if each is a list of ``[time, value]`` under its name."""
    import pandas as pd

    if not any(_is_list_of(value, list) for value in document.values()):
        return None
    readings: dict[Column, Readings] = {}
    for column in request.signals:
        found = matches(list(document), column) if isinstance(column, str) else []
        rows = list(document.values())[found[0]] if len(found) == 1 else []
        if not _is_list_of(rows, list) or any(len(row) != 2 for row in rows):
            return None
        frame = pd.DataFrame(rows)
        readings[column] = Readings(str(column), frame[0], frame[1])
    return Channels(readings)


def _runs(value: Any, depth: int = 3) -> list[pd.DataFrame]:
    """Return the tables in a value, which may lie a few levels down."""
    import pandas as pd

    if _is_list_of(value, list) and all(map(_is_flat, value)):
        if len(set(map(len, value))) > 1:
            raise DataError("The file is JSON, and its rows differ in length. Make them equal.")
        if len(value) < len(value[0]):  # the longer axis is time
            return [pd.DataFrame(value).T]
        return [pd.DataFrame(value)]
    if _is_list_of(value, dict) and not any(isinstance(v, list) for v in value[0].values()):
        return [pd.json_normalize(value)]
    if isinstance(value, dict):
        columns = {name: each for name, each in value.items() if _is_flat(each)}
        size = max(map(len, columns.values()), default=0)
        columns = {name: each for name, each in columns.items() if len(each) == size}
        if len(columns) > 1 and size > 1:
            return [pd.DataFrame(columns)]
        value = list(value.values())
    if not isinstance(value, list) or not depth:
        return []
    return [frame for each in value for frame in _runs(each, depth - 1)]
