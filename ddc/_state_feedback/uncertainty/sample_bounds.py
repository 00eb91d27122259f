"""Amplitude bounds, used sample by sample and state by state.

Each row z of ``[B A]`` must keep every sample's error within its bound, so it lies in a polytope
that shrinks as data accumulate. We write ``z = z0 + d T``, with z0 a least-squares fit and T its
whitener, and bound each entry of d by linear programmes.
"""

from dataclasses import dataclass

import numpy as np

from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array, row_norms, triangular
from ddc._progress import working
from ddc._state_feedback.uncertainty.energy import Contradiction, granted_rounding
from ddc._state_feedback.uncertainty.polytope import Polytope, shortfall

#: Bounds are widened by this share, so that noise exactly on its bound leaves the polytope an
#: interior wider than the solver's tolerance. It also covers the rounding of the faces.
_WIDENING = 1e-5

#: Each sample is granted this many times the rounding error of the whole fit: enough for any data
#: that count as exact.
_ROUNDING_ROOM = 30

#: No sample's bound counts as less than this share of its row's largest.
_LEAST_SHARE = 1e-6

#: Up to this many offsets are unknowns in the programmes, at a cost that grows with their square.
_MOST_OFFSETS = 100


def kept_offsets(transitions: Transitions) -> int:
    """Return how many offsets are unknowns in the programmes: all, or none."""
    offsets = transitions.windows.offsets
    return offsets if offsets <= _MOST_OFFSETS else 0


@dataclass(frozen=True, eq=False)
class Box:
    """The plants ``Z + D T`` with ``abs(D) <= H``, entry by entry."""

    Z: Array
    H: Array
    T: Array
    discrete: bool

    def ellipsoid(self, rows: Array, columns: Array) -> PlantSet:
        """Enclose the box, the more tightly where the positive weights are larger.

        ``diag(a)^-1/2 D diag(b)^-1/2`` has at most the norm that it has at ``D = H``. These a
        and b make that 1 (Schur's test), and minimise ``(rows^2 . a) (columns^2 . b)``.
        """
        a, b = np.sqrt(self.H @ columns / rows), np.sqrt(self.H.T @ rows / columns)
        norm = np.linalg.norm(self.H / a[:, None] / b, 2) * (1 + 1e-9)
        return PlantSet(self.Z, np.diag(a * norm), b[:, None] * self.T, self.discrete)


