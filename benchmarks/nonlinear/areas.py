"""The size of NonlinearLocal's certified regions, and the time that six states take."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

import ddc
from benchmarks.reporting import table

Array = NDArray[np.float64]
Plant = Callable[[Array, Array], Array]

_SEEDS = range(5)
_TRUE_TERMS = ["x1**3", "x2**2"]


def polynomial(x: Array, u: Array) -> Array:
    """The next state of a plant with one term that the input reaches, and one that it does not."""
    return np.array([x[1] + x[0] ** 3 + u[0], 0.5 * x[0] + 0.2 * x[1] ** 2])


def polynomial_remainder(dx: Array, du: Array) -> list[float]:
    """The size of that plant's terms."""
    return [dx[0] ** 3, 0.2 * dx[1] ** 2]


def experiment(
    plant: Plant, shape: tuple[int, int], size: float, noise: float, seed: int, runs: int = 10
) -> ddc.InputStateData:
    """Record runs of 3 steps, with starts and inputs within `size`. `shape` is (states, inputs)."""
    rng, (n, m), parts = np.random.default_rng(seed), shape, []
    for _ in range(runs):
        u, x = rng.uniform(-size, size, (3, m)), [rng.uniform(-size, size, n)]
        for sample in u:
            x.append(plant(x[-1], sample) + rng.uniform(-noise, noise, n))
        parts.append(ddc.InputStateData(u.T, np.transpose(x)))
    return ddc.combine(parts)


def area(designer: ddc.NonlinearLocal, data: ddc.InputStateData) -> float:
    """Return the area of a plant's certified region, or 0 if there is none."""
    try:
        region = designer.design(data).region_of_attraction
    except ddc.InfeasibleError:
        return 0.0
    assert region is not None
    return math.pi / math.sqrt(np.linalg.det(region.P))


def _areas() -> str:
    cases: list[tuple[float, float, str, int | list[str] | None]] = [
        (0.3, 0.0, "all seven monomials", 3),
        (0.3, 1e-3, "the two true terms", _TRUE_TERMS),
        (0.5, 1e-2, "the two true terms", _TRUE_TERMS),
        (0.3, 1e-3, "all seven monomials", 3),
        (0.3, 0.0, "the remainder", None),
        (0.3, 1e-3, "the remainder", None),
    ]
    rows = []
    for size, noise, told, terms in cases:
        logs = [experiment(polynomial, (2, 1), size, noise, seed) for seed in _SEEDS]
        row = [f"±{size}", f"{noise:g}", told]
        for enlarge in (False, True):
            designer = ddc.NonlinearLocal(
                [0, 0],
                0,
                terms=terms,
                remainder=None if terms else polynomial_remainder,
                noise=ddc.ProcessNoise(noise) if noise else None,
                enlarge=enlarge,
            )
            row.append(f"{np.median([area(designer, data) for data in logs]):.3g}")
        rows.append(row)
    return table(["Starts and inputs", "Noise", "Told", "Area", "With `enlarge`"], rows)


def _six_states(seed: int) -> Plant:
    """Return a random, slightly unstable plant with two inputs and the cubes of two states."""
    rng = np.random.default_rng(seed)
    A, B, F = rng.normal(size=(6, 6)), rng.normal(size=(6, 2)), 0.3 * rng.normal(size=(6, 2))
    A *= 1.05 / np.abs(np.linalg.eigvals(A)).max()
    F = np.clip(F, -0.5, 0.5)
    F[2:] = 0
    return lambda x, u: A @ x + B @ u + F @ x[:2] ** 3


def _seconds(designer: ddc.NonlinearLocal, data: ddc.InputStateData) -> float:
    start = time.perf_counter()
    designer.design(data)
    return time.perf_counter() - start


def _times() -> str:
    def cubes(dx: Array, du: Array) -> Array:
        return np.array([0.5, 0.5, 0, 0, 0, 0]) * np.sum(dx[:2] ** 3)

    rows = []
    for noise in (0.0, 1e-4):
        bound = ddc.ProcessNoise(noise) if noise else None
        plain = ddc.NonlinearLocal(np.zeros(6), 0, remainder=cubes, noise=bound)
        enlarged = ddc.NonlinearLocal(
            np.zeros(6), 0, terms=["x1**3", "x2**3"], noise=bound, enlarge=True
        )
        logs = [experiment(_six_states(seed), (6, 2), 0.05, noise, seed, 20) for seed in _SEEDS]
        seconds = np.array([[_seconds(each, data) for each in (plain, enlarged)] for data in logs])
        medians = [f"{value:.2g} s" for value in np.median(seconds, axis=0)]
        rows.append([f"{noise:g}", *medians, f"{np.median(seconds[:, 1] / seconds[:, 0]):.0f}"])
    return table(["Noise", "With a remainder", "With terms and `enlarge`", "Ratio"], rows)


def report() -> str:
    """Return the tables of areas and of times."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return f"{_areas()}\n\n{_times()}"
