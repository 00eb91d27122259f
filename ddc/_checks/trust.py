"""How far a fit can be trusted: what the table of checks means for a design."""

from collections.abc import Container
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import control as ct

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._checks.feedback import follows_the_noise
from ddc._checks.hidden_states import as_sampled, runs_too_brief, unlogged_state
from ddc._checks.leverage import lone_transition
from ddc._checks.sensors import not_measured
from ddc._checks.table import (
    CheckFunction,
    Regression,
    doubt_about,
    refusal,
    remarks_about,
    run,
    unconfirmed,
)
from ddc._checks.tied_inputs import use_without_full_rank
from ddc._errors import ExcitationError
from ddc._finding import Finding
from ddc._identification.least_squares.arx import EXACT_DATA, ARXFit
from ddc._identification.least_squares.continuous import ContinuousTransitions
from ddc._identification.least_squares.order import best_arx_fit
from ddc._identification.least_squares.transitions import Transitions
from ddc._identification.model import IdentifiedModel, identify
from ddc._records.record import Record


class Trust(NamedTuple):
    """Whether a regression can give a certificate without a noise model."""

    #: Why the data do not count as exact, or None if they do.
    doubt: Finding | None
    #: What a certificate from exact data assumes. It completes "..., assuming".
    assumption: str
    #: Whether the residuals may miss errors, so that the fit's uncertainty is no evidence.
    blind: bool
    #: Whether the user has been warned of `doubt` already.
    told: bool = False
    #: The period at which a gain must stabilise the sampled plant too, as a mode may be aliased.
    alias_period: float | None = None


def trust_in(regression: Regression) -> Trust:
    """Return whether these data can give a certificate, and on what assumption."""
    doubt = doubt_about(regression)
    if doubt is None and not regression.fits_exactly:
        doubt = _noisy(regression)
    blind = doubt is not None and unconfirmed(regression) is not None
    if isinstance(regression, ARXFit):
        return Trust(doubt, regression.assumption, blind, regression.told)
    assumption = f"{EXACT_DATA}, and {regression.untested}"
    if isinstance(regression, ContinuousTransitions) and regression.may_be_aliased:
        assumption += (
            " (if one does, the gain still stabilises the fitted sampled plant, when it is run at "
            "the log's period with held inputs)"
        )
        return Trust(doubt, assumption, blind, alias_period=regression.period)
    return Trust(doubt, assumption, blind)


def _noisy(regression: Regression) -> Finding:
    names = regression.record.measured
    sizes = zip(names, regression.fit.noise[-len(names) :], strict=True)
    residuals = listing([f"{size:.2g} in {name}" for name, size in sizes], 4)
    if isinstance(regression, ARXFit):
        message = (
            f"The data are not exact at lag {regression.lag}: they leave residuals of "
            f"{residuals}. Judge the controller {wording.JUDGE_BY_EVIDENCE}, and try it with care."
        )
    else:
        message = (
            f"The data are not exact: noise or nonlinearity leaves residuals of {residuals}. "
            "For a guarantee, state a noise bound with ddc.RobustNoise(noise)."
        )
    return Finding("noisy", message)


def require_determined(regression: Regression) -> None:
    """Raise if no designer should take these data."""
    if refused := refusal(regression):
        use = use_without_full_rank(regression) if isinstance(regression, Transitions) else None
        raise ExcitationError(f"{refused.message} {use}" if use else refused.message)


def is_exact(regression: Regression) -> bool:
    """Tell whether spare samples confirm that the data are exact."""
    undetermined = regression.fault if isinstance(regression, ARXFit) else regression.rank_fault
    if undetermined or not regression.fits_exactly:
        return False
    doubt = doubt_about(regression)
    if doubt and doubt.code == "single_steps":  # they may hide a state, but not an error
        return not run(not_measured, regression)
    return doubt is None


def shows_offset(regression: Regression) -> bool:
    """Tell whether the data need a constant term that the fit lacks."""
    return any(remark.code == "offset" for remark in remarks_about(regression))


def blind_spot(steps: Transitions, skip: Container[CheckFunction] = ()) -> Finding | None:
    """Return how the plant may lie outside the set that a bound on the noise allows."""
    steps = as_sampled(steps)
    if not steps.has_spare:
        return None
    checks = [
        each for each in (runs_too_brief, unlogged_state, lone_transition) if each not in skip
    ]
    return next((finding for check in checks for finding in run(check, steps)), None)


def checked_model(record: Record) -> IdentifiedModel:
    """Identify the plant, as exact only if the checks confirm that."""
    return identify(record, is_exact)


def sound_model(record: Record, *, states: bool) -> ct.StateSpace | str:
    """Return the fitted plant, whatever the offset, or else why the data may be hiding it."""
    record = replace(record, offset=True)
    if states:
        steps = Transitions(record)
        doubt = refusal(steps) or unconfirmed(steps)
        return doubt.message if doubt and doubt.code != "single_steps" else steps.model()
    try:
        past = best_arx_fit(record, cache(partial(ARXFit, record)))
    except ExcitationError as error:
        return str(error)
    doubt = refusal(past) or unconfirmed(past)
    if doubt is None and not past.fits_exactly:
        doubt = follows_the_noise(past)
    return doubt.message if doubt else past.model()
