"""The tuning of a regulator on an observer, for set points and loads."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ddc._analysis.judge import Figures
from ddc._analysis.metrics import column_scale, row_scale
from ddc._arguments import listing
from ddc._errors import InfeasibleError
from ddc._identification.compact import Compact
from ddc._linalg import Array
from ddc._procedures.shaping import Shaper
from ddc._procedures.tuning import Cost, Search
from ddc._procedures.wishes import NOISE_FLOOR, Wishes, judge_for, limited_by, tuned
from ddc._progress import working
from ddc._records.signals import describe_time
from ddc._runtime.law import Law
from ddc._runtime.plant import realisation, steady_states
from ddc._synthesis.servo import Gains, Servo, Weights

#: The set points' share in the cost. Loads have the rest.
_STEP_SHARE = 0.3

#: A steady-state gain this near to singular, in units of the signals' sizes, is singular.
_SINGULAR = 1e-7

#: A settling time counts as met up to this factor.
_MET = 1.05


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


@dataclass(frozen=True, eq=False)
class _Layout:
    """The search's parameters: logarithms of the weights, against those of a guessed speed."""

    m: int
    #: The plant's gain, made to fall steadily, over `angles`; and the same against the noise.
    angles: Array
    gain: Array
    heard: Array

    def weights(self, x: Array) -> Weights:
        regulator, observer, damping, jitter = x[:4]
        relative = np.exp(np.hstack([np.zeros((2, 1)), x[4:].reshape(2, -1)]))
        effort = np.exp(2 * np.interp(regulator, self.angles, self.gain))
        seen = np.exp(-2 * np.interp(observer, self.angles, self.heard))
        return Weights(
            effort * relative[0],
            np.exp(2 * (damping - regulator)),
            seen * np.exp(2 * observer) * relative[1],
            seen * np.exp(2 * jitter),
            np.exp(min(regulator, observer, 0)),
        )

    @property
    def bounds(self) -> Array:
        low, high, count = self.angles[0], self.angles[-1], 2 * self.m - 2
        return np.array([[low, low, -3, -3, *[-7] * count], [high, high, 3, 7, *[7] * count]])

    def starts(self, slowest: float) -> Iterator[Array]:
        for speed in np.linspace(np.log(slowest), 1, 9):
            for lead, jitter in ((0, 0), (1.5, 0), (0, 2.5)):
                yield np.pad([speed + lead, speed, -1, jitter], (0, 2 * self.m - 2))


def _layout(servo: Servo, angles: Array) -> _Layout:
    G, logs = servo.plant.at(angles), np.log(angles)

    def falling(response: Array) -> Array:
        # A slight slope everywhere keeps each speed distinct. Beyond pi, the gain only grows.
        size = np.log(np.linalg.norm(response, axis=(1, 2)) + 1e-300)
        size = np.maximum.accumulate((size + logs / 2)[::-1])[::-1] - logs / 2
        size = np.minimum(size, np.log(np.linalg.norm(response, axis=(1, 2)).max()) + 2.5)
        size = size - 0.01 * logs
        return np.append(size, size[-1] - 6)

    tracked = falling(G[:, list(servo.tracked)])
    return _Layout(G.shape[2], np.append(logs, logs[-1] + 3), tracked, falling(servo.whitener @ G))


def _servo(compact: Compact, tracked: tuple[int, ...]) -> Servo:
    plant = compact.plant
    if plant.D.any():  # the controller can only use the previous sample's outputs
        p = len(plant.C)
        A = np.hstack([np.vstack([plant.A, plant.C]), np.zeros((len(plant.A) + p, p))])
        plant = replace(
            plant, A=A, B=np.vstack([plant.B, plant.D]), C=np.eye(len(A))[-p:], D=0 * plant.D
        )
    rest, record = steady_states(plant), compact.record
    if np.linalg.svd(rest[2][list(tracked)], compute_uv=False)[-1] < _SINGULAR:
        raise InfeasibleError(
            f"No steady input holds {listing([record.measured[i] for i in tracked])} at any set "
            "point: the plant's steady-state gain is singular or zero. Track other outputs."
        )
    prompt = realisation(replace(plant, delay=plant.delay - plant.delay.min()))[:3]
    covariance = compact.covariance + NOISE_FLOOR**2 * np.eye(len(plant.C))
    return Servo(plant, prompt, rest, tracked, np.linalg.inv(np.linalg.cholesky(covariance)))


