"""The factors of a term: their values without cancellation, and their ranges over intervals."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

FUNCTIONS = ("sin", "cos", "tanh")
# What a bound is widened by, relative to the numbers that it came from: hundreds of roundings.
ROUNDING = 1e-13
# Below this, sin z - z and tanh z - z come from their series, since the difference loses digits.
_SERIES_BELOW = 0.5
# The odd powers of those series. The next is below rounding.
_SERIES_POWERS = range(3, 19, 2)


@dataclass(frozen=True)
class Interval:
    """Closed intervals, entry by entry (Moore, Interval Analysis, 1966). Ends may be infinite."""

    low: Array
    high: Array

    @staticmethod
    def at(value: ArrayLike) -> "Interval":
        """Return the interval that holds only this value."""
        return Interval(np.asarray(value, float), np.asarray(value, float))

    @staticmethod
    def around(middle: Array, radius: Array) -> "Interval":
        """Return the interval with this middle and half-width."""
        return Interval(middle - radius, middle + radius)

    @property
    def size(self) -> Array:
        """The largest absolute value."""
        return np.maximum(np.abs(self.low), np.abs(self.high))

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Interval") -> "Interval":
        with np.errstate(invalid="ignore", over="ignore"):
            corners = np.array(
                [
                    np.where((first == 0) | (second == 0), 0.0, first * second)
                    for first in (self.low, self.high)
                    for second in (other.low, other.high)
                ]
            )
        return Interval(corners.min(axis=0), corners.max(axis=0))

    def __pow__(self, power: int) -> "Interval":
        with np.errstate(over="ignore"):
            if power % 2:
                return Interval(self.low**power, self.high**power)
            return Interval(np.clip(0.0, self.low, self.high) ** power, self.size**power)

    def less(self, value: ArrayLike) -> "Interval":
        """Subtract a value, and widen the result by what rounding can have lost."""
        value = np.asarray(value, float)
        return Interval(
            self.low - value - ROUNDING * (np.abs(self.low) + np.abs(value)),
            self.high - value + ROUNDING * (np.abs(self.high) + np.abs(value)),
        )


@dataclass(frozen=True)
class Expansion:
    """A function about a point: its `value`, its `change`, and that change's nonlinear `rest`."""

    value: float
    change: Array
    rest: Array

    def __mul__(self, other: "Expansion") -> "Expansion":
        both = self.change * other.change
        return Expansion(
            value=self.value * other.value,
            change=self.value * other.change + other.value * self.change + both,
            rest=self.value * other.rest + other.value * self.rest + both,
        )

    @staticmethod
    def product(parts: Iterable["Expansion"]) -> "Expansion":
        """Multiply expansions about the same point. No value or slope is ever subtracted."""
        return reduce(Expansion.__mul__, parts)


@dataclass(frozen=True)
class Factor:
    """``function(weights @ x + phase) ** power``, in the absolute state x.

    The `function` is one of `FUNCTIONS`, or "state", which returns its argument.
    """

    function: str
    weights: tuple[float, ...]
    power: int = 1
    phase: float = 0.0

    def __post_init__(self) -> None:
        if self.function not in ("state", *FUNCTIONS):
            raise ValueError(f"A term cannot hold the function {self.function!r}.")
        if not isinstance(self.power, int) or self.power < 1:
            raise ValueError(f"A power must be a whole number from 1, not {self.power!r}.")
        if not (any(self.weights) and np.isfinite([*self.weights, self.phase]).all()):
            raise ValueError("A factor must depend on a state, and its numbers must be finite.")

    def argument(self, x: Array) -> Array:
        """Return what the function is applied to."""
        return np.asarray(x @ self.weights + self.phase)

    def expansion(self, at: float, step: Array) -> Expansion:
        """Expand the factor about the argument `at`, for the argument ``at + step``."""
        if self.function == "state":
            base = Expansion(at, step, np.zeros_like(step))
        elif self.function == "sin":
            base = _wave(math.sin(at), math.cos(at), step)
        elif self.function == "cos":
            base = _wave(math.cos(at), -math.sin(at), step)
        else:
            base = _tanh(at, step)
        return Expansion.product([base] * self.power)

    def value_range(self, argument: Interval) -> Interval:
        """Return the factor's range over an interval of its argument."""
        return self.base_range(argument) ** self.power

    def base_range(self, argument: Interval) -> Interval:
        """Return the range of the function, without its power."""
        if self.function == "state":
            return argument
        if self.function == "tanh":
            return Interval(np.tanh(argument.low), np.tanh(argument.high))
        return _wave_range(self.function, argument)

    def derivative_bounds(self, argument: Interval) -> Array:
        """Bound the size of the function, without its power, and of its first three derivatives."""
        value = float(self.base_range(argument).size)
        if self.function == "state":
            return np.array([value, 1.0, 0.0, 0.0])
        if self.function != "tanh":
            return np.array([value, 1.0, value, 1.0])
        # With t = tanh and s = 1 - t², the derivatives are s, -2 t s and (6 t² - 2) s.
        slope = float(_tanh_slope(np.clip(0.0, argument.low, argument.high)))
        return np.array([value, slope, 2 * value * slope, min(4 * slope, 2.0)])

    def slope_range(self, argument: Interval) -> Interval:
        """Enclose the factor's derivative by its argument."""
        if self.function == "state":
            inner = Interval.at(1.0)
        elif self.function == "sin":
            inner = _wave_range("cos", argument)
        elif self.function == "cos":
            inner = _wave_range("sin", argument) * Interval.at(-1.0)
        else:
            nearest = np.clip(0.0, argument.low, argument.high)
            inner = Interval(_tanh_slope(argument.size), _tanh_slope(nearest))
        return Interval.at(self.power) * self.base_range(argument) ** (self.power - 1) * inner


