"""The set-point filter: as fast as the log supports without overshoot, or as was asked."""

from bisect import bisect_left

import numpy as np

from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.step_response import settling
from ddc._loops.lqg.controller import OffsetFreeLQG
from ddc._loops.setpoint_shaping import SetpointStep
from ddc._loops.specification import Specification
from ddc._numerics.linalg import Array

#: The overshoot allowed on the fitted plant. The rest of the 5% band is left for its errors.
_OVERSHOOT = 0.015

#: The filter's time constant grows by this factor from one try to the next.
_LAG_GROWTH = 1.25

#: So many tries span from a twentieth of the loop's settling time to five times it.
_LAG_TRIES = 22

#: For the log's sake, the filter is lengthened by this factor at a time.
_SUPPORT_GROWTH = 1.02

#: That is done at most so many times, which makes it about 10,000 times as long.
_SUPPORT_TRIES = 464

#: So many of them are made at once, and the last stride is then bisected.
_SUPPORT_STRIDE = 16

#: The filter's time constant is at least this many of an unstable mode's, so that a large step
#: leaves the inputs room to hold that mode.
_UNSTABLE_LAG = 2.0

#: At rest, the large step that is simulated needs this share of the room that the inputs have.
_LARGE_STEP_ROOM = 0.9

#: That step is at most this many times the one that first reaches a limit. This sizes it for a
#: plant that needs no steady input.
_MOST_OVERDRIVE = 20.0

#: A loop that needs more samples than this to settle always gets a filter. That costs little, and
#: helps to brake a plant that outruns its model.
_BRISK_SAMPLES = 6.0

#: That filter's time constant is this share of the further samples.
_LEAST_LAG_SHARE = 0.12

#: It need not be longer than this many samples.
_LEAST_LAG_CAP = 2.0

#: The most samples for which a large step is simulated, to bound the work.
_MOST_SIMULATED = 3000


class SetpointFilter:
    """Chooses the share of its gap that the filtered set point closes each sample.

    It simulates the regulator alone: on the fitted plant, a set point leaves the estimate exact.
    """

    def __init__(
        self, lqg: OffsetFreeLQG, model: IdentifiedModel, specification: Specification
    ) -> None:
        self.lqg, m = lqg, model.m
        self.state, self.rest = (part[:, -len(lqg.tracked) :] for part in lqg.target)
        self.delay = lqg.common_delay + model.plant.D.any()
        self.room = (
            specification.limits - np.clip(model.point[:m], *specification.limits)
        ) / model.scale[:m]
        growth = np.log(np.abs(np.linalg.eigvals(lqg.plant.A)).max() + 1e-9)
        self.unstable = growth * model.record.u.shape[1] > 5
        self.largest = float(-np.expm1(-growth / _UNSTABLE_LAG)) if self.unstable else 1.0

    def _small_step(self, K: Array, share: float) -> tuple[float, float]:
        """Return the settling time in samples, and the overshoot, of a small step."""
        (A, B, C), t = self.lqg.delay_free, len(self.lqg.tracked)
        push, keep = B @ (self.rest + K @ self.state), (1 - share) * np.eye(t)
        loop = np.block([[A - B @ K, push @ keep], [np.zeros((t, len(A))), keep]])
        shown = np.pad(C[list(self.lqg.tracked)], ((0, 0), (0, t)))
        time, overshoot = settling(loop, share * np.vstack([push, np.eye(t)]), shown, 0 * keep)
        return time + self.delay, overshoot

    def _large_step(self, K: Array, share: float, time: float) -> float:
        """Return the overshoot of steps that drive the inputs into their limits."""
        (A, B, C), (low, high) = self.lqg.delay_free, self.room[..., None]
        span, t = (high - low)[:, 0], len(self.lqg.tracked)
        if self.unstable or not np.isfinite(span).all():
            return 0.0
        gain, half = self.rest + K @ self.state, span[:, None] / 2
        steady = _LARGE_STEP_ROOM / (np.abs(self.rest / half).max(axis=0) + 1e-300)
        sizes = np.minimum(steady, _MOST_OVERDRIVE / np.abs(gain / half).max(axis=0))
        x, filtered, most = np.zeros((len(A), t)), 0.0, np.zeros(t)
        gain, C = gain * sizes, C[list(self.lqg.tracked)]
        free = 0
        for _ in range(_MOST_SIMULATED):
            filtered += share * (1 - filtered)
            wanted = gain * filtered - K @ x
            u = np.minimum(np.maximum(wanted, -half), half)
            x = A @ x + B @ u
            most = np.maximum(most, (C @ x).diagonal())
            free = free + 1 if (u == wanted).all() else 0
            if free > time - self.delay:
                break
        return float((most / sizes).max() - 1)

    def fastest(self, K: Array) -> tuple[float, float]:
        """Return the filter's share per sample, and the settling time in samples."""
        time = min(self._small_step(K, 1.0)[0] - self.delay, 1e9)
        least = min(_LEAST_LAG_SHARE * max(time - _BRISK_SAMPLES, 0), _LEAST_LAG_CAP)
        lags = max(time, 1) / 20 * _LAG_GROWTH ** np.arange(_LAG_TRIES)
        constants = np.maximum(np.append(0, lags), least)
        shares = np.unique(np.minimum([1 / (1 + c) for c in constants], self.largest))[::-1]
        for share in shares:
            time, overshoot = self._small_step(K, share)
            if overshoot <= _OVERSHOOT and self._large_step(K, share, time) <= _OVERSHOOT:
                break
        return float(share), time

    def slowed(self, K: Array, share: float, wanted: float) -> float:
        """Return the least share, up to `share`, that still settles within `wanted` samples."""
        slow = min(1 / wanted, share)
        for _ in range(14):
            middle = np.sqrt(slow * share)
            slow, share = (
                (middle, share) if self._small_step(K, middle)[0] > wanted else (slow, middle)
            )
        return float(share)


def supported_shares(share: float, steps: list[SetpointStep]) -> tuple[float, ...]:
    """Return the shares of the shortest lags in series whose steps the log supports.

    The first is at most `share`. `steps` are those without any lag. Two like lags soften the
    input's first move far more than one of their summed length, and settle sooner, at the same
    summed error.
    """
    least = 1 / share - 1
    if all(step.lagged(least).supported for step in steps):
        return (share,)

    def lags(tries: int) -> tuple[float, float]:
        length = _SUPPORT_GROWTH**tries / share - 1
        first = max(length / 2, least)
        return first, length - first

    def supported(tries: int) -> bool:
        first, second = lags(tries)
        return all(step.lagged(first).lagged(second).supported for step in steps)

    for enough in range(_SUPPORT_STRIDE, _SUPPORT_TRIES + 1, _SUPPORT_STRIDE):
        if supported(enough):
            fewest = bisect_left(range(enough), True, enough - _SUPPORT_STRIDE + 1, key=supported)
            return tuple(1 / (1 + lag) for lag in lags(fewest))
    return (share,)
