"""The check of a region of attraction under the law ``u = -K x - N q(x)``, in plain numpy.

The plants are ``x+ = (Z + L D R) [u; x; q(x)] + d`` with ``norm(D, 2) <= 1``, and the region is
``V(x) = x' P x <= 1``. Three kinds of unknown signal act on a linear loop:

- the plants' spread, ``p = D r`` with ``r = R [u; x; q]``, so that ``|p| <= |r|``;
- the terms. Within a box, ``q = S x`` with each entry of S in an interval, its sector. So
  ``q_j = sum_i (middle_ji x_i + radius_ji w_ji)`` with ``|w_ji| <= |x_i|``;
- the remainder, ``d_i = bound_i e_i`` with ``e_i^2 <= V(x)``.

V falls on the region if the region lies in the box and, for all nonzero ``(x, w, e, p)``,

    V(x+) - V(x) + multiplier * (|r|^2 - |p|^2)
        + sum_ji term_multiplier_ji * (x_i^2 - w_ji^2)
        + sum_i remainder_multiplier_i * (V(x) - e_i^2)  <  0

Continuous time has the derivative of V in place of its difference. This is the S-procedure with
sector bounds (Boyd, El Ghaoui, Feron and Balakrishnan, Linear Matrix Inequalities in System and
Control Theory, 1994, chapters 5 and 8). The file shares no code with the synthesis.
"""

from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np

from ddc._proof.inequality import EPS, Array, definite

#: An input's peak is sought at every corner of its coefficients' intervals, up to this many
#: intervals. Beyond that, the triangle inequality bounds it.
_MOST_INTERVALS = 12


class Sectors(Protocol):
    """What the check needs of a dictionary of terms."""

    def sectors(self, box: Array) -> tuple[Array, Array]:
        """Return `low` and `high` with ``q(x) = S x``, ``low <= S <= high``, if abs(x) <= box."""
        ...


@dataclass(frozen=True, eq=False)
class TermsClaim:
    """The terms keep to their sectors, because the region lies within ``abs(x) <= box``."""

    #: In the user's units. The claim's q is the dictionary's, divided by `scale`.
    dictionary: Sectors
    scale: Array
    #: One scaled half-width for each of the plant's states. It may be infinite.
    box: Array
    #: One for each term and state of the plant. Only those of sectors with a width are read.
    multipliers: Array
    #: Whether a sector is used as it is, or widened to be symmetric about zero.
    centred: bool = True


@dataclass(frozen=True, eq=False)
class RemainderClaim:
    """``abs(d) <= s * bound`` wherever ``abs([u; x]) <= s * box``, for s in [0, 1].

    The user's function cannot be saved, so `bound` is its value at `box`.
    """

    box: Array
    bound: Array
    #: One for each of the plant's states. Only those of a nonzero bound are read.
    multipliers: Array


@dataclass(frozen=True, eq=False)
class RegionClaim:
    """Every start with ``x' P x <= 1`` stays there and converges. All is in scaled coordinates."""

    #: Z, L and R, with columns ``[u; x; q]``. Integrators follow the plant's states.
    plants: tuple[Array, Array, Array]
    discrete: bool
    P: Array
    multiplier: float
    terms: TermsClaim | None = None
    remainder: RemainderClaim | None = None
    #: The largest ``abs(u)`` on the region, for each input. It may be infinite.
    limits: Array | None = None
    #: Whether every level of ``x' P x`` is claimed, so that the region is the whole space.
    whole_space: bool = False


def scaled_sectors(terms: TermsClaim | None, states: Array) -> tuple[Array, Array]:
    """Return the middle and the radius of each sector, with a column for each of `states`.

    `states` holds the scale of each state, integrators included.
    """
    if terms is None:
        return np.zeros((0, len(states))), np.zeros((0, len(states)))
    n = len(terms.box)
    low, high = np.zeros((2, len(terms.scale), len(states)))
    low[:, :n], high[:, :n] = terms.dictionary.sectors(terms.box * states[:n] * (1 + 4 * EPS))
    units = states / terms.scale[:, None]
    low, high = low * units, high * units
    largest = np.maximum(np.abs(low), np.abs(high))
    rounding = 8 * EPS * largest
    if not terms.centred:
        return np.zeros_like(largest), largest + rounding
    return (high + low) / 2, (high - low) / 2 + rounding


def reach(K: Array, N: Array, P: Array, middle: Array, radius: Array) -> Array:
    """Return a bound on ``abs([u; x])`` over ``x' P x <= 1``, where q keeps to its sectors."""
    scale = P.diagonal() ** -0.5
    unit = P * scale * scale[:, None]
    margin = 1 + 8 * len(P) ** 2 * EPS * np.linalg.cond(unit)

    def peak(rows: Array) -> Array:
        rows = rows * scale
        return np.sqrt(margin * np.sum(rows * np.linalg.solve(unit, rows.T).T, axis=1))

    states = peak(np.eye(len(P)))
    # Each input is linear in x, with coefficients in intervals. Its peak is convex in them.
    gains, widths = K + N @ middle, np.abs(N) @ radius
    rounding = (N.shape[1] + 8) * EPS * (np.abs(K) + np.abs(N) @ np.abs(middle) + widths)
    inputs = rounding @ states
    for row, (gain, width) in enumerate(zip(gains, widths, strict=True)):
        varying = np.flatnonzero(width)
        if 0 < len(varying) <= _MOST_INTERVALS:
            signs = np.array(list(product((-1.0, 1.0), repeat=len(varying))))
            inputs[row] += peak(gain + signs @ np.diag(width)[varying]).max()
        else:
            inputs[row] += peak(gain[None])[0] + width @ states
    return np.concatenate([inputs, states])


