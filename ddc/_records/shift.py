"""Moving the measurements in time against the inputs."""

from dataclasses import replace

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
    if samples > 0 and steps_from_rest(record, samples):
        # The measurement at rest was never logged, so the step from there is lost with its row.
        record = replace(record, rest=None)

    def paired(group: Group, each: Array) -> Array:
        loses_its_start = group.drives_plant == (samples > 0)
        return each[:, count:] if loses_its_start else each[:, : each.shape[1] - count]

    return record.map_samples(paired)


def steps_from_rest(record: Record, samples: int) -> bool:
    """Tell whether the inputs leave a known rest within the first samples of some experiment."""
    if record.rest is None:
        return False
    return any((u[:, :samples] != record.rest[:, None]).any() for u, _ in record.experiments())
