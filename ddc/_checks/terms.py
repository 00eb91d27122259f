"""What can be wrong with a fit that has nonlinear terms, beyond what the table finds in any fit."""

import numpy as np

from ddc._arguments import listing
from ddc._checks.hidden_states import UNLOGGED, earlier_sample_fits_exactly, unlogged_state
from ddc._checks.table import findings_of, run
from ddc._finding import Finding
from ddc._identification.added_regressors import nested_fits
from ddc._identification.least_squares.terms import TELL_TERMS_APART, TermTransitions
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array, positive, row_norms
from ddc._numerics.tolerances import EXACT, ROUNDING

#: What the table calls an unlogged state has a second likely cause beside terms.
NOT_NOISE = Finding(
    UNLOGGED.code,
    "The residuals are not noise: they follow from the sample before. They do so if a state was "
    "not logged, and also if the plant was sampled from a differential equation, whose steps no "
    "terms match exactly. Log the missing state, or bound the rest with remainder=.",
)

#: A term is hard to tell from the other regressors if they match all but this share of it. Its
#: coefficient is then fifty times less certain than it would be alone.
_DISTINCT = 0.02

#: The same share for exact data, where only rounding errors blur the coefficient.
_DISTINCT_IF_EXACT = 1e-9

#: A regressor is named as a term's double if it has this share of the largest part in the match.
_PART = 0.2

#: A constant is blamed if it shrinks a state's residuals by this factor. One that stands in for a
#: missing even term, such as a square, gives about 1.5.
_SHRINKS = 3.0

#: Noise alone may shrink them that much this rarely.
_CHANCE = 1e-4


def _samples(steps: Transitions) -> Array:
    """Return the regressors and their successors, in the user's units and weighted as fitted."""
    weights = steps.fit.factor.weights
    return steps.windows.cut(0, steps.windows.columns) * (1.0 if weights is None else weights)


def misfit(steps: Transitions) -> str:
    """Say which states the least-squares fit misses, and by how much."""
    fit, k = steps.fit, steps.fit.regressors
    samples = steps.windows.cut(0, steps.windows.columns)
    errors = np.abs(samples[k:] - fit.unscaled @ samples[:k]).max(axis=1)
    missed = np.flatnonzero(fit.misfit > EXACT / ROUNDING * fit.rounding)
    worst_first = sorted(missed, key=lambda row: -errors[row] / fit.scale[k + row])
    what = "the next" if steps.discrete else "the derivative of"
    names = steps.record.measured
    return listing([f"{what} {names[row]} by up to {errors[row]:.2g}" for row in worst_first], 4)


def no_equilibrium(steps: Transitions) -> Finding | None:
    """Say so if a constant explains the residuals: the plant does not rest where it was said to."""
    samples, k, weights = _samples(steps), steps.fit.regressors, steps.fit.factor.weights
    ones = np.ones(samples.shape[1]) if weights is None else weights
    D = np.vstack([samples[:k], ones, samples[k:]])
    norms = positive(row_norms(D))
    fits = nested_fits(D / norms[:, None], k, steps.n, len(ones))
    if fits.spare < 1 or not (rows := np.flatnonzero(fits.explained(_CHANCE, _SHRINKS))).size:
        return None
    drift = fits.coefficients[:, k] * norms[k + 1 :] / norms[k]
    moves = listing([f"{steps.record.measured[row]} moves by {drift[row]:.2g}" for row in rows], 4)
    return Finding(
        "offset",
        f"x_eq and u_eq seem to be no equilibrium: from there, {moves} "
        f"{'a step' if steps.discrete else 'per unit of time'}. Correct them.",
    )


def similar_terms(steps: TermTransitions, *, exact: bool) -> Finding | None:
    """Name the terms that the other regressors nearly match, so that errors blur their effects."""
    T, where = steps.fit.whitener, steps.term_columns
    T = T * row_norms(steps.fit.matrix[: len(T)])  # as for regressors of unit norm
    inverse = T.T @ T
    unmatched = inverse.diagonal() ** -0.5
    term = where.start + int(unmatched[where].argmin())
    if unmatched[term] > (_DISTINCT_IF_EXACT if exact else _DISTINCT):
        return None
    parts = np.abs(inverse[term])
    parts[term] = 0
    doubles = [steps.names[i] for i in np.flatnonzero(parts >= _PART * parts.max())]
    return Finding(
        "weak_excitation",
        f"The experiment can hardly tell the term {steps.names[term]} from {listing(doubles)}: a "
        f"combination matches all but {100 * unmatched[term]:.2g}% of it. {TELL_TERMS_APART}",
    )


def remainder_explains(steps: TermTransitions, remainder: Array | None) -> bool:
    """Tell whether a remainder, scaled and at each sample, accounts for what looks like a state.

    The sample before says much about a smooth remainder, as it does in a multistep integrator.
    Only a state that was not logged lets it explain all, or more than the remainder allows.
    """
    if remainder is None or run(unlogged_state, steps) != (UNLOGGED,):
        return False
    weights = steps.fit.factor.weights
    allowed = np.linalg.norm(remainder * (1.0 if weights is None else weights))
    within = np.linalg.norm(steps.fit.residual) <= allowed
    return bool(within) and not earlier_sample_fits_exactly(steps.record)


def findings_with_terms(steps: TermTransitions, remainder: Array | None) -> tuple[Finding, ...]:
    """Return the table's findings as they apply to a nonlinear plant, and those about its terms."""
    explained = {"offset"}  # the equilibrium is given, so the table's advice does not apply
    if remainder_explains(steps, remainder):
        explained.add(UNLOGGED.code)
    found = [finding for finding in findings_of(steps) if finding.code not in explained]
    found = [NOT_NOISE if finding == UNLOGGED else finding for finding in found]
    if not steps.fits_exactly:
        found += filter(None, [no_equilibrium(steps), similar_terms(steps, exact=False)])
    return tuple(found)
