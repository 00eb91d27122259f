"""Whether data with tied inputs can give a certificate, and what they are good for."""

import numpy as np

from ddc._arguments import listing
from ddc._checks.excitation import NO_SPARE_SAMPLES, no_spare_samples
from ddc._checks.hidden_states import hidden_behind
from ddc._checks.leverage import lone_transition
from ddc._checks.table import doubt_about, refusal
from ddc._finding import Finding
from ddc._identification.least_squares.tied_inputs import TiedInputs, tied_inputs
from ddc._identification.least_squares.transitions import Transitions, steps_of
from ddc._numerics.tolerances import RANK

_NOT_EXACT = (
    "Only exact data can do without full rank, and these leave residuals, or have a state that "
    "is lost in rounding errors after its first step."
)


def doubt_about_ties(ties: TiedInputs) -> str | None:
    """Return why the reduced data prove nothing, if so. They must pass every check of the table."""
    reduced = ties.reduced
    if refused := refusal(reduced):
        return refused.message
    if not (reduced.fits_exactly and ties.dynamics.exact):
        return _NOT_EXACT
    if ties.following and not ties.law.exact:
        return _NOT_EXACT
    drivers = ties.steps.record.u[ties.following] / ties.scale[ties.following, None]
    doubt = _doubt(reduced) or hidden_behind(reduced, drivers)
    return doubt.message if doubt else None


def _doubt(reduced: Transitions) -> Finding | None:
    """Return the table's doubt. A lone state's samples are all multiples of each other.

    The table takes such samples for repeats, but there each new size confirms the pole.
    """
    if reduced.m + reduced.n > 1:
        return doubt_about(reduced)
    sizes = np.abs(reduced.record.v[0, steps_of(reduced.record).j])
    if len(np.unique(sizes[sizes > RANK * sizes.max()])) <= 1 + reduced.windows.offsets:
        return NO_SPARE_SAMPLES
    return doubt_about(reduced, skip=(no_spare_samples, lone_transition))


def describe_ties(ties: TiedInputs) -> str:
    """Say what the tied inputs did, as a clause."""
    names, parts = ties.steps.record.inputs, []
    if ties.following:
        leaders = "the states and the other inputs" if ties.free else "the states"
        parts.append(f"{listing([names[i] for i in ties.following])} only followed {leaders}")
    if ties.idle:
        parts.append(f"{listing([names[i] for i in ties.idle])} never moved")
    return ", and ".join(parts)


def use_without_full_rank(steps: Transitions) -> str | None:
    """Say what data without full rank are still good for, if anything."""
    ties = tied_inputs(steps)
    if ties is None or doubt_about_ties(ties):
        return None
    if not ties.free:
        poles = np.linalg.eigvals(ties.dynamics.Z)
        if (np.abs(poles) - 1 if steps.discrete else poles.real).max() >= 0:
            return None
    return (
        f"The data are exact, and {describe_ties(ties)}. They do not show the open loop, but do "
        "show the loop under any gain that keeps to this: ddc.StateFeedback().design(data) seeks "
        "such a gain, and ddc.certify(data, K) checks one. All else, lmi() too, needs full rank."
    )
