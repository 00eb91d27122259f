"""The entry "region" of a gain's proof: what the check of a nonlinear loop evaluates."""

from typing import Any

import numpy as np

from ddc._proof.nonlinear_region import RegionClaim, RemainderClaim, TermsClaim
from ddc._state_feedback.analysis.fitted_terms import FittedTerms
from ddc._state_feedback.analysis.gain_model import GainModel
from ddc._state_feedback.design.saved.plant import read_set, written_set
from ddc._storage.section import Section, figure, rows


def written_region(claim: RegionClaim) -> dict[str, Any]:
    """Return the entry. The terms themselves stand with the controller."""
    return {
        "whole_space": bool(claim.whole_space),
        "lyapunov": rows(claim.P),
        "multiplier": float(claim.multiplier),
        "limits": figure(claim.limits),
        "terms": None if claim.terms is None else _written_terms(claim.terms),
        "remainder": None if claim.remainder is None else _written_remainder(claim.remainder),
        "plants": written_set(*claim.plants),
    }


def _written_terms(claim: TermsClaim) -> dict[str, Any]:
    return {
        "sizes": rows(claim.scale),
        "box": figure(claim.box),
        "multipliers": rows(claim.multipliers),
        "centred": np.broadcast_to(claim.centred, len(claim.scale)).astype(int).tolist(),
    }


def _written_remainder(claim: RemainderClaim) -> dict[str, Any]:
    return {
        "box": rows(claim.box),
        "bound": rows(claim.bound),
        "multipliers": rows(claim.multipliers),
        "follows": None if claim.follows is None else [int(state) for state in claim.follows],
    }


def read_region(section: Section, model: GainModel, terms: FittedTerms | None) -> RegionClaim:
    """Return the claim, about the same `terms` that the controller runs."""
    n, m = model.spread.n, model.spread.m
    states = n - model.integrators
    if section.has("terms") != (terms is not None):
        raise section.fault("terms", "null if and only if the controller has no terms")
    remainder = None
    if section.has("remainder"):
        remainder = _read_remainder(section["remainder"], m, states)
    return RegionClaim(
        plants=read_set(section["plants"], n, m, 0 if terms is None else len(terms.names)),
        discrete=model.spread.discrete,
        P=section.array("lyapunov", n, n),
        multiplier=section.number("multiplier"),
        terms=None if terms is None else _read_terms(section["terms"], terms, states),
        remainder=remainder,
        limits=section.array("limits", m, words=True) if section.has("limits") else None,
        whole_space=section.flag("whole_space"),
    )


def _read_terms(section: Section, terms: FittedTerms, states: int) -> TermsClaim:
    count = len(terms.names)
    return TermsClaim(
        dictionary=terms.dictionary,
        scale=section.sizes("sizes", count),
        box=section.array("box", states, words=True),
        multipliers=section.array("multipliers", count),
        centred=tuple(map(bool, section.counts("centred", count, 0, 1))),
    )


def _read_remainder(section: Section, inputs: int, states: int) -> RemainderClaim:
    return RemainderClaim(
        box=section.array("box", inputs + states),
        bound=section.array("bound", states),
        multipliers=section.array("multipliers", states),
        follows=section.counts("follows", states, -1, states - 1)
        if section.has("follows")
        else None,
    )
