"""The best tuning within a specification, for any structure of controller.

The specification becomes limits on the loop's figures. A limit that no loop meets is raised, with a
warning, or refused. The loop is then slowed, if that earns a certificate at a fair price, and
again if that leaves room for one more sample of delay, which a logger's order can hide.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._checks.table import doubt_about
from ddc._errors import ExcitationError, InfeasibleError, SolverError
from ddc._identification.excitation import experiment_advice
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.frequency_response import (
    LoopFigures,
)
from ddc._loops.search import Cost, Limits, Search, StableLoop
from ddc._loops.specification import (
    NOISE_FLOOR,
    USUAL_LEVEL,
    Specification,
    analysis_for,
    band_to_tune_by,
)
from ddc._models.compensation import Compensation
from ddc._numerics.linalg import Array
from ddc._records.signals import describe_time

#: A settling time counts as met up to this factor.
SETTLING_TOLERANCE = 1.05

#: The sensitivity of plausible plants may be this many times `peak`.
_PLAUSIBLE_PEAK_FACTOR = 1.2

#: An error in the dead time may take up this share of the stability margin.
_DEAD_TIME_SHARE = 0.95

#: A resonance at a frequency that the log did not excite may take up this share.
_UNEXCITED_SHARE = 0.95

#: A limit is attainable if some loop needs at most this share of it. The rest is room to search in.
_ATTAINABLE = 0.99

#: If the default input noise is unattainable, the design may have this multiple of the least.
_NOISE_ALLOWANCE = 2.0

#: Any other unattainable limit is raised to this multiple of the least possible.
_MARGIN_ALLOWANCE = 1.1

#: The shares of the margin that the uncertainty set may take up, to be tried in turn.
_CERTIFIABLE_SHARES = (0.85, 0.96)

#: A certificate is not worth errors that are larger by more than this factor.
_CERTIFICATE_WORTH = 10.0

#: With one more sample of delay, the sensitivity may be so many times its limit: tried in turn.
_LATE_PEAK_FACTORS = (1.75, 4.0)

#: Room for that sample is not worth errors that are larger by more than this factor. On a stable
#: plant it costs less, since the sample at most doubles the delay.
_SPARE_SAMPLE_WORTH = 4.0

#: The steady-state gain must be this many standard errors from singular.
_GAIN_STANDARD_ERRORS = 2.5

#: Poles slower than this many cycles in the log may be integrators, for all that it shows.
_SLOPE_CYCLES = 3.0

#: A frequency is well below the plant's zeros if the numerator has changed by less than this share.
_NUMERATOR_CHANGE = 0.5

#: How often the limits are tightened for what the coarse grid missed. It is seldom more than once.
_REFINEMENTS = 3

#: A limit of which the loop uses more than this share is named as what holds it back.
_BINDING = 0.96

#: From the parameters to a law's scaled matrix and its memory.
LawOf = Callable[[Array], tuple[Array, int]]


class Tuning(NamedTuple):
    """The chosen loop, the limits that it was held to, and what the user should be warned of."""

    loop: StableLoop
    limits: Limits
    cautions: tuple[str, ...]


def best_tuning(
    search: Search, cost: Cost, model: IdentifiedModel, specification: Specification, law: LawOf
) -> Tuning:
    """Find the least cost within the specification, slowed if that earns a certificate."""
    if not search.stable_loops:
        raise SolverError(
            "No stable loop was found for the fitted plant, whose inputs may not reach all that "
            f"its outputs show. Check {wording.CHECK_MODEL}."
        )
    _require_known_gain(search, model, specification)
    limits, cautions = _attainable_limits(search, model, specification)
    loop = search.best(cost, limits)
    assert loop is not None  # some loop is within `limits`
    tuning = Tuning(loop, limits, cautions)
    proving = specification.confidence is not None and not doubt_about(model)
    if proving:
        tuning = _slowed_to_certify(tuning, search, cost)
    if specification.spare_sample:
        tuning = _slowed_for_delay(tuning, search, cost, proving)
    fine = analysis_for(model, specification.tracked, None, final=True)
    return _refined(tuning, search, cost, lambda x: fine(*fine.response(*law(x))))


def _slowed_to_certify(tuning: Tuning, search: Search, cost: Cost) -> Tuning:
    """Leave enough stability margin for the uncertainty set, unless that costs too much."""
    for share in _CERTIFIABLE_SHARES:
        figures = tuning.loop.figures
        if figures.share.max() <= share:
            break
        if figures.share[0] < share:  # with integral action, no tuning changes it at DC
            limits = replace(tuning.limits, share=share)
            slowed = search.best(cost, limits)
            if slowed and cost(slowed.figures) < cost(figures) + np.log(_CERTIFICATE_WORTH):
                tuning = Tuning(slowed, limits, tuning.cautions)
    return tuning


def _slowed_for_delay(tuning: Tuning, search: Search, cost: Cost, proving: bool) -> Tuning:
    """Leave a margin with one more sample of delay as well, unless that costs too much."""
    figures, peak = tuning.loop.figures, tuning.limits.peak
    assert peak is not None  # every tuning limits it
    provable = proving and figures.share.max() <= _CERTIFIABLE_SHARES[-1]
    for factor, share in zip(_LATE_PEAK_FACTORS, _CERTIFIABLE_SHARES, strict=True):
        late = Limits(late_peak=factor * peak)
        if provable:
            # The delay is not to use up more of the margin than the loop as logged may.
            share = share if figures.share.max() <= share else _CERTIFIABLE_SHARES[-1]
            late = replace(late, share=share, late_share=share)
        limits = tuning.limits | late
        slowed = tuning.loop if late.usage(figures) <= 1 else search.best(cost, limits)
        if slowed and cost(slowed.figures) < cost(figures) + np.log(_SPARE_SAMPLE_WORTH):
            return Tuning(slowed, limits, tuning.cautions)
    return tuning


def _refined(
    tuning: Tuning, search: Search, cost: Cost, analyse_finely: Callable[[Array], LoopFigures]
) -> Tuning:
    """Tighten the limits by as much of the peak, or of the noise, as the coarse grid missed."""
    loop, limits, cautions = tuning
    wanted = limits
    for _ in range(_REFINEMENTS):
        fine = analyse_finely(loop.x)
        peak_missed = Limits(peak=wanted.peak).usage(fine)
        noise_missed = Limits(input_noise=wanted.input_noise).usage(fine)
        if max(peak_missed, noise_missed) <= 1:
            break
        if limits.peak is not None and peak_missed > 1:
            used = Limits(peak=limits.peak).usage(loop.figures)
            limits = replace(limits, peak=limits.peak * used / peak_missed)
        if limits.input_noise is not None and noise_missed > 1:
            used = Limits(input_noise=limits.input_noise).usage(loop.figures)
            limits = replace(limits, input_noise=limits.input_noise * used / noise_missed)
        loop = search.best(cost, limits, refining=True) or loop
    return Tuning(loop, limits, cautions)


def _require_known_gain(
    search: Search, model: IdentifiedModel, specification: Specification
) -> None:
    """Refuse a plant whose inputs may, in the long run, move the outputs either way."""
    if model.exact:
        return
    level = specification.confidence or USUAL_LEVEL
    band = band_to_tune_by(model, specification.tracked, level)
    excused = 1 - _GAIN_STANDARD_ERRORS / band.radius(level)

    def known_at(k: int) -> bool:
        # All loops with a small sensitivity at a frequency have about the same share there.
        figures = min((loop.figures for loop in search.stable_loops), key=lambda f: f.peak[k])
        doubt = figures.share[k] - excused * figures.random[k] - model.variation.sum()
        return bool(doubt < (1 - figures.peak[k] if k else 1))

    if not known_at(0) and not any(map(known_at, _slope_frequencies(model, specification))):
        names = listing([model.record.measured[i] for i in specification.tracked])
        raise ExcitationError(
            f"The log does not show which way the inputs move {names} in the steady state, so "
            "a controller that removes steady errors could push the wrong way. Either the "
            "plant's steady-state gain is singular or zero, or the log says too little. "
            f"{experiment_advice()}"
        )


def _slope_frequencies(model: IdentifiedModel, specification: Specification) -> list[int]:
    """Return the indices of the low frequencies that show which way a slow plant moves.

    With a pole near 1, the steady-state gain may be huge and of either sign, while the direction of
    the outputs' slope is plain. That direction belongs to the transfer function's numerator. So it
    shows at any frequency below the zeros, up to which the numerator hardly changes.
    """
    analysis = analysis_for(model, specification.tracked, specification.confidence)
    angles, G = analysis.angles, analysis.G[:, list(specification.tracked)]
    poles = np.linalg.eigvals(model.plant.A).astype(complex)
    highest = 2 * np.pi * _SLOPE_CYCLES / model.samples
    if np.abs(np.log(poles + 1e-12)).min(initial=np.inf) > highest:
        return []
    denominator = np.prod(np.exp(1j * angles)[:, None] - poles, axis=1)
    numerator = np.linalg.det(G @ np.linalg.pinv(G[0])) * denominator / denominator[0]
    change = np.maximum.accumulate(np.abs(numerator - 1))
    return np.flatnonzero((angles <= highest) & (change < _NUMERATOR_CHANGE)).tolist()


def asked_limits(model: IdentifiedModel, specification: Specification) -> Limits:
    """Return the limits that stand for the specification, whether or not they can be met."""
    return Limits(
        input_noise=specification.input_noise / model.scale[: model.m],
        peak=specification.peak,
        plausible_peak=_PLAUSIBLE_PEAK_FACTOR * specification.peak,
        dead_time_share=_DEAD_TIME_SHARE,
        unexcited_share=_UNEXCITED_SHARE,
    )


def _attainable_limits(
    search: Search, model: IdentifiedModel, specification: Specification
) -> tuple[Limits, tuple[str, ...]]:
    """Take up the limits one by one, the most important first, and raise each that can't be met."""
    cautions = []

    noise = specification.input_noise / model.scale[: model.m]
    if least := _shortfall(search, Limits(input_noise=noise), Limits()):
        slopes = Compensation(model.curves).slopes(model.logged_point[: model.m])
        logged = least * specification.input_noise / slopes
        possible = listing([f"{value:.2g}" for value in logged])
        if not specification.noise_given:
            noise = noise * least * _NOISE_ALLOWANCE
            cautions.append(
                f"Keeping this plant stable takes an input noise of at least {possible}, so the "
                "design allows twice that, which is more than the default."
            )
        elif least > 1:
            raise InfeasibleError(
                f"No stable loop has so little input noise: the least is about {possible}. Raise "
                f"{wording.setting('input_noise')}, or use quieter sensors."
            )
    limits = Limits(input_noise=noise)

    peak = specification.peak
    if least := _shortfall(search, Limits(peak=peak), limits):
        cautions.append(
            f"No sensitivity peak as low as {peak:g} was found for this plant within the input "
            f"noise: the least was about {least * peak:.2f}. The design comes near that."
        )
        peak = peak * least * _MARGIN_ALLOWANCE
    limits = replace(limits, peak=peak)

    plausible_peak = _PLAUSIBLE_PEAK_FACTOR * peak
    if least := _shortfall(search, Limits(plausible_peak=plausible_peak), limits):
        plausible_peak = plausible_peak * least * _MARGIN_ALLOWANCE
    limits = replace(limits, plausible_peak=plausible_peak)

    dead_time_share = _DEAD_TIME_SHARE
    if least := _shortfall(search, Limits(dead_time_share=dead_time_share), limits):
        dead_time_share = dead_time_share * least * _MARGIN_ALLOWANCE
    limits = replace(limits, dead_time_share=dead_time_share)

    unexcited_share = _UNEXCITED_SHARE
    if least := _shortfall(search, Limits(unexcited_share=unexcited_share), limits):
        unexcited_share = unexcited_share * least * _MARGIN_ALLOWANCE
    return replace(limits, unexcited_share=unexcited_share), tuple(cautions)


