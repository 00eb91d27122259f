"""The matrices U0, X0 and X1 of input/state data, and what they say about the experiment."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ddc._arguments import listing
from ddc._data import faults
from ddc._data.diagnosis import WEAK, Diagnosis
from ddc._data.excitation import joint_order
from ddc._data.fit import NOISE_HEADROOM, Fit
from ddc._data.record import Record
from ddc._data.windows import Factor, Windows
from ddc._errors import ExcitationError
from ddc._linalg import Array, row_norms
from ddc._tolerances import RANK


class Transitions:
    """``[U0; X0; X1]`` of a record, scaled and compressed once."""

    def __init__(self, record: Record) -> None:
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
    def unconfirmed(self) -> str | None:
        """Why spare samples could not have contradicted a wrong fit, if so."""
        needed = self.windows.columns - self.spare
        if self.spare < 1 or self.windows.distinct(needed + 1) <= needed:
            return faults.NO_SPARE_SAMPLES
        return faults.blind_spot(self.balanced, self.record)

    @property
    def exact(self) -> bool:
        """Whether spare samples confirm that the data are exact."""
        return self.balanced.exact and not self.unconfirmed

    def realise(self, Z: Array) -> tuple[Array, Array, Array, Array]:
        """Return A, B, C and D for scaled coefficients, from the user's inputs to the states."""
        m, scale = self.m, self.scale
        return Z[:, m:], Z[:, :m] / scale[:m], np.diag(scale[m:]), np.zeros((self.n, m))

    def _regressors(self) -> tuple[Array, Array]:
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
        W, magnitude = self._regressors()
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
        simple = self._input_fault
        return f"{simple} {cause}" if simple and "dead channel" not in simple else simple or cause

    @cached_property
    def _input_fault(self) -> str | None:
        sine = faults.single_sine(self.record) if self.n > 1 else None
        return faults.dead_channels(self.record) or sine

    @property
    def fault(self) -> str | None:
        """Why no designer should take these data, if so."""
        return self.rank_fault or self._input_fault

    @property
    def offset_evident(self) -> bool:
        """Whether a constant term would explain significantly more of the data."""
        return faults.offset_evident(self.fit, self.record)

    def diagnose(self) -> Diagnosis:
        """Assemble the report."""
        k, record = self.m + self.n, self.record
        names = record.inputs + record.measured
        values, weak, noise = np.zeros(k), [], None
        advice = [self.fault] if self.fault else []
        if self.windows.columns:
            values = faults.singular_values(*self._regressors())
            if self.rank_fault and self.spare >= 0:
                weak = [names[i] for i in faults.weakest_rows(*self._regressors())]
        if not self.rank_fault:
            weak = [names[i] for i in self._weak_rows()]
            advice += self._advice(weak)
            noise = None if self.unconfirmed == faults.NO_SPARE_SAMPLES else self.fit.noise
        return Diagnosis(
            informative=not self.fault,
            exact=not self.rank_fault and self.exact,
            rank=faults.rank(values),
            required_rank=k,
            singular_values=values,
            excitation_order=joint_order((u for u, _ in record.experiments()), 2 * self.n + 2),
            required_order=self.n + 1,
            spare_samples=max(self.spare, 0),
            residual_noise=noise,
            weak_channels=tuple(weak),
            advice=tuple(advice),
            _record=record,
        )

    def _weak_rows(self) -> list[int]:
        """Find the signals whose effect the noise hides, or whose own movement it does."""
        fit = self.fit
        if fit.exact:
            return []
        error = row_norms(fit.whitener.T)
        effect = (np.abs(fit.Z) / (row_norms(fit.deviation) + fit.rounding)[:, None]).max(axis=0)
        weak = effect < WEAK * error
        if self.discrete:
            own_movement = 1 / (error[self.m :] * np.sqrt(fit.factor.mass))
            weak[self.m :] = own_movement < WEAK * row_norms(fit.deviation)
        return np.flatnonzero(weak).tolist()

    def _advice(self, weak: list[str]) -> list[str]:
        advice = [faults.OFFSET_ADVICE] if self.offset_evident else []
        if weak:
            advice.append(
                f"The experiment says little about {listing(weak)}, compared with the noise. "
                "Use larger or longer-held inputs that vary independently."
            )
        if self.unconfirmed:
            advice.append(self.unconfirmed)
        elif not self.exact:
            advice.append("For a guarantee, state a noise bound: ddc.RobustNoise(noise).")
        return advice
