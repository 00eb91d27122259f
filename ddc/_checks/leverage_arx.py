"""The leverage test for input/output data, with the past as the state."""

from dataclasses import dataclass, replace

import numpy as np

from ddc._checks.leverage import lone_sample
from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._identification.least_squares.fit import Fit
from ddc._numerics.linalg import Array, positive, triangular
from ddc._records.windows import Windows


@dataclass(frozen=True, eq=False)
class _Steps(Windows):
    """Windows whose rows are the present inputs, the state and the next state."""

    #: The rows of the plain windows that make up these.
    picked: Array
    #: How many of them are present inputs.
    present: int

    @property
    def input_rows(self) -> int:
        """The number of leading rows that hold inputs."""
        return self.present

    def cut(self, start: int, stop: int) -> Array:
        """Return a new array of the columns from `start` up to `stop`, as recorded."""
        return super().cut(start, stop)[self.picked]


def lone_window(past: ARXRegression) -> str | None:
    """Say so if an exact fit loses a direction without one sample, whose error it would absorb."""
    if not past.fits_exactly:
        return None
    if past.pole:  # filters spread one sample over many columns
        past = ARXRegression(past.record, past.lag, feedthrough=past.feedthrough)
        if past.fault:
            return None
    windows, factor, k = past.windows, past.factor, len(past.regressors)
    rows = np.append(past.regressors, past.step[past.state].argmax(axis=1))
    R = triangular(np.vstack([factor.F[rows], factor.ones]).T)
    F = np.pad(R.T, ((0, 0), (0, len(rows) + 1 - len(R))))
    factor = replace(factor, F=F[:-1], ones=F[-1], magnitude=factor.magnitude[rows], means=None)
    fit = Fit(factor, np.arange(len(rows)), positive(factor.magnitude), k, past.columns - k)
    shifts = windows.input_shifts
    steps = _Steps(past.record, shifts, shifts, rows, k - len(past.state))
    return lone_sample(steps, fit, np.zeros(k), past.names(past.regressors))
