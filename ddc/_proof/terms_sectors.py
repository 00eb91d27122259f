"""Sector bounds on one term over a box (Khalil, Nonlinear Systems, section 6.1, for sectors).

The factors of a term are grouped into curves, each a function of one combination z of the
deviations. Moving one z at a time away from zero writes q as a sum of ``gain * z``. Each gain is a
product in which every curve appears once, so its range follows from those of the curves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ddc._proof.terms_factors import ROUNDING, Array, Expansion, Factor, Interval

# A curve is sampled at this many points, and what lies between is bounded by its curvature.
# That widens a sector by about a part in a thousand, or less.
_GRID_POINTS = 513
# The grid ends where the fastest sin, cos or tanh has moved this far. Intervals cover the rest.
_GRID_REACH = 4 * np.pi
# The number of those intervals on each side. They grow geometrically.
_TAIL_PIECES = 128
# In an infinite box, the last of them starts at this multiple of the grid's end.
_TAIL_REACH = 1e4
# Sectors within this ratio of the narrowest are averaged, so that rounding never picks among them.
_AS_NARROW = 1.01


@dataclass(frozen=True, eq=False)
class Sector:
    """``q(dx) = m @ dx + p`` with ``p**2 <= dx @ S @ dx``. Both are zero for states not in q."""

    m: Array
    S: Array


@dataclass(frozen=True)
class _Piece:
    """A factor whose argument is ``at + rate * z``."""

    factor: Factor
    at: float
    rate: float

    def argument(self, z: Interval) -> Interval:
        return Interval.at(self.at) + Interval.at(self.rate) * z


@dataclass(frozen=True)
class _Curve:
    """A product of factors that depend on the deviation only through ``z = direction @ dx``."""

    direction: tuple[float, ...]
    pieces: tuple[_Piece, ...]

    def expansion(self, z: Array) -> Expansion:
        return Expansion.product(
            piece.factor.expansion(piece.at, piece.rate * z) for piece in self.pieces
        )

    @cached_property
    def value(self) -> float:
        """The value at z = 0."""
        return self.expansion(np.zeros(1)).value

    @cached_property
    def slope(self) -> float:
        """The derivative at z = 0."""
        value, slope = 1.0, 0.0
        for piece in self.pieces:
            at = Interval.at(piece.at)
            own_value = float(piece.factor.value_range(at).low)
            own_slope = piece.rate * float(piece.factor.slope_range(at).low)
            value, slope = value * own_value, slope * own_value + value * own_slope
        return slope

    def reach(self, box: Array) -> float:
        """Return the largest ``abs(z)`` in the box."""
        held = np.flatnonzero(self.direction)
        return float(np.abs(self.direction)[held] @ box[held])

    def taylor_bounds(self, reach: float) -> Array:
        """Bound the value and three derivatives, over their factorials, by Leibniz's rule."""
        bounds = np.ones(1)
        for piece in self.pieces:
            argument = piece.argument(Interval.around(np.zeros(()), np.asarray(reach)))
            own = piece.factor.derivative_bounds(argument) / [1, 1, 2, 6]
            for _ in range(piece.factor.power):
                bounds = np.convolve(bounds, own * abs(piece.rate) ** np.arange(4))[:4]
        return bounds

    def enclosures(self, z: Interval) -> tuple[Interval, Interval]:
        """Enclose the values and the secants' slopes over intervals that do not hold zero."""
        inverse = Interval(1 / z.high, 1 / z.low)
        values, over_z = Interval.at(1.0), Interval.at(1.0)
        divided = False
        for piece in self.pieces:
            base, power = piece.factor.base_range(piece.argument(z)), piece.factor.power
            values = values * base**power
            if piece.factor.function == "state" and not divided:
                # Dividing a state by z first keeps x sin(x) bounded as z grows without end.
                ratio = Interval.at(piece.rate) + Interval.at(piece.at) * inverse
                over_z, divided = over_z * ratio * base ** (power - 1), True
            else:
                over_z = over_z * base**power
        if divided:
            return values, over_z + Interval.at(-self.value) * inverse
        return values, values.less(self.value) * inverse


