"""A quick refit of the linear model, to try an effect without a new search for its structure."""

from dataclasses import replace

from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.refine import evaluate_predictor, refined
from ddc._identification.prediction_error.samples import Samples
from ddc._records.record import Record


def trial_fit(record: Record, near: PredictionError, steps: int) -> PredictionError | None:
    """Fit the model of `near` to a changed log in at most `steps` steps. None if it diverges.

    The scale stays that of `near`, so the two scores can be compared.
    """
    samples = Samples.of(record, near.samples.scale)
    if samples.presumed and not near.samples.presumed:
        samples = samples.restless()
    fit = evaluate_predictor(near.model, samples, near)
    return None if fit is None else refined(fit, steps)


def simulating(fit: PredictionError) -> PredictionError | None:
    """Return the fit of the plant alone, with no help from past outputs. None if it diverges."""
    model = replace(fit.model, F=fit.model.A, K=None, noise=fit.model.noise[..., :0])
    return evaluate_predictor(model, fit.samples)
