"""Whether `RandomNoise` keeps its level, and how much it certifies."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

import ddc
from benchmarks.reporting import in_parallel, table
from benchmarks.rigs import REACTOR, random_plant, riccati_gain, spectral_radius

REACTOR_SEEDS, HUNT_SEEDS = 100, 30


@dataclass(frozen=True)
class Case:
    """An experiment with inputs and starts uniform in ±1. Noise is given by its deviation."""

    name: str
    runs: int
    samples: int
    process: float = 0.0
    sensor: float = 0.0
    #: The spectral radius of a random plant with 2 to 4 states. None is the batch reactor.
    radius: float | None = None
    #: The noise's correlation from one sample to the next.
    colour: float = 0.0
    #: The degrees of freedom of Student's t, for heavy tails.
    tails: float | None = None
    #: The share of the LQR gain that is fed back from the noisy sensors.
    feedback: float = 0.0
    #: Whether the true states are fed back instead, so that the noise is in the log alone.
    unseen: bool = False
    #: The size of each run's unknown offset.
    offset: float = 0.0
    #: The size of the excitation, and for how many samples it is held.
    excitation: float = 1.0
    hold: int = 1
    #: The share by which B starts below its final value, which counts as the true one.
    drift: float = 0.0
    #: The input acts as ``u - sag u^3``. The true plant is the linearisation.
    sag: float = 0.0
    #: The share of the sensors' readings that are wrong by 50 deviations.
    glitches: float = 0.0
    #: The step to which the log's states are rounded.
    resolution: float = 0.0

    def noise(self, rng: np.random.Generator, n: int) -> NDArray:
        """Return stationary noise of unit deviation, shaped (runs, states, samples + 1)."""
        shape = self.runs, n, self.samples + 1
        if self.tails is None:
            white = rng.standard_normal(shape)
        else:
            white = rng.standard_t(self.tails, shape) * np.sqrt(1 - 2 / self.tails)
        white[..., 1:] *= np.sqrt(1 - self.colour**2)
        return lfilter([1], [1, -self.colour], white)

    def record(self, seed: int) -> tuple[NDArray, NDArray, ddc.InputStateData]:
        """Return the true A and B, and the log."""
        rng, A, B = np.random.default_rng(seed), REACTOR.A, REACTOR.B
        if self.radius is not None:
            A, B = random_plant(rng, 2 + seed % 3, 1 + seed % 2, self.radius)
        n, m = B.shape
        K = self.feedback * riccati_gain(A, B, np.eye(n), np.eye(m))
        w, v = self.process * self.noise(rng, n), self.sensor * self.noise(rng, n)
        w += self.offset * rng.uniform(-1, 1, (self.runs, n, 1))
        u = self.excitation * rng.uniform(-1, 1, (self.runs, m, self.samples))
        u = np.repeat(u, self.hold, axis=2)[..., : self.samples]
        x = np.empty_like(w)
        x[..., 0] = rng.uniform(-1, 1, (self.runs, n))
        if self.glitches:
            v += 50 * self.sensor * (rng.random(v.shape) < self.glitches)
        for k in range(self.samples):
            u[..., k] -= (x[..., k] if self.unseen else x[..., k] + v[..., k]) @ K.T
            acting = u[..., k] - self.sag * u[..., k] ** 3 if self.sag else u[..., k]
            gain = 1 - self.drift * (1 - k / self.samples)
            x[..., k + 1] = x[..., k] @ A.T + gain * acting @ B.T + w[..., k]
        y = self.resolution * np.round((x + v) / self.resolution) if self.resolution else x + v
        data = ddc.combine([ddc.InputStateData(*run) for run in zip(u, y, strict=True)])
        return A, B, data.remove_offset() if self.offset else data


REACTOR_CASES = [
    Case("sensors 0.1", 40, 8, sensor=0.1),
    Case("process 0.5", 200, 5, process=0.5),
    Case("both 0.3", 400, 8, 0.3, 0.3),
]
HUNT = [
    Case("white, process", 1, 500, 0.3, radius=0.9),
    Case("white, sensors", 1, 500, 0, 0.3, radius=0.9),
    Case("few samples, process", 1, 30, 0.02, radius=0.9),
    Case("few samples, sensors", 1, 40, 0, 0.02, radius=0.9),
    Case("one unstable run", 1, 60, 0.01, 0.01, radius=1.1),
    Case("colour 0.3, both", 1, 500, 0.2, 0.2, radius=0.9, colour=0.3),
    Case("colour 0.6, process", 1, 300, 0.2, radius=0.9, colour=0.6),
    Case("colour 0.9, process", 1, 2000, 0.2, radius=0.9, colour=0.9),
    Case("colour 0.9, sensors", 1, 2000, 0, 0.2, radius=0.9, colour=0.9),
    Case("colour 0.99, both", 1, 500, 0.1, 0.1, radius=0.9, colour=0.99),
    Case("colour 0.8, few samples", 1, 60, 0.05, 0.05, radius=0.9, colour=0.8),
    Case("colour 0.9, slow input", 1, 1000, 0.1, 0.1, radius=0.9, colour=0.9, hold=20),
    Case("colour 0.98, five steps", 1, 400, 0.02, radius=0.9, colour=0.98, hold=80),
    Case("reactor, colour 0.3, process", 200, 5, 0.5, colour=0.3),
    Case("reactor, colour 0.8, process", 200, 8, 0.05, colour=0.8),
    Case("reactor, colour 0.5, sensors", 40, 8, 0, 0.1, colour=0.5),
    Case("reactor, colour 0.9, sensors", 100, 8, 0, 0.1, colour=0.9),
    Case("reactor, runs of 3, colour 0.8", 300, 3, 0.1, 0.1, colour=0.8),
    Case("heavy tails", 1, 300, 0.2, 0.2, radius=0.9, tails=2.5),
    Case("reactor, heavy tails", 40, 8, 0.05, 0.05, tails=2.5),
    Case("weak input", 1, 500, 0.3, 0.3, radius=0.9, excitation=0.2),
    Case("weak input, colour 0.6", 1, 1000, 0.3, radius=0.9, colour=0.6, excitation=0.2),
    Case("closed loop", 1, 1000, 0.1, 0.1, radius=1.2, feedback=1),
    Case("closed loop, colour 0.8", 1, 2000, 0.1, 0.1, radius=1.2, feedback=1, colour=0.8),
    Case("closed loop on the true states", 1, 1000, 0, 0.3, radius=1.2, feedback=1, unseen=True),
    Case("closed loop, slow input", 1, 1000, 0.1, 0.1, radius=1.2, feedback=1, hold=10),
    Case("faint feedback", 1, 300, 0, 0.3, radius=0.9, feedback=0.3),
    Case("reactor, closed loop", 1, 2000, 0.02, 0.02, feedback=1),
    Case("offset", 1, 500, 0.2, 0.2, radius=0.9, offset=3),
    Case("offset, colour 0.8", 4, 300, 0.1, 0.1, radius=0.9, colour=0.8, offset=3),
    Case("reactor, offsets", 200, 8, 0.03, 0.03, offset=0.3),
    Case("offsets, closed loop", 50, 20, 0.1, 0.1, radius=1.2, feedback=1, offset=1),
    Case("coarse encoder, slow input", 1, 500, radius=0.9, hold=10, resolution=0.5),
    Case("glitches", 1, 1000, 0.05, 0.05, radius=0.9, glitches=0.005),
    Case("gain drifts by 5%", 1, 500, 0.1, 0.1, radius=0.9, drift=0.05),
    Case("gain drifts by 20%", 1, 500, 0.1, 0.1, radius=0.9, drift=0.2),
    Case("input sags by 10%", 1, 500, 0.1, 0.1, radius=0.9, sag=0.1),
    Case("input sags by 30%", 1, 500, 0.05, 0.05, radius=0.9, sag=0.3),
]


def covers(A: NDArray, B: NDArray, data: ddc.InputStateData, level: float = 0.99) -> bool | None:
    """Tell whether the set holds the true plant; None if the data bound no set."""
    steps = data._transitions
    try:
        plants = ddc.RandomNoise(level)._bound(steps).energy_set
    except ddc.InfeasibleError:
        return None
    if plants is None:
        return None
    error = np.hstack([B, A]) * steps.scale / steps.scale[steps.m :, None] - plants.Z
    return bool(np.linalg.norm(np.linalg.solve(plants.L, error) @ np.linalg.inv(plants.R), 2) <= 1)


def just_unstable(A: NDArray, B: NDArray) -> NDArray:
    """Return the LQR gain, raised to 1.02 times the true loop's stability limit."""
    K = riccati_gain(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    low, high = 1.0, 2.0
    while spectral_radius(A - high * B @ K) < 1:
        low, high = high, 2 * high
    for _ in range(20):
        middle = (low + high) / 2
        low, high = (middle, high) if spectral_radius(A - middle * B @ K) < 1 else (low, middle)
    return 1.02 * high * K


def trial(case: Case, seed: int) -> list[bool]:
    """Return whether the set missed the plant, a design was certified, and a certificate false."""
    (A, B, data), noise = case.record(seed), ddc.RandomNoise()
    missed, gains = covers(A, B, data) is False, []
    with warnings.catch_warnings(action="ignore"):
        with suppress(ddc.DDCError):
            gains.append(ddc.RobustNoise(noise, method="riccati").design(data).K)
        certified = bool(gains)
        if missed:  # no proof can pass for a set that holds an unstable loop
            with suppress(ddc.DDCError):
                gains.append(ddc.certify(data, just_unstable(A, B), noise=noise).K)
    return [missed, certified, any(spectral_radius(A - B @ K) >= 1 for K in gains)]


def _table(cases: list[Case], seeds: int) -> str:
    rows = []
    for case in cases:
        missed, certified, false = np.sum(
            in_parallel(partial(trial, case), range(seeds), case.name), 0
        )
        size = f"{case.runs} × {case.samples}"
        rows.append([case.name, size, f"{certified / seeds:.0%}", missed, false])
    return table(["Noise", "Runs × steps", "Certified", "Set misses", "False certificates"], rows)


def report() -> str:
    """Return the batch reactor's table, and that of the hunt."""
    return f"{_table(REACTOR_CASES, REACTOR_SEEDS)}\n\n{_table(HUNT, HUNT_SEEDS)}"
