"""A designer against the baseline, over rigs and seeds."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

import ddc
from benchmarks.loops.catalogue import PROCESSES, RIGS
from benchmarks.loops.rig import Rig
from benchmarks.loops.score import LOST, Score, score
from benchmarks.loops.simc import simc
from benchmarks.reporting import in_parallel, table

#: Makes a designer from the keywords `limits` and `tracked`, as `ddc.Tracking` does.
Maker = Callable[..., ddc.Designer]


class Trial(NamedTuple):
    """One log's design and baseline. A refused design scores as a lost run."""

    ours: Score
    baseline: Score | None
    certified: bool


Trials = dict[str, list[Trial]]


def designed(maker: Maker, rig: Rig, data: ddc.Dataset) -> ddc.Design:
    """Design with nothing but the rig's limits and tracked outputs, and without warnings."""
    with warnings.catch_warnings(action="ignore", category=ddc.DDCWarning):
        return maker(limits=rig.limits, tracked=rig.tracked).design(data)


def trial(maker: Maker, name: str, seed: int) -> Trial:
    """Give one log to the designer and, on a process rig, to the baseline."""
    rig = RIGS[name]
    u, y = rig.log(seed)
    baseline = score(rig, simc(rig, u, y), seed) if name in PROCESSES else None
    try:
        design = designed(maker, rig, ddc.InputOutputData(u, y, dt=rig.dt))
    except ddc.DDCError:
        return Trial(LOST, baseline, False)
    return Trial(score(rig, partial(design.runner, u=rig.rest), seed), baseline, design.certified)


def trials(maker: Maker, names: Iterable[str], seeds: int) -> Trials:
    """Return each named rig's trials."""
    cases = [(name, seed) for name in names for seed in range(seeds)]
    results = in_parallel(lambda case: trial(maker, *case), cases, "closing loops")
    return {cases[i][0]: results[i : i + seeds] for i in range(0, len(cases), seeds)}


def _count(flags: Sequence[bool]) -> str:
    return f"{sum(flags)} of {len(flags)}"


def _medians(scores: Iterable[Sequence[float]]) -> Score:
    return Score(*np.median(list(scores), axis=0))


def process_table(results: Trials) -> str:
    """Tabulate medians over the seeds. The baseline's own figures are in brackets."""
    rows, ratios = [], []
    for name, some in results.items():
        ours, theirs = _medians(t.ours for t in some), _medians(t.baseline for t in some)
        ratios.append(np.median([np.divide(t.ours[:2], t.baseline[:2]) for t in some], axis=0))
        shares = (f"{a:.1%} ({b:.1%})" for a, b in zip(ours[2:], theirs[2:], strict=True))
        certified = _count([t.certified for t in some])
        rows.append([name, *(f"{ratio:.2f}" for ratio in ratios[-1]), *shares, certified])
    certified = _count([t.certified for some in results.values() for t in some])
    rows.append(["**geometric mean**", *(f"**{r:.2f}**" for r in gmean(ratios)), "", "", certified])
    head = "Step error / SIMC's", "Load error / SIMC's", "Overshoot (SIMC)", "Input noise (SIMC)"
    return table(["Rig", *head, "Certified"], rows)


def balancing_table(results: Trials) -> str:
    """Tabulate how many designs survive all four runs, and their median overshoot."""
    rows = [
        [
            name,
            _count([t.ours != LOST for t in some]),
            f"{_medians(t.ours for t in some).overshoot:.1%}",
            _count([t.certified for t in some]),
        ]
        for name, some in results.items()
    ]
    return table(["Rig", "Survived", "Overshoot", "Certified"], rows)
