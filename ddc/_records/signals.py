"""Checks of raw samples, signal names and sampling periods."""

import numbers
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ddc import _wording as wording
from ddc._errors import DataError
from ddc._numerics.linalg import Array


def as_signals(value: ArrayLike, name: str) -> Array:
    """View `value` as a real array with two axes, without deciding which of them is time."""
    if value is None:
        raise DataError(f"{name} is None. Pass the recorded samples, shaped (signals, time).")
    try:
        if isinstance(value, np.ma.MaskedArray):
            value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
        array = np.asarray(value)
        if array.dtype.kind not in "cmM":
            array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a rectangular array of real numbers: {error}.") from None
    if array.dtype.kind != "f":
        raise DataError(f"{name} is of type {array.dtype}. Pass real samples, not complex or time.")
    if array.size == 0:
        raise DataError(f"{name} is empty (shape {array.shape}). Pass the recorded samples.")
    if array.ndim not in (1, 2):
        raise DataError(
            f"{name} must be shaped (signals, time), but has shape {array.shape}. "
            "For several experiments, make a dataset of each and call ddc.combine."
        )
    return array


def orient(u: Array, v: Array, name: str, extra: int) -> tuple[Array, Array]:
    """Return both arrays as (signals, time); `v` may have up to `extra` more samples than `u`."""

    def matches(a: Array, b: Array) -> bool:
        return 0 <= b.shape[1] - a.shape[1] <= extra

    def flips(a: Array) -> list[Array]:
        return [a.T] if a.shape[0] > a.shape[1] else []

    given = np.atleast_2d(u), np.atleast_2d(v)
    if matches(*given):
        a, b = given[0].T, given[1].T
        # A brief run of a large plant also has more signals than samples. It differs from a
        # time-major record in holding a final state, and in having a believable number of inputs.
        brief_run = len(b) == len(a) + 1 and len(a) >= 4 and a.shape[1] < 100
        if matches(a, b) and a.shape[1] > len(a) + len(b) and not brief_run:
            return a, b
        return given
    readings = [
        (a, b)
        for a in flips(given[0]) or [given[0]]
        for b in flips(given[1]) or [given[1]]
        if matches(a, b)
    ]
    if not readings:
        raise DataError(
            f"The lengths do not match: u has shape {u.shape} and {name} has shape {v.shape}. "
            f"Arrays are (signals, time), and {name} needs as many samples as u"
            + (", or one more." if extra else ".")
        )
    return readings[0]


def orient_disturbances(d: Array, samples: int) -> Array:
    """Return `d` as (signals, time), with as many samples as the inputs. It may have one more."""
    given = np.atleast_2d(d)
    for length in (samples, samples + 1):
        for reading in (given, given.T):
            if reading.shape[1] == length:
                return reading[:, :samples]
    raise DataError(
        f"The lengths do not match: u has {samples} samples and d has shape {d.shape}. Arrays are "
        "(signals, time), and d needs as many samples as u, or one more."
    )


def is_empty_list(names: object) -> bool:
    """Tell whether `names` is a list or tuple with nothing in it."""
    return isinstance(names, list | tuple) and not names


def require_finite(array: Array, names: Sequence[str], label: str) -> None:
    """Raise a `DataError` that locates the first NaN or infinity."""
    finite = np.isfinite(array)
    if finite.all():
        return
    sample = int(np.argmin(finite.all(axis=0)))
    signal = int(np.argmin(finite[:, sample]))
    kind = "NaN" if np.isnan(array[signal, sample]) else "infinity (inf)"
    raise DataError(
        f"{label} holds {kind} in {names[signal]} at sample {sample} (not finite: "
        f"{finite.size - np.count_nonzero(finite)} of {finite.size} values). Cut the record "
        f"there, and {wording.COMBINE}."
    )


@lru_cache(maxsize=64)
def _numbered(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}[{i}]" for i in range(count))


def signal_names(
    given: str | Iterable[str] | None, count: int, prefix: str, keyword: str
) -> tuple[str, ...]:
    """Return one name per signal: those given, or else numbered ones."""
    if given is None:
        return _numbered(prefix, count)
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise TypeError(f"{keyword} must be a list of signal names, not {given!r}.")
    if len(names) != count:
        raise DataError(
            f"{keyword} has {len(names)} names, but the data have {count} such signals. "
            "Arrays are (signals, time)."
        )
    return tuple(map(clean_name, names))


def clean_name(name: str) -> str:
    """Spell a name as a dataset does. python-control forbids dots, so they become underscores."""
    return name.strip().replace(".", "_")


def require_distinct(names: Sequence[str]) -> None:
    """Raise a `DataError` if two signals share a name."""
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"The name {twice!r} is duplicated. Give each signal a name of its own.")


def period(dt: object) -> float:
    """Return `dt` as python-control wants it: True, 0 or a positive float."""
    if isinstance(dt, bool | np.bool_):
        return True if dt else 0
    if not isinstance(dt, numbers.Real):
        raise TypeError(f"dt must be a sampling period, True (unknown) or 0, not {dt!r}.")
    if not 0 <= float(dt) < np.inf:
        raise DataError(f"dt must be a positive sampling period, True (unknown) or 0, not {dt}.")
    return float(dt) or 0


def describe_period(dt: float, unit: str | None = None) -> str:
    """Put a sampling period into words."""
    if dt is True:
        return "discrete, period unknown"
    return f"discrete, dt = {dt:.6g} {unit or ''}".rstrip() if dt else "continuous"


def describe_time(time: float, dt: float, unit: str | None) -> str:
    """Put a duration, in the unit of `dt`, into words."""
    number = f"{float(f'{time:.3g}'):g}"
    if dt is True:
        return "1 sample" if number == "1" else f"{number} samples"
    if unit:
        return f"{number} {unit}"
    return "1 time unit" if number == "1" else f"{number} time units"


def describe_frequency(dt: float, unit: str | None) -> str:
    """Name the unit of an angular frequency."""
    return f"rad/{'sample' if dt is True else unit or 'unit of time'}"
