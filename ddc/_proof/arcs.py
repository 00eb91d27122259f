"""Arcs of the unit circle, and bounds on an analytic function's derivatives along them.

A function that is bounded by M on the Bernstein ellipse r around an arc has Chebyshev coefficients
of at most ``2 M r^-k`` (Trefethen, Approximation Theory and Approximation Practice, 2013, Theorem
8.1). Its interpolant has the same coefficients, but for those above the degree, each of which is
added to a lower one (Theorem 4.2). A derivative of a Chebyshev polynomial is largest at 1, and
grows with the polynomial's degree. Together these bound each derivative of the function.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from ddc._proof.inequality import Array

#: The degree of the Chebyshev interpolant on each arc.
_DEGREE = 11

#: The number of angles at which it is interpolated.
NODES_PER_ARC = _DEGREE + 1

#: The parameter r of the Bernstein ellipse around an arc, on which each function is bounded.
_ELLIPSE = 6.0

#: That ellipse lies within this many half-lengths of the arc's middle.
REACH = (_ELLIPSE + 1 / _ELLIPSE) / 2

#: A computed value is allowed to be wrong by this share of the function's bound on the ellipse.
ROUNDING = 1e-10

#: The Chebyshev points on [-1, 1], in rising order.
_NODES = -np.cos(np.pi * np.arange(NODES_PER_ARC) / _DEGREE)

#: The matrix from a function's values at those points to its Chebyshev coefficients.
_TO_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _DEGREE))

#: The coefficients from this one on add up to far less than the allowance for rounding.
_LAST_COEFFICIENT = 60

#: A cover gives up after this many arcs, which bounds its time.
_MOST_ARCS = 20_000

#: It also gives up if an arc's half-length falls below this: a pole is then all but on the circle.
_SHORTEST_ARC = 1e-10


def _largest_derivatives(degrees: Array) -> Array:
    """Return the peaks of Chebyshev polynomials, and of their first two derivatives, as rows."""
    squares = degrees**2.0
    return np.array([np.ones(len(degrees)), squares, squares * (squares - 1) / 3])


def _derivative_errors() -> Array:
    """Return how far the interpolant and its first two derivatives can miss, for a bound of 1."""
    beyond = np.arange(_DEGREE + 1, _LAST_COEFFICIENT)
    truncation = 4 * _largest_derivatives(beyond) @ _ELLIPSE**-beyond
    # No coefficient is wrong by more than twice as much as the values are.
    return np.asarray(truncation + 2 * ROUNDING * _PEAKS.sum(axis=1))


_PEAKS = _largest_derivatives(np.arange(_DEGREE + 1))

_ERRORS = _derivative_errors()


class NoCoverError(Exception):
    """The circle could not be covered by arcs on which a bound holds."""


class Arcs(NamedTuple):
    """The angles from ``middle - half`` to ``middle + half``."""

    middle: Array
    half: Array

    @classmethod
    def upper_half_circle(cls) -> Self:
        """Return arcs that are shorter at low frequencies, as most responses need."""
        edges = np.append(0, np.geomspace(1e-3, np.pi, 21))
        return cls((edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2)

    def chosen(self, index: Array | slice) -> Self:
        """Return some of the arcs."""
        return type(self)(self.middle[index], self.half[index])

    def in_parts(self, most: int) -> list[Self]:
        """Split the arcs into parts of at most so many."""
        return [self.chosen(slice(k, k + most)) for k in range(0, len(self.middle), most)]

    @property
    def nodes(self) -> Array:
        """The angles at which a function is interpolated, arc after arc."""
        return np.asarray(self.middle[:, None] + self.half[:, None] * _NODES).ravel()

    def holding(self, angles: Array) -> Array:
        """Return the index of the arc within which each angle lies. The arcs must be in order."""
        return np.searchsorted(self.middle + self.half, angles)

    def derivative_bounds(self, magnitudes: Array, size: Array) -> Array:
        """Bound the norms of functions, and of their first two derivatives, along each arc.

        `magnitudes` are the norms of their `coefficients`, shaped (arcs, coefficients, functions).
        `size` bounds their norms on the ellipses. The result is shaped (arcs, 3, functions).
        """
        on_unit_interval = _PEAKS @ magnitudes + _ERRORS[:, None] * size[:, None]
        return np.asarray(on_unit_interval / self.half[:, None, None] ** np.arange(3)[:, None])


def coefficients(values: Array) -> Array:
    """Turn values at `Arcs.nodes` into coefficients, shaped (arcs, coefficients, ...)."""
    flat = np.ascontiguousarray(values, complex).reshape(-1, NODES_PER_ARC, values[0].size)
    found = (_TO_COEFFICIENTS @ flat.view(float)).view(complex)
    return np.asarray(found.reshape(-1, NODES_PER_ARC, *values.shape[1:]))


def cover(
    arcs: Arcs, enclose: Callable[[Arcs], tuple[Array, Array]], at_once: int
) -> tuple[Arcs, Array]:
    """Halve the arcs until `enclose` accepts each. Return them in order, with what it found.

    `enclose` is given up to `at_once` arcs. It returns which it accepts, and a row for each arc.
    """
    middle, half = arcs
    middles, halves, findings, count = [], [], [], 0
    while len(middle):
        some = Arcs(middle[:at_once], half[:at_once])
        middle, half = middle[at_once:], half[at_once:]
        count += len(some.middle)
        if count > _MOST_ARCS or some.half.min() < _SHORTEST_ARC:
            raise NoCoverError
        good, found = enclose(some)
        middles.append(some.middle[good])
        halves.append(some.half[good])
        findings.append(found[good])
        at, by = some.middle[~good], some.half[~good] / 2
        middle, half = np.concatenate([middle, at - by, at + by]), np.concatenate([half, by, by])
    accepted = Arcs(np.concatenate(middles), np.concatenate(halves))
    order = np.argsort(accepted.middle)
    return accepted.chosen(order), np.concatenate(findings)[order]
