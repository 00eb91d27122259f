"""How much noise each formulation certifies, on the batch reactor and the pendulum."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np

import ddc
from benchmarks.reporting import in_parallel, table
from benchmarks.rigs import REACTOR, cubic, experiment, pendulum_experiment

SEEDS = 100
FORMULATIONS = ("snr", "energy", "auto")

#: Where the noise is, its amplitude, and the number and the length of the runs.
CASES = [
    *(("measurement", size, 1, 15) for size in (1e-5, 1e-3, 3e-3, 1e-2, 3e-2)),
    ("measurement", 3e-2, 200, 5),
    ("process", 1e-4, 1, 15),
    ("process", 1e-2, 1, 15),
    ("process", 0.2, 40, 5),
    ("process", 0.4, 200, 5),
    ("pendulum", 0.1, 1, 5),
    ("pendulum", 0.5, 1, 5),
]


def _certified(case: tuple[str, float, int, int], seed: int) -> list[bool]:
    kind, size, runs, samples = case
    if kind == "pendulum":
        data = pendulum_experiment(seed, size, samples)
        designer = partial(ddc.NonlinearLocal, 0, 0, remainder=cubic)
    else:
        where = {"process" if kind == "process" else "sensor": size}
        data = experiment(REACTOR.A, REACTOR.B, seed, samples, runs, **where)
        model = ddc.ProcessNoise if kind == "process" else ddc.MeasurementNoise
        designer = partial(ddc.RobustNoise, model(size))

    def attempt(formulation: str) -> bool:
        try:
            with warnings.catch_warnings(action="ignore"):
                return designer(formulation=formulation).design(data).certified
        except (ddc.InfeasibleError, ddc.SolverError, ddc.ExcitationError):
            return False

    return [attempt(formulation) for formulation in FORMULATIONS]


def report() -> str:
    """Return the share of experiments that each formulation certifies."""
    rows = []
    for case in CASES:
        kind, size, runs, samples = case
        shares = np.mean(
            in_parallel(partial(_certified, case), range(SEEDS), f"{kind} {size:g}"), 0
        )
        rows.append([f"{kind}, ±{size:g}", f"{runs} × {samples}", *(f"{s:.0%}" for s in shares)])
    return table(["Noise", "Runs × steps", "The paper's condition", "Energy test", "Default"], rows)
