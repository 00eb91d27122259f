"""A scan of a fit's errors for a resonance that the inputs ring.

Such a mode can be a small part of the log and still decide a loop's stability. A long regression
spends its memory on the slow response, so it gives no start near one.
"""

from dataclasses import replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.predictor import Predictor
from ddc._identification.prediction_error.samples import lagged
from ddc._numerics.linalg import Array, block_diagonal, positive

#: The times, in samples, in which the modes that are tried decay. Between them little is lost.
_DECAYS = 3.0 ** np.arange(1, 8)

#: A mode rings if it turns by this angle while it decays, and a run spans this many of its periods.
_TURN, _PERIODS = 2.0, 10

#: A mode is worth a fit if its chi-square is this many times log(samples). Keeping it costs 4.
_PROMISING = 3.0


def with_resonance(fit: PredictionError) -> Predictor | None:
    """Add the idle pair of states that would explain most of the errors, if any is promising."""
    model, samples = fit.model, fit.samples
    span = min(samples.longest, int(4 * _DECAYS[-1]))
    cross, own = _correlations(fit, span)
    angles = np.linspace(0, np.pi, 2 * span + 1)
    most, found = _PROMISING * np.log(samples.count), None
    for decay in _DECAYS[_DECAYS < span / 2]:
        window = np.exp(-np.arange(span) / decay)
        # The errors' product with the mode's complex response to each tap, and that one's energy.
        products = rfft(cross * window, 4 * span)
        energy = (2 * rfft(own * window, 4 * span).real - own[:, :1]) / -np.expm1(-2 / decay)
        evidence = 2 * np.abs(products) ** 2 / positive(np.maximum(energy, 0))
        evidence[..., angles < max(_TURN / decay, 2 * np.pi * _PERIODS / samples.longest)] = 0
        evidence[..., -1] = 0  # a pair at pi would be one mode twice
        if evidence.max() > most:
            output, _, line = np.unravel_index(evidence.argmax(), evidence.shape)
            most, found = evidence.max(), (output, np.exp(1j * angles[line] - 1 / decay))
    if found is None:
        return None
    output, pole = found
    F = block_diagonal(model.F, np.array([[pole.real, pole.imag], [-pole.imag, pole.real]]))
    B, K = (None if M is None else np.pad(M, ((0, 2), (0, 0))) for M in (model.B, model.K))
    C = np.hstack([model.C, np.outer(np.eye(samples.p)[output], [1, 0])])
    return replace(model, F=F, B=np.asarray(B), K=K, C=C)


def _correlations(fit: PredictionError, span: int) -> tuple[Array, Array]:
    """Return the products of each output's errors with each tap's past, and of each tap's own."""
    cross, own = np.zeros(()), np.zeros(())
    for errors in fit.errors():
        u = errors.batch.tapped(fit.model.taps)[..., errors.first :]
        # Without their slow part, the inputs' steps stand out from what the model has fitted.
        memory = np.sum(u * lagged(u), axis=(1, 2)) / positive(np.sum(u * u, axis=(1, 2)))
        news = u - memory[:, None, None] * lagged(u)
        size = next_fast_len(u.shape[2] + span, real=True)
        inputs, white = rfft(news, size), rfft(errors.white, size)
        cross = cross + irfft(np.einsum("prf,trf->ptf", white, inputs.conj()), size)[..., :span]
        own = own + irfft(np.sum(np.abs(inputs) ** 2, axis=1), size)[..., :span]
    return cross / np.sqrt(fit.covariance.diagonal())[:, None, None], own
