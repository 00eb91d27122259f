"""The feedforward block of a PLC: a gain, a lead, a lag and a dead time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddc._arguments import listing
from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace

#: A dead time may be this far from a whole number of samples, for the rounding of its digits.
_ROUNDING = 1e-3

#: The longest dead time, in samples. A runner keeps that many readings.
_LONGEST_DELAY = 100_000


@dataclass(frozen=True, kw_only=True)
class LeadLag:
    """``gain (1 + lead s) / (1 + lag s) exp(-dead_time s)``, from a disturbance to an input.

    Times are in the unit of `dt`. As in the PID, s stands for the backward difference.
    """

    disturbance: str
    input: str
    gain: float
    lead: float
    lag: float
    dead_time: float

    def __post_init__(self) -> None:
        if not np.isfinite([self.gain, self.lead, self.lag, self.dead_time]).all():
            raise ValueError("gain, lead, lag and dead_time must be finite.")
        if min(self.lead, self.lag, self.dead_time) < 0:
            raise ValueError("lead, lag and dead_time are times, and cannot be negative.")


def lead_lag_filter(
    paths: Sequence[LeadLag],
    *,
    disturbances: tuple[str, ...],
    inputs: tuple[str, ...],
    outputs: int,
    dt: float,
) -> DelayedStateSpace:
    """Return the filter of a `DisturbanceFeedforward`, which expects nothing of the `outputs`.

    Each path has a column, and a state: its disturbance, delayed and lagged. Only elementwise
    arithmetic is used, so the same paths give the same bits on every machine.
    """
    h, n = float(dt), len(paths)
    A, B = np.zeros((2, n, n))
    C, D = np.zeros((2, len(inputs) + outputs, n))
    source, delay = np.zeros((2, n), int)
    for k, path in enumerate(paths):
        source[k] = _place(path.disturbance, disturbances, "disturbance")
        delay[k] = _whole_samples(path.dead_time, h)
        row = _place(path.input, inputs, "input")
        share, at_once = h / (path.lag + h), (path.lead + h) / (path.lag + h)
        A[k, k], B[k, k] = 1 - share, share
        if A[k, k] >= 1:
            raise ValueError(f"lag is too long for a period of {h:g}: {path.lag:g}.")
        C[row, k], D[row, k] = path.gain * (1 - at_once), path.gain * at_once
    return DelayedStateSpace(A, B, C, D, source, delay, len(disturbances))


def _place(name: str, names: tuple[str, ...], what: str) -> int:
    if name not in names:
        raise ValueError(f"{what} must be one of {listing(names)}, not {name!r}.")
    return names.index(name)


def _whole_samples(dead_time: float, h: float) -> int:
    samples = dead_time / h
    if samples > _LONGEST_DELAY or abs(samples - round(samples)) > _ROUNDING:
        raise ValueError(
            f"dead_time must be a whole number of periods of {h:g}, and at most "
            f"{_LONGEST_DELAY:,} of them, not {dead_time:g}."
        )
    return round(samples)


def lead_lag_response(angles: Array, lead: Array, lag: Array, delay: Array) -> Array:
    """Return the responses for unit gains, shaped (angles, paths). Times are in samples."""
    difference = -np.expm1(-1j * angles)[:, None]
    late = np.exp(-1j * angles[:, None] * delay)
    return np.asarray((1 + lead * difference) / (1 + lag * difference) * late)
