"""The check of a region of attraction under the law ``u = -K x - N q(x)``, in plain numpy.

The plants are ``x+ = (Z + L D R) [u; x; q(x)] + d`` with ``norm(D, 2) <= 1``, and the region is
``V(x) = x' P x <= 1``. Three kinds of unknown signal act on a linear loop:

- the plants' spread, ``p = D r`` with ``r = R [u; x; q]``, so that ``|p| <= |r|``;
- the terms. Within a box, each keeps to a sector: ``q_j = middle_j x + w_j`` with
  ``w_j^2 <= x' S_j x``;
- the remainder, ``d_i = bound_i e_i`` with ``e_i^2 <= x' E_i x``. E_i is P, or tighter for an entry
  that follows one state.

V falls on the region if the region lies in the box and, for all nonzero ``(x, w, e, p)``,

    V(x+) - V(x) + multiplier * (|r|^2 - |p|^2)
        + sum_j term_multiplier_j * (x' S_j x - w_j^2)
        + sum_i remainder_multiplier_i * (x' E_i x - e_i^2)  <  0

Continuous time has the derivative of V in place of its difference. This is the S-procedure with
sector bounds (Boyd, El Ghaoui, Feron and Balakrishnan, Linear Matrix Inequalities in System and
Control Theory, 1994, chapters 5 and 8). The file shares no code with the synthesis.
"""

from dataclasses import dataclass

import numpy as np

from ddc._proof.inequality import EPS, Array, definite
from ddc._proof.terms import Dictionary

#: A remainder that follows one state is bounded with all else this many times as large as its box.
#: That shows how little the rest matters, without calling the user's function at infinity.
WIDE = 1e3

#: The search for the least bound on an input ends within this share of it.
_PEAK_TOLERANCE = 1e-6
#: It also ends after this many steps, with a bound that is valid but less tight.
_PEAK_STEPS = 300


@dataclass(frozen=True, eq=False)
class TermsClaim:
    """The terms keep to their sectors, because the region lies within ``abs(x) <= box``."""

    #: In the user's units. The claim's q is the dictionary's, divided by `scale`.
    dictionary: Dictionary
    scale: Array
    #: One scaled half-width for each of the plant's states. It may be infinite.
    box: Array
    #: One for each term.
    multipliers: Array
    #: Whether a sector may have a middle other than zero: for all terms, or for each.
    centred: bool | tuple[bool, ...] = True


@dataclass(frozen=True, eq=False)
class RemainderClaim:
    """``abs(d) <= s * bound`` wherever ``abs([u; x]) <= s * box``, for s in [0, 1].

    The user's function cannot be saved, so `bound` is its value at `box`.
    """

    box: Array
    bound: Array
    #: One for each of the plant's states. Only those of a nonzero bound are read.
    multipliers: Array
    #: For each entry of d, the state that it follows, or -1. If it follows one, its `bound` is
    #: the value at a box whose other sides are `WIDE` times as long.
    follows: Array | None = None

    def forms(self, P: Array, inputs: int) -> Array:
        """Return E, along the first axis, with ``d_i^2 <= bound_i^2 x' E_i x`` in the region."""
        forms = np.tile(P, (len(self.bound), 1, 1))
        for row, state in enumerate(() if self.follows is None else self.follows):
            if state >= 0:
                forms[row] /= WIDE**2
                forms[row, state, state] += self.box[inputs + state] ** -2.0
        return forms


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
    """Return the `middle` and the matrix S of each term's sector, along the first axis.

    `states` holds the scale of each state, integrators included.
    """
    k = 0 if terms is None else len(terms.scale)
    middle, S = np.zeros((k, len(states))), np.zeros((k, len(states), len(states)))
    if terms is not None:
        n = len(terms.box)
        box = terms.box * states[:n] * (1 + 4 * EPS)
        for j, sector in enumerate(terms.dictionary.sectors(box, terms.centred)):
            units = states[:n] / terms.scale[j]
            middle[j, :n], S[j, :n, :n] = sector.m * units, sector.S * np.outer(units, units)
    return middle, S


def reach(K: Array, N: Array, P: Array, middle: Array, S: Array) -> Array:
    """Return a bound on ``abs([u; x])`` over ``x' P x <= 1``, where q keeps to its sectors."""
    scale = P.diagonal() ** -0.5
    unit = P * scale * scale[:, None]
    margin = 1 + 8 * (len(P) + len(S)) ** 2 * EPS * np.linalg.cond(unit)
    # The region is the image of the unit ball under this matrix.
    axes = scale[:, None] * np.linalg.inv(np.linalg.cholesky(unit)).T
    states = np.linalg.norm(axes, axis=1)
    sectors = axes.T @ S @ axes
    inputs = (len(S) + len(P) + 8) * EPS * (np.abs(K) + np.abs(N) @ np.abs(middle)) @ states
    for row, gain in enumerate((K + N @ middle) @ axes):
        forms = np.concatenate([np.outer(gain, gain)[None], N[row, :, None, None] ** 2 * sectors])
        inputs[row] += _peak(forms)
    return margin * np.concatenate([inputs, states])


