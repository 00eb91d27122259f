"""The samples that a log would have held, had it begun while the plant still rested."""

from dataclasses import replace

import numpy as np

from ddc._finding import Finding
from ddc._numerics.linalg import Array
from ddc._records.noise_levels import sensor_noise
from ddc._records.record import Group, Record

#: The note on a record whose first samples were not measured.
RESTED = Finding(
    "assumed_rest",
    "The fit relies on the rest before the log, which was not measured, so neither its exactness "
    "nor a noise bound can be confirmed. For a certificate, start the log before the step.",
)

#: A first sample within this many standard deviations of the noise is zero.
_ZERO_WITHIN_DEVIATIONS = 3.0


def input_changes(record: Record) -> Array:
    """Count how often each input changes within an experiment."""
    return np.sum([np.count_nonzero(np.diff(u), axis=1) for u, _ in record.experiments()], axis=0)


def with_rest(record: Record, samples: int) -> Record:
    """Put this many samples of the rest before each experiment, if the input then has a step.

    The first measurement stands for the one at rest. Unless the plant rested at zero, the log
    does not show that its signals are deviations, so an offset is eliminated.
    """
    rest, runs = record.rest, list(record.experiments())
    if rest is None or all((u[:, 0] == rest).all() for u, _ in runs):
        return record
    starts = np.array([v[:, 0] for _, v in runs])
    offset = bool(
        record.offset
        or rest.any()
        or (np.abs(starts) > _ZERO_WITHIN_DEVIATIONS * sensor_noise(record)).any()
    )

    def after_rest(group: Group, signals: Array) -> Array:
        if group is Group.INPUTS:
            level = rest
        elif offset or group is Group.DISTURBANCES:
            level = signals[:, 0]
        else:
            level = np.zeros(len(signals))
        return np.hstack([np.repeat(level[:, None], samples, axis=1), signals])

    return replace(
        record.map_samples(after_rest), offset=offset, notes=(*record.notes, RESTED), rest=None
    )
