"""Figures as SVG images that a page can hold. Pyplot and the user's style have no part in them."""

import base64
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from ddc._errors import silenced

#: Text is left to the browser, which has fonts for more scripts. The salt fixes the SVG's ids, so
#: that the same design gives the same page.
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "ddc",
    "font.size": 10,
    "axes.formatter.useoffset": False,
}

#: XML has no way to hold these characters, and a browser drops an image that has one.
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

#: A figure up to this width, in inches, can share a row of the page with another.
HALF_WIDTH = 4.2

#: The width of a figure that fills a row, in inches.
FULL_WIDTH = 8.4


@dataclass(frozen=True)
class Picture:
    """An image as a data URL, with the words that explain it."""

    url: str
    caption: str
    wide: bool


def picture(
    draw: Callable[[Any], object],
    caption: str,
    *,
    width: float,
    height: float,
    rows: int = 1,
    columns: int = 1,
) -> Picture:
    """Hand `draw` a grid of new axes, and return what it has drawn. Sizes are in inches."""
    # Matplotlib's font only measures the text, so a glyph that it lacks does no harm. Its warning
    # of that names the calling module.
    missing_glyphs = silenced(UserWarning, r"ddc\.|matplotlib")
    with matplotlib.style.context(["default", _STYLE]), missing_glyphs:
        figure = Figure(figsize=(width, height), layout="constrained")
        axes = figure.subplots(rows, columns, sharex="col", squeeze=False)
        draw(axes)
        for upper in axes[:-1].flat:
            upper.set_xlabel("")
        text = io.StringIO()
        figure.savefig(text, format="svg", metadata={"Date": None, "Creator": None})
    content = _NOT_XML.sub("\ufffd", text.getvalue()).encode(errors="replace")
    url = f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}"
    return Picture(url, caption, wide=width > HALF_WIDTH)
