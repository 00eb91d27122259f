"""A design's poles, response and region of attraction, with the spread that the data leave."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
import scipy.linalg
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from ddc._arguments import one_of
from ddc._numerics.linalg import Array, loop_map
from ddc._plots.canvas import Canvas, label_axes, legend, time_axis
from ddc._state_feedback.analysis.gain_model import GainModel
from ddc._state_feedback.analysis.region_of_attraction import RegionOfAttraction
from ddc._state_feedback.synthesis.pole_regions import Region

_DRAWS, _MOST_SIGNALS, _MOST_STEPS = 40, 6, 3000

#: Samples that span less than this share of the region's panel get a magnified inset.
_DWARFED = 0.12


def plot_design(
    model: GainModel,
    K: Array,
    states: Array | None,
    certified: tuple[Array, ...] | None,
    region: RegionOfAttraction | None,
    verdict: str,
    panels: str | Sequence[str] | None,
    ax: Any,
    title: str | None,
    *,
    linearised: bool,
) -> ct.ControlPlot:
    """Draw the panels that were asked for, or all that apply.

    `certified` is a bound's set, and `states` are the log's, if it is at hand. `linearised`
    tells that the law has terms, which the poles and the response leave out.
    """
    available = ["poles", "response", "region"][: 2 + (region is not None)]
    names = [panels] if isinstance(panels, str) else list(panels or available)
    names = [one_of(name, available, "panels") for name in names]
    canvas = Canvas(ax, len(names))
    spread = model.draws(_DRAWS if model.spread.L.shape[1] <= 50 else _DRAWS // 8, certified)
    others = "plausible plants" if certified is None else "plants within the bound"
    for axes, name in zip(canvas.axes, names, strict=False):
        if region is not None and name == "region":
            _region(axes, region, model.wiring.measured, states)
        elif name == "response" and model.matrices is None:
            _free_response(axes, model, K)
        else:
            (_poles if name == "poles" else _response)(axes, model, K, spread, others)
        if linearised and name != "region":
            axes.set_title(f"{axes.get_title()},\nlinearised loop", fontsize="medium")
    return canvas.finish(title, verdict)


def _loop_poles(model: GainModel, K: Array, Z: Array) -> Array:
    return np.linalg.eigvals(Z[: model.spread.n] @ loop_map(model.coordinates.scaled_gain(K)))


def _poles(ax: Axes, model: GainModel, K: Array, spread: list[Array], others: str) -> None:
    discrete, regions = model.spread.discrete, model.goal.regions
    lines: list[Any] = []
    if spread:
        poles = np.concatenate([_loop_poles(model, K, Z) for Z in spread])
        lines += ax.plot(poles.real, poles.imag, "C0.", alpha=0.3, markersize=3, label=others)
    marks = [(_loop_poles(model, K, model.centre), "o", "navy", "closed loop")]
    if model.matrices is not None:
        marks.insert(0, (model.system().poles(), "x", "C3", "open loop"))
    for poles, mark, color, label in marks:
        lines += ax.plot(poles.real, poles.imag, mark, color=color, fillstyle="none", label=label)
    if discrete:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        ax.plot(circle.real, circle.imag, color="0.4", linewidth=0.8)
        ax.set_aspect("equal", adjustable="datalim")
    else:
        ax.axvline(0, color="0.4", linewidth=0.8)
    if regions != (Region(discrete),):
        x, y = np.meshgrid(np.linspace(*ax.get_xlim(), 300), np.linspace(*ax.get_ylim(), 300))
        excess = np.max([region.excess(x + 1j * y) for region in regions], axis=0)
        if excess.min() < 0:
            ax.contourf(x, y, excess, [excess.min(), 0], colors="C2", alpha=0.15)
            lines += ax.fill([], [], color="C2", alpha=0.15, label="region asked for")
    legend(ax, lines, below=True)
    label_axes(ax, "Real", "Imaginary", "Poles")


def _times(model: GainModel, K: Array) -> Array:
    """Return a time axis on which the slowest pole settles."""
    wiring = model.wiring
    poles = _loop_poles(model, K, model.centre)
    if wiring.dt == 0:
        return np.linspace(0, 6 / max(abs(poles.real.max()), 1e-9), 400)
    lag = getattr(wiring, "lag", 2)
    rate = abs(np.log(np.clip(np.abs(poles).max(), 0.5, 2))) or 1e-9
    return time_axis(wiring.dt)[0] * np.arange(min(6 / rate + 2 * lag, _MOST_STEPS))


def _response(ax: Axes, model: GainModel, K: Array, spread: list[Array], others: str) -> None:
    wiring, times, load = model.wiring, _times(model, K), model.coordinates.inputs
    names = wiring.measured[:_MOST_SIGNALS]

    def respond(Z: Array) -> Array:
        controller = ct.ss(*wiring.matrices(K), wiring.dt)
        closed = ct.feedback(ct.ss(*model.realise(Z), wiring.dt), controller)
        with np.errstate(all="ignore"):
            return ct.forced_response(closed, times, np.outer(load, times**0)).y[: len(names)]

    nominal = respond(model.centre)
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
        drawn = np.nan_to_num([respond(Z) / scale for Z in spread]).clip(-limit, limit)
        for i, (low, high) in enumerate(zip(drawn.min(axis=0), drawn.max(axis=0), strict=True)):
            ax.fill_between(times, low, high, color=f"C{i}", alpha=0.2, linewidth=0)
        lines += ax.fill([], [], color="0.5", alpha=0.3, linewidth=0, label=others)
    legend(ax, lines, below=True)
    x_label = time_axis(wiring.dt, model.unit)[1] if wiring.dt else "Time"
    y_label = "Deviation" if alike else "Deviation over its peak"
    label_axes(ax, x_label, y_label, "Step load of the inputs' typical size")


def _free_response(ax: Axes, model: GainModel, K: Array) -> None:
    """Draw the return from a displaced state, which needs no knowledge of the inputs' effect."""
    wiring, times = model.wiring, _times(model, K)
    A = model.spread.closed(model.coordinates.scaled_gain(K)).Z
    step = A if wiring.dt else scipy.linalg.expm(A * times[1])
    states = [np.ones(len(A))]
    for _ in times[1:]:
        states.append(step @ states[-1])
    curves = zip(np.transpose(states), wiring.measured[:_MOST_SIGNALS], strict=False)
    legend(ax, [ax.plot(times, row, label=name)[0] for row, name in curves], below=True)
    x_label = time_axis(wiring.dt, model.unit)[1] if wiring.dt else "Time"
    label_axes(ax, x_label, "Deviation over its start", "Start from the states' typical size")