def _shortfall(search: Search, wanted: Limits, limits: Limits) -> float | None:
    """Return the multiple of `wanted` that loops within `limits` need, or None if it is met."""
    if search.allows(limits | wanted):
        return None
    least = search.least(wanted, limits)
    return None if least <= _ATTAINABLE else least


def limited_by(tuning: Tuning, exact: bool) -> str:
    """Name the limits that the tuning ran into."""
    limits, noise = tuning.limits, f"the input noise ({wording.setting('input_noise')})"
    if exact:
        noise += f", at {NOISE_FLOOR:.1%} sensor noise"
    named = [
        (Limits(peak=limits.peak), f"the sensitivity peak ({wording.setting('peak')})"),
        (Limits(input_noise=limits.input_noise), noise),
        (Limits(plausible_peak=limits.plausible_peak), "the log's uncertainty"),
        (Limits(dead_time_share=limits.dead_time_share), "a margin for errors in the dead time"),
        (
            Limits(unexcited_share=limits.unexcited_share),
            "the frequencies that the log did not excite (record sharp steps)",
        ),
        (Limits(share=limits.share), f"the certificate ({wording.setting('confidence')})"),
        (
            Limits(late_peak=limits.late_peak, late_share=limits.late_share),
            "a margin for one more sample of delay",
        ),
    ]
    binding = [words for limit, words in named if limit.usage(tuning.loop.figures) > _BINDING]
    return ", ".join(binding) or "the plant, and the noise in its outputs"


def out_of_reach(wanted: float, fastest: float, reason: str, model: IdentifiedModel) -> str:
    """Say that a settling time, in samples, cannot be met, and what can."""
    dt, unit = model.record.dt, model.record.unit
    asked, least = (describe_time(time * dt, dt, unit) for time in (wanted, fastest))
    return (
        f"A settling time of {asked} is out of reach: the fastest that was found is {least}. "
        f"It is limited by {reason}."
    )
