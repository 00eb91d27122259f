"""Local minimisation of the prediction error, over a model's parameters and its dead times.

The parameters follow the Levenberg-Marquardt method, a damped Gauss-Newton iteration (Ljung 1999,
chapter 10). Dead times are whole numbers of samples, so they are searched one at a time, with the
parameters fitted again at each trial.
"""

from dataclasses import replace

import numpy as np

from ddc._identification.prediction_error.criterion import PredictionError, entered, moved
from ddc._identification.prediction_error.long_arx import solved
from ddc._identification.prediction_error.predictor import Predictor
from ddc._identification.prediction_error.samples import Samples, Tap
from ddc._numerics.linalg import positive

#: A fall in the BIC below this is insignificant: one standard error in a parameter is worth 1.
CONVERGED = 0.3

#: The damping is relative to the Hessian's diagonal. The first step is nearly Gauss-Newton's.
_FIRST_DAMPING = 1e-6

#: This much damping keeps a step finite in directions where the Hessian is singular.
_LEAST_DAMPING = 1e-13

#: With this much damping, a step is a short one down the gradient. If it fails, the search ends.
_MOST_DAMPING = 10.0


def evaluate_predictor(
    model: Predictor, samples: Samples, near: PredictionError | None = None
) -> PredictionError | None:
    """Return the fit of a new predictor, or None if it diverges or the samples are too few.

    The outputs are weighted by the error covariance of the similar fit `near`, if one is given.
    """
    if not model.usable(samples.longest):
        return None
    model = model.normalised(samples.longest)
    fit = PredictionError(model, samples, None if near is None else near.whitener)
    return fit if np.isfinite(fit.score) else None


def refined(fit: PredictionError, steps: int = 40, rival: float = np.inf) -> PredictionError:
    """Return the fit after at most `steps` Levenberg-Marquardt steps.

    The iteration ends early when it has converged, or when it progresses too slowly to reach the
    BIC `rival` of a competing model.
    """
    damping, samples = _FIRST_DAMPING, fit.samples
    for steps_left in reversed(range(steps)):
        # Weight the outputs anew once their errors' relative sizes have changed by a tenth.
        weight = fit.whitener
        ratio = weight @ np.linalg.inv(fit.weight)
        if np.linalg.cond(ratio) > 1.1:
            fit = PredictionError(fit.model, samples, weight)
        hessian, side = fit.normal_equations()
        scale = 1 / positive(np.sqrt(hessian.diagonal()))
        values, V = np.linalg.eigh(hessian * scale * scale[:, None])
        side, values = V.T @ (side * scale), np.maximum(values, 0)
        while True:
            model = moved(fit.model, scale * (V @ (side / (values + damping))))
            model = model.fading(samples.longest)
            trial = (
                PredictionError(model, samples, fit.weight)
                if model.usable(samples.longest)
                else fit
            )
            if trial.score < fit.score:
                break
            if damping >= _MOST_DAMPING:
                return fit
            damping = max(damping * 30, 1e-7)
        progress, fit, damping = fit.score - trial.score, trial, max(damping / 30, _LEAST_DAMPING)
        if progress < CONVERGED or fit.score - progress * min(steps_left, 10) > rival:
            break
    return fit


def with_best_path_gains(fit: PredictionError) -> PredictionError:
    """Solve for the paths' numerators alone, in which the errors are linear."""
    model = fit.model
    if not model.paths:
        return fit
    gram = np.zeros(())
    for errors in fit.errors():
        effects = [
            entered(model, path, path.gradients(errors.batch, errors.first, course)[: len(path.b)])
            for path, course in zip(model.paths, errors.courses, strict=True)
        ]
        rows = fit.weighted(errors, np.concatenate([*effects, errors.raw[None]]))
        gram = gram + rows @ rows.T
    step = solved(gram[:-1, :-1], gram[:-1, -1:])[:, 0]
    steps = np.split(step, np.cumsum([len(path.b) for path in model.paths])[:-1])
    paths = [replace(path, b=path.b + each) for path, each in zip(model.paths, steps, strict=True)]
    trial = PredictionError(replace(model, paths=tuple(paths)), fit.samples, fit.weight)
    return trial if trial.score < fit.score else fit


def improved(fit: PredictionError, model: Predictor, steps: int = 12) -> PredictionError:
    """Return the refined `model` if it beats `fit`, and otherwise `fit`."""
    trial = evaluate_predictor(model, fit.samples, fit)
    if trial is None:
        return fit
    trial = refined(trial, steps, fit.score)
    return trial if trial.merit < fit.merit - CONVERGED else fit


def retimed(fit: PredictionError, earliest: int) -> PredictionError:
    """Return the fit with each dead time moved for as long as that improves it.

    The stride doubles after a success and shrinks after a failure. No delay goes below `earliest`.
    """
    for k in range(len(fit.model.taps)):
        for direction in (-1, 1):
            start, stride = fit, 1 + fit.model.taps[k].delay // 30
            while stride:
                taps = list(fit.model.taps)
                taps[k] = Tap(taps[k].input, max(taps[k].delay + direction * stride, earliest))
                before = fit
                if taps[k] not in fit.model.taps and taps[k].delay < fit.samples.longest / 2:
                    fit = improved(fit, replace(fit.model, taps=tuple(taps)), 5)
                stride = stride // 3 if fit is before else 2 * stride
            if fit is not start:
                break
    return fit
