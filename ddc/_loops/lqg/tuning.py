"""The tuning of offset-free LQG control, for set points and loads."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ddc._errors import DDCError, InfeasibleError
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.frequency_response import LoopFigures, slowest_angle
from ddc._loops.analysis.hum import HumLine
from ddc._loops.lqg.controller import Gains, OffsetFreeLQG, Weights
from ddc._loops.lqg.setpoint_filter import SetpointFilter, supported_shares
from ddc._loops.lqg.weights import WeightParameters
from ddc._loops.search import Cost, Limits, Search
from ddc._loops.setpoint_shaping import setpoint_steps, shaped_for_the_log
from ddc._loops.specification import (
    NOISE_FLOOR,
    Specification,
    analysis_for,
    hum_of,
    require_steady_gain,
)
from ddc._loops.tuning import (
    SETTLING_TOLERANCE,
    Tuning,
    asked_limits,
    best_tuning,
    limited_by,
    out_of_reach,
)
from ddc._models.law import Columns, Law
from ddc._models.plant import realisation, steady_states
from ddc._numerics.linalg import Array
from ddc._progress import working

#: The set points' share in the cost. Loads have the rest.
_STEP_SHARE = 0.3

#: Their share in a first search. The regulator and the Kalman filter can swap speeds and leave the
#: loop alike, and only the set points tell the two apart.
_FIRST_STEP_SHARE = 0.8

#: Their shares that are tried when the loop settles too late.
_HURRIED_STEP_SHARES = (0.6, 0.95)

#: The other shapes of loop are tried at so many speeds, from the first shape's fastest on.
_SPEEDS_TRIED = 3

#: Steps are taken to come this many of the slowest time constants apart, with noise in between.
_TIME_CONSTANTS_PER_STEP = 40.0

#: They come at least every so many samples, or noise would be all that counts for a slow plant.
_MOST_SAMPLES_PER_STEP = 1000.0

#: The most notches, as each adds two states to the controller.
_MOST_NOTCHES = 4

#: A line with less than this share of the strongest one's variance gets none.
_FAINT = 1e-3

#: Notches are kept only if they leave less than this share of the error.
_NOTCH_WORTH = 0.95


class TunedLQG(NamedTuple):
    """A tuned law, the parts that it was made of, and what to tell its user."""

    law: Law
    lqg: OffsetFreeLQG
    weights: Weights
    gains: Gains
    cautions: tuple[str, ...]
    limited_by: str
    #: Less is better: within the specification, then provable, and then the errors' logarithm.
    rank: tuple[int, bool, float]


def _lqg_for(model: IdentifiedModel, tracked: tuple[int, ...]) -> OffsetFreeLQG:
    plant = model.plant
    if plant.D.any():  # the controller can only use the previous sample's outputs
        p = len(plant.C)
        A = np.hstack([np.vstack([plant.A, plant.C]), np.zeros((len(plant.A) + p, p))])
        plant = replace(
            plant, A=A, B=np.vstack([plant.B, plant.D]), C=np.eye(len(A))[-p:], D=0 * plant.D
        )
    require_steady_gain(model, tracked)
    rest = steady_states(plant)
    delay_free = realisation(replace(plant, delay=plant.delay - plant.delay.min()))[:3]
    covariance = model.covariance + NOISE_FLOOR**2 * np.eye(len(plant.C))
    return OffsetFreeLQG(
        plant, delay_free, rest, tracked, np.linalg.inv(np.linalg.cholesky(covariance))
    )


def _matrix(lqg: OffsetFreeLQG, gains: Gains, delayed: bool) -> Array:
    """Return the law's matrix, which holds y back for a sample if it is to be `delayed`."""
    matrix = lqg.matrix(gains)
    if not delayed:
        return matrix
    sizes = lqg.columns.sizes
    columns = lqg.columns.resized(state=sizes.y + sizes.state)
    on_inputs, on_states = np.split(held_back(matrix, lqg.columns), [sizes.u])
    return np.vstack([on_inputs, columns.selector(columns.y), on_states])


def held_back(rows: Array, columns: Columns) -> Array:
    """Make `rows` read y from new states, which come before the others, and not directly."""
    blocks = columns.split(rows)
    return np.hstack(blocks._replace(state=np.hstack([blocks.y, blocks.state]), y=0 * blocks.y))


def _cost(model: IdentifiedModel, step_share: float) -> Cost:
    """Weigh the errors after a load and after a set point, each with the noise that follows it.

    Both steps are about as large as the log's own, and come every few dozen time constants.
    """
    slowest = 0.02 / slowest_angle(model.plant, model.samples)
    between = min(_TIME_CONSTANTS_PER_STEP * slowest, _MOST_SAMPLES_PER_STEP)

    def cost(figures: LoopFigures) -> float:
        errors = np.exp([figures.load_error, figures.setpoint_error])
        load, step = np.log(errors + between * figures.output_noise)
        return float((1 - step_share) * load + step_share * step)

    return cost


def tune_lqg(model: IdentifiedModel, specification: Specification) -> TunedLQG:
    """Tune for the least errors after loads and set points, within the specification.

    Hum is filtered out if that pays.
    """
    steady = [line for line in hum_of(model) if line.steady][:_MOST_NOTCHES]
    notches = tuple(line for line in steady if line.variance > _FAINT * steady[0].variance)
    found, refusals = [], []
    for choice in ((), notches) if notches else ((),):
        try:
            found.append(_tuned_with(choice, model, specification))
        except DDCError as refusal:
            refusals.append(refusal)
    if not found:
        raise refusals[-1]
    return min(found, key=lambda tuned: tuned.rank)


