"""A design, as a file."""

import os
import sys
from pathlib import Path
from typing import Any

from ddc._design.design import Design
from ddc._design.settings import plain
from ddc._errors import DataError, warn
from ddc._storage.digests import digests, name_digests
from ddc._storage.disk import write
from ddc._storage.kinds import KINDS
from ddc._storage.loading import restored
from ddc._storage.text import FORMAT, VERSION, encoded

#: The file states these settings where they act, and not again.
_STATED = ("limits", "tracked")


def save(design: Design, path: str | os.PathLike[str]) -> None:
    """Write `design`, once its text has been seen to load."""
    target, content = Path(path), encoded(_document(design))
    try:
        _, warnings = restored(content)
    except DataError as error:
        raise DataError(f"{target} was not written, as it could not be loaded. {error}") from None
    for warning in warnings:
        warn(f"{target} will load with this warning: {warning}")
    write(target, content)


def _document(design: Design) -> dict[str, Any]:
    kind = next((kind for kind in KINDS.values() if kind.matches(design)), None)
    if kind is None:
        raise TypeError(f"A {type(design).__name__} cannot be saved: only ddc's own designs can.")
    frame, sections = kind.write(design)
    settings = {k: plain(value) for k, value in design._settings.items() if k not in _STATED}
    document = {
        "format": FORMAT,
        "version": VERSION,
        # The root package imports this one, so it cannot be imported from here.
        "library_version": design._made_by or sys.modules["ddc"].__version__,
        "verdict": design._verdict,
        **frame.written(),
        "controller": {"kind": kind.name, **sections.pop("controller")},
        **{key: sections.pop(key) for key in ("metrics", "figures", "remarks")},
        "designer": {"name": design._title, "method": design.method, "settings": settings},
        **sections,
    }
    names = name_digests(frame.inputs + frame.measured)
    return document | {"digests": digests(document, kind.fixed) | {"names": names}}
