"""A continuous-time plant from samples, without derivatives. See docs/mathematics.md.

Exact data with held or linear inputs fix the sampled plant, whose logarithm is the continuous one.
All other data are fitted by their means over windows.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.logarithm import (
    logarithm_radius,
    phi_functions,
    real_logarithm,
)
from ddc._identification.least_squares.plant_set import FittedPlant
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array
from ddc._numerics.tolerances import ROUNDING
from ddc._records.integrals import window_means, with_later_inputs
from ddc._records.record import Record

#: A period that is read from a time axis is rounded by up to this share.
_PERIOD_ERROR = 1e-12

#: Passes in which the mean states and the fit are found from each other.
_PASSES = 12

#: They have settled once the fit changes by less than this share.
_SETTLED = 1e-9

#: At this many radians or time constants a period, the correction of a mean nears its pole at 2 pi.
_FASTEST_CORRECTED = 5.0

#: Poles closer than this share of their size may be a complex pair that rounding has split.
_DISTINCT = 1e-6


@dataclass(frozen=True, eq=False)
class LogarithmFit(Fit):
    """A fit whose coefficients, and their rounding errors, come from an exact sampled plant."""

    coefficients: Array
    errors: Array

    @cached_property
    def Z(self) -> Array:
        """The coefficients ``[B A]``."""
        return self.coefficients

    @property
    def rounding(self) -> Array:
        """For each row, the errors of the sampled fit as the logarithm has magnified them."""
        return self.errors

    @property
    def exact(self) -> bool:
        """True, since the sampled fit is exact."""
        return True


class SampledPlant:
    """The fit ``x+ = Phi x + Gamma u + Lambda (u+ - u)``, on ``[u; x]`` divided by `scale`."""

    def __init__(self, steps: Transitions, m: int) -> None:
        self.steps, self.m, n = steps, m, steps.n
        self.scale = np.append(steps.scale[:m], steps.scale[-n:])
        plants = FittedPlant(steps.fit, None, True).rounding
        # A constant input is u and u+ at once, so Gamma is the sum of their coefficients.
        both = scipy.linalg.block_diag(np.tile(np.eye(m), (steps.m // m, 1)), np.eye(n))
        both = both * self.scale / steps.scale[:, None]
        #: ``[I 0; Gamma Phi]``, which is the exponential of ``[0 0; B A]`` times the period.
        self.M = np.vstack([np.eye(m, m + n), plants.Z @ both])
        self.Lambda = plants.Z[:, m:-n] @ both[m:-n, :m]
        self._left, self._right = float(plants.L.max()), plants.R @ both
        #: How far rounding may have moved any block of coefficients.
        self.error = self._left * float(np.linalg.norm(plants.R, 2))

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues of Phi."""
        return np.linalg.eigvals(self.M[self.m :, self.m :])

    @property
    def may_oscillate(self) -> bool:
        """Whether Phi may have other real logarithms: with distinct real poles it has none."""
        poles = np.sort(self.poles.real)
        return bool((np.diff(poles) <= _DISTINCT * np.abs(poles[1:]) + self.error).any())

    @cached_property
    def logarithm(self) -> Array | None:
        """``[0 0; B A]`` times the period, if there is a real one."""
        X = real_logarithm(self.M)
        if X is not None:
            X[: self.m] = 0
        return X

    def radius(self, W: Array) -> float:
        """Bound the error of ``logarithm @ W``, over all sampled plants that rounding allows."""
        X = self.logarithm
        assert X is not None
        # X is the logarithm of its own exponential, so the way from there to M is one more error.
        centre = scipy.linalg.expm(X)
        size, growth = np.linalg.norm(W, 2), np.linalg.norm(centre, 2)
        error = self._left * np.linalg.norm(self._right @ W, 2)
        error += np.linalg.norm((centre - self.M) @ W, 2)
        error += ROUNDING * growth * max(float(np.linalg.norm(X, 2)), 1) * size
        timing = _PERIOD_ERROR * np.linalg.norm(X @ W, 2)
        return logarithm_radius(centre, W, float(error)) + float(timing)


