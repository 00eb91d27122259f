"""The matrices U0, X0 and X1 of input/state data, and what they say about the experiment."""

from functools import cached_property

import control as ct
import numpy as np

from ddc._checks import faults
from ddc._checks.leverage import lone_sample, lost_in_noise, without_effect
from ddc._checks.neighbours import from_rest, ramped, unlogged
from ddc._checks.state_probe import shortest_run, single_steps, steps_needed, too_few_steps
from ddc._checks.trust import EXACT_DATA, Trust, residuals
from ddc._errors import ExcitationError
from ddc._identification.least_squares.fit import NOISE_HEADROOM, Fit
from ddc._numerics.linalg import Array, row_norms
from ddc._numerics.tolerances import RANK
from ddc._records.noise_levels import rounding_noise
from ddc._records.record import Record
from ddc._records.rest import input_changes, with_rest
from ddc._records.windows import Factor, Windows


def _constant_input(record: Record) -> bool:
    """Tell whether the effect of some input cannot be told from an offset."""
    return not (input_changes(record) if record.offset else np.ptp(record.u, axis=1)).all()


class Transitions:
    """``[U0; X0; X1]`` of a record, scaled and compressed once."""

    def __init__(self, record: Record) -> None:
        if record.rest is not None and _constant_input(record):
            record = with_rest(record, 1)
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
        return row_norms(self._factor.F[: self.m + self.n]) / np.sqrt(self._factor.mass)

    @cached_property
    def balanced(self) -> Fit:
        """The fit with columns weighted for rounding errors. The data must have full rank."""
        if self.rank_fault:
            raise ExcitationError(self.rank_fault)
        return self._fit(self._factor)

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
    def held(self) -> bool:
        """Whether nothing shows that the inputs changed between samples."""
        if not self.discrete:
            return True
        if not self.record.held:
            return not faults.not_held(self.record)
        return self.balanced.exact or not ramped(self.record)

    @cached_property
    def _noise(self) -> Array:
        """The size of the errors in ``[u; x]``, as far as the data show them."""
        if self.balanced.exact:
            return np.zeros(self.m + self.n)
        record = self.record
        states = self.fit.noise if self.discrete else rounding_noise(record.v)
        return np.concatenate([rounding_noise(record.u), states])

    @cached_property
    def _has_spare(self) -> bool:
        needed = self.windows.columns - self.spare
        return self.spare > 0 and self.windows.distinct(needed + 1) > needed

    @cached_property
    def blind_spot(self) -> str | None:
        """How the plant may differ from the fit by more than the residuals suggest, if it may."""
        record, fit = self.record, self.fit
        if not self._has_spare:
            return None
        if steps := steps_needed(record, fit):
            return faults.short_runs(steps)
        if not fit.exact and self.discrete:
            found = unlogged(record)
            if found and not self.offset_evident:
                return faults.UNLOGGED
            if found is None and from_rest(record):
                return faults.short_runs(2 * shortest_run(record))
        if self._faint:
            return None  # without any one sample, too
        return lone_sample(self.windows, fit, self._noise, record.inputs + record.measured)

    @cached_property
    def _faint(self) -> str | None:
        if self.fit.exact:
            return None
        return lost_in_noise(self.fit, self._noise, self.record.inputs + self.record.measured)

    @cached_property
    def unconfirmed(self) -> str | None:
        """Why the residuals are no measure of how wrong the fit may be, if so."""
        if not self.held:
            return faults.NOT_HELD
        if held := faults.held_outputs(self.record, exact=self.balanced.exact):
            return held.message
        if not self._has_spare:
            return faults.NO_SPARE_SAMPLES
        doubt = self.blind_spot or self._faint or faults.absorbed_offset(self.balanced, self.record)
        return doubt or without_effect(self.fit, self.m)

    @property
    def exact(self) -> bool:
        """Whether spare samples confirm that the data are exact."""
        return self.balanced.exact and not (self.unconfirmed or faults.not_measured(self.record))

    def realise(self, Z: Array) -> tuple[Array, Array, Array, Array]:
        """Return A, B, C and D for scaled coefficients, from the user's inputs to the states."""
        m, scale = self.m, self.scale
        return Z[:, m:], Z[:, :m] / scale[:m], np.diag(scale[m:]), np.zeros((self.n, m))

    def regressors(self) -> tuple[Array, Array]:
        """Return ``[U0; X0]``, compressed, and the magnitude of each row."""
        k = self.m + self.n
        return self._factor.F[:k, :k], self._factor.magnitude[:k]

    @cached_property
    def rank_fault(self) -> str | None:
        """Why ``[U0; X0]`` lacks full row rank, if it does."""
        k = self.m + self.n
        if self.spare < 0:
            needed, more = self.windows.columns - self.spare, -self.spare
            return (
                f"Too few samples: {self.m} inputs and {self.n} states need at least {needed} "
                f"transitions ({needed + self.discrete} state samples in one run), and one more "
                f"to certify, but the data hold {self.windows.columns}. Record at least {more} "
                f"more; {(self.m + 1) * self.n + self.m} suit any controllable plant."
            )
        W, magnitude = self.regressors()
        if (np.abs(W.diagonal()) > RANK * magnitude).all():
            # The inverse is needed anyway, and bounds the least singular value from below.
            fit = self._fit(self._factor)
            if np.linalg.norm(fit.whitener * (magnitude / self.scale)) * RANK * k**0.5 < 1:
                self.__dict__["balanced"] = fit
                return None
        if faults.rank(faults.singular_values(W, magnitude)) == k:
            return None
        names = self.record.inputs + self.record.measured
        cause = faults.dependence(W, magnitude, names, self.m)
        if self.discrete and _constant_input(self.record):
            cause += f" {faults.STARTS_AT_STEP}"
        simple = self._simple_input(True)
        return f"{simple} {cause}" if simple and "dead channel" not in simple else simple or cause

    def _simple_input(self, exact: bool) -> str | None:
        sine = faults.single_sine(self.record, exact) if self.n > 1 else None
        return faults.dead_channels(self.record) or sine

    @cached_property
    def fault(self) -> str | None:
        """Why no designer should take these data, if so."""
        return self.rank_fault or self._simple_input(self.balanced.exact)

    @cached_property
    def offset_evident(self) -> bool:
        """Whether a constant term would explain significantly more of the data."""
        return faults.offset_evident(self.fit, self.record)

    @property
    def untested(self) -> str:
        """What every certificate takes for granted, since no data can prove it."""
        held = " and the inputs were held between samples" if self.discrete else ""
        return f"that every state was logged{held}"

    @property
    def too_short(self) -> str | None:
        """Why no sensor, however good, could have shown an unlogged state in these runs, if so."""
        if single_steps(self.record):
            return faults.SINGLE_STEPS
        few = self._has_spare and too_few_steps(self.record, self.fit)
        return faults.short_runs(shortest_run(self.record)) if few else None

    @property
    def blind(self) -> str | None:
        """Why the fit may not be the plant, even if it describes these transitions exactly."""
        return self.unconfirmed or (faults.SINGLE_STEPS if single_steps(self.record) else None)

    @property
    def trust(self) -> Trust:
        """Whether these data can give a certificate, and on what assumption."""
        doubt = self.blind
        if not (doubt or self.exact):
            doubt = faults.not_measured(self.record) or (
                "The data are not exact: noise or nonlinearity leaves residuals of "
                f"{residuals(self.record.measured, self.fit.noise)}. For a guarantee, state a "
                "noise bound with ddc.RobustNoise(noise)."
            )
        return Trust(doubt, f"{EXACT_DATA}, and {self.untested}", self.blind is not None)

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