class Samples:
    """The uncompressed, scaled samples, and a bound on the error of each.

    `bounds` has a row per state, and one column or a column per transition. Unknown offsets are
    further unknowns, ahead of ``[B A]``; if there are many, they are eliminated instead.
    """

    def __init__(self, transitions: Transitions, fit: Fit, bounds: Array) -> None:
        windows, factor, k = transitions.windows, fit.factor, fit.regressors
        data = windows.cut(0, windows.columns)
        indicators = np.zeros((0, windows.columns))
        if factor.means is not None:
            data -= factor.means[:, windows.experiment]
        if kept_offsets(transitions):
            indicators = np.unique(windows.experiment)[:, None] == windows.experiment
        #: The weight of each column, which its bound shares.
        self.weights = np.ones(windows.columns) if factor.weights is None else factor.weights
        data *= self.weights
        data /= fit.scale[:, None]
        W, self.skipped = np.vstack([indicators * self.weights, data[:k]]), len(indicators)
        self.discrete = transitions.discrete

        self.slack = _ROUNDING_ROOM * granted_rounding(fit)[:, None]
        bounds = (1 + _WIDENING) * bounds * self.weights + self.slack
        self.bounds = np.maximum(bounds, _LEAST_SHARE * bounds.max(axis=1, keepdims=True))
        # Whiten with the samples of small bound counting most: that makes the polytopes round.
        typical = self.bounds.max(axis=0)
        self.emphasis = np.minimum(typical.max() / typical, 1e4)
        #: Each column's experiment, if the offsets are eliminated.
        self._runs = None
        if windows.offsets > self.skipped:
            self._runs = np.unique(windows.experiment, return_inverse=True)[1]
            share = self.weights * self.emphasis**2
            mass = np.bincount(self._runs, share * self.weights)
            for signal in data:  # so that `dual` is blind to every offset
                means = np.bincount(self._runs, share * signal) / mass
                signal -= means[self._runs] * self.weights
            W = data[:k]
        self.T = np.linalg.inv(triangular((W * self.emphasis).T)).T
        self.Q = self.T @ W
        #: ``dual @ Q.T`` is the identity, so ``errors @ dual.T`` are coordinates d.
        self.dual = self.Q * self.emphasis**2
        shift = (data[k:] - fit.Z @ data[:k]) @ self.dual.T @ self.T
        Z = shift + np.hstack([np.zeros((len(fit.Z), self.skipped)), fit.Z])
        self.Z, self.residuals = Z[:, self.skipped :], data[k:] - Z @ W

    def radius(self, row: int, bounds: Array) -> Array:
        """Bound ``abs(d)`` without any programme. The factor 2 covers the whitener's rounding."""
        return 2 * (np.abs(self.dual) @ bounds + np.abs(self.dual @ self.residuals[row]))

    def faces(self, row: int, bounds: Array, slope: Array | None = None) -> tuple[Array, Array]:
        """Return G and h for ``abs(residual - d Q) <= bounds + weights * (slope . d)``."""
        tilt = 0.0 if slope is None else np.outer(self.weights, slope)
        G = np.vstack([-self.Q.T - tilt, self.Q.T - tilt])
        h = np.concatenate([bounds - self.residuals[row], bounds + self.residuals[row]])
        size = np.tile(np.maximum(np.abs(bounds), self.bounds[row]), 2)
        if self._runs is not None:
            G, h, size = self._paired(self._runs, G, h, size)
        return G / size[:, None], h / size

    def _paired(self, runs: Array, G: Array, h: Array, size: Array) -> tuple[Array, Array, Array]:
        """Add each face to its experiment's nearest opposite face, which cancels the offset.

        All pairs would be exact. Leaving out the others can only enlarge the polytope.
        """
        weights, sides = np.tile(self.weights, 2), np.concatenate([2 * runs, 2 * runs + 1])
        G, h, size = G / weights[:, None], h / weights, size / weights
        order = np.lexsort((h, sides))
        nearest = order[np.unique(sides[order], return_index=True)[1]]
        opposite = nearest[sides ^ 1]
        return G + G[opposite], h + h[opposite], size + size[opposite]

    def polytope(self, row: int) -> Polytope:
        """Return the values of d that keep one row's errors within their bounds."""
        return Polytope(*self.faces(row, self.bounds[row]), self.radius(row, self.bounds[row]))

    def unwitnessed(self) -> list[int]:
        """Return the rows for which alternating projections find no plant within the bounds."""
        rows, errors = np.arange(len(self.Z)), self.residuals
        for _ in range(20):
            outside = (np.abs(errors) > self.bounds[rows]).any(axis=1)
            rows, errors = rows[outside], errors[outside]
            if not len(rows):
                break
            inner = 0.95 * self.bounds[rows]
            excess = errors - np.clip(errors, -inner, inner)
            errors = errors - 1.9 * excess @ self.dual.T @ self.Q
        return rows.tolist()

    def suspects(self) -> list[int]:
        """Return the few rows whose worst residual is more than the fit's own error explains."""
        leverage = np.abs(np.einsum("ij,ij->j", self.Q, self.dual))
        excess = (np.abs(self.residuals) / self.bounds / (1 + 5 * np.sqrt(leverage))).max(axis=1)
        return [row for row in np.argsort(-excess)[:3].tolist() if excess[row] > 1]

    def rough_factors(self) -> Array:
        """Return, for each row, a lower bound on the multiple of its bounds that fits."""
        y = self.residuals * self.emphasis**2  # orthogonal to the regressors
        spent = row_norms(self.residuals * self.emphasis) ** 2
        return spent / np.maximum((np.abs(y) * self.bounds).sum(axis=1), np.finfo(float).tiny)

    def least_factor(self, row: int) -> float:
        """Return the least multiple of one row's bounds that some plant keeps within."""
        enough = float(np.abs(self.residuals[row] / self.bounds[row]).max())
        if enough <= 1:
            return enough
        bounds = enough * self.bounds[row]
        return enough * (1 + shortfall(*self.faces(row, bounds), self.radius(row, bounds)))

    def box(self, polytopes: list[Polytope], turn: Array | None = None) -> Box:
        """Bound each row's polytope along the rows of `turn`, an orthogonal matrix."""
        skipped, k = self.skipped, self.Z.shape[1]
        turn = np.eye(k) if turn is None else turn
        directions = np.hstack([np.zeros((k, skipped)), turn])
        low, high = np.empty((2, len(polytopes), k))
        for row, polytope in enumerate(polytopes):
            with working(f"bounding state {row + 1} of {len(polytopes)}"):
                low[row], high[row] = polytope.extent(directions)
        if (high < low).any():
            raise Contradiction
        T = turn @ self.T[skipped:, skipped:]
        H = (high - low) / 2 * (1 + _WIDENING) + 1e-9 * (np.abs(low) + np.abs(high))
        return Box(
            self.Z + (low + high) / 2 @ T, H + np.finfo(float).tiny ** 0.25, T, self.discrete
        )
