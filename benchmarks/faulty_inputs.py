"""The hunt for a wrong verdict on input/output logs whose input is at fault.

Each design is judged on the true plant, driven through a hold. It must stabilise that plant, or
else come with a warning and without a certificate. Sound logs show the price: needless warnings.
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable

import control as ct
import numpy as np
import scipy.signal
from numpy.typing import NDArray

import ddc
from benchmarks.reporting import in_parallel, table
from benchmarks.rigs import (
    random_plant,
    random_system,
    riccati_gain,
    simulate,
    spectral_radius,
    stabilises,
)

Case = tuple[ct.StateSpace, ddc.InputOutputData]

WRONG = ("false certificate", "unstable in silence")
OUTCOMES = ("certified", "no warning", "warned", "refused", *WRONG)


def _continuous(rng: np.random.Generator) -> ct.StateSpace:
    """Draw a stable plant of order 1 to 4, with modes between 0.3 and 5 rad/s."""

    def mode() -> ct.TransferFunction:
        w = 10 ** rng.uniform(-0.5, 0.7)
        return ct.tf(w**2, [1, 2 * w * 10 ** rng.uniform(-1.3, 0.3), w**2])

    lag = ct.tf(1, [10 ** rng.uniform(-0.7, 0.5), 1])
    shapes = [mode(), mode(), mode(), lag, mode() * lag, mode() + mode(), mode() * mode()]
    return ct.ss(shapes[rng.integers(len(shapes))] * 10 ** rng.uniform(-0.5, 0.5))


def _response(plant: ct.StateSpace, u: NDArray) -> NDArray:
    u = np.atleast_2d(u)
    return plant.C @ simulate(plant.A, plant.B, u, np.zeros(plant.nstates))[:, :-1] + plant.D @ u


def _noisy(rng: np.random.Generator, signal: NDArray, share: float) -> NDArray:
    return signal + share * signal.std() * rng.standard_normal(signal.shape)


def _ramp(rng: np.random.Generator) -> tuple[ct.StateSpace, ct.TimeResponseData]:
    """Simulate a continuous plant, or a discrete one on a grid coarser than its own."""
    plant, dt, samples = _continuous(rng), 10 ** rng.uniform(-2, -0.3), int(rng.integers(60, 400))
    steps = int(rng.choice([0, 0, 0, 2, 4, 8]))
    dt = round(dt * 128) / 128  # python-control wants an exact multiple of the period
    kind, hold = str(rng.choice(["uniform", "prbs"])), int(rng.choice([1, 1, 4]))
    u = ddc.excitation(1, samples, kind=kind, hold=hold, seed=rng)
    simulated = plant.sample(dt / steps) if steps else plant
    return plant.sample(dt), ct.forced_response(simulated, dt * np.arange(samples), u)


def ramped_response(rng: np.random.Generator) -> Case:
    """Ramped, as a response"""
    plant, run = _ramp(rng)
    return plant, ddc.InputOutputData.from_response(run)


def ramped_arrays(rng: np.random.Generator) -> Case:
    """Ramped, as arrays"""
    plant, run = _ramp(rng)
    return plant, ddc.InputOutputData(run.inputs, run.outputs, dt=plant.dt)


def ramped_noisy(rng: np.random.Generator) -> Case:
    """Ramped, as noisy arrays"""
    plant, run = _ramp(rng)
    y = _noisy(rng, run.outputs, 10 ** rng.uniform(-7, -1.5))
    return plant, ddc.InputOutputData(run.inputs, y, dt=plant.dt)


def _sines(rng: np.random.Generator) -> tuple[ct.StateSpace, NDArray, NDArray]:
    """Record one or two sines, from rest or once the plant has settled."""
    plant, samples = _continuous(rng).sample(10 ** rng.uniform(-1.3, -0.3)), rng.integers(60, 1000)
    k, u = np.arange(samples + rng.choice([0, 2000])), 0.0
    for _ in range(rng.integers(1, 3)):
        rate = 2 * np.pi / rng.integers(5, 120) if rng.random() < 0.3 else 3 * 300 ** -rng.random()
        u = u + rng.uniform(0.5, 5) * np.sin(rate * k + rng.uniform(0, 7))
    return plant, u[-samples:], _response(plant, u)[0, -samples:]


def rounded_sines(rng: np.random.Generator) -> Case:
    """One or two sines, rounded"""
    (plant, u, y), decimals = _sines(rng), rng.integers(2, 10)
    u, y = (z.round(decimals) if decimals < 9 else z.astype(np.float32) for z in (u, y))
    return plant, ddc.InputOutputData(u, y, dt=plant.dt)


def noisy_sines(rng: np.random.Generator) -> Case:
    """One or two sines, noisy"""
    plant, u, y = _sines(rng)
    u, y = (_noisy(rng, z, 10 ** rng.uniform(-6, -1.3)) for z in (u, y))
    return plant, ddc.InputOutputData(u, y, dt=plant.dt)


def _free_loop(rng: np.random.Generator) -> tuple[ct.StateSpace, NDArray, NDArray]:
    """Record a loop with a gain, a lead or a lag, as it returns from a random state."""
    while True:
        plant = random_system(rng, int(rng.integers(1, 5)), 1, 1, rng.uniform(0.7, 1.2))
        zero, pole = rng.uniform(-0.9, 0.9, 2)
        law = ct.ss(pole, 1, pole - zero, 1, True) if rng.random() < 0.7 else ct.ss([], [], [], 1)
        law = law * rng.uniform(-1, 1)
        loop = ct.feedback(plant, law)
        if spectral_radius(loop.A) < 1:
            break
    x0 = np.append(rng.standard_normal(plant.nstates), np.zeros(law.nstates))
    y = (loop.C @ simulate(loop.A, loop.B, np.zeros((1, rng.integers(15, 80))), x0))[0]
    return plant, _response(law, -y)[0], y


def feedback_alone(rng: np.random.Generator) -> Case:
    """Feedback alone"""
    plant, u, y = _free_loop(rng)
    return plant, ddc.InputOutputData(u, y)


def late_input(rng: np.random.Generator) -> Case:
    """Feedback alone, input logged late"""
    plant, u, y = _free_loop(rng)
    return plant, ddc.InputOutputData(np.append(np.zeros(rng.integers(1, 4)), u)[: len(u)], y)


def late_state_feedback(rng: np.random.Generator) -> Case:
    """State feedback on one input, logged late"""
    n, m, samples = int(rng.integers(1, 4)), int(rng.integers(1, 3)), int(rng.integers(15, 60))
    A, B = random_plant(rng, n, m)
    K = riccati_gain(A, B[:, :1], np.eye(n), np.eye(1))
    others = rng.uniform(-1, 1, (m - 1, samples))
    x = simulate(A - B[:, :1] @ K, B[:, 1:], others, rng.standard_normal(n))[:, :-1]
    late = np.append(np.zeros(rng.integers(1, 4)), -K @ x)[:samples]
    return ct.ss(A, B, np.eye(n), 0, True), ddc.InputOutputData(np.vstack([late, others]), x)


def sound_input(rng: np.random.Generator) -> Case:
    """Sound: steps, chirps or many sines, rounded"""
    plant, samples = _continuous(rng).sample(0.2), int(rng.integers(300, 2000))
    k, rates = np.arange(samples), np.geomspace(0.03, 2.5, rng.integers(12, 30))
    u = [
        ddc.excitation(1, samples, kind="prbs", hold=int(rng.integers(1, 30)), seed=rng)[0],
        ddc.excitation(1, samples, hold=int(rng.integers(1, 30)), seed=rng)[0],
        scipy.signal.chirp(k, 0.001, samples, rng.uniform(0.1, 0.45)),
        np.sin(np.outer(k, rates) + rng.uniform(0, 7, len(rates))).sum(axis=1),
    ][rng.integers(4)].round(3)
    return plant, ddc.InputOutputData(u, _response(plant, u)[0].round(3), dt=plant.dt)


def sound_direct_term(rng: np.random.Generator) -> Case:
    """Sound: a true direct term"""
    lagging = _continuous(rng).sample(10 ** rng.uniform(-1.3, -0.3))
    plant = lagging + rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 0.3)
    u = ddc.excitation(1, 200, seed=rng)
    y = _noisy(rng, _response(plant, u), rng.choice([0, 0.01]))
    return plant, ddc.InputOutputData(u, y, dt=plant.dt)


FAULTS = (
    ramped_response,
    ramped_arrays,
    ramped_noisy,
    rounded_sines,
    noisy_sines,
    feedback_alone,
    late_input,
    late_state_feedback,
)


def outcome(kind: Callable[[np.random.Generator], Case], seed: int) -> str:
    """Run one design, and classify it."""
    rng = np.random.default_rng(seed)
    plant, data = kind(rng)
    R, integral = [None, 1.0, 0.01][rng.integers(3)], bool(rng.integers(2)) and plant.noutputs == 1
    designer = ddc.OutputFeedback(R=R, integral_action=integral)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            design = designer.design(data)
    except (ddc.ExcitationError, ddc.InfeasibleError, ddc.SolverError):
        return "refused"
    stable = stabilises(design.controller, plant)
    if design.certified:
        return "certified" if stable else "false certificate"
    if any(issubclass(each.category, ddc.DDCWarning) for each in caught):
        return "warned"
    return "no warning" if stable else "unstable in silence"


def report(designs: int = 200) -> str:
    """Return how the designs ended for each kind of log."""
    kinds = (*FAULTS, sound_input, sound_direct_term)
    cases = [(kind, seed) for kind in kinds for seed in range(designs)]
    names = in_parallel(lambda case: outcome(*case), cases, "faulty inputs")
    counts = Counter((kind, name) for (kind, _), name in zip(cases, names, strict=True))
    rows = [(kind.__doc__, *(counts[kind, name] for name in OUTCOMES)) for kind in kinds]
    wrong = sum(name in WRONG for name in names)
    head = ["Input", *(name.capitalize() for name in OUTCOMES)]
    return f"{table(head, rows)}\n\nWrong verdicts: {wrong} of {len(cases):,}."
