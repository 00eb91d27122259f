"""What a set-point step of a usual size does: to the inputs, and on other plausible plants."""

from dataclasses import dataclass

import numpy as np

from ddc._design.metrics import Metrics
from ddc._loops.analysis.plausible_loops import (
    DRAWS,
    PlausibleLoops,
    draw_plants,
    nyquist_angles,
    step_changes,
)
from ddc._loops.analysis.step_response import (
    closed,
    counted_outputs,
    samples_outside,
    step_errors,
    steps,
)
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._proof.joined_set import PlantSet
from ddc._proof.uncertainty_set import DelayedStateSpace

#: Responses are followed in windows, each of which ends this many times later than the last. A
#: single window would blur either a quick overshoot or a slow tail.
_WINDOW_GROWTH = 4

#: After so many windows, a response that has not settled is given up.
_MOST_WINDOWS = 6

#: The first window has at least so many samples.
_SHORTEST_WINDOW = 32

#: So many samples of a window are looked at, which gives a settling time to about 1%.
_POINTS_PER_WINDOW = 300

#: The response at this complex angle is the steady one. It lies just off an integrator's pole.
_STEADY_ANGLE = -1e-9j


def round_steps(sizes: Array) -> Array:
    """Round down to 1, 2 or 5 times a power of ten."""
    decade = 10 ** np.floor(np.log10(sizes))
    return np.asarray(decade * np.select([sizes >= 5 * decade, sizes >= 2 * decade], [5, 2], 1))


@dataclass(frozen=True, eq=False)
class Kick:
    """What the inputs do when each set point is stepped alone, up or down, in the log's units."""

    #: The step in each set point.
    steps: Array
    #: The furthest that each input would move from the operating point, if it had no limits.
    moves: Array
    #: Whether each input would pass a limit, on its value or its rate.
    limited: Array
    #: For each set point, the largest step that passes none.
    unlimited_steps: Array


def input_kick(law: Law, responses: Array, stride: int, scale: Array, rate_limits: Array) -> Kick:
    """Step the set points by about as much as their outputs varied in the log.

    `responses` are the inputs after unit steps, shaped (time, inputs, set points), at every
    `stride`-th sample. They and `scale` are in the linear plant's signals. `rate_limits` are per
    sample, in the log's units.
    """
    m, curves = len(law.inputs), law.compensation
    tracked = m + np.array(law.tracked)
    sizes = round_steps((scale / np.abs(law.slopes))[tracked])
    rest = curves.to_linear(law.point)
    # Values and rates are treated alike: they lie along the first axis of these two.
    rates = np.concatenate([responses[:1], np.diff(responses, axis=0) / stride])
    extremes = np.array([[each.min(axis=0), each.max(axis=0)] for each in (responses, rates)])
    bounds = np.array(
        [curves.to_linear(law.limits) - rest[:m], rate_limits * np.abs(law.slopes[:m])]
    )
    moves, limited = np.zeros(m), np.zeros(m, bool)
    unlimited_steps = np.full(len(sizes), np.inf)
    for k, signal in enumerate(tracked):
        for step in (sizes[k], -sizes[k]):
            target = law.point.copy()
            target[signal] += step
            change = curves.to_linear(target) - rest
            swings = extremes[..., k] * change[signal]
            logged_swings = curves.to_logged(rest[:m] + swings[0]) - law.point[:m]
            moves = np.maximum(moves, np.abs(logged_swings).max(axis=0))
            room = np.maximum(np.where(swings > 0, bounds[:, 1:], -bounds[:, :1]), 0)
            shares = np.divide(
                room, np.abs(swings), out=np.full(room.shape, np.inf), where=swings != 0
            )
            limited |= (shares < 1).any(axis=(0, 1))
            reached = curves.to_logged(rest + min(shares.min(), 1) * change) - law.point
            unlimited_steps[k] = min(unlimited_steps[k], abs(reached[signal]))
    return Kick(sizes, moves, limited, unlimited_steps)


@dataclass(frozen=True)
class Spread:
    """The figures of `Metrics`, over the fitted plant and the plausible ones with stable loops."""

    #: The shortest and the longest, in the unit of `dt`.
    settling_time: tuple[float, float]
    overshoot: tuple[float, float]
    #: False if a response was given up, so that the longest time is only a lower bound.
    settled: bool


