"""A designer's settings, as plain values that a design can keep and a file can hold."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

#: No setting of a designer nests this deeply, but a value that holds itself would.
_DEEPEST = 8


def plain(value: Any, depth: int = 0) -> Any:
    """Return `value` in finite numbers, strings, lists, dicts and None. Code is only named."""
    if value is None or type(value) is str:
        return value
    if isinstance(value, (np.ndarray, np.generic)) and value.dtype.kind in "biuf":
        if np.isfinite(value).all() and value.ndim <= 2 and value.dtype.itemsize <= 8:
            return value.tolist()
        value = value.astype(float).tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, int | str | None):
        return value
    if callable(value):
        return "a function"
    if depth < _DEEPEST and isinstance(value, list | tuple):
        return [plain(each, depth + 1) for each in value]
    if depth < _DEEPEST and isinstance(value, Mapping):
        return {str(key): plain(each, depth + 1) for key, each in value.items()}
    if depth < _DEEPEST and any(kind.__module__.startswith("ddc.") for kind in type(value).__mro__):
        return {"name": type(value).__name__, "settings": settings_of(value, depth + 1)}
    return f"a {type(value).__name__}"


def settings_of(owner: object, depth: int = 0) -> dict[str, Any]:
    """Return the public attributes of a designer or a noise model."""
    given = getattr(owner, "__dict__", {}).items()
    return {name: plain(value, depth + 1) for name, value in given if not name.startswith("_")}
