"""Coulomb friction and stiction in a drive whose position or speed is logged.

The drive is a rigid body with viscous and Coulomb friction, which sticks until the force exceeds a
breakaway level (Armstrong-Hélouvry, Dupont and Canudas de Wit, Automatica 30, 1994). Its speed is
simulated from the input, and tells which way friction acts at each moment. The measured motion
would tell that too, but a coarse encoder blurs it, and it would leak the outputs' noise into the
input, which flatters any fit.

A regression of the input on the smoothed motion gives first estimates, and rejects most logs at
little cost. They are refined until the input less the friction best predicts the output, in an ARX
model that leaves room for dead time and further lags.

Friction turns with the speed, and a dead band with the input. Without inertia the two are the same,
so friction is proposed only if the inertia clearly matters. A dead band is left to static_curve.py.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.optimize import least_squares

from ddc._finding import Finding
from ddc._identification.effects.effect import Effect, Proposal, Sketch, Stage
from ddc._identification.effects.screening import traces
from ddc._identification.prediction_error.criterion import FLOOR, PredictionError
from ddc._identification.prediction_error.joined import JoinedFit
from ddc._identification.prediction_error.long_arx import filtered, poles_to_try, solved
from ddc._identification.prediction_error.samples import lagged
from ddc._numerics.linalg import Array, positive
from ddc._records.record import Group, Record

#: The estimates use at most this many samples, since the simulation is a loop in Python.
_MOST_SAMPLES = 8000

#: A shorter experiment says too little beyond its own initial state.
_SHORTEST_RUN = 30

#: The widths of the smoothing windows, in samples. A coarse encoder needs a wide one.
_WINDOWS = (3, 9, 27, 81)

#: The drive clearly moves when its speed exceeds this share of its top speed.
_MOVING = 0.1

#: It must move each way for this share of the time. In one direction, friction is just an offset.
_EACH_WAY = 0.03

#: The plant is like a drive if its motion leaves at most this share of the input's variance.
_UNEXPLAINED = 0.3

#: A first estimate is worth a simulation if friction explains this share of what is left.
_PROMISING = 0.03

#: Friction below this share of the input's standard deviation is of no consequence.
_NEGLIGIBLE = 0.01

#: The shortest time constant, in samples. The log cannot tell a shorter one from it.
_SHORTEST_LAG = 0.1

#: The ratios of stiction to sliding friction that are tried. The errors jump as it changes.
_BREAKAWAY_RATIOS = np.linspace(1, 2, 41)

#: How often stiction and the other numbers are fitted in turn.
_TURNS = 3

#: The number of Laguerre filters on each signal of the ARX model.
_FILTERS = 4

#: Friction must lower the deviance by this much, far beyond chance in a linear plant's log.
_LEAST_EVIDENCE = 40.0

#: The first estimates are refined only if one of them leaves this trace in the linear model's
#: errors. A poor estimate leaves less than the true friction would.
_LEAST_TRACE = 6.0

#: The time constant is moved from its first estimate only if that lowers the deviance by this much.
_SHOWS_LAG = 4.0

#: A linear filter of the input must leave this share of the friction's variance unexplained.
_NONLINEAR = 0.01

#: That filter has at most this many taps, which bounds its cost.
_LONGEST_MEMORY = 200

#: The fitted numbers: friction, stiction, load and time constant.
_PARAMETERS = 4

#: One experiment's inputs, followed by any disturbances, and one of its outputs, in absolute units.
Run = tuple[Array, Array]


@dataclass(frozen=True)
class Friction(Effect):
    """The drive ``lag w' + w = u - load - sliding sign(w)``, whose speed is ``gain w``."""

    stage: ClassVar[Stage] = Stage.FRICTION
    lasting: ClassVar[bool] = True

    signal: int
    #: The output that shows the motion, counted among the outputs.
    output: int
    #: Whether that output is the position, and not the speed.
    positional: bool
    #: The input that friction takes while the drive moves.
    sliding: float
    #: Stiction, as a multiple of `sliding`.
    breakaway: float
    #: The input that holds the drive still without any friction.
    load: float
    #: The time constant of the speed, in samples.
    lag: float
    #: The steady speed for a unit of input. The speed of a position is its change per sample.
    gain: float
    #: What a unit of each measured disturbance adds to `load`, counted from its entry in `usual`.
    measured_loads: tuple[float, ...] = ()
    usual: tuple[float, ...] = ()

    @classmethod
    def proposals(cls, record: Record, fit: PredictionError) -> Iterator[Proposal]:
        """Yield, for each input, the friction that the output which shows it best supports."""
        for signal in range(len(record.u)):
            found = []
            for output in range(len(record.v)):
                taps = (fit.parts[output] if isinstance(fit, JoinedFit) else fit).model.taps
                if delays := {tap.delay for tap in taps if tap.input == signal}:
                    tried = sorted({0, 2, *delays} - {-1})
                    found.append(_proposal(record, fit, signal, output, tried))
            if best := max(filter(None, found), key=lambda each: each.evidence, default=None):
                yield best

    @property
    def friction(self) -> float:
        """The input that friction takes while the drive moves."""
        return self.sliding

    def removed_from(self, record: Record) -> Record:
        """Return the log with the input less the friction."""
        origin, rest, runs = record.zero, record.rest, []
        for run, (u, y) in zip(record.runs(), _runs(record, self.output), strict=True):
            inputs = run[Group.INPUTS].copy()
            inputs[self.signal] = self._net_input_of(u, y) - origin[self.signal]
            runs.append({**run, Group.INPUTS: inputs})
        if rest is not None:
            rest = rest.copy()
            force = rest[self.signal] + origin[self.signal] - self.load
            stuck = abs(force) <= self.breakaway * self.sliding
            rest[self.signal] -= force if stuck else math.copysign(self.sliding, force)
        return replace(record.with_runs(runs), rest=rest)

    def _net_input_of(self, causes: Array, y: Array) -> Array:
        """Return `net_input` under the measured loads. `causes` is the first part of a `Run`."""
        d = causes[len(causes) - len(self.usual) :]
        loads = np.array(self.measured_loads) @ (d - np.array(self.usual)[:, None])
        return loads + self.net_input(causes[self.signal] - loads, y)

    def net_input(self, u: Array, y: Array) -> Array:
        """Return one experiment's input less the friction. `y` gives only the speed at its start.

        Each sample is solved exactly, with the moment within it at which the drive stops.
        """
        sliding, stiction = self.sliding, self.breakaway * self.sliding
        decay, speed = math.exp(-1 / self.lag), self._first_speed(y) / self.gain
        net_forces = []
        for force in (u - self.load).tolist():
            if not speed and abs(force) <= stiction:
                net_forces.append(0.0)
                continue
            friction = math.copysign(sliding, speed or force)
            net = force - friction
            after = net + decay * (speed - net)
            if after * friction < 0:
                stop = min(self.lag * math.log1p(-speed / net), 1.0)
                reverse = force + friction if abs(force) > stiction else 0.0
                after = -reverse * math.expm1((stop - 1) / self.lag)
                # The held input that ends at the same position, or else at the same speed.
                if self.positional:
                    net = stop * net + (1 - stop) * reverse
                else:
                    net = (after - decay * speed) / (1 - decay)
            net_forces.append(net)
            speed = after
        return self.load + np.array(net_forces)

    def _first_speed(self, y: Array) -> float:
        if not self.positional:
            return float(y[0])
        start = y[: 4 + min(int(self.lag / 4), _SHORTEST_RUN)]
        if len(start) < 3:
            return 0.0
        return float(np.polyfit(np.arange(len(start)), start - start[0], 2)[1])

    def cost(self, record: Record) -> float:
        """Return the BIC's charge for its parameters."""
        return (_PARAMETERS + len(self.measured_loads)) * math.log(record.u.shape[1])

    def finding(self, record: Record) -> Finding:
        """Name the input, and how much of it friction takes."""
        name = record.inputs[self.signal]
        return Finding(
            "friction",
            f"{name}: {self.sliding:.3g} of it goes to Coulomb friction, against the motion that "
            f"{record.measured[self.output]} shows.",
            name,
            self.sliding,
        )

    def sketch(self, record: Record) -> Sketch:
        """Return the input that each steady speed takes."""
        name = record.measured[self.output]
        top = max(np.ptp(record.u[self.signal]) / 2 - self.sliding, self.sliding)
        speeds = np.array([-top, 0, 0, top])
        inputs = self.load + speeds + self.sliding * np.array([-1, -1, 1, 1])
        if self.positional:
            name, speeds = f"speed of {name}", speeds / record.dt
        return Sketch(name, record.inputs[self.signal], self.gain * speeds, inputs)

    def proviso(self, record: Record) -> str:
        """Say that the proof is for the drive without its friction."""
        sentence = (
            f"It is for the plant without the friction on {record.inputs[self.signal]}, and does "
            "not rule out sticking, or small cycles, near standstill."
        )
        if self.positional:
            sentence += " Nor does it prove that the runner's push against friction ends at rest."
        return sentence


