"""The tuning of a regulator on an observer, for set points and loads."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ddc._analysis.judge import Figures, slowest_angle
from ddc._analysis.metrics import column_scale, row_scale
from ddc._errors import InfeasibleError
from ddc._identification.compact import Compact
from ddc._linalg import Array
from ddc._procedures.servo_weights import Layout
from ddc._procedures.shaping import Shaper
from ddc._procedures.tuning import Search
from ddc._procedures.wishes import (
    MET,
    NOISE_FLOOR,
    Tuned,
    Wishes,
    cost_for,
    judge_for,
    limited_by,
    out_of_reach,
    require_steady_gain,
    tuned,
)
from ddc._progress import working
from ddc._runtime.law import Law
from ddc._runtime.plant import realisation, steady_states
from ddc._synthesis.servo import Gains, Servo, Weights

#: The set points' share in the cost. Loads have the rest.
_STEP_SHARE = 0.3


class Tracker(NamedTuple):
    """A tuned law, the parts that it was made of, and what to tell its user."""

    law: Law
    servo: Servo
    weights: Weights
    gains: Gains
    #: The share of its gap that the filtered set point closes each sample.
    share: float
    cautions: tuple[str, ...]
    limited_by: str


def _servo(compact: Compact, tracked: tuple[int, ...]) -> Servo:
    plant = compact.plant
    if plant.D.any():  # the controller can only use the previous sample's outputs
        p = len(plant.C)
        A = np.hstack([np.vstack([plant.A, plant.C]), np.zeros((len(plant.A) + p, p))])
        plant = replace(
            plant, A=A, B=np.vstack([plant.B, plant.D]), C=np.eye(len(A))[-p:], D=0 * plant.D
        )
    require_steady_gain(compact, tracked)
    rest = steady_states(plant)
    prompt = realisation(replace(plant, delay=plant.delay - plant.delay.min()))[:3]
    covariance = compact.covariance + NOISE_FLOOR**2 * np.eye(len(plant.C))
    return Servo(plant, prompt, rest, tracked, np.linalg.inv(np.linalg.cholesky(covariance)))


def _matrix(servo: Servo, gains: Gains, late: bool, share: float = 1.0) -> Array:
    """Return the law's matrix, which holds y back for a sample if it is to be `late`."""
    matrix, m, p = servo.matrix(gains, share), servo.plant.width, len(servo.plant.C)
    if not late:
        return matrix
    n = len(matrix) - m
    rows = held_back(matrix, n, p)
    return np.insert(rows, [m] * p, np.eye(p, rows.shape[1], p + n), axis=0)


def held_back(rows: Array, n: int, p: int) -> Array:
    """Make `rows` read the p outputs from new states, ahead of the n others, and not directly."""
    state, y, others = np.hsplit(rows, [n, n + p])
    return np.hstack([y, state, 0 * y, others])


def tracker(compact: Compact, wishes: Wishes) -> Tracker:
    """Tune for the least errors after loads and set points, within the wishes."""
    servo, late = _servo(compact, wishes.tracked), bool(compact.plant.D.any())
    judge = judge_for(compact, wishes.tracked, wishes.confidence)
    layout = Layout(servo, judge.angles)
    # A finite difference changes only one of the two gains.
    regulator = cache(lambda *x: servo.regulator(layout.weights(np.array(x))))
    observer = cache(lambda *x: servo.observer(layout.weights(np.array(x))))

    def gains(x: Array) -> Gains | None:
        K, L = regulator(*x * layout.regulating), observer(*x * (1 - layout.regulating))
        return None if K is None or L is None else Gains(K, L)

    def matrix(x: Array, share: float = 1.0) -> Array:
        return _matrix(servo, _present(gains(x)), late, share)

    def tuning(step_share: float) -> Tuned:
        cost = cost_for(compact, step_share)
        return tuned(search, cost, compact, wishes, lambda x: (matrix(x), servo.memory))

    def judged(x: Array) -> Figures | None:
        found = gains(x)
        return found and judge(*judge.response(_matrix(servo, found, late), servo.memory))

    with working("tuning"):
        starts = np.array(list(layout.starts(3 * slowest_angle(compact.plant, compact.samples))))
        search = Search(judged, starts, layout.bounds(starts))
        # Regulator and observer can swap speeds and leave the loop alike, but not the set point.
        tuning(0.8)
        best = tuning(_STEP_SHARE)
        shaper = Shaper(servo, compact, wishes)
        share, time = shaper.fastest(_present(gains(best.trial.x)).K)
        wanted = None if wishes.settling_time is None else wishes.settling_time / compact.record.dt
        for step_share in (0.6, 0.95):
            if wanted is not None and time > MET * wanted:
                other = tuning(step_share)
                if (found := shaper.fastest(_present(gains(other.trial.x)).K))[1] < time:
                    best, (share, time) = other, found
    chosen, reason = (
        _present(gains(best.trial.x)),
        limited_by(best.trial.figures, best.limits, compact.exact),
    )
    if wanted is not None:
        if time > MET * wanted:
            raise InfeasibleError(out_of_reach(wanted, time, reason, compact))
        if time < wanted:
            share, reason = shaper.slowed(chosen.K, share, wanted), "settling_time"
    law = unscaled_law(
        matrix(best.trial.x, share), compact, wishes, servo.memory, len(wishes.tracked)
    )
    return Tracker(law, servo, layout.weights(best.trial.x), chosen, share, best.cautions, reason)


def _present(gains: Gains | None) -> Gains:
    assert gains is not None  # the search returns only what it could judge
    return gains


def unscaled_law(matrix: Array, compact: Compact, wishes: Wishes, memory: int, shaping: int) -> Law:
    """Return the law whose matrix, for scaled signals, is `matrix`."""
    record = compact.record
    law = Law(
        *(matrix, record.inputs, record.measured, wishes.tracked, memory, record.dt),
        *(compact.point, wishes.limits),
        shaping=shaping,
        unit=record.unit,
    )
    scale = compact.scale
    return replace(law, matrix=matrix * row_scale(law, scale) / column_scale(law, scale))
