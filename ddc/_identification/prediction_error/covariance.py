"""The covariance of the identified parameters, with room for dynamics that the model missed.

The model that the BIC selects may be too simple, and its own covariance would hide that bias. So
the plant is extended by the spare terms of `model_error`, and the noise filter by some of its own.
The noise also gets the largest `drift` that the log allows. The covariance is that of the extended
model, linearised at the fit. It is marginal over the paths of any measured disturbances, which
have spare terms too.

It is a sandwich estimate ``H^-1 M H^-1`` (Ljung 1999, chapter 9), where H is the Gauss-Newton
Hessian and M the covariance of the gradient. M gives more weight to the frequency bands and
stretches of time in which the errors are significantly larger than the noise model says. In no
direction is the result smaller than the usual estimate ``H^-1``.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter
from scipy.special import chdtri

from ddc._identification.prediction_error.criterion import (
    Errors,
    PredictionError,
    entered,
    plant_parameters,
)
from ddc._identification.prediction_error.disturbance_origin import (
    independent_disturbances,
    shares_of_inputs,
)
from ddc._identification.prediction_error.drift import SlowParts, largest_drift, whitened_for_drift
from ddc._identification.prediction_error.joined import JoinedFit, parts_of
from ddc._identification.prediction_error.long_arx import poles_to_try
from ddc._identification.prediction_error.model_error import (
    Spare,
    spare_signals,
    spare_terms,
    spare_terms_of_parts,
)
from ddc._identification.prediction_error.paths import Path
from ddc._identification.prediction_error.predictor import Predictor, radius
from ddc._identification.prediction_error.samples import lagged
from ddc._numerics.linalg import Array, positive

#: The significance level at which errors count as larger in a frequency band or a window of time.
_SIGNIFICANCE = 1e-3

#: The number of samples in such a window.
_WINDOW = 9

#: The poles of the noise filter's spare lags: time constants of about 0, 2, 8 and 32 samples.
_NOISE_POLES = (0.0, 0.6, 0.88, 0.97)

#: The prior variance of their gains. The noise's spectrum may thus be off by a large factor.
_NOISE_PRIOR_VARIANCE = 1.0

#: The number of time constants among a measured disturbance's spare paths.
_PATH_POLES = 5

#: The prior variance of their gains, in the signals' scale. Each may cancel all that an input did.
_PATH_PRIOR_VARIANCE = 1.0

#: A disturbance that explains less of every input's variance biases the plant too little to matter.
_UNRELATED_SHARE = 0.2

#: A lag is slow if it takes over half the fitted plant's time, or a run spans fewer than this many.
_EVIDENT_LAG_SPANS = 30.0

#: Added to the scaled Hessian, so that a direction which the log does not excite gets a very large,
#: but finite, variance.
_RIDGE = 1e-12


@dataclass(frozen=True, eq=False)
class ParameterCovariance:
    """The confidence ellipsoid of the parameters of `PredictionError.slopes`, spares included."""

    spares: tuple[Spare, ...]
    #: The ellipsoid's centre: the Gauss-Newton step from the identified model to the extended one.
    centre: Array
    #: A square root of the covariance. Each row is one standard error in an independent direction.
    errors: Array
    #: The inverse of the Gauss-Newton Hessian, for the noise as it was modelled.
    inverse: Array
    #: The degrees of freedom that are left to estimate the noise.
    freedom: float
    #: The largest factor by which errors that exceed their model widen a standard error.
    widened: float


def covariances_of(fit: PredictionError, *, slow_doubts: bool = True) -> list[ParameterCovariance]:
    """Return the covariance of each part of a joined fit, or that of any other fit alone.

    Without `slow_doubts`, it allows for neither a hidden drift nor a hidden slow lag. That is too
    narrow for a certificate.
    """
    parts, m, length = parts_of(fit), fit.samples.m, fit.samples.longest
    if isinstance(fit, JoinedFit):
        spares = spare_terms_of_parts([part.model for part in parts], m, length)
    else:
        spares = [spare_terms(fit.model, length)]
    return [_covariance(part, own, slow_doubts) for part, own in zip(parts, spares, strict=True)]


def _covariance(
    fit: PredictionError, variances: dict[Spare, float], slow_doubts: bool
) -> ParameterCovariance:
    """Linearise a fit, with spare terms of these prior `variances`, and form the sandwich."""
    samples = fit.samples
    if not slow_doubts:
        slowest = min(radius(fit.model.A) ** 2, np.exp(-_EVIDENT_LAG_SPANS / samples.longest))
        variances = {spare: each for spare, each in variances.items() if spare.pole <= slowest}
    spares, fit = tuple(variances), PredictionError(fit.model, samples, fit.whitener)
    prior = np.tile(list(variances.values()), samples.p)

    # First take the noise as it was modelled, to see how much drift the errors leave room for.
    modelled, slow_parts = _NormalEquations(fit.model, prior), []
    # The gradients of several batches are computed again for the second pass, to save memory.
    cached = list(_linearised(fit, spares)) if len(samples.batches) == 1 else []
    for errors, white, slopes in cached or _linearised(fit, spares):
        modelled.add(errors, white, slopes)
        slow_parts.append(SlowParts.of(fit, errors, white, slopes))
    plain = modelled.solve()
    drift = largest_drift(slow_parts, plain.root, plain.step)
    if not slow_doubts:
        drift = 0 * drift

    of_noise = np.full(samples.p * len(_NOISE_POLES), _NOISE_PRIOR_VARIANCE)
    paths = _spare_paths(fit)
    nuisances = np.append(of_noise, np.full(len(paths), _PATH_PRIOR_VARIANCE))
    drifting = _NormalEquations(fit.model, np.append(prior, nuisances))
    for errors, white, slopes in cached or _linearised(fit, spares):
        of_paths = [_path_slope(fit, errors, path) for path in paths]
        rows = np.vstack([white, slopes, _spare_noise_slopes(errors, white), *of_paths])
        rows = whitened_for_drift(fit, errors, drift, rows)
        drifting.add(errors, rows[0], rows[1:])
    final = drifting.solve()

    # The spare terms were not fitted, so they took nothing from the errors.
    freedom = fit.freedom - final.fitted / samples.p
    inflation = np.maximum(final.ratios, 1) * fit.freedom / max(freedom, 1e-3)
    # The spare terms of the noise and of the disturbances have had their effect on the other
    # parameters, and are left out.
    kept = slice(-len(nuisances))
    return ParameterCovariance(
        spares=spares,
        centre=final.step[kept],
        errors=(final.root[kept] * np.sqrt(inflation)).T,
        inverse=plain.root @ plain.root.T,
        freedom=freedom,
        widened=float(np.sqrt(max(plain.ratios[-1], 1))),
    )


class _Solution(NamedTuple):
    """The extended model's estimate."""

    #: The Gauss-Newton step.
    step: Array
    #: The inverse Hessian is ``root @ root.T``.
    root: Array
    #: The sandwich's variance along each column of `root`, over the inverse Hessian's. They ascend.
    ratios: Array
    #: The number of independent parameters that have no prior.
    fitted: int


