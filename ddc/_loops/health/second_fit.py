"""A second fit to the new log, which starts from the design's dead times.

Under tight feedback, the search for a model can end in a local minimum that misses the dead time.
That would pass for a change in the plant.
"""

from dataclasses import replace

import numpy as np

from ddc._identification.model import IdentifiedModel
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.realisation import plant_of
from ddc._identification.prediction_error.samples import Tap
from ddc._identification.prediction_error.search import fit_from_taps, least_gain
from ddc._loops.design.law_design import Fitted


def with_known_dead_times(model: IdentifiedModel, old: Fitted) -> IdentifiedModel:
    """Return the second fit if it explains the log clearly better, and otherwise `model`."""
    fit = model.source
    if not isinstance(fit, PredictionError) or model.parts or model.disturbances:
        return model
    pairs = zip(old.plant.source.tolist(), old.plant.delay.tolist(), strict=True)
    taps = tuple(sorted({Tap(source, delay) for source, delay in pairs}))
    if (
        model.inputs_held
        or taps == fit.model.taps
        or old.plant.delay.max() > fit.samples.longest / 4
    ):
        return model
    with np.errstate(all="ignore"):
        second = fit_from_taps(fit, taps)
    if second is None or second.merit > fit.merit - least_gain(fit.samples):
        return model
    return replace(model, source=second, plant=plant_of(second.model, model.m))