def _runs(record: Record, output: int) -> Iterator[Run]:
    m, origin = len(record.u), record.zero
    for run in record.runs():
        u, y = run[Group.INPUTS] + origin[:m, None], run[Group.MEASURED]
        causes = np.vstack([u, run.get(Group.DISTURBANCES, u[:0])])
        yield causes, y[output, : u.shape[1]] + origin[m + output]


def _proposal(
    record: Record, fit: PredictionError, signal: int, output: int, delays: list[int]
) -> Proposal | None:
    """Return the friction between one input and one output, if the log clearly supports it."""
    runs, room = [], _MOST_SAMPLES
    for u, y in _runs(record, output):
        if min(len(y), room) >= _SHORTEST_RUN:
            runs.append((u[:, :room], y[:room]))
            room -= len(y)
    count = len(record.disturbances)
    estimates = [
        estimate
        for positional in (True, False)
        for window in _WINDOWS
        if (estimate := _first_estimate(runs, count, signal, output, positional, window, delays))
    ]
    if not estimates:
        return None
    nets = np.array([each.friction.removed_from(record).u[signal] for each in estimates])
    if traces(record, fit, {signal: nets - record.u[signal]})[signal].max() < _LEAST_TRACE:
        return None
    poles = poles_to_try(max(len(y) for _, y in runs), 4)
    models = [_ARX(runs, signal, delay, pole) for delay in delays for pole in poles]
    logged = [u[signal] for u, _ in runs]
    linear = min(model.deviance(logged) for model in models)

    def best_model(friction: Friction) -> tuple[float, _ARX]:
        inputs = _net_inputs(friction, runs)
        return min(((each.deviance(inputs), each) for each in models), key=lambda pair: pair[0])

    # The ARX model absorbs an integrator, so the regression tells a position from a speed.
    positional = min(estimates, key=lambda each: each.unexplained).friction.positional
    starts = [each.friction for each in estimates if each.friction.positional == positional]
    friction = min(starts, key=lambda each: best_model(each)[0])
    # Stiction comes first: a ramp's late start would otherwise be put down to sliding friction.
    model = best_model(friction)[1]
    friction = _refined(_with_stiction(friction, runs, model), runs, model)
    deviance, model = best_model(friction)
    if linear - deviance < _LEAST_EVIDENCE / 2 or _looks_linear(friction, runs):
        return None
    for _ in range(_TURNS):
        friction = _refined(_with_stiction(friction, runs, model), runs, model)
    deviance = best_model(friction)[0]
    evidence = linear - deviance
    if evidence < _LEAST_EVIDENCE or friction.sliding < _NEGLIGIBLE * np.hstack(logged).std():
        return None
    dead_band = _refined(replace(friction, lag=_SHORTEST_LAG), runs, model, inertia=False)
    lead = best_model(dead_band)[0] - deviance
    # Until a drive is braked or reversed in motion, friction and a dead band give the same log. A
    # tie goes to friction if the plant looks like a drive: it has inertia, and stops at zero input.
    like_a_drive = friction.lag > 1 and abs(friction.load) < friction.sliding
    needed = -_LEAST_EVIDENCE if like_a_drive else _LEAST_EVIDENCE
    return Proposal(friction, evidence) if lead >= needed else None


