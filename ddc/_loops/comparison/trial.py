"""The trial that every controller of a comparison faces: its steps, its loads and its noise."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddc._arguments import listing
from ddc._design.metrics import Metrics
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.setpoint_steps import round_steps
from ddc._loops.comparison.contenders import Contender
from ddc._loops.comparison.simulated_plant import SimulatedPlant
from ddc._models.compensation import Compensation
from ddc._models.law import unlimited
from ddc._models.plant import steady_states
from ddc._numerics.linalg import Array, positive
from ddc._records.noise_levels import rounding_noise

#: The steps, or the loads, together may take this share of the room that the limits leave.
_USED_ROOM = 0.5

#: A point of rest that is moved within the limits lies this share of the input's size inside.
_INSET = 0.5

#: It is not moved if that takes an output further than this many times its size in the log.
_FARTHEST_MOVE = 100.0

#: A steady gain below this, in units of the signals' sizes, holds no output at a set point.
_LEAST_STEADY_GAIN = 1e-3

#: Each step lasts this many times as long as the slowest loop takes to settle or to recover.
_SETTLING_TIMES = 2.0

#: But it lasts at most this many times as long as the quickest loop takes, or else that loop's
#: errors would be all noise, and its response a spike in the plot.
_MOST_SETTLING_TIMES = 30.0

#: That bound counts no loop as quicker than this many samples.
_QUICKEST_SAMPLES = 15

#: Even a deadbeat loop gets so many samples, from which to measure its noise.
_FEWEST_SAMPLES = 100

#: A run has at most so many samples, which take about a second.
_MOST_SAMPLES = 10_000

#: The sensors' noise is read at these angles, in radians per sample. Loads rule at lower ones.
_NOISE_ANGLES = np.linspace(0.1 * np.pi, np.pi, 40)

#: An output this many times its size in the log away from rest has run away.
_RUNAWAY = 1e4


class Run(NamedTuple):
    """Signals in the log's units and order, shaped (samples, signals). `y` has no noise."""

    u: Array
    y: Array
    setpoints: Array


class Runs(NamedTuple):
    """A loop after steps in the set points, after loads, and with the noise alone."""

    setpoint: Run
    load: Run
    quiet: Run


@dataclass(frozen=True, eq=False)
class Trial:
    """Each run starts from rest. Several steps, or loads, follow each other and stay."""

    model: IdentifiedModel
    #: The linear plant's ``[u; y]`` at rest, and the logged signals' there.
    point: Array
    rest: Array
    #: The limits of controllers that have none of their own.
    limits: Array
    #: The outputs whose errors count, and the step in the set point of each.
    tracked: list[int]
    steps: Array
    #: The load at each input.
    loads: Array
    #: For each output, the standard deviation of its white noise, and its sensor's resolution or 0.
    noise: Array
    resolution: Array
    #: How many samples each step or load is followed for.
    samples: int

    def runs(self, contender: Contender) -> Runs | None:
        """Return the loop's responses, or None if one of them runs away."""
        m, p = self.model.m, len(self.noise)
        steps = self._in_turn(self.steps[:, None] * np.eye(p)[self.tracked])
        loads = self._in_turn(np.diag(self.loads))
        stepped = self._run(contender, steps, np.zeros((len(steps), m)))
        loaded = self._run(contender, np.zeros((len(loads), p)), loads)
        quiet = self._run(contender, np.zeros((self.samples, p)), np.zeros((self.samples, m)))
        return Runs(stepped, loaded, quiet) if stepped and loaded and quiet else None

    def _in_turn(self, changes: Array) -> Array:
        return np.repeat(np.cumsum(changes, axis=0), self.samples, axis=0)

    def _run(self, contender: Contender, steps: Array, loads: Array) -> Run | None:
        m, plant = self.model.m, SimulatedPlant(self.model, self.point)
        runner, rest = contender.runner(self.rest, self.limits), self.rest[m:]
        run = Run(u=np.empty(loads.shape), y=np.empty(steps.shape), setpoints=rest + steps)
        noise = self.noise * np.random.default_rng(0).standard_normal(steps.shape)
        bound = _RUNAWAY * (self.model.scale / self.model.slopes)[m:]
        # Measured disturbances stay where they are, which a runner takes NaN to mean.
        feedforward = contender.law.feedforward
        unchanged = np.full(len(feedforward.names), np.nan) if feedforward else None
        setpoints, direct = run.setpoints[:, contender.tracked], plant.direct
        # A first sample at rest, without noise, is what the controller starts from.
        runner.step(rest[contender.measured], rest[contender.tracked], disturbances=unchanged)
        for k, (u, load) in enumerate(zip(run.u, loads, strict=True)):
            y = plant.outputs()
            if direct:  # the outputs need this sample's inputs, so ask a copy of the runner first
                reading = self._read(y + noise[k])[contender.measured]
                u[contender.inputs] = copy(runner).step(reading, setpoints[k])
                y = plant.outputs_under(u, load)
            if not (np.abs(y - rest) < bound).all():
                return None
            reading = self._read(y + noise[k])[contender.measured]
            run.y[k], u[contender.inputs] = y, runner.step(reading, setpoints[k])
            plant.advance(u, load)
        return run

    def _read(self, y: Array) -> Array:
        """Round the outputs as their sensors do. Those at rest lie on a count."""
        if not self.resolution.any():
            return y
        rest, count = self.rest[self.model.m :], positive(self.resolution)
        return np.where(self.resolution > 0, rest + count * np.round((y - rest) / count), y)


