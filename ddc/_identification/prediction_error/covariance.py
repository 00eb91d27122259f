"""The covariance of the identified parameters, with room for dynamics that the model missed.

A model of the order that the BIC selects may be slightly too simple, and its own covariance would
hide that bias. So the model is extended by spare terms: first-order lags and neighbouring delays,
from each input to each output. The covariance is that of the extended model, linearised at the fit.

It is a sandwich estimate ``H^-1 M H^-1`` (Ljung 1999, chapter 9), where H is the Gauss-Newton
Hessian and M the covariance of the gradient. M gives more weight to the frequency bands and
stretches of time in which the errors are significantly larger than the noise model says. In no
direction is the result smaller than the usual estimate ``H^-1``.
"""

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

#: The time constants of successive spare lags are this factor apart.
_TIME_CONSTANT_RATIO = 4.0

#: The significance level at which errors count as larger in a frequency band or a window of time.
_SIGNIFICANCE = 1e-3

#: The number of samples in such a window.
_WINDOW = 9

#: The gain of a spare lag has a Gaussian prior. Its standard deviation is this share of the fitted
#: model's gain at the lag's corner frequency. At any useful confidence level that allows an error
#: of over 100%, so the prior alone never earns a certificate.
_PRIOR_DEVIATION = 0.3

#: Added to the scaled Hessian, so that a direction which the log does not excite gets a very large,
#: but finite, variance.
_RIDGE = 1e-12


class Spare(NamedTuple):
    """A spare term: a first-order lag on a delayed input, which the model may have missed."""

    tap: Tap
    pole: float


@dataclass(frozen=True, eq=False)
class ParameterCovariance:
    """The confidence ellipsoid of the parameters of `PredictionError.slopes`, spares included."""

    spares: tuple[Spare, ...]
    #: The ellipsoid's centre: the Gauss-Newton step from the identified model to the extended one.
    centre: Array
    #: A square root of the covariance. Each row is one standard error in an independent direction.
    errors: Array
    #: The inverse of the Gauss-Newton Hessian.
    inverse: Array
    #: The degrees of freedom that are left to estimate the noise.
    freedom: float
    #: The largest factor by which the sandwich estimate widens a standard error.
    widened: float


def spares_for(model: Predictor, length: int) -> tuple[Spare, ...]:
    """Return the spare terms for a model whose longest run has `length` samples.

    Each tap gets a term without lag, lags with time constants of up to half the model's slowest,
    and terms one sample earlier and later.
    """
    slowest = -1 / np.log(np.clip(radius(model.A), 0.1, 1 - 1e-9))
    longest = min(slowest / 2, length / 30)
    count = int(np.clip(np.log(max(longest, 1e-3)) / np.log(_TIME_CONSTANT_RATIO) + 1.5, 0, 5))
    times = longest / _TIME_CONSTANT_RATIO ** np.arange(count)
    spares = [Spare(tap, pole) for tap in model.taps for pole in (0.0, *np.exp(-1 / times))]
    shifts = [Tap(j, delay + by) for j, delay in model.taps for by in (-1, 1) if delay + by >= 0]
    return tuple(dict.fromkeys([*spares, *(Spare(tap, 0.0) for tap in shifts)]))


def spare_signals(batch: Batch, spares: tuple[Spare, ...]) -> Array:
    """Return the output of each spare term, shaped (spares, runs, time)."""
    late = [lagged(batch.u[tap.input], tap.delay + 1) for tap, _ in spares]
    return np.array(
        [lfilter([1 - s.pole], [1, -s.pole], u) for s, u in zip(spares, late, strict=True)]
    )


