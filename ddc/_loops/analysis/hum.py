"""Hum: periodic disturbances that are too fast to reject, and so count as sensor noise."""

from typing import NamedTuple

import numpy as np

from ddc._numerics.linalg import Array

#: A notch's centre frequency over its width at half power. A narrower one delays the loop less,
#: but lets more through when the frequency wanders: this one passes 6% at a frequency 1% off.
NOTCH_QUALITY = 3.0

#: A line's variance is spread over these multiples of its frequency, which is never quite steady.
_WANDER = (0.99, 1.01)

#: These multiples of a line's frequency resolve a notch on it.
_AROUND_NOTCH = (0.7, 0.8, 0.88, 0.95, 1.05, 1.12, 1.22, 1.4)


class HumLine(NamedTuple):
    """A sine in one scaled output."""

    output: int
    #: The frequency, in radians per sample.
    angle: float
    variance: float
    #: Whether the frequency is the same at every operating point, so that a notch can remove it.
    steady: bool = True


def resolving(angles: Array, hum: tuple[HumLine, ...]) -> Array:
    """Return a grid with the frequencies of `hum` added, and those around any notch on it."""
    added = [
        line.angle * factor
        for line in hum
        for factor in (_WANDER + _AROUND_NOTCH if line.steady else _WANDER)
    ]
    return np.union1d(angles, np.minimum(added, np.pi)) if hum else angles


def variances(angles: Array, hum: tuple[HumLine, ...], outputs: int) -> Array:
    """Return the variance that `hum` has at each angle of a `resolving` grid, in each output."""
    found = np.zeros((len(angles), outputs))
    for line in hum:
        for factor in _WANDER:
            nearest = np.abs(angles - factor * line.angle).argmin()
            found[nearest, line.output] += line.variance / len(_WANDER)
    return found


def notch_coefficients(period: float) -> tuple[float, float]:
    """Return g and c of a notch on a period of so many samples. Its steady gain is 1.

    The notch is ``g (1 - 2 c / z + 1 / z^2) / (1 - 2 g c / z + (2 g - 1) / z^2)``, as in Orfanidis
    (1996), "Introduction to Signal Processing". Rounding makes them the same on every machine.
    """
    angle = 2 * np.pi / period
    gain = 1 / (1 + np.tan(angle / NOTCH_QUALITY / 2))
    return round(float(gain), 12), round(float(np.cos(angle)), 12)


def notch_response(period: float, angles: Array) -> Array:
    """Return that notch's frequency response."""
    (g, c), lag = notch_coefficients(period), np.exp(-1j * angles)
    return np.asarray(g * (1 - 2 * c * lag + lag**2) / (1 - 2 * g * c * lag + (2 * g - 1) * lag**2))