def common_limits(contenders: Sequence[Contender]) -> Array:
    """Return the tightest of the designs' limits."""
    limits = np.array([unlimited(len(contenders[0].inputs))] + [each.limits for each in contenders])
    low, high = limits[:, 0].max(axis=0), limits[:, 1].min(axis=0)
    if (low >= high).any():
        raise ValueError("The designs' limits do not overlap, so no trial suits them all.")
    return np.array([low, high])


def resting_point(model: IdentifiedModel, limits: Array) -> Array:
    """Return the linear plant's ``[u; y]`` at the log's operating point, moved within `limits`."""
    m, curves = model.m, Compensation(model.curves)
    u, (low, high) = SimulatedPlant(model, model.point).rest[:m], limits
    outside = (u < low) | (u > high)
    if not outside.any():
        return model.point
    inset = np.minimum(_INSET * (model.scale / model.slopes)[:m], (high - low) / 2)
    wanted = np.where(outside, np.clip(u, low + inset, high - inset), u)
    _, steady_u, steady_y = steady_states(model.plant)
    move = (curves.to_linear(wanted) - curves.to_linear(u)) / model.scale[:m]
    follows = steady_y @ np.linalg.lstsq(steady_u, move, rcond=None)[0]
    point = model.point + np.append(move, follows) * model.scale
    u = SimulatedPlant(model, point).rest[:m]
    if np.abs(follows).max() > _FARTHEST_MOVE or ((u < low) | (u > high)).any():
        names = listing([model.record.inputs[j] for j in np.flatnonzero(outside)])
        raise ValueError(
            f"The plant of this log cannot rest within the designs' limits on {names}."
        )
    return point


def trial_for(
    model: IdentifiedModel,
    contenders: Sequence[Contender],
    point: Array,
    limits: Array,
    metrics: Sequence[Metrics],
) -> Trial:
    """Size a trial from the log. `metrics` are those of the contenders' linearised loops."""
    m, rest = model.m, SimulatedPlant(model, point).rest
    tracked = _scored_outputs(model, contenders)
    # The room below and above each input.
    room = np.abs(limits - rest[:m]) * _USED_ROOM
    # A load is met by a move of its input the other way.
    usual = model.logged.u.std(axis=1)
    loads = np.array([_within(usual[j], up=room[0, j], down=room[1, j]) for j in range(m)])
    noise, resolution = _sensor_noise(model, rest)
    return Trial(
        model=model,
        point=point,
        rest=rest,
        limits=limits,
        tracked=tracked,
        steps=_steps(model, rest, tracked, room / len(tracked)),
        loads=loads,
        noise=noise,
        resolution=resolution,
        samples=_duration(model, metrics, max(len(tracked), m)),
    )


