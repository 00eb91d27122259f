"""A loop's outputs and inputs after steps in the set points, the loads or the disturbances."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ddc._loops.analysis.disturbance_steps import DisturbanceSteps, Response
from ddc._loops.analysis.plausible_loops import PlausibleLoops, step_changes
from ddc._loops.analysis.setpoint_steps import round_steps
from ddc._loops.analysis.step_response import closed, steps
from ddc._models.law import Law
from ddc._numerics.linalg import Array, positive
from ddc._plots.canvas import label_axes, legend, time_axis
from ddc._proof.joined_set import PlantSet
from ddc._proof.uncertainty_set import DelayedStateSpace

#: A response has come to rest once it stays within this share of its peak from its end.
_RESTED = 0.02

#: It is shown for this many times as long as that takes, so that the rest is seen.
_SHOWN_LENGTH = 1.4

#: Even a deadbeat response gets so many points.
_FEWEST_POINTS = 12

#: A longer response is thinned to so many points.
_MOST_POINTS = 1000

#: A signal this many times smaller than the largest in its axes is magnified.
_MAGNIFY_FROM = 30.0

#: One that is smaller than this is only rounding, and is left flat.
_MAGNIFY_UP_TO = 1e6


@dataclass(frozen=True, eq=False)
class StepPlots:
    """`plant` is scaled as `uncertainty` is. `others` names the drawn plants; None hides them."""

    law: Law
    plant: DelayedStateSpace
    uncertainty: PlantSet
    draws: Array
    others: str | None

    @cached_property
    def _nominal(self) -> tuple[Array, Array, int] | None:
        scale, m = self.uncertainty.scale, self.plant.width
        return steps(*closed(self.plant.scaled(scale[m:], 1 / scale[:m]), self.law))

    def draw(self, top: Axes, bottom: Axes, *, load: bool) -> None:
        """Step each load or set point in turn, and draw the outputs above the inputs."""
        law, m, p, t = self.law, len(self.law.inputs), len(self.law.measured), len(self.law.tracked)
        step, x_label = time_axis(law.dt, law.unit)
        if self._nominal is None:
            top.text(0.5, 0.5, "The loop is unstable", ha="center", transform=top.transAxes)
            label_axes(top, None, "", "Load step" if load else "Set-point step")
            return
        u_scale, y_scale = np.split(self.uncertainty.scale, [m])
        rows, columns = np.append(y_scale, u_scale), np.append(y_scale[list(law.tracked)], u_scale)
        chosen, (responses, final, stride) = slice(t, None) if load else slice(t), self._nominal
        responses = responses[..., chosen]
        sizes = self._sizes(responses[:, p:], columns[chosen])
        gap, every = _duration(responses, final[:, chosen], rows)
        points = every * np.arange(gap * len(sizes))
        nominal = _in_turn(responses[np.minimum(points, len(responses) - 1)] * sizes, gap)
        spread = nominal[None]
        if self.others and len(self.draws):

            def stepped(loops: PlausibleLoops, E: Array) -> Array:
                return loops.responses(E)[..., chosen]

            changes = step_changes(law, self.uncertainty, self.draws, stride * points, stepped)
            changes *= rows[:, None] / columns[chosen] * sizes
            spread = nominal + _in_turn(changes, gap)
        time = step * stride * every * np.append([-max(gap // 15, 1), -1], np.arange(len(points)))
        time, held = time.astype(float), "steps-post" if stride * every == 1 else "default"
        lines, factors = _signals(
            top, time, nominal[:, :p], spread[..., :p], law.measured, 0, law.tracked[0]
        )
        inputs, _ = _signals(
            bottom, time, nominal[:, p:], spread[..., p:], law.inputs, p, None, held
        )
        if not load:
            for k, i in enumerate(law.tracked):
                target = factors[i] * sizes[k] * (np.arange(len(time)) >= 2 + k * gap)
                dotted = top.plot(time, target, "k:", drawstyle="steps-post", label="set point")
            lines += dotted
        if self.others:
            lines += top.fill([], [], color="0.5", alpha=0.3, linewidth=0, label=self.others)
        legend(bottom, lines + inputs, below=True, drop=0.4)
        names = law.inputs if load else [law.measured[i] for i in law.tracked]
        label_axes(
            top,
            None,
            _changed(law.measured, "outputs"),
            f"{'Load' if load else 'Set-point'} step:\n{_which_steps(sizes, names)}",
        )
        label_axes(bottom, x_label, _changed(law.inputs, "inputs"))

    def _sizes(self, inputs: Array, typical: Array) -> Array:
        """Return round steps, no larger than the log's, that together keep within the limits."""
        law = self.law
        room = np.abs(law.limits - law.point[: len(law.inputs)]).min(axis=0)
        room = np.maximum(room, (law.limits[1] - law.limits[0]) / 20)[:, None] / len(typical)
        sizes = np.minimum(typical, (room / positive(np.abs(inputs).max(axis=0))).min(axis=0))
        return round_steps(sizes)


