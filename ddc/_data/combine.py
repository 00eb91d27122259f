"""Several experiments on one plant as one dataset."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from ddc._arguments import listing
from ddc._data.dataset import Dataset
from ddc._errors import DataError, warn
from ddc._numerics.linalg import Array
from ddc._numerics.tolerances import ROUNDING, SAME_PERIOD
from ddc._records.record import Record, concatenate
from ddc._records.time_axis import time_step

_Kind = TypeVar("_Kind", bound=Dataset)


def combine(datasets: Iterable[_Kind]) -> _Kind:
    """Join experiments on one plant into one dataset. No transition spans two of them.

    Short runs are the way to record an unstable plant.

    Parameters
    ----------
    datasets : iterable of Dataset
        Datasets of one kind, with the same signal names, sampling period and `around` point. If
        any has had its offset removed, all do.

    Examples
    --------
    >>> plant = ddc.plants.batch_reactor()
    >>> runs = [ct.forced_response(plant, U=ddc.excitation(2, 5, seed=k)) for k in range(4)]
    >>> ddc.combine(ddc.InputStateData.from_response(run) for run in runs).diagnose().rank
    6
    """
    if not isinstance(datasets, Iterable):
        raise TypeError("combine takes a list of datasets: ddc.combine([first, second]).")
    parts = list(datasets)
    if not parts:
        raise DataError("combine needs at least one dataset, but the list is empty.")
    for part in parts:
        if not isinstance(part, Dataset):
            raise TypeError(f"combine takes datasets, not {type(part).__name__}.")
        if part._letter != parts[0]._letter:
            raise DataError(f"Cannot combine {type(parts[0]).__name__} with {type(part).__name__}.")
    records = [part._record for part in parts]
    _require_compatible(records)
    joined = concatenate(records)
    if joined.rest is None and any(record.rest is not None for record in records):
        warn(
            "after_rest is forgotten: a dataset has one input at rest, and these do not all have "
            "the same. If the plant did rest at one input before each, call after_rest again."
        )
    return parts[0]._holding(joined)


def _origin(record: Record) -> Array:
    return np.zeros(len(record.u) + len(record.v)) if record.origin is None else record.origin


def _require_compatible(records: Sequence[Record]) -> None:
    first = records[0]
    dt = next((record.dt for record in records if record.dt is not True), True)
    unit = next((record.unit for record in records if record.unit), None)
    for k, record in enumerate(records):
        if (record.inputs, record.measured) != (first.inputs, first.measured):
            raise DataError(
                f"Dataset {k} has the signals {listing(record.inputs + record.measured)}, but "
                f"dataset 0 has {listing(first.inputs + first.measured)}. Give all of them the "
                "same inputs and states or outputs, under the same names and in the same order."
            )
        if record.disturbances != first.disturbances:
            here, there = (listing(r.disturbances) or "none" for r in (record, first))
            raise DataError(
                f"The disturbances differ: dataset {k} has {here}, but dataset 0 has {there}. Give "
                "all of them the same disturbances, under the same names and in the same order."
            )
        if not np.allclose(_origin(record), _origin(first), rtol=ROUNDING, atol=0):
            here, there = (listing([f"{v:.15g}" for v in _origin(r)]) for r in (record, first))
            raise DataError(
                f"Dataset {k} is taken around the point ({here}), but dataset 0 around ({there}), "
                "and a dataset has one operating point. Combine them as recorded, and then call "
                "around(...) once, or remove_offset() if each has an equilibrium of its own."
            )
        if record.unit and record.unit != unit:
            raise DataError(
                f"Dataset {k} has its period in {record.unit}, but another in {unit}. Load them "
                "with dt= in seconds, so that they have one unit of time."
            )
        if record.between != first.between:
            here, there = (
                f'continuous("{r.between}")' if r.between else "no continuous()"
                for r in (record, first)
            )
            raise DataError(
                f"Dataset {k} has had {here}, but dataset 0 {there}. Only experiments whose "
                "inputs moved alike between samples can be combined."
            )
        if record.period and abs(record.period - time_step(first)) > SAME_PERIOD * record.period:
            raise DataError(
                f"Dataset {k} was sampled every {record.period:.15g}, but dataset 0 every "
                f"{first.period:.15g}. Only experiments with the same period can be combined."
            )
        same = dt != 0 if record.dt is True else abs(record.dt - dt) <= SAME_PERIOD * dt
        if not same:
            raise DataError(
                f"Dataset {k} has dt={record.dt}, but another has dt={dt}. "
                "Only experiments with the same sampling period can be combined."
            )