def _net_inputs(friction: Friction, runs: list[Run]) -> list[Array]:
    return [friction._net_input_of(u, y) for u, y in runs]


def _looks_linear(friction: Friction, runs: list[Run]) -> bool:
    """Tell whether the friction is a linear function of past inputs, as under a square wave.

    If all reversals are alike, it cannot be told from the linear plant's own dynamics.
    """
    memory = min(int(friction.lag) + 3, _LONGEST_MEMORY, min(len(y) for _, y in runs) // 8)
    pasts, taken = [], []
    for (u, _), net in zip(runs, _net_inputs(friction, runs), strict=True):
        logged = u[friction.signal]
        pasts.append([lagged(logged, by)[memory:] for by in range(memory + 1)])
        taken.append((logged - net)[memory:])
    past, target = np.hstack(pasts), np.hstack(taken)
    past, target = past - past.mean(axis=1, keepdims=True), target - target.mean()
    return bool(_regression(past, target[None])[1].var() <= _NONLINEAR * target.var())


class _Estimate(NamedTuple):
    """A first estimate, and the share of the input's variance that the motion leaves with it."""

    friction: Friction
    unexplained: float


def _first_estimate(
    runs: list[Run],
    disturbances: int,
    signal: int,
    output: int,
    positional: bool,
    window: int,
    delays: list[int],
) -> _Estimate | None:
    """Regress the input on the direction, the speed and the acceleration, while the drive moves."""
    if not runs:
        return None
    first = len(runs[0][0]) - disturbances
    usual = np.hstack([u[first:] for u, _ in runs]).mean(axis=1)
    kernel = np.hanning(window + 2)[1:-1]
    kernel, motions, inputs = kernel / kernel.sum(), [], []
    for u, y in runs:
        if len(y) < 3 * window:
            continue
        speed = np.convolve(np.diff(y) if positional else (y[1:] + y[:-1]) / 2, kernel, "valid")
        direction = np.convolve(np.sign(speed), kernel, "same")
        loads = [np.convolve(d, kernel, "valid") for d in u[first:, :-1] - usual[:, None]]
        motions.append([direction, speed, np.gradient(speed), np.ones(len(speed)), *loads])
        late = [u[signal, 0] + lagged(u[signal, :-1] - u[signal, 0], delay) for delay in delays]
        inputs.append([np.convolve(each, kernel, "valid") for each in late])
    if not motions:
        return None
    motion, forces = np.hstack(motions), np.hstack(inputs)
    slow = _MOVING * np.quantile(np.abs(motion[1]), 0.95)
    forward, backward = motion[1] > slow, motion[1] < -slow
    if min(forward.mean(), backward.mean()) < _EACH_WAY:
        return None
    motion, forces = motion[:, forward | backward], forces[:, forward | backward]
    coefficients, errors = _regression(motion, forces)
    best = errors.var(axis=1).argmin()
    sliding, damping, inertia, load, *measured_loads = coefficients[best].tolist()
    left, linear = errors[best].var(), _regression(motion[1:], forces)[1].var(axis=1).min()
    if left >= _UNEXPLAINED * forces[best].var() or left >= (1 - _PROMISING) * linear:
        return None
    if damping * inertia <= 0:  # one of the two is too small to show
        lag = _SHORTEST_LAG if abs(inertia) < window * abs(damping) else float(motion.shape[1])
    else:
        lag = max(inertia / damping, _SHORTEST_LAG)
    gain = lag / inertia if lag > _SHORTEST_LAG else 1 / damping
    sliding *= math.copysign(1, gain)  # the sensor may count against the input
    if sliding < _NEGLIGIBLE * forces[best].std():
        return None
    friction = Friction(signal, output, positional, sliding, 1.0, load, lag, gain)
    friction = replace(friction, measured_loads=tuple(measured_loads), usual=tuple(usual.tolist()))
    return _Estimate(friction, float(left / forces[best].var()))


def _regression(regressors: Array, targets: Array) -> tuple[Array, Array]:
    """Return the least-squares coefficients and the errors, a row for each row of `targets`."""
    coefficients = solved(regressors @ regressors.T, regressors @ targets.T).T
    return coefficients, targets - coefficients @ regressors


class _ARX:
    """A regression of the output on the filtered past, in which one input can be exchanged."""

    def __init__(self, runs: list[Run], signal: int, delay: int, pole: float) -> None:
        self.delay, self.pole = delay, pole
        #: For each run, a basis of what its offset and its initial state can explain.
        self.own = []
        for _, y in runs:
            ones = np.ones(len(y))
            starts = filtered(np.eye(1, len(y))[0], _FILTERS, pole)
            self.own.append(orth(np.vstack([ones, starts]).T))
        pasts = [np.vstack([np.delete(u, signal, axis=0), y]) for u, y in runs]
        self.fixed = self._beyond_own_terms([self._past(each, 0) for each in pasts])
        self.y = self._beyond_own_terms([y[None] for _, y in runs])

    def _past(self, signals: Array, delay: int) -> Array:
        late = lagged(signals - signals[..., :1], delay + 1)
        return filtered(late, _FILTERS, self.pole).reshape(-1, signals.shape[-1])

    def _beyond_own_terms(self, rows: list[Array]) -> Array:
        return np.hstack([x - x @ own @ own.T for x, own in zip(rows, self.own, strict=True)])

    def errors(self, inputs: list[Array]) -> Array:
        """Return the errors of prediction, as shares of the output's size."""
        driven = self._beyond_own_terms([self._past(u, self.delay) for u in inputs])
        return _regression(np.vstack([self.fixed, driven]), self.y)[1][0] / self.y.std()

    def deviance(self, inputs: list[Array]) -> float:
        """Return minus twice the log-likelihood, but for a constant."""
        return self.y.size * math.log(np.mean(self.errors(inputs) ** 2) + FLOOR**2)


def _with_stiction(friction: Friction, runs: list[Run], model: _ARX) -> Friction:
    """Return the friction with the stiction that predicts best."""
    trials = [replace(friction, breakaway=float(ratio)) for ratio in _BREAKAWAY_RATIOS]
    return min(trials, key=lambda each: model.deviance(_net_inputs(each, runs)))


def _refined(start: Friction, runs: list[Run], model: _ARX, *, inertia: bool = True) -> Friction:
    """Minimise the errors of prediction over the friction, the load and, if `inertia`, the lag."""
    sizes, count = np.hstack([u for u, _ in runs]).std(axis=1), len(start.measured_loads)
    size, per_load = (
        float(sizes[start.signal]),
        sizes[start.signal] / positive(sizes[len(sizes) - count :]),
    )

    def moved(step: Array) -> Friction:
        factor = math.exp(step[0])
        return replace(
            start,
            sliding=start.sliding * factor,
            # Stiction that the log has shown stays where it is, so that the errors do not jump.
            breakaway=max(start.breakaway / factor, 1.0) if start.breakaway > 1 else 1.0,
            load=start.load + size * float(step[1]),
            lag=max(start.lag * math.exp(step[2]), _SHORTEST_LAG) if inertia else start.lag,
            measured_loads=tuple(start.measured_loads + per_load * step[len(step) - count :]),
        )

    def errors(step: Array) -> Array:
        return model.errors(_net_inputs(moved(step), runs))

    no_step = np.zeros((3 if inertia else 2) + count)
    found = least_squares(errors, no_step, bounds=(-3, 3), ftol=1e-3, gtol=1e-15, max_nfev=15)
    best = moved(found.x)
    # If the drive never stops in the log, these errors say nothing of the lag, and it would drift.
    same_lag = replace(best, lag=start.lag)
    loss = model.deviance(_net_inputs(same_lag, runs)) - model.deviance(_net_inputs(best, runs))
    return best if loss > _SHOWS_LAG else same_lag
