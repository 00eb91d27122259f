"""A kind of controller: what it hands over to be saved, and what it is handed to be loaded."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ddc._numerics.linalg import Array
from ddc._proof.certificate import Certificate
from ddc._storage import version_1
from ddc._storage.entries import Frame
from ddc._storage.remarks import About, Remark, after_an_edit, read_remarks
from ddc._storage.section import Section

_Design = TypeVar("_Design")

_EDITED = "The controller or a signal's name was edited in the file"

#: The refusal of an edit that would send a set point to another signal.
SET_POINTS_MOVED = (
    "It was edited where it cannot be: the tracked signals or their order have changed, so a set "
    "point would act on another signal. Restore the file, or design again "
    "for the signals that you want tracked."
)


@dataclass(frozen=True)
class Kind(Generic[_Design]):
    """One kind of controller, as the file names it.

    A design carries its kind, so `write` and `read` must be functions that pickle can name.
    """

    name: str
    write: Callable[[_Design], Contents]
    read: Callable[[Opened], _Design]
    #: The keys of "controller" that cannot be edited.
    fixed: tuple[str, ...] = ()
    #: Reads from "controller" which signal each set point is for, if the file says that by name.
    tracked: Callable[[Section], Sequence[str]] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Contents:
    """The sections of a file that depend on its kind. Those that are dicts are ready for JSON.

    A new entry goes into one of these, so that a digest covers it. Read it with
    `Section.has_optional`, so that files without it still load.
    """

    frame: Frame
    controller: dict[str, Any]
    metrics: dict[str, Any] | None
    figures: dict[str, Any]
    remarks: Sequence[Remark]
    data: dict[str, Any]
    proof: dict[str, Any] | None
    plant: dict[str, Any]
    #: Only gains have this section.
    goal: dict[str, Any] | None = None


class Provenance(NamedTuple):
    """Which designer made a design, how, and in which release. None is the present release."""

    title: str
    method: str
    settings: Mapping[str, Any]
    made_by: str | None


@dataclass(eq=False)
class Opened:
    """A file that is being loaded, with what its digests say, and what the user must be told."""

    file: Section
    version: int
    kind: Kind[Any]
    frame: Frame
    #: The groups of `digests` that have changed since the file was saved.
    changed: set[str]
    #: What `verdict` found. The display repeats it.
    warnings: list[Remark] = field(default_factory=list)

    @property
    def edited(self) -> bool:
        """Whether the controller may differ from the one that was saved."""
        return "controller" in self.changed

    @property
    def stale(self) -> bool:
        """Whether the recorded figures are to be ignored."""
        return bool(self.changed & {"controller", "figures"})

    def verdict(
        self, equilibrium: Array, prove: Callable[[Section], Certificate[Any] | None]
    ) -> Certificate[Any] | None:
        """Return the certificate if the controller earns it, and note why if it does not."""
        proof = None
        if self.file.has("proof"):
            proof = prove(self.file["proof"])
            if not np.array_equal(self.frame.point, equilibrium):
                self.withhold(
                    "The operating point was edited in the file, and the proof is about another"
                )
                return None
            if proof is None and self.edited:
                reason = f"{_EDITED}, and the proof does not hold for this controller"
                self.withhold(reason, About.EDIT)
            elif proof is None:
                self.withhold("The file's proof fails its check")
            elif self.edited:
                notice = f"{_EDITED}. The certificate and the figures are about the edit."
                self.warnings.append(Remark(notice, About.EDIT))
        elif self.edited:
            self.withhold(f"{_EDITED}, which holds no proof to judge it by", About.EDIT)
        elif "proof" in self.changed:
            self.withhold("The proof was removed from the file")
        return proof

    def withhold(self, reason: str, about: About = About.DESIGN) -> None:
        """Note why the design has lost its certificate."""
        self.warnings.append(Remark(f"{reason}, so the design is not certified.", about))

    def remarks(self) -> tuple[Remark, ...]:
        """Return the warnings, and then the file's remarks. This comes after `verdict`."""
        if self.version == 1:
            remarks = [version_1.remark_in(text) for text in self.file.texts("remarks")]
        else:
            remarks = read_remarks(self.file)
        if self.edited:
            remarks = after_an_edit(remarks)
        return (*self.warnings, *remarks)

    def provenance(self) -> Provenance:
        """Return who made the design."""
        designer = self.file["designer"]
        settings = designer.raw("settings")
        if not isinstance(settings, dict):
            raise designer.fault("settings", "an object")
        return Provenance(
            title=designer.text("name"),
            method=designer.text("method"),
            settings=settings,
            made_by=self.file.text("library_version"),
        )
