"""Model structure selection: the order, the dead times and the noise model.

Orders are tried from 1 upwards and compared by a penalised BIC (Ljung 1999, chapter 16). The
prediction error has local minima, so each order starts from several initial estimates: reductions
of high-order ARX models, and the previous order's model with one more state. For the best order,
output-error, Box-Jenkins and innovations forms are then compared. Last, the errors are searched for
resonances that the model has missed.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ddc._identification.prediction_error.criterion import FLOOR, PredictionError
from ddc._identification.prediction_error.dead_times import guesses
from ddc._identification.prediction_error.long_arx import LongFit, best_long_fit
from ddc._identification.prediction_error.paths import Path, undisturbed
from ddc._identification.prediction_error.predictor import Predictor, radius
from ddc._identification.prediction_error.refine import (
    evaluate_predictor,
    improved,
    refined,
    retimed,
    with_best_path_gains,
)
from ddc._identification.prediction_error.resonance import with_resonance
from ddc._identification.prediction_error.samples import Samples, Tap
from ddc._models.observers import observer_gain
from ddc._numerics.linalg import Array, block_diagonal
from ddc._progress import working

#: The most states, beside any dead time.
MOST_STATES = 16

#: The search ends after this many orders without a gain. A resonance needs two states at once.
_ORDERS_WITHOUT_GAIN = 2

#: A further state must lower the errors' variance by this share. In long logs, the criterion alone
#: would spend states on slight nonlinearity.
_LEAST_VARIANCE_GAIN = 0.002

#: It must also lower the criterion by this much, as it is the best of several tries.
_LEAST_BIC_GAIN = 4.0

#: In open loop, an output-error or Box-Jenkins model is preferred to the innovations form unless
#: its errors' variance is larger by about this share. It is consistent even if its noise model is
#: wrong.
_OUTPUT_ERROR_ALLOWANCE = 0.1

#: An unstable observer is started anew with poles of which a run spans this many time constants.
_OBSERVER_SPANS = 10.0


def best_fit(
    samples: Samples, earliest: int, feedback: bool, paths: tuple[Path, ...] = ()
) -> PredictionError | None:
    """Return the best predictor found, or None if the samples are too few for any.

    `earliest` is the least delay allowed: -1 with direct feedthrough, and otherwise 0. `feedback`
    says whether the log was taken in closed loop. Every model has the `paths`, whose coefficients
    are fitted along with its own.
    """
    best = best_order(samples, earliest, feedback, paths, MOST_STATES)
    if best is None:
        return None
    with working("fitting the noise"):
        best = _select_structure(best, earliest, feedback)
        return with_resonances(best, earliest, feedback)


def best_order(
    samples: Samples, earliest: int, feedback: bool, paths: tuple[Path, ...], most_states: int
) -> PredictionError | None:
    """Do the first part of `best_fit`: choose the order, with the simplest noise model."""
    calm = undisturbed(samples, paths)
    with working("finding the dead time"):
        first, *others = guesses(calm, earliest)
        arx = best_long_fit(calm, others[0] if others else first)
        arx_fits = {arx.taps: arx} | {
            taps: LongFit(calm, taps, arx.pole) for taps in (first, *others[1:])
        }
    best = last = None
    for n in range(1, most_states + 1):
        with working(f"fitting {n} states"):
            if last is not None and last.model.taps not in arx_fits:
                arx_fits[last.model.taps] = LongFit(calm, last.model.taps, arx.pole)
            starts = _initial_models(arx_fits.values(), n, last, feedback, paths)
            fit = _best_of_starts(starts, samples, best)
            if fit and (best is None or fit.merit < best.merit + 3 * np.log(samples.count)):
                fit = retimed(fit, earliest)
        last = fit or last
        if fit and (best is None or fit.merit < best.merit - least_gain(samples)):
            best = fit
        if best and (n >= best.model.n + _ORDERS_WITHOUT_GAIN or _is_exact(best)):
            break
        if best is None and n > _ORDERS_WITHOUT_GAIN:
            return None
    return best


def fit_from_taps(fit: PredictionError, taps: tuple[Tap, ...]) -> PredictionError | None:
    """Search a closed-loop log again from these dead times, up to one more state than `fit` has."""
    samples, paths = fit.samples, fit.model.paths
    arx = best_long_fit(undisturbed(samples, paths), taps)
    best = last = None
    for n in range(1, min(fit.model.n + 1, MOST_STATES) + 1):
        found = _best_of_starts(_initial_models([arx], n, last, True, paths), samples, best)
        last = retimed(found, 0) if found else last
        if last and (best is None or last.merit < best.merit - least_gain(samples)):
            best = last
    return best and _select_structure(best, 0, feedback=True)


def least_gain(samples: Samples) -> float:
    """Return by how much a further state must lower the criterion."""
    return _LEAST_BIC_GAIN + _LEAST_VARIANCE_GAIN * samples.count


def _is_exact(fit: PredictionError) -> bool:
    """Tell whether only rounding errors are left, so that no larger model can do better."""
    return bool(fit.covariance.max() < 2 * FLOOR**2)


def with_resonances(fit: PredictionError, earliest: int, feedback: bool) -> PredictionError:
    """Add the resonances that the errors show, for as long as each lowers the BIC.

    The penalty for slow modes does not apply: a mode that swings many times is not drift. It does
    apply to a mode that never fades, whose free initial state fits any steady tone in the noise.
    """
    while fit.model.n + 2 <= MOST_STATES and not _is_exact(fit):
        model = with_resonance(fit)
        trial = model and evaluate_predictor(model, fit.samples, fit)
        if not trial or (trial := refined(trial, 25, fit.score)).score >= fit.score:
            break
        if _lasting_modes(trial) > _lasting_modes(fit) and trial.merit >= fit.merit:
            break
        fit = _select_structure(retimed(trial, earliest), earliest, feedback)
    return fit


def _lasting_modes(fit: PredictionError) -> int:
    """Count the modes whose time constant is longer than every run."""
    return int(np.sum(np.abs(np.linalg.eigvals(fit.model.A)) > np.exp(-1 / fit.samples.longest)))


def _initial_models(
    fits: Iterable[LongFit],
    n: int,
    last: PredictionError | None,
    feedback: bool,
    paths: tuple[Path, ...],
) -> Iterator[Predictor]:
    """Yield initial estimates with `n` states, from the ARX fits and the previous order's fit."""
    for fit in fits:
        noise = _initial_noise(fit.samples)
        if last is not None and last.model.noise.size:
            noise = last.model.noise
        for reduced in fit.reduced(n, noise):
            model = replace(reduced, paths=paths)
            slowest = radius(model.A)
            if model.K is None:
                limit = 1 - 1 / fit.samples.longest
                # A pole near the unit circle is taken for a slow stable one, to simulate it.
                marginal = limit <= slowest <= 1.02
                yield _with_poles_within(model, limit) if marginal else model
            elif feedback or slowest > 1:
                yield model
    # Extend the previous model by a pole faster than all of its own, and by one slower.
    if last is not None and last.model.n == n - 1:
        rates = np.abs(np.log(last.model.poles.astype(complex) + 1e-3))
        yield _with_extra_state(last, np.exp(-4 * rates.max()))
        yield _with_extra_state(last, np.exp(-max(rates.min() / 4, 2 / last.samples.longest)))


