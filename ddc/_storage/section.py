"""One object of a file, whose entries are checked as they are read."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ddc._errors import DataError
from ddc._numerics.linalg import Array

#: No design has more states, signals or samples of dead time: its matrices are dense.
MOST = 5000

#: The words for the numbers that JSON lacks.
_WORDS = ("inf", "-inf", "nan")


def figure(value: Any) -> Any:
    """Return a number, a vector or None for the file, with words for what is not finite."""
    if value is None:
        return None
    if np.ndim(value):
        return [figure(each) for each in value]
    return float(value) if math.isfinite(value) else str(float(value))


def rows(array: Any) -> list[Any]:
    """Return a finite array for the file."""
    return list(np.asarray(array, float).tolist())


class Section:
    """`place` names the object in errors. `finish` refuses the keys that nobody asked for."""

    def __init__(self, content: Any, place: str = "") -> None:
        if not isinstance(content, dict):
            raise DataError(f"It is damaged: {place.rstrip('.')} must be an object.")
        self.content: dict[str, Any] = content
        self._place, self._unread = place, set(content)
        self._parts: dict[str, Self] = {}

    def fault(self, key: str, wanted: str) -> DataError:
        """Return the error for an entry that is not what it must be."""
        return DataError(f"It is damaged: {self._place}{key} must be {wanted}.")

    def raw(self, key: str) -> Any:
        """Return an entry unchecked."""
        if key not in self.content:
            raise DataError(f"It is damaged: {self._place}{key} is missing.")
        self._unread.discard(key)
        return self.content[key]

    def has(self, key: str) -> bool:
        """Tell whether an entry is other than null."""
        return self.raw(key) is not None

    def has_optional(self, key: str) -> bool:
        """Like `has`, for an entry that a file may lack, as older ones do."""
        return key in self.content and self.has(key)

    def _part(self, name: str, content: Any) -> Self:
        if name not in self._parts:
            self._parts[name] = type(self)(content, f"{self._place}{name}.")
        return self._parts[name]

    def __getitem__(self, key: str) -> Self:
        return self._part(key, self.raw(key))

    def _list(self, key: str) -> list[Any]:
        if not isinstance(value := self.raw(key), list) or len(value) > MOST:
            raise self.fault(key, f"a list of at most {MOST} entries")
        return value

    def each(self, key: str) -> list[Self]:
        """Return a list of objects."""
        return [self._part(f"{key}[{i}]", each) for i, each in enumerate(self._list(key))]

    def texts_or_objects(self, key: str) -> list[str | Self]:
        """Return a list in which each entry is a string or an object."""
        entries: list[str | Self] = []
        for i, entry in enumerate(self._list(key)):
            if isinstance(entry, dict):
                entries.append(self._part(f"{key}[{i}]", entry))
            else:
                entries.append(self._text(f"{key}[{i}]", entry))
        return entries

    def text(self, key: str) -> str:
        """Return a string."""
        return self._text(key, self.raw(key))

    def texts(self, key: str) -> tuple[str, ...]:
        """Return a list of strings."""
        return tuple(self._text(f"{key}[{i}]", each) for i, each in enumerate(self._list(key)))

    def _text(self, key: str, value: Any) -> str:
        if not isinstance(value, str) or value.encode(errors="replace").decode() != value:
            raise self.fault(key, "text")
        return value

    def choice(self, key: str, options: Sequence[str]) -> str:
        """Return one of some words."""
        if (value := self.text(key)) not in options:
            raise self.fault(key, "one of " + ", ".join(map(repr, options)))
        return value

    def flag(self, key: str) -> bool:
        """Return true or false."""
        if not isinstance(value := self.raw(key), bool):
            raise self.fault(key, "true or false")
        return value

    def number(self, key: str, low: float = -math.inf, high: float = math.inf) -> float:
        """Return a finite number within bounds."""
        if type(value := self.raw(key)) not in (int, float):
            raise self.fault(key, "a number")
        if not low <= value <= high:
            raise self.fault(key, f"from {low:g} to {high:g}")
        return float(value)

    def count(self, key: str, low: int = 0, high: int = MOST) -> int:
        """Return a whole number within bounds."""
        if not (value := self.number(key, low, high)).is_integer():
            raise self.fault(key, "a whole number")
        return int(value)

    def figure(self, key: str) -> float:
        """Return a number that may be infinite or unknown."""
        return float(self.raw(key)) if self.raw(key) in _WORDS else self.number(key)

    def figure_or_none(self, key: str) -> float | None:
        """Return a figure that may be null."""
        return self.figure(key) if self.has(key) else None

    def array(self, key: str, *shape: int | None, words: bool = False) -> Array:
        """Return numbers in nested lists. None is any length, and `words` admits infinities."""
        sizes = " by ".join("some" if size is None else str(size) for size in shape)
        fault = self.fault(key, f"a list of {sizes} numbers")
        # Flatten one level of nesting at a time, and note its length.
        level = [self.raw(key)]
        found = []
        for size in shape:
            if not all(isinstance(each, list) for each in level):
                raise fault
            size = (len(level[0]) if level else 0) if size is None else size
            if size > MOST or any(len(each) != size for each in level):
                raise fault
            level = [entry for each in level for entry in each]
            found.append(size)
        if words:
            level = [float(entry) if entry in _WORDS else entry for entry in level]
        if not set(map(type, level)) <= {int, float}:
            raise fault
        return np.array(level, float).reshape(found)

    def counts(self, key: str, length: int | None, low: int, high: int) -> Array:
        """Return a list of whole numbers within bounds."""
        values = self.array(key, length)
        if not ((values >= low) & (values <= high) & (values % 1 == 0)).all():
            raise self.fault(key, f"whole numbers from {low} to {high}")
        return values.astype(int)

    def sizes(self, key: str, length: int | None) -> Array:
        """Return a list of positive numbers."""
        if not ((values := self.array(key, length)) > 0).all():
            raise self.fault(key, "positive")
        return values

    def skip(self, *keys: str) -> None:
        """Pass over entries that are only for the reader, or out of date."""
        self._unread.difference_update(keys)

    def finish(self) -> None:
        """Raise if a key was not read. A misspelt edit must not be ignored."""
        if self._unread:
            raise DataError(f"It is damaged: {self._place}{min(self._unread)[:40]!r} is unknown.")
        for part in self._parts.values():
            part.finish()
