"""What the user asks of a loop, and the best tuning that grants it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddc._arguments import listing
from ddc._checks.support import EXPERIMENT
from ddc._checks.table import doubt_about
from ddc._errors import ExcitationError, InfeasibleError, SolverError
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.frequency_response import Figures, LoopAnalysis, frequencies, slowest_angle
from ddc._loops.tuning import Cost, Limits, Search, Trial
from ddc._models.plant import steady_states
from ddc._numerics.linalg import Array
from ddc._records.signals import describe_time

#: Every sensor is taken to have at least this much noise, as a share of its signal. Otherwise
#: nothing would limit the gain on exact data.
NOISE_FLOOR = 1e-3

#: The sensitivity of plausible plants may be this many times `peak`.
_CAUTION = 1.2

#: Where a limit can't be met, the design is held to this multiple of the least possible.
_NEAR = {"noise": 2.0, "peak": 1.1, "caution": 1.1, "timing": 1.1}

#: The shares of the margin that the certified set may take up, to be tried in turn.
_SHARES = (0.85, 0.96)

#: A certificate is not worth errors that are larger by more than this factor.
_DEAREST = 10.0

#: Steps are taken to come this many of the slowest time constants apart, up to so many samples.
_BETWEEN, _MOST_BETWEEN = 40.0, 1000.0

#: The steady-state gain must be this many standard errors from singular.
_SURE = 2.5

#: A steady-state gain this near to singular, in units of the signals' sizes, is singular.
_SINGULAR = 1e-7

#: A settling time counts as met up to this factor.
MET = 1.05

#: The level that stands in when no certificate is asked for.
USUAL_LEVEL = 0.99


@dataclass(frozen=True, eq=False)
class Specification:
    """A designer's settings, checked against one dataset, in the user's units."""

    limits: Array
    tracked: tuple[int, ...]
    settling_time: float | None
    peak: float
    input_noise: Array
    #: Whether the user gave `input_noise`.
    noise_given: bool
    confidence: float | None


class Tuned(NamedTuple):
    """A tuning, the limits that it was held to, and what the user should be warned of."""

    trial: Trial
    limits: Limits
    cautions: tuple[str, ...]


def analysis_for(
    model: IdentifiedModel, tracked: tuple[int, ...], level: float | None, *, final: bool = False
) -> LoopAnalysis:
    """Return a coarse judge to tune by, or a `final` one: fine, and with the noise as measured."""
    angles = frequencies(model.plant, model.samples, 70 if final else 14)
    noise = model.noise_at(angles)
    if not final:
        floor = np.broadcast_to(NOISE_FLOOR * np.eye(noise.shape[1]), noise.shape)
        noise = np.concatenate([noise, floor * (np.abs(noise).max() < 10 * NOISE_FLOOR)], axis=2)
    if model.exact or final:
        return LoopAnalysis(model.plant, tracked, angles, noise)
    band = model.band
    return LoopAnalysis(
        model.plant, tracked, angles, noise, band.unit, band.radius(level or USUAL_LEVEL)
    )


def cost_for(model: IdentifiedModel, step_share: float) -> Cost:
    """Weigh the errors after a load and after a set point, each with the noise that follows it.

    Both steps are about as large as the log's own, and come every few dozen time constants.
    """
    slowest = 0.02 / slowest_angle(model.plant, model.samples)
    wander = min(_BETWEEN * slowest, _MOST_BETWEEN)

    def cost(figures: Figures) -> float:
        load, step = np.log(np.exp([figures.load, figures.step]) + wander * figures.wander)
        return float((1 - step_share) * load + step_share * step)

    return cost


def tuned(
    search: Search,
    cost: Cost,
    model: IdentifiedModel,
    specification: Specification,
    law: Callable[[Array], tuple[Array, int]],
) -> Tuned:
    """Find the least cost within the wishes, slowed if that earns a certificate.

    `law` returns the scaled matrix and the memory of the law that some parameters stand for.
    """
    if not search.trials:
        raise SolverError(
            "No stable loop was found for the fitted plant, whose inputs may not reach all that "
            "its outputs show. Check data.model(compact=True) and data.validate()."
        )
    _require_known_gain(search, model, specification)
    limits, cautions = _attainable(search, model, specification)
    trial = search.best(cost, limits)
    assert trial is not None  # some trial is within `limits`
    for share in _SHARES if specification.confidence is not None and not doubt_about(model) else ():
        if trial.figures.share.max() <= share:
            break
        if trial.figures.share[0] < share:  # with integral action, no tuning changes it at DC
            slowed = search.best(cost, {**limits, "share": share})
            if slowed and cost(slowed.figures) < cost(trial.figures) + np.log(_DEAREST):
                trial, limits = slowed, {**limits, "share": share}
    # The coarse grid can miss a little of a peak, or of the noise.
    analysis, wanted = analysis_for(model, specification.tracked, None, final=True), limits
    for _ in range(3):
        fine = analysis(*analysis.response(*law(trial.x)))
        missed = {k: np.max(getattr(fine, k) / wanted[k]) for k in ("peak", "noise")}
        if max(missed.values()) <= 1:
            break
        for k in [k for k in missed if missed[k] > 1]:
            used = np.max(getattr(trial.figures, k) / limits[k])
            limits = {**limits, k: limits[k] * used / missed[k]}
        trial = search.best(cost, limits) or trial
    return Tuned(trial, limits, cautions)


def require_steady_gain(model: IdentifiedModel, tracked: tuple[int, ...]) -> None:
    """Refuse outputs that no steady input can hold at their set points."""
    held = steady_states(model.plant)[2][list(tracked)]
    if np.linalg.svd(held, compute_uv=False)[-1] < _SINGULAR:
        names = listing([model.record.measured[i] for i in tracked])
        raise InfeasibleError(
            f"No steady input holds {names} at any set point: the plant's steady-state gain is "
            "singular or zero. Track other outputs."
        )


def _require_known_gain(
    search: Search, model: IdentifiedModel, specification: Specification
) -> None:
    if model.exact:
        return
    # Any loop whose integral action shows at the lowest frequency has the same share there.
    figures = min((trial.figures for trial in search.trials), key=lambda figures: figures.peak[0])
    excused = 1 - _SURE / model.band.radius(specification.confidence or USUAL_LEVEL)
    if figures.share[0] - excused * figures.random[0] - model.variation.sum() >= 1:
        names = listing([model.record.measured[i] for i in specification.tracked])
        raise ExcitationError(
            f"The log does not show which way the inputs move {names} in the steady state, so "
            "a controller that removes steady errors could push the wrong way. Either the "
            "plant's steady-state gain is singular or zero, or the log says too little. "
            f"{EXPERIMENT}"
        )


def asked_limits(model: IdentifiedModel, specification: Specification) -> Limits:
    """Return the limits that stand for the wishes, whether or not they can be met."""
    noise = specification.input_noise / model.scale[: model.m]
    return {
        "noise": noise,
        "peak": specification.peak,
        "caution": _CAUTION * specification.peak,
        "timing": 0.95,
    }


def _attainable(
    search: Search, model: IdentifiedModel, specification: Specification
) -> tuple[Limits, tuple[str, ...]]:
    """Take up the limits one by one, and raise each that can't be met."""
    limits: dict[str, Array | float] = {}
    asked, cautions = asked_limits(model, specification), []
    for name in _NEAR:
        wanted = _CAUTION * limits["peak"] if name == "caution" else asked[name]
        least = (
            0.0 if search.allows({**limits, name: wanted}) else search.least(name, wanted, limits)
        )
        limits[name] = wanted if least <= 0.99 else wanted * least * _NEAR[name]
        if least <= 0.99:
            continue
        if name == "noise":
            possible = listing([f"{value:.2g}" for value in least * specification.input_noise])
            if specification.noise_given and least > 1:
                raise InfeasibleError(
                    f"No stable loop has so little input noise: the least is about {possible}. "
                    "Raise input_noise, or use quieter sensors."
                )
            if specification.noise_given:
                limits[name] = wanted
                continue
            cautions.append(
                f"Keeping this plant stable takes an input noise of at least {possible}, so the "
                "design allows twice that, which is more than the default."
            )
        if name == "peak":
            cautions.append(
                f"No sensitivity peak as low as {specification.peak:g} was found for this plant "
                f"within the input noise: the least was about {least * specification.peak:.2f}. "
                "The design comes near that."
            )
    return limits, tuple(cautions)


def limited_by(figures: Figures, limits: Limits, exact: bool) -> str:
    """Name the limits that the tuning ran into."""
    words = {
        "peak": "the sensitivity peak (peak)",
        "noise": "the input noise (input_noise)" + f", at {NOISE_FLOOR:.1%} sensor noise" * exact,
        "caution": "the log's uncertainty",
        "timing": "a margin for errors in the dead time",
        "share": "the certificate (confidence)",
    }
    binding = [k for k in words if k in limits and np.max(getattr(figures, k) / limits[k]) > 0.96]
    return ", ".join(words[name] for name in binding) or "the plant, and the noise in its outputs"


def out_of_reach(wanted: float, fastest: float, reason: str, model: IdentifiedModel) -> str:
    """Say that a settling time, in samples, cannot be met, and what can."""
    dt, unit = model.record.dt, model.record.unit
    asked, least = (describe_time(time * dt, dt, unit) for time in (wanted, fastest))
    return (
        f"A settling time of {asked} is out of reach: the fastest that was found is {least}. "
        f"It is limited by {reason}."
    )
