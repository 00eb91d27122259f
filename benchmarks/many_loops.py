"""How the time of a design grows with its loops and its log, beside the baseline's."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

import ddc
from benchmarks.loops.compare import Maker, designed
from benchmarks.loops.plants import Linear
from benchmarks.loops.rig import Rig, Sensor
from benchmarks.loops.score import run
from benchmarks.loops.simc import simc
from benchmarks.reporting import progress, table
from benchmarks.timing import peak_memory, seconds

T = TypeVar("T")

#: Outputs, inputs, and how many plants of that size are drawn.
_SIZES = ((1, 1, 5), (2, 2, 5), (4, 4, 3), (6, 3, 1), (8, 8, 1))

_DESIGNERS = {"Tracking": ddc.Tracking, "PID": ddc.PID}

_LENGTHS = (2_000, 20_000, 200_000)


def lags(outputs: int, inputs: int, seed: int) -> Rig:
    """Return a matrix of lags with dead times, in which each input mostly moves one output."""
    rng, shape = np.random.default_rng([seed, outputs, inputs]), (outputs, inputs)
    gains = np.eye(*shape) + rng.uniform(0.1, 0.35, shape) * rng.choice([-1, 1], shape)
    times, delays = rng.uniform(8, 40, shape), rng.integers(1, 10, shape)
    paths = [
        [([gain], [lag, 1], int(delay)) for gain, lag, delay in zip(*row, strict=True)]
        for row in zip(gains, times, delays, strict=True)
    ]
    return Rig(
        plant=partial(Linear, paths=paths),
        dt=1,
        rest=(50,) * inputs,
        limits=(0, 100),
        sensor=Sensor(0.05),
        samples=2000,
        hold=12,
        amplitude=10,
        small_step=(1,) * inputs,
        large_step=(5,) * inputs,
        load=(3,) * inputs,
        duration=400,
    )


def _timed(task: Callable[[], T]) -> tuple[T, float]:
    start = time.process_time()
    return task(), time.process_time() - start


def _design(maker: Maker, rig: Rig, u: np.ndarray, y: np.ndarray) -> ddc.Design:
    # A dataset keeps its model, so each design gets a new one.
    return designed(maker, rig, ddc.InputOutputData(u, y, dt=rig.dt))


def _trial(maker: Maker, rig: Rig) -> list[float]:
    """Return the time, its ratio to SIMC's, the load error's, the last error, and the verdict."""
    u, y = rig.log(0)
    design, ours = _timed(partial(_design, maker, rig, u, y))
    baseline, theirs = _timed(partial(simc, rig, u, y[rig.tracked]))
    loaded = run(rig, design.runner(u=rig.rest), 0, load=rig.load)
    compared = run(replace(rig, shown=len(u)), baseline(), 0, load=rig.load)
    stepped = run(rig, design.runner(u=rig.rest), 0, step=rig.small_step)
    assert loaded and compared and stepped
    error = np.abs(loaded[1]).sum() / np.abs(compared[1]).sum()
    left = np.abs(stepped[1][:, -50:].mean(axis=1)).max()
    return [ours, ours / theirs, error, left, design.certified]


def _by_size(name: str, maker: Maker) -> Iterator[list[str]]:
    _design(maker, lags(1, 1, 0), *lags(1, 1, 0).log(0))  # pays for the imports
    found = {
        (p, m): np.array([_trial(maker, lags(p, m, seed)) for seed in range(count)])
        for p, m, count in progress(_SIZES, name)
    }
    for (p, m), trials in found.items():
        taken, ratio, error, left, _ = np.median(trials, axis=0)
        yield [
            name,
            f"{p} by {m}",
            seconds(taken),
            f"{ratio:.1f}",
            f"{taken / np.median(found[4, 4][:, 0]):.2f}",
            f"{error:.2f}",
            f"{left:.1%}",
            f"{trials[:, 4].sum():.0f} of {len(trials)}",
        ]


def _by_length(loops: int) -> Iterator[list[str]]:
    rig, first = lags(loops, loops, 0), None
    u, y = replace(rig, samples=_LENGTHS[-1]).log(0)
    for length in progress(_LENGTHS, "long logs"):
        design = partial(_design, ddc.Tracking, rig, u[:, :length], y[:, :length])
        memory, taken = peak_memory(design), _timed(design)[1]
        first = first or taken
        yield [
            f"{loops} by {loops}",
            f"{length:,}",
            f"{taken / first:.1f}",
            f"{memory / 1e6:.0f} MB",
        ]


def report() -> str:
    """Return the times and errors for each size of plant."""
    head = ["Designer", "Outputs by inputs", "Design", "Over SIMC's", "Over the 4 by 4"]
    return table(
        [*head, "Load error / SIMC's", "Error left", "Certified"],
        (row for each in _DESIGNERS.items() for row in _by_size(*each)),
    )


def report_lengths() -> str:
    """Return the growth of time and memory with the log."""
    return table(
        ["Outputs by inputs", "Samples", "Time over the shortest", "Peak memory"],
        (row for loops in (1, 2) for row in _by_length(loops)),
    )
