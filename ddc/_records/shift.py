"""Moving the measurements in time against the inputs."""

import numpy as np

from ddc._errors import DataError
from ddc._numerics.linalg import Array
from ddc._records.record import Group, Record


def shifted(record: Record, samples: int) -> Record:
    """Return the record with its measurements so many samples later, in each experiment."""
    if record.vdot is not None:
        raise DataError("shift is for sampled data. In continuous time, the rows have no order.")
    shortest, count = min(periods for periods, _ in record.lengths), abs(samples)
    if count >= shortest:
        raise DataError(
            f"A shift of {samples} samples leaves nothing of an experiment that has {shortest}."
        )
    if samples > 0 and _steps_from_rest(record, samples):
        return record.map_samples(lambda group, each: _after_rest(group, each, samples))

    def paired(group: Group, each: Array) -> Array:
        loses_its_start = group.drives_plant == (samples > 0)
        return each[:, count:] if loses_its_start else each[:, : each.shape[1] - count]

    return record.map_samples(paired)


def _steps_from_rest(record: Record, samples: int) -> bool:
    """Tell whether the inputs leave a known rest within the first samples of some experiment."""
    if record.rest is None:
        return False
    return any((u[:, :samples] != record.rest[:, None]).any() for u, _ in record.experiments())


def _after_rest(group: Group, each: Array, samples: int) -> Array:
    """Keep every input, and let the measurement at rest fill the gap that the shift opens."""
    if group.drives_plant:
        return each
    return np.pad(each[:, :-samples], ((0, 0), (samples, 0)), mode="edge")
