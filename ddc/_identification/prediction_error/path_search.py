"""Forward selection of the measured disturbances' paths, beside a fitted plant.

A score test rates a first-order lag from each disturbance to each input and output, at every dead
time at once. It counts only what no change of the plant would explain as well, since the inputs may
be correlated with the disturbances. The best few are fitted together with the plant and the noise
model, and then gain or lose coefficients for as long as that lowers the BIC.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ddc._identification.prediction_error.criterion import FLOOR, Errors, PredictionError, entered
from ddc._identification.prediction_error.disturbance_origin import independent_disturbances
from ddc._identification.prediction_error.long_arx import poles_to_try, solved
from ddc._identification.prediction_error.model_error import Spare, spare_signals
from ddc._identification.prediction_error.paths import Path
from ddc._identification.prediction_error.refine import (
    CONVERGED,
    evaluate_predictor,
    refined,
    with_best_path_gains,
)
from ddc._identification.prediction_error.samples import Tap
from ddc._numerics.linalg import Array

#: Dead times are sought up to this share of the longest run.
_LONGEST_DELAY_SHARE = 0.2

#: The number of time constants that the score test tries.
_POLES = 7

#: A path is worth a fit if its chi-square is this many times log(samples). The BIC asks for about
#: 3 times, but the fit may improve on the scan.
_LEAST_EVIDENCE = 2.5

#: The number of candidates that are fitted for each new path.
_TRIED = 2

#: A candidate is not fitted if it has less than this share of the best one's evidence.
_RIVAL_SHARE = 0.5

#: A new path must lower the BIC by this much, as it is the best of many tries.
_LEAST_PATH_GAIN = 10.0

#: A further coefficient must lower it by this much.
_LEAST_COEFFICIENT_GAIN = 4.0

#: Either must also lower the errors' variance by this share, which matters in long logs.
_LEAST_VARIANCE_GAIN = 0.002

#: The most poles of a path. Its numerator may have one coefficient more.
_MOST_POLES = 3

#: The most paths, for each disturbance and output.
_MOST_PATHS = 2

#: At least this share of a candidate's effect must be unlike anything that the plant can explain.
_LEAST_DISTINCT_SHARE = 1e-6


def with_paths(
    fit: PredictionError, *, first_order: bool = False, at_inputs: bool = True
) -> PredictionError:
    """Return the fit with the paths that the log supports, or `fit` itself if it has them.

    With `first_order`, each stays a single lag. Without `at_inputs`, each adds to an output.
    """
    disturbances = independent_disturbances(fit.samples)
    while len(fit.model.paths) < _MOST_PATHS * len(disturbances) * fit.samples.p:
        if fit.covariance.max() < 2 * FLOOR**2:
            break
        count = len(fit.model.paths)
        trials = [
            _retimed(trial, count)
            for path in _candidates(fit, disturbances, at_inputs)
            if (trial := _fitted(fit, (*fit.model.paths, path)))
        ]
        best = min(trials, key=lambda trial: trial.merit, default=fit)
        if not _gains(best, fit, _LEAST_PATH_GAIN):
            break
        fit = best if first_order else _reshaped(best, count)
    return fit


def with_new_paths(fit: PredictionError) -> PredictionError:
    """Choose each path again, since the plant beside which it was chosen may have been poor."""
    disturbances = independent_disturbances(fit.samples)
    for _ in range(len(fit.model.paths)):
        # Each turn looks at the first path, and leaves it or its successor last.
        old, *others = fit.model.paths
        fit = PredictionError(replace(fit.model, paths=(*others, old)), fit.samples, fit.whitener)
        bare = PredictionError(replace(fit.model, paths=tuple(others)), fit.samples, fit.weight)
        for path in _candidates(bare, disturbances):
            same_ends = _ends(path) == _ends(old)
            if (not same_ends or path.size < old.size) and (trial := _fitted(fit, (*others, path))):
                trial = _retimed(trial, len(others))
                fit = trial if trial.merit < fit.merit - CONVERGED else fit
    for k in range(len(fit.model.paths)):
        fit = _reshaped(_retimed(fit, k), k)
    fit = _pruned(fit)
    wider = with_paths(fit)
    return fit if wider is fit else _pruned(wider)


def _ends(path: Path) -> tuple[int, bool, int]:
    return path.disturbance, path.at_input, path.entry


def _gains(trial: PredictionError, fit: PredictionError, least: float) -> bool:
    return trial.merit < fit.merit - least - _LEAST_VARIANCE_GAIN * fit.samples.count


def _fitted(
    near: PredictionError, paths: tuple[Path, ...], steps: int = 12, rival: float = np.inf
) -> PredictionError | None:
    """Refit the model of `near` with other paths. None if the samples are too few for them."""
    fit = evaluate_predictor(replace(near.model, paths=paths), near.samples, near)
    return fit and refined(with_best_path_gains(fit), steps, rival)


def _exchanged(fit: PredictionError, k: int, path: Path, steps: int) -> PredictionError:
    """Return the fit with `path` in the place of its path `k`, or `fit` if that is unusable."""
    if not path.earliest <= path.delay <= _LONGEST_DELAY_SHARE * fit.samples.longest:
        return fit
    paths = fit.model.paths
    return _fitted(fit, (*paths[:k], path, *paths[k + 1 :]), steps, fit.score) or fit


def _retimed(fit: PredictionError, k: int) -> PredictionError:
    """Move the dead time of path `k` for as long as that improves the fit."""
    for direction in (-1, 1):
        start, stride = fit, 1
        while stride:
            path = fit.model.paths[k]
            trial = _exchanged(fit, k, replace(path, delay=path.delay + direction * stride), 4)
            if trial.merit < fit.merit - CONVERGED:
                fit, stride = trial, 2 * stride
            else:
                stride //= 3
        if fit is not start:
            break
    return fit


def _reshaped(fit: PredictionError, k: int) -> PredictionError:
    """Give path `k` the numbers of poles and zeros that the log supports."""
    while True:
        path = fit.model.paths[k]
        trials = [_exchanged(fit, k, each, 8) for each in _simpler(path)]
        trials = [each for each in trials if each.merit < fit.merit - CONVERGED]
        if not trials and fit.covariance.max() > 2 * FLOOR**2:
            trials = [_exchanged(fit, k, each, 8) for each in _richer(path)]
            trials = [each for each in trials if _gains(each, fit, _LEAST_COEFFICIENT_GAIN)]
        if not trials:
            return fit
        fit = _retimed(min(trials, key=lambda each: each.merit), k)


def _simpler(path: Path) -> Iterator[Path]:
    """Yield the path without its fastest pole, and without either end of its numerator."""
    if len(path.a):
        slower = path.poles[np.argsort(np.abs(path.poles))[1:]]
        yield replace(path, a=np.atleast_1d(np.poly(slower)).real[1:])
    if len(path.b) > 1:
        yield replace(path, b=path.b[:-1])
        yield replace(path, b=path.b[1:], delay=path.delay + 1)


def _richer(path: Path) -> Iterator[Path]:
    """Yield the path with one more zero, one more pole, or both."""
    if len(path.b) <= _MOST_POLES:
        yield replace(path, b=np.append(path.b, 0.0))
        yield replace(path, b=np.append(0.0, path.b), delay=path.delay - 1)
    if len(path.a) < _MOST_POLES:
        slowest = max(np.abs(path.poles).max(initial=0), 0.5)
        fast = slowest**4
        # A lag that was missed has passed for about half as much dead time.
        sooner = max(path.delay - round(0.5 * fast / (1 - fast)), path.earliest)
        a = np.convolve([1, *path.a], [1, -fast])[1:]
        yield replace(path, a=a, b=(1 - fast) * path.b, delay=sooner)
        if len(path.b) <= _MOST_POLES:
            slow = [1, -(slowest**0.3)]
            yield replace(path, a=np.convolve([1, *path.a], slow)[1:], b=np.convolve(path.b, slow))


def _pruned(fit: PredictionError) -> PredictionError:
    """Drop the paths that later ones, or a better plant, have made needless."""
    for k in reversed(range(len(fit.model.paths))):
        others = fit.model.paths[:k] + fit.model.paths[k + 1 :]
        trial = _fitted(fit, others, 8, fit.score + _LEAST_PATH_GAIN)
        if trial and not _gains(fit, trial, _LEAST_PATH_GAIN):
            fit = trial
    return fit


def _candidates(
    fit: PredictionError, disturbances: list[int], at_inputs: bool = True
) -> list[Path]:
    """Return the most promising new paths, each between a different pair of signals."""
    samples = fit.samples
    fit = PredictionError(fit.model, samples, fit.whitener)
    entries = [(True, j) for j in range(samples.m) if at_inputs]
    entries += [(False, i) for i in range(samples.p)]
    scan, found = _Scan(fit), []
    for j in disturbances:
        for at_input, entry in entries:
            lags = [
                Path(
                    j, at_input, entry, -1, np.array([1 - pole]), np.array([-pole] if pole else [])
                )
                for pole in scan.poles
            ]
            found.append(max(map(scan.best_delay, lags), key=lambda pair: pair[0]))
    found.sort(key=lambda pair: -pair[0])
    least = _LEAST_EVIDENCE * np.log(samples.count)
    return [
        path
        for evidence, path in found[:_TRIED]
        if evidence > max(least, _RIVAL_SHARE * found[0][0])
    ]


class _Scan:
    """A fit's errors and gradients as spectra, to correlate a path with them at every dead time."""

    def __init__(self, fit: PredictionError) -> None:
        self._fit, samples = fit, fit.samples
        self.poles = poles_to_try(samples.longest, _POLES)
        self._span = int(_LONGEST_DELAY_SHARE * samples.longest) + 2
        # Spare lags stand for what the plant lacks, having been fitted without the path.
        taps = {*fit.model.taps, *(Tap(j, 0) for j in range(samples.m))}
        spares = tuple(Spare(tap, pole) for tap in sorted(taps) for pole in self.poles[::2])
        self._parts: list[tuple[Errors, int, Array, Array]] = []
        gram = np.zeros(())
        for errors in fit.errors():
            p, runs, length = errors.white.shape
            white, slopes = fit.slopes(errors, spare_signals(errors.batch, spares))
            rows = np.vstack([slopes, white])
            gram = gram + rows @ rows.T
            size = next_fast_len(length + self._span, real=True)
            spectra = rfft(rows.reshape(-1, runs, p, length), size)
            self._parts.append((errors, size, spectra, rfft(errors.span, size)))
        self._inverse = solved(gram[:-1, :-1], np.eye(len(gram) - 1))
        self._step = self._inverse @ gram[:-1, -1]
        self._variance = gram[-1, -1] / (fit.freedom * samples.p)

    def best_delay(self, path: Path) -> tuple[float, Path]:
        """Return the chi-square of `path` at its best dead time, and the path with that."""
        fit, span = self._fit, self._span
        cross, energy, own = np.zeros(()), np.zeros(span), np.zeros(span)
        for errors, size, spectra, own_spectra in self._parts:
            course = path.course(errors.batch)[None]
            effect = fit.model.whitened(entered(fit.model, path, course))[0]
            effect = np.tensordot(fit.weight, effect, 1).swapaxes(0, 1)
            # The errors start at sample `first`, so their lag is the dead time less that.
            lags = np.arange(span) - errors.first
            spectrum = rfft(effect, size).conj()
            cross = cross + irfft(np.einsum("krpf,rpf->kf", spectra, spectrum), size)[:, lags]
            shares = irfft(np.einsum("kpf,rpf->krf", own_spectra, spectrum), size)[..., lags]
            own += np.sum(shares**2, axis=(0, 1))
            totals = np.append(0.0, np.cumsum(np.sum(effect**2, axis=(0, 1))))
            ends = np.maximum(len(totals) - 1 - np.arange(span), 0)
            energy += totals[ends] - totals[np.maximum(-lags, 0)]
        distinct = energy - own - np.sum(cross[:-1] * (self._inverse @ cross[:-1]), axis=0)
        distinct[~(distinct > _LEAST_DISTINCT_SHARE * energy + FLOOR**2)] = np.inf
        distinct[: path.earliest + 1] = np.inf
        products = cross[-1] - self._step @ cross[:-1]
        evidence = products**2 / distinct / (self._variance + FLOOR**2)
        best = int(evidence.argmax())
        gain = products[best] / distinct[best]
        return float(evidence[best]), replace(path, delay=best - 1, b=gain * path.b)