def _peak(forms: Array) -> float:
    """Bound ``sum_j sqrt(z' T_j z)`` over the unit ball, for the semidefinite `forms` T.

    By Cauchy and Schwarz, its square is at most ``sum(a) * z' sum(T_j / a_j) z`` for any positive
    sizes a. Every step gives such a bound, and a power iteration leads to the least.
    """
    forms = forms[forms.any(axis=(1, 2))]
    if not len(forms):
        return 0.0
    if not np.isfinite(forms).all():
        return np.inf
    least = np.inf
    smallest = EPS * np.trace(forms, axis1=1, axis2=2)  # keeps every size positive
    directions = np.eye(forms.shape[1])
    for _ in range(_PEAK_STEPS):
        directions /= np.linalg.norm(directions)
        sizes = np.sqrt(np.maximum(np.sum(forms @ directions * directions, axis=(1, 2)), smallest))
        combined = np.tensordot(1 / sizes, forms, axes=1)
        if not np.isfinite(combined).all():
            break
        least = min(least, float(np.sqrt(sizes.sum() * np.linalg.eigvalsh(combined)[-1])))
        if least <= (1 + _PEAK_TOLERANCE) * sizes.sum():
            break
        directions = combined @ directions
    return least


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
        if not (np.isfinite(K).all() and np.isfinite(N).all()):
            return False
        middle, S = scaled_sectors(claim.terms, states)
        if not (np.isfinite(middle).all() and np.isfinite(S).all()):
            return False
        return _fits(claim, K, N, middle, S) and _falls(claim, K, N, middle, S)


def _fits(claim: RegionClaim, K: Array, N: Array, middle: Array, S: Array) -> bool:
    """Tell whether the region keeps to the limits, and to the boxes on which the bounds hold."""
    extent, m = reach(K, N, claim.P, middle, S), len(K)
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


def _falls(claim: RegionClaim, K: Array, N: Array, middle: Array, S: Array) -> bool:
    """Tell whether the inequality at the head of this file holds."""
    (Z, L, R), P, n = claim.plants, claim.P, len(claim.P)

    # What the constraints on w and e allow, as a quadratic form of x.
    levels = np.zeros(0) if claim.terms is None else claim.terms.multipliers
    forms, pushes = S, np.zeros((n, 0))
    if (remainder := claim.remainder) is not None:
        pushed = np.flatnonzero(remainder.bound)
        pushes = np.eye(n)[:, pushed] * remainder.bound[pushed]
        levels = np.concatenate([levels, remainder.multipliers[pushed]])
        forms = np.concatenate([S, remainder.forms(P, len(K))[pushed]])
    if not ((levels > 0).all() and claim.multiplier > 0):
        return False
    allowed = np.tensordot(levels, forms, axes=1)
    allowed_abs = np.tensordot(levels, np.abs(forms), axes=1)

    # V maps (x, w) to [u; x; q], and G maps (x, w, e, p) to x+. A name that ends in _abs bounds
    # the sum of the magnitudes of the terms that make up each entry.
    q = np.concatenate([middle, np.eye(len(middle))], axis=1)
    known = q.shape[1]
    x = np.eye(n, known)
    V = np.concatenate([-K @ x - N @ q, x, q])
    V_abs = np.concatenate([np.abs(K) @ x + np.abs(N) @ np.abs(q), x, np.abs(q)])
    G = np.concatenate([Z @ V, pushes, L], axis=1)
    G_abs = np.concatenate([np.abs(Z) @ V_abs, pushes, np.abs(L)], axis=1)
    Q, Q_abs, P_abs = R @ V, np.abs(R) @ V_abs, np.abs(P)

    # M is minus the quadratic form, and M_abs is what its rounding errors are proportional to.
    M = np.diag(np.concatenate([np.zeros(n), levels, np.full(L.shape[1], claim.multiplier)]))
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
    M_abs[:n, :n] += allowed_abs
    M[:known, :known] -= claim.multiplier * (Q.T @ Q)
    products = claim.multiplier * (Q_abs.T @ np.abs(Q))
    M_abs[:known, :known] += products + products.T
    if not M.diagonal().min() > 0:
        return False

    # Bound the norm of the scaled rounding error by its largest row sum.
    s = M.diagonal() ** -0.5
    rounding = (2 * len(V) + len(R) + 2 * n + 16) * EPS
    return definite((M + M.T) / 2, s, rounding * float((s * (M_abs @ s)).max()))
