"""Signals that move with the regressors ``[u; x]``, but not with the noise of their transition.

Sensor noise and coloured noise bias least squares, since they are in the regressors as well as in
the errors. They are not in a state that is older than the noise's memory, nor in the excitation.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.signal import lfilter
from scipy.special import fdtrc

from ddc._linalg import Array, positive, row_norms
from ddc._regression.neighbours import steps_of
from ddc._regression.transitions import Transitions
from ddc._tolerances import RANK

#: An open-loop log is taken for a closed-loop one this often, which only costs precision.
_CHANCE_FEEDBACK = 0.02

#: A controller's memory is followed for this many samples at most.
_FEEDBACK_LAGS = 6

#: Each coefficient of an auxiliary regression gets at least this many samples.
_SAMPLES_EACH = 10

#: Time constants, in samples, of the averages that stand for the older inputs.
_SPANS = (2, 4, 8, 16, 32, 64, 128, 256)

#: The first stage predicts each of this many parts of the log from the others.
_FOLDS = 10


def orthonormal(rows: Array) -> Array:
    """Return orthonormal rows with the span of `rows`."""
    _, values, basis = np.linalg.svd(rows / positive(row_norms(rows))[:, None], full_matrices=False)
    return basis[values > RANK]


@dataclass(frozen=True, eq=False)
class Timeline:
    """Operations along the columns of a data matrix that never reach into another run."""

    #: For each column, how many come before it in its run, and how many after.
    before: Array
    after: Array

    @property
    def longest(self) -> int:
        """The number of columns in the longest run."""
        return int(self.before.max()) + 1

    def delayed(self, rows: Array, lag: int) -> Array:
        """Return the rows as they were `lag` samples earlier, and zero before a run's start."""
        return np.roll(rows, lag, axis=1) * (self.before >= lag)

    def smoothed(self, rows: Array, pole: float) -> Array:
        """Return the sum of each run's columns so far, each older one `pole` times fainter."""
        sums = lfilter([1.0], [1.0, -pole], rows)
        first = np.arange(len(self.before)) - self.before
        carried = np.where(first > 0, sums[:, first - 1], 0.0)
        return np.asarray(sums - carried * pole ** (self.before + 1.0))

    def mean_so_far(self, rows: Array) -> Array:
        """Return the mean of each run's columns up to and including each."""
        return np.asarray(self.smoothed(rows, 1.0) / (self.before + 1))

    def forward_deviations(self, rows: Array) -> Array:
        """Subtract the mean of each run's later columns, which keeps white noise white."""
        later = Timeline(self.after[::-1], self.before[::-1]).smoothed(rows[:, ::-1], 1.0)[:, ::-1]
        mean = (later - rows) / np.maximum(self.after, 1)
        return np.asarray((rows - mean) * np.sqrt(self.after / (self.after + 1)))


