"""The responses of a comparison, laid over each other."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ddc._loops.comparison.rows import Row, Verdict
from ddc._loops.comparison.trial import Run, Trial
from ddc._plots.canvas import label_axes, legend, time_axis

#: The rest before the first step is shown for this share of a step's duration.
_LEAD = 0.04

#: Rows differ in their dashes too, for a page that is printed in grey.
_DASHES = ("-", "--", "-.")

#: The characters in a line of an axis's label, and in a line of the legend.
_LABEL_WIDTH = 22
_LEGEND_WIDTH = 40


def draw_responses(axes: Any, trial: Trial, rows: Sequence[Row]) -> None:
    """Draw on two columns of axes, set points and loads, with the outputs above the inputs."""
    axes, record = np.reshape(np.array(axes, dtype=object), (-1, 2)), trial.model.record
    outputs = [record.measured[i] for i in trial.tracked]
    keys = []
    for k, row in enumerate(rows):
        label = row.name
        if row.runs is None:
            label += " (unstable)" if row.verdict is Verdict.UNSTABLE else " (runs away)"
        key = Line2D([], [], color=f"C{k}", label=textwrap.fill(label, _LEGEND_WIDTH) or " ")
        key.set(linestyle=_DASHES[k % len(_DASHES)] if row.runs else "none")
        keys.append(key)
        if row.runs:
            _draw_run(axes[:, 0], trial, row.runs.setpoint, key)
            _draw_run(axes[:, 1], trial, row.runs.load, key)
    if runs := next((row.runs for row in rows if row.runs), None):
        keys.append(Line2D([], [], color="k", linestyle=":", label="set point"))
        for column, run in zip(axes.T, (runs.setpoint, runs.load), strict=True):
            for ax, i in zip(column, trial.tracked, strict=False):
                _draw_signal(ax, trial, trial.model.m + i, run.setpoints[:, i], keys[-1], held=True)
    titles = (
        _title("Set point", trial.steps.tolist(), outputs),
        _title("Load", trial.loads.tolist(), record.inputs),
    )
    for column, title in zip(axes.T, titles, strict=True):
        for ax, name in zip(column, [*outputs, *record.inputs], strict=True):
            x_label = time_axis(record.dt, record.unit)[1] if ax is column[-1] else None
            y_label = textwrap.fill(name, _LABEL_WIDTH)
            label_axes(ax, x_label, y_label, title if ax is column[0] else None)
            ax.grid(True, alpha=0.3)
            ax.margins(x=0)
    legend(axes[0, 1], keys)
    axes[0, 1].get_legend().set_loc("best")


def _title(kind: str, sizes: Sequence[float], names: Sequence[str]) -> str:
    if len(names) > 1:
        return f"{kind}s, each in turn"
    return textwrap.fill(f"{kind}: {sizes[0]:+g} in {names[0]}", _LEGEND_WIDTH)


def _draw_run(column: Sequence[Axes] | Any, trial: Trial, run: Run, key: Line2D) -> None:
    m = trial.model.m
    for ax, i in zip(column, trial.tracked, strict=False):
        _draw_signal(ax, trial, m + i, run.y[:, i], key, held=False)
    for j, ax in enumerate(column[len(trial.tracked) :]):
        _draw_signal(ax, trial, j, run.u[:, j], key, held=True)


def _draw_signal(
    ax: Axes, trial: Trial, signal: int, values: Any, key: Line2D, *, held: bool
) -> None:
    """Draw one of ``[u; y]`` in the style of `key`, after a stretch of rest."""
    samples = np.append([-_LEAD * trial.samples, 0], np.arange(len(values)))
    ax.plot(
        samples * float(trial.model.record.dt),
        np.append(np.full(2, trial.rest[signal]), values),
        color=key.get_color(),
        linestyle=key.get_linestyle(),
        linewidth=1.0 if held else 1.5,
        drawstyle="steps-post" if held else "default",
    )
