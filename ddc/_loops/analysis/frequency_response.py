"""Loop analysis on a grid of frequencies: quick figures to tune by. Signals are scaled.

The sensitivities and their peak are those of Skogestad and Postlethwaite (2005), "Multivariable
Feedback Control". An angle is a frequency in radians per sample.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddc._loops.analysis.hum import HumLine, variances
from ddc._models.law import Columns
from ddc._numerics.linalg import Array
from ddc._proof.joined_set import JoinedSet, PlantSet
from ddc._proof.uncertainty_set import DelayedStateSpace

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

#: A law's modes are used if their basis has a lower condition number, which keeps ten digits.
_MOST_MODAL_CONDITION = 1e6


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


@dataclass(eq=False)
class LoopAnalysis:
    """A plant, its noise and its uncertainty set on one grid. `radius` is in standard errors."""

    plant: DelayedStateSpace
    tracked: tuple[int, ...]
    angles: Array
    noise: Array
    uncertainty: PlantSet | None = None
    radius: float = 1.0
    #: Lines in the noise's spectrum, which the grid must be `resolving`.
    hum: tuple[HumLine, ...] = ()
    #: The peak gains of the resonances that the log could hide, shaped like the plant's response.
    hidden: Array | None = None

    def __post_init__(self) -> None:
        angles, m = self.angles, self.plant.width
        self.G = self.plant.at(angles)
        self._tracked_G = self.G[:, list(self.tracked)]
        self._z, self._step_spectrum = np.exp(1j * angles)[:, None, None], 0.5 / np.sin(angles / 2)
        delays = (self.plant.delay[:, None] * self.plant.selection).max(axis=0)
        self._delay_error = 2 * np.sin(
            np.minimum(_DEAD_TIME_ERROR * angles[:, None, None] * delays, np.pi) / 2
        )
        edges = np.concatenate([[0], (angles[1:] + angles[:-1]) / 2, [np.pi]])
        self._widths, self._blocks = np.diff(edges) / np.pi, []
        self._hum = variances(angles, self.hum, self.G.shape[1])
        if self.uncertainty is not None:
            self._inverse = np.linalg.inv(self.uncertainty.nominal.at(angles)[..., m:])
            if isinstance(self.uncertainty, JoinedSet):
                self._blocks = self.uncertainty.weights(angles)
            else:
                self._blocks = [_fewest_terms(each) for each in self.uncertainty.deviations(angles)]

    def response(self, matrix: Array, memory: int) -> tuple[Array, Array]:
        """Return a law's Cy and Cr, with ``u = Cr r - Cy y``."""
        (_, p, m), n = self.G.shape, len(matrix) - self.plant.width
        columns = Columns.of(
            states=n, inputs=m, outputs=p, setpoints=len(self.tracked), memory=memory
        )
        return law_response(matrix, columns, self.angles)

    def __call__(self, Cy: Array, Cr: Array) -> "LoopFigures":
        """Analyse a controller whose loop with the plant is stable."""
        return LoopFigures(self, Cy, Cr)

    def _deviations(self, response: Array) -> Array:
        """Return the standard deviations that noise and hum cause through `response`."""
        variance = self._widths @ (np.abs(response @ self.noise) ** 2).sum(axis=2)
        if self.hum:
            variance += np.einsum("kij,kj->i", np.abs(response) ** 2, self._hum)
        return np.asarray(np.sqrt(variance))

    def _shares(self, effort: Array) -> tuple[Array, Array]:
        """Return the shares of the margin that one standard error and the rest of the set take."""
        if not self._blocks:
            return np.zeros(len(effort)), np.zeros(len(effort))
        at_output = np.eye(self.G.shape[1]) - self.G @ effort
        X = np.concatenate([-effort, at_output], axis=1) @ self._inverse
        if isinstance(self.uncertainty, JoinedSet):
            parts = [largest(weight @ X) for weight in self._blocks]
        else:
            parts = [_hermitian_size(block, X) for block in self._blocks]
        return parts[0], np.sum(parts[1:], axis=0)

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
        peaks = ((spectra / top) ** _SOFT_MAX_POWER).sum(axis=0) ** (1 / _SOFT_MAX_POWER)
        return float(np.log(top * peaks.sum() + 1e-300))


