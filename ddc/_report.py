"""Displays that lead with the verdict."""

import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape


@dataclass(frozen=True)
class Report:
    """A verdict, the sentences that explain it, and a table of facts. All of it is plain text."""

    verdict: str
    sentences: Sequence[str]
    facts: Sequence[tuple[str, str]]
    good: bool | None = None
    # The other fields pick out some of the above, for a page to put each in its place.
    #: The sentences that must be read before anything else.
    cautions: Sequence[str] = ()
    #: The facts that someone would type into a controller.
    settings: Sequence[tuple[str, str]] = ()
    #: The sentences on what the controller does beside those settings.
    notes: Sequence[str] = ()
    #: The sentences on what the certificate leaves out.
    limits: Sequence[str] = ()
    #: The sentence that says what to call next, which is of use only in Python.
    next_step: str | None = None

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

    def html(self) -> str:
        """Lay the report out for a notebook, whatever its theme."""
        colour = {True: "#2e8b57", False: "#d9730d", None: "#808080"}[self.good]
        cell = '<td style="text-align:left;vertical-align:top;padding:1px 12px 1px 0">'
        rows = "".join(
            f'<tr>{cell}{escape(label)}</td>{cell}<span style="white-space:pre-wrap;'
            f'font-family:monospace">{escape(value)}</span></td></tr>'
            for label, value in self.facts
        )
        sentences = "".join(
            f'<p style="margin:4px 0">{escape(sentence)}</p>' for sentence in self.sentences
        )
        # The classes keep MathJax from typesetting the dollar signs in a name.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore" style="border-left:4px solid {colour};'
            f'padding-left:12px;max-width:60em"><strong>{escape(self.verdict)}</strong>'
            f'{sentences}<table style="margin:0">{rows}</table></div>'
        )


class Displayed(ABC):
    """Something that shows itself as a `Report`."""

    @abstractmethod
    def _report(self) -> Report: ...

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def percent(level: float) -> str:
    """Print a confidence level with all of its digits."""
    return f"{100 * level:.12g}%"


def rounded_up(value: float) -> str:
    """Print a least bound with three digits, so that the printed number also fits."""
    if not 0 < value < math.inf:
        return f"{value:g}"
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.ceil(value * (1 + 1e-4) / unit) * unit:.3g}"
