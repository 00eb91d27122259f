"""States that vary by less than their sensor's step, so that their rounding is not random."""

import numpy as np

from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array
from ddc._numerics.tolerances import EXACT, ROUNDING

#: A jump is this many times a small move, and a reading lies within one such part of its level.
_SHARP = 20

#: This share of the readings must lie at a level.
_MOST = 0.9

#: The fewest samples that show how much a state varies.
_STRETCH = 50

#: So many moves of over so many steps show a state well, however long the log idles besides.
_LEAPS, _LEAP = 20, 2.5

#: Rounding leaves residuals of at least this share of a step. A copy of a binary input does not.
_UNEXPLAINED = 0.03


def coarse_states(steps: Transitions) -> list[str]:
    """Name the inexact states whose standard deviation is below the step between their readings."""
    record, fit = steps.record, steps.fit
    runs = [v for _, v in record.experiments()]
    varied = np.hstack([v - record.offset * v.mean(axis=1, keepdims=True) for v in runs])
    moves = np.abs(np.hstack([np.diff(v) for v in runs]))
    heights = np.hstack([v - np.sort(v)[:, [v.shape[1] // 2]] for v in runs])
    coarse = []
    for i in np.flatnonzero(fit.misfit * ROUNDING > EXACT * fit.rounding):
        gap = np.diff(np.unique(record.v[i])).min(initial=np.inf)
        step = _step(moves[i], heights[i])
        barely = _spread(varied[i]) < step and np.sum(moves[i] > _LEAP * step) < _LEAPS
        if varied[i].std() < gap or (barely and fit.noise[i] > _UNEXPLAINED * step):
            coarse.append(record.measured[i])
    return coarse


def _spread(values: Array) -> float:
    """Return the usual standard deviation, without a distant start or a few changes of level."""
    parts = np.array_split(values, int(np.clip(len(values) // _STRETCH, 1, 10)))
    usual = values.clip(*np.quantile(values, [0.05, 0.95]))
    return float(min(usual.std(), np.quantile([part.std() for part in parts], 0.75)))


def _step(moves: Array, heights: Array) -> float:
    """Return the step between levels, or 0, although runs were tared or readings corrected."""
    jumps = moves[moves > _SHARP * np.quantile(moves, 0.2)]
    if not len(jumps):
        return 0.0
    step = float(np.quantile(jumps, 0.5, method="lower"))
    at_a_level = np.abs(heights - step * np.round(heights / step)) < step / _SHARP
    return step if at_a_level.mean() > _MOST else 0.0