class Equations:
    """``errors = D W + noise``, where the true plant is ``fit.Z + D fit.whitener``.

    `errors` are the least-squares residuals and `W` the whitened regressors. An unknown offset is
    eliminated by forward deviations, which leave the past of each run valid as an instrument.
    """

    def __init__(self, transitions: Transitions) -> None:
        windows, fit = transitions.windows, transitions.fit
        self.m, self.n, self.offset = transitions.m, transitions.n, transitions.record.offset
        steps, k = steps_of(transitions.record), fit.regressors
        self.time = Timeline(steps.place, np.bincount(steps.run)[steps.run] - 1 - steps.place)
        data = windows.cut(0, windows.columns) / fit.scale[:, None]
        self.weights = (
            np.ones(windows.columns) if fit.factor.weights is None else fit.factor.weights
        )
        if self.offset:
            data -= np.average(data, axis=1, weights=self.weights**2)[:, None]
        self.u, self.x = data[: self.m], data[self.m : k]
        self._levels = data[k:] - fit.Z @ data[:k], fit.whitener @ data[:k]
        self.errors, self.W = (self._without_offset(rows) * self.weights for rows in self._levels)
        #: 1 for each column that holds an equation. An offset takes the last of each run.
        self.used = (self.time.after >= self.offset).astype(float)

    @property
    def count(self) -> int:
        """The number of equations."""
        return int(self.used.sum())

    def _without_offset(self, rows: Array) -> Array:
        return self.time.forward_deviations(rows) if self.offset else rows

    def after_starts(self) -> Self:
        """Leave out each run's first equation, whose state has no past to predict it."""
        later = copy(self)
        later.used = self.used * (self.time.before > 0)
        later.errors, later.W = self.errors * later.used, self.W * later.used
        return later

    def past_errors(self, D: Array) -> Array:
        """Return the errors of the plant `D`, in a form that holds no later noise."""
        errors = self._levels[0] - D @ self._levels[1]
        return np.asarray((errors - self.offset * self.time.mean_so_far(errors)) * self.weights)

    @cached_property
    def feedback(self) -> Array | None:
        """The part of the inputs that the past does not predict, if the states helped to."""
        time, m, n = self.time, self.m, self.n
        lags = min(_FEEDBACK_LAGS, time.longest - 1, len(self.used) // (_SAMPLES_EACH * (m + n)))
        own = [np.ones((1, len(self.used))), *(time.delayed(self.u, j + 1) for j in range(lags))]
        states = [time.delayed(self.x, j) for j in range(lags + 1)]
        u = self.u * self.weights
        # Static feedback is the usual kind, and shows best in a test of its own.
        bases = [orthonormal(np.vstack(own + s) * self.weights) for s in ([], states[:1], states)]
        alone, *helped = (u - u @ basis.T @ basis for basis in bases)
        for basis, left in zip(bases[1:], helped, strict=True):
            added, spare = len(basis) - len(bases[0]), len(self.used) - len(basis)
            floor = RANK * row_norms(u)
            gain = (row_norms(alone) / np.maximum(row_norms(left), floor)).max() ** 2 - 1
            if (
                added
                and 2 * m * fdtrc(added, spare, max(gain, 0) * spare / added) < _CHANCE_FEEDBACK
            ):
                return np.asarray(
                    helped[1] * (row_norms(helped[1]) > floor)[:, None] / self.weights
                )
        return None

    @property
    def excitation(self) -> Array:
        """The part of the inputs that is independent of all noise."""
        return self.u if self.feedback is None else self.feedback

    def candidates(self, memory: int) -> Array:
        """Return orthonormal signals that are unrelated to errors of this `memory`, in samples."""
        time, fresh = self.time, self.excitation
        rows = [fresh, time.delayed(self.u, memory), time.delayed(self.x, memory)]
        if memory > 1:
            room = self.count // (_SAMPLES_EACH * self.m)
            near = min(memory, time.longest, self.n + 2)
            rows += [time.delayed(fresh, lag) for lag in range(1, near)]
            spans = [span for span in _SPANS if near + span <= time.longest and span <= 2 * memory]
            older = time.delayed(fresh, near)
            rows += [time.smoothed(older, 1 - 1 / span) for span in spans[: max(room - near, 1)]]
            if near < time.longest:
                rows.append(older)
        if self.offset:
            rows += [time.delayed(time.mean_so_far(each), memory) for each in (self.u, self.x)]
        return orthonormal(np.vstack(rows) * self.weights * self.used)

    def instruments(self, candidates: Array) -> Array:
        """Return the prediction of `W` from the candidates, with orthonormal rows.

        A prediction from many candidates would pick up the very noise that it must avoid, so each
        part of the log is then predicted with coefficients from the other parts.
        """
        k, moments = len(self.W), self.W @ candidates.T
        if len(candidates) <= k + self.m:
            return orthonormal(moments @ candidates)
        predicted = np.empty_like(self.W)
        for part in np.array_split(np.arange(len(self.used)), _FOLDS):
            own = candidates[:, part]
            gram = (1 + 1 / self.count) * np.eye(len(own)) - own @ own.T
            predicted[:, part] = (moments - self.W[:, part] @ own.T) @ np.linalg.solve(gram, own)
        return orthonormal(predicted)
