"""The simplest change in a plant that explains how a loop's response has changed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ddc._loops.design.law_design import Fitted
from ddc._loops.health.differences import MODEL_FLOOR, LoopChange
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._records.signals import describe_time

#: Causes are told apart wherever the loop follows at least this share of a set point.
_LEAST_FOLLOWING = 0.25

#: A further kind of change must lower the weighted squares by this much, as chance seldom does.
_COST_OF_A_KIND = 8.0

#: A lag can mimic a gain or a dead time, so it is named only if it fits better by this much.
_COST_OF_A_LAG = 3.0

#: An explanation must take away at least this share of the weighted squares.
_LEAST_EXPLAINED = 0.8

#: The factors on a time constant that are tried.
_LAG_FACTORS = np.geomspace(0.1, 10, 61)


class _Cause(NamedTuple):
    cost: float
    words: str


def likely_cause(loop: LoopChange, law: Law, old: Fitted) -> str | None:
    """Name the change in gain, dead time or lag that fits best, if any fits."""
    used = (np.abs(loop.follows) > _LEAST_FOLLOWING) & (loop.angles > loop.centre / 30)
    used |= loop.weights > 0
    angles = loop.angles[used]

    def parts(values: Array) -> Array:
        return np.concatenate([values.real, values.imag], axis=-1)

    errors = parts(loop.errors[:, used])
    covariance = errors.T @ errors / len(errors)
    root = np.linalg.cholesky(covariance + len(angles) * MODEL_FLOOR**2 * np.eye(len(covariance)))

    def whitened(values: Array) -> Array:
        return np.asarray(solve_triangular(root, parts(values), lower=True))

    def fit(*shapes: Array) -> tuple[Array, float]:
        columns = np.column_stack([whitened(shape) for shape in shapes])
        sizes = np.linalg.lstsq(columns, seen, rcond=None)[0]
        return sizes, float(np.sum((seen - columns @ sizes) ** 2))

    seen, gain, delay = whitened(loop.log_ratio[used]), angles**0, -1j * angles
    (factor,), cost = fit(gain)
    causes = [_Cause(cost, _gain_words(factor))]
    (samples,), cost = fit(delay)
    causes.append(_Cause(cost, _delay_words(samples, law)))
    (factor, samples), cost = fit(gain, delay)
    both = f"{_gain_words(factor)} and {_delay_words(samples, law)}"
    causes.append(_Cause(cost + _COST_OF_A_KIND, both))
    for before, after in _lags(old, loop.centre):
        shape = np.log((1 + 1j * angles * before) / (1 + 1j * angles * after))
        cost = float(np.sum((seen - whitened(shape)) ** 2))
        words = f"a further lag of {_time(after, law)}"
        if before:
            words = f"a lag of {_time(after, law)} in place of one of {_time(before, law)}"
        causes.append(_Cause(cost + _COST_OF_A_LAG, words))
    best = min(causes)
    allowed = max((1 - _LEAST_EXPLAINED) * float(seen @ seen), 2 * _COST_OF_A_KIND)
    return best.words if best.cost < allowed else None


def _lags(old: Fitted, centre: float) -> Iterator[tuple[float, float]]:
    """Yield a time constant before and after, in samples. One that was not there is 0."""
    poles = np.linalg.eigvals(old.plant.A)
    real = poles.real[(poles.imag == 0) & (poles.real > np.exp(-1)) & (poles.real < 1 - 1e-6)]
    for factor in _LAG_FACTORS:
        yield 0.0, factor / centre
        for lag in -1 / np.log(real):
            yield lag, lag * factor


def _time(samples: float, law: Law) -> str:
    return describe_time(float(f"{samples * law.dt:.2g}"), law.dt, law.unit)


def _gain_words(logarithm: float) -> str:
    return f"{np.exp(logarithm):.2g} times the gain"


def _delay_words(samples: float, law: Law) -> str:
    return f"{_time(abs(samples), law)} {'more' if samples > 0 else 'less'} dead time"
