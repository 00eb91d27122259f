"""How the figures of PID loops change with their parameters, without analysing a loop for each.

A change dc in the response of one loop, from output o to input j, changes the controller by a
matrix of rank one. So the sensitivity at the inputs changes by ``-S[:, j] dc (G S)[o, :]``, and the
other closed-loop responses likewise. A real figure then changes by ``Re(g dc)``, where g is called
its gradient here, and is shaped (angles, loops).

Slopes only steer the search. Each loop that it visits is judged by its own figures.
"""

from functools import cached_property
from typing import cast

import numpy as np

from ddc._loops.analysis.frequency_response import LoopFigures
from ddc._loops.analysis.hum import variances
from ddc._loops.pid.loops import PIDLoops, inverses
from ddc._loops.search import StableLoop
from ddc._numerics.linalg import Array

#: The step of the finite differences, in logarithms.
_STEP = 1e-5

#: Keeps a figure of 0 from being divided by.
_TINY = 1e-300

#: Plausible plants whose peak is within this factor of the fitted one's are taken to follow it.
_NEAR_FITTED_PEAK = 1.15


class _ClosedLoop:
    """The responses of closed PID loops, and the gradients of the logarithms of their sizes."""

    def __init__(self, loops: PIDLoops, feedback: Array) -> None:
        G = loops.analysis.G
        self.inputs, self.outputs = list(loops.pairing.inputs), list(loops.specification.tracked)
        self.feedback, self.Cy = feedback, loops.on_outputs(feedback)
        self.at_input = inverses(np.eye(G.shape[2]) + self.Cy @ G)
        self.load, self.effort = G @ self.at_input, self.at_input @ self.Cy
        self.at_output = np.eye(G.shape[1]) - G @ self.effort

    def gradient(self, weights: Array, left: Array, right: Array) -> Array:
        """Return that of ``Re sum(weights M)``, for an M that changes by ``left dCy right``."""
        return np.asarray(((left[:, :, self.inputs].mT @ weights) * right[:, self.outputs]).sum(2))

    def largest(self, M: Array, left: Array, right: Array) -> tuple[Array, Array]:
        """Return the square of such an M's largest singular value, and that value's gradient."""
        if M.shape[-1] == 1:
            square = np.abs(M[:, 0]) ** 2 + _TINY
            return square, self.gradient(M.conj(), left, right) / square
        squares, vectors = np.linalg.eigh(M.conj().mT @ M)
        square, v = squares[:, -1:] + _TINY, vectors[:, :, -1:]
        return square, self.gradient((M @ v).conj() @ v.mT, left, right) / square

    def peak(self) -> Array:
        """Return the gradient of the sensitivity, on the side where the analysis reads it."""
        _, p, m = self.load.shape
        sides = []
        if m <= p:
            sides.append(self.largest(self.at_input, -self.at_input, self.load))
        if p <= m and m > 1:
            sides.append(self.largest(self.at_output, -self.load, self.at_output))
        (first_size, first), (last_size, last) = sides[0], sides[-1]
        return np.where(first_size > last_size, first, last)


