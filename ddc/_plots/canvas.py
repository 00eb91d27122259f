"""Axes in and a `control.ControlPlot` out, as in python-control. Users' names stay plain text."""

from collections.abc import Sequence
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

#: Marks the axes that were split off a panel.
_BENEATH = "ddc-beneath"

#: Two labels with more characters than this do not fit beside each other under a panel.
_WIDE = 23

#: The most small panels in a row of a footer.
_ACROSS = 3

#: The height of such a row, in inches.
_FOOTER_HEIGHT = 2.4

_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


class Canvas:
    """The user's axes, or new ones in a row or a column, each about `height` inches high."""

    def __init__(
        self, ax: Any, count: int, *, stacked: bool = False, height: float | None = None
    ) -> None:
        self.own, self.stacked = ax is None, stacked
        if self.own:
            shape, size = (1, count), (3.9 * count + 0.6, height or 4.5)
            if stacked:
                shape, size = (count, 1), (8.0, (height or 1.2) * count + 1.2)
            ax = plt.subplots(*shape, figsize=size, sharex=stacked, layout="constrained")[1]
        self.axes: list[Axes] = list(np.ravel(np.array(ax, dtype=object)))
        if not self.axes or not all(isinstance(each, Axes) for each in self.axes):
            raise TypeError(f"ax must be a matplotlib Axes or an array of them, not {ax!r}.")
        if len(self.axes) > count:
            raise ValueError(f"ax holds {len(self.axes)} axes, but this plot has {count} panels.")
        self._before = [len(each.lines) for each in self.axes]

    def beneath(self, ax: Axes) -> Axes:
        """Return axes in the lower part of a panel: new ones, or those of an earlier plot."""
        for other in ax.figure.axes:
            if other.get_gid() == f"{_BENEATH}-{id(ax)}":
                return other
        if (spec := ax.get_subplotspec()) is not None:
            grid = spec.subgridspec(2, 1, height_ratios=[3, 2])
            ax.set_subplotspec(grid[0])
            other = ax.figure.add_subplot(grid[1], sharex=ax)
        else:
            left, bottom, width, height = ax.get_position().bounds
            ax.set_position((left, bottom + 0.42 * height, width, 0.58 * height))
            other = ax.figure.add_axes((left, bottom, width, 0.38 * height), sharex=ax)
        other.set_gid(f"{_BENEATH}-{id(ax)}")
        other.grid(True, alpha=0.3)
        ax.tick_params(labelbottom=False)
        return other

    def footer(self, count: int) -> list[Axes]:
        """Lengthen a new figure of stacked panels, and return small axes in the added space."""
        figure, rows = self.axes[0].figure, -(-count // _ACROSS)
        assert isinstance(figure, Figure)
        width, height = figure.get_size_inches()
        figure.set_size_inches(width, height + rows * _FOOTER_HEIGHT)
        whole = figure.add_gridspec(2, 1, height_ratios=[height, rows * _FOOTER_HEIGHT])
        above = whole[0].subgridspec(len(self.axes), 1)
        for k, ax in enumerate(self.axes):
            ax.set_subplotspec(above[k])
        below = whole[1].subgridspec(rows, min(count, _ACROSS))
        small = [figure.add_subplot(below[k]) for k in range(count)]
        for ax in small:
            ax.grid(True, alpha=0.3)
        return small

    def finish(self, title: str | None, default: str) -> ct.ControlPlot:
        """Set the title, and return what was drawn. A user's figure keeps its own title."""
        figure = self.axes[0].figure
        if title is not None or self.own:
            figure.suptitle(default if title is None else title, **_PLAIN)
        lines = np.empty(len(self.axes), dtype=object)
        for i, (ax, before) in enumerate(zip(self.axes, self._before, strict=True)):
            lines[i] = list(ax.lines)[before:]
            ax.grid(True, alpha=0.3)
        shape = (-1, 1) if self.stacked else (1, -1)
        axes = np.array(self.axes, dtype=object).reshape(shape)
        return ct.ControlPlot(lines.reshape(shape), axes, figure)


def label_axes(ax: Axes, x: str | None, y: str, title: str | None = None) -> None:
    """Label the axes."""
    if x is not None:
        ax.set_xlabel(x, **_PLAIN)
    ax.set_ylabel(y, **_PLAIN)
    if title is not None:
        ax.set_title(title, fontsize="medium", **_PLAIN)


def legend(
    ax: Axes,
    handles: Sequence[Any],
    *,
    below: bool = False,
    above: bool = False,
    drop: float = 0.17,
) -> None:
    """Show the handles' labels, even those that matplotlib would hide or typeset.

    A legend `below` the axes starts lower by the share `drop` of their height.
    """
    place: dict[str, Any] = {"loc": "upper right"}
    if below:
        place = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, -drop),
            "ncols": 1 + (max(len(handle.get_label()) for handle in handles) <= _WIDE),
            "frameon": False,
        }
    if above:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
        place |= {"ncols": 4, "frameon": False}
    box = ax.legend(handles, ["-"] * len(handles), fontsize="small", **place)
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), **_PLAIN)


def time_axis(dt: float, unit: str | None = None) -> tuple[float, str]:
    """Return the step between samples and the axis's label."""
    if dt is True or dt == 0:
        return 1.0, "Sample"
    return dt, f"Time ({unit})" if unit else "Time"