class _NormalEquations:
    """Sums over the batches, for parameters of which the last have the variances `prior`."""

    def __init__(self, model: Predictor, prior: Array) -> None:
        self._model, self._prior = model, prior
        self._hessian, self._side, self._middle = np.zeros(()), np.zeros(()), np.zeros(())

    def add(self, errors: Errors, white: Array, slopes: Array) -> None:
        """Add one batch's whitened errors and their gradients."""
        gram, middle = sandwich_factors(errors, white, slopes)
        self._hessian, self._middle = self._hessian + gram, self._middle + middle
        self._side = self._side + slopes @ white

    def solve(self) -> _Solution:
        """Combine the batches with the prior."""
        free = len(self._hessian) - len(self._prior)
        information = np.diag(np.pad(1 / (self._prior + 1e-200), (free, 0)))
        hessian = self._hessian + information
        scale = 1 / positive(np.sqrt(hessian.diagonal()))
        hessian = hessian * scale * scale[:, None]
        redundant = _redundant_directions(self._model, hessian)
        values, V = np.linalg.eigh(hessian + redundant.T @ redundant)
        root = scale[:, None] * V / np.sqrt(np.maximum(values, 0) + _RIDGE)
        ratios, U = np.linalg.eigh(root.T @ (self._middle + information) @ root)
        return _Solution(root @ (root.T @ self._side), root @ U, ratios, free - len(redundant))


