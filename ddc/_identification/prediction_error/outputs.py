"""The choice between one fit to each output and one fit to all of them."""

from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.input_origin import origin
from ddc._identification.prediction_error.joined import JoinedFit
from ddc._identification.prediction_error.paths import Path
from ddc._identification.prediction_error.predictor import radius
from ddc._identification.prediction_error.refine import evaluate_predictor, refined, retimed
from ddc._identification.prediction_error.samples import Samples
from ddc._identification.prediction_error.search import best_fit

#: An output is fitted alone only if a run spans this many of its slowest time constants.
_STABLE_SPANS = 8.0


def best_model(samples: Samples, paths: tuple[Path, ...] = ()) -> PredictionError | None:
    """Return the best predictor found, or None if the samples are too few for any."""
    source = origin(samples)
    if samples.p > 1 and not source.feedback and not len(samples.d_scale):
        parts = []
        for i in range(samples.p):
            part = best_fit(samples.of_output(i), -source.direct, False)
            if part is None or not _stands_alone(part):
                break
            parts.append(part)
        else:
            return JoinedFit(parts, samples)
    return best_fit(samples, -source.direct, source.feedback, paths)


def _stands_alone(part: PredictionError) -> bool:
    """Tell whether an output's model is clearly stable. Other modes must not be counted twice."""
    slowest = max(1 - _STABLE_SPANS / part.samples.longest, 0.8)
    return part.model.K is None and radius(part.model.A) < slowest


def refitted(near: PredictionError, samples: Samples, *, retime: bool) -> PredictionError | None:
    """Fit the structure of `near` to slightly different samples. None if it diverges."""
    if isinstance(near, JoinedFit):
        parts = []
        for i, earlier in enumerate(near.parts):
            part = refitted(earlier, samples.of_output(i), retime=retime)
            if part is None:
                return None
            parts.append(part)
        return JoinedFit(parts, samples)
    fit = evaluate_predictor(near.model, samples, near)
    if fit is None:
        return None
    fit = refined(fit)
    if retime:
        fit = retimed(fit, earliest=min(0, *(tap.delay for tap in fit.model.taps)))
    return fit
