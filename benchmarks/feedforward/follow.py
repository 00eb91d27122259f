"""How closely drives with friction follow a moving set point, with and without its derivatives."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import ddc
from benchmarks.reporting import table

#: The simulation takes this many Euler steps in each sample.
_SUBSTEPS = 8

#: The supply, in volts either way.
_SUPPLY = 12.0

#: A course lasts this many samples, and its second half is scored.
_SAMPLES = 800

#: A sine's period, in samples.
_PERIOD = 200


@dataclass(frozen=True)
class Axis:
    """The drive ``volts = kS sgn(v) + kV v + kA a + load``, with stiction. Radians and seconds."""

    kS: float
    kV: float
    kA: float
    dt: float
    #: The encoder's counts in a turn.
    counts: int = 4096
    load: float = 0.0
    #: The dead time, in samples.
    delay: int = 0
    #: The volts that break it away, as a multiple of kS.
    stiction: float = 1.25

    def run(self, control: Callable[[int, float], float], samples: int) -> np.ndarray:
        """Return rows of volts, readings and true angles, under ``control(sample, reading)``."""
        angle, speed, h, count = 0.0, 0.0, self.dt / _SUBSTEPS, 2 * np.pi / self.counts
        waiting, log = deque([self.load] * self.delay), []
        for k in range(samples):
            reading = count * round(angle / count)
            waiting.append(control(k, reading))
            log.append((waiting[-1], reading, angle))
            force = waiting.popleft() - self.load
            for _ in range(_SUBSTEPS):
                if speed or abs(force) > self.stiction * self.kS:
                    net = force - np.copysign(self.kS, speed or force) - self.kV * speed
                    after = speed + h * net / self.kA
                    after = 0.0 if after * speed < 0 else after
                    angle, speed = angle + h * (speed + after) / 2, after
        return np.array(log).T

    def log(self, seed: int) -> ddc.InputOutputData:
        """Return the log of 150 steps to random levels, within half of the supply."""
        levels = self.load + _SUPPLY / 2 * np.random.default_rng(seed).uniform(-1, 1, 150)
        volts, angle, _ = self.run(lambda k, _: levels[k // 12], 12 * len(levels))
        return ddc.InputOutputData(volts, angle, dt=self.dt, inputs="volts", outputs="angle")

    def courses(self) -> dict[str, np.ndarray]:
        """Return a ramp that takes 2 V beside friction, and a sine of 1 rad, with derivatives."""
        time, ones = self.dt * np.arange(_SAMPLES), np.ones(_SAMPLES)
        speed, w = 2 / self.kV, 2 * np.pi / (_PERIOD * self.dt)
        cos, sin = np.cos(w * time), np.sin(w * time)
        return {
            "ramp": speed * np.array([time, ones, 0 * ones]),
            "sine": np.array([1 - cos, w * sin, w**2 * cos]),
        }

    def error(self, design: ddc.Design, course: np.ndarray, derivatives: int) -> float:
        """Return the late rms error, if the runner is told so many of the derivatives."""
        runner, (setpoint, rate, acceleration) = design.runner(u=self.load), course

        def control(k: int, reading: float) -> float:
            return runner.step(
                reading,
                setpoint[k],
                rate=rate[k] if derivatives > 0 else None,
                acceleration=acceleration[k] if derivatives > 1 else None,
            )[0]

        errors = setpoint - self.run(control, _SAMPLES)[2]
        return float(np.sqrt(np.mean(errors[_SAMPLES // 2 :] ** 2)))


AXES = {
    "light servo": Axis(kS=0.5, kV=0.05, kA=0.002, dt=0.004),
    "heavy table, coarse encoder": Axis(kS=1.0, kV=0.2, kA=0.06, dt=0.02, counts=1024),
    "hoist, with a load and dead time": Axis(kS=0.7, kV=0.1, kA=0.01, dt=0.01, load=1.5, delay=2),
}


def report(seeds: int = 3) -> str:
    """Return a table of the worst errors over the seeds, in radians."""
    rows = []
    for name, axis in AXES.items():
        logs, courses = [axis.log(seed) for seed in range(seeds)], axis.courses()
        for designer in (ddc.Tracking, ddc.PID):
            designs = [designer(limits=(-_SUPPLY, _SUPPLY)).design(log) for log in logs]
            worst = [
                max(axis.error(design, courses[course], derivatives) for design in designs)
                for course, most in (("ramp", 1), ("sine", 2))
                for derivatives in range(most + 1)
            ]
            rows.append([name, designer.__name__, *(f"{error:.2g}" for error in worst)])
    head = ["drive", "designer", "ramp", "with rate", "sine", "with rate", "and acceleration"]
    return table(head, rows)
