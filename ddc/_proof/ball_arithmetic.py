"""Ball arithmetic: matrices whose entries are each known to lie in a disc of the complex plane.

This is interval arithmetic in midpoint-radius form. The result of an operation encloses the results
for all matrices in its operands, with an allowance for rounding. One evaluation thus bounds a
frequency response over a whole range of frequencies, which no grid of points can do.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ddc._proof.inequality import Array

#: To allow for rounding, each radius grows by this share of the magnitudes that were combined.
_ROUNDING = 1e-13

#: A bound that stands for "unknown". Products of several stay finite.
HUGE = 1e30


@dataclass(frozen=True, eq=False)
class Balls:
    """A stack of matrices, each entry of which is within `radius` of `centre`."""

    centre: Array
    radius: Array

    @classmethod
    def exactly(cls, M: Array) -> Self:
        """Return balls that hold `M` alone."""
        return cls(M, np.zeros(M.shape))

    @cached_property
    def size(self) -> Array:
        """An upper bound on each entry's magnitude."""
        return np.abs(self.centre) + self.radius

    def __add__(self, other: Self) -> Self:
        radius = self.radius + other.radius + _ROUNDING * (self.size + other.size)
        return type(self)(self.centre + other.centre, radius)

    def __matmul__(self, other: Self) -> Self:
        radius = (self.radius + _ROUNDING * self.size) @ other.size
        return type(self)(self.centre @ other.centre, radius + np.abs(self.centre) @ other.radius)

    def inverse(self, most: float, linear: Array | None = None) -> Self:
        """Return balls that enclose the inverse of every matrix in these balls.

        The bound is a Neumann series. It needs a proof that, for each matrix M in the ball, the
        eigenvalues of ``inv(centre) M`` are within `most` < 1 of 1. Where that fails, the radius is
        `HUGE`. If `linear` is given, M may also differ by any multiple of it up to magnitude 1.
        """
        X = np.linalg.inv(self.centre)
        size, identity = np.abs(X), np.eye(X.shape[-1])
        # X M = I + E with |E| <= share, so inv(M) - X = (inv(I + E) - I) X is a geometric series.
        share = size @ (self.radius + _ROUNDING * self.size) + np.abs(X @ self.centre - identity)
        if linear is not None:
            share += np.abs(X @ linear) + _ROUNDING * size @ np.abs(linear)
        finite = (share < HUGE**0.4).all(axis=(-2, -1), keepdims=True)
        share = np.where(finite, share, 0)
        # If ``share @ v <= most * v`` for a positive v, the spectral radius of `share` is at most
        # `most` (the Collatz-Wielandt bound).
        vector = np.linalg.inv(0.99 * most * identity - share).sum(axis=-1, keepdims=True)
        good = ((vector > 0) & (share @ vector <= most * vector)).all(axis=-2, keepdims=True)
        good &= finite
        share = np.where(good, share, 0)
        radius = np.abs(np.linalg.inv(identity - share)) @ share @ size * (1 + 1e-6)
        return type(self)(X, np.where(good, radius, HUGE))


class Expansion(NamedTuple):
    """The matrices within `radius` of ``centre + t linear``, for any complex t with |t| <= 1."""

    centre: Array
    radius: Array
    linear: Array

    @property
    def size(self) -> Array:
        """An upper bound on each entry's magnitude."""
        return np.abs(self.centre) + self.radius + np.abs(self.linear)
