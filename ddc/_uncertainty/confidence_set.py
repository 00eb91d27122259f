"""The plants whose errors are as unrelated to the instruments as noise would be.

This is Anderson and Rubin's set. Each plant is judged by the size of its own errors, so weak
instruments make the set large or unbounded, and never small and wrong.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from ddc._linalg import Array, is_positive_definite, square_root, symmetric
from ddc._regression.fit import Fit
from ddc._regression.moments import InstrumentedFit
from ddc._uncertainty.plant_set import PlantSet

#: This many draws place the 99% quantile to about 1%. Higher levels are extrapolated from it.
_DRAWS, _HIGHEST_DRAWN = 4000, 0.99

#: Beyond this many entries of ``[B A]`` the sums' covariance is bounded, and not formed.
_MOST_ENTRIES = 600


def _quantile(sums: Array, freedom: float, level: float, rng: np.random.Generator) -> float:
    """Return a quantile of the norm of `sums`, once whitened by an estimated covariance."""
    count, n, _ = sums.shape
    estimate = np.tril(rng.standard_normal((count, n, n)), -1)  # Bartlett's factor of a Wishart
    estimate[:, range(n), range(n)] = np.sqrt(rng.chisquare(freedom - np.arange(n), (count, n)))
    whitened = np.linalg.solve(estimate / np.sqrt(freedom), sums)
    norms = np.sqrt(np.linalg.eigvalsh(whitened @ whitened.transpose(0, 2, 1))[:, -1])
    drawn = min(level, _HIGHEST_DRAWN)
    # One standard error of the draws is added. No norm's tail is longer than one entry's.
    quantile = np.quantile(norms, drawn + np.sqrt(drawn * (1 - drawn) / count))
    tails = stdtrit(freedom - n + 1, (1 - np.array([level, drawn])) / 2)
    return float(quantile * tails[0] / tails[1])


def _shape_and_radius(fit: InstrumentedFit, level: float) -> tuple[Array, float]:
    """Return S and r such that ``norm(white @ Q.T @ S) <= r`` has the chance `level`."""
    n, k, scatter = len(fit.white), len(fit.Q), fit.scatter(fit.Q)
    rng, freedom = np.random.default_rng(0), max(fit.freedom, n + 1)
    if n * k > _MOST_ENTRIES:
        pairs = zip(fit.correlations, scatter.own, strict=True)
        lagged = sum(np.linalg.norm(a, 2) * np.linalg.norm(b, 2) for a, b in pairs)
        sums = np.sqrt(1 + scatter.doubt + 2 * lagged) * rng.standard_normal((_DRAWS // 8, n, k))
        return np.linalg.inv(scatter.uneven), _quantile(sums, freedom, level, rng)
    root = fit.root(scatter, range(n))
    blocks = root.reshape(n, k, -1)
    S = np.linalg.inv(np.linalg.cholesky(np.einsum("iak,ibk->ab", blocks, blocks) / n)).T
    sums = (rng.standard_normal((_DRAWS, n * k)) @ root.T).reshape(-1, n, k) @ S
    return S, _quantile(sums, freedom, level, rng)


@dataclass(frozen=True, eq=False)
class ConfidenceSet:
    """The plants ``Z + D T`` with ``D signal D' <= radius^2 covariance(D)``.

    Their errors have ``covariance(D) = covariance - D cross' - cross D' + D unexplained D'``.
    """

    Z: Array
    T: Array
    signal: Array
    covariance: Array
    cross: Array
    unexplained: Array
    radius: float

    @classmethod
    def around(cls, plain: Fit, fit: InstrumentedFit, level: float) -> Self:
        """Return the set that holds the true plant with the chance `level`."""
        S, radius = _shape_and_radius(fit, level)
        left, seen = fit.equations.W - fit.strength @ fit.Q, fit.strength @ S
        cross, unexplained = fit.errors @ left.T / fit.spare, left @ left.T / fit.spare
        Z, T = plain.Z + fit.D @ plain.whitener, plain.whitener
        return cls(Z, T, seen @ seen.T, fit.covariance, cross, unexplained, radius)

    def plants(self, factor: float, discrete: bool) -> PlantSet | None:
        """Complete the square, for `factor` times the radius. None is a set without bounds."""
        square = (factor * self.radius) ** 2
        M = symmetric(self.signal - square * self.unexplained)
        if not is_positive_definite(M):
            return None
        root = np.linalg.inv(np.linalg.cholesky(M))
        pull = square * self.cross @ root.T
        L = square_root(square * self.covariance + pull @ pull.T)
        return PlantSet(self.Z - pull @ root @ self.T, L, root @ self.T, discrete)

    def least_known(self) -> Array:
        """Return the size of each regressor's part in the direction that the set is widest in."""
        direction = np.linalg.eigh(self.T.T @ np.linalg.solve(self.signal, self.T))[1][:, -1]
        return np.abs(direction)
