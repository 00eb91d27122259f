"""Candidate Lyapunov matrices for a given gain, for the certificate's check to accept or reject.

By the small-gain theorem, a gain stabilises the whole uncertainty set if the loop that the
uncertainty sees has an H-infinity norm below 1. The Riccati equation of the bounded real lemma then
gives a common Lyapunov matrix. A small extra cost makes its inequality strict enough to survive
rounding.
"""

from collections.abc import Iterator

import numpy as np
import scipy.optimize

from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array, frobenius, in_loop
from ddc._proof.inequality import Claim, holds
from ddc._state_feedback.synthesis.goal import Solution
from ddc._state_feedback.synthesis.pole_regions import Region
from ddc._state_feedback.synthesis.riccati import game

#: How strict to make the inequality, from ample to barely. The nearer the set of plants comes to
#: instability, the less there is to spare.
_STRICTNESS = (1.0, 1e-2, 1e-4, 1e-6, 1e-8)


def own_proof(plants: PlantSet, solution: Solution) -> Iterator[Solution]:
    """Yield the route's own Lyapunov matrix, with a multiplier that suits a small set."""
    if solution.P is None:
        return
    multiplier = solution.multiplier
    if multiplier is None:
        exposure = frobenius(in_loop(plants.R, solution.K))
        multiplier = float(np.divide(frobenius(solution.P) * frobenius(plants.L), exposure))
    yield Solution(solution.K, solution.P, multiplier, solution.bound)


def pole_proofs(plants: PlantSet, K: Array, region: Region) -> Iterator[Solution]:
    """Yield proposals that every loop's poles lie in `region`, by the bounded real lemma."""
    loops = region.map(plants.closed(K))
    exposure = loops.R.T @ loops.R
    floor = np.full(loops.n, exposure.trace() / loops.n)
    for strictness in _STRICTNESS:
        cost = exposure + np.diag(strictness * floor)
        found = game(loops.Z, loops.L, cost, loops.discrete, thorough=strictness < 1e-5)
        if found is None:
            continue
        yield Solution(K, found[1], 1.0)
        # Rounding errors follow the size of P, so try a margin that does too.
        shape = found[1].diagonal() / found[1].diagonal().max()
        for boost in (1e6, 1e3, 1.0):
            cost = exposure + np.diag(boost * strictness * floor * shape)
            again = game(loops.Z, loops.L, cost, loops.discrete)
            if again is not None:
                yield Solution(K, again[1], 1.0)


def proof_with(plants: PlantSet, K: Array, P: Array, region: Region) -> Solution | None:
    """Return a checked proof by this very `P` that all poles lie in `region`, if there is one.

    Only the multiplier is sought. The room that it leaves in the inequality is concave in it.
    """
    loops = region.map(plants.closed(K))
    try:
        root = np.linalg.cholesky(P).T
        back = np.linalg.inv(root)
        A, L, R = root @ loops.Z @ back, root @ loops.L, loops.R @ back
        fall = np.eye(len(A)) - A.T @ A if loops.discrete else -A - A.T
        whitener = np.linalg.inv(np.linalg.cholesky(fall))
    except np.linalg.LinAlgError:
        return None
    multiplier = 1.0
    if L.any() and R.any():
        push, exposure = whitener @ (A.T @ L if loops.discrete else L), R @ whitener.T
        direct = L.T @ L if loops.discrete else np.zeros((L.shape[1], L.shape[1]))

        def used(logarithm: float) -> float:
            value = np.exp(logarithm)
            pushed = push @ np.linalg.solve(value * np.eye(len(direct)) - direct, push.T)
            return float(np.linalg.eigvalsh(value * exposure.T @ exposure + pushed)[-1])

        least = np.linalg.norm(direct + push.T @ push, 2)
        most = np.linalg.norm(exposure, 2) ** -2
        if not least < most:
            return None
        best = scipy.optimize.minimize_scalar(
            used, bounds=np.log([least, most]), method="bounded", options={"xatol": 1e-9}
        )
        multiplier = float(np.exp(best.x))
    proof = Solution(K, P, multiplier)
    return proof if holds(plants.Z, plants.L, plants.R, K, P, pole_claim(region, proof)) else None


def pole_claim(region: Region, proof: Solution) -> Claim:
    """Return the claim that `proof` is meant to establish."""
    return Claim(region.discrete, *region.real_form(), proof.multiplier or 0.0)


def pole_proof(plants: PlantSet, K: Array, region: Region) -> tuple[Array, Claim] | None:
    """Return a checked proof that all loops have their poles in `region`, if one is found."""
    for proof in pole_proofs(plants, K, region):
        claim = pole_claim(region, proof)
        if proof.P is not None and holds(plants.Z, plants.L, plants.R, K, proof.P, claim):
            return proof.P, claim
    return None
