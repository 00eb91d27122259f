"""Four runs of a loop on a rig, scored on the true outputs."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from benchmarks.loops.rig import Rig


class Loop(Protocol):
    """A running controller, such as a `ddc.Runner`."""

    def step(self, y: NDArray, setpoint: NDArray) -> NDArray:
        """Return the next input."""


class Score(NamedTuple):
    """Less is better. All are infinite if any run was lost."""

    #: The integrated absolute errors after the small step and after the load.
    step: float
    load: float
    #: Of the first output, as a share of the large step.
    overshoot: float
    #: The largest standard deviation of an input at rest, as a share of its range.
    noise: float


LOST = Score(np.inf, np.inf, np.inf, np.inf)


def run(
    rig: Rig, loop: Loop, seed: int, step: ArrayLike = 0.0, load: ArrayLike = 0.0
) -> tuple[NDArray, NDArray] | None:
    """Return the inputs and the tracked outputs' errors as (signals, time), or None if lost."""
    plant, rng, m = rig.plant(rig), np.random.default_rng([1, seed]), len(rig.rest)
    setpoint, (u, error) = plant.y[:m] + step, np.empty((2, m, rig.duration))
    for k in range(rig.duration):
        measured = rig.sensor.read(plant.y, rng)[: rig.shown]
        u[:, k] = loop.step(measured, setpoint).clip(*rig.limits)
        plant.advance(u[:, k] + load)
        if not (np.abs(plant.y) <= rig.bounds).all():
            return None
        error[:, k] = plant.y[:m] - setpoint
    return u, error


def score(rig: Rig, start: Callable[[], Loop], seed: int = 0) -> Score:
    """Score the loops that `start` makes. Equal seeds give equal sensor noise."""
    small = run(rig, start(), seed, step=rig.small_step)
    large = run(rig, start(), seed, step=rig.large_step)
    loaded, resting = run(rig, start(), seed, load=rig.load), run(rig, start(), seed)
    if not (small and large and loaded and resting):
        return LOST
    return Score(
        step=rig.dt * np.abs(small[1]).sum(),
        load=rig.dt * np.abs(loaded[1]).sum(),
        overshoot=np.max(large[1][0] / rig.large_step[0], initial=0),
        noise=resting[0].std(axis=1).max() / np.ptp(rig.limits),
    )
