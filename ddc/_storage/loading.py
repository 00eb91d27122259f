"""A file, as a design."""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from ddc._errors import DataError
from ddc._storage.digests import digests, name_digests, tracked_digest
from ddc._storage.entries import Frame, read_frame
from ddc._storage.kind import SET_POINTS_MOVED, Kind, Opened
from ddc._storage.section import Section
from ddc._storage.text import FOREIGN, FORMAT, VERSION, decoded

_Design = TypeVar("_Design")

#: An edit may be an accident, so none passes in silence.
_EDITS = {
    "limits": "The limits were edited in the file, and the new ones apply.",
    "figures": "The verdict or the figures were edited in the file, and so they were not read.",
    "designer": 'The section "designer" was edited in the file. It only records how the design was '
    "made, so that has not changed the controller.",
}


def restored(content: bytes, kinds: Iterable[Kind[_Design]]) -> tuple[_Design, list[str]]:
    """Return the design in a file's content, which is of one of `kinds`, and the warnings due."""
    file, version = _versioned(decoded(content))
    name = file["controller"].text("kind")
    kind = next((kind for kind in kinds if kind.name == name), None)
    if kind is None:
        raise DataError(
            f"Its controller is of the unknown kind {name[:40]!r}. The file is damaged, or from a "
            "newer release: upgrade ddc-control."
        )
    opened = Opened(file, version, kind, read_frame(file), _changed(file, kind))
    _require_order(file["digests"], opened.frame)
    file.skip("verdict")
    if opened.stale:
        file.skip("metrics", "figures")
    try:
        with np.errstate(all="ignore"):
            design = kind.read(opened)
    except DataError:
        raise
    except (ValueError, ArithmeticError) as error:  # numpy's LinAlgError is a ValueError
        raise DataError(f"It is damaged: its numbers make no controller. {error}") from None
    _require_same_tracked(opened)
    file.finish()
    warnings = [str(warning) for warning in opened.warnings]
    warnings += [warning for group, warning in _EDITS.items() if group in opened.changed]
    return design, warnings


def _versioned(document: Any) -> tuple[Section, int]:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(FOREIGN)
    file = Section(document)
    file.skip("format")
    if (version := file.number("version", 1)) > VERSION:
        raise DataError(
            f"It has format version {version:g}, which is newer than this release's {VERSION}. "
            "Upgrade ddc-control to open it."
        )
    return file, file.count("version", 1)


def _require_order(stated: Section, frame: Frame) -> None:
    """Refuse a name in another signal's place: the matrices and the proof go by position."""
    names, saved = frame.names, stated.texts("names")
    if len(saved) != len(names):
        raise DataError(
            f"It is damaged, or was edited where it cannot be: it names {len(names)} signals, but "
            f"digests.names has {len(saved)}. No signal can be added or removed."
        )
    for place, (name, digest) in enumerate(zip(names, name_digests(names), strict=True)):
        if digest in saved and digest != saved[place]:
            raise DataError(
                f"It was edited where it cannot be: the signal {name[:40]!r} was moved, but the "
                "controller and its proof take the signals by position. Restore their order."
            )


def _require_same_tracked(opened: Opened) -> None:
    """Refuse other tracked signals, or another order: a runner takes set points by position."""
    stated = opened.file["digests"]
    if opened.kind.tracked is not None and stated.has_optional("tracked"):
        tracked = opened.kind.tracked(opened.file["controller"])
        if tracked_digest(tracked, opened.frame.measured) != stated.text("tracked"):
            raise DataError(SET_POINTS_MOVED)


def _changed(file: Section, kind: Kind[Any]) -> set[str]:
    """Return the groups that differ from their digests, unless the proof would rest on one."""
    found = digests(file.content, kind.fixed)
    changed = {group for group in found if found[group] != file["digests"].text(group)}
    if "plant" in changed:
        fixed = "".join(f", controller.{key}" for key in kind.fixed)
        raise DataError(
            f"It is damaged, or was edited where it cannot be: period, data, plant, any goal"
            f"{fixed} do not match their digest. Restore the file, or design again."
        )
    if "proof" in changed and file.has("proof"):
        raise DataError(
            "It is damaged, or was edited where it cannot be: the proof does not match its digest. "
            'Restore the file, or set "proof" to null to load the controller uncertified.'
        )
    return changed
