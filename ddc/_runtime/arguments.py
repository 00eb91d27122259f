"""The arguments of a runner's step, checked and turned into plain numbers."""

from math import hypot
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import listing
from ddc._arguments.labels import labelled
from ddc._numerics.linalg import Array
from ddc._runtime.gate import LARGEST


def disturbance_values(value: Any, names: tuple[str, ...], used: list[int]) -> list[float]:
    """Return a reading of each disturbance, or NaN for none. Only the `used` ones need a label."""
    values = np.full(len(names), np.nan)
    if given := labelled(value):
        wanted = tuple(names[i] for i in used)
        if wanted:
            values[used] = _readings(given.numbers(wanted, "disturbances"), wanted)
    else:
        values[:] = _readings(value, names)
    return values.tolist()


def _readings(value: Any, names: tuple[str, ...]) -> Array:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        value = [np.nan if entry is None else entry for entry in value]
    readings = np.empty(len(names))
    put(readings.data, value, names, "disturbances")
    return readings


def derivatives(
    rate: ArrayLike | None, acceleration: ArrayLike | None, setpoints: tuple[str, ...]
) -> Array:
    """Return the set points' rates and accelerations as two rows. None is zero."""
    rows = np.zeros((2, len(setpoints)))
    for row, value, name in (rows[0], rate, "rate"), (rows[1], acceleration, "acceleration"):
        if value is not None:
            put(row.data, value, setpoints, name, others=False)
            require_finite(row, name)
    return rows


def require_finite(values: Any, name: str) -> None:
    """Raise an error unless all `values` are finite."""
    if not hypot(*values) < LARGEST:
        raise ValueError(f"{name} must be finite, not {values.tolist()}.")


def put(view: Any, value: Any, signals: tuple[str, ...], name: str, others: bool = True) -> None:
    """Write `value`, which must have one number for each of `signals`, into a memory view.

    If it is labelled, `others` tells whether it may hold further signals.
    """
    if type(value) is np.ndarray:
        try:
            view[:] = value
            return
        except (TypeError, ValueError):  # it has another shape, or another type of number
            pass
    elif type(value) in (float, np.float64, int) and len(signals) == 1:
        view[0] = value
        return
    if type(value) is not list and (given := labelled(value)):
        value = given.numbers(signals, name, others=others)
    elif isinstance(value, np.ma.MaskedArray):  # what is under a mask was not measured
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    vector = np.asarray(value)
    if vector.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be a real number or array, not {value!r}.")
    if not vector.size == len(signals) == max(vector.shape or (1,)):
        raise ValueError(
            f"{name} must have one entry for each of {listing(signals)}, but has shape "
            f"{vector.shape}."
        )
    view[:] = vector.astype(float).ravel()
