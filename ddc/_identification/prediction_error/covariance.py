"""How far the true plant may be from a fit: the covariance of its parameters and of spare ones."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter
from scipy.special import chdtri

from ddc._identification.prediction_error.criterion import Errors, PredictionError, split
from ddc._identification.prediction_error.predictor import Predictor, radius
from ddc._identification.prediction_error.samples import Batch, Tap, lagged
from ddc._numerics.linalg import Array, positive

#: Spare time constants are this factor apart.
_SPACING = 4.0

#: Errors count as larger in a band or a stretch of samples if chance is less likely than this.
_CHANCE = 1e-3

#: The samples in such a stretch.
_STRETCH = 9

#: Before the data, a spare lag has a deviation of this share of the fitted response at its speed.
#: At any useful level that allows over 100%, so it alone never earns a certificate.
_PRIOR = 0.3

#: Added to the scaled Gram matrix, so that a direction which the log does not show is very wide.
_RIDGE = 1e-12


class Spare(NamedTuple):
    """A lag on a tapped input, which the compact model may have missed in any output."""

    tap: Tap
    pole: float


@dataclass(frozen=True, eq=False)
class ParameterCovariance:
    """Steps in the parameters of `Misfit.slopes`, each a row."""

    spares: tuple[Spare, ...]
    #: From the compact model to the best one with the spare terms.
    centre: Array
    #: One standard error in each of the independent directions.
    errors: Array
    #: The Gram matrix's inverse.
    inverse: Array
    #: The samples left over to estimate the noise.
    freedom: float
    #: By how much the errors' uneven size or spectrum widened the set, at most.
    widened: float


def spares_for(model: Predictor, length: int) -> tuple[Spare, ...]:
    """Return lags from none up to near the model's slowest, and a response one sample early."""
    slowest = -1 / np.log(np.clip(radius(model.A), 0.1, 1 - 1e-9))
    longest = min(slowest / 2, length / 30)
    count = int(np.clip(np.log(max(longest, 1e-3)) / np.log(_SPACING) + 1.5, 0, 5))
    times = longest / _SPACING ** np.arange(count)
    spares = [Spare(tap, pole) for tap in model.taps for pole in (0.0, *np.exp(-1 / times))]
    shifts = [Tap(j, delay + by) for j, delay in model.taps for by in (-1, 1) if delay + by >= 0]
    return tuple(dict.fromkeys([*spares, *(Spare(tap, 0.0) for tap in shifts)]))


def spare_signals(batch: Batch, spares: tuple[Spare, ...]) -> Array:
    """Return the lags' outputs."""
    late = [lagged(batch.u[tap.input], tap.delay + 1) for tap, _ in spares]
    return np.array(
        [lfilter([1 - s.pole], [1, -s.pole], u) for s, u in zip(spares, late, strict=True)]
    )


def covariance_of(fit: PredictionError) -> ParameterCovariance:
    """Linearise the fit, with its spare terms, and estimate the covariance by a sandwich."""
    samples, spares = fit.samples, spares_for(fit.model, fit.samples.longest)
    fit = PredictionError(fit.model, samples, fit.whitener)
    gram, side, middle = np.zeros(()), np.zeros(()), np.zeros(())
    for errors in fit.errors():
        white, slopes = fit.slopes(errors, spare_signals(errors.batch, spares))
        gram, side = gram + slopes @ slopes.T, side + slopes @ white
        slopes = emphasised(errors, white, slopes)
        middle = middle + slopes @ slopes.T
    prior = _prior(fit, spares, len(gram))
    gram, middle = gram + prior, middle + prior
    scale = 1 / positive(np.sqrt(gram.diagonal()))
    gram, middle = (M * scale * scale[:, None] for M in (gram, middle))
    idle = _idle(fit.model, gram)
    values, V = np.linalg.eigh(gram + idle.T @ idle)
    root = V / np.sqrt(np.maximum(values, 0) + _RIDGE)
    ratios, U = np.linalg.eigh(root.T @ middle @ root)
    freedom = fit.freedom - (len(gram) - len(idle)) / samples.p
    inflation = np.maximum(ratios, 1) * fit.freedom / max(freedom, 1e-3)
    root = scale[:, None] * root @ U
    centre, errors_ = root @ (root.T @ side), (root * np.sqrt(inflation)).T
    widened = float(np.sqrt(max(ratios[-1], 1)))
    return ParameterCovariance(spares, centre, errors_, root @ root.T, freedom, widened)


def _prior(fit: PredictionError, spares: tuple[Spare, ...], size: int) -> Array:
    """Return the information that a missed lag is no larger than the response at its own speed."""
    model, poles = fit.model, np.array([spare.pole for spare in spares])
    z = np.exp(1j * np.minimum(-np.log(poles + 1e-9), np.pi))[:, None, None]
    # The response of the prediction to each tap, which the spare terms add to.
    responses = np.linalg.norm(
        model.C @ np.linalg.solve(z * np.eye(model.n) - model.F, model.B[None]), axis=1
    )
    own = np.equal.outer([spare.tap.input for spare in spares], [tap.input for tap in model.taps])
    deviations = _PRIOR * np.sum(responses * own, axis=1) + 1e-100
    information = np.tile(np.where(poles > 0, deviations**-2.0, 0), fit.samples.p)
    return np.diag(np.pad(information, (size - len(information), 0)))


def _idle(model: Predictor, gram: Array) -> Array:
    """Return the directions in which several outputs' parameters repeat each other."""
    p = len(model.C)
    *_, noise, rest = split(model, gram[0])
    own = len(gram) - len(noise) - len(rest)
    vectors = np.linalg.eigh(gram[:own, :own])[1][:, : p * p * (p > 1)]
    return np.pad(vectors.T, ((0, 0), (0, len(gram) - own)))


def emphasised(errors: Errors, white: Array, slopes: Array) -> Array:
    """Scale `slopes` up at the frequencies and times where the errors exceed their model."""
    p, runs, length = errors.white.shape
    white, slopes = white.reshape(runs, p, length), slopes.reshape(-1, runs, p, length)
    power = np.mean(np.abs(rfft(white)) ** 2, axis=0) / length
    gains, stop = np.ones(power.shape), power.shape[1]
    while stop > 1:  # half-octaves, of at least four lines
        start = max(min(round(stop / 1.4), stop - 4), 1)
        gains[:, start:stop] = _if_evident(power[:, start:stop], 2 * runs * (stop - start))
        stop = start
    if gains.max() > 1:
        slopes = irfft(rfft(slopes) * np.sqrt(gains), length)
    local = uniform_filter1d(white**2, _STRETCH, mode="reflect")
    slopes = slopes * np.sqrt(_if_evident(local[..., None], _STRETCH)[..., 0])
    return slopes.reshape(len(slopes), -1)


def _if_evident(powers: Array, freedom: int) -> Array:
    mean = powers.mean(axis=-1, keepdims=True)
    return np.where(mean > chdtri(freedom, _CHANCE) / freedom, mean, 1.0)
