"""Bounds on the error of each transition: process noise, or a nonlinear remainder."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ddc._arguments import listing
from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array, largest_ratio, row_norms
from ddc._report import rounded_up
from ddc._state_feedback.uncertainty.bound import QUICK_ENTRIES, SizedBound
from ddc._state_feedback.uncertainty.energy import (
    process_set,
    shares,
    weighted_energy,
    with_rounding,
)
from ddc._state_feedback.uncertainty.noise_model import SizedNoise, require_derivatives
from ddc._state_feedback.uncertainty.polytope import Polytope
from ddc._state_feedback.uncertainty.sample_bounds import Samples


class ProcessNoise(SizedNoise):
    """Bounded noise in the dynamics: ``x+ = A x + B u + w``, or ``xdot = A x + B u + w``.

    The states themselves are recorded exactly. Give one of the two bounds.

    Parameters
    ----------
    amplitude : float or array_like, optional
        A bound on every ``abs(w_i(k))``: one number, or one per state. Zero is allowed.
    energy : float or array_like, optional
        A bound on ``W W'``, where W has a column for each transition of all experiments: a
        scalar, a diagonal or a matrix.

    Examples
    --------
    >>> ddc.ProcessNoise([0, 0.01])
    ProcessNoise([0.0, 0.01])
    """

    def _bound(self, transitions: Transitions) -> SizedBound:
        require_derivatives(transitions, "ProcessNoise")
        return self._scaled(transitions, "process noise", ProcessBound)


def successor_gram(plain: Fit) -> Array:
    """Return ``X1 X1'``."""
    X1 = plain.matrix[plain.regressors :]
    return X1 @ X1.T


@dataclass(frozen=True, eq=False)
class ProcessBound(SizedBound):
    """``x+ = A x + B u + w``, with w bounded."""

    def beside(self, errors: Array, assumption: str) -> Self:
        if self.amplitude is not None:
            return replace(self, assumption=assumption, amplitude=self.amplitude + errors)
        own, more = self.total_energy(self.fit), weighted_energy(errors, self.fit)
        a, b = shares(own, more)
        return replace(self, assumption=assumption, energy=a * own + b * more)

    def gamma(self, plain: Fit) -> float:
        return largest_ratio(self.total_energy(plain), successor_gram(plain))

    @cached_property
    def samples(self) -> Samples:
        assert self.amplitude is not None
        return Samples(self.transitions, self.fit, self.amplitude)

    @cached_property
    def polytopes(self) -> list[Polytope]:
        return [self.samples.polytope(row) for row in range(self.transitions.n)]

    def _energy_set(self) -> PlantSet:
        return process_set(self.fit, self.total_energy(self.fit), self.transitions.discrete)

    def _amplitude_contradicted(self) -> bool:
        samples = self.samples
        if samples.rough_factors().max() > 1:
            return True
        return any(samples.least_factor(row) > 1 for row in self._rows_to_test())

    def _factors(self, samples: Samples) -> Array:
        if self.entries > QUICK_ENTRIES:  # what least squares needs: a little above the least
            return np.abs(samples.residuals / samples.bounds).max(axis=1)
        return np.array([samples.least_factor(row) for row in range(self.transitions.n)])

    def _least_bound(self) -> str:
        fit, units = self.fit, self.units
        if self.amplitude is None:
            gram = fit.residual @ fit.residual.T
            least = np.linalg.norm(units[:, None] * fit.residual, 2) ** 2
            factor = largest_ratio(gram, with_rounding(fit, self.total_energy(fit)))
            return (
                f"The smallest scalar energy that fits is {rounded_up(float(least))}; the given "
                f"bound would have to grow by a factor of {rounded_up(factor)}."
            )
        # Starting from a bound that is surely too small makes every row's factor exact.
        small = row_norms(fit.residual) / np.sqrt(fit.factor.mass) / 2
        least = self._factors(Samples(self.transitions, fit, small[:, None])) * small * units
        pairs = zip(self.transitions.record.measured, least, strict=True)
        each = listing([f"{name}: {rounded_up(value)}" for name, value in pairs])
        if self.amplitude.shape[1] == 1:
            return f"The smallest amplitude that fits is {rounded_up(least.max())} ({each})."
        times = rounded_up(self._factors(self.samples).max())
        return (
            f"The smallest bound that fits is {times} times the given one; as a constant "
            f"amplitude it is {each}. Check the equilibrium too."
        )
