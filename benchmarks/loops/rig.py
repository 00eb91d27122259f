"""What a rig consists of, and the log that it gives. All signals are absolute."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

import ddc


class Plant(Protocol):
    """A simulation in progress."""

    #: The true outputs, which only the score may see.
    y: NDArray

    def advance(self, u: NDArray) -> None:
        """Hold `u` for one sample."""


@dataclass(frozen=True)
class Sensor:
    """Gaussian noise, uniform noise and then rounding: each a number, or one per output."""

    deviation: ArrayLike = 0.0
    resolution: ArrayLike = 0.0
    uniform: ArrayLike = 0.0

    def read(self, y: NDArray, rng: np.random.Generator) -> NDArray:
        """Return a measurement of `y`."""
        y = y + rng.normal(size=len(y)) * self.deviation + rng.uniform(-1, 1, len(y)) * self.uniform
        step = np.where(self.resolution, self.resolution, 1)
        return np.where(self.resolution, np.rint(y / step) * step, y)


@dataclass(frozen=True, kw_only=True)
class Rig:
    """A plant with its sensors and limits, the experiment on it, and the events that score it."""

    #: Starts a simulation that rests at the input `rest`, when called with the rig.
    plant: Callable[[Rig], Plant]
    dt: float
    rest: tuple[float, ...]
    limits: tuple[float, float]
    sensor: Sensor
    #: The experiment's binary signal.
    samples: int
    hold: int
    amplitude: float
    #: Two changes of the set points, and a load on the inputs. Each is followed for `duration`
    #: samples.
    small_step: tuple[float, ...]
    large_step: tuple[float, ...]
    load: tuple[float, ...]
    duration: int
    #: How many of the outputs are logged and fed back; by default all.
    shown: int | None = None
    #: The gain on all outputs that keeps an unstable plant up during the experiment.
    steadying: tuple[float, ...] | None = None
    #: A run is lost once an output's size exceeds this.
    bounds: ArrayLike = np.inf
    integrating: bool = False

    @property
    def tracked(self) -> list[int]:
        """The outputs with a set point: the first, one for each input."""
        return list(range(len(self.rest)))

    def log(self, seed: int) -> tuple[NDArray, NDArray]:
        """Run the experiment, and return u and y as (signals, time)."""
        plant, rng = self.plant(self), np.random.default_rng(seed)
        u = np.array(self.rest)[:, None] + ddc.excitation(
            *(len(self.rest), self.samples),
            kind="prbs",
            amplitude=self.amplitude,
            hold=self.hold,
            seed=seed,
        )
        upright, y = plant.y.copy(), np.empty((len(plant.y), self.samples))
        for k in range(self.samples):
            y[:, k] = self.sensor.read(plant.y, rng)
            if self.steadying:
                u[:, k] += np.dot(self.steadying, upright - y[:, k])
            u[:, k] = u[:, k].clip(*self.limits)
            plant.advance(u[:, k])
        return u, y[: self.shown]

    def data(self, seed: int) -> ddc.InputOutputData:
        """Return the log as a dataset."""
        return ddc.InputOutputData(*self.log(seed), dt=self.dt)
