"""The table of checks, which `diagnose()`, every designer and the certificates read.

A check is a function of a fit that returns a `Finding`, None, or several findings. To add one,
write that function in the file for its subject, give it a row in `CHECKS`, and list its code in
docs/findings.md. A check runs when its result is first needed, and once for each fit.
"""

from collections.abc import Callable, Container, Iterable, Iterator
from enum import Enum, auto
from functools import cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from ddc._checks import (
    between_samples,
    dead_time,
    disturbances,
    excitation,
    feedback,
    held_inputs,
    hidden_states,
    leverage,
    model_quality,
    offsets,
    sensors,
)
from ddc._finding import Finding
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.continuous import ContinuousTransitions
from ddc._identification.least_squares.transitions import Transitions
from ddc._identification.model import IdentifiedModel

Regression = Transitions | ARXFit
Subject = Regression | IdentifiedModel
CheckFunction = Callable[[Any], Finding | Iterable[Finding] | None]


class Data(Enum):
    """The data that a check applies to, by whether the fit leaves more than rounding errors."""

    ANY = auto()
    EXACT = auto()
    NOISY = auto()


class Effect(Enum):
    """What follows from a finding."""

    #: No designer takes the data.
    REFUSE = auto()
    #: No certificate, and the residuals are no measure of how wrong the fit may be.
    DISTRUST = auto()
    #: No certificate.
    WITHHOLD = auto()
    #: The user is told.
    REMARK = auto()


class Check(NamedTuple):
    """One row of the table."""

    function: CheckFunction
    #: The kinds of fit that it applies to.
    fits: tuple[type, ...]
    data: Data
    effect: Effect


def _unconfirmed_exact_fit(model: IdentifiedModel) -> Finding | None:
    """Pass on the doubt about an ARX fit without residuals: it holds for any model of that log."""
    doubt = unconfirmed(model.unconfirmed_fit) if model.unconfirmed_fit else None
    # That fit has the disturbances as inputs, but they need not be exciting.
    return None if doubt and doubt.signal in model.record.disturbances else doubt


def _offset_in_confirmed_fit(past: ARXFit) -> Finding | None:
    """An ARX fit that may be of the wrong plant is no evidence of an offset."""
    return None if unconfirmed(past) else offsets.offset(past)


def _doubt_about_sampled_plant(steps: ContinuousTransitions) -> Finding | None:
    """Pass on the doubt about the sampled plant that a continuous one was derived from."""
    if steps.sampled is None:
        return None
    sampled = steps.sampled.steps
    return unconfirmed(sampled) if sampled.fits_exactly else hidden_states.unlogged_state(sampled)


STATES = (Transitions,)
CONTINUOUS = (ContinuousTransitions,)
ARX = (ARXFit,)
MODEL = (IdentifiedModel,)

#: Causes stand before their symptoms. Of the rows that refuse or withhold, only the first that
#: finds something is reported, so each may assume that those above it have passed.
CHECKS = (
    Check(excitation.undetermined, STATES + ARX, Data.ANY, Effect.REFUSE),
    Check(excitation.no_spare_samples, ARX, Data.ANY, Effect.DISTRUST),
    Check(held_inputs.ramped_steps, STATES, Data.ANY, Effect.DISTRUST),
    Check(held_inputs.known_not_held, ARX, Data.ANY, Effect.DISTRUST),
    Check(held_inputs.known_not_held, MODEL, Data.NOISY, Effect.DISTRUST),
    Check(sensors.held_readings, STATES + ARX, Data.ANY, Effect.DISTRUST),
    Check(sensors.held_readings, MODEL, Data.NOISY, Effect.DISTRUST),
    Check(excitation.no_spare_samples, STATES, Data.ANY, Effect.DISTRUST),
    Check(_doubt_about_sampled_plant, CONTINUOUS, Data.ANY, Effect.DISTRUST),
    Check(hidden_states.runs_too_brief, STATES, Data.ANY, Effect.DISTRUST),
    Check(hidden_states.unlogged_state, STATES, Data.NOISY, Effect.DISTRUST),
    Check(leverage.lone_transition, STATES, Data.ANY, Effect.DISTRUST),
    Check(leverage.lost_in_noise, STATES, Data.NOISY, Effect.DISTRUST),
    Check(offsets.absorbed_offset, STATES, Data.ANY, Effect.DISTRUST),
    Check(leverage.without_effect, STATES, Data.ANY, Effect.DISTRUST),
    Check(hidden_states.single_step_runs, STATES, Data.ANY, Effect.DISTRUST),
    Check(excitation.simple_input, ARX, Data.ANY, Effect.DISTRUST),
    Check(held_inputs.ramped_direct_term, ARX, Data.ANY, Effect.DISTRUST),
    Check(feedback.before_a_shift, ARX + MODEL, Data.ANY, Effect.DISTRUST),
    Check(feedback.inverse_of_controller, ARX, Data.ANY, Effect.DISTRUST),
    Check(feedback.undithered_feedback, ARX, Data.NOISY, Effect.DISTRUST),
    Check(hidden_states.response_cut_short, ARX, Data.EXACT, Effect.DISTRUST),
    Check(excitation.idle_inputs, ARX, Data.ANY, Effect.DISTRUST),
    Check(leverage.lone_window, ARX, Data.EXACT, Effect.DISTRUST),
    Check(hidden_states.faded_state, ARX, Data.EXACT, Effect.DISTRUST),
    Check(disturbances.follows_an_input, MODEL, Data.ANY, Effect.DISTRUST),
    Check(disturbances.passes_for_excitation, MODEL, Data.NOISY, Effect.DISTRUST),
    Check(disturbances.feedback_at_one_set_point, MODEL, Data.NOISY, Effect.DISTRUST),
    Check(_unconfirmed_exact_fit, MODEL, Data.NOISY, Effect.DISTRUST),
    Check(feedback.suspect_direct_term, MODEL, Data.NOISY, Effect.DISTRUST),
    Check(sensors.altered_readings, MODEL, Data.NOISY, Effect.WITHHOLD),
    Check(model_quality.curve_beyond_linear_control, MODEL, Data.NOISY, Effect.WITHHOLD),
    Check(dead_time.varying_dead_time, MODEL, Data.NOISY, Effect.WITHHOLD),
    Check(sensors.not_measured, STATES, Data.ANY, Effect.WITHHOLD),
    Check(sensors.not_measured, ARX, Data.EXACT, Effect.WITHHOLD),
    Check(between_samples.by_quadrature, CONTINUOUS, Data.ANY, Effect.WITHHOLD),
    Check(between_samples.possible_alias, CONTINUOUS, Data.ANY, Effect.REMARK),
    Check(offsets.offset, STATES, Data.NOISY, Effect.REMARK),
    Check(_offset_in_confirmed_fit, ARX, Data.ANY, Effect.REMARK),
    Check(excitation.weakly_excited, STATES, Data.NOISY, Effect.REMARK),
    Check(excitation.weak_effect, ARX, Data.NOISY, Effect.REMARK),
    Check(feedback.follows_the_noise, ARX, Data.NOISY, Effect.REMARK),
    Check(model_quality.effects, MODEL, Data.NOISY, Effect.REMARK),
    Check(disturbances.unused, MODEL, Data.ANY, Effect.REMARK),
    Check(disturbances.inputs_follow, MODEL, Data.NOISY, Effect.REMARK),
    Check(model_quality.without_effect, MODEL, Data.NOISY, Effect.REMARK),
    Check(model_quality.unsettled_gain, MODEL, Data.NOISY, Effect.REMARK),
    Check(model_quality.direct_term, MODEL, Data.ANY, Effect.REMARK),
    Check(model_quality.varying_gain, MODEL, Data.NOISY, Effect.REMARK),
    Check(model_quality.varying_dynamics, MODEL, Data.NOISY, Effect.REMARK),
    Check(model_quality.uneven_errors, MODEL, Data.NOISY, Effect.REMARK),
    Check(model_quality.two_levels, MODEL, Data.NOISY, Effect.REMARK),
)