def _linearised(
    fit: PredictionError, spares: tuple[Spare, ...]
) -> Iterator[tuple[Errors, Array, Array]]:
    """Yield each batch's errors, and `PredictionError.slopes` with the plant's spare terms."""
    for errors in fit.errors():
        white, slopes = fit.slopes(errors, spare_signals(errors.batch, spares))
        yield errors, white, slopes


def _spare_noise_slopes(errors: Errors, white: Array) -> Array:
    """Return the gradients by spare lags in each output's noise filter.

    Under feedback the inputs carry the noise. If its filter counted as known, that would pass for
    an experiment on the plant.
    """
    p, runs, length = errors.white.shape
    past = lagged(white.reshape(runs, p, length))
    slopes = np.zeros((len(_NOISE_POLES), p, p, runs, length))
    for k, pole in enumerate(_NOISE_POLES):
        for i in range(p):
            slopes[k, i, i] = lfilter([1 - pole], [1, -pole], past[:, i])
    return errors.beyond_own_terms(slopes.reshape(-1, p, runs, length))


def _spare_paths(fit: PredictionError) -> list[Path]:
    """Return lags from the disturbances to every input and output, for what their paths missed.

    Where an input moves with a disturbance, such an error passes for a response of the plant. So a
    disturbance without a path gets them too, unless it is unlike all the inputs.
    """
    samples, paths = fit.samples, fit.model.paths
    if not len(samples.d_scale):
        return []
    shares, spares = shares_of_inputs(samples).max(axis=1), []
    entries = [(True, j) for j in range(samples.m)] + [(False, i) for i in range(samples.p)]
    poles = poles_to_try(samples.longest, _PATH_POLES)
    for j in independent_disturbances(samples):
        delays = {path.delay for path in paths if path.disturbance == j}
        if delays or shares[j] > _UNRELATED_SHARE:
            for (at_input, entry), delay, pole in product(entries, sorted({-1, *delays}), poles):
                lag = Path(j, at_input, entry, delay, np.array([1 - pole]), np.array([-pole]))
                spares.append(replace(lag, delay=max(delay, lag.earliest)))
    return spares


def _path_slope(fit: PredictionError, errors: Errors, path: Path) -> Array:
    """Return the gradient by the gain of a spare path."""
    course = path.course(errors.batch)[None, :, errors.first :]
    return fit.weighted(errors, entered(fit.model, path, course))


def _redundant_directions(model: Predictor, gram: Array) -> Array:
    """Return the directions in the parameters that only change the basis of the states.

    There are p^2 of them with p > 1 outputs, and none with one output.
    """
    p = len(model.C)
    own = plant_parameters(model)
    vectors = np.linalg.eigh(gram[:own, :own])[1][:, : p * p * (p > 1)]
    return np.pad(vectors.T, ((0, 0), (0, len(gram) - own)))


def sandwich_factors(errors: Errors, white: Array, slopes: Array) -> tuple[Array, Array]:
    """Return the gradients' Gram matrix, and the middle factor of the sandwich estimate.

    For the latter, they are scaled up at the frequencies and times where the errors exceed their
    model.
    """
    p, runs, length = errors.white.shape
    white, gram = white.reshape(runs, p, length), slopes @ slopes.T
    power = np.mean(np.abs(rfft(white)) ** 2, axis=0) / length
    gains, stop = np.ones(power.shape), power.shape[1]
    while stop > 1:  # half-octaves, of at least four lines
        start = max(min(round(stop / 1.4), stop - 4), 1)
        gains[:, start:stop] = _significant_power(power[:, start:stop], 2 * runs * (stop - start))
        stop = start
    middle = gram
    if gains.max() > 1:
        spectra = rfft(slopes.reshape(-1, runs, p, length)) * np.sqrt(gains)
        slopes = irfft(spectra, length).reshape(slopes.shape)
        middle = slopes @ slopes.T
    local = uniform_filter1d(white**2, _WINDOW, mode="reflect")
    excess = _significant_power(local[..., None], _WINDOW).ravel() - 1
    bursts = slopes[:, excess > 0] * np.sqrt(excess[excess > 0])
    return gram, middle + bursts @ bursts.T


def _significant_power(powers: Array, freedom: int) -> Array:
    """Return the mean of `powers` where a chi-square test finds it above 1, and 1 elsewhere."""
    mean = powers.mean(axis=-1, keepdims=True)
    return np.where(mean > chdtri(freedom, _SIGNIFICANCE) / freedom, mean, 1.0)