class FigureSlopes:
    """The slopes of one stable loop's figures. Each is worked out when it is first asked for."""

    def __init__(self, loops: PIDLoops, loop: StableLoop) -> None:
        self._loops, self.figures = loops, loop.figures
        # A parameter belongs to one loop, so all loops' parameters of a kind can move at once.
        t = len(loops.pairing.inputs)
        moves = np.eye(len(loop.x) // t + 1, len(loop.x) // t, k=-1).repeat(t, axis=1)
        feedback, on_setpoint = loops.responses(loop.x + _STEP * moves)
        self._feedback_slopes = (feedback[1:] - feedback[0]) / _STEP
        self._setpoint_slopes = (on_setpoint[1:] - on_setpoint[0]) / _STEP
        self._Cr = loops.on_setpoints(on_setpoint[0])
        self._closed = _ClosedLoop(loops, feedback[0])

    def _by_parameter(self, gradient: Array) -> Array:
        """Turn a gradient into slopes, shaped (parameters, angles)."""
        return np.asarray((gradient * self._feedback_slopes).real.mT.reshape(-1, len(gradient)))

    def _error(self, weights: Array) -> Array:
        """Return the slopes of the weighted sum of the tracked outputs' responses to loads."""
        closed = self._closed
        gradient = closed.gradient(weights, -closed.load[:, closed.outputs], closed.load)
        return np.asarray(self._by_parameter(gradient).sum(axis=1))

    @cached_property
    def load_error(self) -> Array:
        """The slopes of the figure, which is a logarithm already."""
        loops, closed = self._loops, self._closed
        loads = closed.load[:, closed.outputs] * loops.without_delay
        return self._error(loops.step_sums.gradient(loads) * loops.without_delay)

    @cached_property
    def setpoint_error(self) -> Array:
        """The same for set points, which the parameters also reach directly."""
        closed = self._closed
        loads = closed.load[:, closed.outputs]
        weights = self._loops.step_sums.gradient(np.eye(len(closed.outputs)) - loads @ self._Cr)
        direct = (weights * loads[:, :, closed.inputs]).sum(axis=1) * self._setpoint_slopes
        return np.asarray(-self._error(weights @ self._Cr.mT) - direct.real.sum(axis=1).ravel())

    @cached_property
    def input_noise(self) -> Array:
        """The slopes of the figure's logarithm, as all that follow are."""
        analysis, closed = self._loops.analysis, self._closed
        angles, noise = analysis.angles, analysis.noise
        edges = np.concatenate([[0], (angles[1:] + angles[:-1]) / 2, [np.pi]])
        weights = (closed.effort @ noise).conj() @ noise.mT * np.diff(edges)[:, None, None] / np.pi
        if analysis.hum:
            hum = variances(angles, analysis.hum, analysis.G.shape[1])
            weights += closed.effort.conj() * hum[:, None]
        onward = weights @ closed.at_output[:, closed.outputs].mT
        gradients = closed.at_input[:, :, closed.inputs] * onward
        slopes = np.einsum("kai,qki->qia", gradients, self._feedback_slopes).real
        variance = self.figures.input_noise**2 + _TINY
        return np.asarray(slopes.reshape(-1, len(variance)) / variance)

    @cached_property
    def peak(self) -> Array:
        """Exact, where the largest singular value is a single one."""
        return self._by_parameter(self._closed.peak())

    @cached_property
    def _delay(self) -> Array:
        return np.exp(-1j * self._loops.analysis.angles[:, None])

    @cached_property
    def _late(self) -> _ClosedLoop:
        return _ClosedLoop(self._loops, self._closed.feedback * self._delay)

    @cached_property
    def late_peak(self) -> Array:
        """As `peak`."""
        return self._by_parameter(self._late.peak() * self._delay)

    @cached_property
    def dead_time_share(self) -> Array:
        """Taken to be in proportion to the complementary sensitivity, with weights of the delay."""
        closed, plant = self._closed, self._loops.analysis.plant
        delays = (plant.delay[:, None] * plant.selection).max(axis=0)
        M = (np.eye(len(delays)) - closed.at_input) * delays
        return self._by_parameter(closed.largest(M, closed.at_input, closed.load * delays)[1])

    @cached_property
    def unexcited_share(self) -> Array:
        """Exact."""
        closed, hidden = self._closed, self._loops.analysis.hidden
        if hidden is None:
            return np.zeros((len(self.load_error), 1))
        weights = hidden.mT * closed.effort.conj() / (np.abs(closed.effort) + _TINY)
        gradient = closed.gradient(weights, closed.at_input, closed.at_output)
        return np.asarray(self._by_parameter(gradient) / (self.figures.unexcited_share + _TINY))

    def _share_gradient(self, closed: _ClosedLoop, share: Array) -> Array:
        """Return a gradient that is exact when all loops change alike, and so for a single loop.

        Between the loops it follows the size of the inputs' response to noise.
        """
        power = np.abs(closed.effort) ** 2
        total = power.sum(axis=(1, 2))[:, None] + _TINY
        rough = closed.gradient(closed.effort.conj(), closed.at_input, closed.at_output) / total
        by_gain, by_phase = (
            self._loops.analysis(closed.Cy * np.exp(step), self._Cr).share - share
            for step in (_STEP, 1j * _STEP)
        )
        together = (by_gain - 1j * by_phase) / (_STEP * share + _TINY)
        missed = together - (rough * closed.feedback).sum(axis=1)
        parts = power[:, closed.inputs].sum(axis=2) / total
        return np.asarray(rough + parts * missed[:, None] / (closed.feedback + _TINY))

    @cached_property
    def share(self) -> Array:
        """Approximate with several loops."""
        return self._by_parameter(self._share_gradient(self._closed, self.figures.share))

    @cached_property
    def late_share(self) -> Array:
        """As `share`."""
        gradient = self._share_gradient(self._late, self.figures.late_share)
        return self._by_parameter(gradient * self._delay)

    @cached_property
    def plausible_peak(self) -> Array:
        """The figure is ``peak (1 + s + s^2)``, where s is taken to be in proportion to `share`."""
        figures = self.figures
        if figures.plausible_peak.max() < _NEAR_FITTED_PEAK * figures.peak.max():
            return self.peak
        factor = figures.plausible_peak / figures.peak
        s = np.sqrt(factor - 0.75) - 0.5
        return np.asarray(self.peak + (s + 2 * s**2) / factor * self.share)


class _Moved:
    """Stands in for the `LoopFigures` after a small step in one parameter."""

    def __init__(self, slopes: FigureSlopes, parameter: int, step: float) -> None:
        self._slopes, self._parameter, self._step = slopes, parameter, step

    def __getattr__(self, name: str) -> Array:
        figure = getattr(self._slopes.figures, name)
        change = self._step * getattr(self._slopes, name)[self._parameter]
        if name in ("load_error", "setpoint_error"):
            return np.asarray(figure + change)
        return np.asarray(figure * np.exp(np.minimum(change, 1)))


def nearby_figures(loops: PIDLoops, loop: StableLoop, step: float) -> list[LoopFigures]:
    """Return the figures, to first order, after a step in each parameter in turn."""
    slopes = FigureSlopes(loops, loop)
    return [cast(LoopFigures, _Moved(slopes, i, step)) for i in range(len(loop.x))]
