"""The first search for PID gains: which pairings and which starts are worth a descent."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ddc._loops.analysis.frequency_response import LoopFigures
from ddc._loops.pid.loops import PIDLoops
from ddc._loops.pid.slopes import nearby_figures
from ddc._loops.search import Limits, Search, StableLoop, most_promising
from ddc._loops.tuning import asked_limits
from ddc._numerics.linalg import Array

#: A descent has arrived if it ends within this factor of the limits on the peak and the noise.
_ARRIVED = 1.02

#: A descent can stall, so PI loops are sought from up to this many shapes.
_MOST_STARTS = 3

#: A start with at most this many times the best one's error may well lead further.
_CLOSE_START = 1.2


class Start(NamedTuple):
    """Parameters to descend from, and their merit as `PIDLoops.screen` gives it."""

    merit: float
    x: Array


class Explored(NamedTuple):
    """A search, and the best loop that it has found within the specification or near it."""

    loops: PIDLoops
    search: Search
    loop: StableLoop


def _load_error(figures: LoopFigures) -> float:
    return figures.load_error


def best_starts(loops: PIDLoops, groups: list[Array]) -> list[Start]:
    """Return the best stable start of each group, the best first."""
    noise = loops.specification.input_noise / loops.model.scale[: loops.model.m]
    merits = loops.screen(np.vstack(groups), loops.specification.peak, noise)
    by_group = np.split(merits, np.cumsum([len(group) for group in groups[:-1]]))
    found = [
        Start(float(each.min()), group[each.argmin()])
        for group, each in zip(groups, by_group, strict=True)
        if np.isfinite(each.min())
    ]
    return sorted(found, key=lambda start: start.merit)


def explore(loops: PIDLoops, groups: list[Array], starts: list[Start]) -> Explored | None:
    """Descend from `starts`. None means that no loop is stable.

    If that does not meet the specification, descend from each group of one shape as well, since a
    gain that has shrunk to nothing never grows back.
    """
    limits = asked_limits(loops.model, loops.specification)
    search = Search(
        loops.analyse, [], loops.bounds(np.vstack(groups)), partial(nearby_figures, loops)
    )
    for start in starts:
        search.explore([start.x], _load_error, limits)
    main = Limits(input_noise=limits.input_noise, peak=limits.peak)
    if not any(main.usage(loop.figures) <= _ARRIVED for loop in reversed(search.stable_loops)):
        for group in groups:
            search.explore(group, _load_error, limits)
    if not search.stable_loops:
        return None
    return Explored(loops, search, most_promising(search.stable_loops, _load_error, limits))


def explore_pairing(loops: PIDLoops, starts: list[Start], kind: str) -> list[Explored]:
    """Explore PI loops from the best of their `starts`, and PID loops from those and afresh."""
    if kind == "pid":  # the PI is then mostly a stepping stone
        starts = [each for each in starts if each.merit <= starts[0].merit + np.log(_CLOSE_START)]
    pi = explore(loops, list(loops.starts(derivative=False)), starts[:_MOST_STARTS])
    found = [pi]
    if kind == "pid":
        groups = list(loops.starts(derivative=True))
        chosen = best_starts(loops, groups)[:1]
        if pi is not None:
            near = list(loops.with_derivative(pi.loop.x))
            groups, chosen = groups + near, chosen + best_starts(loops, near)[:1]
        found.append(explore(loops, groups, chosen))
    return [each for each in found if each is not None]
