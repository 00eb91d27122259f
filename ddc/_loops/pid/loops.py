"""PID loops of one pairing, as a few free numbers to search over."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.frequency_response import (
    LARGEST_PHASE_STEP,
    LoopAnalysis,
    LoopFigures,
    largest,
)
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

#: The grid shows all the phase of a pole that is this many times faster than its lowest angle.
_RESOLVED = 1000.0

#: In screening, the cost of each e-fold beyond a limit.
_SCREENING_PENALTY = 3.0


def inverses(M: Array) -> Array:
    """Invert a stack of matrices."""
    return 1 / M if M.shape[-1] == 1 else np.linalg.inv(M)


def _product(left: Array, right: Array) -> Array:
    """Multiply stacks of matrices. For single loops, that is far quicker element by element."""
    return np.asarray(left * right if left.shape[-1] == 1 else left @ right)


@dataclass(frozen=True, eq=False)
class PIDLoops:
    """The numbers x are logarithms, for scaled signals and times in samples.

    They are each loop's kp, and then each ki. For a PID, the two ratios that `_SMOOTHING` and
    `_SHARPNESS` bound follow likewise.
    """

    model: IdentifiedModel
    specification: Specification
    analysis: LoopAnalysis
    #: For the grid of `analysis`.
    step_sums: StepSums
    pairing: Pairing
    #: For each loop, the period in samples of a notch on its measurement, or 0.
    notches: tuple[float, ...]

    @property
    def _delayed(self) -> bool:
        return bool(self.model.plant.D.any())

    def _parts(self, x: Array) -> tuple[Array, Array, Array, Array]:
        """Return kp, ki, kd and the filter's time, for one x or for a stack of them."""
        signs = np.array(self.pairing.signs)
        kp, ki, *derivative = np.exp(x).reshape(*x.shape[:-1], -1, len(signs)).swapaxes(0, -2)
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
        """The phase factor of the characteristic polynomial of the plant and the integrators.

        Well-damped poles are left out. They add no winding, but many of them together would turn
        the phase faster than the grid can follow.
        """
        poles = np.linalg.eigvals(self.model.plant.A)
        least_distance = np.maximum(np.abs(1 - poles) / 2, _RESOLVED * self.analysis.angles[0])
        factors = 1 - poles[1 - np.abs(poles) < least_distance] * (1 - self._change)
        integrators = len(self.specification.tracked) * np.angle(self._change[:, 0])
        return np.asarray(np.exp(1j * (np.angle(factors).sum(axis=1) + integrators)))

    def responses(self, x: Array) -> tuple[Array, Array]:
        """Return each loop's response to its measurement and to its set point.

        They are shaped (angles, loops), or stacked as x is.
        """
        kp, ki, kd, smoothing = (part[..., None, :] for part in self._parts(x))
        change = self._change
        on_setpoint = kp + ki / change
        feedback = (on_setpoint + kd * change / (1 + smoothing * change)) * self._notched
        return feedback * (1 - change) if self._delayed else feedback, on_setpoint

    def on_outputs(self, feedback: Array) -> Array:
        """Return the matrix Cy in ``u = Cr r - Cy y``."""
        Cy = np.zeros(self.analysis.G.mT.shape, complex)
        Cy[:, self.pairing.inputs, self.specification.tracked] = feedback
        return Cy

    def on_setpoints(self, on_setpoint: Array) -> Array:
        """Return the matrix Cr."""
        count, t = on_setpoint.shape
        Cr = np.zeros((count, self.model.m, t), complex)
        Cr[:, self.pairing.inputs, range(t)] = on_setpoint
        return Cr

    @cached_property
    def _tracked(self) -> Array:
        """The plant's response from all inputs to each loop's output."""
        return self.analysis.G[:, list(self.specification.tracked)]

    @cached_property
    def _paired(self) -> Array:
        """The plant's response from each loop's input to each loop's output."""
        return self._tracked[:, :, list(self.pairing.inputs)]

    @cached_property
    def without_delay(self) -> Array:
        """Undoes the inputs' common dead time, which smooths a spectrum and keeps its sum."""
        return np.exp(1j * self.analysis.angles * self.model.plant.delay.min())[:, None, None]

    def _return_difference(self, feedback: Array) -> Array:
        return np.asarray(np.eye(feedback.shape[-1]) + self._paired * feedback[..., None, :])

    def _stable(self, difference: Array) -> Array:
        """Apply Nyquist's test on the analysis's grid, to one loop or to a stack."""
        single = difference.shape[-1] == 1
        closed = (difference[..., 0, 0] if single else np.linalg.det(difference)) * self._open_loop
        turns = np.angle(closed[..., 1:] / closed[..., :-1])
        resolved = np.abs(turns).max(axis=-1) <= LARGEST_PHASE_STEP
        return np.asarray(resolved & (np.abs(turns.sum(axis=-1)) <= 1))

    def analyse(self, x: Array) -> LoopFigures | None:
        """Return the figures, or None if the loop is not stable."""
        feedback, on_setpoint = self.responses(x)
        if not self._stable(self._return_difference(feedback)):
            return None
        return _PIDFigures(self, self.on_outputs(feedback), self.on_setpoints(on_setpoint))

    def screen(self, starts: Array, peak: float, input_noise: Array) -> Array:
        """Return a rough merit for many x at once: less is better, and unstable is infinite.

        It is the logarithm of the load error, with a penalty for too high a peak or noise.
        """
        analysis, merits = self.analysis, np.full(len(starts), np.inf)
        with np.errstate(all="ignore"):
            feedback = self.responses(starts)[0]
            difference = self._return_difference(feedback)
            stable = self._stable(difference)
        if not stable.any():
            return merits
        S = inverses(difference[stable])
        errors = self.step_sums.each(_product(S, self._tracked * self.without_delay))
        heard = _product(S, analysis.noise[:, list(self.specification.tracked)])
        spectra = np.abs(feedback[stable]) ** 2 * (np.abs(heard) ** 2).sum(axis=-1)
        noise = np.sqrt(np.gradient(analysis.angles) / np.pi @ spectra)
        usage = np.maximum(
            largest(S).max(axis=1) / peak,
            (noise / input_noise[list(self.pairing.inputs)]).max(axis=1),
        )
        merits[stable] = np.log(errors) + _SCREENING_PENALTY * np.log(np.maximum(usage, 1))
        return merits

    def starts(self, derivative: bool) -> Iterator[Array]:
        """Yield loops of one shape after another, each with a gain of 1 at many frequencies."""
        angles, ones = self.analysis.angles, np.ones(len(self.pairing.inputs))
        wanted = np.geomspace(angles[2], 1, int(4 * np.log10(1 / angles[2])))
        chosen = np.unique(np.searchsorted(angles, wanted))
        sizes = np.abs(self._paired).max(axis=1)[chosen] + 1e-300
        for Ti, Td in _PID_SHAPES if derivative else _PI_SHAPES:
            kp, angle = 1 / (np.hypot(1, Td - 1 / Ti) * sizes), angles[chosen, None]
            more = [Td / 8 / (Ti + angle) * ones, np.full(kp.shape, 8)] if derivative else []
            yield np.log(np.hstack([kp, kp * angle / Ti, *more]))

    def with_derivative(self, x: Array) -> Iterator[Array]:
        """Yield PID loops near a PI's, with a little derivative and then with more."""
        for share, sharpness in ((0.05, 1.5), (0.25, 2.0), (0.25, 8.0)):
            more = np.log([share / sharpness, sharpness]).repeat(len(x) // 2)
            gains = np.log([0.25, 0.5, 0.75, 1.0, 1.4])
            yield np.array([np.append(x + gain, more) for gain in gains])

    def bounds(self, starts: Array) -> Array:
        """Return the lowest and highest x."""
        t = len(self.pairing.inputs)
        bounds = np.array([starts.min(axis=0) - _SEARCH_RANGE, starts.max(axis=0) + _SEARCH_RANGE])
        bounds[:, 2 * t : 3 * t], bounds[:, 3 * t :] = np.log([_SMOOTHING, _SHARPNESS])[..., None]
        return bounds


class _PIDFigures(LoopFigures):
    """Figures whose errors are the summed step responses themselves, rather than estimates."""

    def __init__(self, loops: PIDLoops, Cy: Array, Cr: Array) -> None:
        super().__init__(loops.analysis, Cy, Cr)
        self._loops = loops

    @cached_property
    def load_error(self) -> float:
        return float(np.log(self._loops.step_sums(self._load * self._loops.without_delay)))

    @cached_property
    def setpoint_error(self) -> float:
        errors = np.eye(self._load.shape[1]) - self._load @ self._Cr
        return float(np.log(self._loops.step_sums(errors)))
