"""Local improvement of a predictor: its parameters, and its dead times."""

from dataclasses import replace

import numpy as np

from ddc._identification.prediction_error.criterion import PredictionError, moved
from ddc._identification.prediction_error.predictor import Predictor
from ddc._identification.prediction_error.samples import Samples, Tap
from ddc._numerics.linalg import positive

#: A gain in the score below this is a small part of one standard error.
CONVERGED = 0.3

#: The damping of a step, relative to the Gauss-Newton matrix's diagonal.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-6, 1e-13, 10.0


def evaluate_predictor(
    model: Predictor, samples: Samples, near: PredictionError | None = None
) -> PredictionError | None:
    """Return the misfit of a new predictor, or None if it is of no use."""
    if not model.usable(samples.longest):
        return None
    model = model.normalised(samples.longest)
    fit = PredictionError(model, samples, None if near is None else near.whitener)
    return fit if np.isfinite(fit.score) else None


def refined(fit: PredictionError, steps: int = 40, rival: float = np.inf) -> PredictionError:
    """Take Levenberg-Marquardt steps, until they gain too little to count or to catch `rival`."""
    damping, samples = _FIRST_DAMPING, fit.samples
    for left in reversed(range(steps)):
        weight = fit.whitener
        ratio = weight @ np.linalg.inv(fit.weight)
        if np.linalg.cond(ratio) > 1.1:
            fit = PredictionError(fit.model, samples, weight)
        gram, side = fit.normal_equations()
        scale = 1 / positive(np.sqrt(gram.diagonal()))
        values, V = np.linalg.eigh(gram * scale * scale[:, None])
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
        gain, fit, damping = fit.score - trial.score, trial, max(damping / 30, _LEAST_DAMPING)
        if gain < CONVERGED or fit.score - gain * min(left, 10) > rival:
            break
    return fit


def improved(fit: PredictionError, model: Predictor, steps: int = 12) -> PredictionError:
    """Return the refined `model` if it beats `fit`, and otherwise `fit`."""
    trial = evaluate_predictor(model, fit.samples, fit)
    if trial is None:
        return fit
    trial = refined(trial, steps, fit.score)
    return trial if trial.merit < fit.merit - CONVERGED else fit


def retimed(fit: PredictionError, earliest: int) -> PredictionError:
    """Move each dead time for as long as that helps, in growing and then shrinking strides."""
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