def converges(claim: RegionClaim, K: Array, N: Array, states: Array) -> bool:
    """Tell whether `claim` holds for the scaled gains `K` and `N`, allowing for rounding.

    `states` holds the scale of each state. Without terms, `N` has no columns.
    """
    P = claim.P
    with np.errstate(all="ignore"):
        if P.shape != (len(states), len(states)) or not (P == P.T).all():
            return False
        if not (P.diagonal().min() > 0 and definite(P, P.diagonal() ** -0.5, 0.0)):
            return False
        if claim.terms is not None and not (claim.terms.box > 0).all():
            return False
        middle, radius = scaled_sectors(claim.terms, states)
        if not (np.isfinite(middle).all() and np.isfinite(radius).all() and (radius >= 0).all()):
            return False
        return _fits(claim, K, N, middle, radius) and _falls(claim, K, N, middle, radius)


def _fits(claim: RegionClaim, K: Array, N: Array, middle: Array, radius: Array) -> bool:
    """Tell whether the region keeps to the limits, and to the boxes on which the bounds hold."""
    extent, m = reach(K, N, claim.P, middle, radius), len(K)
    if claim.whole_space:
        extent = np.where(extent == 0, 0.0, np.inf)
    terms, remainder = claim.terms, claim.remainder
    if terms is not None and not (extent[m : m + len(terms.box)] <= terms.box).all():
        return False
    if remainder is not None:
        if not (np.isfinite(remainder.box).all() and (remainder.bound >= 0).all()):
            return False
        if not (extent[: len(remainder.box)] <= remainder.box).all():
            return False
    return claim.limits is None or bool((extent[:m] <= claim.limits).all())


def _falls(claim: RegionClaim, K: Array, N: Array, middle: Array, radius: Array) -> bool:
    """Tell whether the inequality at the head of this file holds."""
    (Z, L, R), P, n = claim.plants, claim.P, len(claim.P)

    # What the constraints on w and e allow, as a quadratic form of x.
    term, state = np.nonzero(radius)
    term_levels = np.zeros(0) if claim.terms is None else claim.terms.multipliers[term, state]
    pushes, remainder_levels = np.zeros((n, 0)), np.zeros(0)
    if claim.remainder is not None:
        pushed = np.flatnonzero(claim.remainder.bound)
        pushes = np.eye(n)[:, pushed] * claim.remainder.bound[pushed]
        remainder_levels = claim.remainder.multipliers[pushed]
    levels = np.concatenate([term_levels, remainder_levels, np.full(L.shape[1], claim.multiplier)])
    if not ((levels > 0).all() and claim.multiplier > 0):
        return False
    allowed = np.diag(np.bincount(state, term_levels, n)) + remainder_levels.sum() * P

    # V maps (x, w) to [u; x; q], and G maps (x, w, e, p) to x+. A name that ends in _abs bounds
    # the sum of the magnitudes of the terms that make up each entry.
    q = np.concatenate([middle, np.eye(len(middle))[:, term] * radius[term, state]], axis=1)
    known = q.shape[1]
    x = np.eye(n, known)
    V = np.concatenate([-K @ x - N @ q, x, q])
    V_abs = np.concatenate([np.abs(K) @ x + np.abs(N) @ np.abs(q), x, np.abs(q)])
    G = np.concatenate([Z @ V, pushes, L], axis=1)
    G_abs = np.concatenate([np.abs(Z) @ V_abs, pushes, np.abs(L)], axis=1)
    Q, Q_abs, P_abs = R @ V, np.abs(R) @ V_abs, np.abs(P)

    # M is minus the quadratic form, and M_abs is what its rounding errors are proportional to.
    M = np.diag(np.concatenate([np.zeros(n), levels]))
    M_abs = M.copy()
    if claim.discrete:
        M -= G.T @ P @ G
        M[:n, :n] += P
        products = G_abs.T @ P_abs @ np.abs(G)
        M_abs += products + products.T
        M_abs[:n, :n] += P_abs
    else:
        M[:n] -= P @ G
        M[:, :n] -= (P @ G).T
        M_abs[:n] += P_abs @ G_abs
        M_abs[:, :n] += (P_abs @ G_abs).T
    M[:n, :n] -= allowed
    M_abs[:n, :n] += np.abs(allowed)
    M[:known, :known] -= claim.multiplier * (Q.T @ Q)
    products = claim.multiplier * (Q_abs.T @ np.abs(Q))
    M_abs[:known, :known] += products + products.T
    if not M.diagonal().min() > 0:
        return False

    # Bound the norm of the scaled rounding error by its largest row sum.
    s = M.diagonal() ** -0.5
    rounding = (2 * len(V) + len(R) + 2 * n + 16) * EPS
    return definite((M + M.T) / 2, s, rounding * float((s * (M_abs @ s)).max()))
