"""The search for a large proved region of attraction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ddc._designers.certify import pole_proof
from ddc._linalg import Array, loop_map
from ddc._progress import working
from ddc._results.inequality import BasinClaim, Claim, attracts
from ddc._search import largest
from ddc._synthesis.regions import Region, decay_region
from ddc._synthesis.robustness import stabilisable
from ddc._uncertainty.plant_set import PlantSet
from ddc._uncertainty.remainder import Remainder

#: Shares of the fastest provable contraction. Faster leaves more room for the remainder, but
#: takes a thinner ellipsoid.
_SHARES = (0.95, 0.8, 0.6, 0.4, 0.1)

#: If the remainder sets no limit, the region ends at this multiple of the experiment's size.
_FARTHEST = 1e6


def _contracting(room: float, discrete: bool) -> Region:
    return decay_region(1 - room if discrete else room, discrete)


@working("growing the region of attraction")
def largest_basin(plants: PlantSet, K: Array, remainder: Remainder) -> BasinClaim | None:
    """Return the checked region of largest volume among a few shapes, if there is any."""
    loops, discrete = plants.closed(K), plants.discrete

    def provable(room: float) -> bool:
        return (room < 1 or not discrete) and stabilisable(_contracting(room, discrete).map(loops))

    fastest, n = largest(provable, 0.1, 0.02), remainder.transitions.n
    proofs = (pole_proof(plants, K, _contracting(share * fastest, discrete)) for share in _SHARES)
    basins = [_grown(plants, K, remainder, *proof) for proof in proofs if proof]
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