def covariance_of(fit: PredictionError) -> ParameterCovariance:
    """Linearise the fit, with its spare terms, and estimate the covariance by a sandwich."""
    samples, spares = fit.samples, spares_for(fit.model, fit.samples.longest)
    fit = PredictionError(fit.model, samples, fit.whitener)
    hessian, side, middle = np.zeros(()), np.zeros(()), np.zeros(())
    for errors in fit.errors():
        white, slopes = fit.slopes(errors, spare_signals(errors.batch, spares))
        hessian, side = hessian + slopes @ slopes.T, side + slopes @ white
        slopes = emphasised(errors, white, slopes)
        middle = middle + slopes @ slopes.T
    prior = _prior_information(fit, spares, len(hessian))
    hessian, middle = hessian + prior, middle + prior
    scale = 1 / positive(np.sqrt(hessian.diagonal()))
    hessian, middle = (M * scale * scale[:, None] for M in (hessian, middle))
    redundant = _redundant_directions(fit.model, hessian)
    values, V = np.linalg.eigh(hessian + redundant.T @ redundant)
    root = V / np.sqrt(np.maximum(values, 0) + _RIDGE)
    # In coordinates where the Hessian is the identity, these are the sandwich's variances.
    ratios, U = np.linalg.eigh(root.T @ middle @ root)
    freedom = fit.freedom - (len(hessian) - len(redundant)) / samples.p
    inflation = np.maximum(ratios, 1) * fit.freedom / max(freedom, 1e-3)
    root = scale[:, None] * root @ U
    centre, standard_errors = root @ (root.T @ side), (root * np.sqrt(inflation)).T
    widened = float(np.sqrt(max(ratios[-1], 1)))
    return ParameterCovariance(spares, centre, standard_errors, root @ root.T, freedom, widened)


def _prior_information(fit: PredictionError, spares: tuple[Spare, ...], size: int) -> Array:
    """Return the inverse covariance of the prior on the spare lags, among `size` parameters."""
    model, poles = fit.model, np.array([spare.pole for spare in spares])
    z = np.exp(1j * np.minimum(-np.log(poles + 1e-9), np.pi))[:, None, None]
    # The response of the prediction to each tap, which the spare terms add to.
    responses = np.linalg.norm(
        model.C @ np.linalg.solve(z * np.eye(model.n) - model.F, model.B[None]), axis=1
    )
    own = np.equal.outer([spare.tap.input for spare in spares], [tap.input for tap in model.taps])
    deviations = _PRIOR_DEVIATION * np.sum(responses * own, axis=1) + 1e-100
    information = np.tile(np.where(poles > 0, deviations**-2.0, 0), fit.samples.p)
    return np.diag(np.pad(information, (size - len(information), 0)))


def _redundant_directions(model: Predictor, gram: Array) -> Array:
    """Return the directions in the parameters that only change the basis of the states.

    There are p^2 of them with p > 1 outputs, and none with one output.
    """
    p = len(model.C)
    *_, noise, rest = split(model, gram[0])
    own = len(gram) - len(noise) - len(rest)
    vectors = np.linalg.eigh(gram[:own, :own])[1][:, : p * p * (p > 1)]
    return np.pad(vectors.T, ((0, 0), (0, len(gram) - own)))


def emphasised(errors: Errors, white: Array, slopes: Array) -> Array:
    """Scale the gradients up at the frequencies and times where the errors exceed their model.

    The Gram matrix of the result is the middle factor of the sandwich estimate.
    """
    p, runs, length = errors.white.shape
    white, slopes = white.reshape(runs, p, length), slopes.reshape(-1, runs, p, length)
    power = np.mean(np.abs(rfft(white)) ** 2, axis=0) / length
    gains, stop = np.ones(power.shape), power.shape[1]
    while stop > 1:  # half-octaves, of at least four lines
        start = max(min(round(stop / 1.4), stop - 4), 1)
        gains[:, start:stop] = _significant_power(power[:, start:stop], 2 * runs * (stop - start))
        stop = start
    if gains.max() > 1:
        slopes = irfft(rfft(slopes) * np.sqrt(gains), length)
    local = uniform_filter1d(white**2, _WINDOW, mode="reflect")
    slopes = slopes * np.sqrt(_significant_power(local[..., None], _WINDOW)[..., 0])
    return slopes.reshape(len(slopes), -1)


def _significant_power(powers: Array, freedom: int) -> Array:
    """Return the mean of `powers` where a chi-square test finds it above 1, and 1 elsewhere."""
    mean = powers.mean(axis=-1, keepdims=True)
    return np.where(mean > chdtri(freedom, _SIGNIFICANCE) / freedom, mean, 1.0)