def _initial_noise(samples: Samples) -> Array:
    """Return a noise model of first order, which plays down slow errors a little."""
    order = int(samples.longest >= 50)
    return np.array([-0.9, -0.7])[:, None, None] * np.ones((samples.p, order))


def _with_poles_within(model: Predictor, limit: float) -> Predictor:
    """Move the poles whose magnitude exceeds `limit` radially onto that circle."""
    poles, V = np.linalg.eig(model.F)
    poles = poles * limit / np.maximum(np.abs(poles), limit)
    return replace(model, F=((V * poles) @ np.linalg.pinv(V)).real)


def _with_extra_state(fit: PredictionError, pole: float) -> Predictor:
    """Add a state that no input drives yet, seen in the outputs where the errors are largest."""
    model, raw = fit.model, next(fit.errors()).raw.reshape(fit.samples.p, -1)
    direction = np.linalg.eigh(raw @ raw.T)[1][:, -1:]
    B, K = (None if M is None else np.vstack([M, 0 * M[:1]]) for M in (model.B, model.K))
    F = block_diagonal(model.F, np.array([[pole]]))
    return replace(model, F=F, B=np.asarray(B), K=K, C=np.hstack([model.C, direction]))


def _best_of_starts(
    starts: Iterable[Predictor], samples: Samples, best: PredictionError | None
) -> PredictionError | None:
    """Refine each initial model by two steps and the best three in full. Return the best fit."""
    fits = [
        refined(with_best_path_gains(fit), 2)
        for model in starts
        if (fit := evaluate_predictor(model, samples, best))
    ]
    fits.sort(key=lambda fit: fit.merit)
    winner = None
    for fit in fits[:3]:
        rivals = [other.score for other in (winner, best) if other]
        fit = _with_stable_predictor(refined(fit, 25, min(rivals, default=np.inf)))
        winner = fit if winner is None or fit.merit < winner.merit else winner
    return winner


