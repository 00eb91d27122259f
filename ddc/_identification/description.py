"""A compact model in words, and what its user should know about it."""

from collections.abc import Iterator

import numpy as np

from ddc._arguments import listing
from ddc._identification.model import IdentifiedModel
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.predictor import radius
from ddc._records.signals import describe_time

#: The steady-state gain is unsettled if two standard errors exceed this share of it, or if the log
#: spans fewer of the slowest time constants than this.
_UNSETTLED, _TIME_CONSTANTS = 0.25, 3.0

#: A set that uneven errors widened by this factor is worth a word.
_WIDENED = 2.0


def describe(model: IdentifiedModel) -> str:
    """Name the order and the dead time."""
    plant, record = model.plant, model.record
    words = f"{len(plant.A)} state{'s' * (len(plant.A) > 1)}"
    low, high = (d * float(record.dt) for d in (plant.delay.min(), plant.delay.max()))
    if high:
        least = f"{low:.3g} to " * bool(low < high)
        words += f", dead time {least}{describe_time(high, record.dt, record.unit)}"
    if model.exact:
        return f"{words}, exact"
    deviations = np.sqrt(model.covariance.diagonal()) * model.scale[model.m :]
    errors = [f"{name} {size:.2g}" for name, size in zip(record.measured, deviations, strict=True)]
    return f"{words}; noise {listing(errors)}"


def unsettled_gain(model: IdentifiedModel) -> str | None:
    """Say so if the log cannot settle the steady-state gain."""
    if not isinstance(model.source, PredictionError):
        return None
    m, length, at = model.m, model.source.samples.longest, np.array([1e-9])
    lead = "The log cannot settle the steady-state gain: "
    remedy = " If that gain matters, hold each input until the outputs come to rest."
    rates = np.abs(np.log(np.linalg.eigvals(model.plant.A).astype(complex) + 1e-12))
    if rates.min() * model.source.samples.count < _TIME_CONSTANTS:
        return f"{lead}the plant integrates, or is too slow for so short a log.{remedy}"
    if radius(model.plant.A) > np.exp(1 / length):
        return None
    family, gain = model.band.unit, model.plant.at(at)[0]
    changes = family.deviations(at)[0][0] @ np.vstack([np.eye(m), gain])
    changes = np.linalg.solve(family.nominal.at(at)[0, :, m:], changes)
    share = 2 * (np.linalg.norm(changes, axis=(0, 1)) / np.linalg.norm(gain, axis=0)).max()
    return (
        f"{lead}it is known only to about {min(share, 10):.0%}.{remedy}"
        if share > _UNSETTLED
        else None
    )


def remarks_on(model: IdentifiedModel) -> Iterator[str]:
    """Yield what a design's user should know of the model behind it."""
    record = model.record
    if remark := unsettled_gain(model):
        yield remark
    if model.plant.D.any():
        yield (
            "In this log the outputs follow the inputs of their own sample. If the logger wrote "
            "each input beside the next measurement, shift the inputs by one sample."
        )
    if model.exact:
        return
    shares = zip(record.inputs + record.measured, model.variation, strict=True)
    if bends := [f"{share:.0%} with {name}" for name, share in shares if share >= 0.005]:
        yield (
            f"The plant is nonlinear: over the log its gain varies by about {listing(bends)}. The "
            "uncertainty was widened by as much, and covers only the logged range."
        )
    if model.spread.widened > _WIDENED:
        yield (
            "The model's errors are uneven, as from outliers, drift or nonlinearity, so the "
            f"uncertainty was widened up to {model.spread.widened:.2g} times."
        )
