"""The samples of an experiment, and how rich they are."""

from typing import Any

import control as ct
import numpy as np
import scipy.signal
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from ddc._numerics.linalg import Array, positive
from ddc._numerics.tolerances import EPS, RANK
from ddc._plots.canvas import Canvas, label_axes, legend, time_axis
from ddc._records.record import Record

#: More signals than this share two panels, and get no legend.
MOST_SIGNALS = 8


def plot_samples(
    record: Record, kind: str, ax: Any, title: str | None, color: Any
) -> ct.ControlPlot:
    """Draw the measurements above the inputs, with a gap between experiments."""
    names, p = record.measured + record.inputs, len(record.v)
    crowded = ax is None and len(names) > MOST_SIGNALS
    canvas = Canvas(ax, 2 if crowded else len(names), stacked=True)
    count, everything = len(canvas.axes), list(range(len(names)))
    panels = {1: [everything], 2: [everything[:p], everything[p:]]}
    panels[len(names)] = [[i] for i in everything]
    if count not in panels:
        raise ValueError(f"ax must hold 1, 2 or {len(names)} axes, not {count}.")
    step, x_label = time_axis(record.dt, record.unit)
    starts = np.cumsum([0] + [length for _, length in record.lengths])
    for axes, signals in zip(canvas.axes, panels[count], strict=True):
        lines = []
        for i in signals:
            samples = record.v[i] if i < p else record.u[i - p]
            lengths = [length[i < p] for length in record.lengths]
            time, values = with_gaps(samples, lengths, starts)
            style = "default" if i < p else "steps-post"
            lines += axes.plot(step * time, values, drawstyle=style, color=color, label=names[i])
        y_label = "Signals" if count == 1 else kind.capitalize() if signals[0] < p else "Inputs"
        y_label = names[signals[0]] if len(signals) == 1 else y_label
        last = axes is canvas.axes[-1] or not canvas.own
        label_axes(
            axes,
            x_label if last else None,
            y_label.replace(" (", "\n(") if len(y_label) > 16 else y_label,
        )
        if 1 < len(signals) <= MOST_SIGNALS:
            legend(axes, lines)
    if canvas.own:
        canvas.axes[0].figure.align_ylabels()
    runs = len(record.lengths)
    return canvas.finish(
        title, "The experiment" if runs == 1 else f"{runs} experiments, end to end"
    )


def with_gaps(samples: Array, lengths: list[int], starts: Array) -> tuple[Array, Array]:
    """Return the samples' positions and values, with NaN between experiments."""
    ends = np.cumsum(lengths)
    time = np.arange(len(samples), dtype=float) + np.repeat(starts[:-1] - ends + lengths, lengths)
    return np.insert(time, ends[:-1], np.nan), np.insert(samples, ends[:-1], np.nan)


def plot_diagnosis(
    record: Record, values: Array, ranks: str, verdict: str, ax: Any, title: str | None
) -> ct.ControlPlot:
    """Draw the singular values, and the inputs' spectra."""
    canvas = Canvas(ax, 2)
    _singular_values(canvas.axes[0], values, ranks)
    if len(canvas.axes) > 1:
        _spectra(canvas.axes[1], record)
    return canvas.finish(title, verdict)


def _singular_values(ax: Axes, values: Array, ranks: str) -> None:
    values = np.maximum(values, EPS / 10)
    lines = ax.semilogy(np.arange(1, len(values) + 1), values, "o", label="data matrix")
    if values[-1] < 1e-8:
        lines.append(ax.axhline(RANK, color="C3", linestyle="--", label="rounding error"))
        legend(ax, lines, below=True)
    ax.set_ylim(min(values[-1] / 2, 0.05), 2 * max(values[0], 1.0))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    label_axes(ax, "Index", "Singular value", ranks)


def _spectra(ax: Axes, record: Record) -> None:
    step, label = time_axis(record.dt)
    longest = max(length for length, _ in record.lengths)
    span = min(max(longest // 4, min(longest, 32)), 2048)
    runs = [u for u, _ in record.experiments() if u.shape[1] >= span][:200]
    estimates = [scipy.signal.welch(u, nperseg=span) for u in runs]
    frequencies = 2 * np.pi * estimates[0][0][1:] / step
    power = np.mean([each for _, each in estimates], axis=0)[:, 1:]
    power = power / positive(power.max(axis=1, initial=0))[:, None]
    lines = [
        ax.semilogx(frequencies, 10 * np.log10(np.maximum(row, 1e-12)), ".-", label=name)[0]
        for row, name in zip(power, record.inputs, strict=True)
    ]
    if len(lines) <= MOST_SIGNALS:
        legend(ax, lines, below=True)
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlim(min(np.min(frequencies, initial=1 / step), 0.1 / step) / 1.2, 1.2 * np.pi / step)
    ax.set_ylim(min(ax.get_ylim()[0], -30), 3)
    per = "sample" if label == "Sample" else record.unit or "time unit"
    label_axes(ax, f"Frequency [rad/{per}]", "Power below its peak [dB]", "Input spectrum")
