"""The section "proof" of a gain's file, and a new proof for a gain that was edited there."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array
from ddc._proof.certificate import Certificate, Grounds
from ddc._proof.inequality import BasinClaim, Claim, NormClaim
from ddc._report import rounded_up
from ddc._state_feedback.analysis.fitted_terms import FittedTerms
from ddc._state_feedback.analysis.gain_model import GainModel
from ddc._state_feedback.design.saved.plant import read_set, written_set
from ddc._state_feedback.design.saved.region import read_region, written_region
from ddc._state_feedback.synthesis.lyapunov import pole_proof
from ddc._storage import version_1
from ddc._storage.entries import Frame, read_level
from ddc._storage.section import Section, rows


def written_proof(proof: Certificate[Grounds]) -> dict[str, Any]:
    """Return the section."""
    grounds, attraction = proof._grounds, None
    claim, basin = grounds.claim, grounds.basin
    if basin is not None:
        attraction = {
            "gain": float(basin.contraction.gain[0, 0]),
            "shift": float(basin.contraction.shift[0, 0]),
            "box": rows(basin.box),
            "remainder": rows(basin.remainder),
            **_written_step(basin.P, basin.contraction),
        }
    section = {
        "statement": proof.statement,
        "confidence": proof._level,
        "norm_bound": None if claim.norm is None else float(claim.norm.bound),
        "words_around_norm": None if proof._around_norm is None else list(proof._around_norm),
        "pole_regions": [_written_step(*step) for step in ((proof.P, claim), *grounds.further)],
        "attraction": attraction,
        "plants": written_set(*grounds.plants),
    }
    if grounds.region is not None:
        section["region"] = written_region(grounds.region)
    return section


def _written_step(P: Array, claim: Claim) -> dict[str, Any]:
    return {"multiplier": float(claim.multiplier), "lyapunov": rows(P)}


def proved(
    section: Section,
    model: GainModel,
    K: Array,
    N: Array | None,
    terms: FittedTerms | None,
    version: int,
) -> Certificate[Grounds] | None:
    """Return a proof that passes its check on the gains: the file's, or one for its plants."""
    proof = replace(_read(section, model, K), _N=N, _around_norm=_around_norm(section, version))
    if section.has_optional("region"):
        region = read_region(section["region"], model, terms)
        proof = replace(proof, _grounds=replace(proof._grounds, region=region))
    if proof.check():
        return proof
    if proof._grounds.basin is not None or proof._grounds.region is not None:
        return None  # another region of attraction would need the user's function, which is gone
    if not model.coordinates.admits(K):
        return None
    try:
        return next((other for other in _proposals(proof, model) if other.check()), None)
    except np.linalg.LinAlgError:
        return None


def within_limits(proof: Certificate[Grounds], frame: Frame) -> bool:
    """Tell whether the inputs keep to the file's limits, which may be edited, on the region."""
    grounds, (low, high) = proof._grounds, frame.limits
    if grounds.region is None:
        return True  # nothing is claimed about the inputs
    rest = frame.point[: len(low)]
    room = np.minimum(high - rest, rest - low) / grounds.coordinates.inputs
    limited = replace(grounds, region=replace(grounds.region, limits=room))
    return replace(proof, _grounds=limited).check()


def _around_norm(section: Section, version: int) -> tuple[str, str] | None:
    if version == 1:
        return version_1.words_around_norm(section.text("statement"))
    if not section.has("words_around_norm"):
        return None
    words = section.texts("words_around_norm")
    if len(words) != 2:
        raise section.fault("words_around_norm", "two texts, or null")
    return words[0], words[1]


def _read(section: Section, model: GainModel, K: Array) -> Certificate[Grounds]:
    goal, n, m, discrete = model.goal, model.spread.n, model.spread.m, model.spread.discrete

    def step(part: Section, gain: Array, shift: Array) -> tuple[Array, Claim]:
        P = part.array("lyapunov", n * len(gain), n * len(gain))
        return P, Claim(discrete, gain, shift, part.number("multiplier"))

    parts, basin = section.each("pole_regions"), None
    if len(parts) != len(goal.regions):
        raise section.fault("pole_regions", "as long as goal.pole_regions")
    (P, claim), *further = (
        step(part, *region.real_form()) for part, region in zip(parts, goal.regions, strict=True)
    )
    if section.has("norm_bound"):
        bound = section.number("norm_bound", 0)
        claim = replace(claim, norm=NormClaim(goal.cost, goal.E, goal.peak, bound))
    if section.has("attraction"):
        part, states = section["attraction"], n - model.integrators
        contraction = step(part, *(np.array([[part.number(key)]]) for key in ("gain", "shift")))
        basin = BasinClaim(
            *contraction, part.array("box", m + states), part.array("remainder", states)
        )
    plants = read_set(section["plants"], n, m)
    grounds = Grounds(plants, model.coordinates, claim, tuple(further), basin)
    return Certificate(
        K, P, section.text("statement"), _grounds=grounds, _level=read_level(section)
    )


def _proposals(old: Certificate[Grounds], model: GainModel) -> Iterator[Certificate[Grounds]]:
    """Yield unchecked certificates for the same pole regions, and for any norm the least bound."""
    grounds, goal, where = old._grounds, model.goal, model.coordinates
    plants, K = PlantSet(*grounds.plants, model.spread.discrete), where.scaled_gain(old.K)
    if not goal.met_by(plants, K):
        return
    steps = [step for region in goal.regions if (step := pole_proof(plants, K, region))]
    if len(steps) < len(goal.regions):
        return
    (P, claim), norm = steps[0], grounds.claim.norm
    grounds = replace(grounds, claim=claim, further=tuple(steps[1:]))
    if norm is None:
        yield replace(old, P=where.user_form(P), _grounds=grounds)
        return
    for found in goal.closed(K).riccati(plants.closed(K)):
        assert found.P is not None and found.bound is not None
        bounded = replace(
            claim, multiplier=found.multiplier or 0.0, norm=replace(norm, bound=found.bound)
        )
        if old._around_norm is not None:
            statement = rounded_up(found.bound).join(old._around_norm)
            P, grounds = where.user_form(found.P), replace(grounds, claim=bounded)
            yield replace(old, P=P, statement=statement, _grounds=grounds)
