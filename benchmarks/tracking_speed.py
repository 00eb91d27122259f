"""What `Tracking` costs in time, on each process rig."""

from __future__ import annotations

from functools import partial

import numpy as np

import ddc
from benchmarks.loops.catalogue import PROCESSES
from benchmarks.loops.compare import Maker, designed
from benchmarks.loops.rig import Rig
from benchmarks.loops.score import Loop
from benchmarks.loops.simc import simc
from benchmarks.reporting import progress, table
from benchmarks.timing import race, seconds

_STEPS = 1000


def _design(maker: Maker, rig: Rig, u: np.ndarray, y: np.ndarray) -> ddc.Design:
    # A dataset keeps its model, so each design gets a new one.
    return designed(maker, rig, ddc.InputOutputData(u, y, dt=rig.dt))


def _replay(loop: Loop, measurements: list[np.ndarray]) -> None:
    setpoint = measurements[0]
    for y in measurements:
        loop.step(y, setpoint)


def beside_simc(maker: Maker, rig: Rig) -> list[str]:
    """Return the cells of one rig: its design, the certificate's share, and a running step."""
    u, y = rig.log(0)
    design, baseline = partial(_design, maker, rig, u, y), partial(simc, rig, u, y)
    try:
        loops = design().runner(u=rig.rest), baseline()()
    except ddc.DDCError:
        return ["refused", *[""] * 4]
    unproved = partial(_design, partial(maker, confidence=None), rig, u, y)
    measurements = list(np.resize(y.T, (_STEPS, len(y))))
    ours, bare, theirs, step, pi = race(
        design, unproved, baseline, *(partial(_replay, loop, measurements) for loop in loops)
    )
    return [
        seconds(ours),
        f"{ours / theirs:.1f}",
        f"{max(1 - bare / ours, 0):.0%}",
        f"{1e6 * step / _STEPS:.1f} µs",
        f"{step / pi:.2f}",
    ]


def report() -> str:
    """Return the ratios to the baseline on each process rig."""
    return table(
        ["Rig", "Design", "Over SIMC's", "Certificate's share", "Step", "Over the PI's"],
        (
            [name, *beside_simc(ddc.Tracking, PROCESSES[name])]
            for name in progress(PROCESSES, "timing")
        ),
    )
