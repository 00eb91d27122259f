"""Bounds on the error of each transition: process noise, or a nonlinear remainder."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddc._arguments import listing, per_signal, square_for
from ddc._data.fit import Fit
from ddc._data.transitions import Transitions
from ddc._linalg import Array, largest_ratio, row_norms
from ddc._uncertainty.bound import QUICK_ENTRIES, Bound, describe_size, rounded_up
from ddc._uncertainty.energy import process_set, with_rounding
from ddc._uncertainty.noise import SignalToNoise, SizedNoise
from ddc._uncertainty.plant_set import PlantSet
from ddc._uncertainty.polytope import Polytope
from ddc._uncertainty.samples import Samples


def scaled_noise(
    transitions: Transitions, noise: SizedNoise, kind: str
) -> tuple[Transitions, Fit, str, Array | None, Array | None]:
    """Return the fields of a `Bound` for noise of the user's."""
    names, units = transitions.record.measured, transitions.scale[transitions.m :]
    if noise.amplitude is not None:
        amplitude = per_signal(noise.amplitude, names, "The noise amplitude") / units
        assumption = f"that the {kind} has amplitude at most {describe_size(noise.amplitude)}"
        fit = transitions.weighted_for(amplitude.max())
        return transitions, fit, assumption, amplitude[:, None], None
    assert noise.energy is not None
    energy = square_for(noise.energy, names, "The noise energy") / np.outer(units, units)
    assumption = f"that the {kind} has energy at most {describe_size(noise.energy)}"
    fit = transitions.weighted_for(np.sqrt(energy.max() / transitions.windows.columns))
    return transitions, fit, assumption, None, energy


def successor_gram(plain: Fit) -> Array:
    """Return ``X1 X1'``."""
    X1 = plain.matrix[plain.regressors :]
    return X1 @ X1.T


@dataclass(frozen=True, eq=False)
class ProcessBound(Bound):
    """``x+ = A x + B u + w``, with w bounded."""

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


@dataclass(frozen=True, eq=False)
class RelativeBound(ProcessBound):
    """The paper's Assumptions 2 and 5."""

    @classmethod
    def of(cls, transitions: Transitions, noise: SignalToNoise) -> RelativeBound:
        """Apply the user's gamma to the data."""
        plain = transitions.weighted_for(np.inf)
        assumption = f"that the errors D satisfy D D' <= {noise.gamma:g} X1 X1'"
        return cls(transitions, plain, assumption, None, noise.gamma * successor_gram(plain))

    def _least_bound(self) -> str:
        fit = self.fit
        gamma = largest_ratio(
            fit.residual @ fit.residual.T, with_rounding(fit, successor_gram(fit))
        )
        return f"The smallest gamma that fits is {rounded_up(gamma)}."
