"""The model structures, each written as a one-step-ahead predictor of the outputs.

One class covers three structures (Ljung 1999, chapter 4). With neither an observer gain `K` nor a
noise filter, it is an output-error model. A noise filter makes it a Box-Jenkins model, whose noise
has dynamics of its own. With `K` it is a state-space model in innovations form, like ARMAX, whose
predictor can be stable even if the plant is not.

The predictor is simulated as a cascade of scalar filters, so that no Python loop runs over time.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.signal import lfilter

from ddc._identification.prediction_error.paths import Path
from ddc._identification.prediction_error.samples import Tap
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class Predictor:
    """The predictor ``x+ = F x + B (delayed u) + K y``, whose prediction of y is ``C x``.

    `taps` says which delayed input each column of `B` reads. Without `K` the predictor simulates
    the plant, which must then be stable. Each output's error is whitened by the inverse noise model
    ``(1 + a / q + ...) / (1 + c / q + ...)``, where q is the forward shift.
    """

    F: Array
    B: Array
    K: Array | None
    C: Array
    taps: tuple[Tap, ...]
    #: The coefficients a and c, shaped (2, outputs, order).
    noise: Array
    #: How the measured disturbances add to the delayed inputs and to the outputs.
    paths: tuple[Path, ...] = ()

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.F)

    @property
    def A(self) -> Array:
        """The plant's state matrix."""
        return self.F if self.K is None else self.F + self.K @ self.C

    @property
    def parameters(self) -> int:
        """The number of independent parameters, dead times included."""
        columns = len(self.taps) + len(self.C) * (1 if self.K is None else 2)
        of_paths = sum(path.size + 1 for path in self.paths)
        return self.n * columns + self.noise.size + len(self.taps) + of_paths

    def column(self, signal: int) -> Array:
        """Return the column by which a load at the input `signal` enters the state."""
        return np.asarray(self.B[:, [tap.input == signal for tap in self.taps]].sum(axis=1))

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues of `F`."""
        return np.linalg.eigvals(self.F)

    def usable(self, length: int) -> bool:
        """Tell whether the predictor is finite and grows by less than e^5 in `length` samples.

        Its paths must fade.
        """
        if not all(np.isfinite(M).all() for M in (self.F, self.B, self.C, self.noise)):
            return False
        for path in self.paths:
            if not np.isfinite(path.a).all() or (np.abs(path.poles) > 1 - 0.5 / length).any():
                return False
        return bool(np.abs(self.poles).max() < np.exp(5 / length))

    @property
    def noise_roots(self) -> Array:
        """The roots of the polynomials a and c, shaped like `noise`."""
        order = self.noise.shape[2]
        if order < 2:
            return -self.noise
        companions = np.tile(np.eye(order, k=-1), (*self.noise.shape[:2], 1, 1))
        companions[:, :, 0] = -self.noise
        return np.linalg.eigvals(companions)

    def fading(self, length: int) -> Self:
        """Scale the noise filter's roots into the unit disc, so it cannot hide a growing error."""
        if not self.noise.size or not np.isfinite(self.noise).all():
            return self
        limits = np.array([1, 1 - 2 / length])[:, None, None]
        ratios = limits / np.maximum(np.abs(self.noise_roots).max(axis=2, keepdims=True), limits)
        return replace(self, noise=self.noise * ratios ** np.arange(1, self.noise.shape[2] + 1))

    def whitened(self, errors: Array) -> Array:
        """Filter `errors`, shaped (..., outputs, runs, time), by the noise model's inverse."""
        if not self.noise.size:
            return errors
        white = np.empty(errors.shape)
        for i, (a, c) in enumerate(zip(*self.noise, strict=True)):
            white[..., i, :, :] = lfilter([1, *a], [1, *c], errors[..., i, :, :])
        return white

    def normalised(self, length: int) -> Self:
        """Return the same predictor with states whose free responses are orthonormal.

        This is the output-normal form, in which the observability Gramian is the identity. Poles on
        or beyond the unit circle are scaled inside it to compute the Gramian.
        """
        shrink = min(1.0, (1 - 1 / length) / max(np.abs(self.poles).max(), 0.5))
        gramian = doubling(shrink * self.F, None, self.C.T @ self.C, True)
        if gramian is None or not gramian.any():
            return self
        values, V = np.linalg.eigh(gramian)
        sizes = np.sqrt(np.maximum(values, 1e-12 * values[-1]))
        T, inverse = (V * sizes).T, V / sizes
        K = None if self.K is None else T @ self.K
        return replace(self, F=T @ self.F @ inverse, B=T @ self.B, K=K, C=self.C @ inverse)

    @cached_property
    def _cascade(self) -> tuple[list[complex], Array]:
        """The poles of the scalar filters, one per real pole or complex pair, and `weights`."""
        # Newton's form of the resolvent needs no eigenvectors, so repeated poles do no harm. With
        # the fast poles first, its terms do not cancel.
        poles = sorted((z for z in self.poles if z.imag >= 0), key=lambda z: -abs(1 - z))
        weights, left, identity = [], self.C, np.eye(self.n)
        for pole in poles:
            weights.append(left)
            left = left @ (self.F - pole.real * identity)
            if pole.imag:
                weights.append(left)
                left = left @ (self.F - pole.real * identity) + pole.imag**2 * weights[-2]
        return poles, np.array(weights)

    @property
    def weights(self) -> Array:
        """The matrices with ``C q (q - F)^-1 = sum(weights[k] * stages[k])``."""
        return self._cascade[1]

    def stages(self, signals: Array) -> Array:
        """Pass `signals` through each of the scalar filters that `weights` combines."""
        stages, k = np.empty((self.n, *signals.shape)), 0
        for pole in self._cascade[0]:
            delay = [0.0] if k > 0 else []  # the factor q cancels the first section's delay
            if pole.imag:
                denominator = [1, -2 * pole.real, abs(pole) ** 2]
                stages[k] = lfilter([*delay, 1, -pole.real], denominator, signals)
                k, numerator = k + 1, [*delay, 0, 1]
            else:
                denominator, numerator = [1, -pole.real], [*delay, 1]
            stages[k] = signals = lfilter(numerator, denominator, signals)
            k += 1
        return stages

    def through(self, column: Array, drives: Array) -> Array:
        """Return the response to each of `drives`, which enter the state by `column`.

        They are shaped (any, runs, time), and the result (any, outputs, runs, time).
        """
        return np.einsum("kp,kcrt->cprt", self.weights @ column, self.stages(drives))


def radius(A: Array) -> float:
    """Return the spectral radius of a matrix, or the largest one in a stack of matrices."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))
