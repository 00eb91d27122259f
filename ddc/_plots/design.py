"""A design's poles, response and region of attraction, with the spread that the data leave."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes

from ddc._arguments import one_of
from ddc._linalg import Array, loop_map
from ddc._plots.canvas import Canvas, label_axes, legend, time_axis
from ddc._results.design import Design
from ddc._results.plausible import Plausible
from ddc._synthesis.regions import Region
from ddc._uncertainty.plant_set import PlantSet, statistical_set

_DRAWS, _MOST_SIGNALS, _MOST_STEPS = 40, 6, 3000


def plot_design(
    design: Design, panels: str | Sequence[str] | None, ax: Any, title: str | None
) -> ct.ControlPlot:
    """Draw the panels that were asked for, or all that apply."""
    available = {"poles": _poles, "response": _response}
    if design.region_of_attraction is not None:
        available["region"] = _region
    names = [panels] if isinstance(panels, str) else list(panels or available)
    draws = [available[one_of(name, list(available), "panels")] for name in names]
    canvas, spread = Canvas(ax, len(draws)), _spread(design)
    for axes, draw in zip(canvas.axes, draws, strict=False):
        draw(axes, design, spread)
    return canvas.finish(title, design._verdict)


def _spread(design: Design) -> list[Array]:
    """Draw fitted coefficients: from the edge of a certified set, or by the fit's uncertainty."""
    fit, discrete = design._setting.fit, design._setting.discrete
    count = _DRAWS if len(fit.Z) <= 50 else _DRAWS // 8
    if not design._bounded:
        plausible = Plausible(statistical_set(fit, discrete), fit.spare)
        return [] if fit.exact else list(plausible.draws(count))
    assert design.certificate is not None
    plants, (n, k) = design.certificate._grounds.plants, fit.Z.shape
    directions = np.random.default_rng(0).standard_normal((count, plants.L.shape[1], len(plants.R)))
    U, _, V = np.linalg.svd(directions, full_matrices=False)
    return list((plants.Z + plants.L @ U @ V @ plants.R)[:, :n, :k])  # any integrators come last


def _spread_label(design: Design) -> str:
    return "plants within the bound" if design._bounded else "plausible plants"


def _loop_poles(design: Design, Z: Array) -> Array:
    setting = design._setting
    plant = setting.embed(PlantSet(Z, Z[:, :0], Z[:0], setting.discrete))
    return np.linalg.eigvals(plant.Z @ loop_map(design._gain))


def _poles(ax: Axes, design: Design, spread: list[Array]) -> None:
    setting = design._setting
    lines: list[Any] = []
    if spread:
        poles = np.concatenate([_loop_poles(design, Z) for Z in spread])
        label = _spread_label(design)
        lines += ax.plot(poles.real, poles.imag, "C0.", alpha=0.3, markersize=3, label=label)
    for poles, mark, color, label in (
        (setting.model().poles(), "x", "C3", "open loop"),
        (_loop_poles(design, setting.fit.Z), "o", "navy", "closed loop"),
    ):
        lines += ax.plot(poles.real, poles.imag, mark, color=color, fillstyle="none", label=label)
    if setting.discrete:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        ax.plot(circle.real, circle.imag, color="0.4", linewidth=0.8)
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.axvline(0, color="0.4", linewidth=0.8)
    if setting.goal.regions != (Region(setting.discrete),):
        x, y = np.meshgrid(np.linspace(*ax.get_xlim(), 300), np.linspace(*ax.get_ylim(), 300))
        excess = np.max([region.excess(x + 1j * y) for region in setting.goal.regions], axis=0)
        if excess.min() < 0:
            ax.contourf(x, y, excess, [excess.min(), 0], colors="C2", alpha=0.15)
            lines += ax.fill([], [], color="C2", alpha=0.15, label="region asked for")
    legend(ax, lines, below=True)
    label_axes(ax, "Real", "Imaginary", "Poles")


def _times(design: Design) -> Array:
    """Return a time axis on which the slowest pole settles."""
    setting = design._setting
    poles = _loop_poles(design, setting.fit.Z)
    if not setting.discrete:
        return np.linspace(0, 6 / max(abs(poles.real.max()), 1e-9), 400)
    rate = abs(np.log(np.clip(np.abs(poles).max(), 0.5, 2))) or 1e-9
    return time_axis(setting.data.dt)[0] * np.arange(
        min(6 / rate + 2 * (design.lag or 2), _MOST_STEPS)
    )


def _response(ax: Axes, design: Design, spread: list[Array]) -> None:
    setting, times = design._setting, _times(design)
    record, load = setting.data._record, setting.coordinates.inputs
    names = record.measured[:_MOST_SIGNALS]

    def respond(Z: Array) -> Array:
        controller = ct.ss(*setting.wiring.matrices(design.K), record.dt)
        loop = ct.feedback(ct.ss(*setting.realise(Z), record.dt), controller)
        with np.errstate(all="ignore"):
            return ct.forced_response(loop, times, np.outer(load, np.ones_like(times))).y[
                : len(names)
            ]

    nominal = respond(setting.fit.Z)
    sizes = np.abs(nominal).max(axis=1, keepdims=True)
    alike = not sizes.max() > 100 * sizes.min() > 0
    scale = 1.0 if alike else sizes
    lines: list[Any] = [
        ax.plot(times, row, color=f"C{i}", label=name)[0]
        for i, (row, name) in enumerate(zip(nominal / scale, names, strict=True))
    ]
    if spread:
        # An unstable draw must show, without flattening the rest.
        limit = 3 * np.abs(nominal / scale).max()
        others = np.nan_to_num([respond(Z) / scale for Z in spread]).clip(-limit, limit)
        for i, (low, high) in enumerate(zip(others.min(axis=0), others.max(axis=0), strict=True)):
            ax.fill_between(times, low, high, color=f"C{i}", alpha=0.2, linewidth=0)
        lines += ax.fill([], [], color="0.5", alpha=0.3, linewidth=0, label=_spread_label(design))
    legend(ax, lines, below=True)
    x_label = "Sample" if record.dt is True else "Time"
    y_label = "Deviation" if alike else "Deviation over its peak"
    label_axes(ax, x_label, y_label, "Step load of the inputs' typical size")


def _region(ax: Axes, design: Design, spread: list[Array]) -> None:
    region, record = design.region_of_attraction, design._setting.data._record
    assert region is not None
    centre, names = region.x_eq, record.measured
    samples = record.v[:2, :5000] + centre[:2, None]
    lines: list[Any]
    if len(centre) == 1:
        reach = region._reach()[0]
        lines = [ax.axhspan(centre[0] - reach, centre[0] + reach, color="C2", alpha=0.25)]
        lines += ax.plot(samples[0], "k.", label="samples")
        label_axes(ax, "Sample", names[0], "Region of attraction")
    else:
        angles = np.linspace(0, 2 * np.pi, 200)
        root = np.linalg.cholesky(region.P[:2, :2]).T
        edge = centre[:2, None] + np.linalg.solve(root, [np.cos(angles), np.sin(angles)])
        lines = list(ax.fill(*edge, color="C2", alpha=0.25))
        ax.plot(*edge, color="C2")
        lines += ax.plot(*samples, "k.", label="samples")
        lines += ax.plot(*centre[:2], "+", color="C3", markersize=10, label="equilibrium")
        others = ",\nother states at equilibrium" * (len(centre) > 2)
        label_axes(ax, names[0], names[1], f"Region of attraction{others}")
    lines[0].set_label("proved to converge")
    legend(ax, lines, below=True)