class LoopFigures:
    """What a controller does. Arrays run over frequency, but `input_noise` over the inputs.

    Each figure is worked out when it is first read, since a search reads few of most loops.
    """

    def __init__(self, analysis: LoopAnalysis, Cy: Array, Cr: Array) -> None:
        self._analysis, self._Cy, self._Cr = analysis, Cy, Cr
        #: The sensitivity at the inputs.
        self._at_input = inverse(np.eye(Cy.shape[1]) + Cy @ analysis.G)

    @property
    def finite(self) -> bool:
        """Whether the loop's responses are numbers at all frequencies."""
        return bool(np.isfinite(self._at_input.sum() + self._Cy.sum() + self._Cr.sum()))

    @cached_property
    def _effort(self) -> Array:
        """The response of the inputs to the sensors' noise."""
        return self._at_input @ self._Cy

    @cached_property
    def _load(self) -> Array:
        """The response of the tracked outputs to loads at the inputs."""
        return self._analysis._tracked_G @ self._at_input

    @cached_property
    def load_error(self) -> float:
        """The logarithm of the summed absolute errors after steps in the loads, roughly."""
        return self._analysis._summed(self._load)

    @cached_property
    def setpoint_error(self) -> float:
        """The same after steps in the set points."""
        return self._analysis._summed(np.eye(self._load.shape[1]) - self._load @ self._Cr)

    @cached_property
    def output_noise(self) -> float:
        """The sum of the standard deviations that sensor noise causes in the tracked outputs."""
        return float(self._analysis._deviations(self._load @ self._Cy).sum())

    @cached_property
    def input_noise(self) -> Array:
        """The standard deviation that sensor noise and hum cause in each input."""
        return self._analysis._deviations(self._effort)

    @cached_property
    def peak(self) -> Array:
        """The largest singular value of the sensitivity."""
        _, m, p = self._Cy.shape
        # The side with more signals has directions that no feedback can reach.
        if m < p or m == 1:
            return largest(self._at_input)
        at_output = largest(np.eye(p) - self._analysis.G @ self._effort)
        return at_output if p < m else np.maximum(at_output, largest(self._at_input))

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        return self._analysis._shares(self._effort)

    @cached_property
    def plausible_peak(self) -> Array:
        """The sensitivity on plausible plants."""
        per_error, fixed = self._shares
        likely = fixed + per_error * min(_PLAUSIBLE_ERRORS, self._analysis.radius)
        return self.peak * (1 + likely + likely**2)

    @cached_property
    def share(self) -> Array:
        """The share of the stability margin that the uncertainty set takes up."""
        return self._shares[1] + self.random

    @property
    def random(self) -> Array:
        """The part of `share` that is due to noise in the log, and that more data would shrink."""
        return self._shares[0] * self._analysis.radius

    @cached_property
    def dead_time_share(self) -> Array:
        """The share of the stability margin that `_DEAD_TIME_ERROR` takes up."""
        passed = np.eye(self._Cy.shape[1]) - self._at_input
        return largest(passed * self._analysis._delay_error)

    @cached_property
    def unexcited_share(self) -> Array:
        """The share of the margin that a resonance could take where no input was excited."""
        if self._analysis.hidden is None:
            return np.zeros(1)
        return np.asarray(np.einsum("kij,kji->k", self._analysis.hidden, np.abs(self._effort)))

    @cached_property
    def _late(self) -> "LoopFigures":
        """The figures with one more sample of delay."""
        return LoopFigures(self._analysis, self._Cy / self._analysis._z, self._Cr)

    @cached_property
    def late_peak(self) -> Array:
        """`peak` with one more sample of delay, or `_UNSTABLE_PEAK` if that loop is unstable."""
        # By Nyquist's criterion, the delay keeps the loop stable if this ratio does not wind.
        ratio = determinant(self._at_input) / determinant(self._late._at_input)
        turns = np.angle(ratio[1:] / ratio[:-1])
        winds = np.abs(turns).max() > LARGEST_PHASE_STEP or abs(turns.sum()) > np.pi / 2
        return np.full(len(ratio), _UNSTABLE_PEAK) if winds else self._late.peak

    @property
    def late_share(self) -> Array:
        """`share` with one more sample of delay."""
        return self._late.share


def law_response(matrix: Array, columns: Columns, angles: Array) -> tuple[Array, Array]:
    """Return Cy and Cr of a law's matrix, with ``u = Cr r - Cy y``."""
    blocks, z = columns.split(matrix), np.exp(1j * angles)[:, None, None]
    p, m = blocks.y.shape[1], blocks.u.shape[1]
    # The present input and the past ones are one signal, u, at several lags.
    taps = np.hstack([blocks.u, blocks.past]).reshape(len(matrix), -1, m).swapaxes(0, 1)
    lags = z[:, 0] ** -np.arange(len(taps))
    on_u = (lags @ taps.reshape(len(taps), -1)).reshape(len(angles), -1, m)
    external = np.hstack([blocks.y, blocks.setpoint])
    seen = _through_states(blocks.state[:m], blocks.state[m:], z)
    from_u = on_u[:, :m] + seen @ on_u[:, m:]
    both = inverse(np.eye(m) - from_u) @ (external[:m] + seen @ external[m:])
    return -both[..., :p], both[..., p:]


def _through_states(C: Array, A: Array, z: Array) -> Array:
    """Return ``C (z - A)^-1`` for a stack of z, by way of A's modes if they are distinct enough."""
    if not len(A):
        return np.zeros((len(z), *C.shape))
    poles, V = np.linalg.eig(A)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        W = np.linalg.inv(V)
        if np.abs(W).max() < _MOST_MODAL_CONDITION:  # the columns of V have unit length
            modal = C @ V / (z - poles)
            return np.asarray(modal.reshape(-1, len(A)) @ W).reshape(modal.shape)
    return np.linalg.solve(z * np.eye(len(A)) - A.T, C.T[None]).swapaxes(1, 2)


def inverse(M: Array) -> Array:
    """Invert a stack of matrices. For the smallest, a formula is far quicker than a solver."""
    if M.shape[-1] == 1:
        return 1 / M
    if M.shape[-1] == 2:
        adjugate = M[..., ::-1, ::-1].swapaxes(-1, -2) * [[1, -1], [-1, 1]]
        return np.asarray(adjugate / determinant(M)[..., None, None])
    return np.linalg.inv(M)


def determinant(M: Array) -> Array:
    """Return the determinant of each matrix in a stack."""
    if M.shape[-1] == 1:
        return M[..., 0, 0]
    if M.shape[-1] == 2:
        return M[..., 0, 0] * M[..., 1, 1] - M[..., 0, 1] * M[..., 1, 0]
    return np.asarray(np.linalg.det(M))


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