def step_spread(
    law: Law,
    uncertainty: PlantSet,
    draws: Array,
    nominal: tuple[Array, Array, int],
    metrics: Metrics,
) -> Spread:
    """Follow each drawn plant's set-point steps until they settle. Its loop must be stable.

    `nominal` is what `steps` returns for the loop with the fitted plant.
    """
    responses, final, stride = nominal
    rows, columns = np.array(law.tracked), np.arange(len(law.tracked))
    counted = counted_outputs(final[rows, columns])
    rows, columns = rows[counted], columns[counted]
    fitted = responses[:, rows, columns]
    steady = PlausibleLoops(law, uncertainty, np.array([_STEADY_ANGLE]))
    shifts = steady.responses(steady.plants(draws)) - steady.responses(steady.nominal)
    finals = final[rows, columns] + shifts[:, 0, rows, columns].real

    def outputs_at(samples: Array, chosen: Array) -> Array:
        changes = step_changes(law, uncertainty, chosen, samples, PlausibleLoops.tracking)
        return fitted[np.minimum(samples // stride, len(fitted) - 1)] + changes[..., columns]

    dt = float(law.dt)
    # A wrong model acts like a load, so its error can build up for as long as a load's does.
    soonest = metrics.recovery_time / dt if np.isfinite(metrics.recovery_time) else 0.0
    times, overshoots = np.zeros(len(draws)), np.zeros(len(draws))
    peaks, moving = np.zeros(finals.shape), np.ones(len(draws), bool)
    start, stop = 0, max(int(_WINDOW_GROWTH * metrics.settling_time / dt), _SHORTEST_WINDOW)
    for _ in range(_MOST_WINDOWS):
        if not moving.any():
            break
        every = -(-(stop - start) // _POINTS_PER_WINDOW)
        samples = np.arange(start, stop, every)
        ys = outputs_at(samples, draws[moving])
        for k, y in zip(np.flatnonzero(moving), ys, strict=True):
            peaks[k] = np.maximum(peaks[k], np.abs(y).max(axis=0))
            errors = step_errors(y, finals[k], peaks[k])
            overshoots[k] = errors.share[:, errors.moved].max(initial=overshoots[k])
            if outside := samples_outside(np.abs(errors.share)):
                # Among the samples that were skipped, take the one nearest to the fitted time.
                last = samples[outside - 1]
                times[k] = np.clip(metrics.settling_time / dt, last + 1, last + every)
        if stop >= soonest:
            moving &= times > stop / 2
        start, stop = stop, _WINDOW_GROWTH * stop
    times = np.append(times * dt, metrics.settling_time)
    overshoots = np.append(overshoots, metrics.overshoot)
    return Spread(
        settling_time=(float(times.min()), float(times.max())),
        overshoot=(float(overshoots.min()), float(overshoots.max())),
        settled=not (moving & (times[:-1] > dt * start / 2)).any(),
    )


@dataclass(frozen=True, eq=False)
class StepOutlook:
    """All that a display says of a set-point step, beside the fitted plant's metrics."""

    kick: Kick
    spread: Spread
    #: So many plausible plants were drawn, and so many of their loops are unstable.
    drawn: int
    unstable: int


def step_outlook(
    law: Law,
    plant: DelayedStateSpace,
    uncertainty: PlantSet,
    radius: float,
    samples: int,
    metrics: Metrics,
    rate_limits: Array,
) -> StepOutlook | None:
    """Return the outlook, or None if the fitted loop never rests.

    `plant` is scaled as the uncertainty set is. `samples` is the length of the log.
    """
    m, p, scale = len(law.inputs), len(law.measured), uncertainty.scale
    nominal = steps(*closed(plant.scaled(scale[m:], 1 / scale[:m]), law))
    if nominal is None:
        return None
    loops = PlausibleLoops(law, uncertainty, nyquist_angles(plant, samples))
    draws = draw_plants(uncertainty, radius, DRAWS)
    stable = loops.stable(loops.plants(draws))
    return StepOutlook(
        kick=input_kick(law, nominal[0][:, p:, : len(law.tracked)], nominal[2], scale, rate_limits),
        spread=step_spread(law, uncertainty, draws[stable], nominal, metrics),
        drawn=len(draws),
        unstable=int(np.sum(~stable)),
    )
