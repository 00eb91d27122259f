"""Bode plots of a loop and its sensitivity, with the uncertainty set and plausible plants."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from ddc._loops.analysis.frequency_response import largest
from ddc._loops.analysis.plausible_loops import Figure, PlausibleLoops
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._plots.canvas import label_axes, legend

#: The plots start where the sensitivity has risen to this: below it, the loop only integrates.
_LOWEST_SENSITIVITY = 0.02

#: The uncertainty set's band is faint, since it lies under all else.
_BAND_OPACITY = 0.15

#: The spread of plausible plants is drawn darker, over that band.
_SPREAD_OPACITY = 0.3


def draw_loop(
    top: Axes, bottom: Axes, loops: PlausibleLoops, plants: Array, band: str | None
) -> None:
    """Draw the gain above the phase of each loop, broken while the others stay closed."""
    law, (x, shown, x_label) = loops.law, _axis(loops)
    names = law.inputs if len(law.inputs) <= len(law.measured) else law.measured
    lines: list[Any] = []
    first = 0 if names is law.measured else len(law.measured)  # the colours of the other panels

    def loop(i: int, E: Array) -> Array:
        return 1 / loops.loop_sensitivity(E, i) - 1 + 1e-300

    def gain(i: int, E: Array) -> Array:
        return 20 * np.log10(np.abs(loop(i, E)))

    def phase(i: int, nominal: Array, unwrapped: Array, E: Array) -> Array:
        return unwrapped + np.angle(loop(i, E) / nominal, deg=True)

    def gradient(i: int, part: complex, E: Array) -> Array:
        """Return that of the real part of `part` times the loop's logarithm."""
        (L, R), S = loops.sensitivity_changes(E)[0], loops.loop_sensitivity(E, i)
        # The logarithm changes by dS / (S (S - 1)). Only the phase of that factor matters.
        factor = part * np.exp(-1j * np.angle(S * (S - 1)))
        return np.asarray(factor[:, None, None] * L[:, i, :, None] * R[:, None, :, i])

    highest = 0.0
    for i, name in enumerate(names):
        nominal, colour = loop(i, loops.nominal), f"C{first + i}"
        unwrapped = np.degrees(np.unwrap(np.angle(nominal)))
        crossover = np.argmax(np.diff(1 * (np.abs(nominal) < 1)) > 0)  # the first, if any
        unwrapped -= 360 * np.ceil(unwrapped[crossover] / 360 - 1 / 8)
        highest = max(highest, unwrapped[shown].max())
        for ax, figure, slopes in (
            (bottom, partial(phase, i, nominal, unwrapped), partial(gradient, i, -1j)),
            (top, partial(gain, i), partial(gradient, i, 1)),
        ):
            line = _curve(ax, x, shown, loops, figure, slopes, plants if band else None, colour)
        line.set_label(f"broken at {name}")
        lines.append(line)
    top.axhline(0, color="0.4", linewidth=0.8)
    bottom.axhline(-180, color="0.4", linewidth=0.8)
    top.set_ylim(max(top.get_ylim()[0], -50), min(top.get_ylim()[1], 60))
    bottom.set_ylim(-360, min(highest, 180) + 20)
    bottom.yaxis.set_major_locator(MultipleLocator(90))
    legend(bottom, lines + _keys(top, band), below=True, drop=0.4)
    label_axes(
        top, None, "Gain [dB]", "Loop" if len(names) == 1 else "Each loop,\nwith the others closed"
    )
    label_axes(bottom, x_label, "Phase [deg]")


def draw_sensitivity(
    ax: Axes, loops: PlausibleLoops, plants: Array, band: str | None, worst_peak: float | None
) -> None:
    """Draw the largest sensitivity at each frequency, and any proved bound on it."""
    (x, shown, x_label), figure = _axis(loops), partial(_sensitivity, loops)
    gradient = partial(_sensitivity_gradient, loops)
    line = _curve(ax, x, shown, loops, figure, gradient, plants if band else None, "C0")
    peak = float(figure(loops.nominal).max())
    line.set_label(f"fitted plant: peak {peak:.2f}")
    lines = [line, *_keys(ax, band)]
    if worst_peak is not None:
        label = f"proved: at most {worst_peak:.3g}"
        lines.append(ax.axhline(worst_peak, color="C3", linestyle="--", label=label))
    ax.axhline(1, color="0.4", linewidth=0.8)
    ax.set_ylim(0, min(ax.get_ylim()[1], max(3 * peak, 1.1 * (worst_peak or 0))))
    legend(ax, lines, below=True)
    label_axes(ax, x_label, "Share of a disturbance that remains", "Sensitivity")


def _sensitivity(loops: PlausibleLoops, E: Array) -> Array:
    return np.asarray(np.max([largest(side) for side in loops.sensitivities(E)], axis=0))


def _sensitivity_gradient(loops: PlausibleLoops, E: Array) -> Array:
    """A singular value changes by the real part of ``u* dS v``, with its vectors u and v."""
    peaks, gradients = [], []
    for S, (L, R) in zip(loops.sensitivities(E), loops.sensitivity_changes(E), strict=True):
        U, values, V = np.linalg.svd(S)
        left, right = U[:, None, :, 0].conj() @ L, R @ V[:, 0, :, None].conj()
        peaks.append(values[:, 0])
        gradients.append((right @ left).swapaxes(1, 2))
    return np.asarray(np.array(gradients)[np.argmax(peaks, axis=0), np.arange(len(E))])


def _axis(loops: PlausibleLoops) -> tuple[Array, slice, str]:
    """Return the frequencies, those among them that are worth showing, and their label."""
    sensitivity, law = loops.sensitivities(loops.nominal)[0], loops.law
    # Loops without a set point keep a sensitivity at rest, so the change from there counts.
    risen = largest(sensitivity - sensitivity[0]) > _LOWEST_SENSITIVITY
    start = min(loops.angles[np.argmax(risen)], 0.03)
    shown = slice(int(np.searchsorted(loops.angles, start)), None)
    return loops.angles / float(law.dt), shown, f"Frequency [rad/{_per(law)}]"


def _per(law: Law) -> str:
    return "sample" if law.dt is True else law.unit or "time unit"


def _curve(
    ax: Axes,
    x: Array,
    shown: slice,
    loops: PlausibleLoops,
    figure: Figure,
    gradient: Figure,
    plants: Array | None,
    colour: str,
) -> Any:
    """Draw a figure of the fitted plant, over the set's band and the spread of `plants`."""
    if plants is not None:
        drawn = figure(plants)
        spread = drawn.min(axis=0), drawn.max(axis=0)
        extremes = loops.band(figure, gradient)
        for (low, high), alpha in (extremes, _BAND_OPACITY), (spread, _SPREAD_OPACITY):
            ax.fill_between(x[shown], low[shown], high[shown], color=colour, alpha=alpha, lw=0)
    ax.margins(x=0)
    return ax.semilogx(x[shown], figure(loops.nominal)[shown], color=colour)[0]


def _keys(ax: Axes, band: str | None) -> list[Any]:
    keys = (
        [("plausible plants", _BAND_OPACITY + _SPREAD_OPACITY), (band, _BAND_OPACITY)]
        if band
        else []
    )
    return [ax.fill([], [], color="0.4", alpha=alpha, lw=0, label=key)[0] for key, alpha in keys]
