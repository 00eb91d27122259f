"""Which axis of a saved matrix is time, and how signals on several clocks share one."""

from collections.abc import Sequence

import numpy as np

from ddc._errors import DataError
from ddc._logs.structs import Signal
from ddc._numerics.linalg import Array

#: Times closer than this share of the shortest step differ only by rounding.
_SAME_TIME = 1e-3


def oriented(signal: Signal, wanted: Sequence[Signal], others: Sequence[Signal]) -> Array:
    """Return samples shaped (signals, time). Time is the longer axis, unless neighbours differ.

    The neighbours that the user `wanted` count before the `others` in the file.
    """
    array = np.atleast_2d(signal.values.squeeze())
    rows, columns = array.shape
    if rows == 1:
        return array
    if signal.values.ndim == 3 and signal.clock and signal.clock.values.size == columns:
        return array  # Simulink stacks matrices along the last axis
    if signal.clock and signal.clock.values.size in array.shape:
        return array.T if signal.clock.values.size == rows else array
    if rows == columns:
        return array if _time_is_last(signal, wanted, others) else array.T
    array = array.T if rows > columns else array
    lengths = {each.values.size for each in wanted if each.values.squeeze().ndim == 1}

    def fits(size: int) -> bool:
        return bool(lengths) and lengths <= {size, size - 1}  # a state has one sample more

    wide = signal in wanted and fits(len(array)) and not fits(array.shape[1])
    return array.T if wide else array


def _time_is_last(square: Signal, wanted: Sequence[Signal], others: Sequence[Signal]) -> bool:
    """Ask the arrays of a like length. Matrices count first, as vectors often lie any way."""
    size = len(square.values.squeeze())
    for dimensions in (2, 1):
        for neighbours in (wanted, others):
            shapes = [
                each.values.squeeze().shape if dimensions == 2 else each.values.shape
                for each in neighbours
                if each.values.squeeze().ndim == dimensions
            ]
            votes = {
                shape[1] > shape[0]
                for shape in shapes
                if len(shape) == 2 and shape[0] != shape[1] and abs(max(shape) - size) <= 1
            }
            if len(votes) == 1:
                return votes.pop()
            if votes and square in wanted:
                raise DataError(
                    f"The matrix {square.path!r} is ambiguous: it is square, and time runs down "
                    "some of its neighbours and across others. Save them all the same way round."
                )
    return False


def on_one_clock(clocks: Sequence[Array], samples: Sequence[Array]) -> tuple[Array, list[Array]]:
    """Return every time of any clock, and the samples with NaN where they have no reading."""
    steps = np.concatenate([np.diff(clock) for clock in clocks])
    if not (steps > 0).all() or [len(c) for c in clocks] != [s.shape[1] for s in samples]:
        raise DataError(
            "The signals were recorded on different clocks, which cannot be matched: each must "
            "rise, and have one time per sample."
        )
    slack = _SAME_TIME * steps.min()
    time = np.sort(np.concatenate(clocks))
    time = time[np.diff(time, prepend=-np.inf) > slack]
    spread = [np.full((len(rows), len(time)), np.nan) for rows in samples]
    for clock, rows, target in zip(clocks, samples, spread, strict=True):
        target[:, np.searchsorted(time, clock, side="right") - 1] = rows
    return time, spread
