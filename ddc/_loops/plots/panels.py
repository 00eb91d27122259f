"""A dynamic controller's panels, and the plausible plants that they share."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from ddc._arguments import one_of
from ddc._design.metrics import Metrics
from ddc._loops.analysis.disturbance_steps import DisturbanceSteps
from ddc._loops.analysis.plausible_loops import DRAWS, PlausibleLoops, draw_plants, nyquist_angles
from ddc._loops.plots.bode import draw_loop, draw_sensitivity
from ddc._loops.plots.steps import StepPlots
from ddc._models.law import Law
from ddc._plots.canvas import Canvas
from ddc._proof.uncertainty_set import DelayedStateSpace, UncertaintySet

#: The panels, in the order in which they are drawn by default.
_PANELS = ("step", "load", "loop", "sensitivity")

#: Plants whose equations differ by less than this share cannot be told apart in a plot.
_INVISIBLE = 1e-6


def plot_law(
    law: Law,
    plant: DelayedStateSpace,
    uncertainty: UncertaintySet,
    radius: float,
    samples: int,
    metrics: Metrics,
    certified: bool,
    verdict: str,
    panels: str | Sequence[str] | None,
    ax: Any,
    title: str | None,
    upsets: DisturbanceSteps | None = None,
) -> ct.ControlPlot:
    """Draw the panels that were asked for, or all. `plant` is scaled as the uncertainty set is."""
    names = [panels] if isinstance(panels, str) else list(panels or _PANELS)
    names = [one_of(name, _PANELS, "panels") for name in names]
    canvas = Canvas(ax, len(names), height=5.6)
    loops = PlausibleLoops(law, uncertainty, nyquist_angles(plant, samples))
    draws = draw_plants(uncertainty, radius, DRAWS)
    plants = loops.plants(draws)
    exact = np.abs(plants - loops.nominal).max() < _INVISIBLE * np.abs(loops.nominal).max()
    stable = loops.stable(plants) & np.isfinite(metrics.peak)
    others = "plausible plants"
    if not stable.all():
        others += f"\n({np.sum(~stable)} of {DRAWS} unstable, not shown)"
    steps = StepPlots(law, plant, uncertainty, draws[stable], None if exact else others)
    band = None if exact else "certified plants" if certified else "plants that the log allows"
    for axes, name in zip(canvas.axes, names, strict=False):
        if name == "sensitivity":
            draw_sensitivity(axes, loops, plants, band, metrics.worst_peak if certified else None)
        elif name == "loop":
            draw_loop(axes, canvas.beneath(axes), loops, plants, band)
        else:
            steps.draw(axes, canvas.beneath(axes), load=name == "load")
    return canvas.finish(title, verdict)