def _wave(value: float, slope: float, step: Array) -> Expansion:
    """Expand a sine or cosine with this value and slope, by the addition theorem."""
    near = np.clip(step, -_SERIES_BELOW, _SERIES_BELOW)
    series = _odd_series(near, [(-1) ** (k // 2) / math.factorial(k) for k in _SERIES_POWERS])
    odd = np.where(near == step, series, np.sin(step) - step)
    even = -2 * value * np.sin(step / 2) ** 2
    return Expansion(value, even + slope * np.sin(step), even + slope * odd)


def _tanh(at: float, step: Array) -> Expansion:
    """Expand tanh by the addition theorem, which keeps its digits where tanh is saturated."""
    value, slope = math.tanh(at), _tanh_slope(np.asarray(at))
    # The change is sinh(step) / (cosh(at) cosh(end)), written so that nothing overflows.
    end = at + step
    nearest = np.clip(0.0, np.minimum(at, end), np.maximum(at, end))
    change = -2 * np.sign(step) * np.expm1(-2 * np.abs(step)) * np.exp(-2 * np.abs(nearest))
    change = change / ((1 + np.exp(-2 * abs(at))) * (1 + np.exp(-2 * np.abs(end))))
    near = np.clip(step, -_SERIES_BELOW, _SERIES_BELOW)
    # tanh z - z is (sinh z - z cosh z) / cosh z.
    odd = _odd_series(near, [(1 - k) / math.factorial(k) for k in _SERIES_POWERS]) / np.cosh(near)
    series = slope * (odd - value * near * np.tanh(near)) / (1 + value * np.tanh(near))
    return Expansion(value, change, np.where(near == step, series, change - slope * step))


def _odd_series(z: Array, coefficients: list[float]) -> Array:
    """Sum a series with these coefficients of z³, z⁵ and so on."""
    return np.asarray(z**3 * np.polyval(coefficients[::-1], z * z))


def _tanh_slope(argument: Array) -> Array:
    """Return 1 - tanh², in a form that neither cancels nor overflows."""
    decayed = np.exp(-2 * np.abs(argument))
    return np.asarray(4 * decayed / (1 + decayed) ** 2)


def _wave_range(function: str, argument: Interval) -> Interval:
    """Return the range of sin or cos: that of the ends, unless a crest or trough lies between."""
    wave, crest = (np.sin, np.pi / 2) if function == "sin" else (np.cos, 0.0)

    def passes(angle: float) -> NDArray[np.bool_]:
        first_turn = np.ceil((argument.low - angle) / (2 * np.pi))
        return np.asarray(first_turn <= (argument.high - angle) / (2 * np.pi))

    with np.errstate(invalid="ignore"):  # an infinite interval passes both, so its ends are unused
        ends = wave(argument.low), wave(argument.high)
    return Interval(
        np.where(passes(crest + np.pi), -1.0, np.minimum(*ends)),
        np.where(passes(crest), 1.0, np.maximum(*ends)),
    )
