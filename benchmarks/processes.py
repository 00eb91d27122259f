"""Random process plants, their noisy logs, and the true figures of a loop around them."""

import control as ct
import numpy as np
from scipy.signal import lfilter

import ddc

NOISES = ("white", "coloured", "heavy-tailed", "drifting")


def process(rng, longest_delay=8):
    """Return one to three lags with dead time, and at times a zero of any sign or a resonance."""
    slowest = np.exp(rng.uniform(np.log(4), np.log(40)))
    plant = ct.tf(rng.choice([-1, 1]) * np.exp(rng.uniform(-1, 1)), [slowest, 1])
    for _ in range(rng.integers(3)):
        plant *= ct.tf(1, [slowest * rng.uniform(0.05, 0.9), 1])
    kind = rng.integers(4)
    if kind == 0:
        plant *= ct.tf([rng.choice([-1, 1]) * slowest * rng.uniform(0.1, 0.7), 1], [slowest / 4, 1])
    if kind == 1:
        time = max(slowest * rng.uniform(0.1, 0.8), 0.8)
        plant *= ct.tf(1, [time**2, 2 * rng.uniform(0.1, 0.6) * time, 1])
    return delayed(ct.ss(plant).sample(1), int(rng.integers(longest_delay + 1))), slowest


def delayed(plant, samples):
    """Return a plant with one input behind a dead time."""
    if not samples:
        return plant
    return plant * ct.ss(np.eye(samples, k=-1), np.eye(samples, 1), np.eye(samples)[-1], 0, 1)


def coupled(rng):
    """Return a 2 x 2 plant whose four paths are lags, each with a dead time of its own."""
    slowest, paths = np.exp(rng.uniform(np.log(6), np.log(30))), []
    for gain in (1, *rng.uniform(-0.7, 0.7, 2), 1):
        lag = ct.ss(ct.tf(gain, [slowest * rng.uniform(0.3, 1), 1])).sample(1)
        paths.append(delayed(lag, int(rng.integers(5))))
    fan, total = np.tile(np.eye(2), (2, 1)), np.kron(np.eye(2), np.ones(2))
    return total * ct.append(*paths) * fan, slowest


def drifting_off(rng, rate):
    """Return a lag and a dead time behind a mode that integrates, or grows at `rate`."""
    lag = rng.uniform(1, 8)
    plant = ct.ss(ct.tf(0.05, np.polymul([1, -rate / lag], [lag, 1]))).sample(1)
    return delayed(plant, int(rng.integers(3))), 3 * lag


def noise(rng, kind, shape):
    """Return noise of about unit deviation."""
    white = (
        rng.standard_t(3, shape) / np.sqrt(3) if kind == "heavy-tailed" else rng.normal(size=shape)
    )
    if kind == "coloured":
        pole = rng.uniform(0.5, 0.95)
        return lfilter([np.sqrt(1 - pole**2)], [1, -pole], white)
    if kind == "drifting":
        walk = rng.normal(size=shape).cumsum(axis=1)
        return (white + 2 * walk / walk.std(axis=1, keepdims=True)) / np.sqrt(2)
    return white


def log_of(plant, slowest, rng, kind="white", share=0.05, samples=1000, controller=None):
    """Return a test with random binary steps, whose noise is `share` of each output's deviation.

    With a `controller`, the steps are added to its output, and it reads the noisy measurement.
    """
    m, hold = plant.ninputs, max(round(slowest * rng.uniform(0.2, 0.7)), 1)
    steps = ddc.excitation(m, samples, kind="prbs", hold=min(hold, samples // 16), seed=rng)
    errors = noise(rng, kind, (plant.noutputs, samples))
    controller = ct.ss([], [], [], np.zeros((m, m)), 1) if controller is None else controller

    def run(system, signal):
        return ct.forced_response(system, U=signal).y

    identity = ct.ss([], [], [], np.eye(m), 1)
    u, y = (
        run(ct.feedback(identity, controller * plant), steps),
        run(ct.feedback(plant, controller), steps),
    )
    errors *= share * y.std(axis=1, keepdims=True)
    u = u - run(ct.feedback(controller, plant), errors)
    y = y + run(ct.feedback(identity, plant * controller), errors)
    return ddc.InputOutputData(u + 5, y + 20, dt=1)


def is_stable(plant, controller):
    """Tell whether the true loop is stable."""
    return np.abs(ct.feedback(plant, controller).poles()).max() < 1


def true_peak(plant, controller):
    """Return the true loop's largest sensitivity, at the output."""
    if not is_stable(plant, controller):
        return np.inf
    points = np.exp(1j * np.geomspace(1e-4, np.pi, 700))

    def response(system):
        shifted = points[:, None, None] * np.eye(system.nstates) - system.A
        return system.C @ np.linalg.solve(shifted, system.B[None]) + system.D

    loop = np.eye(plant.noutputs) + response(plant) @ response(controller)
    return float((1 / np.linalg.svd(loop, compute_uv=False)[:, -1]).max())


def pi_at_limit(plant, integral_time, start):
    """Return decentralised PI loops at the gain, above a stable `start`, where stability ends."""
    eye = np.eye(plant.ninputs)
    unit = ct.ss(eye, eye, eye / integral_time, eye, 1)
    low = start
    while is_stable(plant, unit * (1.3 * low)):
        low *= 1.3
    high = 1.3 * low
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if is_stable(plant, unit * middle) else (low, middle)
    return unit * low


def true_settling(plant, runner, samples):
    """Return when a small set-point step stays within 5%, on the true plant without noise."""
    x, errors, step = np.zeros(plant.nstates), [], 1e-3
    rest = runner.step(0.0, 0.0)
    for _ in range(int(samples) + 20):
        y = plant.C @ x
        x = plant.A @ x + plant.B @ (runner.step(y, step) - rest)
        errors.append(abs(y[0] / step - 1))
    return np.flatnonzero(np.array(errors) > 0.05)[-1] + 1
