"""Sensor noise on the samples of a continuous plant: how much is certified, and a hunt."""

from __future__ import annotations

import warnings
from collections import Counter

import control as ct
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigh
from scipy.signal import lsim

import ddc
from benchmarks.reporting import progress, table

PERIOD = 0.01
REACTOR_SAMPLES = 151
REACTOR_SEEDS = 20
HUNT_SEEDS = 30

#: The batch reactor in continuous time (Green and Limebeer, Linear Robust Control, 1995).
REACTOR = ct.ss(
    [
        [1.38, -0.2077, 6.715, -5.676],
        [-0.5814, -4.29, 0, 0.675],
        [1.067, 4.273, -6.654, 5.893],
        [0.048, 4.273, 1.343, -2.104],
    ],
    [[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]],
    np.eye(4),
    0,
)

EXCITATIONS = ("white", "held for 10 samples", "multisine")


def excitation(kind: str, inputs: int, times: NDArray, rng: np.random.Generator) -> NDArray:
    """Return inputs that stay within ±1. The sines depend on the times alone, not on their grid."""
    if kind == "white":
        return rng.uniform(-1, 1, (inputs, len(times)))
    if kind == "multisine":
        frequencies = np.geomspace(3, 60, 5 * inputs).reshape(5, inputs, 1)
        phases = rng.uniform(0, 2 * np.pi, frequencies.shape)
        u = np.sin(frequencies * times + phases).sum(axis=0)
        return u / np.abs(u).max(axis=1, keepdims=True)
    return np.repeat(rng.uniform(-1, 1, (inputs, len(times))), 10, axis=1)[:, : len(times)]


def reactor_log(kind: str, amplitude: float, seed: int) -> ddc.InputStateData:
    """Return 1.5 s of the reactor from rest, with uniform sensor noise."""
    rng, times = np.random.default_rng(seed), PERIOD * np.arange(REACTOR_SAMPLES)
    u = excitation(kind, 2, times, rng)
    x = ct.forced_response(REACTOR, times, u).states
    x = x + rng.uniform(-amplitude, amplitude, x.shape)
    return ddc.InputStateData(u, x, dt=PERIOD).continuous()


def reactor_certified(kind: str, amplitude: float, seed: int) -> bool:
    """Tell whether the log earns a certificate. One that is false of the reactor is an error."""
    try:
        robust = ddc.RobustNoise(ddc.MeasurementNoise(amplitude))
        design = robust.design(reactor_log(kind, amplitude, seed))
    except (ddc.InfeasibleError, ddc.SolverError):
        return False
    assert holds(design, REACTOR.A, REACTOR.B)
    return design.certified


def holds(design: ddc.Design, A: NDArray, B: NDArray) -> bool:
    """Tell whether the certificate's Lyapunov function falls along the true loop."""
    P, loop = design.certificate.P, A - B @ design.K
    return bool(eigh(loop.T @ P + P @ loop, P, eigvals_only=True)[-1] < 0)


def sampled(A: NDArray, B: NDArray, u: NDArray, hold: str) -> NDArray:
    """Return the states from rest, under inputs that are held or linear."""
    plant = A, B, np.eye(len(A)), np.zeros(B.shape)
    times = PERIOD * np.arange(u.shape[1])
    return lsim(plant, u.T, times, interp=hold == "linear")[2].reshape(len(times), -1).T