def _with_stable_predictor(fit: PredictionError) -> PredictionError:
    """Try the same plant with the observer's unstable poles moved inside the unit circle.

    A free initial state hides the growth of such a pole, which makes it a local minimum of the
    errors. Integrators lead there, since their best observer has poles close to the circle.
    """
    model = fit.model
    if model.K is None or radius(model.F) <= 1:
        return fit
    # With next to no process noise, a Kalman filter mirrors the poles outside its circle.
    circle, C = np.exp(-_OBSERVER_SPANS / fit.samples.longest), fit.whitener @ model.C
    Q = np.eye(model.n) * (1e-2 * (1 - circle)) ** 2 / np.vdot(C, C)
    change = circle * observer_gain(model.F / circle, C, Q) @ fit.whitener
    return improved(fit, replace(model, F=model.F - change @ model.C, K=model.K + change), 25)


def _select_structure(fit: PredictionError, earliest: int, feedback: bool) -> PredictionError:
    """Keep the order, and choose the taps, the noise model and whether runs start at rest."""
    before = fit
    # Drop taps that an input does not need.
    for tap in fit.model.taps:
        if sum(other.input == tap.input for other in fit.model.taps) > 1:
            fit = improved(fit, _without_tap(fit.model, tap))
    model, samples = fit.model, fit.samples
    # Try the Box-Jenkins form in place of the innovations form.
    if model.K is not None:
        simulating = replace(model, F=model.A, K=None, noise=_initial_noise(samples))
        trial = evaluate_predictor(simulating, samples, fit)
        if trial and not feedback:  # in open loop it is consistent with any noise model
            trial, allowed = refined(trial), fit.merit + _OUTPUT_ERROR_ALLOWANCE * samples.count
            if trial.merit >= allowed:  # smooth disturbances need a noise filter of second order
                trial = improved(trial, replace(trial.model, noise=richer(trial.model.noise, 0.8)))
            if trial.merit < allowed:
                fit = trial
        elif trial:
            fit = improved(fit, simulating)
    # Try no noise filter, then an observer gain, then noise filters of rising order.
    if fit.model.noise.size:
        fit = improved(fit, replace(fit.model, noise=fit.model.noise[..., :0]))
    if feedback and (model := fit.model).K is None:
        fit = improved(fit, replace(model, K=0 * model.C.T, noise=model.noise[..., :0]))
    if fit.model.K is not None:
        fit = improved(fit, replace(fit.model, noise=_initial_noise(samples)))
    if fit.model.noise.size:
        fit = improved(fit, replace(fit.model, noise=richer(fit.model.noise, 0.98)))
    # Test the presumption that a step test starts at rest, against a free initial state.
    if fit.samples.presumed and (
        free := evaluate_predictor(fit.model, fit.samples.restless(), fit)
    ):
        # After a single step, a free initial state and the gain can stand in for each other.
        changes = sum(np.count_nonzero(np.diff(batch.u)) for batch in samples.batches)
        single = changes < 2 * samples.m * samples.runs
        penalty = 3 * fit.charge if single else 0.0
        cost = fit.model.n * (np.log(samples.count) + penalty)
        free = refined(free, 20, fit.score - cost)
        fit = free if free.score + cost < fit.score else fit
    return refined(fit if fit is before else retimed(fit, earliest))


def richer(noise: Array, pole: float) -> Array:
    """Raise each noise filter's order by a pole at `pole` and a zero that nearly cancels it."""
    padded = np.pad(noise, ((0, 0), (0, 0), (1, 1)))
    padded[..., 0] = 1
    roots = np.array([pole, pole**1.3])[:, None, None]
    return padded[..., 1:] - roots * padded[..., :-1]


def _without_tap(model: Predictor, tap: Tap) -> Predictor:
    """Remove a tap, and add its column of B to that of the same input's nearest other tap."""
    k = model.taps.index(tap)
    others = [j for j, other in enumerate(model.taps) if other.input == tap.input and j != k]
    B = model.B.copy()
    B[:, min(others, key=lambda j: abs(model.taps[j].delay - tap.delay))] += B[:, k]
    return replace(model, B=np.delete(B, k, axis=1), taps=model.taps[:k] + model.taps[k + 1 :])
