"""The matrices U0, X0 and X1 of input/state data, and what they say about the experiment."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import control as ct
import numpy as np

from ddc._errors import ExcitationError
from ddc._finding import Finding
from ddc._identification.excitation import (
    dead_channels,
    dependence,
    rank,
    single_sine,
    singular_values,
    starts_at_step_advice,
)
from ddc._identification.least_squares.fit import NOISE_HEADROOM, Fit
from ddc._numerics.linalg import Array, frobenius, row_norms
from ddc._numerics.tolerances import RANK
from ddc._records.noise_levels import rounding_noise
from ddc._records.record import Record
from ddc._records.rest import input_changes, with_rest
from ddc._records.windows import Factor, Windows


class Steps(NamedTuple):
    """Some transitions of a record."""

    #: Where each starts in `u`, and in `v`.
    i: Array
    j: Array
    #: The experiment that each is from, and its place there.
    run: Array
    place: Array


def steps_of(record: Record, ahead: int = 0) -> Steps:
    """Return the transitions that have `ahead` more inputs after their own."""
    lengths = np.array(record.lengths)
    counts = np.maximum(np.minimum(lengths[:, 0] - ahead, lengths[:, 1] - (record.vdot is None)), 0)
    run = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
    starts = np.cumsum(lengths, axis=0) - lengths
    return Steps(starts[run, 0] + place, starts[run, 1] + place, run, place)


def _constant_input(record: Record) -> bool:
    """Tell whether the effect of some input cannot be told from an offset."""
    return not (input_changes(record) if record.offset else np.ptp(record.u, axis=1)).all()


class Transitions:
    """``[U0; X0; X1]`` of a record, scaled and compressed once."""

    #: How many of the last inputs are no inputs, but functions of the state.
    terms = 0

    def __init__(self, record: Record) -> None:
        if record.rest is not None and _constant_input(record):
            record = with_rest(record, 1)
        #: The samples as logged. After `continuous`, `record` holds their means over windows.
        self.logged = record
        self.record = record
        self.m, self.n = len(record.u), len(record.v)
        self.discrete = record.vdot is None
        self.windows = Windows(record, [0], [0, 1] if self.discrete else [0])
        self.spare = self.windows.columns - self.windows.offsets - self.m - self.n

    @cached_property
    def _factor(self) -> Factor:
        return self.windows.compress(1.0)

    def _fit(self, factor: Factor) -> Fit:
        k = self.m + self.n
        scale = np.concatenate([self.scale, self.scale[self.m :]])
        return Fit(factor, np.arange(k + self.n), scale, k, self.spare)

    @cached_property
    def scale(self) -> Array:
        """The typical size of each signal in ``[u; x]``, which defines the scaled coordinates."""
        return row_norms(self._factor.F[: self.m + self.n]) / math.sqrt(self._factor.mass)

    @cached_property
    def balanced(self) -> Fit:
        """The fit with columns weighted for rounding errors. The data must have full rank."""
        if self.rank_fault:
            raise ExcitationError(self.rank_fault.message)
        return self._fit(self._factor)

    @property
    def fits_exactly(self) -> bool:
        """Whether the residuals are rounding error, which they also are without spare samples."""
        return self.balanced.exact

    def weighted_for(self, noise: float) -> Fit:
        """Return the fit weighted for errors of fixed size, `noise` in scaled coordinates."""
        cap = NOISE_HEADROOM * noise
        if self.balanced.factor.weights is None or cap <= 1:
            return self.balanced
        return self._fit(self.windows.compress(cap))

    @cached_property
    def fit(self) -> Fit:
        """The best fit: weighted for rounding errors and for the noise that the residuals show."""
        if self.balanced.exact:
            return self.balanced
        return self.weighted_for(float(row_norms(self.balanced.deviation).max()))

    @cached_property
    def signal_noise(self) -> Array:
        """The size of the errors in ``[u; x]``, as far as the data show them."""
        if self.balanced.exact:
            return np.zeros(self.m + self.n)
        record = self.record
        states = self.fit.noise if self.discrete else rounding_noise(record.v)
        return np.concatenate([rounding_noise(record.u), states])

    @cached_property
    def has_spare(self) -> bool:
        """Whether there are more distinct transitions than the fit needs."""
        needed = self.windows.columns - self.spare
        return self.spare > 0 and self.windows.distinct(needed + 1) > needed

    def realise(self, Z: Array) -> tuple[Array, Array, Array, Array]:
        """Return A, B, C and D for scaled coefficients, from the user's inputs to the states."""
        m, scale = self.m, self.scale
        return Z[:, m:], Z[:, :m] / scale[:m], np.diag(scale[m:]), np.zeros((self.n, m))

    def regressors(self) -> tuple[Array, Array]:
        """Return ``[U0; X0]``, compressed, and the magnitude of each row."""
        k = self.m + self.n
        return self._factor.F[:k, :k], self._factor.magnitude[:k]

    @cached_property
    def rank_fault(self) -> Finding | None:
        """Why ``[U0; X0]`` lacks full row rank, if it does."""
        k = self.m + self.n
        if self.spare < 0:
            needed, more = self.windows.columns - self.spare, -self.spare
            return Finding(
                "too_few_samples",
                f"Too few samples: {self.m} inputs and {self.n} states need at least {needed} "
                f"transitions ({needed + self.discrete} state samples in one run), and one more "
                f"to certify, but the data hold {self.windows.columns}. Record at least {more} "
                f"more; {(self.m + 1) * self.n + self.m} suit any controllable plant.",
            )
        W, magnitude = self.regressors()
        if (np.abs(W.diagonal()) > RANK * magnitude).all():
            # The inverse is needed anyway, and bounds the least singular value from below.
            fit = self._fit(self._factor)
            if frobenius(fit.whitener * (magnitude / self.scale)) * RANK * k**0.5 < 1:
                self.__dict__["balanced"] = fit
                return None
        if rank(singular_values(W, magnitude)) == k:
            return None
        names = self.record.inputs + self.record.measured
        cause = dependence(W, magnitude, names, self.m)
        if self.discrete and _constant_input(self.record):
            cause += f" {starts_at_step_advice()}"
        if dead := dead_channels(self.record):
            return dead
        if sine := self._simple_input(exact=True):
            return replace(sine, message=f"{sine} {cause}")
        return Finding("dependent_signals", cause)

    def _simple_input(self, exact: bool) -> Finding | None:
        sine = single_sine(self.record, exact) if self.n > 1 and self.m else None
        return dead_channels(self.record) or sine

    @cached_property
    def fault(self) -> Finding | None:
        """Why no designer should take these data, if so."""
        return self.rank_fault or self._simple_input(self.balanced.exact)

    @property
    def untested(self) -> str:
        """What every certificate takes for granted, since no data can prove it."""
        held = " and the inputs were held between samples" if self.discrete else ""
        return f"that every state was logged{held}"

    def equilibrium(self) -> Array:
        """Return the fitted plant's ``[u; x]`` at rest, nearest to the last experiment."""
        m, k = self.m, self.m + self.n
        return self.fit.equilibrium(np.r_[:k, m:k], self.discrete)

    def model(self, K: Array | None = None) -> ct.StateSpace:
        """Return the fitted plant, or its loop under ``u = -K x + v``."""
        B, A = np.hsplit(self.fit.unscaled, [self.m])
        A, states = A if K is None else A - B @ K, list(self.record.measured)
        names = {"inputs": list(self.record.inputs), "outputs": states, "states": states}
        return ct.ss(A, B, np.eye(len(A)), np.zeros_like(B), self.record.dt, **names)
