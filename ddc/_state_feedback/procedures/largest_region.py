"""The search for a large proved region of attraction."""

from dataclasses import replace

import numpy as np

from ddc._errors import InfeasibleError, SolverError
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array, loop_map
from ddc._numerics.scalar_search import largest
from ddc._progress import working
from ddc._proof.certificate import Grounds
from ddc._proof.inequality import BasinClaim, Claim, attracts
from ddc._state_feedback.analysis.region_of_attraction import RegionOfAttraction
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.synthesis.lyapunov import pole_claim, pole_proof, proof_with
from ddc._state_feedback.synthesis.pole_regions import Region, decay_region
from ddc._state_feedback.synthesis.stabilisability import stabilisable
from ddc._state_feedback.uncertainty.remainder import Remainder

#: Shares of the fastest provable contraction. Faster leaves more room for the remainder, but
#: takes a thinner ellipsoid.
_SHARES = (0.95, 0.8, 0.6, 0.4, 0.1)

#: If the remainder sets no limit, the region ends at this multiple of the experiment's size.
_FARTHEST = 1e6

_TOO_STIFF = (
    "The loop is too stiff for a region of attraction to pass its check. This is a numerical "
    "failure. Ask for less decay, or use milder weights."
)


def _contracting(room: float, discrete: bool) -> Region:
    return decay_region(1 - room if discrete else room, discrete)


def with_basin(outcome: Outcome, remainder: Remainder, centre: Array) -> Outcome:
    """Extend a certificate for the linearised loop to a region around the state `centre`."""
    proof = outcome.certificate
    assert proof is not None
    grounds: Grounds = proof._grounds
    n = len(centre)
    plants = PlantSet(*grounds.plants, remainder.transitions.discrete)
    basin = _largest_basin(plants, grounds.coordinates.scaled_gain(proof.K), remainder)
    proof = replace(proof, _grounds=replace(grounds, basin=basin))
    if basin is None:
        raise InfeasibleError(
            "No region of attraction can be proved: even close to the equilibrium, the "
            "remainder outweighs the loop's contraction. Reduce its linear terms, or ask for "
            "a faster loop with objective=ddc.StateFeedback(decay=...)."
        )
    if not proof.check():
        raise SolverError(_TOO_STIFF)
    remainder.require_shape(basin.box)
    region = RegionOfAttraction(grounds.coordinates.user_form(basin.P)[:n, :n], centre)
    return replace(outcome, certificate=proof, region=region)


def with_ellipsoid(
    outcome: Outcome, remainder: Remainder, centre: Array, P: Array
) -> tuple[Outcome, float]:
    """Prove as large a region ``x' P x <= level`` as possible, and return that level too.

    `P` is in the user's units. If no level can be proved, it is 0 and the outcome is unchanged.
    """
    proof = outcome.certificate
    assert proof is not None
    grounds: Grounds = proof._grounds
    where, discrete, n = grounds.coordinates, remainder.transitions.discrete, len(centre)
    plants = PlantSet(*grounds.plants, discrete)
    K, P = where.scaled_gain(proof.K), where.scaled_form(P)

    def provable(room: float) -> bool:
        possible = room < 1 or not discrete
        return possible and proof_with(plants, K, P, _contracting(room, discrete)) is not None

    region = _contracting(_SHARES[0] * largest(provable, 0.1, 0.02), discrete)
    contraction = proof_with(plants, K, P, region)
    if contraction is None:
        return outcome, 0.0
    basin = _grown(plants, K, remainder, P, pole_claim(region, contraction))
    proof = replace(proof, _grounds=replace(grounds, basin=basin))
    if basin is None or not proof.check():
        return outcome, 0.0
    remainder.require_shape(basin.box)
    attracted = RegionOfAttraction(where.user_form(basin.P)[:n, :n], centre)
    return replace(outcome, certificate=proof, region=attracted), float(P[0, 0] / basin.P[0, 0])


@working("growing the region of attraction")
def _largest_basin(plants: PlantSet, K: Array, remainder: Remainder) -> BasinClaim | None:
    """Return the checked region of largest volume among a few shapes, if there is any."""
    loops, discrete = plants.closed(K), plants.discrete

    def provable(room: float) -> bool:
        return (room < 1 or not discrete) and stabilisable(_contracting(room, discrete).map(loops))

    fastest, n = largest(provable, 0.1, 0.02), remainder.transitions.n
    proofs = (pole_proof(plants, K, _contracting(share * fastest, discrete)) for share in _SHARES)
    basins = [_grown(plants, K, remainder, *proof) for proof in proofs if proof]
    if not basins:
        raise SolverError(_TOO_STIFF)
    found = [basin for basin in basins if basin is not None]
    return min(found, key=lambda basin: np.linalg.slogdet(basin.P[:n, :n])[1], default=None)


def _grown(
    plants: PlantSet, K: Array, remainder: Remainder, P: Array, claim: Claim
) -> BasinClaim | None:
    """Return the largest level set of `P` in which the contraction outweighs the remainder."""
    V = loop_map(K)[: len(remainder.transitions.scale)]
    reach = np.sqrt(np.sum(V * np.linalg.solve(P, V.T).T, axis=1))

    def basin(size: float) -> BasinClaim:
        level = (size / reach.max()) ** 2
        box = 1.001 * np.sqrt(level) * reach
        contraction = replace(claim, multiplier=claim.multiplier / level)
        return BasinClaim(P / level, contraction, box, remainder(box))

    def proved(size: float) -> bool:
        return size <= _FARTHEST and attracts(plants.Z, plants.L, plants.R, K, basin(size))

    size = largest(proved, 1.0, 0.01)
    return basin(size) if size > 0 else None
