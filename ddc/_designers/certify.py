"""The only place where certificates are made."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain

from ddc._linalg import Array
from ddc._results.certificate import Certificate, Grounds
from ddc._results.inequality import Claim, holds
from ddc._results.setting import Setting
from ddc._synthesis.goal import Solution
from ddc._synthesis.proofs import own_proof, pole_proofs
from ddc._synthesis.regions import Region
from ddc._uncertainty.plant_set import PlantSet


def _claim(region: Region, proof: Solution) -> Claim:
    return Claim(region.discrete, *region.real_form(), proof.multiplier or 0.0)


def pole_proof(plants: PlantSet, K: Array, region: Region) -> tuple[Array, Claim] | None:
    """Return a checked proof that all loops have their poles in `region`, if one is found."""
    for proof in pole_proofs(plants, K, region):
        claim = _claim(region, proof)
        if proof.P is not None and holds(plants.Z, plants.L, plants.R, K, proof.P, claim):
            return proof.P, claim
    return None


def certify(
    setting: Setting, plants: PlantSet, solution: Solution, assumption: str
) -> Certificate | None:
    """Return a certificate whose check has passed on the gain in the user's units, or None."""
    K, where, (first, *others) = solution.K, setting.coordinates, setting.goal.regions
    further = []
    for region in others:
        found = pole_proof(plants, K, region)
        if found is None:
            return None
        further.append(found)
    proofs: Iterable[Solution] = chain(own_proof(plants, solution), pole_proofs(plants, K, first))
    for proof in proofs:
        assert proof.P is not None
        statement = (
            f"The closed loop {setting.claim} for every plant that explains the data, "
            f"assuming {assumption}."
        )
        grounds = Grounds(plants, where, _claim(first, proof), tuple(further))
        certificate = Certificate(
            where.user_gain(K), where.user_form(proof.P), statement, _grounds=grounds
        )
        if certificate.check():
            return certificate
    return None
