"""The search for the best compact predictor: its order, dead times and noise model."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ddc._identification.prediction_error.criterion import FLOOR, PredictionError
from ddc._identification.prediction_error.dead_times import guesses
from ddc._identification.prediction_error.long_arx import LongFit, best_long_fit
from ddc._identification.prediction_error.predictor import Predictor, radius
from ddc._identification.prediction_error.refine import (
    evaluate_predictor,
    improved,
    refined,
    retimed,
)
from ddc._identification.prediction_error.resonance import with_resonance
from ddc._identification.prediction_error.samples import Samples, Tap
from ddc._numerics.linalg import Array, block_diagonal
from ddc._progress import working

#: The most states, beside any dead time.
MOST_STATES = 16

#: The search ends after this many orders without a gain. A resonance needs two states at once.
_PATIENCE = 2

#: A further state must lower the errors' variance by this share. In long logs, the criterion alone
#: would spend states on slight nonlinearity.
_WORTHWHILE = 0.002

#: It must also lower the criterion by this much, as it is the best of several tries.
_CLEAR = 4.0

#: In open loop, a predictor that simulates is preferred unless its errors are this much larger.
_PREFERRED = 0.1


def best_fit(samples: Samples, earliest: int, feedback: bool) -> PredictionError | None:
    """Return the best predictor found, or None if the samples are too few for any."""
    with working("finding the dead time"):
        first, *others = guesses(samples, earliest)
        long = best_long_fit(samples, others[0] if others else first)
        fits = {long.taps: long} | {
            taps: LongFit(samples, taps, long.pole) for taps in (first, *others[1:])
        }
    best = last = None
    for n in range(1, MOST_STATES + 1):
        with working(f"fitting {n} states"):
            if last is not None and last.model.taps not in fits:
                fits[last.model.taps] = LongFit(samples, last.model.taps, long.pole)
            fit = _race(_starts(fits.values(), n, last, feedback), samples, best)
            if fit and (best is None or fit.merit < best.merit + 3 * np.log(samples.count)):
                fit = retimed(fit, earliest)
        last = fit or last
        if fit and (best is None or fit.merit < best.merit - _CLEAR - _WORTHWHILE * samples.count):
            best = fit
        if best and (n >= best.model.n + _PATIENCE or best.covariance.max() < 2 * FLOOR**2):
            break
        if best is None and n > _PATIENCE:
            return None
    with working("fitting the noise"):
        return best and _with_resonances(_finished(best, earliest, feedback), earliest, feedback)


def _with_resonances(fit: PredictionError, earliest: int, feedback: bool) -> PredictionError:
    """Add the resonances that the errors show. They swing many times, so they are no drift."""
    while fit.model.n + 2 <= MOST_STATES and fit.covariance.max() > 2 * FLOOR**2:
        model = with_resonance(fit)
        trial = model and evaluate_predictor(model, fit.samples, fit)
        if not trial or (trial := refined(trial, 25, fit.score)).score >= fit.score:
            break
        fit = _finished(retimed(trial, earliest), earliest, feedback)
    return fit


def _starts(
    fits: Iterable[LongFit], n: int, last: PredictionError | None, feedback: bool
) -> Iterator[Predictor]:
    for fit in fits:
        noise = _mild_noise(fit.samples)
        if last is not None and last.model.noise.size:
            noise = last.model.noise
        for model in fit.reduced(n, noise):
            slowest = radius(model.A)
            if model.K is None:
                limit = 1 - 1 / fit.samples.longest
                yield model if slowest < limit or slowest > 1.02 else _slowed(model, limit)
            elif feedback or slowest > 1:
                yield model
    if last is not None and last.model.n == n - 1:
        rates = np.abs(np.log(last.model.poles.astype(complex) + 1e-3))
        yield _grown(last, np.exp(-4 * rates.max()))
        yield _grown(last, np.exp(-max(rates.min() / 4, 2 / last.samples.longest)))


def _mild_noise(samples: Samples) -> Array:
    """Return a noise model of first order, which plays down slow errors a little."""
    order = int(samples.longest >= 50)
    return np.array([-0.9, -0.7])[:, None, None] * np.ones((samples.p, order))


def _slowed(model: Predictor, limit: float) -> Predictor:
    """Move the poles beyond `limit` onto it."""
    poles, V = np.linalg.eig(model.F)
    poles = poles * limit / np.maximum(np.abs(poles), limit)
    return replace(model, F=((V * poles) @ np.linalg.pinv(V)).real)


def _grown(fit: PredictionError, pole: float) -> Predictor:
    """Add an idle state, which shows in the outputs where the errors are largest."""
    model, raw = fit.model, next(fit.errors()).raw.reshape(fit.samples.p, -1)
    direction = np.linalg.eigh(raw @ raw.T)[1][:, -1:]
    B, K = (None if M is None else np.vstack([M, 0 * M[:1]]) for M in (model.B, model.K))
    F = block_diagonal(model.F, np.array([[pole]]))
    return replace(model, F=F, B=np.asarray(B), K=K, C=np.hstack([model.C, direction]))


def _race(
    starts: Iterable[Predictor], samples: Samples, best: PredictionError | None
) -> PredictionError | None:
    """Refine every start a little, and the leaders to the end."""
    fits = [
        refined(fit, 2) for model in starts if (fit := evaluate_predictor(model, samples, best))
    ]
    fits.sort(key=lambda fit: fit.merit)
    winner = None
    for fit in fits[:3]:
        rivals = [other.score for other in (winner, best) if other]
        fit = refined(fit, 25, min(rivals, default=np.inf))
        winner = fit if winner is None or fit.merit < winner.merit else winner
    return winner


def _finished(fit: PredictionError, earliest: int, feedback: bool) -> PredictionError:
    """Try fewer taps and other noise models."""
    before = fit
    for tap in fit.model.taps:
        if sum(other.input == tap.input for other in fit.model.taps) > 1:
            fit = improved(fit, _without(fit.model, tap))
    model, samples = fit.model, fit.samples
    if model.K is not None:
        simulating = replace(model, F=model.A, K=None, noise=_mild_noise(samples))
        trial = evaluate_predictor(simulating, samples, fit)
        if trial and not feedback:  # without feedback, simulating needs no right noise model
            trial = refined(trial)
            fit = trial if trial.merit < fit.merit + _PREFERRED * samples.count else fit
        elif trial:
            fit = improved(fit, simulating)
    if fit.model.noise.size:
        fit = improved(fit, replace(fit.model, noise=fit.model.noise[..., :0]))
    if feedback and (model := fit.model).K is None:
        fit = improved(fit, replace(model, K=0 * model.C.T, noise=model.noise[..., :0]))
    if fit.model.K is not None:
        fit = improved(fit, replace(fit.model, noise=_mild_noise(samples)))
    if fit.model.noise.size:
        fit = improved(fit, replace(fit.model, noise=richer(fit.model.noise, 0.98)))
    if fit.samples.presumed and (
        free := evaluate_predictor(fit.model, fit.samples.restless(), fit)
    ):
        # After a single step, a free start and the gain can stand in for each other.
        changes = sum(np.count_nonzero(np.diff(batch.u)) for batch in samples.batches)
        single = changes < 2 * samples.m * samples.runs
        cost = fit.model.n * (np.log(samples.count) + 3 * single * fit.charge)
        free = refined(free, 20, fit.score - cost)
        fit = free if free.score + cost < fit.score else fit
    return refined(fit if fit is before else retimed(fit, earliest))


def richer(noise: Array, pole: float) -> Array:
    """Add a pole and a zero to each noise filter, which nearly cancel."""
    padded = np.pad(noise, ((0, 0), (0, 0), (1, 1)))
    padded[..., 0] = 1
    roots = np.array([pole, pole**1.3])[:, None, None]
    return padded[..., 1:] - roots * padded[..., :-1]


def _without(model: Predictor, tap: Tap) -> Predictor:
    """Hand a tap's part over to the nearest other tap of its input."""
    k = model.taps.index(tap)
    others = [j for j, other in enumerate(model.taps) if other.input == tap.input and j != k]
    B = model.B.copy()
    B[:, min(others, key=lambda j: abs(model.taps[j].delay - tap.delay))] += B[:, k]
    return replace(model, B=np.delete(B, k, axis=1), taps=model.taps[:k] + model.taps[k + 1 :])
