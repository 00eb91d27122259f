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
from ddc._loops.plots.steps import StepPlots, draw_disturbance_steps
from ddc._models.law import Law
from ddc._plots.canvas import Canvas
from ddc._proof.joined_set import PlantSet
from ddc._proof.uncertainty_set import DelayedStateSpace

#: The panels, in the order in which they are drawn by default.
_PANELS = ("step", "load", "feedforward", "loop", "sensitivity")

#: Plants whose equations differ by less than this share cannot be told apart in a plot.
_INVISIBLE = 1e-6


def plot_law(
    law: Law,
    plant: DelayedStateSpace,
    uncertainty: PlantSet,
    radius: float,
    samples: int,
    metrics: Metrics,
    certified: bool,
    verdict: str,
    panels: str | Sequence[str] | None,
    ax: Any,
    title: str | None,
    upsets: DisturbanceSteps | None,
) -> ct.ControlPlot:
    """Draw the panels that were asked for, or all that apply.

    `plant` is scaled as the uncertainty set is.
    """
    usual = [name for name in _PANELS if name != "feedforward" or upsets]
    names = [panels] if isinstance(panels, str) else list(panels or usual)
    names = [one_of(name, _PANELS, "panels") for name in names]
    if "feedforward" in names and upsets is None:
        raise ValueError(
            'The panel "feedforward" needs a design that feeds a measured disturbance forward, and '
            "whose loop comes to rest."
        )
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
        elif name == "feedforward":
            assert upsets is not None
            draw_disturbance_steps(axes, canvas.beneath(axes), law, upsets)
        else:
            steps.draw(axes, canvas.beneath(axes), load=name == "load")
    return canvas.finish(title, verdict)
