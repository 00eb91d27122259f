"""Values that carry their signals' names, which are read by name and never by position.

Those are mappings, named tuples, structured arrays, and the series and frames of pandas and polars.
They are known by their attributes, so that neither library is imported.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

#: A unit in brackets at the end of a label. An index, as in ``y[0]``, is no unit.
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*[^\[\]\d][^\[\]]*\])$")


class Labelled(NamedTuple):
    """Entries and their labels. An entry is a number, or a column of numbers."""

    labels: tuple[str, ...]
    entries: list[Any]

    def pick(self, signals: Sequence[str], name: str, *, others: bool = True) -> list[Any]:
        """Return the entry of each signal. Further labels are an error, unless `others`."""
        return [self.entries[i] for i in _positions(self.labels, tuple(signals), name, others)]

    def numbers(self, signals: Sequence[str], name: str, *, others: bool = True) -> list[Any]:
        """Return the entry of each signal, which must be a single value."""
        entries = self.pick(signals, name, others=others)
        return [single(entry, signal, name) for signal, entry in zip(signals, entries, strict=True)]


def single(entry: Any, label: str, name: str) -> Any:
    """Return the one value in an entry. One that is marked as missing is NaN."""
    if isinstance(entry, float):
        return entry
    values = np.asarray(entry)
    if values.size != 1:
        raise ValueError(f"{name} must have one value for {label}, but has {values.size}.")
    value = values.item() if values.dtype.kind in "fiuO" else entry
    return np.nan if np.ma.is_masked(entry) or type(value).__name__ == "NAType" else value


def labelled(value: Any) -> Labelled | None:
    """Return the labels and entries of `value`, or None if it has only positions."""
    if isinstance(value, np.ndarray | np.void):
        fields = value.dtype.names
        return Labelled(fields, [value[field] for field in fields]) if fields else None
    if isinstance(value, tuple | list):
        fields = getattr(value, "_fields", None)
        return Labelled(tuple(fields), list(value)) if fields else None
    if isinstance(value, Mapping):
        return Labelled(tuple(map(str, value)), list(value.values()))
    if hasattr(type(value), "columns"):
        return _frame(value)
    if hasattr(value, "keys") and _has_text(keys := list(value.keys())):  # such as a Series
        entries = value.tolist() if hasattr(value, "tolist") else [value[key] for key in keys]
        return Labelled(tuple(map(str, keys)), entries)
    return None


def labelled_rows(frame: Any) -> Labelled | None:
    """Return the rows of a pandas frame, if its index has text."""
    if hasattr(type(frame), "columns") and _has_text(index := list(getattr(frame, "index", ()))):
        return Labelled(tuple(map(str, index)), frame.to_numpy().tolist())
    return None


def _frame(frame: Any) -> Labelled | None:
    labels = list(frame.columns)
    if not _has_text(labels):
        return labelled_rows(frame)
    if hasattr(frame, "items"):  # pandas, whose labels may repeat
        columns = [np.asarray(column) for _, column in frame.items()]
    else:
        columns = [np.asarray(frame[label]) for label in labels]
    return Labelled(tuple(map(str, labels)), columns)


def _has_text(labels: Sequence[Any]) -> bool:
    """Tell whether any label is text. That of an index with several levels is a tuple."""
    return any(
        _has_text(label) if isinstance(label, tuple) else isinstance(label, str | bytes)
        for label in labels
    )


def _folded(name: str) -> str:
    name = unicodedata.normalize("NFKC", name).strip().strip("'\"")
    return " ".join(name.casefold().replace(".", "_").split())


def _respelt(name: str) -> str:
    return name.strip().replace(".", "_")


def matches(labels: Sequence[str], name: str) -> list[int]:
    """Return where `name` occurs: exactly, or else in another case, or else without its unit."""
    for form in (str.strip, _respelt, _folded):
        if found := [i for i, label in enumerate(labels) if label and form(label) == form(name)]:
            return found
    bare = [_UNIT.sub("", _folded(label)) for label in labels]
    return [i for i, label in enumerate(bare) if label and label == _folded(name)]


@lru_cache(maxsize=128)  # a loop passes the same labels at every step
def _positions(
    labels: tuple[str, ...], signals: tuple[str, ...], name: str, others: bool
) -> tuple[int, ...]:
    """Return where each signal is among `labels`."""
    positions: list[int] = []
    fault = None
    for signal in signals:
        found = matches(labels, signal)
        if len(found) > 1:
            fault = f"has more than one label for {signal}"
        elif not found or found[0] in positions:
            fault = f"has no label for {signal}"
        if fault:
            break
        positions += found
    if not fault and not others and len(labels) > len(signals):
        spare = next(label for i, label in enumerate(labels) if i not in positions)
        fault = f"has the label {spare!r}, which would have no effect"
    if fault:
        raise ValueError(
            f"{name} {fault}. It must have an entry or a column named for each of "
            f"{', '.join(signals)}, but has {list(labels)}. Rename them, or pass plain numbers in "
            "that order."
        )
    return tuple(positions)
