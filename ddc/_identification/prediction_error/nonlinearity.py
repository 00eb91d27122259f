"""Whether a plant's gain varied with its inputs or outputs over the log, and by how much."""

import numpy as np
from scipy.special import chdtrc

from ddc._identification.prediction_error.covariance import (
    ParameterCovariance,
    emphasised,
    spare_signals,
)
from ddc._identification.prediction_error.criterion import Errors, PredictionError
from ddc._identification.prediction_error.predictor import Predictor
from ddc._identification.prediction_error.samples import lagged
from ddc._numerics.linalg import Array, triangular

#: A bend is evident if chance is less likely than this.
_CHANCE = 1e-4

#: A power of a signal says nothing unless this share of it is new. With two levels, none is.
_NEW = 0.05

#: The variation is taken over the samples between these quantiles.
_QUANTILES = np.linspace(0.05, 0.95, 19)


def gain_variation(fit: PredictionError, spread: ParameterCovariance) -> Array:
    """Return, for each of ``[u; y]``, the share by which a cubic in it changes the local gain.

    It is zero where the errors show no such bend.
    """
    samples, model = fit.samples, fit.model
    fit = PredictionError(model, samples, fit.whitener)
    pooled = np.hstack(
        [_signals(errors).reshape(samples.m + samples.p, -1) for errors in fit.errors()]
    )
    bends = [_bends(signal) for signal in pooled]
    owner = np.repeat(np.arange(len(bends)), [len(each) for each in bends])
    variation = np.zeros(len(bends))
    if not len(owner):
        return variation
    gram, middle, side = np.zeros(()), np.zeros(()), np.zeros(())
    for errors in fit.errors():
        white, slopes = fit.slopes(errors, spare_signals(errors.batch, spread.spares))
        effects = [
            _effect(model, errors, i, bend(signal))
            for i, signal in enumerate(_signals(errors))
            for bend in bends[i]
        ]
        rows = np.vstack([fit.weighted(errors, np.array(effects)), slopes])
        gram, side = gram + rows @ rows.T, side + rows @ white
        rows = emphasised(errors, white, rows)
        middle = middle + rows @ rows.T
    for i in np.unique(owner):
        own = np.flatnonzero(owner == i)
        linear = -gram[own, len(owner) :] @ spread.inverse
        news = np.hstack([np.eye(len(owner))[own], linear])
        score = news @ side
        if chdtrc(len(own), score @ np.linalg.pinv(news @ middle @ news.T) @ score) < _CHANCE:
            weights, at = (
                np.linalg.pinv(news @ gram @ news.T) @ score,
                np.quantile(pooled[i], _QUANTILES),
            )
            slopes = weights @ np.array([bend.deriv()(at) for bend in bends[i]])
            variation[i] = np.ptp(slopes) / 2
    return variation


def _signals(errors: Errors) -> Array:
    """Return the inputs, and the outputs as predicted, on one scale for all runs."""
    batch = errors.batch
    predicted = batch.y.copy()
    predicted[..., errors.first :] -= errors.raw
    return np.concatenate([batch.u, predicted]) + batch.start[..., None]


def _bends(signal: Array) -> list[np.polynomial.Polynomial]:
    """Return the square and the cube of `signal`, where they differ from its lower powers."""
    signal = signal[:: 1 + len(signal) // 5000]
    middle, size = signal.mean(), signal.std()
    if not size > 0:
        return []
    powers = np.vander((signal - middle) / size, 4, increasing=True)
    R = triangular(powers)
    new = R.diagonal() ** 2 > _NEW * np.sum(R**2, axis=0)[: len(R)]
    domain = [middle - size, middle + size]
    return [
        np.polynomial.Polynomial.basis(k, domain) for k in range(2, len(R)) if new[2 : k + 1].all()
    ]


def _effect(model: Predictor, errors: Errors, signal: int, change: Array) -> Array:
    """Return how the prediction errors follow a change in one of ``[u; y]``."""
    m, first, effect = len(errors.batch.u), errors.first, np.zeros(errors.raw.shape)
    change = change - change[:, :1]
    if signal < m:
        taps = [k for k, tap in enumerate(model.taps) if tap.input == signal]
        drive, gains = [lagged(change, model.taps[k].delay + 1) for k in taps], model.B[:, taps]
    else:
        effect[signal - m] = change[:, first:]
        if model.K is None:
            return effect
        drive, gains = [lagged(change)], -model.K[:, [signal - m]]
    stages = model.stages(np.array(drive)[..., first:])
    return effect + np.einsum("kpc,kcrt->prt", model.weights @ gains, stages)
