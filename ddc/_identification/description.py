"""A compact model in words."""

import numpy as np

from ddc._arguments import listing
from ddc._identification.model import IdentifiedModel
from ddc._records.signals import describe_time


def describe(model: IdentifiedModel) -> str:
    """Name the order and the dead time."""
    plant, record = model.plant, model.record
    words = f"{len(plant.A)} states" if len(plant.A) > 1 else f"{len(plant.A)} state"
    low, high = (d * float(record.dt) for d in (plant.delay.min(), plant.delay.max()))
    if high:
        least = f"{low:.3g} to " if low < high else ""
        words += f", dead time {least}{describe_time(high, record.dt, record.unit)}"
    if model.exact:
        return f"{words}, exact"
    deviations = np.sqrt(model.covariance.diagonal()) * model.scale[model.m :]
    errors = [f"{name} {size:.2g}" for name, size in zip(record.measured, deviations, strict=True)]
    return f"{words}; noise {listing(errors)}"
