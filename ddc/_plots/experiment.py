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

#: More signals than this share a panel for each kind, and get no legend.
MOST_SIGNALS = 8


def plot_samples(
    record: Record, kind: str, ax: Any, title: str | None, color: Any
) -> ct.ControlPlot:
    """Draw the measurements, the inputs and the disturbances, with a gap between experiments."""
    names = record.measured + record.inputs + record.disturbances
    p, m = len(record.v), len(record.u)
    rows = [*record.v, *record.u, *(() if record.d is None else record.d)]
    everything = list(range(len(names)))
    kinds = {kind.capitalize(): everything[:p], "Inputs": everything[p : p + m]}
    if record.disturbances:
        kinds["Disturbances"] = everything[p + m :]
    crowded = ax is None and len(names) > MOST_SIGNALS
    canvas = Canvas(ax, len(kinds) if crowded else len(names), stacked=True)
    count = len(canvas.axes)
    panels = {1: [everything], 2: [everything[:p], everything[p:]]}
    panels[len(kinds)] = list(kinds.values())
    panels[len(names)] = [[i] for i in everything]
    if count not in panels:
        fewer = "1, 2, 3" if 3 in panels and len(names) > 3 else "1, 2"
        raise ValueError(f"ax must hold {fewer} or {len(names)} axes, not {count}.")
    step, x_label = time_axis(record.as_sampled().dt, record.unit)
    held = record.between in (None, "held")
    starts = np.cumsum([0] + [length for _, length in record.lengths])
    for axes, signals in zip(canvas.axes, panels[count], strict=True):
        lines = []
        for i in signals:
            lengths = [length[i < p] for length in record.lengths]
            time, values = with_gaps(rows[i], lengths, starts)
            style = "steps-post" if held and i in kinds["Inputs"] else "default"
            lines += axes.plot(step * time, values, drawstyle=style, color=color, label=names[i])
        y_label = next((label for label, each in kinds.items() if each == signals), "Signals")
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
    step, label = time_axis(record.as_sampled().dt)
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
