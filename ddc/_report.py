"""Displays that lead with the verdict."""

from __future__ import annotations

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Report:
    """A verdict, the sentences that explain it, and a table of facts. All of it is plain text."""

    verdict: str
    sentences: Sequence[str]
    facts: Sequence[tuple[str, str]]
    good: bool | None = None

    def text(self) -> str:
        """Lay the report out for a terminal."""
        lines = [self.verdict]
        for sentence in self.sentences:
            lines += textwrap.wrap(
                sentence, 96, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
            )
        width = max((len(label) for label, _ in self.facts), default=0)
        for label, value in self.facts:
            lines.append(f"  {label:<{width}}  " + value.replace("\n", "\n" + " " * (width + 4)))
        return "\n".join(lines)


class Displayed(ABC):
    """Something that shows itself as a `Report`."""

    @abstractmethod
    def _report(self) -> Report: ...

    def __repr__(self) -> str:
        return self._report().text()
