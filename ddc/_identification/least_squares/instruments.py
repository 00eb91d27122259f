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

from ddc._identification.least_squares.transitions import Transitions, steps_of
from ddc._numerics.linalg import Array, positive, row_norms
from ddc._numerics.tolerances import RANK

#: An open-loop log is taken for a closed-loop one this often, which only costs precision.
_CHANCE_FEEDBACK = 0.02

#: A plain gain on the logged states is doubted this often. It is generous: a miss costs coverage.
_CHANCE_UNSEEN = 0.1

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

    @property
    def _lags(self) -> int:
        room = len(self.used) // (_SAMPLES_EACH * (self.m + self.n))
        return min(_FEEDBACK_LAGS, self.time.longest - 1, room)

    def _unpredicted(self, states: int) -> tuple[Array, int]:
        """Regress the inputs on their past and the latest `states`: what is left, and the rank."""
        time, u = self.time, self.u * self.weights
        rows = [np.ones((1, len(self.used))), *(time.delayed(self.x, j) for j in range(states))]
        rows += [time.delayed(self.u, j + 1) for j in range(self._lags)]
        basis = orthonormal(np.vstack(rows) * self.weights)
        return u - u @ basis.T @ basis, len(basis)

    @property
    def _input_rounding(self) -> Array:
        return RANK * row_norms(self.u * self.weights)

    def _chance_of_help(self, fewer: int, more: int) -> float:
        """Return the chance that `more` states predict the inputs so much better than `fewer`."""
        (before, least), (left, rank) = self._unpredicted(fewer), self._unpredicted(more)
        added, spare = rank - least, len(self.used) - rank
        if not added:
            return 1.0
        gain = (row_norms(before) / np.maximum(row_norms(left), self._input_rounding)).max() ** 2
        return float(self.m * fdtrc(added, spare, max(gain - 1, 0) * spare / added))

    @cached_property
    def feedback(self) -> Array | None:
        """The part of the inputs that the past does not predict, if the states helped to."""
        # Static feedback is the usual kind, and shows best in a test of its own.
        chance = min(self._chance_of_help(0, states) for states in (1, self._lags + 1))
        if not 2 * chance < _CHANCE_FEEDBACK:
            return None
        left = self._unpredicted(self._lags + 1)[0]
        return np.asarray(left * (row_norms(left) > self._input_rounding)[:, None] / self.weights)

    def without_sensor_feedback(self) -> Self | None:
        """Return the equations for a controller that did not see the log's noise, if it may be so.

        Such a controller acted on the true states, or on other sensors. Older samples then help to
        tell what it saw, so its log looks like that of a controller with a memory.
        """
        if self.feedback is None or self._chance_of_help(1, 2) > _CHANCE_UNSEEN:
            return None
        other = copy(self)
        other.__dict__["feedback"] = None
        return other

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
