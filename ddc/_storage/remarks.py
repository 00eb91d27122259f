"""A design's remarks, which keep through edits of its file what they were about."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from ddc._storage.section import Section


class About(StrEnum):
    """What a remark is about. The values belong to the format."""

    #: The design as it stands.
    DESIGN = "design"
    #: The last edit of the controller in the file. The next edit makes it pointless.
    EDIT = "edit"
    #: The controller as it was before an edit in the file.
    EARLIER = "earlier controller"


@dataclass(frozen=True)
class Remark:
    """A sentence for a design's display, such as why it has no certificate."""

    text: str
    about: About = About.DESIGN

    def __str__(self) -> str:
        if self.about is About.EARLIER:
            return f"Before the file was edited: {self.text}"
        return self.text


def after_an_edit(remarks: Iterable[Remark]) -> list[Remark]:
    """Return what is left of the remarks once the controller has been edited in the file."""
    return [Remark(each.text, About.EARLIER) for each in remarks if each.about is not About.EDIT]


def written_remarks(remarks: Iterable[Remark]) -> list[Any]:
    """Return the section "remarks". The usual remark is a plain string, as a user's note is."""
    return [
        each.text if each.about is About.DESIGN else {"about": each.about.value, "text": each.text}
        for each in remarks
    ]


def read_remarks(file: Section) -> list[Remark]:
    """Return the remarks that `written_remarks` wrote."""
    remarks = []
    for entry in file.texts_or_objects("remarks"):
        if isinstance(entry, str):
            remarks.append(Remark(entry))
        else:
            about = entry.choice("about", [each.value for each in About])
            remarks.append(Remark(entry.text("text"), About(about)))
    return remarks
