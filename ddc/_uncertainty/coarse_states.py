"""States that vary by less than their sensor's step, so that their rounding is not random."""

import numpy as np

from ddc._linalg import Array
from ddc._regression.transitions import Transitions
from ddc._tolerances import EXACT, ROUNDING

#: A jump is this many times a small move, and a reading lies within one such part of its level.
_SHARP = 20

#: This share of the readings must lie at a level.
_MOST = 0.9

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
        usual = varied[i].clip(*np.quantile(varied[i], [0.05, 0.95]))  # without a start far away
        if varied[i].std() < gap or usual.std() < step < fit.noise[i] / _UNEXPLAINED:
            coarse.append(record.measured[i])
    return coarse


def _step(moves: Array, heights: Array) -> float:
    """Return the step between levels, or 0, although runs were tared or readings corrected."""
    jumps = moves[moves > _SHARP * np.quantile(moves, 0.2)]
    if not len(jumps):
        return 0.0
    step = float(np.quantile(jumps, 0.5, method="lower"))
    at_a_level = np.abs(heights - step * np.round(heights / step)) < step / _SHARP
    return step if at_a_level.mean() > _MOST else 0.0