@lru_cache(maxsize=1024)
def _ranges(curve: _Curve, reach: float) -> tuple[Interval, Interval]:
    """Enclose a curve's values, and its secants' slopes from zero, for ``abs(z) <= reach``."""
    rates = [abs(piece.rate) for piece in curve.pieces if piece.factor.function != "state"]
    if rates:
        end = min(reach, _GRID_REACH / max(rates))
    elif np.isfinite(reach):
        end = reach
    else:  # past the root of every factor
        end = 1 + 2 * max(abs(piece.at / piece.rate) for piece in curve.pieces)
    z = end * np.linspace(-1, 1, _GRID_POINTS)
    sampled = curve.expansion(z)
    # Between points h apart, a function is within h²/8 times its second derivative of its chord.
    # The secant's slope is the mean of f'(t z) over t, so its second derivative is at most f'''/3.
    sag = (z[1] - z[0]) ** 2 / 8
    taylor = curve.taylor_bounds(end)
    bend = np.divide(sampled.rest, z, out=np.zeros_like(z), where=z != 0)
    values = [Interval.around(curve.value + sampled.change, sag * 2 * taylor[2])]
    secants = [Interval.around(curve.slope + bend, sag * 2 * taylor[3] + ROUNDING * taylor[1])]
    if end < reach:
        edges = np.geomspace(end, reach if np.isfinite(reach) else _TAIL_REACH * end, _TAIL_PIECES)
        edges = np.append(edges, reach)
        for side in Interval(edges[:-1], edges[1:]), Interval(-edges[1:], -edges[:-1]):
            far_values, far_secants = curve.enclosures(side)
            values.append(far_values)
            secants.append(far_secants)
    return _hull(values), _hull(secants)


def _hull(parts: list[Interval]) -> Interval:
    return Interval(
        np.min([part.low.min() for part in parts]), np.max([part.high.max() for part in parts])
    )


@dataclass(frozen=True)
class Product:
    """A term about an equilibrium, as a product of curves."""

    curves: tuple[_Curve, ...]

    @staticmethod
    def of(factors: Sequence[Factor], centre: Array) -> "Product":
        """Group the factors whose arguments move together."""
        groups: dict[tuple[float, ...], list[_Piece]] = {}
        for factor in factors:
            rate = max(factor.weights, key=abs)
            direction = tuple(weight / rate for weight in factor.weights)
            piece = _Piece(factor, float(factor.argument(centre)), rate)
            groups.setdefault(direction, []).append(piece)
        return Product(tuple(_Curve(key, tuple(pieces)) for key, pieces in groups.items()))

    def sector(self, box: Array, centred: bool) -> Sector:
        """Return the narrowest sector among those in which each curve in turn is moved last.

        The mean of sectors is a sector, since the square is convex. Equally narrow ones are
        averaged, which treats the states of ``x1 * x2`` alike.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            found = [
                _sector(self.curves[first:] + self.curves[:first], box, centred)
                for first in range(len(self.curves))
            ]
        narrowest = min(width for width, _ in found)
        best = [sector for width, sector in found if width <= _AS_NARROW * narrowest]
        return Sector(
            m=np.mean([sector.m for sector in best], axis=0),
            S=np.mean([sector.S for sector in best], axis=0),
        )


def _gains(curves: Sequence[_Curve], reaches: Sequence[float]) -> list[Interval]:
    """Enclose the gains in ``q = sum(gain * z)``, when the curves move from zero in this order."""
    gains = []
    moved, moved_at_zero = Interval.at(1.0), 1.0
    for index, (curve, reach) in enumerate(zip(curves, reaches, strict=True)):
        values, secants = _ranges(curve, reach)
        waiting = float(np.prod([other.value for other in curves[index + 1 :]]))
        gain = secants if index == 0 else moved * secants
        gains.append((gain * Interval.at(waiting)).less(moved_at_zero * curve.slope * waiting))
        moved, moved_at_zero = moved * values, moved_at_zero * curve.value
    return gains


def _sector(curves: Sequence[_Curve], box: Array, centred: bool) -> tuple[float, Sector]:
    """Return the largest ``abs(p)`` in the box and the sector, for one order of the curves."""
    directions = np.array([curve.direction for curve in curves])
    reaches = [curve.reach(box) for curve in curves]
    gains = _gains(curves, reaches)
    low, high = np.array([gain.low for gain in gains]), np.array([gain.high for gain in gains])
    middles = (low + high) / 2 if centred else np.zeros(len(curves))
    radii = np.maximum(high - middles, middles - low)
    # By Cauchy and Schwarz, (sum r |z|)² <= (sum r s) (sum r z² / s) for any positive sizes s.
    # With the reaches as sizes, that is exact at the corners of the box.
    sizes = np.array([reach if 0 < reach < np.inf else 1.0 for reach in reaches])
    width = float(radii @ sizes)
    S = directions.T @ ((width * radii / sizes)[:, None] * directions)
    if not np.isfinite(S).all():
        unbounded = np.where(directions.any(axis=0), np.inf, 0.0)
        return np.inf, Sector(np.zeros(len(box)), np.diag(unbounded))
    return width, Sector(middles @ directions, S)
