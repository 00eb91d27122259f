"""The plants whose errors are as unrelated to the instruments as noise would be.

This is Anderson and Rubin's set. Each plant is judged by the size of its own errors, so weak
instruments make the set large, and never small and wrong.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg
from scipy.special import stdtrit

from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.instrumental_variables import InstrumentedFit
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array, is_positive_definite, loop_map, symmetric, triangular

#: No direction is widened by more than this factor, so that other loops are served as well.
_WIDEST = 1.5


def _stretch(use: Array) -> Array:
    """Return a factor that is 1 along the direction of most use, and larger along the others."""
    values, vectors = np.linalg.eigh(symmetric(use))
    share = np.maximum(values / values[-1], _WIDEST**-4)
    return np.asarray(vectors * share**-0.25 @ vectors.T)


def focus(plants: PlantSet) -> tuple[Array, Array]:
    """Return factors for the left and the right of D, from the least exposed loop.

    They are identities if the central plant has no such loop.
    """
    m, gram = plants.m, plants.R.T @ plants.R
    A, B, weights = plants.A, plants.B, (gram[m:, m:], gram[:m, :m])
    try:
        if plants.discrete:
            P = scipy.linalg.solve_discrete_are(A, B, *weights, s=gram[m:, :m])
            V = loop_map(np.linalg.solve(weights[1] + B.T @ P @ B, B.T @ P @ A + gram[:m, m:]))
            Y = scipy.linalg.solve_discrete_lyapunov(plants.Z @ V, plants.L @ plants.L.T)
        else:
            P = scipy.linalg.solve_continuous_are(A, B, *weights, s=gram[m:, :m])
            V = loop_map(np.linalg.solve(weights[1], B.T @ P + gram[:m, m:]))
            Y = scipy.linalg.solve_continuous_lyapunov(plants.Z @ V, -plants.L @ plants.L.T)
        return _stretch(plants.L.T @ P @ plants.L), _stretch(plants.R @ V @ Y @ V.T @ plants.R.T)
    except (np.linalg.LinAlgError, ValueError):
        return np.eye(plants.n), np.eye(len(gram))


#: This many draws place the 99% quantile to about 1%.
_DRAWS = 4000

#: Quantiles above this level are extrapolated from it.
_HIGHEST_DRAWN = 0.99

#: Beyond this many entries of ``[B A]`` the sums' covariance is bounded, and not formed.
_MOST_ENTRIES = 600

#: The noise is taken to be at most this many times the residuals. The fit hides that much only of
#: noise whose correlation from one sample to the next exceeds 0.995.
MOST_HIDDEN = 10


def _draws(fit: InstrumentedFit, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return S that makes the sums ``white @ Q.T @ S`` about standard, and draws of them."""
    n, k, scatter = len(fit.white), len(fit.Q), fit.scatter(fit.Q)
    if n * k > _MOST_ENTRIES:
        pairs = zip(fit.correlations, scatter.own, strict=True)
        lagged = sum(np.linalg.norm(a, 2) * np.linalg.norm(b, 2) for a, b in pairs)
        size = np.sqrt(1 + scatter.doubt + 2 * lagged)
        return np.linalg.inv(scatter.uneven), size * rng.standard_normal((_DRAWS // 8, n, k))
    root = fit.root(scatter, range(n))
    blocks = root.reshape(n, k, -1)
    S = np.linalg.inv(np.linalg.cholesky(np.einsum("iak,ibk->ab", blocks, blocks) / n)).T
    return S, (rng.standard_normal((_DRAWS, n * k)) @ root.T).reshape(-1, n, k) @ S


def _whitened_by_estimate(sums: Array, freedom: float, rng: np.random.Generator) -> Array:
    """Whiten each draw by a covariance that is estimated from `freedom` independent errors."""
    count, n, _ = sums.shape
    factor = np.tril(rng.standard_normal((count, n, n)), -1)  # Bartlett's, of a Wishart matrix
    factor[:, range(n), range(n)] = np.sqrt(rng.chisquare(freedom - np.arange(n), (count, n)))
    values, vectors = np.linalg.eigh(factor @ factor.transpose(0, 2, 1) / freedom)
    return np.asarray(vectors / np.sqrt(values)[:, None] @ vectors.transpose(0, 2, 1) @ sums)


def _quantile(sums: Array, freedom: float, level: float) -> float:
    """Return the norm that the draws exceed with a chance of at most ``1 - level``."""
    count, n, _ = sums.shape
    norms = np.sqrt(np.linalg.eigvalsh(sums @ sums.transpose(0, 2, 1))[:, -1])
    drawn = min(level, _HIGHEST_DRAWN)
    # One standard error of the draws is added. No norm's tail is longer than one entry's.
    quantile = np.quantile(norms, drawn + np.sqrt(drawn * (1 - drawn) / count))
    tails = stdtrit(freedom - n + 1, (1 - np.array([level, drawn])) / 2)
    return float(quantile * tails[0] / tails[1])


@dataclass(frozen=True, eq=False)
class ConfidenceSet:
    """The plants ``Z + D T`` with ``D signal D' <= radius^2 covariance(D)``.

    ``covariance(D)`` is ``deviation deviation' - D cross' - cross D' + D unexplained D'``.
    """

    Z: Array
    T: Array
    signal: Array
    deviation: Array
    cross: Array
    unexplained: Array
    radius: float
    discrete: bool

    @classmethod
    def around(cls, plain: Fit, fit: InstrumentedFit, level: float, discrete: bool) -> Self:
        """Return the set that holds the true plant with the chance `level`."""
        rng = np.random.default_rng(0)  # the same data always give the same set
        Z, T, L = plain.Z + fit.D @ plain.whitener, plain.whitener, np.linalg.inv(fit.whitener)
        S, sums = _draws(fit, rng)
        a, b = focus(PlantSet(Z, L, np.linalg.solve(fit.strength @ S, T), discrete))
        freedom, narrow = max(fit.freedom, len(Z) + 1), np.linalg.inv(b)
        sums = np.linalg.inv(a) @ _whitened_by_estimate(sums, freedom, rng) @ narrow
        seen, left = fit.strength @ S @ narrow, fit.unexplained
        cross, unexplained = fit.errors @ left.T / fit.spare, left @ left.T / fit.spare
        radius = _quantile(sums, freedom, level)
        if fit.memory > 1:  # slow instruments see the noise only a few times
            tails = stdtrit([min(fit.looks, freedom), freedom], (1 - level) / 2)
            radius *= float(tails[0] / tails[1])
        return cls(Z, T, seen @ seen.T, L @ a, cross, unexplained, radius, discrete)

    def plants(self, factor: float) -> PlantSet | None:
        """Enclose the set for `factor` times the radius, or return None if nothing bounds it."""
        radius = factor * self.radius
        if not is_positive_definite(self.signal):
            return None
        L, seen = radius * self.deviation, np.linalg.cholesky(self.signal)
        M = symmetric(self.signal - radius**2 * self.unexplained)
        if is_positive_definite(M):  # complete the square
            root = np.linalg.inv(np.linalg.cholesky(M))
            pull = radius**2 * self.cross @ root.T
            left = np.hstack([L, pull])
            growth = np.linalg.norm(np.linalg.solve(L, left), 2) * np.linalg.norm(root @ seen, 2)
            if growth <= MOST_HIDDEN:
                Z = self.Z - pull @ root @ self.T
                return PlantSet(Z, triangular(left.T).T, root @ self.T, self.discrete)
        return PlantSet(self.Z, MOST_HIDDEN * L, np.linalg.solve(seen, self.T), self.discrete)

    def distance(self, D: Array) -> float:
        """Return how many times the radius the plant ``Z + D T`` is from the centre."""
        white = np.linalg.solve(self.deviation, D)
        return float(np.sqrt(np.linalg.norm(white @ self.signal @ white.T, 2)) / self.radius)

    def least_known(self) -> Array:
        """Return the unit vector ``[u; x]`` along which the plant is known least."""
        return np.asarray(np.linalg.eigh(self.T.T @ np.linalg.solve(self.signal, self.T))[1][:, -1])