def _tuned_with(
    notches: tuple[HumLine, ...], model: IdentifiedModel, specification: Specification
) -> TunedLQG:
    lqg = replace(_lqg_for(model, specification.tracked), notches=notches)
    delayed = bool(model.plant.D.any())
    analysis = analysis_for(model, specification.tracked, specification.confidence)
    parameters = WeightParameters(lqg, analysis.angles)
    # A finite difference changes only one of the two gains.
    regulator = cache(lambda x: lqg.regulator(parameters.weights(np.array(x))))
    kalman_filter = cache(lambda x: lqg.kalman_filter(parameters.weights(np.array(x))))

    def gains(x: Array) -> Gains | None:
        K, L = (
            regulator(tuple(x * parameters.regulating)),
            kalman_filter(tuple(x * (1 - parameters.regulating))),
        )
        return None if K is None or L is None else Gains(K, L)

    def matrix(x: Array) -> Array:
        return _matrix(lqg, _present(gains(x)), delayed)

    def tuning(step_share: float) -> Tuning:
        cost = _cost(model, step_share)
        return best_tuning(search, cost, model, specification, lambda x: (matrix(x), lqg.memory))

    @cache
    def analyse(*x: float) -> LoopFigures | None:
        found = gains(np.array(x))
        return found and analysis(*analysis.response(_matrix(lqg, found, delayed), lqg.memory))

    with working("tuning"):
        starts = parameters.starts(3 * slowest_angle(model.plant, model.samples))
        bounds = parameters.bounds(starts)
        alike = Search(lambda x: analyse(*parameters.whole(x)), [], bounds[:, : parameters.COMMON])
        _explore(alike, starts, _cost(model, _FIRST_STEP_SHARE), asked_limits(model, specification))
        tried = [parameters.whole(loop.x) for loop in alike.stable_loops]
        search = Search(lambda x: analyse(*x), tried, bounds)
        best = tuning(_STEP_SHARE)
        setpoint_filter = SetpointFilter(lqg, model, specification)
        share, time = setpoint_filter.fastest(_present(gains(best.loop.x)).K)
        wanted = specification.settling_samples(model.record.dt)
        for step_share in _HURRIED_STEP_SHARES:
            if wanted is not None and time > SETTLING_TOLERANCE * wanted:
                other = tuning(step_share)
                if (found := setpoint_filter.fastest(_present(gains(other.loop.x)).K))[1] < time:
                    best, (share, time) = other, found
    chosen = _present(gains(best.loop.x))
    reason = limited_by(best, model.exact)
    shares: tuple[float, ...] = (share,)
    if wanted is None:
        (steps,) = setpoint_steps(model, specification, [_law(lqg, chosen, model, specification)])
        shares = supported_shares(share, steps)
        if shares != (share,):
            reason = f"{reason}; {shaped_for_the_log()}"
    elif time > SETTLING_TOLERANCE * wanted:
        if specification.spare_sample:  # the speed that was asked for comes first
            return _tuned_with(notches, model, replace(specification, spare_sample=False))
        raise InfeasibleError(out_of_reach(wanted, time, reason, model))
    elif time < wanted:
        shares, reason = (setpoint_filter.slowed(chosen.K, share, wanted),), "settling_time"
    shaped = replace(lqg, filter_shares=shares)
    law = _law(shaped, chosen, model, specification)
    error = _cost(model, _STEP_SHARE)(best.loop.figures) - (np.log(_NOTCH_WORTH) if notches else 0)
    unprovable = specification.confidence is not None and bool(best.loop.figures.share.max() >= 1)
    rank = (len(best.cautions), unprovable, float(error))
    weights = parameters.weights(best.loop.x)
    return TunedLQG(law, shaped, weights, chosen, best.cautions, reason, rank)


def _explore(search: Search, starts: Array, cost: Cost, limits: Limits) -> None:
    """Descend from the best of the starts, which are shaped (speeds, shapes, parameters).

    The first shape is sped up until it breaks a limit, and the others are tried near that speed.
    If it is within the limits at no speed, as with most unstable plants, all are tried.
    """
    within = []
    for speed, x in enumerate(starts[:, 0]):
        if any(limits.usage(loop.figures) <= 1 for loop in search.sample([x])):
            within.append(speed)
        elif within:
            break
    if within:
        starts = starts[within[-1] : within[-1] + _SPEEDS_TRIED]
    search.explore(starts.reshape(-1, starts.shape[2]), cost, limits)


def _present(gains: Gains | None) -> Gains:
    assert gains is not None  # the search returns only what it could analyse
    return gains


def _law(
    lqg: OffsetFreeLQG, gains: Gains, model: IdentifiedModel, specification: Specification
) -> Law:
    """Return the law in the user's units."""
    record, matrix = model.record, _matrix(lqg, gains, bool(model.plant.D.any()))
    law = Law(
        matrix=matrix,
        inputs=record.inputs,
        measured=record.measured,
        tracked=specification.tracked,
        memory=lqg.memory,
        dt=record.dt,
        point=model.point,
        limits=specification.limits,
        shaping=lqg.shaping,
        unit=record.unit,
    )
    scale = model.scale
    return replace(law, matrix=matrix * law.row_scale(scale) / law.column_scale(scale))
