"""The largest noisy log to which a compact model is fitted. docs/errors.md states these limits."""

from ddc import _wording as wording
from ddc._errors import DataError
from ddc._records.record import Record

#: The most inputs, outputs and measured disturbances together.
_MOST_SIGNALS = 40

#: The most paths, one from each input or disturbance to each output. Each has a dead time to find.
_MOST_PATHS = 100

#: The most samples times paths, which the time and the memory are about proportional to.
_MOST_PATH_SAMPLES = 5_000_000

#: The most samples, however few the paths. The search for effects holds about 0.6 kB for each.
_MOST_SAMPLES = 3_000_000

_FEWER_SIGNALS = (
    "Split the plant into groups of signals that affect each other, and make a dataset of each. "
    "Leave out the outputs that no loop needs."
)


def require_manageable_size(record: Record) -> None:
    """Refuse a log on which the search for the model would run for more than minutes."""
    causes, outputs = len(record.u) + len(record.disturbances), len(record.v)
    paths, samples = causes * outputs, record.u.shape[1]
    if paths > _MOST_PATHS:
        kinds = "inputs and disturbances" if record.disturbances else "inputs"
        raise DataError(
            f"The log is too large for the compact model: {kinds} times outputs is {causes} x "
            f"{outputs} = {paths}, and the limit is {_MOST_PATHS}. {_FEWER_SIGNALS}"
        )
    if causes + outputs > _MOST_SIGNALS:
        raise DataError(
            f"The log is too large for the compact model: it has {causes + outputs} signals, and "
            f"the limit is {_MOST_SIGNALS}. {_FEWER_SIGNALS}"
        )
    most = min(_MOST_SAMPLES, _MOST_PATH_SAMPLES // paths)
    if samples > most:
        raise DataError(
            f"The log is too long for the compact model: it has {samples:,} samples, and the "
            f"limit for its number of signals is {most:,}. Take a longer period with "
            f"{wording.RESAMPLE}, or a part of the log with {wording.CROP}."
        )