def _scored_outputs(model: IdentifiedModel, contenders: Sequence[Contender]) -> list[int]:
    """Return the first outputs that all controllers track, as far as the inputs can hold them."""
    steady, chosen = steady_states(model.plant)[2], list[int]()
    shared = [i for i in range(len(steady)) if all(i in each.tracked for each in contenders)]
    if not shared:
        raise ValueError("The designs track different outputs, so no step suits them all.")
    for i in shared:
        if np.linalg.matrix_rank(steady[[*chosen, i]], _LEAST_STEADY_GAIN) > len(chosen):
            chosen.append(i)
    return chosen or shared[:1]


def _within(usual: float, *, up: float, down: float) -> float:
    """Return a round step of at most the `usual` size: up, unless there is more room below."""
    up, down = min(usual, up), min(usual, down)
    size = float(round_steps(np.array(max(up, down) or usual)))
    return size if up >= size else -size


def _steps(model: IdentifiedModel, rest: Array, tracked: list[int], room: Array) -> Array:
    """Return steps as large as the log's spread, which the inputs can hold within `room`."""
    m, (_, steady_u, steady_y) = model.m, steady_states(model.plant)
    scale = model.scale / Compensation(model.curves).slopes(rest)
    # The steady change in the inputs, with a column for a unit step in each set point.
    needs = scale[:m, None] * steady_u @ np.linalg.pinv(steady_y[tracked]) / scale[m:][tracked]
    steps = []
    for i, need in zip(tracked, needs.T, strict=True):
        sizes = np.abs(need) + np.finfo(float).eps * scale[:m] / scale[m + i]
        up = (np.where(need > 0, room[1], room[0]) / sizes).min()
        down = (np.where(need > 0, room[0], room[1]) / sizes).min()
        steps.append(_within(model.logged.v[i].std(), up=up, down=down))
    return np.array(steps)


def _sensor_noise(model: IdentifiedModel, rest: Array) -> tuple[Array, Array]:
    """Split the log's noise into a white part and the sensors' rounding."""
    m, logged = model.m, model.logged
    scale = model.scale / Compensation(model.curves).slopes(rest)
    power = (np.abs(model.noise_at(_NOISE_ANGLES)) ** 2).sum(axis=2).mean(axis=0)
    whole, rounding = np.sqrt(power) * scale[m:], rounding_noise(logged.v + logged.zero[m:, None])
    # Rounding that the noise hides is as good as white.
    rounding = np.where((rounding > whole / 2) & (whole > 0), rounding, 0.0)
    return np.sqrt(np.maximum(whole**2 - rounding**2, 0)), np.sqrt(12) * rounding


def _duration(model: IdentifiedModel, metrics: Sequence[Metrics], steps: int) -> int:
    """Return the samples for each of so many steps, rounded up to two digits."""
    times = np.array([[each.settling_time, each.recovery_time] for each in metrics], float)
    needed = np.where(np.isfinite(times), times, 0).max(axis=1) / float(model.record.dt)
    quickest = max(needed[needed > 0].min(initial=np.inf), _QUICKEST_SAMPLES)
    longest = _MOST_SETTLING_TIMES * quickest
    wanted = np.clip(_SETTLING_TIMES * needed.max(), _FEWEST_SAMPLES, longest)
    unit = 10 ** (int(np.log10(wanted)) - 1)
    return int(min(np.ceil(wanted / unit) * unit, _MOST_SAMPLES // steps))