def random_plant(aliased: bool, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Return a plant with rates of 3 to 60, and perhaps a light resonance beyond Nyquist."""
    n, m = rng.integers(2, 5), rng.integers(1, 3)
    rate = np.exp(rng.uniform(np.log(3), np.log(60)))
    A, B = rate * rng.normal(size=(n, n)) / np.sqrt(n), rate * rng.normal(size=(n, m))
    if aliased:
        frequency = rng.uniform(1, 4) * np.pi / PERIOD
        A[:2, :2] = [[-rate / 3, frequency], [-frequency, -rate / 3]]
        B[:2] *= (frequency / rate) ** rng.uniform()
    return A - (np.linalg.eigvals(A).real.max() - rng.uniform(-2, 2)) * np.eye(n), B


def hunt_log(case: str, seed: int) -> tuple[NDArray, NDArray, NDArray, NDArray, str]:
    """Return A, B, the inputs, the exact states, and what the user says of the inputs."""
    rng = np.random.default_rng(seed)
    A, B = random_plant(case.startswith("aliased"), rng)
    said = case.split()[-1] if case.startswith("aliased") else ("held", "linear")[seed % 2]
    samples, m = rng.integers(30, 200), B.shape[1]
    if case == "smooth inputs":
        finer = 10
        times = PERIOD / finer * np.arange(finer * samples)
        u = excitation("multisine", m, times, rng)
        x = sampled(A / finer, B / finer, u, "linear")
        return A, B, u[:, ::finer], x[:, ::finer], said
    u = excitation(EXCITATIONS[seed % 3], m, PERIOD * np.arange(samples), rng)
    other = "held" if said == "linear" else "linear"
    return A, B, u, sampled(A, B, u, other if case == "wrong hold" else said), said


def hostile_noise(u: NDArray, x: NDArray, rng: np.random.Generator) -> NDArray:
    """Return noise within ±1: uniform, on the bound, or on it and in step with the signals."""
    kind = rng.integers(4)
    if kind == 0:
        return rng.uniform(-1, 1, x.shape)
    if kind == 1:
        return rng.choice([-1.0, 1.0], x.shape)
    signals = np.vstack([u, x]) if kind == 2 else np.cumsum(np.vstack([u, x]), axis=1)
    signals /= signals.std(axis=1, keepdims=True)
    weakest = np.linalg.svd(signals, full_matrices=False)[2][-1]
    return np.outer(rng.choice([-1.0, 1.0], len(x)), np.sign(weakest))


def hunt(case: str, seed: int) -> str:
    """Lower the noise until a design is certified, and test that on the true plant."""
    A, B, u, x, said = hunt_log(case, seed)
    rng = np.random.default_rng([seed, 1])
    noise, units = hostile_noise(u, x, rng), 10 ** rng.uniform(-3, 3, (len(A), 1))
    A, B, x = units * A / units.T, units * B, units * x
    for share in np.geomspace(0.03, 1e-4, 7):
        amplitude = share * x.std(axis=1)
        data = ddc.InputStateData(u, x + amplitude[:, None] * noise, dt=PERIOD).continuous(said)
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                design = ddc.RobustNoise(ddc.MeasurementNoise(amplitude)).design(data)
        except (ddc.InfeasibleError, ddc.ExcitationError, ddc.SolverError):
            continue
        except ddc.DataError:
            return "contradicted"
        if holds(design, A, B):
            return "true"
        warned = any("aliased" in str(each.message) for each in caught)
        return "fails, warned of aliasing" if warned else "false"
    return "not certified"


CASES = ("as stated", "wrong hold", "smooth inputs", "aliased mode, linear", "aliased mode, held")
OUTCOMES = ("true", "false", "fails, warned of aliasing", "contradicted", "not certified")


def report() -> str:
    """Return the reactor's table and the hunt's."""
    amplitudes, seeds = (0.001, 0.003, 0.01), range(REACTOR_SEEDS)
    reactor = [
        [kind, *(sum(reactor_certified(kind, size, seed) for seed in seeds) for size in amplitudes)]
        for kind in progress(EXCITATIONS, "reactor")
    ]
    hunted = []
    for case in progress(CASES, "hunt"):
        counts = Counter(hunt(case, seed) for seed in range(HUNT_SEEDS))
        hunted.append([case, *(counts[outcome] for outcome in OUTCOMES)])
    head = [f"Certified, of {REACTOR_SEEDS}", *(f"±{size}" for size in amplitudes)]
    return f"{table(head, reactor)}\n\n{table(['Hunt', *OUTCOMES], hunted)}"
