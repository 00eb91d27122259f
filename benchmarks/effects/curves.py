"""Loops through a curve, from one log of the whole range, against a PI tuned at each point."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

import ddc
from benchmarks.loops.rig import Rig, Sensor
from benchmarks.loops.score import run
from benchmarks.loops.simc import simc

Map = Callable[[NDArray], NDArray]

#: The range of the input that the log covers.
LOGGED = (15.0, 85.0)

#: The inputs at which loops are scored. None is in a dead band.
POINTS = (22.0, 36.0, 64.0, 78.0)


def straight(x: NDArray) -> NDArray:
    """No curve at all."""
    return x


def equal_percentage(u: NDArray) -> NDArray:
    """A valve with a rangeability of 30."""
    return 100 * 30 ** (u / 100 - 1)


def dead_band(u: NDArray) -> NDArray:
    """No response from 45 to 55, as between the two valves of a split range."""
    return u - np.clip(u, 45, 55) + 50


def kink(u: NDArray) -> NDArray:
    """A second, larger valve that opens from 47 on."""
    return 0.5 * u + np.maximum(u - 47, 0)


def thermistor(x: NDArray) -> NDArray:
    """A reading that falls ever more slowly."""
    return 150 * np.exp(-x / 40)


@dataclass(frozen=True)
class Process:
    """A curve, a dead time of 3 samples, lags of 18 and 4 samples, and a sensor's curve."""

    valve: Map = straight
    sensor: Map = straight
    noise: float = 0.05
    #: How many evenly spaced levels the log visits, in random order.
    levels: int = 40

    def steady(self, u: ArrayLike) -> NDArray:
        """Return the reading at rest."""
        return self.sensor(self.valve(np.asarray(u, float)))

    def log(self, seed: int = 0, samples: int = 1600) -> tuple[NDArray, NDArray]:
        """Return the input and the readings of steps all over the range."""
        rng = np.random.default_rng(seed)
        u = np.repeat(rng.permutation(np.linspace(*LOGGED, self.levels)), samples // self.levels)
        plant, y = Simulation(self, self.rig(u[0])), []
        for level in u:
            y.append(plant.y[0] + self.noise * rng.normal())
            plant.advance(np.array([level]))
        return u, np.array(y)

    def rig(self, rest: float) -> Rig:
        """Return the rig at one operating point, with a small test there."""
        return Rig(
            plant=partial(Simulation, self),
            dt=1.0,
            rest=(rest,),
            limits=(0, 100),
            sensor=Sensor(self.noise),
            samples=500,
            hold=15,
            amplitude=4.0,
            small_step=(float(self.steady(rest + 2) - self.steady(rest)),),
            large_step=(0.0,),
            load=(-2.0,),
            duration=300,
        )


class Simulation:
    """A `Process` in motion."""

    def __init__(self, process: Process, rig: Rig) -> None:
        self.process, self.waiting = process, [np.array(rig.rest)] * 3
        self.slow = self.fast = process.valve(np.array(rig.rest))
        self.y = process.sensor(self.fast)

    def advance(self, u: NDArray) -> None:
        """Hold `u` for one sample."""
        self.waiting.append(u)
        self.slow = self.slow + (self.process.valve(self.waiting.pop(0)) - self.slow) / 18
        self.fast = self.fast + (self.slow - self.fast) / 4
        self.y = self.process.sensor(self.fast)


PROCESSES = {
    "equal-percentage valve": Process(valve=equal_percentage),
    "the same, from 10 levels": Process(valve=equal_percentage, levels=10),
    "dead band": Process(valve=dead_band),
    "kink": Process(valve=kink),
    "thermistor": Process(sensor=thermistor),
    "no curve": Process(),
}


def error_ratios(process: Process, design: ddc.Design, rest: float) -> list[float]:
    """Return the step and load errors at one point, over those of a PI from a test there."""
    rig, ratios = process.rig(rest), []
    local = simc(rig, *rig.log(0))
    for step, load in ((rig.small_step, 0.0), (0.0, rig.load)):
        ours, theirs = (run(rig, loop, 0, step, load) for loop in (design.runner(u=rest), local()))
        ratios.append(np.abs(ours[1]).sum() / np.abs(theirs[1]).sum())
    return ratios


def overshoot(process: Process, design: ddc.Design) -> float:
    """Return the larger overshoot of the steps up and down across the range."""
    shares = []
    for here, there in ((POINTS[0], POINTS[-1]), (POINTS[-1], POINTS[0])):
        step = process.steady(there) - process.steady(here)
        rig = replace(process.rig(here), duration=500)
        shares.append((run(rig, design.runner(u=here), 0, step)[1] / step).max())
    return max(0.0, *shares)


def report() -> str:
    """Return a table of errors over the local PI's: their geometric mean, and the worst."""
    rows = ["| plant | designer | step | load | overshoot | certified |", "|---" * 6 + "|"]
    for name, process in PROCESSES.items():
        data = ddc.InputOutputData(*process.log(), dt=1)
        for designer in (ddc.Tracking, ddc.PID):
            design = designer(limits=(0, 100)).design(data)
            ratios = np.array([error_ratios(process, design, rest) for rest in POINTS])
            step, load = (f"{np.exp(np.log(r).mean()):.2f}, {r.max():.2f}" for r in ratios.T)
            rows.append(
                f"| {name} | {designer.__name__} | {step} | {load} "
                f"| {overshoot(process, design):.0%} | {'yes' if design.certificate else 'no'} |"
            )
    return "\n".join(rows)