def _matrix(servo: Servo, gains: Gains, late: bool, share: float = 1.0) -> Array:
    """Return the law's matrix, which holds y back for a sample if it is to be `late`."""
    matrix, m, p = servo.matrix(gains, share), servo.plant.width, len(servo.plant.C)
    if not late:
        return matrix
    state, y, others = np.hsplit(matrix, [len(matrix) - m, len(matrix) - m + p])
    rows = np.hstack([y, state, 0 * y, others])
    return np.insert(rows, [m] * p, np.eye(p, rows.shape[1], p + state.shape[1]), axis=0)


def tracker(compact: Compact, wishes: Wishes) -> Tracker:
    """Tune for the least errors after loads and set points, within the wishes."""
    servo, late = _servo(compact, wishes.tracked), bool(compact.plant.D.any())
    judge = judge_for(compact, wishes.tracked, wishes.confidence)
    layout = _layout(servo, judge.angles)
    # A finite difference changes only one of the two gains.
    regulator = cache(lambda *x: servo.regulator(layout.weights(np.array(x))))
    observer = cache(lambda *x: servo.observer(layout.weights(np.array(x))))

    def gains(x: Array) -> Gains | None:
        mine = np.array([1, 0, 1, 0, *[1] * (compact.m - 1), *[0] * (compact.m - 1)])
        biased = servo.disturbances[1].size > 0
        K, L = regulator(*x * mine), observer(*x * (1 if biased else 1 - mine))
        return None if K is None or L is None else Gains(K, L)

    def judged(x: Array) -> Figures | None:
        found = gains(x)
        return found and judge(*judge.response(_matrix(servo, found, late), servo.memory))

    with working("tuning"):
        search = Search(judged, layout.starts(judge.angles[7] * 3), layout.bounds)
        best = tuned(search, _cost(_STEP_SHARE), compact, wishes)
        shaper = Shaper(servo, compact, wishes)
        share, time = shaper.fastest(_present(gains(best.trial.x)).K)
        wanted = None if wishes.settling_time is None else wishes.settling_time / compact.record.dt
        for step_share in (0.6, 0.95):
            if wanted is not None and time > _MET * wanted:
                other = tuned(search, _cost(step_share), compact, wishes)
                if (found := shaper.fastest(_present(gains(other.trial.x)).K))[1] < time:
                    best, (share, time) = other, found
    chosen, reason = (
        _present(gains(best.trial.x)),
        limited_by(best.trial.figures, best.limits, compact.exact),
    )
    if wanted is not None:
        _require_met(time, wanted, reason, compact)
        if time < wanted:
            share, reason = shaper.slowed(chosen.K, share, wanted), "settling_time"
    law = unscaled_law(
        _matrix(servo, chosen, late, share), compact, wishes, servo.memory, len(wishes.tracked)
    )
    return Tracker(law, servo, layout.weights(best.trial.x), chosen, share, best.cautions, reason)


def _present(gains: Gains | None) -> Gains:
    assert gains is not None  # the search returns only what it could judge
    return gains


def _cost(step_share: float) -> Cost:
    return lambda figures: (1 - step_share) * figures.load + step_share * figures.step


def _require_met(time: float, wanted: float, reason: str, compact: Compact) -> None:
    if time > _MET * wanted:
        record = compact.record
        asked, least = (
            describe_time(t * record.dt, record.dt, record.unit) for t in (wanted, time)
        )
        raise InfeasibleError(
            f"A settling time of {asked} is out of reach: the fastest that was found is {least}. "
            f"It is limited by {reason}."
        )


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
