"""Bounds on measurement noise."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ddc._errors import DataError
from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array, block_diagonal, largest_ratio, row_norms
from ddc._numerics.scalar_search import largest
from ddc._report import rounded_up
from ddc._state_feedback.uncertainty.bound import Bound, SizedBound
from ddc._state_feedback.uncertainty.continuous_sensors import ContinuousSensorBound
from ddc._state_feedback.uncertainty.energy import (
    Contradiction,
    sensor_set,
    shares,
    weighted_energy,
)
from ddc._state_feedback.uncertainty.noise_model import SizedNoise
from ddc._state_feedback.uncertainty.polytope import Polytope, shortfall
from ddc._state_feedback.uncertainty.process_noise import successor_gram
from ddc._state_feedback.uncertainty.sample_bounds import Samples

#: How often the interval on A and the polytope tighten each other. More rounds gain little.
_ROUNDS = 3


class MeasurementNoise(SizedNoise):
    """Bounded noise on the sensors: the record is ``x + w``.

    For discrete time, or for the result of `InputStateData.continuous` with held or linear inputs.
    The inputs are recorded exactly. Give one of the two bounds.

    Parameters
    ----------
    amplitude : float or array_like, optional
        A bound on every ``abs(w_i(k))``: one number, or one per state. Zero is allowed.
    energy : float or array_like, optional
        A bound on ``W W'``, where W has a column for each state sample of all experiments: a
        scalar, a diagonal or a matrix.
    """

    def _bound(self, transitions: Transitions) -> Bound:
        if transitions.logged.between is not None:
            assumption, amplitude, energy = self._size(transitions, "measurement noise")
            return ContinuousSensorBound.of(transitions, assumption, amplitude, energy)
        if not transitions.discrete:
            raise DataError(
                "MeasurementNoise is for discrete time, or for the result of continuous(): it says "
                "nothing about the errors in xdot. Bound the error of xdot = A x + B u with "
                "ProcessNoise."
            )
        return self._scaled(transitions, "measurement noise", SensorBound)


@dataclass(frozen=True, eq=False)
class SensorBound(SizedBound):
    """The record is ``x + w``, so a transition's error is ``w(k+1) - A w(k)``."""

    #: A bound on further errors in the dynamics, with a column per transition.
    further: Array | None = None

    @property
    def scalable(self) -> bool:
        return super().scalable or bool(self._further.any())

    @property
    def largest_error(self) -> Array:
        """The most by which one sample of each state can be wrong."""
        if self.amplitude is None:
            return np.sqrt(self.total_energy(self.fit).diagonal())
        return self.amplitude[:, 0]

    @property
    def _further(self) -> Array:
        return np.zeros((self.transitions.n, 1)) if self.further is None else self.further

    def beside(self, errors: Array, assumption: str) -> Self:
        return replace(self, assumption=assumption, further=errors)

    def times(self, factor: float) -> Self:
        further = None if self.further is None else factor * self.further
        return replace(super().times(factor), further=further)

    def gamma(self, plain: Fit) -> float:
        """Corollary 1, and the triangle inequality for any further errors."""
        energy, m, T = self.total_energy(plain), self.transitions.m, plain.whitener
        first = np.linalg.eigvalsh(T @ block_diagonal(np.zeros((m, m)), energy) @ T.T)[-1]
        second = largest_ratio(energy, successor_gram(plain))
        own = (6 * first + 3 * second) / (1 - 2 * first) if first < 0.5 else np.inf
        more = largest_ratio(weighted_energy(self._further, plain), successor_gram(plain))
        return float((np.sqrt(own) + np.sqrt(more)) ** 2)

    def _energy_set(self) -> PlantSet | None:
        own, more = self.total_energy(self.fit), weighted_energy(self._further, self.fit)
        A = self.fit.Z[:, self.transitions.m :]
        a, b = shares(2 * (own + A @ own @ A.T), more)
        return sensor_set(self.fit, a * own, b * more)

    @cached_property
    def samples(self) -> Samples:
        assert self.amplitude is not None
        A = self.fit.Z[:, self.transitions.m :]
        bounds = self.amplitude + np.abs(A) @ self.amplitude + self._further
        return Samples(self.transitions, self.fit, bounds)

    @cached_property
    def polytopes(self) -> list[Polytope]:
        return [self._polytope(row) for row in range(self.transitions.n)]

    def _polytope(self, row: int) -> Polytope:
        """Enclose ``abs(error_i) <= a_i + sum_j a_j abs(A_ij)``, which is not convex in A.

        On an interval that holds A_ij, ``abs(A_ij)`` lies below its chord, and equals it if the
        sign is known. The energy set gives the first intervals, and each polytope the next.
        """
        samples, plants, m = self.samples, self.energy_set, self.transitions.m
        assert plants is not None and self.amplitude is not None
        a, further = self.amplitude[:, 0] * (1 + 1e-5), self._further[row] * (1 + 1e-5)
        centre, directions = samples.Z[row, m:], samples.T[:, samples.skipped + m :].T
        reach = np.linalg.norm(plants.L[row]) * row_norms(plants.R.T)[m:]
        low, high = plants.A[row] - reach, plants.A[row] + reach
        for rounds_left in reversed(range(_ROUNDS)):
            slope, intercept = _chord(low, high)
            bounds, widest = (
                (a[row] + a @ size + further) * samples.weights + samples.slack[row]
                for size in (slope * centre + intercept, np.maximum(-low, high))
            )
            faces = samples.faces(row, bounds, (a * slope) @ directions)
            radius = samples.radius(row, widest)
            if shortfall(*faces, radius) > 0:
                raise Contradiction
            polytope = Polytope(*faces, radius)
            if not rounds_left or not ((low < 0) & (high > 0)).any():
                break
            below, above = polytope.extent(directions)
            low, high = np.maximum(low, centre + below), np.minimum(high, centre + above)
        return polytope

    def _amplitude_contradicted(self) -> bool:
        for row in self._rows_to_test():
            self._polytope(row)
        return False

    def _least_bound(self) -> str:
        if self.further is not None:
            least = 1 / largest(lambda s: not self.times(1 / s).contradicted(), 0.5, 0.01)
            return f"Both bounds would have to grow by a factor of {rounded_up(least)}."
        units = self.units
        if self.amplitude is not None:
            kind, unit, power = "amplitude", replace(self, amplitude=1 / units[:, None]), 1
        else:
            kind, unit, power = "scalar energy", replace(self, energy=np.diag(units**-2.0)), 2
        guess = float((self.fit.noise).max())
        least = 1 / largest(lambda s: not unit.times(1 / s).contradicted(), 1 / guess, 0.01)
        return f"The smallest {kind} that fits is {rounded_up(least**power)}."


def _chord(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the slope and intercept of a line above ``abs`` on each interval."""
    straddles = (low < 0) & (high > 0)
    width = np.where(straddles, high - low, 1.0)
    slope = np.where(straddles, (high + low) / width, np.where(low >= 0, 1.0, -1.0))
    return slope, np.where(straddles, -2 * low * high / width, 0.0)
