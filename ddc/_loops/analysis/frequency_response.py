"""Loop analysis on a grid of frequencies: quick figures to tune by. Signals are scaled.

The sensitivities and their peak are those of Skogestad and Postlethwaite (2005), "Multivariable
Feedback Control". An angle is a frequency in radians per sample.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddc._loops.analysis.hum import HumLine, variances
from ddc._models.law import Columns
from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace, UncertaintySet

#: The sensitivity is also limited for plants within this many standard errors.
_PLAUSIBLE_ERRORS = 2.0

#: Dead times vary on real rigs, so a loop should stay stable if they are off by this share.
_DEAD_TIME_ERROR = 0.1

#: The power of the smooth stand-in for a maximum over frequency.
_SOFT_MAX_POWER = 16

#: A phase that turns by more than this from one frequency to the next is not resolved.
LARGEST_PHASE_STEP = 2.5

#: The sensitivity that stands for an unstable loop. It is finite, so that a search can compare it.
_UNSTABLE_PEAK = 1e3


def slowest_angle(plant: DelayedStateSpace, length: int) -> float:
    """Return an angle well below the plant's slowest mode, as far as `length` samples show it."""
    rates = np.abs(np.log(np.linalg.eigvals(plant.A).astype(complex) + 1e-9))
    return float(0.02 * min(max(rates.min(initial=1), 1 / length), 1 / (plant.delay.max() + 5)))


