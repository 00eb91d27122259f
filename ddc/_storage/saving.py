"""A design, as a file."""

import os
import sys
from pathlib import Path
from typing import Any

from ddc._errors import DataError, warn
from ddc._storage.digests import digests, name_digests, tracked_digest
from ddc._storage.disk import write
from ddc._storage.kind import Contents, Kind, Provenance
from ddc._storage.loading import restored
from ddc._storage.remarks import written_remarks
from ddc._storage.section import Section
from ddc._storage.text import FORMAT, VERSION, encoded

#: The file states these settings where they act, and not again.
_STATED_ELSEWHERE = ("limits", "tracked")


def save(
    path: str | os.PathLike[str],
    kind: Kind[Any],
    contents: Contents,
    provenance: Provenance,
    verdict: str,
) -> None:
    """Write a design's file, once its text has been seen to load."""
    target = Path(path).expanduser()
    content = encoded(_document(kind, contents, provenance, verdict))
    try:
        _, warnings = restored(content, [kind])
    except DataError as error:
        raise DataError(f"{target} was not written, as it could not be loaded. {error}") from None
    for warning in warnings:
        warn(f"{target} will load with this warning: {warning}")
    write(target, content)


def _document(
    kind: Kind[Any], contents: Contents, provenance: Provenance, verdict: str
) -> dict[str, Any]:
    settings = {
        name: value for name, value in provenance.settings.items() if name not in _STATED_ELSEWHERE
    }
    document = {
        "format": FORMAT,
        "version": VERSION,
        # The root package imports this one, so it cannot be imported from here.
        "library_version": provenance.made_by or sys.modules["ddc"].__version__,
        "verdict": verdict,
        **contents.frame.written(),
        "controller": {"kind": kind.name, **contents.controller},
        "metrics": contents.metrics,
        "figures": contents.figures,
        "remarks": written_remarks(contents.remarks),
        "designer": {"name": provenance.title, "method": provenance.method, "settings": settings},
        "data": contents.data,
        "proof": contents.proof,
    }
    if contents.goal is not None:
        document["goal"] = contents.goal
    document["plant"] = contents.plant
    names = name_digests(contents.frame.names)
    stated = digests(document, kind.fixed) | {"names": names}
    if kind.tracked is not None:
        tracked = kind.tracked(Section(contents.controller))
        stated["tracked"] = tracked_digest(tracked, contents.frame.measured)
    return document | {"digests": stated}
