"""The arrays within nested variables, and the names that each may go by."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ddc._numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class Signal:
    """A vector or matrix, in the shape that it was saved in."""

    #: Its full, dotted name.
    path: str
    values: Array
    #: Shorter names, the best first.
    names: tuple[str, ...] = ()
    #: The times that a recorder saved with it.
    clock: "Signal | None" = None
    #: Whether it is part of a struct array.
    listed: bool = False


def signals(path: str, value: Any, listed: bool = False) -> Iterator[Signal]:
    """Yield each array of samples within a value."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, Mapping):
        recorded = [*_simulink(path, value, listed), *_dspace(path, value)]
        yield from recorded
        for field, part in value.items():
            inner = _joined(path, field)
            taken = any(re.match(rf"{re.escape(inner)}($|[.(])", each.path) for each in recorded)
            if not field.startswith("__") and not taken:
                yield from signals(inner, part, listed)
    elif elements := _elements(value):
        for field in elements[0]:
            parts: list[Any] = [element.get(field) for element in elements]
            if all(isinstance(part, np.ndarray) and part.size == 1 for part in parts):
                column = np.concatenate([np.ravel(part) for part in parts])  # a sample per element
                yield Signal(_joined(path, field), column, (field,), listed=True)
        for k, element in enumerate(elements, 1):
            label = _text(element, "label") or _text(element, "name") or _text(element, "Name")
            found = list(signals(f"{path}({k})", element, True))
            for each in found if label else []:
                field = each.path.rpartition(".")[2]
                own = len(found) == 1 or field.lower() in ("data", "values")
                name = label if own else f"{label}.{field}"
                yield Signal(each.path, each.values, (name, *each.names), each.clock, True)
            yield from [] if label else found
    elif _is_samples(value):
        yield Signal(path, value, (path.rpartition(".")[2],), listed=listed)


def _joined(path: str, field: str) -> str:
    return f"{path}.{field}" if path else field


def _is_samples(value: Any) -> bool:
    if not isinstance(value, np.ndarray) or value.dtype.kind == "O":
        return False
    return value.size > 1 and value.squeeze().ndim <= 2


def _elements(value: Any) -> list[Mapping[str, Any]]:
    """Return the elements of a struct array. A struct is an array of one."""
    parts = value if isinstance(value, list) else [value]
    return parts if all(isinstance(part, Mapping) for part in parts) else []


def _text(element: Mapping[str, Any], field: str) -> str:
    value = element.get(field)
    return " ".join(value.split()) if isinstance(value, str) else ""


def _places(path: str, field: str, struct: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Return the elements of a field, each under the name that MATLAB would use."""
    elements, path = _elements(struct.get(field)), _joined(path, field)
    if len(elements) == 1:
        return {path: elements[0]}
    return {f"{path}({k})": each for k, each in enumerate(elements, 1)}


def _simulink(path: str, struct: Mapping[str, Any], listed: bool) -> Iterator[Signal]:
    """Read Simulink's "Structure With Time", whose time may also be empty."""
    places = _places(path, "signals", struct)
    places = {place: each for place, each in places.items() if _is_samples(each.get("values"))}
    clock = None
    if places and _is_samples(struct.get("time")):
        yield (clock := Signal(_joined(path, "time"), struct["time"], ("time",), listed=listed))
    for place, element in places.items():
        names = [_text(element, field).strip("<>") for field in ("label", "title")]
        names.append(_text(element, "blockName").rpartition("/")[2])
        names += [path.rpartition(".")[2], "values"] if len(places) == 1 else []
        values, several = element["values"], listed or len(places) > 1
        yield Signal(f"{place}.values", values, tuple(filter(None, names)), clock, several)


def _dspace(path: str, struct: Mapping[str, Any]) -> Iterator[Signal]:
    """Read a ControlDesk capture: X holds a clock per raster, and Y the signals."""
    rasters, places = _places(path, "X", struct), _places(path, "Y", struct)
    if not (rasters and places and all("Data" in x for x in [*rasters.values(), *places.values()])):
        return
    clocks: list[Signal | None] = []
    for place, x in rasters.items():
        names = tuple(filter(None, ("time", "X", _text(x, "Name"))))
        filled = _is_samples(x["Data"])
        clocks.append(Signal(f"{place}.Data", x["Data"], names) if filled else None)
    yield from filter(None, clocks)
    for place, y in places.items():
        if not _is_samples(y["Data"]):
            continue
        index = np.ravel(y.get("XIndex", []))
        fitting = [clock for clock in clocks if clock and clock.values.size in y["Data"].shape]
        fitting = fitting if len(fitting) == 1 else []
        clock = clocks[int(index[0]) - 1] if index.any() else next(iter(fitting), None)
        yield Signal(f"{place}.Data", y["Data"], _block_names(y), clock, len(places) > 1)


def _block_names(y: Mapping[str, Any]) -> tuple[str, ...]:
    """Name a signal by the ends of its path. A port such as Out1 goes by its block first."""
    name = _text(y, "Name")
    parts = [part for part in f"{_text(y, 'Path')}/{name}".replace('"', "").split("/") if part]
    names = ["/".join(parts[-k:]) for k in range(1, len(parts) + 1)]
    if len(parts) > 1 and re.fullmatch(r"(In|Out)\d*|Value", parts[-1]):
        names = ["/".join(parts[-k:-1]) for k in range(2, len(parts) + 1)] + names
    return tuple(filter(None, [*names, name]))
