"""The set points' weights and lags of tuned PID loops. Times are in samples."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import log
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
_KEPT_SAMPLES = 300

#: A response is followed until it stays this near to its set point.
_AT_REST = 1e-3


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
        moving = np.flatnonzero((np.abs(both - 1) > _AT_REST).any(axis=0)).max(initial=0) + 1
        kept = both[:, : min(20 * unsettled + 20, moving + every) : every]
        return cls(kept[0], kept[1], stride * every)

    def shaped(self, weight: float, lag: float = 0.0) -> SetpointShape:
        """Return the step's figures."""
        return self._shapes(np.array([weight]), lag)[0]

    def _shapes(self, weights: Array, lag: float = 0.0) -> list[SetpointShape]:
        """Return the figures of the steps with each weight, behind one lag."""
        both = np.array([self.unweighted, self.weighted])
        if lag:
            kept = (lag / (lag + 1)) ** self.stride
            tail = np.ones((2, int(4 * lag / self.stride)))
            both = lfilter([1 - kept], [1, -kept], np.hstack([both, tail]))
        errors = np.column_stack([1 - weights, weights]) @ (both - 1)
        sizes, clock = np.abs(errors), self.stride * np.arange(1, errors.shape[1] + 1)
        settling = ((sizes > SETTLING_BAND) * clock).max(axis=1)
        figures = zip(
            weights.tolist(),
            settling.tolist(),
            errors.max(axis=1, initial=0).tolist(),
            (self.stride * sizes.sum(axis=1)).tolist(),
            strict=True,
        )
        return [SetpointShape(weight, lag, *rest) for weight, *rest in figures]

    def ranked(self) -> Iterator[SetpointShape]:
        """Yield every pair of a weight and a lag, the quickest with little overshoot first.

        A lag is worked out only once its steps could be the next in line.
        """
        plain = self._shapes(_WEIGHTS)
        best = min(plain, key=_demerit)
        handicap = log(_LAG_HANDICAP)
        if best.overshoot <= SETTLING_BAND:  # too little to be worth a lag by itself
            handicap += _overshoot_penalty(best)
        waiting = sorted((_demerit(shape), shape) for shape in plain)
        # A lag adds its own length to the sum of the signed errors, and takes as long to settle.
        least_sum = self.stride * min(np.sum(1 - self.unweighted), np.sum(1 - self.weighted))
        for lag in (max(best.settling, 1) * _DEFAULT_LAGS).tolist():
            least_demerit = _slowness(lag, max(least_sum + lag, 0)) + handicap
            while waiting and waiting[0][0] <= least_demerit:
                yield heapq.heappop(waiting)[1]
            for shape in self._shapes(_WEIGHTS, lag):
                heapq.heappush(waiting, (_demerit(shape) + handicap, shape))
        yield from (shape for _, shape in sorted(waiting))

    def quickest(self, wanted: float) -> SetpointShape:
        """Return a quick step with little overshoot, and with no lag unless `wanted` takes one."""
        plain = self._shapes(_WEIGHTS)
        lags = min(plain, key=_demerit).settling * _LAGS
        lagged = [shape for lag in lags for shape in self._shapes(_WEIGHTS[::2], lag)]
        for shapes in ([each for each in plain if each.overshoot <= SETTLING_BAND], plain + lagged):
            if in_time := [shape for shape in shapes if shape.settling <= wanted]:
                return min(in_time, key=_demerit)
        return min(plain + lagged, key=lambda shape: shape.settling)

    def slowed(self, shape: SetpointShape, wanted: float) -> SetpointShape:
        """Return the gentlest step that settles in time: by less weight if that does, or a lag."""
        gentler = self._shapes(_WEIGHTS[_WEIGHTS < shape.weight], shape.lag)
        shape = next((each for each in gentler if each.settling <= wanted), shape)
        if shape.settling >= _SLOW_ENOUGH * wanted:
            return shape
        too_long = wanted
        for _ in range(12):
            tried = self.shaped(shape.weight, (shape.lag + too_long) / 2)
            shape, too_long = (tried, too_long) if tried.settling <= wanted else (shape, tried.lag)
        return shape


def first_supported(
    shapes: Iterable[SetpointShape], unweighted: SetpointStep, weighted: SetpointStep
) -> tuple[SetpointShape, bool]:
    """Return the first shape that the log supports, or else the slowest; and whether that meant
    passing over any.

    `unweighted` and `weighted` are the loop's steps with weights of 0 and 1.
    """
    refused: list[SetpointShape] = []
    for shape in shapes:
        if unweighted.towards(weighted, shape.weight).lagged(shape.lag).supported:
            return shape, bool(refused)
        refused.append(shape)
    return max(refused, key=lambda shape: shape.error), True


def _overshoot_penalty(shape: SetpointShape) -> float:
    """A percent of overshoot beyond the aim counts as much as a fifth more time."""
    return 20 * max(shape.overshoot - _OVERSHOOT, 0)


def _slowness(settling: float, error: float) -> float:
    return log((settling + 1) * (error + 1)) / 2


def _demerit(shape: SetpointShape) -> float:
    return _slowness(shape.settling, shape.error) + _overshoot_penalty(shape)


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
