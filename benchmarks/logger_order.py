"""Logs in either order of writing and reading, and the loops that are designed from them."""

from __future__ import annotations

import warnings
from itertools import product
from typing import NamedTuple

import control as ct
import numpy as np

import ddc
from benchmarks.processes import delayed, true_peak
from benchmarks.reporting import in_parallel, table

TIME_CONSTANTS = (2, 5, 12, 30)
DEAD_TIMES = (0, 1, 2, 3)
NOISES = (0.0, 0.02, 0.1)
DESIGNERS = ("Tracking", "PID", "Predictive")
ORDERS = {"read, write, wait": False, "write, wait, read": True}


class Outcome(NamedTuple):
    """A design, judged on the true plant."""

    certified: bool
    warned: bool
    peak: float
    #: Whether its runner ends at the set point, with a steady input.
    settles: bool


def lag(time_constant, dead_time):
    """Return a first-order plant with a gain of 0.5."""
    return delayed(ct.ss(ct.tf(0.5, [time_constant, 1])).sample(1), dead_time)


def log_of(plant, hold, noise, writes_first, seed=0):
    """Return 800 rows of steps of 50 ± 15. With `writes_first`, each has the next measurement."""
    u = np.ravel(ddc.excitation(1, 801, kind="prbs", amplitude=15, hold=hold, seed=seed))
    y = ct.forced_response(plant, U=u).outputs
    y = y + noise * np.random.default_rng(seed).normal(size=y.shape)
    return ddc.InputOutputData(50 + u[:-1], 30 + (y[1:] if writes_first else y[:-1]), dt=1)


def settles(design, plant):
    """Read, step, write and wait, for a step in the set point."""
    loop, x, inputs = design.runner(u=50), np.zeros(plant.nstates), []
    for _ in range(400):
        y = 30 + plant.C @ x
        inputs.append(loop.step(y, 30.5))
        x = plant.A @ x + plant.B @ (inputs[-1] - 50)
    return bool(abs(y[0] - 30.5) < 0.01 and np.ptp(inputs[-50:]) < 0.01)


def outcomes(case):
    """Return each designer's outcome on one log."""
    seed, (writes_first, time_constant, dead_time, noise) = case
    plant, found = lag(time_constant, dead_time), []
    data = log_of(plant, max(5, time_constant), noise, writes_first, seed)
    for name in DESIGNERS:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ddc.DDCWarning)
            design = getattr(ddc, name)(limits=(0, 100)).design(data)
        peak = true_peak(plant, design.controller)
        found.append(Outcome(design.certified, bool(caught), peak, settles(design, plant)))
    return found


def report() -> str:
    """Return a row for each order and designer."""
    rows = []
    for order, writes_first in ORDERS.items():
        cases = list(enumerate(product([writes_first], TIME_CONSTANTS, DEAD_TIMES, NOISES)))
        results = np.array(in_parallel(outcomes, cases, order), float)
        for name, (certified, warned, peaks, settled) in zip(
            DESIGNERS, results.transpose(1, 2, 0), strict=True
        ):
            counts = (int(flags.sum()) for flags in (certified, warned, np.isinf(peaks), settled))
            spread = f"{np.median(peaks):.2f}, {peaks.max():.2f}"
            rows.append([order, f"`{name}`", len(cases), *counts, spread])
    head = "Logger", "Designer", "Logs", "Certified", "Warned", "Unstable", "Settled"
    return table([*head, "True peak: median, worst"], rows)
