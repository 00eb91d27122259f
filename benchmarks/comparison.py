"""The errors that `compare` predicts, against those of the same trial on the true rig."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

import ddc
from benchmarks.effects import backlash, curves, friction
from benchmarks.loops import score
from benchmarks.reporting import progress, table

#: From a running controller, the input at rest, a step, a load and the samples; to the true errors.
Truth = Callable[[object, float, float, float, int], NDArray]


@dataclass(frozen=True)
class Case:
    """A rig: its log for a seed, its limits, the (Kc, Ti, Td) that runs it, and its response."""

    log: Callable[[int], ddc.InputOutputData]
    limits: tuple[float, float]
    present: tuple[float, float, float]
    errors: Truth


class TextbookPID:
    """The standard form with N = 10 and conditional integration, written apart from ddc's own."""

    def __init__(self, settings, dt, rest, limits):
        self.Kc, self.Ti, self.Td = settings
        self.dt, self.limits = dt, limits
        self.integral, self.derivative, self.last = rest, 0.0, None

    def step(self, y, setpoint):
        lag, change = self.Td / 10, 0.0 if self.last is None else y - self.last
        self.derivative = (lag * self.derivative - self.Kc * self.Td * change) / (lag + self.dt)
        integral = self.integral + self.Kc * self.dt / self.Ti * (setpoint - y)
        wanted = self.Kc * (setpoint - y) + integral + self.derivative
        u, self.last = np.clip(wanted, *self.limits), y
        if np.all(u == wanted):
            self.integral = integral
        return u


def routine(play: float) -> Case:
    """A temperature loop behind a valve with play, from its routine operation."""
    loop = backlash.Loop(play)

    def errors(controller, _, step, load, samples):
        setpoints, loads = np.full(samples, backlash.Y0 + step), np.full(samples, load)
        return loop.run(controller, setpoints, loads, np.random.default_rng(1))[2] - setpoints

    return Case(loop.history, backlash.LIMITS, (0.5, 200, 0), errors)


def curved(process: curves.Process, present: tuple[float, float, float]) -> Case:
    """A process with a curve, from steps over its range."""

    def errors(controller, rest, step, load, samples):
        rig = replace(process.rig(rest), duration=samples - 1)
        # That run starts to count a sample after the step.
        return np.append(-step, score.run(rig, controller, 1, step, load)[1])

    return Case(
        lambda seed: ddc.InputOutputData(*process.log(seed), dt=1), (0, 100), present, errors
    )


def drive(motor: friction.Motor, substeps: int = 10) -> Case:
    """A motor with stiction and an encoder, from steps to random voltages."""

    def errors(controller, _, step, load, samples):
        rate, angle, angles = 0.0, 0.0, []
        for _ in range(samples):
            angles.append(angle)
            force = np.clip(controller.step(np.round(angle), step), -12, 12).item() + load
            for _ in range(substeps):
                if rate or abs(force) > motor.stiction:
                    steady = motor.gain * (force - motor.sliding * np.sign(rate or force))
                    after = rate + (steady - rate) / (motor.lag * substeps)
                    rate = 0.0 if after * rate < 0 else after
                    angle += rate / substeps
        return np.array(angles) - step

    present = (0.002, 150, 8)
    return Case(lambda seed: motor.log(friction.levels(seed), seed), (-12, 12), present, errors)


CASES = {
    "no effect": curved(curves.Process(), (1, 25, 0)),
    "equal-percentage valve": curved(curves.Process(valve=curves.equal_percentage), (0.7, 25, 0)),
    "thermistor": curved(curves.Process(sensor=curves.thermistor), (-0.7, 25, 2)),
    "backlash, in routine operation": routine(4),
    "friction": drive(friction.Motor()),
}


def misses(case: Case, seed: int) -> NDArray:
    """Return predicted over true errors, less 1: a row per controller, for a step and a load."""
    data = case.log(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddc.DDCWarning)
        design = ddc.PID(limits=case.limits).design(data)
    comparison = ddc.compare(data, {"present": case.present, "new": design})
    trial, dt = comparison._trial, float(data.dt)
    # The loop with backlash is linear behind its play, and always starts from its own rest.
    rest = backlash.U0 if dt == backlash.DT else trial.rest[0]
    starts = (
        lambda: TextbookPID(case.present, dt, rest, case.limits),
        lambda: design.runner(u=rest),
    )
    events = (trial.steps[0], 0.0), (0.0, trial.loads[0])
    true = [
        [np.abs(case.errors(start(), rest, *event, trial.samples)).sum() * dt for event in events]
        for start in starts
    ]
    return comparison.table[["setpoint_error", "load_error"]].to_numpy() / true - 1


def report(seeds: int = 4) -> str:
    """Return, for each rig, the median and the worst miss."""
    rows = []
    for name, case in progress(CASES.items(), "comparison"):
        sizes = np.abs(np.vstack([misses(case, seed) for seed in range(seeds)]))
        rows.append([name, *(f"{np.median(each):.0%}, {each.max():.0%}" for each in sizes.T)])
    return table(["Rig", "Set-point error", "Load error"], rows)
