"""A file, as a design."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ddc._design.design import Design
from ddc._errors import DataError, warn
from ddc._storage.common import Frame, Kind, Opened, read_frame
from ddc._storage.digests import digests, name_digests
from ddc._storage.disk import read
from ddc._storage.kinds import KINDS
from ddc._storage.section import Section
from ddc._storage.text import FOREIGN, FORMAT, VERSION, decoded

#: An edit may be an accident, so none passes in silence.
_EDITS = {
    "limits": "The limits were edited in the file, and the new ones apply.",
    "figures": "The verdict or the figures were edited in the file, and so they were not read.",
    "designer": 'The section "designer" was edited in the file. It only records how the design was '
    "made, so that has not changed the controller.",
}


def load(path: str | os.PathLike[str]) -> Design:
    """Read a design that `Design.save` wrote, and check its proof again. No log is needed.

    A controller that was edited in the file is certified only if it passes that check. Either way
    there is a warning, as the edit may be an accident. Nothing in the file is ever run as code.

    Parameters
    ----------
    path : str or path
        The file.

    Raises
    ------
    DataError
        If the file is damaged, too large, not a saved design, or from a newer release.
    """
    source = Path(path)
    try:
        design, warnings = restored(read(source))
    except DataError as error:
        raise DataError(f"{source} cannot be loaded. {error}") from None
    for warning in warnings:
        warn(f"{source}: {warning}")
    return design


def restored(content: bytes) -> tuple[Design, list[str]]:
    """Return the design in a file's content, and the warnings that are due."""
    file = _versioned(decoded(content))
    name = file["controller"].text("kind")
    if name not in KINDS:
        raise DataError(
            f"Its controller is of the unknown kind {name[:40]!r}. The file is damaged, or from a "
            "newer release: upgrade ddc-control."
        )
    opened = Opened(file, read_frame(file), _changed(file, KINDS[name]))
    _require_order(file["digests"], opened.frame)
    file.skip("verdict", *("metrics", "figures") * opened.stale)
    try:
        with np.errstate(all="ignore"):
            design = KINDS[name].read(opened)
    except DataError:
        raise
    except (ValueError, ArithmeticError) as error:  # numpy's LinAlgError is a ValueError
        raise DataError(f"It is damaged: its numbers make no controller. {error}") from None
    file.finish()
    return design, opened.warnings + [_EDITS[group] for group in _EDITS if group in opened.changed]


def _versioned(document: Any) -> Section:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(FOREIGN)
    file = Section(document)
    file.skip("format")
    if (version := file.number("version", 1)) > VERSION:
        raise DataError(
            f"It has format version {version:g}, which is newer than this release's {VERSION}. "
            "Upgrade ddc-control to open it."
        )
    return file


def _require_order(stated: Section, frame: Frame) -> None:
    """Refuse a name in another signal's place: the matrices and the proof go by position."""
    names, saved = frame.inputs + frame.measured, stated.texts("names")
    if len(saved) != len(names):
        raise stated.fault("names", f"{len(names)} digests")
    for place, (name, digest) in enumerate(zip(names, name_digests(names), strict=True)):
        if digest in saved and digest != saved[place]:
            raise DataError(
                f"It was edited where it cannot be: the signal {name[:40]!r} was moved, but the "
                "controller and its proof take the signals by position. Restore their order."
            )


def _changed(file: Section, kind: Kind) -> set[str]:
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