def _region(
    ax: Axes, region: RegionOfAttraction, names: tuple[str, ...], states: Array | None
) -> None:
    centre = region.x_eq
    samples = None if states is None else states[:2, :5000] + centre[:2, None]
    lines = _draw_region(ax, region, samples)
    if samples is not None and not region._whole_space:
        _magnify_samples(ax, region, samples)
    title = "Region of attraction"
    if region._whole_space:
        title += ": the whole space"
    elif len(centre) > 2:
        title += ",\nother states at equilibrium"
    if len(centre) == 1:
        label_axes(ax, "Sample", names[0], title)
    else:
        label_axes(ax, names[0], names[1], title)
    lines[0].set_label("proved to converge")
    legend(ax, lines, below=True)


def _draw_region(ax: Axes, region: RegionOfAttraction, samples: Array | None) -> list[Any]:
    """Draw the region and the samples, and return the legend's handles, the region's first."""
    centre = region.x_eq
    lines: list[Any]
    if region._whole_space:
        panel = Rectangle((0, 0), 1, 1, transform=ax.transAxes, color="C2", alpha=0.25)
        lines = [ax.add_artist(panel)]
    elif len(centre) == 1:
        reach = region._reach()[0]
        lines = [ax.axhspan(centre[0] - reach, centre[0] + reach, color="C2", alpha=0.25)]
    else:
        angles = np.linspace(0, 2 * np.pi, 200)
        root = np.linalg.cholesky(region.P[:2, :2]).T
        edge = centre[:2, None] + np.linalg.solve(root, [np.cos(angles), np.sin(angles)])
        lines = list(ax.fill(*edge, color="C2", alpha=0.25))
        ax.plot(*edge, color="C2")
    if samples is not None:
        lines += ax.plot(*samples, "k.", label="samples")
    if len(centre) > 1:
        lines += ax.plot(*centre[:2], "+", color="C3", markersize=10, label="equilibrium")
    return lines


def _magnify_samples(ax: Axes, region: RegionOfAttraction, samples: Array) -> None:
    """Add an inset around the samples, if the region is so large that they merge."""
    low, high = samples.min(axis=1), samples.max(axis=1)
    views = np.array([ax.get_xlim(), ax.get_ylim()])[-len(samples) :]
    spans = high - low
    if not 0 < (spans / np.ptp(views, axis=1)).min() < _DWARFED:
        return
    # An oblique ellipse leaves two corners free. The inset takes the upper one.
    rising = len(samples) > 1 and region.P[0, 1] < 0
    inset = ax.inset_axes((0.03 if rising else 0.63, 0.63, 0.34, 0.34))
    _draw_region(inset, region, samples)
    low, high = low - 0.15 * spans, high + 0.15 * spans
    inset.set_ylim(low[-1], high[-1])
    if len(samples) > 1:
        inset.set_xlim(low[0], high[0])
    inset.locator_params(nbins=3)
    inset.tick_params(labelsize="x-small", length=2, pad=1)
    if rising:
        inset.yaxis.tick_right()
    ax.indicate_inset_zoom(inset, edgecolor="0.3")
