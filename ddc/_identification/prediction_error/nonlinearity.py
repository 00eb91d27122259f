"""Whether a plant's gain or dynamics varied with its signals over the log, and by how much."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ddc._identification.prediction_error.covariance import (
    ParameterCovariance,
    sandwich_factors,
)
from ddc._identification.prediction_error.criterion import Errors, PredictionError
from ddc._identification.prediction_error.joined import parts_of
from ddc._identification.prediction_error.model_error import spare_signals
from ddc._identification.prediction_error.predictor import Predictor
from ddc._identification.prediction_error.samples import lagged
from ddc._numerics.linalg import Array, positive, triangular

#: A bend is evident if chance is less likely than this.
_CHANCE = 1e-4

#: A power of a signal says nothing unless this share of it is new. With two levels, none is.
_NEW = 0.05

#: The variation is taken over the samples between these quantiles.
_QUANTILES = np.linspace(0.01, 0.99, 19)

#: It reaches this many standard errors beyond the fitted bend, at every level: enough for 99.99%.
_STANDARD_ERRORS = 3.9

#: Varying dynamics are extended to these quantiles of an output.
_ENDS = (0.01, 0.99)

#: Their size is reported up to this frequency, in radians per sample. Few loops are faster.
_FASTEST_CROSSOVER = 0.3


def gain_variation(fit: PredictionError, spreads: Sequence[ParameterCovariance]) -> Array:
    """Return, for each of ``[u; y]``, the share by which a cubic in it changes the local gain.

    It is zero where the errors show no such bend. `spreads` is from `covariances_of`.
    """
    parts, m = parts_of(fit), fit.samples.m
    # Every part tests every input, so they share the chance of a false alarm.
    found = np.array(
        [
            _gain_variation(part, spread, _CHANCE / len(parts))
            for part, spread in zip(parts, spreads, strict=True)
        ]
    )
    return np.append(found[:, :m].max(axis=0), found[:, m:])


def _gain_variation(
    fit: PredictionError, spread: ParameterCovariance, chance_at_inputs: float
) -> Array:
    samples, model = fit.samples, fit.model
    fit = PredictionError(model, samples, fit.whitener)
    pooled = np.hstack(
        [_signals(errors).reshape(samples.m + samples.p, -1) for errors in fit.errors()]
    )
    bends = [_bends(signal) for signal in pooled]
    owner = np.repeat(np.arange(len(bends)), [len(each) for each in bends])
    variation = np.zeros(len(bends))
    # After one step per input, a gain that varies and a lag that was missed look alike.
    changes = sum(np.count_nonzero(np.diff(batch.u)) for batch in samples.batches)
    if not len(owner) or changes <= samples.m:
        return variation
    gram, middle, side = np.zeros(()), np.zeros(()), np.zeros(())
    for errors in fit.errors():
        white, slopes = fit.slopes(errors, spare_signals(errors.batch, spread.spares))
        rows = np.vstack([fit.weighted(errors, _bend_effects(model, errors, bends)), slopes])
        plain, emphasised = sandwich_factors(errors, white, rows)
        gram, middle, side = gram + plain, middle + emphasised, side + rows @ white
    for i in np.unique(owner):
        own = np.flatnonzero(owner == i)
        linear = -gram[own, len(owner) :] @ spread.inverse
        news = np.hstack([np.eye(len(owner))[own], linear])
        score = news @ side
        chance = chance_at_inputs if i < samples.m else _CHANCE
        if chdtrc(len(own), score @ np.linalg.pinv(news @ middle @ news.T) @ score) < chance:
            at = np.quantile(pooled[i], _QUANTILES)
            # The fitted gain already holds the straight line through each bend.
            beyond_line = [
                bend.deriv()(at) - np.polyfit(pooled[i], bend(pooled[i]), 1)[0] for bend in bends[i]
            ]
            to_slopes = np.transpose(beyond_line) @ np.linalg.pinv(news @ gram @ news.T)
            variances = np.sum((to_slopes @ news @ middle @ news.T) * to_slopes, axis=1)
            errors_ = _STANDARD_ERRORS * np.sqrt(np.maximum(variances, 0))
            variation[i] = np.max(np.abs(to_slopes @ score) + errors_)
    return variation


class VaryingDynamics(NamedTuple):
    """Dynamics that change with the level of an output, as a tank's time constant does."""

    #: That output's position among the outputs.
    output: int
    #: At one end of its range, the state equation gains this matrix times the outputs' change over
    #: one sample. At the other end it loses as much. In a joined fit, it is for that output's part.
    feedback: Array
    #: The share by which that output's gain changes along with it.
    gain: float
    #: The largest share by which that changes the frequency response.
    share: float