def draw_disturbance_steps(top: Axes, bottom: Axes, law: Law, upsets: DisturbanceSteps) -> None:
    """Step each disturbance in turn: solid with feedforward, and dashed without."""
    p, stride = len(law.measured), upsets.without.stride
    both = np.concatenate([upsets.without.values, upsets.fed_forward.values], axis=2)
    gap, every = _duration(both, both[-1], positive(np.abs(both).max(axis=(0, 2))))
    samples = stride * every * np.arange(gap * len(upsets.names))

    def in_turn(response: Response) -> Array:
        return _in_turn(response.at(samples), gap)

    without, fitted = in_turn(upsets.without), in_turn(upsets.fed_forward)
    spread = np.array([fitted, *map(in_turn, upsets.plausible)])
    step, x_label = time_axis(law.dt, law.unit)
    time = step * np.append(stride * every * np.array([-max(gap // 15, 1), -1]), samples)
    held = "steps-post" if stride * every == 1 else "default"
    lines, _ = _signals(
        top, time, fitted[:, :p], spread[..., :p], law.measured, 0, None, dashed=without[:, :p]
    )
    inputs, _ = _signals(
        bottom, time, fitted[:, p:], spread[..., p:], law.inputs, p, None, held, without[:, p:]
    )
    keys: list[Any] = top.plot([], [], color="0.4", label="with feedforward")
    keys += top.plot([], [], "--", color="0.4", linewidth=1, label="without")
    if upsets.plausible:
        label = "plausible plants"
        if upsets.unstable:
            label += f"\n({upsets.unstable} unstable, not shown)"
        keys += top.fill([], [], color="0.5", alpha=0.3, linewidth=0, label=label)
    legend(bottom, lines + inputs + keys, below=True, drop=0.4)
    title = f"Disturbance step:\n{_which_steps(upsets.sizes, upsets.names)}"
    label_axes(top, None, _changed(law.measured, "outputs"), title)
    label_axes(bottom, x_label, _changed(law.inputs, "inputs"))


def _which_steps(sizes: Array, names: Sequence[str]) -> str:
    each = [f"{size:+g} in {name}" for size, name in zip(sizes, names, strict=True)]
    return ",\nthen ".join(each) if len(each) <= 3 else "each in turn"


def _changed(names: tuple[str, ...], kind: str) -> str:
    return textwrap.fill(f"Change in {names[0] if len(names) == 1 else kind}", 20)


def _duration(responses: Array, final: Array, scale: Array) -> tuple[int, int]:
    """Return how many points show one step, and how many of `responses` lie between two."""
    left = np.abs(responses - final) / scale[:, None]
    outputs = np.abs(responses / scale[:, None]).max(axis=0)
    # A signal that hardly moves must not stretch the axis.
    peaks = np.maximum(outputs, 0.1 * np.median(outputs, axis=0))
    moving = np.flatnonzero((left > _RESTED * peaks).any(axis=(1, 2)))
    length = max(int(_SHOWN_LENGTH * moving.max(initial=0)), _FEWEST_POINTS)
    every = -(-length // _MOST_POINTS)
    return length // every, every


def _in_turn(responses: Array, gap: int) -> Array:
    """Add up responses, shaped (..., time, signals, steps), that start `gap` points apart."""
    total, length = np.zeros(responses.shape[:-1]), responses.shape[-3]
    for k in range(responses.shape[-1]):
        total[..., k * gap :, :] += responses[..., : length - k * gap, :, k]
    return total


def _signals(
    ax: Axes,
    time: Array,
    nominal: Array,
    spread: Array,
    names: tuple[str, ...],
    first_colour: int,
    unmagnified: int | None,
    style: str = "default",
    dashed: Array | None = None,
) -> tuple[list[Any], Array]:
    """Draw signals that rested before, and return their lines and magnifications.

    `dashed` are the same signals in another case, to compare with.
    """
    peaks = np.abs(nominal).max(axis=0)
    if dashed is not None:
        peaks = np.maximum(peaks, np.abs(dashed).max(axis=0))
    smaller = peaks.max() / positive(peaks)
    magnified = (smaller > _MAGNIFY_FROM) & (smaller < _MAGNIFY_UP_TO)
    factors, lines = 10 ** np.floor(np.log10(np.where(magnified, smaller, 1))), []
    if unmagnified is not None:
        factors /= factors[unmagnified]
    limit = 3 * (peaks * factors).max()
    # A plant that is nearly unstable must show, without flattening the rest.
    spread = (spread * factors).clip(-limit, limit)
    shown = np.array([nominal * factors, spread.min(axis=0), spread.max(axis=0)])
    for i, (middle, low, high) in enumerate(
        np.pad(shown, ((0, 0), (2, 0), (0, 0))).transpose(2, 0, 1)
    ):
        label = names[i] if factors[i] == 1 else f"{names[i]} (× {factors[i]:g})"
        colour, post = f"C{first_colour + i}", None if style == "default" else "post"
        lines += ax.plot(time, middle, color=colour, drawstyle=style, label=label)
        ax.fill_between(time, low, high, color=colour, alpha=0.25, linewidth=0, step=post)  # type: ignore[arg-type]
        if dashed is not None:
            other = np.pad(factors[i] * dashed[:, i], (2, 0))
            ax.plot(time, other, "--", color=colour, drawstyle=style, linewidth=1)
    return lines, factors
