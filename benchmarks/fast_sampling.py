"""Output feedback from exact data that are hard on floating point, judged on the true plant."""

from __future__ import annotations

import json
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import control as ct
import numpy as np
import scipy.linalg

import ddc
from benchmarks.reporting import Skipped, in_parallel, public_data, table
from benchmarks.rigs import simulate, spectral_radius, stabilises


def modal_plant(rng: np.random.Generator, signals: int = 1) -> ct.StateSpace:
    """Return two or three modes of 1 to 8 rad/s, with damping from 0.02 to 0.7."""
    count = rng.integers(2, 4)
    speeds, dampings = rng.uniform(1, 8, count), np.exp(rng.uniform(*np.log([0.02, 0.7]), count))
    blocks = [w * np.array([[0, 1], [-1, -2 * z]]) for w, z in zip(speeds, dampings, strict=True)]
    B = np.kron(rng.standard_normal((count, signals)), [[0], [1]])
    C = np.kron(rng.standard_normal((signals, count)), [[1, 0]])
    return ct.ss(scipy.linalg.block_diag(*blocks), B, C, 0)


def verdict(plant: ct.StateSpace, data: ddc.InputOutputData, **settings: object) -> set[str]:
    """Design, and return the words that describe the result."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            design = ddc.OutputFeedback(**settings).design(data)
        except ddc.InfeasibleError:
            return {"called infeasible"} if spectral_radius(plant.A) < 1 else set()
        except ddc.DDCError:
            return set()
    if stabilises(design.controller, plant):
        return {"stabilised", "certified"} if design.certified else {"stabilised"}
    if design.certified:
        return {"false certificates"}
    return set() if caught else {"unstable, unwarned"}


def modal_trial(seed: int, short: bool = False, signals: int = 1, decimals: int = 0) -> set[str]:
    """Log 20 s at 33 Hz to 1 kHz, or 60 to 130 samples at up to 5 kHz."""
    rng = np.random.default_rng([seed, short])
    dt = float(np.exp(rng.uniform(np.log(2e-4 if short else 1e-3), np.log(0.03))))
    plant = modal_plant(rng, signals).sample(dt)
    u = rng.uniform(-1, 1, (signals, rng.integers(60, 131) if short else round(20 / dt)))
    start = rng.standard_normal(plant.nstates) * dt**0.5 * (seed % 3 == 0)
    y = plant.C @ simulate(plant.A, plant.B, u, start)[:, :-1]
    y = y.round(decimals) if decimals else y
    lag = {"lag": plant.nstates} if short and seed % 2 else {}
    return verdict(plant, ddc.InputOutputData(u, y, dt=dt), **lag)


def collection(folder: Path) -> Iterator[ct.StateSpace]:
    """Yield the public plants of up to 12 states whose outputs allow a stabilising controller."""
    for path in sorted((folder / "plants").glob("*.json")):
        for name, entry in json.loads(path.read_text()).items():
            if "C" not in entry or len(entry["A"]) > 12:
                continue
            plant = ct.ss(entry["A"], entry["B"], entry["C"], 0, bool(entry["dt"]), name="plant")
            if not entry["dt"]:
                plant = plant.sample(min(0.1, 1 / max(spectral_radius(plant.A), 1e-9)))
            plant.name = name
            if _stabilisable(plant.A, plant.B) and _stabilisable(plant.A.T, plant.C.T):
                yield plant


def _stabilisable(A: np.ndarray, B: np.ndarray) -> bool:
    try:
        X = scipy.linalg.solve_discrete_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    except (np.linalg.LinAlgError, ValueError):
        return False
    K = np.linalg.solve(np.eye(B.shape[1]) + B.T @ X @ B, B.T @ X @ A)
    return spectral_radius(A - B @ K) < 1 - 1e-10


def short_runs_trial(case: tuple[ct.StateSpace, int]) -> set[str]:
    """Log 20 runs from random states, each twice as long as the order, and five samples more."""
    (plant, seed), parts = case, []
    rng = np.random.default_rng(seed)
    for _ in range(20):
        u = rng.uniform(-1, 1, (plant.ninputs, 2 * plant.nstates + 5))
        x = simulate(plant.A, plant.B, u, rng.uniform(-1, 1, plant.nstates))
        parts.append(ddc.InputOutputData(u, plant.C @ x[:, :-1], dt=plant.dt))
    return verdict(plant, ddc.combine(parts))


def report() -> str:
    """Return the table of verdicts."""
    trials = {
        "20 s at 33 Hz to 1 kHz": (modal_trial, range(200)),
        "the same, 2×2": (partial(modal_trial, signals=2), range(60)),
        "the same, rounded to 12 decimals": (partial(modal_trial, decimals=12), range(60)),
        "60 to 130 samples at up to 5 kHz": (partial(modal_trial, short=True), range(600)),
    }
    try:
        cases = [(plant, seed) for plant in collection(public_data()) for seed in range(3)]
        trials["SLICOT plants, 20 short runs"] = short_runs_trial, cases
    except Skipped:
        pass
    shares = ["stabilised", "certified"]
    counts = ["false certificates", "called infeasible", "unstable, unwarned"]
    rows = []
    for name, (trial, cases) in trials.items():
        seen = Counter(word for words in in_parallel(trial, cases, name) for word in words)
        figures = [f"{seen[word] / len(cases):.1%}" for word in shares]
        rows.append([name, len(cases), *figures, *(seen[word] for word in counts)])
    return table(["Logs", "Designs", *map(str.capitalize, shares + counts)], rows)
