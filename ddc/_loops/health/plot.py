"""The change in each loop's gain and phase, over frequency."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter
from scipy.special import ndtri

from ddc._loops.health.differences import GAIN_TOLERANCE, LEVEL, PHASE_TOLERANCE, LoopChange
from ddc._models.law import Law
from ddc._plots.canvas import Canvas, label_axes, legend
from ddc._records.signals import describe_frequency

#: The plot reaches this many times lower than the frequencies that count.
_ROOM_BELOW = 4.0

#: The factors on the gain that are marked. The outer ones are the ends of the axis.
_GAIN_TICKS = (0.25, 0.5, 1.0, 2.0, 4.0)


def plot_changes(
    loops: Sequence[LoopChange], law: Law, verdict: str, ax: Any, title: str | None
) -> ct.ControlPlot:
    """Draw the gain above the phase. Without `loops`, the panels say that there is none."""
    canvas = Canvas(ax, 2, stacked=True, height=2.4)
    for axes, of_gain in zip(canvas.axes, (True, False), strict=False):
        x_label = f"Frequency [{describe_frequency(law.dt, law.unit)}]"
        label_axes(
            axes,
            x_label if axes is canvas.axes[-1] else None,
            "Gain, new over old" if of_gain else "Phase, new less old [deg]",
        )
        if not loops:
            note = "The new log gives no model to compare."
            axes.text(0.5, 0.5, note, ha="center", transform=axes.transAxes)
            axes.set(xticks=[], yticks=[])
            continue
        keys = [_draw(axes, loop, law, of_gain, f"C{i}") for i, loop in enumerate(loops)]
        limits = (-PHASE_TOLERANCE, PHASE_TOLERANCE)
        if of_gain:
            limits = (1 / GAIN_TOLERANCE, GAIN_TOLERANCE)
        for limit in limits:
            tolerance = axes.axhline(limit, color="0.3", linestyle="--", lw=1, label="tolerance")
        axes.axhline(1 if of_gain else 0, color="0.4", linewidth=0.8)
        axes.margins(x=0)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        if of_gain:
            axes.set(yscale="log", yticks=_GAIN_TICKS, ylim=(_GAIN_TICKS[0], _GAIN_TICKS[-1]))
            axes.yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
            band = axes.fill([], [], color="0.4", alpha=0.2, lw=0, label="uncertainty")[0]
            counts = axes.plot([], [], color="0.4", linewidth=3, label="around crossover")[0]
            legend(axes, [*keys, counts, band, tolerance], above=True)
        else:
            axes.set_ylim(max(axes.get_ylim()[0], -200), min(axes.get_ylim()[1], 200))
    return canvas.finish(title, verdict)


def _draw(axes: Any, loop: LoopChange, law: Law, of_gain: bool, colour: str) -> Any:
    near = loop.weights > 0
    shown = (loop.angles >= loop.angles[near][0] / _ROOM_BELOW) & (
        loop.angles <= 1.5 * loop.angles[near][-1]
    )
    part, units = (np.real, np.exp) if of_gain else (np.imag, np.degrees)
    x, values = loop.angles[shown] / float(law.dt), part(loop.log_ratio)[shown]
    # Beyond a half turn, a band says no more than that nothing is known.
    reach = np.minimum(ndtri(LEVEL) * part(loop.errors)[:, shown].std(axis=0), np.pi)
    axes.fill_between(
        x, units(values - reach), units(values + reach), color=colour, alpha=0.2, lw=0
    )
    axes.semilogx(x, np.where(near[shown], units(values), np.nan), color=colour, linewidth=3)
    return axes.semilogx(x, units(values), color=colour, lw=1, label=f"loop of {loop.name}")[0]
