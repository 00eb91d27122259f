"""A search of the prediction errors for a lightly damped mode that the model has missed.

Such a mode can be a small part of the log and still decide a loop's stability. The high-order ARX
model spends its filters on the slow response, so it gives no initial estimate near one.

The cross-correlation of errors and inputs is multiplied by a decaying exponential and Fourier
transformed. That is a matched filter for a mode of this decay, at every frequency at once, and it
gives an approximate chi-square statistic for each.
"""

from dataclasses import replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.predictor import Predictor
from ddc._identification.prediction_error.samples import lagged
from ddc._numerics.linalg import Array, block_diagonal, positive

#: The time constants that are tried, in samples. A mode between two of them is matched well enough.
_TIME_CONSTANTS = 3.0 ** np.arange(1, 8)

#: A mode counts as a resonance if it turns by this many radians in one time constant.
_LEAST_ANGLE = 2.0

#: A run must span this many of its periods, so that it cannot be drift.
_LEAST_PERIODS = 10

#: A mode is worth a fit if its chi-square is this many times log(samples). The BIC asks for 4
#: times, one for each new parameter, but the fit may improve on the scan.
_LEAST_EVIDENCE = 3.0


def with_resonance(fit: PredictionError) -> Predictor | None:
    """Return the model with the most promising complex pair of poles added, or None.

    No input drives the new states yet. Refining the model finds their gains.
    """
    model, samples = fit.model, fit.samples
    span = min(samples.longest, int(4 * _TIME_CONSTANTS[-1]))
    cross, own = _correlations(fit, span)
    angles = np.linspace(0, np.pi, 2 * span + 1)
    most, found = _LEAST_EVIDENCE * np.log(samples.count), None
    for decay in _TIME_CONSTANTS[_TIME_CONSTANTS < span / 2]:
        window = np.exp(-np.arange(span) / decay)
        # Correlate the errors with the mode's response to each tap, and find that response's
        # energy.
        products = rfft(cross * window, 4 * span)
        energy = (2 * rfft(own * window, 4 * span).real - own[:, :1]) / -np.expm1(-2 / decay)
        evidence = 2 * np.abs(products) ** 2 / positive(np.maximum(energy, 0))
        evidence[
            ..., angles < max(_LEAST_ANGLE / decay, 2 * np.pi * _LEAST_PERIODS / samples.longest)
        ] = 0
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
    """Return the errors' cross-correlation with each tap, and each tap's autocorrelation."""
    cross, auto = np.zeros(()), np.zeros(())
    for errors in fit.errors():
        u = errors.batch.tapped(fit.model.taps)[..., errors.first :]
        # Prewhiten the inputs by a first-order filter, to remove the slow part that the model fits.
        memory = np.sum(u * lagged(u), axis=(1, 2)) / positive(np.sum(u * u, axis=(1, 2)))
        prewhitened = u - memory[:, None, None] * lagged(u)
        size = next_fast_len(u.shape[2] + span, real=True)
        inputs, white = rfft(prewhitened, size), rfft(errors.white, size)
        cross = cross + irfft(np.einsum("prf,trf->ptf", white, inputs.conj()), size)[..., :span]
        auto = auto + irfft(np.sum(np.abs(inputs) ** 2, axis=1), size)[..., :span]
    return cross / np.sqrt(fit.covariance.diagonal())[:, None, None], auto
