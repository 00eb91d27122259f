"""The sampling period of a time axis."""

from __future__ import annotations

import numpy as np

from ddc._errors import DataError
from ddc._linalg import Array
from ddc._tolerances import JITTER


def tidy(period: float) -> float:
    """Drop the rounding error of a computed period, so that it equals the plant's own."""
    return float(f"{period:.12g}")


def regular_period(time: Array) -> float:
    """Return the mean step of a time axis that has at most jitter."""
    steps = np.diff(time)
    if len(steps) == 0:
        raise DataError("A single sample is no experiment. Record more samples.")
    typical = np.median(steps)
    uneven = ~(np.abs(steps - typical) < JITTER * typical)
    if uneven.any():
        k = int(np.argmax(uneven))
        raise DataError(
            f"The time axis is not evenly spaced: the step before sample {k + 1} is "
            f"{steps[k]:.6g}, and the usual step is {typical:.6g}. Sample at a fixed period."
        )
    return tidy(float(steps.mean()))
