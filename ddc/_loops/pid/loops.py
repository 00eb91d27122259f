"""PID loops of one pairing, as a few free numbers to search over."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.frequency_response import LARGEST_PHASE_STEP, LoopAnalysis, LoopFigures
from ddc._loops.analysis.hum import notch_response
from ddc._loops.analysis.step_response import scaled_matrix
from ddc._loops.analysis.step_sums import StepSums
from ddc._loops.pid.gains import PIDGains, pid_law
from ddc._loops.pid.pairing import Pairing
from ddc._loops.specification import Specification
from ddc._models.law import Law
from ddc._numerics.linalg import Array

#: The range of Td over the filter's time, which is what industrial controllers accept.
_SHARPNESS = (1.0, 20.0)

#: The range of the filter's time, over Ti plus a sample. With a slower filter, the derivative would
#: be a second proportional term.
_SMOOTHING = (1e-5, 0.5)

#: A Td below this many samples does nothing that is worth entering, and is dropped.
_SHORTEST_DERIVATIVE = 0.03

#: The starts' integral and derivative times, each times the frequency at which the loop gain is 1.
#: The first is all but a pure integrator, which is what a sharp resonance allows.
_PI_SHAPES = ((0.002, 0.0), (0.3, 0.0), (2.0, 0.0), (8.0, 0.0))
_PID_SHAPES = ((0.5, 0.5), (2.0, 0.5), (8.0, 2.0))

#: The search may leave the starts' range by this much, in logarithms.
_SEARCH_RANGE = 5.0

#: The anti-windup time is at least this share of Ti, so that noise at a limit moves it little.
_LEAST_ANTIWINDUP_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class PIDLoops:
    """The numbers x are logarithms, for scaled signals and times in samples.

    They are each loop's kp, and then each ki. For a PID, the two ratios that `_SMOOTHING` and
    `_SHARPNESS` bound follow likewise.
    """

    model: IdentifiedModel
    specification: Specification
    analysis: LoopAnalysis
    pairing: Pairing
    #: For each loop, the period in samples of a notch on its measurement, or 0.
    notches: tuple[float, ...]

    @property
    def _delayed(self) -> bool:
        return bool(self.model.plant.D.any())

    def _parts(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """Return kp, ki, kd and the filter's time."""
        signs = np.array(self.pairing.signs)
        kp, ki, *derivative = np.exp(x).reshape(-1, len(signs))
        smoothing, sharpness = derivative or (0.0, 0.0)
        time = smoothing * (kp / ki + 1)
        time = np.where(time * sharpness > _SHORTEST_DERIVATIVE, time, 0.0)
        return signs * kp, signs * ki, signs * kp * time * sharpness + 0.0, time

    def gains(self, x: Array, weight: Array | float = 1.0, lag: Array | float = 0.0) -> PIDGains:
        """Return the gains in the user's units, with the set points' weight and lag in samples."""
        record, scale, tracked = self.model.record, self.model.scale, self.specification.tracked
        (kp, ki, kd, smoothing), h, inputs = self._parts(x), float(record.dt), self.pairing.inputs
        size, ones = scale[list(inputs)] / scale[self.model.m :][list(tracked)], np.ones(len(kp))
        # With a time of weight * Ti + 1, a limited loop answers as a free one would to a set point
        # that it can follow. So a large step overshoots no more than a small one.
        reset = np.maximum(weight, _LEAST_ANTIWINDUP_SHARE) * kp / ki + 1
        pairs = zip(tracked, inputs, strict=True)
        return PIDGains(
            kp=size * kp,
            ki=size * ki / h,
            kd=size * kd * h,
            derivative_filter=smoothing * h,
            proportional_weight=weight * ones,
            derivative_weight=0 * ones,
            setpoint_filter=lag * h * ones,
            antiwindup_time=reset * h,
            pairing=tuple((record.measured[i], record.inputs[j]) for i, j in pairs),
            delayed=self._delayed,
            notch_period=h * np.array(self.notches),
        )

    def law(self, gains: PIDGains) -> Law:
        """Return the law of some gains."""
        record = self.model.record
        return pid_law(
            gains,
            inputs=record.inputs,
            measured=record.measured,
            dt=record.dt,
            point=self.model.point,
            limits=self.specification.limits,
            unit=record.unit,
        )

    def matrix(self, x: Array) -> tuple[Array, int]:
        """Return the law's scaled matrix, and its memory."""
        return scaled_matrix(self.law(self.gains(x)), self.model.scale), 0

    @cached_property
    def _change(self) -> Array:
        """The response of a backward difference, as a column."""
        return 1 - np.exp(-1j * self.analysis.angles[:, None])

    @cached_property
    def _notched(self) -> Array:
        """The response of each loop's notch."""
        angles, ones = self.analysis.angles, np.ones(len(self.analysis.angles))
        return np.column_stack(
            [notch_response(each, angles) if each else ones for each in self.notches]
        )

    @cached_property
    def _open_loop(self) -> Array:
        """The characteristic polynomial in 1 / z of the plant and the integrators."""
        poles = np.linalg.eigvals(self.model.plant.A)
        factors = 1 - poles * (1 - self._change)
        return np.prod(factors, axis=1) * self._change[:, 0] ** len(self.specification.tracked)

    def _responses(self, x: Array) -> tuple[Array, Array]:
        """Return each loop's response to its measurement and to its set point."""
        (kp, ki, kd, smoothing), change = self._parts(x), self._change
        on_setpoint = kp + ki / change
        feedback = (on_setpoint + kd * change / (1 + smoothing * change)) * self._notched
        return feedback * (1 - change) if self._delayed else feedback, on_setpoint

    @cached_property
    def _paired(self) -> Array:
        """The plant's response from each loop's input to each loop's output."""
        return self.analysis.G[:, list(self.specification.tracked)][:, :, list(self.pairing.inputs)]

    @cached_property
    def _summed(self) -> StepSums:
        return StepSums(self.analysis.angles)

    @cached_property
    def _without_delay(self) -> Array:
        """Undoes the inputs' common dead time, which smooths a spectrum and keeps its sum."""
        return np.exp(1j * self.analysis.angles * self.model.plant.delay.min())[:, None, None]

    def analyse(self, x: Array) -> LoopFigures | None:
        """Return the figures, or None if Nyquist's test on the analysis's grid fails."""
        (feedback, on_setpoint), (count, p, m) = self._responses(x), self.analysis.G.shape
        inputs, tracked = self.pairing.inputs, self.specification.tracked
        t = len(inputs)
        difference = np.eye(t) + self._paired * feedback[:, None]
        closed = np.linalg.det(difference) * self._open_loop
        turns = np.angle(closed[1:] / closed[:-1])
        if np.abs(turns).max() > LARGEST_PHASE_STEP or abs(turns.sum()) > 1:
            return None
        Cy, Cr = np.zeros((count, m, p), complex), np.zeros((count, m, t), complex)
        Cy[:, inputs, tracked], Cr[:, inputs, range(t)] = feedback, on_setpoint
        loads = np.linalg.solve(difference, self.analysis.G[:, tracked, :])
        load = self._summed(loads * self._without_delay)
        step = self._summed(np.eye(t) - loads @ Cr)
        figures = self.analysis(Cy, Cr)
        figures.load_error, figures.setpoint_error = np.log(load), np.log(step)
        return figures

    def starts(self, derivative: bool) -> Iterator[list[Array]]:
        """Yield loops of one shape after another, each with a gain of 1 at many frequencies."""
        angles, ones = self.analysis.angles, np.ones(len(self.pairing.inputs))
        wanted = np.geomspace(angles[2], 1, int(4 * np.log10(1 / angles[2])))
        chosen = np.unique(np.searchsorted(angles, wanted))
        sizes = np.abs(self._paired).max(axis=1)[chosen] + 1e-300
        for Ti, Td in _PID_SHAPES if derivative else _PI_SHAPES:
            kp, angle = 1 / (np.hypot(1, Td - 1 / Ti) * sizes), angles[chosen, None]
            more = [Td / 8 / (Ti + angle) * ones, np.full(kp.shape, 8)] if derivative else []
            yield list(np.log(np.hstack([kp, kp * angle / Ti, *more])))

    def with_derivative(self, x: Array) -> Iterator[list[Array]]:
        """Yield PID loops near a PI's, with a little derivative and then with more."""
        for share, sharpness in ((0.05, 1.5), (0.25, 2.0), (0.25, 8.0)):
            more = np.log([share / sharpness, sharpness]).repeat(len(x) // 2)
            yield [np.append(x + np.log(gain), more) for gain in (0.25, 0.5, 0.75, 1.0, 1.4)]

    def bounds(self, starts: Array) -> Array:
        """Return the lowest and highest x."""
        t = len(self.pairing.inputs)
        bounds = np.array([starts.min(axis=0) - _SEARCH_RANGE, starts.max(axis=0) + _SEARCH_RANGE])
        bounds[:, 2 * t : 3 * t], bounds[:, 3 * t :] = np.log([_SMOOTHING, _SHARPNESS])[..., None]
        return bounds
