"""The largest slow drift that a log cannot rule out, beside the noise that was modelled.

A short log holds few slow cycles of its noise, and the fitted plant absorbs some of those. The
noise model then underrates the drift, just where it passes for a slow response of the plant. So a
random walk is added to each output's noise. Its variance is the upper confidence limit of the
restricted likelihood (Patterson and Thompson, Biometrika, 1971), which counts only the part of the
errors that the fit could not have absorbed.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from ddc._identification.prediction_error.criterion import Errors, PredictionError
from ddc._numerics.linalg import Array, positive

#: A random walk is a sum of cosines with amplitudes 1, 1/2, 1/3, ... This many hold most of it.
_COSINES = 24

#: Each cosine's half period has at least this many samples, so that it is slow.
_SHORTEST_HALF_PERIOD = 4

#: Twice the fall in the log-likelihood at the upper limit: the one-sided 90% point.
_LIKELIHOOD_DROP = 1.64

#: The noise is assumed stationary, so the walk's spectrum levels off below this many half cycles
#: in the longest run.
_CORNER = 4.0

#: The walk's variance is at most this multiple of that of the errors which the fit left. Otherwise
#: a noise filter that already allows for much drift would get a walk larger than the signals.
_MOST_HIDDEN = 1.0

#: The variances that are tried for the largest cosine, in units of the white noise's.
_VARIANCES = np.geomspace(1e-2, 1e6, 81)


class _RandomWalk(NamedTuple):
    """A walk in each output, as a sum of cosines with independent weights of variance 1."""

    #: The orthonormal cosines, shaped (time, cosines).
    cosines: Array
    #: Their amplitudes after the noise model's inverse, shaped (outputs, cosines). None exceeds 1.
    amplitudes: Array
    #: For each output, the walk's expected sum of squares before the noise filter's inverse.
    energy: Array


@lru_cache(maxsize=2)  # the pieces of a long run have at most two lengths
def _cosines(length: int, count: int) -> Array:
    """Return the slowest orthonormal cosines but the constant, shaped (time, cosines)."""
    angles = np.pi * np.arange(1, count + 1) / length
    cosines = np.sqrt(2 / length) * np.cos(np.outer(np.arange(length) + 0.5, angles))
    cosines.flags.writeable = False
    return np.asarray(cosines)


def _random_walk(fit: PredictionError, length: int) -> _RandomWalk:
    """Return the walk in a run of `length` samples."""
    orders = np.arange(1, min(_COSINES, length // _SHORTEST_HALF_PERIOD) + 1)
    angles = np.pi * np.append(1 / fit.samples.longest, orders / length)
    cosines, model = _cosines(length, len(orders)), fit.model
    lags = np.exp(-1j * np.outer(np.arange(1, model.noise.shape[2] + 1), angles))
    a, c = 1 + model.noise @ lags
    amplitudes = np.abs(a / c) / np.hypot(angles, _CORNER * angles[0])
    if model.K is not None:
        z, p = np.exp(1j * angles)[:, None, None], len(model.C)
        predicted = model.C @ np.linalg.solve(z * np.eye(model.n) - model.F, model.K[None])
        amplitudes *= np.linalg.norm(np.eye(p) - predicted, axis=2).T
    amplitudes = (amplitudes / amplitudes.max(axis=1, keepdims=True))[:, 1:]
    return _RandomWalk(
        cosines, amplitudes, np.sum(np.abs(amplitudes * (c / a)[:, 1:]) ** 2, axis=1)
    )


class SlowParts(NamedTuple):
    """One batch's products with the terms of a random walk, for each output and run."""

    #: With the whitened errors, shaped (outputs, runs, cosines).
    errors: Array
    #: With the gradients, shaped (outputs, runs, cosines, parameters).
    slopes: Array
    #: With each other, less what a run's offset and initial state explain. It is shaped (outputs,
    #: 1, cosines, cosines).
    gram: Array
    #: For each output, the sum of squares of the walk, and that of the errors before whitening.
    walk_energy: Array
    error_energy: Array

    @classmethod
    def of(cls, fit: PredictionError, errors: Errors, white: Array, slopes: Array) -> Self:
        """Project the results of `PredictionError.slopes`."""
        p, runs, length = errors.white.shape
        cosines, amplitudes, energy = _random_walk(fit, length)
        terms = cosines * amplitudes[:, None]
        own = errors.span.swapaxes(0, 1) @ terms
        products = (slopes.reshape(-1, length) @ cosines).reshape(len(slopes), runs, p, -1)
        products = products * amplitudes
        return cls(
            white.reshape(runs, p, length).swapaxes(0, 1) @ terms,
            products.transpose(2, 1, 3, 0),
            (terms.swapaxes(1, 2) @ terms - own.swapaxes(1, 2) @ own)[:, None],
            runs * energy,
            np.sum(np.tensordot(fit.weight, errors.raw, 1) ** 2, axis=(1, 2)),
        )


def largest_drift(parts: Sequence[SlowParts], root: Array, step: Array) -> Array:
    """Return the largest plausible variance of each output's random walk.

    ``root @ root.T`` is the inverse Hessian, and `step` the Gauss-Newton step.
    """
    variances = []
    for output in range(len(parts[0].errors)):
        visible, squares = [], []
        for part in parts:
            slopes = part.slopes[output]
            absorbed = slopes @ root
            values, V = np.linalg.eigh(part.gram[output] - absorbed @ absorbed.swapaxes(1, 2))
            left = np.einsum("rc,rck->rk", part.errors[output] - slopes @ step, V)
            seen = values > 1 / _VARIANCES[-1]
            visible.append(values[seen])
            squares.append(left[seen] ** 2 / values[seen])
        variances.append(_upper_limit(np.concatenate(visible), np.concatenate(squares)))
    walk = np.sum([part.walk_energy for part in parts], axis=0)
    errors = np.sum([part.error_energy for part in parts], axis=0)
    return np.minimum(variances, _MOST_HIDDEN * errors / positive(walk))


def _upper_limit(visible: Array, squares: Array) -> float:
    """Return the largest plausible v, where each of `squares` has the mean ``1 + v visible``."""
    means = 1 + _VARIANCES[:, None] * visible
    deviance = np.sum(np.log(means) + squares / means, axis=1)
    return float(_VARIANCES[deviance <= deviance.min() + _LIKELIHOOD_DROP][-1])


def whitened_for_drift(fit: PredictionError, errors: Errors, drift: Array, rows: Array) -> Array:
    """Weight `rows` of errors or gradients for noise that includes walks of the variances `drift`.

    Each run's offset and initial state are projected out again, under the same weights.
    """
    p, _, length = errors.white.shape
    cosines, amplitudes, _ = _random_walk(fit, length)
    removed = 1 - 1 / np.sqrt(1 + drift[:, None] * amplitudes**2)

    def weighted(signals: Array) -> Array:
        signals = signals.reshape(-1, length)
        slow = (signals @ cosines).reshape(len(signals) // p, *removed.shape) * removed
        return (signals - slow.reshape(len(signals), -1) @ cosines.T).reshape(-1, p * length)

    span, runs = np.linalg.qr(weighted(errors.span).T)[0], weighted(rows)
    return (runs - runs @ span @ span.T).reshape(rows.shape)