_results: WeakKeyDictionary[Subject, dict[CheckFunction, tuple[Finding, ...]]] = WeakKeyDictionary()


def run(function: CheckFunction, subject: Subject) -> tuple[Finding, ...]:
    """Return what one check finds, and remember it for as long as the fit lives."""
    return _run(function, subject, _results.setdefault(subject, {}))


def _run(
    function: CheckFunction, subject: Subject, results: dict[CheckFunction, tuple[Finding, ...]]
) -> tuple[Finding, ...]:
    if function not in results:
        found = function(subject)
        results[function] = (found,) if isinstance(found, Finding) else tuple(found or ())
    return results[function]


def _fits_exactly(subject: Subject) -> bool:
    return subject.exact if isinstance(subject, IdentifiedModel) else subject.fits_exactly


@cache
def _rows(kind: type, effects: tuple[Effect, ...]) -> tuple[tuple[CheckFunction, bool | None], ...]:
    """Return the checks for this kind of fit, each with whether it needs an exact fit, or None."""
    return tuple(
        (check.function, None if check.data is Data.ANY else check.data is Data.EXACT)
        for check in CHECKS
        if check.effect in effects and issubclass(kind, check.fits)
    )


def _found(
    subject: Subject, *effects: Effect, skip: Container[CheckFunction] = ()
) -> Iterator[tuple[Finding, ...]]:
    """Yield the findings of each row that applies, has one of these effects, and finds any."""
    results = _results.setdefault(subject, {})
    kind: type = type(subject)
    for function, exact in _rows(kind, effects):
        if results.get(function) == () or function in skip:
            continue
        if exact is not None and _fits_exactly(subject) != exact:
            continue
        if findings := _run(function, subject, results):
            yield findings


def _first(subject: Subject, *effects: Effect) -> Finding | None:
    return next((findings[0] for findings in _found(subject, *effects)), None)


def refusal(subject: Subject) -> Finding | None:
    """Return why no designer should take these data, if so."""
    return _first(subject, Effect.REFUSE)


def unconfirmed(subject: Subject) -> Finding | None:
    """Return why the fit may not be the plant, however well it describes the data."""
    return _first(subject, Effect.DISTRUST)


def doubt_about(model: Subject, skip: Container[CheckFunction] = ()) -> Finding | None:
    """Return the first finding that rules out a certificate from this fit, but for `skip`."""
    found = _found(model, Effect.DISTRUST, Effect.WITHHOLD, skip=skip)
    return next((findings[0] for findings in found), None)


def remarks_about(model: Subject) -> tuple[Finding, ...]:
    """Return the findings that a design's display shows, though they allow a certificate."""
    return tuple(finding for findings in _found(model, Effect.REMARK) for finding in findings)


def findings_of(model: Subject) -> tuple[Finding, ...]:
    """Return all that the checks find in a fit and its log."""
    if refused := refusal(model):
        return (*model.record.notes, refused)
    doubts = next(_found(model, Effect.DISTRUST, Effect.WITHHOLD), ())
    return tuple(dict.fromkeys([*model.record.notes, *doubts, *remarks_about(model)]))