def _bend(X: Array, scale: Array) -> Array:
    """Return the `bend` of `window_means` for the plant whose ``[B A]`` times the period is X."""
    n = len(X)
    B, A = X[:, :-n], X[:, -n:]
    _, first, second, third = phi_functions(A, 3)
    share = np.linalg.solve(first, second)
    bend = np.hstack([(third - share @ second) @ B, share - np.eye(n) / 2])
    return np.asarray(bend * scale[-n:, None] / scale)


def _settled_means(record: Record) -> Record:
    """Return the means over windows, with those of the states as the fitted plant has them."""
    means, last = window_means(record), None
    if record.between == "smooth":
        return means
    for _ in range(_PASSES):
        steps = Transitions(means)
        if steps.rank_fault:
            break
        X = steps.fit.Z * record.period
        if np.abs(np.linalg.eigvals(X[:, steps.m :])).max() > _FASTEST_CORRECTED:
            break
        unscaled = steps.fit.unscaled
        if last is not None and np.allclose(unscaled, last, rtol=_SETTLED, atol=0):
            break
        means, last = window_means(record, _bend(X, steps.scale)), unscaled
    return means


class ContinuousTransitions(Transitions):
    """The transitions of samples that stand for a continuous-time plant."""

    def __init__(self, record: Record) -> None:
        assert record.between is not None
        assert record.period is not None
        self.between, self.period, m = record.between, record.period, len(record.u)
        samples = with_later_inputs(record, 0 if self.between == "held" else 1)
        steps = None if samples is None or self.between == "smooth" else Transitions(samples)
        #: The sampled plant, if the inputs were held or linear and the data determine it.
        self.sampled = None if steps is None or steps.rank_fault else SampledPlant(steps, m)
        #: The error of the logarithm in `sampled`'s coordinates. Infinite if it is not in use.
        self.logarithm_error = np.inf
        self._from_logarithm: LogarithmFit | None = None
        if not (self.sampled and self.sampled.steps.fits_exactly and self._convert(record)):
            self._start(_settled_means(record))
        self.logged = record

    def _start(self, means: Record) -> None:
        """Take these rows, and forget what was computed from any others."""
        for name in ("_factor", "scale", "balanced", "rank_fault"):
            self.__dict__.pop(name, None)
        super().__init__(means)

    def _convert(self, record: Record) -> bool:
        """Take the plant from the logarithm of the exact sampled one, if its error has a bound."""
        sampled, m = self.sampled, len(record.u)
        assert sampled is not None
        if (X := sampled.logarithm) is None:
            return False
        self._start(window_means(record, _bend(X[m:], sampled.scale)))
        if self.rank_fault:
            return False
        W = self.regressors()[0] / sampled.scale[:, None]
        radius = sampled.radius(W)
        if not np.isfinite(radius):
            return False
        plain, ratio = self.balanced, sampled.scale / self.scale
        self._from_logarithm = self.__dict__["balanced"] = LogarithmFit(
            factor=plain.factor,
            rows=plain.rows,
            scale=plain.scale,
            regressors=plain.regressors,
            spare=plain.spare,
            coefficients=X[m:] * ratio[m:, None] / ratio / self.period,
            errors=radius * ratio[m:] / self.period,
        )
        self.logarithm_error = radius / np.linalg.svd(W, compute_uv=False)[-1]
        return True

    @property
    def by_logarithm(self) -> bool:
        """Whether the fit is the logarithm of an exact sampled plant."""
        return self._from_logarithm is not None

    @property
    def may_be_aliased(self) -> bool:
        """Whether a faster plant would give the very same samples."""
        return self.between == "held" and self.sampled is not None and self.sampled.may_oscillate

    def assuming(self, between: str) -> "ContinuousTransitions":
        """Return the transitions of the same samples, had the inputs moved in another way."""
        return ContinuousTransitions(replace(self.logged, between=between))

    @property
    def untested(self) -> str:
        """What every certificate takes for granted, since no data can prove it."""
        unit = self.logged.unit or "unit of time"
        return (
            f"that every state was logged, the inputs were {self.between} between samples, and no "
            f"mode oscillates at the Nyquist frequency ({np.pi / self.period:.4g} rad per {unit}) "
            "or faster"
        )
