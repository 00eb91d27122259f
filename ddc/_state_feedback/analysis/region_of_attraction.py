"""The region of attraction of a nonlinear loop."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ddc._numerics.linalg import Array


@dataclass(frozen=True, eq=False, repr=False)
class RegionOfAttraction:
    """The ellipsoid ``(x - x_eq)' P (x - x_eq) <= 1``. Every start in it converges to `x_eq`.

    Any integrators start at zero. The true region of attraction is usually larger.

    Attributes
    ----------
    P : ndarray
        The ellipsoid's matrix, in the user's units. It is zero if the region is the whole space.
    x_eq : ndarray
        The equilibrium.
    """

    P: Array
    x_eq: Array

    def contains(self, x: ArrayLike) -> bool | Array:
        """Tell whether a state lies in the region.

        Parameters
        ----------
        x : array_like
            One state, or one per column for an array of answers.
        """
        points = np.atleast_1d(np.asarray(x, dtype=float))
        if points.ndim > 2 or len(points) != len(self.x_eq):
            raise ValueError(
                f"x must have {len(self.x_eq)} rows, one per state, but has shape {points.shape}."
            )
        deviation = points.T - self.x_eq
        inside = np.sum(deviation @ self.P * deviation, axis=-1) <= 1
        return bool(inside) if points.ndim == 1 else inside

    @property
    def _whole_space(self) -> bool:
        return not self.P.any()

    def _reach(self) -> Array:
        """Return how far the region extends in each state."""
        if self._whole_space:
            return np.full(len(self.x_eq), np.inf)
        return np.sqrt(np.linalg.inv(self.P).diagonal())

    def __repr__(self) -> str:
        if self._whole_space:
            return "RegionOfAttraction(the whole space)"
        reach = ", ".join(f"±{value:.3g}" for value in self._reach())
        return f"RegionOfAttraction(an ellipsoid that reaches {reach})"
