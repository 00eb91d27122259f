"""The plants that explain the data under a bound on the noise's energy.

Both sets are exact, but for an allowance for rounding. Write ``Z = Z0 + D T``, with Z0 the
least-squares fit and T its whitener. The errors ``X1 - Z W`` then have the Gram matrix
``E + D D'``, where E is that of the residuals.
"""

from collections.abc import Callable

import numpy as np

from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array, block_diagonal, is_positive_definite, square_root, symmetric
from ddc._numerics.tolerances import ROUNDING

#: Rounding errors r join the noise w through ``|w + r|^2 <= (1 + s) |w|^2 + (1 + 1/s) |r|^2``.
_SHARE = 1e-6

#: A singular bound needs this relative room for the rounding of its own entries.
_CANCELLATION = 1e-12


class Contradiction(Exception):
    """No plant explains the data within the bound."""


def amplitude_energy(squares: Array) -> Array:
    """Bound ``W W'``, given a bound on each row's sum of squares (Cauchy-Schwarz)."""
    return np.diag(squares * np.count_nonzero(squares))


def weighted_energy(amplitude: Array, fit: Fit) -> Array:
    """Bound ``W W'`` with `fit`'s weights, from one column of amplitudes or one per transition."""
    if amplitude.shape[1] == 1:
        return amplitude_energy(amplitude[:, 0] ** 2 * fit.factor.mass)
    weights = 1.0 if fit.factor.weights is None else fit.factor.weights
    return amplitude_energy(np.sum((amplitude * weights) ** 2, axis=1))


def shares(first: Array, second: Array) -> tuple[float, float]:
    """Return a and b such that errors of these two energies add up to ``a first + b second``.

    Any a and b with ``1/a + 1/b = 1`` are valid. These give the least trace.
    """
    p, q = np.sqrt(first.trace()), np.sqrt(second.trace())
    return (1 + q / p, 1 + p / q) if p and q else (1.0, 1.0)


def granted_rounding(fit: Fit) -> Array:
    """Return each row's rounding error. A row of zeros has none, but a set needs an interior."""
    rounding = fit.rounding
    return np.where(rounding > 0, rounding, rounding.max() or ROUNDING)


def widened_by_rounding(energy: Array, rounding: Array) -> Array:
    """Widen a bound on the errors' energy to cover further errors with these norms, row by row."""
    cancellation = _CANCELLATION * len(energy) * np.diag(energy.diagonal())
    return (1 + _SHARE) * energy + cancellation + (1 + 1 / _SHARE) * amplitude_energy(rounding**2)


def with_rounding(fit: Fit, energy: Array) -> Array:
    """Widen a bound on the errors' energy to cover the fit's rounding as well."""
    return widened_by_rounding(energy, granted_rounding(fit))


def _unspent(fit: Fit, energy: Array) -> Array:
    """Return the energy that the residuals leave."""
    return with_rounding(fit, energy) - fit.residual @ fit.residual.T


def _radius(unspent: Array) -> Array:
    S = symmetric(unspent)
    if not is_positive_definite(S):
        raise Contradiction
    return square_root(S)


def process_set(fit: Fit, energy: Array, discrete: bool) -> PlantSet:
    """Return the plants with ``E + D D' <= energy``."""
    return PlantSet(fit.Z, _radius(_unspent(fit, energy)), fit.whitener, discrete)


def sensor_set(fit: Fit, energy: Array, further: Array | float = 0.0) -> PlantSet | None:
    """Return the plants whose errors sensor noise could cause, or None if they are unbounded.

    The errors are ``W1 - A W0``. If `energy` bounds both ``W0 W0'`` and ``W1 W1'``, then twice
    it on the diagonal bounds their stack, so ``E + D D' <= 2 energy + Z N Z'``, with N twice
    `energy` on the states. `further` is added on the right.
    """

    def unspent(more: Array) -> Array:
        return _unspent(fit, further + 2 * energy + more)

    return noisy_regressor_set(fit.Z, fit.whitener, 2 * energy, unspent, discrete=True)


def noisy_regressor_set(
    Z: Array, T: Array, energy: Array, unspent: Callable[[Array], Array], discrete: bool
) -> PlantSet | None:
    """Return the plants with ``D D' <= unspent(A energy A')``, or None if they are unbounded.

    `unspent` adds its argument to the rest of the bound, less E. Completing the square in D gives
    the ellipsoid.
    """
    m = len(T) - len(energy)
    N = block_diagonal(np.zeros((m, m)), (1 + _SHARE) * energy)
    M = symmetric(np.eye(len(T)) - T @ N @ T.T)
    if not is_positive_definite(M - _SHARE * np.eye(len(T))):
        return None
    root = np.linalg.inv(np.linalg.cholesky(M))
    pull = Z @ N @ T.T @ root.T
    radius = _radius(unspent(Z @ N @ Z.T + pull @ pull.T))
    return PlantSet(Z + pull @ root @ T, radius, root @ T, discrete)
