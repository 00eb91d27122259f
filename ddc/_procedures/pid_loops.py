"""PID loops of one pairing, as a few free numbers to search over."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ddc._analysis.judge import Figures, Judge
from ddc._analysis.metrics import scaled_matrix
from ddc._identification.compact import Compact
from ddc._linalg import Array
from ddc._procedures.pairing import Pairing
from ddc._procedures.wishes import Wishes
from ddc._runtime.law import Law
from ddc._runtime.pid import PIDGains, pid_law

#: The range of Td over the filter's time, which is what industrial controllers accept.
_SHARPNESS = (1.0, 20.0)

#: The shortest Td, in samples, at which the derivative has all but vanished.
_SHORTEST = 0.02

#: The starts' integral and derivative times, each times the frequency at which the loop gain is 1.
_INTEGRAL_TIMES, _DERIVATIVE_TIMES = (0.3, 2.0, 8.0), (0.5, 2.0)

#: The search may leave the starts' range by this much, in logarithms.
_BEYOND = 5.0

#: A phase that turns by more than this from one frequency to the next is not resolved.
_RESOLVED = 2.5

#: The anti-windup time is at least this share of Ti, so that noise at a limit moves it little.
_LEAST_RESET = 0.25


@dataclass(frozen=True, eq=False)
class PIDLoops:
    """The numbers x are logarithms, for scaled signals and times in samples.

    They are each loop's kp, and then each ki. For a PID, each Td follows, and then its ratio to
    the time of the derivative's filter.
    """

    compact: Compact
    wishes: Wishes
    judge: Judge
    pairing: Pairing

    @property
    def _delayed(self) -> bool:
        return bool(self.compact.plant.D.any())

    def _parts(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """Return kp, ki, kd and the filter's time."""
        signs = np.array(self.pairing.signs)
        kp, ki, *derivative = np.exp(x).reshape(-1, len(signs))
        time, sharpness = derivative or (np.zeros(len(signs)), 1.0)
        return signs * kp, signs * ki, signs * kp * time + 0.0, time / sharpness

    def gains(self, x: Array, weight: Array | float = 1.0, lag: Array | float = 0.0) -> PIDGains:
        """Return the gains in the user's units, with the set points' weight and lag in samples."""
        record, scale, tracked = self.compact.record, self.compact.scale, self.wishes.tracked
        (kp, ki, kd, smoothing), h, inputs = self._parts(x), float(record.dt), self.pairing.inputs
        size, ones = scale[list(inputs)] / scale[self.compact.m :][list(tracked)], np.ones(len(kp))
        # With a time of weight * Ti + 1, a limited loop answers as a free one would to a set point
        # that it can follow. So a large step overshoots no more than a small one.
        reset = np.maximum(weight, _LEAST_RESET) * kp / ki + 1
        return PIDGains(
            *(size * kp, size * ki / h, size * kd * h, smoothing * h),
            *(weight * ones, 0 * ones, lag * h * ones, reset * h),
            tuple(
                (record.measured[i], record.inputs[j]) for i, j in zip(tracked, inputs, strict=True)
            ),
            self._delayed,
        )

    def law(self, gains: PIDGains) -> Law:
        """Return the law of some gains."""
        record = self.compact.record
        return pid_law(
            gains,
            inputs=record.inputs,
            measured=record.measured,
            dt=record.dt,
            point=self.compact.point,
            limits=self.wishes.limits,
            unit=record.unit,
        )

    def matrix(self, x: Array) -> tuple[Array, int]:
        """Return the law's scaled matrix, and its memory."""
        return scaled_matrix(self.law(self.gains(x)), self.compact.scale), 0

    @cached_property
    def _change(self) -> Array:
        """The response of a backward difference, as a column."""
        return 1 - np.exp(-1j * self.judge.angles[:, None])

    @cached_property
    def _open_loop(self) -> Array:
        """The characteristic polynomial in 1 / z of the plant and the integrators."""
        poles = np.linalg.eigvals(self.compact.plant.A)
        factors = 1 - poles * (1 - self._change)
        return np.prod(factors, axis=1) * self._change[:, 0] ** len(self.wishes.tracked)

    def _responses(self, x: Array) -> tuple[Array, Array]:
        """Return each loop's response to its measurement and to its set point."""
        (kp, ki, kd, smoothing), change = self._parts(x), self._change
        on_setpoint = kp + ki / change
        feedback = on_setpoint + kd * change / (1 + smoothing * change)
        return feedback * (1 - change) if self._delayed else feedback, on_setpoint

    @cached_property
    def _paired(self) -> Array:
        """The plant's response from each loop's input to each loop's output."""
        return self.judge.G[:, list(self.wishes.tracked)][:, :, list(self.pairing.inputs)]

    def judged(self, x: Array) -> Figures | None:
        """Return the figures, or None if Nyquist's test on the judge's grid fails."""
        (feedback, on_setpoint), (count, p, m) = self._responses(x), self.judge.G.shape
        inputs, tracked, t = self.pairing.inputs, self.wishes.tracked, len(self.pairing.inputs)
        closed = np.linalg.det(np.eye(t) + self._paired * feedback[:, None]) * self._open_loop
        turns = np.angle(closed[1:] / closed[:-1])
        if np.abs(turns).max() > _RESOLVED or abs(turns.sum()) > 1:
            return None
        Cy, Cr = np.zeros((count, m, p), complex), np.zeros((count, m, t), complex)
        Cy[:, inputs, tracked], Cr[:, inputs, range(t)] = feedback, on_setpoint
        return self.judge(Cy, Cr)

    def starts(self, derivative: bool) -> Iterator[Array]:
        """Yield loops of a few shapes, whose gain is 1 at one frequency after another."""
        angles, ones = self.judge.angles, np.ones(len(self.pairing.inputs))
        sizes = np.abs(self._paired).max(axis=1)
        wanted = np.geomspace(angles[2], 1, int(4 * np.log10(1 / angles[2])))
        shapes = product(_INTEGRAL_TIMES, _DERIVATIVE_TIMES if derivative else [0.0])
        for (Ti, Td), k in product(shapes, np.unique(np.searchsorted(angles, wanted))):
            kp = 1 / (np.hypot(1, Td - 1 / Ti) * sizes[k] + 1e-300)
            more = [Td / angles[k] * ones, 8 * ones] if derivative else []
            yield np.log(np.concatenate([kp, kp * angles[k] / Ti, *more]))

    def with_derivative(self, x: Array) -> Iterator[Array]:
        """Yield PID loops near a PI's, from its own upwards."""
        kp, ki = np.exp(x).reshape(2, -1)
        yield np.append(x, np.log([_SHORTEST + 0 * kp, 1 + 0 * kp]))
        for share, sharpness, gain in product((0.05, 0.15, 0.4), (1.5, 6.0), (0.5, 1.0, 1.5)):
            yield np.append(x + np.log(gain), np.log([share * (kp / ki + 1), sharpness + 0 * kp]))

    def bounds(self, starts: Array) -> Array:
        """Return the lowest and highest x."""
        t = len(self.pairing.inputs)
        bounds = np.array([starts.min(axis=0) - _BEYOND, starts.max(axis=0) + _BEYOND])
        bounds[0, 2 * t : 3 * t], bounds[:, 3 * t :] = np.log(_SHORTEST), np.log([_SHARPNESS]).T
        return bounds
