"""Bounds on the errors of a fit with nonlinear terms: noise of either kind, and a remainder."""

from dataclasses import dataclass

import numpy as np

from ddc._arguments import listing
from ddc._errors import DataError, InfeasibleError
from ddc._identification.least_squares.terms import TermTransitions
from ddc._numerics.linalg import Array, largest_ratio, row_norms
from ddc._proof.terms import Dictionary
from ddc._report import rounded_up
from ddc._state_feedback.uncertainty.bound import QUICK_ENTRIES, Bound, SizedBound
from ddc._state_feedback.uncertainty.energy import (
    amplitude_energy,
    granted_rounding,
    with_rounding,
)
from ddc._state_feedback.uncertainty.measurement_noise import SensorBound
from ddc._state_feedback.uncertainty.process_noise import ProcessBound
from ddc._state_feedback.uncertainty.remainder import Remainder
from ddc._state_feedback.uncertainty.sample_bounds import Samples

#: How often the coefficients' sizes and the polytopes tighten each other. More rounds gain little.
_ROUNDS = 3

#: The coefficients' sizes are widened by this share, for the rounding of the steps that find them.
_WIDENING = 1e-4


@dataclass(frozen=True, eq=False)
class TermBound(ProcessBound):
    """``x+ = B u + F q + A x + e`` at the logged states, with e bounded."""

    def contradiction(self) -> DataError:
        """Return the error for a bound that the data contradict, state by state."""
        if self.amplitude is None:
            allowed = with_rounding(self.fit, self.total_energy(self.fit))
            factors = row_norms(self.fit.residual) / np.sqrt(allowed.diagonal())
            if factors.max() <= 1:  # only a combination of the states is beyond it
                gram = self.fit.residual @ self.fit.residual.T
                factors = np.full(len(factors), np.sqrt(largest_ratio(gram, allowed)))
            allowed = allowed.diagonal()
        else:
            factors, allowed = self._factors(self.samples), self.amplitude.max(axis=1)
        names = self.transitions.record.measured
        worst_first = [row for row in np.argsort(-factors) if factors[row] >= min(factors.max(), 1)]
        excesses = [
            f"in {names[row]} are at least {rounded_up(factors[row])} times what that allows"
            if allowed[row] > 0
            else f"in {names[row]} are not zero"
            for row in worst_first
        ]
        return DataError(
            f"The data contradict the assumption {self.assumption}: whatever the coefficients, the "
            f"errors {listing(excesses, 4)}."
        )


def term_bound(
    steps: TermTransitions,
    terms: Dictionary,
    given: Bound | None,
    remainder: Remainder | None,
    assumption: str,
) -> TermBound:
    """Return what the `given` noise and the remainder allow. `assumption` is about the terms."""
    assert isinstance(given, SizedBound | None)
    further = np.zeros((steps.n, 1))
    if remainder is not None:
        assumption += " and a rest within the given remainder"
        further = remainder.at_samples(given.largest_error if isinstance(given, SensorBound) else 0)
    if given is None:
        return TermBound(steps, steps.balanced, assumption, further)
    assumption += f", and {given.assumption}"
    if isinstance(given, SensorBound):
        by_form = _sensor_energy if given.amplitude is None else _sensor_amplitude
        return by_form(given, _steepest_terms(steps, terms, given), further, assumption)
    bound = TermBound(steps, given.fit, assumption, given.amplitude, given.energy)
    return bound if remainder is None else bound.beside(further, assumption)


def _steepest_terms(steps: TermTransitions, terms: Dictionary, noise: SensorBound) -> Array:
    """Bound the scaled slope of each regressor by each state, between a reading and the truth.

    The axes are regressors, states and transitions.
    """
    m, k, units = steps.m, len(steps.scale), noise.units
    readings = steps.windows.cut(0, steps.windows.columns)[m:k].T
    slopes = np.zeros((k, steps.n, len(readings)))
    steepest = terms.steepest(readings, noise.largest_error * units).transpose(1, 2, 0)
    where = steps.term_columns
    slopes[where] = steepest * units[:, None] / steps.scale[where, None, None]
    slopes[m:] = np.eye(steps.n)[:, :, None]
    return slopes


def _sensor_amplitude(
    noise: SensorBound, slopes: Array, further: Array, assumption: str
) -> TermBound:
    """Bound each transition's error under sensor noise w of bounded amplitude.

    At the readings, the error is ``w(k+1) + d - Z e(k)``, where e holds the errors of the
    regressors: w itself, and what it does to q. So it is at most ``own + abs(Z) @ errors``.
    """
    assert noise.amplitude is not None
    steps, fit = noise.transitions, noise.fit
    own, errors = noise.amplitude + further, np.einsum("jik,i->jk", slopes, noise.amplitude[:, 0])
    samples = Samples(steps, fit, own + np.abs(fit.Z) @ errors)
    influence = np.abs(samples.dual.T @ samples.T)
    size = _largest_coefficients(
        np.abs(samples.Z) + (own * samples.weights + samples.slack) @ influence,
        errors * samples.weights @ influence,
        assumption,
    )
    bound = TermBound(steps, fit, assumption, own + size @ errors)
    for _ in range(_ROUNDS if bound.entries <= QUICK_ENTRIES else 0):
        bound.require_consistent()
        samples = bound.samples
        low, high = np.array([each.extent(samples.T.T) for each in bound.polytopes]).swapaxes(0, 1)
        if (high < low).any():
            raise bound.contradiction()
        reach = np.maximum(np.abs(samples.Z + low), np.abs(samples.Z + high))
        size = np.minimum(size, (1 + _WIDENING) * reach)
        bound = TermBound(steps, fit, assumption, own + size @ errors)
    return bound


def _sensor_energy(noise: SensorBound, slopes: Array, further: Array, assumption: str) -> TermBound:
    """Do as `_sensor_amplitude` does, with each signal's norm over all transitions."""
    steps, fit, norms = noise.transitions, noise.fit, noise.largest_error
    weights = np.ones(steps.windows.columns) if fit.factor.weights is None else fit.factor.weights
    own = (norms + row_norms(further * weights))[:, None]
    errors = (slopes * weights).max(axis=2) @ norms[:, None]
    influence = row_norms(fit.whitener.T)[None]
    size = _largest_coefficients(
        np.abs(fit.Z) + (own + granted_rounding(fit)[:, None]) @ influence,
        errors @ influence,
        assumption,
    )
    energy = amplitude_energy((own + size @ errors)[:, 0] ** 2)
    return TermBound(steps, fit, assumption, None, energy)


def _largest_coefficients(start: Array, feedback: Array, assumption: str) -> Array:
    """Bound ``abs(Z)``, given that ``abs(Z) <= start + abs(Z) @ feedback``, entry by entry.

    Below a spectral radius of 1, the inverse of ``I - feedback`` has no negative entry.
    """
    feedback = (1 + _WIDENING) * feedback
    if not np.isfinite(feedback).all() or np.abs(np.linalg.eigvals(feedback)).max() >= 1:
        raise InfeasibleError(
            f"No controller can be certified, assuming {assumption}: the noise is too large beside "
            "the movement of the states and terms for their coefficients to be bounded. A larger "
            "experiment, fewer terms or a better sensor would help."
        )
    return (1 + _WIDENING) * start @ np.abs(np.linalg.inv(np.eye(len(feedback)) - feedback))
