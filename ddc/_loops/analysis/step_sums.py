"""Summed absolute step responses, from a frequency response on an uneven grid.

Unlike a simulation, this costs the same however long the response or its dead time.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import sici

from ddc._numerics.linalg import Array

#: The running sum is evaluated at so many times per decade, to catch where it turns.
_TIMES_PER_DECADE = 30

#: Each step of the grid is cut into so many straight pieces, which follow the spline.
_PIECES_PER_STEP = 6

#: Angles that differ by less than this share count as one, or rounding would bend the spline.
_LEAST_SPACING = 1e-4


class StepSums:
    """The sum of ``|y|``, as the distance that the running sum of y travels.

    If y has the spectrum Y, its sum up to sample k is the integral from 0 to pi of
    ``Re Y sin((k + 1/2) w) / (pi sin(w / 2))``.
    """

    def __init__(self, angles: Array) -> None:
        self._kept = np.append(True, np.diff(angles) > _LEAST_SPACING * angles[1:])
        angles = angles[self._kept]
        self._step = 1 / (1 - np.exp(-1j * angles))[:, None]
        knots = np.arange(len(angles))
        fine = np.interp(np.linspace(0, knots[-1], _PIECES_PER_STEP * knots[-1] + 1), knots, angles)
        values = CubicSpline(angles, np.eye(len(angles)))(fine)
        values *= (fine / np.sin(fine / 2) / np.pi)[:, None]
        fine, values = np.append(0, fine), np.vstack([values[0], values])
        count = int(_TIMES_PER_DECADE * np.log10(1 / angles[0]))
        times = np.unique(np.rint(np.geomspace(1, 1 / angles[0], count)))[:, None] - 0.5
        # Each straight piece, times sin(t w) / w, has an integral in closed form.
        slopes = np.diff(values, axis=0) / np.diff(fine)[:, None]
        running = np.diff(sici(times * fine)[0]) @ (values[:-1] - slopes * fine[:-1, None])
        running -= np.diff(np.cos(times * fine)) / times @ slopes
        self._moves = np.diff(running, axis=0, prepend=0, append=np.eye(1, len(angles)))

    def __call__(self, responses: Array) -> float:
        """Return the total for stable `responses`, shaped (angles, ...), whose steps end at 0."""
        spectra = responses.reshape(len(responses), -1)[self._kept] * self._step
        return float(np.abs(self._moves @ spectra.real).sum())

    def each(self, responses: Array) -> Array:
        """Return the total of each system in a stack, shaped (systems, angles, outputs, inputs)."""
        spectra = responses.reshape(*responses.shape[:2], -1)[:, self._kept] * self._step
        return np.asarray(np.abs(self._moves @ spectra.real.copy()).sum(axis=(1, 2)))

    def gradient(self, responses: Array) -> Array:
        """Return W, such that a small change adds ``Re sum(W change)`` to the total's logarithm."""
        flat = responses.reshape(len(responses), -1)
        moves = self._moves @ (flat[self._kept] * self._step).real
        found = np.zeros(flat.shape, complex)
        found[self._kept] = self._moves.T @ np.sign(moves) * self._step / np.abs(moves).sum()
        return found.reshape(responses.shape)
