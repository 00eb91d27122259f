"""A nonlinear law's terms in a file. They are text, which the grammar of terms reads back."""

from dataclasses import replace
from typing import Any

from ddc._models.term_parser import parse_terms
from ddc._proof.terms import Dictionary, Factor
from ddc._state_feedback.analysis.fitted_terms import FittedTerms
from ddc._storage.section import Section, rows


def _positions(count: int) -> list[str]:
    """Name the states by position, so that no signal's name, nor its edit, can change a term."""
    return [f"x{index + 1}" for index in range(count)]


def _formula(factor: Factor) -> str:
    """Write a factor with the digits that restore it exactly."""
    pairs = zip(factor.weights, _positions(len(factor.weights)), strict=True)
    held = [(float(weight), state) for weight, state in pairs if weight]
    if factor.function == "state":
        base = held[0][1]
    else:
        summands = [f"{weight:+}*{state}" for weight, state in held]
        if factor.phase:
            summands.append(f"{float(factor.phase):+}")
        base = f"{factor.function}({' '.join(summands).removeprefix('+')})"
    return base if factor.power == 1 else f"{base}**{factor.power}"


def written_terms(terms: FittedTerms) -> dict[str, Any]:
    """Return the entry "terms" of the section "controller"."""
    dictionary = terms.dictionary
    return {
        "names": list(dictionary.names),
        "formulas": ["*".join(map(_formula, term.factors)) for term in dictionary.terms],
        "centre": rows(dictionary.centre),
        "coefficients": rows(terms.coefficients),
    }


def read_terms(section: Section, states: int) -> FittedTerms:
    """Return the terms of a plant with so many `states`."""
    names, formulas = section.texts("names"), section.texts("formulas")
    if len(names) != len(formulas):
        raise section.fault("names", "as long as formulas")
    centre = section.array("centre", states)
    try:
        parsed = parse_terms(formulas, _positions(states), centre)
    except ValueError as error:
        raise section.fault("formulas", f"valid terms. {str(error)[:400].rstrip('.')}") from None
    named = tuple(replace(term, text=name) for term, name in zip(parsed.terms, names, strict=True))
    return FittedTerms(Dictionary(named, centre), section.array("coefficients", states, len(names)))
