"""Sets of plants, all in one form: a matrix ellipsoid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddc._identification.least_squares.fit import Fit
from ddc._numerics.linalg import Array, loop_map

#: Residuals estimate the errors of exact data only roughly, so allow this many times as much.
_RESIDUAL_SAFETY = 4.0


def exact_errors(fit: Fit) -> Array:
    """Bound the norm of the errors in each fitted row of exact data."""
    return np.maximum(fit.rounding, _RESIDUAL_SAFETY * fit.misfit)


@dataclass(frozen=True, eq=False)
class PlantSet:
    """The plants ``[B A] = Z + L D R`` with ``norm(D, 2) <= 1``, in scaled coordinates."""

    Z: Array
    L: Array
    R: Array
    discrete: bool

    @property
    def n(self) -> int:
        """The number of states."""
        return self.Z.shape[0]

    @property
    def m(self) -> int:
        """The number of inputs."""
        return self.Z.shape[1] - self.Z.shape[0]

    @property
    def A(self) -> Array:
        """The central plant's state matrix."""
        return self.Z[:, self.m :]

    @property
    def B(self) -> Array:
        """The central plant's input matrix."""
        return self.Z[:, : self.m]

    @property
    def is_point(self) -> bool:
        """Whether the set holds the central plant alone."""
        return self.L.size == 0

    def centre(self) -> PlantSet:
        """Return the central plant alone."""
        return PlantSet(self.Z, self.L[:, :0], self.R[:0], self.discrete)

    def widened(self, factor: float) -> PlantSet:
        """Return the set with its radius multiplied by `factor`."""
        return PlantSet(self.Z, factor * self.L, self.R, self.discrete)

    def closed(self, K: Array) -> PlantSet:
        """Return the loops under ``u = -K x``, as plants without inputs."""
        V = loop_map(K)
        return PlantSet(self.Z @ V, self.L, self.R @ V, self.discrete)


@dataclass(frozen=True, eq=False)
class Embedding:
    """The place of fitted coefficients Z in a larger plant: ``known + left Z right``."""

    known: Array
    left: Array
    right: Array

    def __call__(self, plants: PlantSet) -> PlantSet:
        """Return the larger plants."""
        Z = self.known + self.left @ plants.Z @ self.right
        return PlantSet(Z, self.left @ plants.L, plants.R @ self.right, plants.discrete)


@dataclass(frozen=True, eq=False)
class FittedPlant:
    """A fit, and its place in the plant to design for, which may have integrators too."""

    fit: Fit
    embedding: Embedding | None
    discrete: bool

    def embed(self, plants: PlantSet) -> PlantSet:
        """Turn sets of fitted coefficients into sets of the plants to design for."""
        return plants if self.embedding is None else self.embedding(plants)

    @cached_property
    def rounding(self) -> PlantSet:
        """The plants that explain exact data: a point, but for rounding."""
        fit = self.fit
        errors = exact_errors(fit)
        L = np.diag(errors * np.sqrt(len(errors)))
        return self.embed(PlantSet(fit.Z, L, fit.whitener, self.discrete))

    @cached_property
    def spread(self) -> PlantSet:
        """The fit's own uncertainty: standard normal entries of D give plausible plants."""
        fit = self.fit
        return self.embed(PlantSet(fit.Z, fit.deviation, fit.whitener, self.discrete))
