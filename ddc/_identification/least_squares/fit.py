"""The least-squares fit of some rows of a data matrix to others (Theorem 1)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddc._identification.added_regressors import chance_of_explaining
from ddc._numerics.linalg import (
    Array,
    frobenius,
    invert_upper,
    positive,
    row_norms,
    solve_upper,
    triangular,
)
from ddc._numerics.tolerances import EXACT, ROUNDING
from ddc._records.windows import Factor

#: Columns up to this multiple of the noise keep their full weight. Their rounding errors are
#: then still a millionth of the noise.
NOISE_HEADROOM = 1e8

#: If the regressors miss a constant by this share, no rounding error can make up the difference.
_FAR_FROM_CONSTANT = 1e-3


@dataclass(frozen=True, eq=False)
class Fit:
    """``X1 = Z W + residual``, compressed, with every row divided by its signal's scale.

    For input/state data ``W = [U0; X0]`` and ``Z = [B A]``. `W` must have full row rank.
    """

    factor: Factor
    #: The rows of the factor that make up W, followed by those that make up X1.
    rows: Array
    #: The scale of each of those rows, in the user's units.
    scale: Array
    #: The number of rows in W.
    regressors: int
    #: The number of columns beyond those that the fit needs.
    spare: int

    @cached_property
    def _takes_all_rows(self) -> bool:
        """Whether ``[W; X1]`` is the whole factor in its own order, and so is triangular."""
        return bool(self.rows.tolist() == list(range(len(self.factor.F))))

    @cached_property
    def matrix(self) -> Array:
        """``[W; X1]``, square and lower triangular."""
        rows, F = self.rows, self.factor.F
        if self._takes_all_rows:
            return F[:, :-1] / self.scale[:, None]
        F = F[rows] / self.scale[:, None]
        R = np.zeros((len(F), len(F)))
        R[: F.shape[1]] = triangular(F.T)
        return R.T

    @cached_property
    def whitener(self) -> Array:
        """T with ``T W`` orthonormal, so that ``T' T = (W W')^-1``."""
        k = self.regressors
        return invert_upper(self.matrix[:k, :k].T).T

    @cached_property
    def Z(self) -> Array:
        """The least-squares coefficients."""
        k = self.regressors
        return solve_upper(self.matrix[:k, :k].T, self.matrix[k:, :k].T).T

    @property
    def residual(self) -> Array:
        """A square root of the residuals' Gram matrix."""
        return self.matrix[self.regressors :, self.regressors :]

    @property
    def deviation(self) -> Array:
        """A square root of the estimated covariance of the residuals."""
        return self.residual / math.sqrt(max(self.spare, 1))

    @cached_property
    def _magnitude(self) -> Array:
        """For each row of X1, the norm of the terms that it is the sum of."""
        norms = self.factor.magnitude[self.rows] / self.scale
        return np.abs(self.Z).dot(norms[: self.regressors]) + norms[self.regressors :]

    @cached_property
    def misfit(self) -> Array:
        """For each row of X1, the norm of its errors as the residuals estimate it."""
        return row_norms(self.residual) * math.sqrt(1 + self.regressors / max(self.spare, 1))

    @property
    def rounding(self) -> Array:
        """For each row of X1, the norm of the errors that rounding may have caused."""
        return ROUNDING * self._magnitude

    @cached_property
    def relative_error(self) -> float:
        """The largest misfit, relative to the terms behind it."""
        return float((self.misfit / positive(self._magnitude)).max())

    @property
    def exact(self) -> bool:
        """Whether the residuals are no more than rounding error."""
        return self.relative_error <= EXACT

    @property
    def unscaled(self) -> Array:
        """`Z` in the user's units."""
        k = self.regressors
        return self.Z * self.scale[k:, None] / self.scale[:k]

    @property
    def noise(self) -> Array:
        """The standard deviation of each row's residual, in the user's units."""
        return row_norms(self.deviation) * self.scale[self.regressors :]

    @property
    def constant(self) -> Array:
        """The last experiment's constant term, where offsets were removed."""
        if self.factor.means is None:
            return np.zeros(len(self.Z))
        mean = self.factor.means[self.rows, -1] / self.scale
        return mean[self.regressors :] - self.Z @ mean[: self.regressors]

    def equilibrium(self, signal: Array, discrete: bool) -> Array:
        """Return the fitted plant's equilibrium nearest to the last experiment's mean.

        `signal` numbers the signal that each row is a sample of. Without an offset it is zero.
        """
        k, spread = self.regressors, np.equal.outer(signal, np.arange(signal.max() + 1))
        if self.factor.means is None:
            return np.zeros(spread.shape[1])
        first = np.argmax(spread, axis=0)
        mean = (self.factor.means[self.rows, -1] / self.scale)[first]
        drift = self.Z @ spread[:k] - discrete * spread[k:].astype(float)
        shift = np.linalg.lstsq(drift, drift @ mean + self.constant, rcond=None)[0]
        return (mean - shift) * self.scale[first]

    def absorbs_constant(self) -> bool:
        """Tell whether some combination of the regressors is constant."""
        k, ones = self.regressors, self.factor.ones
        if self._takes_all_rows and frobenius(ones[k:]) > _FAR_FROM_CONSTANT * frobenius(ones):
            return False  # the regressors span the first k coordinates, and no others
        Q = self.whitener @ (self.factor.F[self.rows[:k]] / self.scale[:k, None])
        return frobenius(ones - ones @ Q.T @ Q) < 1e-9 * frobenius(ones)

    def constant_significance(self) -> float:
        """Return the chance that noise alone would make a constant term help as much as it does."""
        # Columns that were shrunk carry next to no noise, and so add no degrees of freedom.
        freedom = min(self.spare, int(self.factor.mass) - self.regressors) - 1
        if self.factor.weights is not None and self.spare > 1:
            freedom = max(freedom, 1)
        if freedom < 1 or self.factor.means is not None or self.exact:
            return 1.0
        k, F = self.regressors, self.factor.F[self.rows] / self.scale[:, None]
        R = triangular(np.vstack([F[:k], self.factor.ones, F[k:]]).T)
        explained = R[k, k + 1 :] ** 2
        left = np.sum(R[k + 1 :, k + 1 :] ** 2, axis=0) + self.rounding**2
        ratio = (explained / positive(left)).max()
        return float(chance_of_explaining(ratio, 1, freedom)) * len(left)
