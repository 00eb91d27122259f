"""A model's outputs over a log's."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes

from ddc._identification.effects.effect import Sketch
from ddc._numerics.linalg import Array
from ddc._plots.canvas import Canvas, label_axes, legend, time_axis
from ddc._plots.experiment import MOST_SIGNALS, with_gaps
from ddc._records.record import Record


def plot_validation(
    record: Record,
    *,
    modelled: Array,
    held_out: Array,
    wrong: Array,
    sketches: Sequence[tuple[str, Sketch]],
    ahead: int | None,
    fit: Array,
    verdict: str,
    ax: Any,
    title: str | None,
) -> ct.ControlPlot:
    """Draw each output with the model's, then the inputs and any disturbances.

    The samples in `held_out` are shaded, and the readings in `wrong` are marked.
    A new figure has the titled `sketches` at its foot.
    """
    p, lengths = len(record.v), [length for length, _ in record.lengths]
    causes = [("Inputs", record.inputs, record.u)]
    if record.d is not None:
        causes.append(("Disturbances", record.disturbances, record.d))
    canvas, starts = Canvas(ax, p + len(causes), stacked=True, height=1.9), np.cumsum([0, *lengths])
    times = np.arange(starts[-1])
    step, x_label = time_axis(record.dt, record.unit)
    model = f"model, {ahead} samples ahead" if ahead else "model"
    edges = step * np.flatnonzero(np.diff(held_out, prepend=False, append=False)).reshape(-1, 2)

    def line(i: int, samples: Array, **style: Any) -> list[Any]:
        time, values = with_gaps(samples, lengths, starts)
        return canvas.axes[i].plot(step * time, values, **style)

    for i, axes in enumerate(canvas.axes):
        if i < p:
            score = f": fit {fit[i]:.1f}%" if np.isfinite(fit[i]) else ""
            lines = line(
                i, np.where(wrong[i], np.nan, record.v[i]), color="0.7", linewidth=3, label="log"
            )
            lines += line(i, modelled[i], color="navy", linewidth=1, label=model + score)
            if wrong[i].any():
                lines += _mark(axes, step * times[wrong[i]], record.v[i, wrong[i]])
            y_label = record.measured[i]
        else:
            kind, names, signals = causes[i - p]
            pairs = zip(names, signals, strict=True)
            lines = [line(i, u, drawstyle="steps-post", label=name)[0] for name, u in pairs]
            y_label = names[0] if len(lines) == 1 else kind
        shades = [axes.axvspan(*edge, color="C1", alpha=0.15, linewidth=0) for edge in edges]
        if shades and i == 0:
            shades[0].set_label("held out")
            lines.append(shades[0])
        if 1 < len(lines) <= MOST_SIGNALS:
            legend(axes, lines, above=True)
        label_axes(axes, x_label if axes is canvas.axes[-1] or not canvas.own else None, y_label)
    if canvas.own and sketches:
        for axes, (code, sketch) in zip(canvas.footer(len(sketches)), sketches, strict=True):
            axes.plot(sketch.x, sketch.y, "." if sketch.scattered else "-", color="navy")
            label_axes(axes, sketch.x_label, sketch.y_label, code.replace("_", " ").capitalize())
    return canvas.finish(title, verdict)


def _mark(axes: Axes, times: Array, readings: Array) -> list[Any]:
    """Mark outliers. Those beyond the trace's range stand at its edge, so that it stays legible."""
    shown = readings.clip(*axes.get_ylim())
    return axes.plot(times, shown, "x", color="C3", label="outliers", scaley=False, clip_on=False)
