"""MATLAB files of any version as plain values: arrays, text, and dicts for structs.

A struct array or a cell array becomes a list. Arrays keep the shape that MATLAB shows.
"""

import math
import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

#: Stands for an object, such as a timeseries, whose layout MATLAB does not publish.
OBJECT = object()

#: The last four bytes of the header: the version, and "MI" in the writer's byte order.
_VERSIONS = {b"\0\1IM": "5", b"\1\0MI": "5", b"\0\2IM": "7.3", b"\2\0MI": "7.3"}
#: The type of a data element that zlib has compressed, miCOMPRESSED.
_COMPRESSED = 15
#: The bytes before a matrix's name in version 4: five integers.
_VERSION_4_HEADER = 20


def version(path: Path) -> str | None:
    """Return ``"4"``, ``"5"`` (which lasts up to v7) or ``"7.3"``, or None for another file."""
    with path.open("rb") as file:
        start = file.read(128)
    if start[124:] in _VERSIONS and all(start[:4]):
        return _VERSIONS[start[124:]]
    if start.startswith((b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT")):
        return "5"  # and damaged
    if len(start) <= _VERSION_4_HEADER:
        return None
    for machine, order in enumerate("<>"):
        # Version 4 has no mark, so its first matrix's header must make sense.
        kind, _, _, imaginary, size = struct.unpack(order + "5I", start[:_VERSION_4_HEADER])
        name = start[_VERSION_4_HEADER:][:size]
        if kind // 100 == 10 * machine and imaginary < 2 and name.endswith(b"\0") and name[0]:
            return "4"
    return None


def unpacked_size(path: Path) -> int:
    """Return the bytes that the variables take, without unpacking them."""
    kind = version(path)
    if kind == "7.3":
        sizes: list[int] = []
        with _hdf5(path) as file:
            file.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
        return sum(sizes)
    if kind == "4":
        return path.stat().st_size

    import scipy.io

    with path.open("rb") as file:
        # Whole numbers may be stored in fewer bytes than their class has.
        shown = 0
        with suppress(TypeError):  # it cannot list an object, which has no shape
            for _, shape, cls in scipy.io.whosmat(file):
                shown += math.prod(shape) * {"double": 8, "single": 4}.get(cls, 0)
        file.seek(126)
        tag = struct.Struct("<2I" if file.read(2) == b"IM" else ">2I")
        stored = 0  # this also sees into structs
        while len(start := file.read(tag.size)) == tag.size:
            element, size = tag.unpack(start)
            end = file.tell() + size
            if element == _COMPRESSED:
                size = tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))[1]
            stored += size
            file.seek(end)
    return max(shown, stored)


def load(path: Path) -> dict[str, Any]:
    """Return a file's variables."""
    if version(path) == "7.3":
        with _hdf5(path) as file:
            return _members(file, {})

    import scipy.io

    with path.open("rb") as stream:
        variables = scipy.io.loadmat(stream, struct_as_record=False)
    return {name: _plain(value) for name, value in variables.items() if name[:2] != "__"}


def _one_or_all(parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else parts


def _plain(value: Any) -> Any:
    if hasattr(value, "_fieldnames"):
        return {name: _plain(getattr(value, name)) for name in value._fieldnames}
    if type(value).__name__ == "MatlabOpaque":
        return OBJECT
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.kind == "U" and value.size <= 1:
        return "".join(value.ravel())
    if value.dtype.kind == "O":
        return _one_or_all([_plain(part) for part in value.ravel(order="F")])
    return value


def _hdf5(path: Path) -> Any:
    try:
        from h5py import File  # a mere folder of that name fails here too
    except ImportError:
        raise ImportError(
            f"{path.name} is in MATLAB's format 7.3, which needs h5py: pip install "
            "'ddc-control[hdf5]'. Or save it again with save(..., '-v7')."
        ) from None
    return File(path, "r")


def _members(group: Any, seen: dict[Any, Any]) -> dict[str, Any]:
    return {name: _node(node, seen) for name, node in _children(group).items()}


def _children(group: Any) -> dict[str, Any]:
    """Leave out MATLAB's own bookkeeping, and links, which may lead to other files."""
    import h5py

    names = [name for name in group if not name.startswith("#")]
    return {n: group[n] for n in names if isinstance(group.get(n, getlink=True), h5py.HardLink)}


def _node(node: Any, seen: dict[Any, Any]) -> Any:
    """Read a node once, however many references lead to it."""
    if node.id not in seen:
        seen[node.id] = None
        seen[node.id] = _group(node, seen) if hasattr(node, "keys") else _dataset(node, seen)
    return seen[node.id]


def _group(group: Any, seen: dict[Any, Any]) -> Any:
    if "MATLAB_sparse" in group.attrs:
        return None
    fields = _members(group, seen)
    # A struct array's fields are lists of references. Unlike cell arrays, they have no class.
    if fields and all(
        isinstance(value, list) and "MATLAB_class" not in group[name].attrs
        for name, value in fields.items()
    ):
        elements = zip(*fields.values(), strict=True)
        return _one_or_all([dict(zip(fields, each, strict=True)) for each in elements])
    return fields


def _dataset(node: Any, seen: dict[Any, Any]) -> Any:
    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if "MATLAB_object_decode" in node.attrs:
        return OBJECT
    if node.attrs.get("MATLAB_empty") or node.external or node.is_virtual:
        return "" if kind == "char" else None
    values = np.asarray(node[()])
    if values.dtype.kind == "O":
        parts = [_node(node.file[reference], seen) for reference in values.ravel()]
        return _one_or_all(parts) if kind else parts
    if kind == "char":
        return values.T.astype("<u2").tobytes().decode("utf-16-le", "replace")
    if values.dtype.names == ("real", "imag"):
        values = values["real"] + 1j * values["imag"]
    return values.T
