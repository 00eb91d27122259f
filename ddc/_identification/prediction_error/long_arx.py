"""A high-order ARX model on Laguerre filters, and its reduction to a few states.

Each output is regressed on the past inputs and outputs. Laguerre filters take the place of plain
delays, so that a few regressors cover a long memory (Wahlberg, System identification using Laguerre
models, 1991). This is linear least squares: it has no local minima, and works for unstable plants
and under feedback.

As in subspace identification, a singular value decomposition then picks as states the combinations
of regressors that best predict the future outputs. These reduced models are the initial estimates
of the prediction-error method.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from ddc._identification.prediction_error.criterion import FLOOR
from ddc._identification.prediction_error.predictor import Predictor, radius
from ddc._identification.prediction_error.samples import Batch, Samples, Tap, lagged
from ddc._models.observers import observer_gain
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import Array, positive, square_root

#: The most Laguerre filters on each signal, which is the order of the ARX model.
_MOST_FILTERS = 7


def poles_to_try(length: int, count: int) -> Array:
    """Return `count` Laguerre poles, from 0 up to a time constant of a tenth of `length`."""
    if length < 30:
        return np.zeros(1)
    return np.append(0.0, np.exp(-1 / np.geomspace(1.5, length / 10, count - 1)))


def filtered(signals: Array, depth: int, pole: float) -> Array:
    """Return `signals` through each of `depth` Laguerre filters. The first has no delay."""
    stages = np.empty((depth, *signals.shape))
    for k in range(depth):
        stages[k] = signals = lfilter([-pole, 1] if k else [1 - pole], [1, -pole], signals)
    return stages


def own_terms(batch: Batch, length: int, depth: int, pole: float) -> Array:
    """Return orthonormal rows for a run's offset, and for the filters' unknown start."""
    terms = np.ones((1, length))
    if not batch.resting:
        terms = np.vstack([terms, filtered(lagged(terms[0]), depth, pole)])
    return np.linalg.qr(terms.T)[0].T


def _laguerre_matrices(depth: int, pole: float) -> tuple[Array, Array]:
    """Return the state and input matrices of the filter bank that `filtered` applies."""
    step = np.zeros((depth, depth + 1))
    step[0, [0, -1]] = pole, 1 - pole
    for k in range(1, depth):
        step[k] = -pole * step[k - 1]
        step[k, k - 1 : k + 1] += 1, pole
    return step[:, :-1], step[:, -1:]


def solved(gram: Array, side: Array) -> Array:
    """Solve normal equations, with a tiny ridge for directions that the data do not excite."""
    scale = 1 / positive(np.sqrt(np.abs(gram.diagonal())))[:, None]
    return scale * np.linalg.solve(gram * scale * scale.T + 1e-13 * np.eye(len(gram)), side * scale)


def balancing_projections(reached: Array, seen: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the maps to and from 1, 2, ... states of a balanced truncation (Moore 1981).

    `reached` and `seen` are the controllability and the observability Gramian.
    """
    reached, seen = square_root(reached), square_root(seen).T
    U, values, Vt = np.linalg.svd(seen @ reached)
    for n in range(1, 1 + np.count_nonzero(values > FLOOR * values[0])):
        yield (U[:, :n] / values[:n]).T @ seen, reached @ Vt[:n].T


