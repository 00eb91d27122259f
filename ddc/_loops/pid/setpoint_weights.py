"""The set points' weights and lags of tuned PID loops. Times are in samples."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.signal import lfilter

from ddc._loops.analysis.step_response import SETTLING_BAND, closed, steps
from ddc._loops.pid.loops import PIDLoops
from ddc._loops.setpoint_shaping import SetpointStep
from ddc._numerics.linalg import Array

#: The set-point weights that are tried. Steps of 0.05 are as fine as anyone enters them.
_WEIGHTS = np.linspace(0, 1, 21)

#: The overshoot aimed at. It leaves the real plant room to differ, and still settle in the band.
_OVERSHOOT = 0.02

#: The lags that are tried, as shares of the time that the loop takes to settle without one.
_LAGS = np.geomspace(0.02, 1, 16)

#: Without a wanted time they are finer, and reach further, as the log may call for a slow step.
_DEFAULT_LAGS = np.append(np.geomspace(0.02, 1, 60), np.geomspace(1.15, 30, 25))

#: Many controllers have no lag for the set point. So a step with one counts as this much slower.
_LAG_HANDICAP = 1.1

#: A step that takes this share of the wanted time is not slowed any further.
_SLOW_ENOUGH = 0.85

#: Responses are thinned to about this many samples until they settle.
_KEPT_SAMPLES = 1000


class SetpointShape(NamedTuple):
    """How one set point enters its loop, and the step that follows."""

    weight: float
    lag: float
    settling: float
    overshoot: float
    #: The summed absolute error.
    error: float


@dataclass(frozen=True, eq=False)
class SetpointResponse:
    """One loop's steps with weights of 0 and 1, at every `stride` samples. Others lie between."""

    unweighted: Array
    weighted: Array
    stride: int

    @classmethod
    def of(cls, both: Array, stride: int) -> Self:
        """Keep as much of two responses as is needed to compare them."""
        unsettled = (
            np.flatnonzero((np.abs(both - 1) > SETTLING_BAND).any(axis=0)).max(initial=0) + 1
        )
        every = max(int(unsettled) // _KEPT_SAMPLES, 1)
        kept = both[:, : 20 * unsettled + 20 : every]
        return cls(kept[0], kept[1], stride * every)

    def shaped(self, weight: float, lag: float = 0.0) -> SetpointShape:
        """Return the step's figures."""
        y = self.unweighted + weight * (self.weighted - self.unweighted)
        if lag:
            kept = (lag / (lag + 1)) ** self.stride
            y = lfilter([1 - kept], [1, -kept], np.append(y, np.ones(int(4 * lag / self.stride))))
        errors = np.abs(y - 1)
        settling = (np.flatnonzero(errors > SETTLING_BAND).max(initial=-1) + 1) * self.stride
        return SetpointShape(weight, lag, settling, max(y.max() - 1, 0), errors.sum() * self.stride)

    def ranked(self) -> list[SetpointShape]:
        """Return every pair of a weight and a lag, the quickest with little overshoot first."""
        plain = [self.shaped(weight) for weight in _WEIGHTS]
        best = min(plain, key=_demerit)
        lags = max(best.settling, 1) * _DEFAULT_LAGS
        lagged = [self.shaped(weight, lag) for weight in _WEIGHTS for lag in lags]
        handicap = np.log(_LAG_HANDICAP)
        if best.overshoot <= SETTLING_BAND:  # too little to be worth a lag by itself
            handicap += _overshoot_penalty(best)
        return sorted(
            plain + lagged, key=lambda shape: _demerit(shape) + (handicap if shape.lag else 0)
        )

    def quickest(self, wanted: float) -> SetpointShape:
        """Return a quick step with little overshoot, and with no lag unless `wanted` takes one."""
        plain = [self.shaped(weight) for weight in _WEIGHTS]
        lags = min(plain, key=_demerit).settling * _LAGS
        lagged = [self.shaped(weight, lag) for weight in _WEIGHTS[::2] for lag in lags]
        for shapes in ([each for each in plain if each.overshoot <= SETTLING_BAND], plain + lagged):
            if in_time := [shape for shape in shapes if shape.settling <= wanted]:
                return min(in_time, key=_demerit)
        return min(plain + lagged, key=lambda shape: shape.settling)

    def slowed(self, shape: SetpointShape, wanted: float) -> SetpointShape:
        """Return the gentlest step that settles in time: by less weight if that does, or a lag."""
        gentler = [self.shaped(w, shape.lag) for w in _WEIGHTS[_WEIGHTS < shape.weight]]
        shape = next((each for each in gentler if each.settling <= wanted), shape)
        if shape.settling >= _SLOW_ENOUGH * wanted:
            return shape
        too_long = wanted
        for _ in range(12):
            tried = self.shaped(shape.weight, (shape.lag + too_long) / 2)
            shape, too_long = (tried, too_long) if tried.settling <= wanted else (shape, tried.lag)
        return shape


def first_supported(
    shapes: list[SetpointShape], unweighted: SetpointStep, weighted: SetpointStep
) -> SetpointShape:
    """Return the first shape whose step the log supports, or else the slowest.

    `unweighted` and `weighted` are the loop's steps with weights of 0 and 1.
    """
    for shape in shapes:
        if unweighted.towards(weighted, shape.weight).lagged(shape.lag).supported:
            return shape
    return max(shapes, key=lambda shape: shape.error)


def _overshoot_penalty(shape: SetpointShape) -> float:
    """A percent of overshoot beyond the aim counts as much as a fifth more time."""
    return 20 * max(shape.overshoot - _OVERSHOOT, 0)


def _demerit(shape: SetpointShape) -> float:
    slowness = np.log((shape.settling + 1) * (shape.error + 1)) / 2
    return float(slowness + _overshoot_penalty(shape))


def responses(loops: PIDLoops, x: Array) -> tuple[list[SetpointResponse], float] | None:
    """Return each loop's steps, and the scaled errors after loads, summed; or None if unstable."""
    model, rows = loops.model, list(loops.specification.tracked)
    (A, B, C, _), (_, weighted, _, _) = (
        closed(model.unscaled, loops.law(loops.gains(x, weight))) for weight in (0.0, 1.0)
    )
    t, B = len(rows), np.hstack([weighted[:, : len(rows)], B])
    found = steps(A, B, C[rows], np.zeros((t, B.shape[1])))
    if found is None:
        return None
    y, final, stride = found
    y = y - final  # which also leaves out any direct term, since no error lasts
    sizes = model.scale[: model.m] / model.scale[model.m :][rows, None]
    load = stride * float(np.sum(np.abs(y[:, :, 2 * t :]) * sizes))
    return [SetpointResponse.of(1 + y[:, i, [t + i, i]].T, stride) for i in range(t)], load
