"""A quick refit of the linear model, to try an effect without a new search for its structure."""

from collections.abc import Iterable
from dataclasses import replace

from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.joined import JoinedFit, parts_of
from ddc._identification.prediction_error.refine import evaluate_predictor, refined
from ddc._identification.prediction_error.samples import Samples
from ddc._records.record import Record


def trial_fit(record: Record, near: PredictionError, steps: int) -> PredictionError | None:
    """Fit the model of `near` to a changed log in at most `steps` steps. None if it diverges.

    The scale stays that of `near`, so the two scores can be compared.
    """
    samples = samples_like(record, near)
    starts = [
        evaluate_predictor(part.model, own, part)
        for part, own in zip(parts_of(near), samples_of_parts(near, samples), strict=True)
    ]
    return rejoined((start and refined(start, steps) for start in starts), near, samples)


def simulating(fit: PredictionError) -> PredictionError | None:
    """Return the fit of the plant alone, with no help from past outputs. None if it diverges."""
    parts = []
    for part in parts_of(fit):
        model = replace(part.model, F=part.model.A, K=None, noise=part.model.noise[..., :0])
        parts.append(evaluate_predictor(model, part.samples))
    return rejoined(parts, fit, fit.samples)


def samples_like(record: Record, near: PredictionError) -> Samples:
    """Return the samples of a changed log, with the scale and the presumptions of `near`."""
    samples = Samples.of(record, near.samples.scale)
    return samples.restless() if samples.presumed and not near.samples.presumed else samples


def samples_of_parts(fit: PredictionError, samples: Samples) -> list[Samples]:
    """Return what each of the parts of `fit` reads of `samples`."""
    if not isinstance(fit, JoinedFit):
        return [samples]
    return [samples.of_output(i) for i in range(samples.p)]


def signals_of_parts(fit: PredictionError) -> list[list[int]]:
    """Return, for each of the parts of `fit`, where its signals are in the log's ``[u; y]``."""
    m, p = fit.samples.m, fit.samples.p
    if not isinstance(fit, JoinedFit):
        return [list(range(m + p))]
    return [[*range(m), m + i] for i in range(p)]


def rejoined(
    parts: Iterable[PredictionError | None], like: PredictionError, samples: Samples
) -> PredictionError | None:
    """Put new parts together as those of `like` are. None if a part is missing."""
    present = []
    for part in parts:
        if part is None:
            return None
        present.append(part)
    return JoinedFit(present, samples) if isinstance(like, JoinedFit) else present[0]


def reweighted(fit: PredictionError) -> PredictionError:
    """Return the same fit, with its outputs weighted by its own errors."""
    parts = [PredictionError(part.model, part.samples, part.whitener) for part in parts_of(fit)]
    return JoinedFit(parts, fit.samples) if isinstance(fit, JoinedFit) else parts[0]
