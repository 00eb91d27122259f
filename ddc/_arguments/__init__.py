"""Checks of the numbers and matrices that users pass as arguments."""

import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments.labels import Labelled, labelled, labelled_rows, single
from ddc._numerics.linalg import Array, is_positive_definite, symmetric
from ddc._numerics.tolerances import EPS, SINGLE_WEIGHT, WEIGHT

#: Labels that mark the two sides of a pair of limits, and name no signal.
_LOW_SIDE = re.compile(r"(.*_)?(lo|low|lower|lb|min|minimum)", re.IGNORECASE)
_HIGH_SIDE = re.compile(r"(.*_)?(hi|high|upper|ub|max|maximum)", re.IGNORECASE)


class ByName(dict[str, float]):
    """A setting's numbers by label, until the data give them an order. It acts like a vector."""

    @classmethod
    def of(cls, given: Labelled, name: str) -> "ByName":
        """Return the labelled numbers, which may be infinite."""
        if not given.labels or len(set(given.labels)) < len(given.labels):
            raise ValueError(f"{name} must name each signal once, but has {list(given.labels)}.")
        return cls(
            (label, real_number(single(entry, label, name), f"{name} of {label}", infinite=True))
            for label, entry in zip(given.labels, given.entries, strict=True)
        )

    def min(self) -> float:
        """Return the least number."""
        return min(self.values())

    def max(self) -> float:
        """Return the greatest number."""
        return max(self.values())

    def tolist(self) -> dict[str, float]:
        """Return plain Python values, as an array does."""
        return dict(self)


def real_array(value: ArrayLike, name: str) -> Array:
    """Return a finite, real, non-empty copy of `value` with at most two axes."""
    try:
        if np.iscomplexobj(value):
            raise ValueError("it is complex")
        if value is None or np.asarray(value).dtype.kind in "US":
            raise TypeError(f"got {value!r}")
        array = np.array(value, dtype=float)
    except TypeError as error:
        raise TypeError(f"{name} must be a real number or array: {error}.") from None
    except ValueError as error:
        raise ValueError(f"{name} must be a real number or array: {error}.") from None
    if array.size == 0 or array.ndim > 2:
        raise ValueError(f"{name} must be a scalar, vector or matrix, not of shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity.")
    return array


def real_number(value: object, name: str, *, infinite: bool = False) -> float:
    """Return `value` as a float, which must be finite unless it may be `infinite`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    if np.isnan(float(value)) or (np.isinf(float(value)) and not infinite):
        raise ValueError(f"{name} must be finite, not {value}.")
    return float(value)


def confidence_level(value: object) -> float:
    """Return a confidence as a float from 0.5 up to, but without, 1."""
    level = real_number(value, "confidence")
    if not 0.5 <= level <= 1 - 1e-9:
        raise ValueError(
            f"confidence must be a share from 0.5 to just below 1, such as 0.99, not {value}."
        )
    return level


def positive_integer(value: object, name: str) -> int:
    """Return `value` as an int of at least 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < 1:
        raise ValueError(f"{name} must be at least 1, not {value}.")
    return int(value)


