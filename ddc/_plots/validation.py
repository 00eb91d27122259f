"""A model's outputs over a log's."""

from typing import Any

import control as ct
import numpy as np

from ddc._numerics.linalg import Array
from ddc._plots.canvas import Canvas, label_axes, legend, time_axis
from ddc._plots.experiment import MOST_SIGNALS, with_gaps
from ddc._records.record import Record


def plot_validation(
    record: Record,
    modelled: Array,
    held_out: Array,
    ahead: int | None,
    fit: Array,
    verdict: str,
    ax: Any,
    title: str | None,
) -> ct.ControlPlot:
    """Draw each output with the model's, then the inputs, and shade the samples in `held_out`."""
    p, lengths = len(record.v), [length for length, _ in record.lengths]
    canvas, starts = Canvas(ax, p + 1, stacked=True, height=1.9), np.cumsum([0, *lengths])
    step, x_label = time_axis(record.dt, record.unit)
    model = f"model, {ahead} samples ahead" if ahead else "model"
    edges = step * np.flatnonzero(np.diff(held_out, prepend=False, append=False)).reshape(-1, 2)

    def line(i: int, samples: Array, **style: Any) -> list[Any]:
        time, values = with_gaps(samples, lengths, starts)
        return canvas.axes[i].plot(step * time, values, **style)

    for i, axes in enumerate(canvas.axes):
        if i < p:
            score = f": fit {fit[i]:.1f}%" if np.isfinite(fit[i]) else ""
            lines = line(i, record.v[i], color="0.7", linewidth=3, label="log")
            lines += line(i, modelled[i], color="navy", linewidth=1, label=model + score)
            y_label = record.measured[i]
        else:
            pairs = zip(record.inputs, record.u, strict=True)
            lines = [line(i, u, drawstyle="steps-post", label=name)[0] for name, u in pairs]
            y_label = record.inputs[0] if len(lines) == 1 else "Inputs"
        shades = [axes.axvspan(*edge, color="C1", alpha=0.15, linewidth=0) for edge in edges]
        if shades and i == 0:
            shades[0].set_label("held out")
            lines.append(shades[0])
        if 1 < len(lines) <= MOST_SIGNALS:
            legend(axes, lines, above=True)
        label_axes(axes, x_label if axes is canvas.axes[-1] or not canvas.own else None, y_label)
    return canvas.finish(title, verdict)
