"""What three wrong readings cost a PI controller, and how often good readings are blamed."""

import warnings

import control as ct
import numpy as np

import ddc
from ddc._numerics.linalg import Array

SAMPLES = 800

#: The noise's standard deviation, as a share of the output's.
NOISE = 0.05


def _process(rng: np.random.Generator) -> tuple[Array, Array, float]:
    """Return a log of two random lags with dead time, and its noise."""
    lag, delay = rng.uniform(8, 40), int(rng.integers(8))
    plant = ct.tf(1, [lag, 1]) * ct.tf(1, [lag * rng.uniform(0.05, 0.8), 1])
    u = ddc.excitation(1, SAMPLES + delay, hold=int(lag / 2), seed=rng)[0]
    y = ct.forced_response(plant.sample(1), U=u).outputs[:SAMPLES]
    noise = NOISE * y.std()
    return u[delay:], y + rng.normal(0, noise, SAMPLES), noise


def _tuned(u: Array, y: Array) -> tuple[float, bool]:
    """Return the integral gain of a certified PI, or 0, and whether outliers were reported."""
    designer = ddc.PID("pi", limits=(-5, 5))
    design = designer.design(ddc.InputOutputData(u, y, dt=1))
    reported = any(finding.code == "outliers" for finding in design.findings)
    return float(np.squeeze(design.gains.ki)) if design.certified else 0.0, reported


def report(count: int = 20) -> str:
    """Return a row for each size of the wrong readings, in standard deviations of the noise."""
    sizes = (0, 6, 20, 200, 1e30)
    named, kept = np.zeros(len(sizes), int), np.zeros(len(sizes), int)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for seed in range(count):
            rng = np.random.default_rng(seed)
            u, y, noise = _process(rng)
            wrong = np.zeros(SAMPLES)
            wrong[rng.choice(SAMPLES, 3, replace=False)] = noise * rng.choice([-1, 1], 3)
            gains, reported = np.array([_tuned(u, y + size * wrong) for size in sizes]).T
            named += reported > 0
            kept += (gains > 0) & (gains >= 0.75 * gains[0])
    rows = [
        f"| {size:g} | {a} of {count} | {b} of {count} |"
        for size, a, b in zip(sizes, named, kept, strict=True)
    ]
    header = "| Size | Outliers reported | Certified, with 0.75 of the clean log's `ki` |"
    return "\n".join([header, "|---|---|---|", *rows])
