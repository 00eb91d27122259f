"""A confidence band around the identified frequency response, as an uncertainty set.

The parameters' covariance gives an ellipsoid for the response at each frequency. The band scales
these ellipsoids so that the true response lies in all of them at once, at a given confidence level.
The scale is the smaller of two valid ones: that of Rice's formula for the level crossings of a
Gaussian process, and that of the whole parameter ellipsoid (Scheffé's method). Like the covariance,
the level is asymptotic in the number of samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtrc, fdtri, gammaln

from ddc._identification.prediction_error.coprime import CoprimeFactors, output_weights, real
from ddc._identification.prediction_error.covariance import ParameterCovariance
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.joined import JoinedFit
from ddc._identification.prediction_error.nonlinearity import VaryingDynamics
from ddc._numerics.linalg import Array, triangular
from ddc._proof.joined_set import JoinedSet, PlantSet

#: A direction this much weaker than the strongest does not change the plant's response.
_NO_EFFECT = 1e-8


class Departures(NamedTuple):
    """How the plant at one operating point may differ from the fitted one."""

    #: For each of ``[u; y]``, the share by which its gain varies.
    variation: Array
    #: For each of them, the standard error of its curve's slope, as a share.
    slope_errors: Array
    dynamics: Sequence[VaryingDynamics]
    #: The largest gain over the fitted one, where that is large enough to scale the other errors.
    greatest_gain: float

    def of_output(self, output: int, m: int) -> "Departures":
        """Return those of the plant from the `m` inputs to one output."""
        own = [*range(m), m + output]
        dynamics = [each._replace(output=0) for each in self.dynamics if each.output == output]
        return Departures(self.variation[own], self.slope_errors[own], dynamics, self.greatest_gain)


@dataclass(frozen=True, eq=False)
class ConfidenceBand:
    """The uncertainty sets of an identified model, at every confidence level."""

    #: The set whose first block is one standard error. Its other blocks, the estimated bias and the
    #: variation over the range, are the same at every level.
    unit: PlantSet
    #: The number of independent real numbers in the response at one frequency.
    dimension: int
    #: The number of directions in the parameters that change the response.
    parameters: int
    #: The response at one frequency depends on a subspace of the parameters. This is the total
    #: angle by which that subspace turns over all frequencies: the path length in Rice's formula.
    turning: float
    #: The degrees of freedom of the noise's estimate.
    freedom: float
    #: Whether the plant is assumed to be stable, so that only its response is uncertain.
    stable: bool
    #: The number of sets that `unit` is joined from. They share the risk of a miss equally.
    parts: int = 1

    @classmethod
    def of(cls, fit: PredictionError, covariance: ParameterCovariance, beyond: Departures) -> Self:
        """Return the band of a fit, widened by what the plant does `beyond` a linear one."""
        factors = CoprimeFactors(fit, covariance.spares)
        blocks, dimension, turning = _perturbations(factors, covariance, beyond)
        unit = replace(factors.uncertainty_set, blocks=tuple(blocks))
        return cls(unit, dimension, len(blocks[0]), turning, covariance.freedom, factors.stable)

    @classmethod
    def joined(
        cls, fit: JoinedFit, covariances: Sequence[ParameterCovariance], beyond: Departures
    ) -> Self:
        """Return the band of a joined fit, from the covariance of each part.

        By Bonferroni's inequality, its level holds however the outputs' noises are correlated.
        """
        weights = output_weights(np.array([part.covariance[0, 0] for part in fit.parts]))
        rows, dimension, turning, stable = [], 0, 0.0, True
        for i, (part, covariance) in enumerate(zip(fit.parts, covariances, strict=True)):
            factors = CoprimeFactors(part, covariance.spares)
            found = _perturbations(factors, covariance, beyond.of_output(i, fit.samples.m))
            rows.append(factors.row_set(found.blocks, weights[i]))
            dimension, turning = max(dimension, found.dimension), max(turning, found.turning)
            stable = stable and factors.stable
        count = max(len(row.blocks) for row in rows)
        for i, row in enumerate(rows):
            # A triangular block gives the same set, and is half zeros.
            blocks = [triangular(block) for block in row.blocks]
            blocks += [np.zeros((1, row.regressors))] * (count - len(blocks))
            rows[i] = replace(row, blocks=tuple(blocks))
        return cls(
            unit=JoinedSet(tuple(rows), fit.samples.scale),
            dimension=dimension,
            parameters=max(len(row.blocks[0]) for row in rows),
            turning=turning,
            freedom=min(covariance.freedom for covariance in covariances),
            stable=stable,
            parts=len(rows),
        )

    def radius(self, level: float) -> float:
        """Return the standard errors within which the response lies at all frequencies at once.

        The chance of a miss is at most that of a miss at the first frequency, plus the expected
        number of times that the error leaves the band (Rice's formula).
        """
        d, risk = self.dimension, (1 - level) / self.parts

        def excess(r: float) -> float:
            density = (d - 1) * np.log(r) - r * r / 2 - (d / 2 - 1) * np.log(2) - gammaln(d / 2)
            return chdtrc(d, r * r) + self.turning * np.exp(density) / np.sqrt(2 * np.pi) - risk

        low = np.sqrt(max(d - 1, 1e-6))
        r = brentq(excess, low, low + 40) if excess(low) > 0 else low
        # The noise's variance is itself an estimate, so F quantiles replace those of chi-square.
        freedom, k = max(self.freedom, 1e-2), self.parameters
        band = d * fdtri(d, freedom, 1 - chdtrc(d, r * r))
        return float(np.sqrt(min(band, k * fdtri(k, freedom, 1 - risk), 1e12)))

    def family(self, level: float) -> PlantSet:
        """Return the uncertainty set that holds the true plant with confidence `level`."""
        if isinstance(self.unit, JoinedSet):
            return self.unit.widened(self.radius(level))
        first, *others = self.unit.blocks
        return replace(self.unit, blocks=(self.radius(level) * first, *others))


class _Perturbations(NamedTuple):
    """The blocks of a set of one standard error, with two figures of `ConfidenceBand`."""

    blocks: list[Array]
    dimension: int
    turning: float


def _perturbations(
    factors: CoprimeFactors, covariance: ParameterCovariance, beyond: Departures
) -> _Perturbations:
    """Turn the errors of the parameters, and the departures from linearity, into terms."""
    samples = factors.fit.samples
    logarithmic = np.geomspace(0.03 / samples.count, np.pi, 200)
    ripples = 8 * np.ptp([spare.tap.delay for spare in covariance.spares])
    angles = np.union1d(logarithmic, np.linspace(0, np.pi, min(ripples, 2000) + 2)[1:])
    angles = np.union1d(angles, _across_resonances(factors.nominal.A))
    terms = factors.terms(np.vstack([covariance.errors, covariance.centre]), logarithmic[::4])
    slopes = [share * factors.gain(i) for i, share in enumerate(beyond.slope_errors) if share]
    terms = beyond.greatest_gain * np.concatenate([*slopes, terms])
    flat = real(factors.responses(terms[:-1], angles))
    flat = flat[..., flat.any(axis=(0, 1))]
    # Keep only the directions in the parameters that change the response.
    _, sizes, V = np.linalg.svd(
        triangular(flat[::4].swapaxes(1, 2).reshape(-1, len(terms) - 1)), False
    )
    V = V[sizes > _NO_EFFECT * sizes[0]]
    blocks = [np.tensordot(V, terms[:-1], 1), terms[-1:]]
    blocks += [share * factors.gain(i) for i, share in enumerate(beyond.variation) if share]
    for each in beyond.dynamics:
        gain = each.gain * factors.gain(samples.m + each.output)
        blocks.append(beyond.greatest_gain * (factors.rate_feedback(each.feedback) + gain))

    # Add up the largest principal angles between the subspaces of neighbouring frequencies.
    spans, sizes, _ = np.linalg.svd(V @ flat, full_matrices=False)
    dimension = int((sizes > _NO_EFFECT * sizes[:, :1]).sum(axis=1).max())
    spans = spans[:-1, :, :dimension]  # at pi, the response is real
    cosines = np.linalg.svd(spans[1:].swapaxes(1, 2) @ spans[:-1], compute_uv=False)[:, -1]
    return _Perturbations(blocks, dimension, float(np.arccos(np.minimum(cosines, 1)).sum()))


def _across_resonances(A: Array) -> Array:
    """Return frequencies that step evenly through the phase of each resonance, however sharp."""
    poles = np.linalg.eigvals(A)
    poles = poles[poles.imag > 0, None]
    angles = np.angle(poles) + (1 - np.abs(poles)) * np.tan(np.linspace(-1.5, 1.5, 21))
    return angles[(angles > 0) & (angles < np.pi)]