def varying_dynamics(
    fit: PredictionError, spreads: Sequence[ParameterCovariance]
) -> list[VaryingDynamics]:
    """Return how the dynamics depend on each output's level, where the errors show that they do."""
    return [
        each._replace(output=i + each.output)
        for i, (part, spread) in enumerate(zip(parts_of(fit), spreads, strict=True))
        for each in _varying_dynamics(part, spread)
    ]


def _varying_dynamics(fit: PredictionError, spread: ParameterCovariance) -> list[VaryingDynamics]:
    samples, model = fit.samples, fit.model
    fit = PredictionError(model, samples, fit.whitener)
    m, p, n = samples.m, samples.p, model.n
    pooled = np.hstack([_signals(errors).reshape(m + p, -1) for errors in fit.errors()])
    low, high = np.quantile(pooled[m:], _ENDS, axis=1)[..., None, None]
    gram, middle, side = np.zeros(()), np.zeros(()), np.zeros(())
    for errors in fit.errors():
        white, slopes = fit.slopes(errors, spare_signals(errors.batch, spread.spares))
        outputs = _signals(errors)[m:, :, errors.first :]
        levels = (2 * outputs - low - high) / positive(high - low)
        # Each output's change is scheduled by its own level, from -1 to 1.
        drives = levels * np.diff(outputs, prepend=outputs[..., :1])
        effects = np.stack([model.through(column, drives) for column in np.eye(n)], axis=1)
        # The slope of this bend is the level too.
        bends = (_signals(errors)[m:] - (low + high) / 2) ** 2 / positive(high - low)
        bends -= bends[..., :1]
        gains = [response_of_errors(model, errors, m + i, bends[[i]]) for i in range(p)]
        effects = np.concatenate([effects, gains], axis=1).reshape(-1, *errors.raw.shape)
        rows = np.vstack([fit.weighted(errors, effects), slopes])
        plain, emphasised = sandwich_factors(errors, white, rows)
        gram, middle, side = gram + plain, middle + emphasised, side + rows @ white
    scale = 1 / positive(np.sqrt(gram.diagonal()))
    inverse = np.linalg.pinv(gram * scale * scale[:, None], 1e-10, True) * scale * scale[:, None]
    found = []
    for i in range(p):
        own = inverse[i * (n + 1) : (i + 1) * (n + 1)]
        column, gain = own[:n] @ side, float(own[n] @ side)
        if chdtrc(n, column @ np.linalg.pinv(own[:n] @ middle @ own[:n].T) @ column) < _CHANCE:
            z = np.exp(1j * np.geomspace(1 / samples.longest, _FASTEST_CROSSOVER, 40))
            states = np.linalg.solve(z[:, None, None] * np.eye(n) - model.A, column[None, :, None])
            share = np.abs(gain + (z - 1) * (states[..., 0] @ model.C[i])).max()
            found.append(
                VaryingDynamics(i, np.outer(column, np.arange(p) == i), gain, float(share))
            )
    return found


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


def response_of_errors(model: Predictor, errors: Errors, signal: int, changes: Array) -> Array:
    """Return how each of some changes in one of ``[u; y]`` moves what the errors compare.

    That is the prediction for an input, and the error itself for an output. `changes` is shaped
    (any, runs, time), and the result (any, outputs, runs, time).
    """
    m, first = len(errors.batch.u), errors.first
    effects = np.zeros((len(changes), *errors.raw.shape))
    if signal < m:
        for k, tap in enumerate(model.taps):
            if tap.input == signal:
                drive = lagged(changes, tap.delay + 1)[..., first:]
                effects += model.through(model.B[:, k], drive)
        return effects
    effects[:, signal - m] = changes[..., first:]
    if model.K is not None:
        effects -= model.through(model.K[:, signal - m], lagged(changes[..., first:]))
    return effects


def _bend_effects(
    model: Predictor, errors: Errors, bends: list[list[np.polynomial.Polynomial]]
) -> Array:
    """Return the `response_of_errors` to each bend of each of ``[u; y]``."""
    effects = [np.zeros((0, *errors.raw.shape))]
    for i, signal in enumerate(_signals(errors)):
        if bends[i]:
            changes = np.array([bend(signal) for bend in bends[i]])
            effects.append(response_of_errors(model, errors, i, changes - changes[..., :1]))
    return np.concatenate(effects)
