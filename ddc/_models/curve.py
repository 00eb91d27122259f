"""A static, rising curve, such as a valve's or a sensor's characteristic."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ddc._numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class Curve:
    """Straight pieces through the points ``(x, y)``, which both rise strictly.

    Beyond its ends it goes on along its first and last piece.
    """

    x: Array
    y: Array

    def __call__(self, at: ArrayLike) -> Array:
        """Return the curve's values."""
        at = np.asarray(at, float)
        piece = self._piece(at)
        return self.y[piece] + self.slopes[piece] * (at - self.x[piece])

    @property
    def slopes(self) -> Array:
        """The slope of each piece."""
        return np.diff(self.y) / np.diff(self.x)

    def slope(self, at: ArrayLike) -> Array:
        """Return the slopes at some points."""
        return self.slopes[self._piece(np.asarray(at, float))]

    def inverse(self) -> "Curve":
        """Return the curve that undoes this one."""
        return Curve(self.y, self.x)

    def _piece(self, at: Array) -> Array:
        return np.searchsorted(self.x[1:-1], at, side="right")
