"""A law's nonlinear terms, as the numbers that ``terms.c.jinja`` needs."""

from dataclasses import dataclass, replace

import numpy as np

from ddc._export.c_text import inert
from ddc._models.cancellation import Cancellation
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._proof.terms import Dictionary, Factor, Term
from ddc._runtime.gate import Rules


@dataclass(frozen=True)
class _Factor:
    """A function of one argument, raised to a power."""

    function: str
    power: int
    #: The argument's weight on each state that it reads, after that state's index.
    weights: list[tuple[int, float]]
    #: The argument at the equilibrium, and the function's value and slope there.
    at: float
    value: float
    slope: float


@dataclass(frozen=True)
class _Term:
    #: The user's text, made safe for a comment.
    text: str
    factors: list[_Factor]


@dataclass(frozen=True)
class TermsInC:
    """The terms that act on an input."""

    terms: list[_Term]
    #: For each input, the entries of -N that are not zero, each after its index in `terms`.
    gains: list[list[tuple[int, float]]]
    #: The kinds of factor that occur.
    functions: set[str]


def terms_in_c(cancellation: Cancellation | None) -> TermsInC | None:
    """Return the numbers of a cancellation, or None if it does nothing."""
    if cancellation is None or not cancellation.used:
        return None
    centre = cancellation.terms.centre
    terms = [
        _Term(inert(term.text), [_factor(factor, centre) for factor in term.factors])
        for term in (cancellation.terms.terms[j] for j in cancellation.used)
    ]
    return TermsInC(
        terms=terms,
        gains=[_nonzero(-row) for row in cancellation.N[:, cancellation.used]],
        functions={factor.function for term in terms for factor in term.factors},
    )


def _nonzero(row: Array) -> list[tuple[int, float]]:
    return [(i, entry) for i, entry in enumerate(row.tolist()) if entry]


def _factor(factor: Factor, centre: Array) -> _Factor:
    at = float(factor.argument(centre))
    bare = replace(factor, weights=(1.0,), power=1, phase=0.0)
    function = Dictionary((Term(factor.function, (bare,)),), centre=np.array([at]))
    return _Factor(
        function=factor.function,
        power=factor.power,
        weights=_nonzero(np.array(factor.weights, float)),
        at=at,
        value=float(function.offsets[0]),
        slope=float(function.slopes[0, 0]),
    )


def overflowing_term(law: Law, scale: Array, largest: float) -> str | None:
    """Return a term that numbers below `largest` cannot serve, in the region or near the log.

    The term's gain and its share of the inputs must stay below `largest`. The term itself may
    reach the square of that, which is still finite. Its gain then cannot vanish unless it is idle.
    """
    if law.cancellation is None:
        return None
    box = law.logged_scale(scale)[len(law.inputs) :]
    if law.extent is not None:
        box = np.where(np.isfinite(law.extent), np.maximum(box, law.extent), Rules.reach * box)
    dictionary, used = law.cancellation.terms, law.cancellation.used
    for j in used:
        term, gain = dictionary.terms[j], np.abs(law.cancellation.N[:, j]).max()
        factors = [_factor(factor, dictionary.centre) for factor in term.factors]
        with np.errstate(over="ignore"):
            size = np.abs(dictionary.slopes[j]) @ box + np.prod(
                [_peak(factor, box) ** factor.power for factor in factors]
            )
            share = len(used) * gain * size
        constants = [abs(weight) for factor in factors for _, weight in factor.weights]
        constants += [abs(factor.at) for factor in factors]
        if not (max(gain, share, *constants) < largest and size < largest**2):
            return term.text
    return None


def _peak(factor: _Factor, box: Array) -> np.float64:
    """Bound a factor over the box, without its power."""
    if factor.function != "state":
        return np.float64(1)
    return np.float64(abs(factor.at) + sum(abs(weight) * box[i] for i, weight in factor.weights))
