"""Errors under measured disturbances, against SIMC's PI without feedforward."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.signal
from numpy.typing import NDArray

import ddc
from benchmarks.loops.plants import Linear, Path
from benchmarks.loops.rig import Rig, Sensor
from benchmarks.loops.simc import simc
from benchmarks.reporting import progress, table

#: Every input rests here, midway between its limits.
REST = 50.0
LIMITS = (0.0, 100.0)

#: The samples for which a step is followed. The wandering lasts three times as long.
DURATION = 400

#: The step comes at this sample.
STEP_AT = 10


def lags(gain: float, *times: float, delay: int) -> Path:
    """Return a path of lags in series. Times are in samples."""
    denominator = np.ones(1)
    for time in times:
        denominator = np.convolve(denominator, [time, 1])
    return [gain], denominator.tolist(), delay


@dataclass(frozen=True, kw_only=True)
class Process:
    """A linear plant whose disturbances wander around 0, each with a standard deviation of 1."""

    #: For each output, the paths from the inputs and then from the disturbances.
    paths: Sequence[Sequence[Path]]
    #: Each disturbance's correlation time, in samples.
    memories: tuple[float, ...] = (100.0,)
    noise: float = 0.05
    disturbance_noise: float = 0.01
    samples: int = 1500
    hold: int = 15
    amplitude: float = 8.0
    integrating: bool = False
    #: How many more signals are logged as disturbances, though they move nothing.
    useless: int = 0

    def rig(self, signals: int) -> Rig:
        """Return a rig with so many inputs, of which any beyond the outputs' are disturbances."""
        m = len(self.paths)
        return Rig(
            plant=partial(Linear, paths=self.paths, level=0.0),
            dt=1.0,
            rest=(REST,) * m + (0.0,) * (signals - m),
            limits=LIMITS,
            sensor=Sensor(self.noise),
            samples=self.samples,
            hold=self.hold,
            amplitude=self.amplitude,
            small_step=(),
            large_step=(),
            load=(),
            duration=DURATION,
            integrating=self.integrating,
        )

    def wandering(self, samples: int, seed: int) -> NDArray:
        """Return a course of the disturbances, shaped (signals, time)."""
        courses = []
        for j, memory in enumerate(self.memories + (50.0,) * self.useless):
            pole = np.exp(-1 / memory)
            white = np.random.default_rng([seed, 1, j]).normal(size=samples)
            courses.append(scipy.signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], white))
        return np.array(courses)

    def run(
        self, choose: Callable[[NDArray, NDArray], NDArray], course: NDArray, seed: int
    ) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """Return u, the readings of d and of y, and the true y, with ``u = choose(y, d)``."""
        rig = self.rig(len(self.paths[0]))
        plant, rng, rows = rig.plant(rig), np.random.default_rng(seed), []
        errors = [np.random.default_rng([seed, 2, j]) for j in range(len(course))]
        readings = course + self.disturbance_noise * np.array(
            [each.normal(size=course.shape[1]) for each in errors]
        )
        for d, reading in zip(course.T, readings.T, strict=True):
            y = rig.sensor.read(plant.y, rng)
            u = np.clip(choose(y, reading), *LIMITS)
            rows.append((u, y, plant.y))
            plant.advance(np.append(u, d[: len(self.memories)]))
        u, y, true = (np.array(signal).T for signal in zip(*rows, strict=True))
        return u, readings, y, true

    def log(self, seed: int, *, calm: bool = False) -> tuple[NDArray, NDArray, NDArray]:
        """Return u, d and y of a binary test, during which d wanders unless it is `calm`."""
        test = ddc.excitation(
            len(self.paths),
            self.samples,
            kind="prbs",
            amplitude=self.amplitude,
            hold=self.hold,
            seed=seed,
        )
        inputs, course = iter(REST + test.T), self.wandering(self.samples, seed)
        return self.run(lambda y, d: next(inputs), 0 * course if calm else course, seed)[:3]

    def upset(self, start: Callable[[], Any], *, told: bool = True, seed: int = 100) -> NDArray:
        """Return the summed absolute errors after a step in the disturbances, and as d wanders."""
        wandering, setpoint = self.wandering(3 * DURATION, seed), np.zeros(len(self.paths))
        stepped = np.tile(np.arange(DURATION) >= STEP_AT, (len(wandering), 1)).astype(float)

        def error(course: NDArray) -> float:
            loop = start()

            def choose(y: NDArray, d: NDArray) -> NDArray:
                return loop.step(y, setpoint, disturbances=d) if told else loop.step(y, setpoint)

            return float(np.abs(self.run(choose, course, seed)[3]).sum())

        return np.array([error(stepped), error(wandering)])

    def baseline(self, seed: int) -> NDArray:
        """Return `upset` for SIMC's PI. It is tuned from a calm log, which favours it."""
        u, _, y = self.log(seed, calm=True)
        return self.upset(simc(self.rig(len(u)), u, y), told=False)


_HEATER = Process(paths=[[lags(0.4, 25, delay=4), lags(2.0, 18, delay=9)]])

PROCESSES = {
    "heater": _HEATER,
    "early disturbance": Process(paths=[[lags(0.4, 25, delay=8), lags(2.0, 30, delay=3)]]),
    "second order": Process(paths=[[lags(0.5, 30, 8, delay=2), lags(-2.5, 20, 12, delay=4)]]),
    "inverse response": Process(
        paths=[[([-3.0, 0.5], [200, 33, 1], 1), lags(2.0, 25, 6, delay=10)]]
    ),
    "level (integrating)": Process(
        paths=[[([0.01], [4, 1, 0], 3), ([-0.04], [1, 0], 5)]], integrating=True
    ),
    "house, sun and outdoor air": Process(
        paths=[[lags(0.2, 60, 5, delay=1), lags(1.5, 60, 3, delay=0), lags(2.0, 60, 15, delay=2)]],
        memories=(30.0, 200.0),
        noise=0.02,
        samples=2000,
        hold=25,
        amplitude=20.0,
    ),
    "two coupled loops": Process(
        paths=[
            [lags(0.5, 15, delay=2), lags(0.2, 22, delay=5), lags(1.5, 18, delay=7)],
            [lags(-0.25, 18, delay=6), lags(0.6, 12, delay=3), lags(2.0, 20, delay=3)],
        ],
        memories=(60.0,),
    ),
}

DESIGNERS = (ddc.Tracking, ddc.PID)


def errors(process: Process, seed: int = 0) -> NDArray:
    """Return `upset` for each of the designers, from one log."""
    u, d, y = process.log(seed)
    data = ddc.InputOutputData(u, y, d=d, dt=1)
    designs = [designer(limits=LIMITS).design(data) for designer in DESIGNERS]
    return np.array([process.upset(partial(design.runner, u=REST)) for design in designs])


def report() -> str:
    """Return a table of errors over those of SIMC's PI."""
    ratios = {
        name: errors(process) / process.baseline(0)
        for name, process in progress(PROCESSES.items(), "upset")
    }
    ratios["geometric mean"] = np.exp(np.log(list(ratios.values())).mean(axis=0))
    ratios["heater, with a useless signal"] = errors(
        replace(_HEATER, useless=1)
    ) / _HEATER.baseline(0)
    head = [f"{each.__name__}: {event}" for each in DESIGNERS for event in ("step", "wandering")]
    rows = [[name, *(f"{ratio:.3f}" for ratio in row.ravel())] for name, row in ratios.items()]
    return table(["plant", *head], rows)