class LongFit:
    """The ARX fit: y regressed on Laguerre filters of the delayed inputs and past outputs.

    It leaves out at least the first `skip` samples of each run whose earlier inputs are unknown.
    """

    def __init__(self, samples: Samples, taps: tuple[Tap, ...], pole: float, skip: int = 0) -> None:
        self.samples, self.taps, self.pole = samples, taps, pole
        self.signals = signals = len(taps) + len(samples.batches[0].loads) + samples.p
        self.depth = max(
            1, min(_MOST_FILTERS, samples.longest // 3, samples.count // (5 * signals))
        )
        self.size = size = self.depth * signals
        #: The Gram matrix of ``[filter states; delayed u; y]``, and its degrees of freedom.
        self.gram, self.count = np.zeros((size + signals, size + signals)), 0
        for batch in samples.batches:
            first = 0 if batch.known else max(batch.first(taps), skip)
            before = np.array([*batch.tapped(taps), *batch.loads, *lagged(batch.y)])[..., first:]
            if before.shape[2] <= self.depth + 2:
                continue
            stages = filtered(before, self.depth, pole).reshape(size, *before.shape[1:])
            rows = np.concatenate([stages[..., :-1], before[..., 1:]])
            own = own_terms(batch, rows.shape[2], self.depth, pole)
            rows = (rows - (rows @ own.T) @ own).reshape(len(rows), -1)
            self.gram += rows @ rows.T
            self.count += rows.shape[1] - before.shape[1] * len(own)
        y = slice(-samples.p, None)
        self.C = solved(self.gram[:size, :size], self.gram[:size, y]).T
        squares = self.gram[y, y] - self.C @ self.gram[:size, y]
        self.covariance = squares / max(self.count - size, 1) + FLOOR**2 * np.eye(samples.p)

    @property
    def loss(self) -> float:
        """The log-determinant of the errors' covariance; infinite if the samples are too few."""
        return float(np.linalg.slogdet(self.covariance)[1]) if self.count > self.size else np.inf

    @cached_property
    def _transition(self) -> Array:
        """The matrix from ``[filter states; delayed u; y]`` to the next filter states."""
        return np.hstack(
            [np.kron(M, np.eye(self.signals)) for M in _laguerre_matrices(self.depth, self.pole)]
        )

    @cached_property
    def _state_directions(self) -> Array:
        """Combinations of the filter states, ordered by how much future output they explain.

        This is balanced truncation, with the data's Gram matrix as the controllability Gramian. The
        observability Gramian is discounted, so that it exists for an unstable model too.
        """
        size, p = self.size, self.samples.p
        A = self._transition[:, :size] + self._transition[:, -p:] @ self.C
        discount = max(self.pole, 0.7) ** 0.5 / max(radius(A), 1.0)
        C = self.C / np.abs(self.covariance.diagonal()[:, None]) ** 0.5
        seen = doubling(discount * A, None, C.T @ C, True)
        seen = square_root(C.T @ C if seen is None else seen).T
        U, values, _ = np.linalg.svd(seen @ square_root(self.gram[:size, :size]))
        return (U / np.maximum(values, 1e-12 * values[0] + 1e-100)).T @ seen

    def reduced(self, n: int, noise: Array) -> Iterator[Predictor]:
        """Yield two models of `n` states: a simulation model, and one in innovations form."""
        if n > self.size or not self.count:
            return
        T, p, taps, total = (
            self._state_directions[:n],
            self.samples.p,
            self.signals - self.samples.p,
            len(self.gram),
        )
        state, error = T @ np.eye(self.size, total), np.eye(p, total, total - p)
        C = solved(state @ self.gram @ state.T, state @ self.gram @ error.T).T
        rows = np.vstack([state, np.eye(taps, total, self.size), error - C @ state])
        Z = solved(rows @ self.gram @ rows.T, rows @ self.gram @ (T @ self._transition).T).T
        A, B, K = np.hsplit(Z, [n, n + taps])
        B = B[:, : len(self.taps)]  # the other columns are those of the loads
        yield Predictor(A, B, None, C, self.taps, noise)
        if radius(A - K @ C) >= 1:
            K = observer_gain(A, C, K @ K.T + 1e-6 * np.eye(n) * np.vdot(K, K))
        yield Predictor(A - K @ C, B, K, C, self.taps, noise[..., :0])


def best_long_fit(samples: Samples, taps: tuple[Tap, ...], skip: int = 0) -> LongFit:
    """Return the ARX fit with the Laguerre pole that gives the smallest errors."""
    fits = (LongFit(samples, taps, pole, skip) for pole in poles_to_try(samples.longest // 2, 5))
    return min(fits, key=lambda fit: fit.loss)
