"""`PID` against the best PI that the true plant allows, and against SIMC on the process rigs."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np

import ddc
from benchmarks.loops.catalogue import PROCESSES
from benchmarks.loops.compare import process_table, trials
from benchmarks.processes import log_of, process, true_peak
from benchmarks.reporting import in_parallel, table

PLANTS, SEEDS, PEAK = 60, 3, 1.6

#: Each row's settings. The log's input is 5 ± 1.
SETTINGS = {
    "`input_noise=1`, which never binds": {"input_noise": 1.0},
    "`limits=(0, 10)`": {"limits": (0, 10)},
    "none": {},
}


def best_ki(plant, peak=PEAK):
    """Return the largest |ki| of a PI on a stable plant whose period is 1, by brute force.

    Along each ratio of kp to ki the gain is raised from 0, so the loop stays stable, until the
    Nyquist curve first touches the circle of radius 1 / peak around -1.
    """
    z = np.exp(1j * np.geomspace(1e-4, np.pi, 3000))
    response = plant(z) * np.sign(plant.dcgain())
    loop = response * (np.append(0, np.geomspace(0.05, 500, 300))[:, None] + z / (z - 1))
    gap = loop.real**2 - np.abs(loop) ** 2 * (1 - peak**-2)
    touch = (-loop.real - np.sqrt(np.abs(gap))) / np.abs(loop) ** 2
    return float(np.where((gap >= 0) & (loop.real < 0), touch, np.inf).min(axis=1).max())


def outcomes(seed):
    """Return, for each setting, the share of the best ki, the true peak and the verdict."""
    rng = np.random.default_rng([15, seed])
    plant, slowest = process(rng)
    data, best, found = log_of(plant, slowest, rng), best_ki(plant), []
    for settings in SETTINGS.values():
        try:
            with warnings.catch_warnings(action="ignore", category=ddc.DDCWarning):
                design = ddc.PID("pi", **settings).design(data)
        except ddc.DDCError:
            found.append((0, np.inf, False))
            continue
        share = abs(design.gains.ki[0]) / best
        found.append((share, true_peak(plant, design.controller), design.certified))
    return found


def report() -> str:
    """Return the table of the random processes, and that of the rigs for each kind."""
    results = np.array(in_parallel(outcomes, range(PLANTS), "tuning PI loops"), float)
    rows = [
        [
            name,
            *(f"{share:.2f}" for share in np.quantile(shares, [0.5, 0.1])),
            *(f"{np.mean(flags):.0%}" for flags in (peaks <= 1.8, certified)),
        ]
        for name, (shares, peaks, certified) in zip(
            SETTINGS, results.transpose(1, 2, 0), strict=True
        )
    ]
    head = "Settings", "ki / best, median", "Lowest tenth", "True peak at most 1.8", "Certified"
    rigs = (
        f'`PID("{kind}")`:\n\n{process_table(trials(partial(ddc.PID, kind), PROCESSES, SEEDS))}'
        for kind in ("pid", "pi")
    )
    return "\n\n".join([table(head, rows), *rigs])