def one_of(value: str, options: Sequence[str], name: str) -> str:
    """Return `value` if it is among `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}.")
    return value


def signal_setting(value: Any, name: str) -> Array | ByName:
    """Check a setting that `per_signal` will read once the signals are known."""
    given = labelled(value)
    if given is None:
        return real_array(value, name)
    setting = ByName.of(given, name)
    real_array(list(setting.values()), name)
    return setting


def per_signal(value: Any, names: Sequence[str], name: str) -> Array:
    """Return one number per signal from a scalar, a vector or labelled values."""
    if given := labelled(value):
        value = given.numbers(names, name)
    array = real_array(value, name)
    if array.ndim == 0:
        return np.full(len(names), float(array))
    if array.size != len(names) or array.size != max(array.shape):
        raise ValueError(
            f"{name} must be a scalar or have {len(names)} entries ({listing(names)}), "
            f"but has shape {array.shape}."
        )
    return array.ravel()


def _weight_tolerance(M: Array) -> float:
    """Return the rounding to forgive. Values tell single precision even after a conversion."""
    with np.errstate(over="ignore"):
        single = (M.astype(np.float32) == M).all()
    return SINGLE_WEIGHT if single else WEIGHT


def limit_pair(value: Any, name: str = "limits") -> tuple[Array | ByName, Array | ByName]:
    """Check ``(low, high)``, each a number, a vector or labelled, which may be infinite.

    A pair for each labelled signal, as in ``{"heat": (0, 100)}``, is the same thing.
    """
    low, high = _sides(value, name)
    if isinstance(low, ByName) or isinstance(high, ByName):
        return low, high  # only the signals' order can pair them, in `limits_for`
    if max(low.ndim, high.ndim) > 1 or (low.ndim == high.ndim and low.shape != high.shape):
        raise ValueError(f"{name} has sides of shapes {low.shape} and {high.shape}.")
    _require_order(low, high, name)
    return low, high


def limits_for(value: object, names: Sequence[str], name: str = "limits") -> Array:
    """Return checked limits, shaped (2, signals)."""
    low, high = (_in_order(side, names, name) for side in limit_pair(value, name))
    if any(side.ndim and side.shape != (len(names),) for side in (low, high)):
        raise ValueError(
            f"Each side of {name} must be a number or have {len(names)} entries "
            f"({listing(names)}), but they are {low.tolist()} and {high.tolist()}."
        )
    _require_order(low, high, name)
    return np.array([np.broadcast_to(side, len(names)) for side in (low, high)])


def _sides(value: Any, name: str) -> tuple[Array | ByName, Array | ByName]:
    """Split limits into their low and their high side."""
    try:
        given = labelled(value)
        low, high = _labelled_sides(value, given) if given else value
        sides = [
            side if isinstance(side, Labelled) else labelled(side) or np.asarray(side)
            for side in (low, high)
        ]
        if any(isinstance(side, np.ndarray) and side.dtype.kind not in "fiu" for side in sides):
            raise TypeError
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a pair (low, high), each a number or one per signal, not {value!r}. "
            "Use np.inf for no limit."
        ) from None
    low, high = (
        ByName.of(side, name) if isinstance(side, Labelled) else side.astype(float)
        for side in sides
    )
    return low, high


def _labelled_sides(value: Any, given: Labelled) -> tuple[Any, ...]:
    """Split limits whose labels name either the two sides, or signals that each have a pair."""
    if len(given.labels) == 2:
        for low, high in (0, 1), (1, 0):
            if _LOW_SIDE.fullmatch(given.labels[low]) and _HIGH_SIDE.fullmatch(given.labels[high]):
                sides = given.entries[low], given.entries[high]
                if rows := labelled_rows(value):  # a frame with a row for each signal
                    return tuple(Labelled(rows.labels, list(side)) for side in sides)
                return sides
    lows, highs = zip(*given.entries, strict=True)
    return Labelled(given.labels, list(lows)), Labelled(given.labels, list(highs))


def _in_order(side: Array | ByName, names: Sequence[str], name: str) -> Array:
    if isinstance(side, ByName):
        return np.array(Labelled(tuple(side), list(side.values())).pick(names, name, others=False))
    return side


def _require_order(low: Array, high: Array, name: str) -> None:
    if not (low < high).all():
        raise ValueError(
            f"{name} is (low, high), and each low must be below its high, but they are "
            f"{low.tolist()} and {high.tolist()}."
        )


def semidefinite(value: ArrayLike, name: str, *, rounded_as: Array | None = None) -> Array:
    """Check a weight given as a scalar, a diagonal or a matrix, forgiving rounding.

    The precision is that of `rounded_as`, by default of the weight itself.
    """
    M = real_array(value, name)
    if M.ndim < 2:
        if M.min() < -WEIGHT * np.abs(M).max():
            raise ValueError(
                f"{name} must be positive semidefinite, but has the negative entry {M.min():.3g}."
            )
        return np.asarray(np.maximum(M, 0.0))
    if M.shape[0] != M.shape[1]:
        raise ValueError(f"{name} must be square, but has shape {M.shape}.")
    diagonal = M.diagonal()
    if diagonal.min() >= 0 and np.count_nonzero(M) == np.count_nonzero(diagonal):
        return M
    # Judge each entry against its own diagonal, so that a large weight hides no small mistake.
    tolerance = _weight_tolerance(M if rounded_as is None else rounded_as)
    floor = len(M) * EPS / tolerance * np.abs(M).max()
    scale = np.sqrt(np.maximum(np.abs(diagonal), floor))
    scales = np.outer(scale, scale)
    if np.abs((M - M.T) / scales).max() > tolerance:
        raise ValueError(
            f"{name} must be symmetric, but differs from its transpose by "
            f"{np.abs(M - M.T).max():.3g}."
        )
    M = symmetric(M)
    if is_positive_definite(M):
        return M
    values, vectors = np.linalg.eigh(M / scales)
    if values[0] < -tolerance * max(values[-1], 1.0):
        raise ValueError(
            f"{name} must be positive semidefinite, but is indefinite: it has the eigenvalue "
            f"{np.linalg.eigvalsh(M)[0]:.3g}."
        )
    return symmetric((vectors * np.maximum(values, 0)) @ vectors.T) * scales


def square_for(weight: Array, names: Sequence[str], name: str) -> Array:
    """Expand a checked weight to a matrix with one row per signal."""
    size = len(names)
    if weight.ndim == 0:
        return weight * np.eye(size)
    if len(weight) != size:
        raise ValueError(
            f"{name} must be a scalar, a vector of {size} or a {size}x{size} matrix "
            f"({listing(names)}), but has shape {weight.shape}."
        )
    return np.diag(weight) if weight.ndim == 1 else weight


def matrix_for(M: Array, rows: int | None, columns: int | None, name: str, layout: str) -> Array:
    """Shape a checked array as a matrix; None leaves a side free. A zero fits every shape."""
    if M.ndim == 0 and M == 0:
        return np.zeros((rows or 1, columns or 1))
    if M.ndim == 0 and (None in (rows, columns) or rows == columns):
        return M * np.eye(rows or columns or 1)
    shaped = M
    if M.ndim < 2:
        shaped = M.reshape(-1, 1) if rows == M.size and columns in (1, None) else M.reshape(1, -1)
    if rows not in (None, shaped.shape[0]) or columns not in (None, shaped.shape[1]):
        wanted = f"({rows or 'any'}, {columns or 'any'})"
        raise ValueError(f"{name} must have shape {wanted}, {layout}, but has shape {M.shape}.")
    return shaped


def listing(names: Sequence[str], most: int = 8) -> str:
    """Join signal names for a message, cutting a long list short."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
