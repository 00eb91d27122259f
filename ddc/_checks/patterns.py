"""Inputs that are a few sines, but for noise or rounding that never reached the plant."""

from collections.abc import Sequence

import numpy as np

from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._numerics.linalg import Array, row_norms, triangular
from ddc._numerics.tolerances import EXACT

#: Patterns are sought up to this order, that of four sines.
_MOST_ORDER = 8

#: A pattern stands this far above all else in the input. A triangular wave's first line has 9.
_GAP = 15.0

#: The number of shifts of the input that are compared, and of samples in the first quick look.
_SHIFTS, _GLANCE = 48, 20

#: The number of samples that are compressed at once.
_CHUNK = 4096

#: The rest of the input excites the plant if its effect is this many times the residuals.
_FELT = 3.0


def noisy_pattern(past: ARXRegression) -> tuple[str, int] | None:
    """Return an input whose only excitation is a pattern too simple for the fit, and its order."""
    record = past.record
    runs = [u for u, _ in record.experiments() if u.shape[1] > past.lag]
    for i, name in enumerate(record.inputs):
        order = _pattern_order([u[i] for u in runs])
        if order and order <= max(len(past.regressors), 2) and not _rest_is_felt(past, i, order):
            return name, order
    return None


def _scattered(count: int, stop: int) -> Array:
    """Return about `count` numbers below `stop`, spread out and in step with no period."""
    if stop <= count:
        return np.arange(stop)
    return np.unique((np.sqrt(np.arange(1, count + 1) * 1009.0) % 1 * stop).astype(int))


def _pattern_order(runs: Sequence[Array]) -> int | None:
    """Return the rank of a signal's shifts, less any constant, if it is low and plain to see.

    A sine has rank 2 under any shifts. Shifts of up to half a run give a high rank to signals
    that only look simple from close by, such as chirps and long holds.
    """
    lengths = np.array([len(run) for run in runs])
    span = int(lengths.min()) // 2
    shifts = _scattered(_SHIFTS, span)
    most = min(_MOST_ORDER, (len(shifts) - 1) // 2)
    if most < 2:
        return None
    signal = np.concatenate(runs)
    starts = np.flatnonzero(np.repeat(np.cumsum(lengths), lengths) - np.arange(len(signal)) >= span)

    def cut(where: Array) -> Array:
        rows = signal[where[:, None] + shifts]
        return rows - rows.mean(axis=1, keepdims=True)

    glance = np.linalg.svd(cut(starts[_scattered(_GLANCE, len(starts))]), compute_uv=False)
    if glance[: most + 1][-1] * _GAP > 2 * glance[0]:
        return None
    R = np.zeros((0, len(shifts)))
    for first in range(0, len(starts), _CHUNK):
        R = triangular(np.vstack([R, cut(starts[first : first + _CHUNK])]))
    values = np.linalg.svd(R, compute_uv=False)[: most + 1]
    gaps = np.flatnonzero(values[:-1] > _GAP * np.maximum(values[1:], EXACT * values[0]))
    return int(gaps[-1]) + 1 if len(gaps) else None


def _rest_is_felt(past: ARXRegression, i: int, order: int) -> bool:
    """Tell whether the outputs follow what input `i` holds beyond its pattern, such as a dither.

    Any `order` samples of the input tell the pattern, so only the rest makes one indispensable.
    """
    fit, own = past.fit, np.flatnonzero(past.signal[past.regressors] == i)
    if len(own) <= order:
        return False
    effect = (np.abs(fit.Z[:, own]) / row_norms(fit.whitener.T)[own]).max(axis=1)
    return bool((effect > _FELT * (fit.misfit + fit.rounding))[-past.p :].any())
