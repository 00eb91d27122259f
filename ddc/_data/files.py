"""Tables from log files."""

from __future__ import annotations

import os

from ddc._data.tables import Column, Columns, Log, read_frame


def read_file(
    path: str | os.PathLike[str],
    inputs: Columns,
    measured: Columns,
    time: Column | None,
    dt: float | None,
) -> Log:
    """Read delimited text, with or without a header."""
    import pandas as pd

    with open(path, encoding="utf-8-sig") as file:
        first = file.readline()
        separator = next((mark for mark in ";\t," if mark in first), None)
        try:
            float(first.split(separator)[0])
            header = None
        except ValueError:
            header = 0
        file.seek(0)
        frame = pd.read_csv(file, sep=separator or r"\s+", header=header)
    return read_frame(frame, inputs, measured, time, dt)