def frequencies(plant: DelayedStateSpace, length: int, density: int = 14) -> Array:
    """Return angles from below the plant's slowest mode up to pi, which resolve its dead time."""
    poles = np.linalg.eigvals(plant.A).astype(complex)
    lowest, delay = slowest_angle(plant, length), int(plant.delay.max())
    grid = [np.geomspace(lowest, np.pi, int(density * np.log10(np.pi / lowest)))]
    grid.append(np.linspace(0, np.pi, density + 1)[1:])
    if delay > 2:
        grid.append(np.arange(1, 8 * density) * 10 / density / (delay + 1))
    for pole in poles[(poles.imag > 0) & (np.abs(poles) > 0.5)]:
        width = np.abs(np.log(np.abs(pole))) + 1e-6
        grid.append(np.angle(pole) + width * np.tan(np.linspace(-1.3, 1.3, density // 2 * 2)))
    angles = np.unique(np.concatenate(grid))
    slower = lowest * np.geomspace(1e-3, 1, density // 2, endpoint=False)  # for very slow loops
    return np.append(slower, angles[(angles >= lowest) & (angles <= np.pi)])


def largest(M: Array) -> Array:
    """Return the largest singular value of each matrix in a stack."""
    M = M if M.shape[-1] >= M.shape[-2] else M.swapaxes(-1, -2)
    squares = (M.real**2 + M.imag**2).sum(axis=-1)
    if M.shape[-2] == 1:
        return np.sqrt(squares[..., 0])
    if M.shape[-2] == 2:
        a, b, cross = squares[..., 0], squares[..., 1], np.vecdot(M[..., 0, :], M[..., 1, :])
        return np.sqrt((a + b) / 2 + np.hypot((a - b) / 2, np.abs(cross)))
    return np.sqrt(np.abs(np.linalg.eigvalsh(M @ M.conj().swapaxes(-1, -2))[..., -1]))


class LoopFigures(NamedTuple):
    """What a controller does. Arrays run over frequency, but `input_noise` over the inputs."""

    #: The logarithm of the summed absolute errors after steps in the loads, roughly.
    load_error: float
    #: The same after steps in the set points.
    setpoint_error: float
    #: The sum of the standard deviations that sensor noise causes in the tracked outputs.
    output_noise: float
    #: The largest singular value of the sensitivity.
    peak: Array
    #: The standard deviation that sensor noise and hum cause in each input.
    input_noise: Array
    #: The sensitivity on plausible plants.
    plausible_peak: Array
    #: The share of the stability margin that `_DEAD_TIME_ERROR` takes up.
    dead_time_share: Array
    #: The share of the stability margin that the uncertainty set takes up.
    share: Array
    #: The part of `share` that is due to noise in the log, and that more data would shrink.
    random: Array
    #: `peak` with one more sample of delay, or `_UNSTABLE_PEAK` if that loop is unstable.
    late_peak: Array
    #: `share` with one more sample of delay.
    late_share: Array
    #: The share of the stability margin that a resonance could take where no input was excited.
    unexcited_share: Array


class _ClosedLoop(NamedTuple):
    """A loop's responses and margins, over frequency."""

    #: The sensitivity at the inputs.
    at_input: Array
    #: The response of the inputs to the sensors' noise.
    effort: Array
    peak: Array
    #: The share of the stability margin that each standard error of the fit takes up.
    random_per_error: Array
    #: The share that the rest of the uncertainty set takes up.
    fixed: Array


@dataclass(eq=False)
class LoopAnalysis:
    """A plant, its noise and its uncertainty set on one grid. `radius` is in standard errors."""

    plant: DelayedStateSpace
    tracked: tuple[int, ...]
    angles: Array
    noise: Array
    uncertainty: UncertaintySet | None = None
    radius: float = 1.0
    #: Lines in the noise's spectrum, which the grid must be `resolving`.
    hum: tuple[HumLine, ...] = ()
    #: The peak gains of the resonances that the log could hide, shaped like the plant's response.
    hidden: Array | None = None

    def __post_init__(self) -> None:
        angles, m = self.angles, self.plant.width
        self.G = self.plant.at(angles)
        self._z, self._step_spectrum = np.exp(1j * angles)[:, None, None], 0.5 / np.sin(angles / 2)
        delays = (self.plant.delay[:, None] * self.plant.selection).max(axis=0)
        self._delay_error = 2 * np.sin(
            np.minimum(_DEAD_TIME_ERROR * angles[:, None, None] * delays, np.pi) / 2
        )
        self._lags: dict[int, Array] = {}
        edges = np.concatenate([[0], (angles[1:] + angles[:-1]) / 2, [np.pi]])
        self._widths, self._blocks = np.diff(edges) / np.pi, []
        self._hum = variances(angles, self.hum, self.G.shape[1])
        if self.uncertainty is not None:
            self._inverse = np.linalg.inv(self.uncertainty.nominal.at(angles)[..., m:])
            self._blocks = [_fewest_terms(block) for block in self.uncertainty.deviations(angles)]

    def response(self, matrix: Array, memory: int) -> tuple[Array, Array]:
        """Return a law's Cy and Cr, with ``u = Cr r - Cy y``."""
        (_, p, m), n = self.G.shape, len(matrix) - self.plant.width
        columns = Columns.of(
            states=n, inputs=m, outputs=p, setpoints=len(self.tracked), memory=memory
        )
        blocks = columns.split(matrix)
        if memory not in self._lags:
            self._lags[memory] = self._z[:, 0] ** -np.roll(np.arange(memory + 1), -1)
        # The past inputs and the present one are one signal, u, at several lags.
        taps = np.hstack([blocks.past, blocks.u]).reshape(m + n, -1, m).transpose(1, 0, 2)
        on_u = (self._lags[memory] @ taps.reshape(memory + 1, -1)).reshape(-1, m + n, m)
        external = np.hstack([blocks.y, blocks.setpoint])
        drive = np.concatenate([np.broadcast_to(external, (len(on_u), *external.shape)), on_u], 2)
        shifted = (self._z * np.eye(n) - blocks.state[m:]).swapaxes(1, 2)
        seen = np.linalg.solve(shifted, blocks.state[None, :m].swapaxes(1, 2)).swapaxes(1, 2)
        total = drive[:, :m] + seen @ drive[:, m:]
        both = _inverse(np.eye(m) - total[..., -m:]) @ total[..., :-m]
        return -both[..., :p], both[..., p:]

    def __call__(self, Cy: Array, Cr: Array) -> LoopFigures:
        """Analyse a controller whose loop with the plant is stable."""
        G, m, tracked = self.G, self.plant.width, list(self.tracked)
        at_input, effort, peak, random_per_error, fixed = self._close(Cy)
        load, late = (G @ at_input)[:, tracked], self._close(Cy / self._z)
        noise, output_noise = self._deviations(effort), self._deviations(load @ Cy).sum()
        dead_time_share = largest((np.eye(m) - at_input) * self._delay_error)
        likely = fixed + random_per_error * min(_PLAUSIBLE_ERRORS, self.radius)
        random = random_per_error * self.radius
        # By Nyquist's criterion, the delay keeps the loop stable if this ratio does not wind.
        ratio = _determinant(at_input) / _determinant(late.at_input)
        turns = np.angle(ratio[1:] / ratio[:-1])
        winds = np.abs(turns).max() > LARGEST_PHASE_STEP or abs(turns.sum()) > np.pi / 2
        unexcited_share = np.zeros(1)
        if self.hidden is not None:
            unexcited_share = np.einsum("kij,kji->k", self.hidden, np.abs(effort))
        return LoopFigures(
            load_error=self._summed(load),
            setpoint_error=self._summed(np.eye(len(tracked)) - load @ Cr),
            output_noise=output_noise,
            peak=peak,
            input_noise=noise,
            plausible_peak=peak * (1 + likely + likely**2),
            dead_time_share=dead_time_share,
            share=fixed + random,
            random=random,
            late_peak=np.full(len(G), _UNSTABLE_PEAK) if winds else late.peak,
            late_share=late.fixed + late.random_per_error * self.radius,
            unexcited_share=unexcited_share,
        )

    def _deviations(self, response: Array) -> Array:
        """Return the standard deviations that noise and hum cause through `response`."""
        variance = self._widths @ (np.abs(response @ self.noise) ** 2).sum(axis=2)
        if self.hum:
            variance += np.einsum("kij,kj->i", np.abs(response) ** 2, self._hum)
        return np.asarray(np.sqrt(variance))

    def _close(self, Cy: Array) -> _ClosedLoop:
        G, (_, p, m) = self.G, self.G.shape
        at_input = _inverse(np.eye(m) + Cy @ G)
        effort = at_input @ Cy
        at_output = np.eye(p) - G @ effort
        # The side with more signals has directions that no feedback can reach.
        sides = [at_input] if m <= p else []
        if p <= m and m > 1:
            sides.append(at_output)
        peak = np.max([largest(side) for side in sides], axis=0)
        parts = [np.zeros(len(G))]
        if self._blocks:
            X = np.concatenate([-effort, at_output], axis=1) @ self._inverse
            parts = [_hermitian_size(block, X) for block in self._blocks]
        return _ClosedLoop(at_input, effort, peak, parts[0], np.sum(parts[1:], axis=0))

    def weakest_input(self, Cy: Array, index: int) -> int:
        """Return the input whose unknown effect matters most at one frequency."""
        m = self.plant.width
        effort = np.linalg.solve(np.eye(m) + Cy[index] @ self.G[index], Cy[index])
        errors = np.linalg.norm(self._blocks[0][index][:, :m], axis=0)
        return int(np.argmax(errors * np.linalg.norm(effort, axis=1)))

    def _summed(self, errors: Array) -> float:
        """Estimate the summed errors after steps by the peaks of their spectra."""
        spectra = np.abs(errors) * self._step_spectrum[:, None, None]
        top = spectra.max() + 1e-300
        return float(
            np.log(
                top
                * np.sum(
                    np.sum((spectra / top) ** _SOFT_MAX_POWER, axis=0) ** (1 / _SOFT_MAX_POWER)
                )
                + 1e-300
            )
        )


def _inverse(M: Array) -> Array:
    return 1 / M if M.shape[-1] == 1 else np.linalg.inv(M)


def _determinant(M: Array) -> Array:
    return M[:, 0, 0] if M.shape[-1] == 1 else np.linalg.det(M)


def _fewest_terms(block: Array) -> Array:
    """Replace many terms by as few as give the same set of responses at each frequency."""
    flat = block.reshape(*block.shape[:2], -1)
    R = np.linalg.qr(np.concatenate([flat.real, flat.imag], axis=2), mode="r")
    real, imaginary = np.split(R, 2, axis=2)
    return (real + 1j * imaginary).reshape(len(R), -1, block.shape[3])


def _hermitian_size(block: Array, X: Array) -> Array:
    p = X.shape[2]
    E = (block @ X).reshape(len(X), -1, p, p)
    H = (E + E.conj().swapaxes(2, 3)) / 2
    return largest((H.real + H.imag).reshape(len(X), -1, p * p))
