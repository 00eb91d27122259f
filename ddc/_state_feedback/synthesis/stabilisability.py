"""Quadratic stabilisation of a set of plants, as an H-infinity problem.

One gain and one Lyapunov matrix serve all of ``Z + L D R`` exactly when the loop's gain from p,
entering as ``L p``, to ``R [u; x]`` can be brought below 1. For loops that are already closed,
the same functions analyse that gain.

This is the small-gain theorem, which is exact for quadratic stability (Khargonekar, Petersen and
Zhou, Robust stabilization of uncertain linear systems: quadratic stabilizability and H-infinity
control theory, 1990).
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import Array, block_diagonal, is_positive_definite, loop_map
from ddc._numerics.scalar_search import largest, minimiser
from ddc._state_feedback.synthesis.goal import Solution
from ddc._state_feedback.synthesis.riccati import game, regulator

#: Relative amounts added to the cost to make the Lyapunov inequality strict, least first.
STRICTNESS = (1e-8, 1e-5, 1e-2)

#: Two searches for one limit agree to this share: a few times the precision of each.
_AGREEMENT = 0.05


def exposure(plants: PlantSet) -> Array:
    """Return ``R' R``, made definite: the cost of exciting the uncertainty with ``[u; x]``."""
    gram = plants.R.T @ plants.R
    diagonal = gram.diagonal()
    return gram + np.diag(1e-9 * np.where(diagonal > 0, diagonal, diagonal.max()))


def stabilisable(plants: PlantSet, *, thorough: bool = False) -> bool:
    """Tell whether one gain stabilises the whole set quadratically."""
    return (
        game(plants.Z, plants.L, exposure(plants), plants.discrete, thorough=thorough) is not None
    )


def tolerance(plants: PlantSet, precision: float = 0.01) -> float:
    """Return the largest factor on the set's radius that can be stabilised; 0 if none can."""
    found = regulator(plants.Z, exposure(plants), plants.discrete)
    if found is None:
        return 0.0
    guess = np.linalg.norm(plants.L.T @ found[1] @ plants.L, 2) ** -0.5
    return largest(lambda t: stabilisable(plants.widened(t)), float(guess) / 2, precision)


def confirmed_tolerance(plants: PlantSet) -> float:
    """Return `tolerance` if it is a true limit of the set, and 0 if rounding may have caused it.

    The iteration also fails from rounding, but where it does so depends on the coordinates. A true
    limit is found again in those that make the cost matrix the identity.
    """
    found = regulator(plants.Z, exposure(plants), plants.discrete)
    if found is None or not is_positive_definite(found[1]):
        return 0.0
    root = np.linalg.cholesky(found[1]).T
    T = block_diagonal(np.eye(plants.m), np.linalg.inv(root))
    turned = PlantSet(root @ plants.Z @ T, root @ plants.L, plants.R @ T, plants.discrete)
    low, high = sorted([tolerance(plants), tolerance(turned)])
    agreed = high < 1 and high <= (1 + _AGREEMENT) * low
    return high if agreed and not stabilisable(turned, thorough=True) else 0.0


def sensitivities(plants: PlantSet) -> tuple[Array, Array] | None:
    """Return the cost matrix and the covariance of ``[u; x]`` under the LQR for `exposure`."""
    found = regulator(plants.Z, exposure(plants), plants.discrete)
    if found is None:
        return None
    V = loop_map(found[0])
    Y = doubling((plants.Z @ V).T, None, plants.L @ plants.L.T, plants.discrete)
    return None if Y is None else (found[1], V @ Y @ V.T)


def strict_costs(plants: PlantSet, cost: Array) -> Iterator[tuple[Array, Array]]:
    """Yield ever more definite versions of `cost`, each with the central plant's cost matrix.

    Each signal gets a small share of what it already costs over the whole horizon, so that the
    optimum hardly moves, whatever the units.
    """
    floor = 1e-12 * (cost.trace() or 1.0)
    found = regulator(plants.Z, cost + floor * np.eye(len(cost)), plants.discrete)
    if found is None:
        floor *= 1e6
        found = regulator(plants.Z, cost + floor * np.eye(len(cost)), plants.discrete)
    if found is None:
        return
    K, P = found
    if plants.discrete:
        worth = np.concatenate([np.einsum("ij,ij->j", plants.B, P @ plants.B), P.diagonal()])
    else:
        rate = np.exp(np.linalg.slogdet(plants.A - plants.B @ K)[1] / plants.n)
        worth = np.concatenate([np.zeros(plants.m), rate * P.diagonal()])
    for strictness in STRICTNESS:
        yield cost + np.diag(strictness * (np.abs(worth) + cost.diagonal()) + floor), P


def needs_scipy(plants: PlantSet, cost: Array) -> bool:
    """Tell whether the inputs are so cheap that doubling, which inverts their weight, may fail."""
    m, B = plants.m, plants.B
    return m > 0 and not is_positive_definite(cost[:m, :m] - 1e-6 * B.T @ cost[m:, m:] @ B)


def guaranteed(
    plants: PlantSet, cost: Array, solve: Callable[[Array, float, bool], Solution | None]
) -> Iterator[Solution]:
    """Yield solutions with the least bound over the S-procedure's multiplier.

    ``solve(cost, multiplier, thorough)`` solves the game in which the set of plants acts as a
    disturbance ``L p / sqrt(multiplier)``. Its cost already includes ``multiplier R' R``.
    """
    thorough = not stabilisable(plants)
    if thorough and not stabilisable(plants, thorough=True):
        return
    gram = plants.R.T @ plants.R
    for strict, P in strict_costs(plants, cost):

        @cache
        def at(multiplier: float, strict: Array = strict) -> Solution | None:
            total = strict + multiplier * gram
            return solve(total, multiplier, thorough or needs_scipy(plants, total))

        def bound(multiplier: float) -> float:
            solution = at(multiplier)
            return np.inf if solution is None or solution.bound is None else solution.bound

        guess = np.sqrt(np.abs([np.vdot(plants.L, P @ plants.L), P.trace() / gram.trace()])).prod()
        multiplier = minimiser(bound, float(guess) or 1.0, 1e-3)
        if multiplier is not None and (solution := at(multiplier)) is not None:
            yield solution
