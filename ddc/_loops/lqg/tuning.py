"""The tuning of a regulator on an observer, for set points and loads."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ddc._errors import InfeasibleError
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.frequency_response import Figures, slowest_angle
from ddc._loops.lqg.controller import Gains, OffsetFreeLQG, Weights
from ddc._loops.lqg.setpoint_filter import Shaper
from ddc._loops.lqg.weights import Layout
from ddc._loops.specification import (
    MET,
    NOISE_FLOOR,
    Specification,
    Tuned,
    analysis_for,
    cost_for,
    limited_by,
    out_of_reach,
    require_steady_gain,
    tuned,
)
from ddc._loops.tuning import Search
from ddc._models.law import Columns, Law
from ddc._models.plant import realisation, steady_states
from ddc._numerics.linalg import Array
from ddc._progress import working

#: The set points' share in the cost. Loads have the rest.
_STEP_SHARE = 0.3


class Tracker(NamedTuple):
    """A tuned law, the parts that it was made of, and what to tell its user."""

    law: Law
    lqg: OffsetFreeLQG
    weights: Weights
    gains: Gains
    #: The share of its gap that the filtered set point closes each sample.
    share: float
    cautions: tuple[str, ...]
    limited_by: str


def _servo(model: IdentifiedModel, tracked: tuple[int, ...]) -> OffsetFreeLQG:
    plant = model.plant
    if plant.D.any():  # the controller can only use the previous sample's outputs
        p = len(plant.C)
        A = np.hstack([np.vstack([plant.A, plant.C]), np.zeros((len(plant.A) + p, p))])
        plant = replace(
            plant, A=A, B=np.vstack([plant.B, plant.D]), C=np.eye(len(A))[-p:], D=0 * plant.D
        )
    require_steady_gain(model, tracked)
    rest = steady_states(plant)
    prompt = realisation(replace(plant, delay=plant.delay - plant.delay.min()))[:3]
    covariance = model.covariance + NOISE_FLOOR**2 * np.eye(len(plant.C))
    return OffsetFreeLQG(
        plant, prompt, rest, tracked, np.linalg.inv(np.linalg.cholesky(covariance))
    )


def _matrix(lqg: OffsetFreeLQG, gains: Gains, late: bool, share: float = 1.0) -> Array:
    """Return the law's matrix, which holds y back for a sample if it is to be `late`."""
    matrix = lqg.matrix(gains, share)
    if not late:
        return matrix
    sizes = lqg.columns.sizes
    columns = lqg.columns.resized(state=sizes.y + sizes.state)
    on_inputs, on_states = np.split(held_back(matrix, lqg.columns), [sizes.u])
    return np.vstack([on_inputs, columns.selector(columns.y), on_states])


def held_back(rows: Array, columns: Columns) -> Array:
    """Make `rows` read y from new states, which come before the others, and not directly."""
    blocks = columns.split(rows)
    return np.hstack(blocks._replace(state=np.hstack([blocks.y, blocks.state]), y=0 * blocks.y))


def tracker(model: IdentifiedModel, specification: Specification) -> Tracker:
    """Tune for the least errors after loads and set points, within the wishes."""
    lqg, late = _servo(model, specification.tracked), bool(model.plant.D.any())
    analysis = analysis_for(model, specification.tracked, specification.confidence)
    layout = Layout(lqg, analysis.angles)
    # A finite difference changes only one of the two gains.
    regulator = cache(lambda *x: lqg.regulator(layout.weights(np.array(x))))
    observer = cache(lambda *x: lqg.observer(layout.weights(np.array(x))))

    def gains(x: Array) -> Gains | None:
        K, L = regulator(*x * layout.regulating), observer(*x * (1 - layout.regulating))
        return None if K is None or L is None else Gains(K, L)

    def matrix(x: Array, share: float = 1.0) -> Array:
        return _matrix(lqg, _present(gains(x)), late, share)

    def tuning(step_share: float) -> Tuned:
        cost = cost_for(model, step_share)
        return tuned(search, cost, model, specification, lambda x: (matrix(x), lqg.memory))

    def judged(x: Array) -> Figures | None:
        found = gains(x)
        return found and analysis(*analysis.response(_matrix(lqg, found, late), lqg.memory))

    with working("tuning"):
        starts = np.array(list(layout.starts(3 * slowest_angle(model.plant, model.samples))))
        search = Search(judged, starts, layout.bounds(starts))
        # Regulator and observer can swap speeds and leave the loop alike, but not the set point.
        tuning(0.8)
        best = tuning(_STEP_SHARE)
        shaper = Shaper(lqg, model, specification)
        share, time = shaper.fastest(_present(gains(best.trial.x)).K)
        wanted = (
            None
            if specification.settling_time is None
            else specification.settling_time / model.record.dt
        )
        for step_share in (0.6, 0.95):
            if wanted is not None and time > MET * wanted:
                other = tuning(step_share)
                if (found := shaper.fastest(_present(gains(other.trial.x)).K))[1] < time:
                    best, (share, time) = other, found
    chosen, reason = (
        _present(gains(best.trial.x)),
        limited_by(best.trial.figures, best.limits, model.exact),
    )
    if wanted is not None:
        if time > MET * wanted:
            raise InfeasibleError(out_of_reach(wanted, time, reason, model))
        if time < wanted:
            share, reason = shaper.slowed(chosen.K, share, wanted), "settling_time"
    law = unscaled_law(
        matrix(best.trial.x, share), model, specification, lqg.memory, len(specification.tracked)
    )
    return Tracker(law, lqg, layout.weights(best.trial.x), chosen, share, best.cautions, reason)


def _present(gains: Gains | None) -> Gains:
    assert gains is not None  # the search returns only what it could judge
    return gains


def unscaled_law(
    matrix: Array, model: IdentifiedModel, specification: Specification, memory: int, shaping: int
) -> Law:
    """Return the law whose matrix, for scaled signals, is `matrix`."""
    record = model.record
    law = Law(
        matrix=matrix,
        inputs=record.inputs,
        measured=record.measured,
        tracked=specification.tracked,
        memory=memory,
        dt=record.dt,
        point=model.point,
        limits=specification.limits,
        shaping=shaping,
        unit=record.unit,
    )
    scale = model.scale
    return replace(law, matrix=matrix * law.row_scale(scale) / law.column_scale(scale))
