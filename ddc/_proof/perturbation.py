"""Bounds on the perturbation Delta of a set of plants, which hold for any controller."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddc._proof.arcs import NODES_PER_ARC, REACH, Arcs, coefficients, cover
from ddc._proof.ball_arithmetic import HUGE
from ddc._proof.inequality import Array
from ddc._proof.joined_set import JoinedSet, PlantSet
from ddc._proof.uncertainty_set import UncertaintySet

#: An arc is halved while the bound on its disc is over this many times that at its middle.
_MOST_GROWTH = 30.0

#: A set is evaluated at so few angles at once that no array has many more entries than this.
_MOST_ENTRIES = 2_000_000

#: A set's weights are kept for about so many angles, which bounds their memory.
_MOST_KEPT_ANGLES = 2000


def spectral_norm(M: Array) -> Array:
    """Return the largest singular value of each matrix in a stack."""
    if min(M.shape[-2:]) <= 1:
        return np.asarray(np.linalg.norm(M, axis=(-2, -1)))
    M = M if M.shape[-1] >= M.shape[-2] else M.swapaxes(-1, -2)
    return np.sqrt(np.abs(np.linalg.eigvalsh(M @ M.conj().swapaxes(-1, -2))[..., -1]))


class ColumnBounds(NamedTuple):
    """Bounds on the length of each column of every Delta, on the upper half circle."""

    arcs: Arcs
    #: On the disc around each arc, shaped (arcs, signals).
    on_discs: Array
    #: Along each arc, with the first two derivatives: shaped (arcs, 3, signals).
    derivatives: Array


class Perturbation(ABC):
    """All the Delta of a set: how large they are at an angle, and how fast they change."""

    #: The number of angles that may be handled together.
    at_once: int

    @staticmethod
    def of(plants: PlantSet) -> "Perturbation":
        """Return the perturbation of a set in either form."""
        return _ByRow(plants) if isinstance(plants, JoinedSet) else _Whole(plants)

    @abstractmethod
    def through(self, angles: Array, X: Array, others: list[Array]) -> list[Array]:
        """Bound the Hermitian part of ``Delta X``, and then Delta times each of `others`."""

    @abstractmethod
    def _size(self, angles: Array, reach: Array) -> Array:
        """Bound each column of Delta at all complex angles within `reach` of `angles`."""

    @abstractmethod
    def _magnitudes(self, nodes: Array) -> Array:
        """Bound each column of each Chebyshev coefficient of Delta."""

    @cached_property
    def columns(self) -> ColumnBounds:
        """The bounds on Delta's columns."""
        arcs, size = cover(Arcs.upper_half_circle(), self._enclose, self.at_once)
        parts = arcs.in_parts(max(1, self.at_once // NODES_PER_ARC))
        magnitudes = np.concatenate([self._magnitudes(part.nodes) for part in parts])
        return ColumnBounds(arcs, size, arcs.derivative_bounds(magnitudes, size))

    def _enclose(self, arcs: Arcs) -> tuple[Array, Array]:
        reach = np.concatenate([REACH * arcs.half, 0 * arcs.half])
        size, at_middle = np.split(self._size(np.tile(arcs.middle, 2), reach), 2)
        least = at_middle.sum(axis=1)
        return (size.sum(axis=1) <= _MOST_GROWTH * least) & (least < HUGE**0.5), size


class _Whole(Perturbation):
    """A perturbation whose terms are whole matrices."""

    def __init__(self, plants: UncertaintySet) -> None:
        self._plants = plants
        terms, columns = sum(map(len, plants.blocks)), len(plants.right.D) + len(plants.scale)
        entries = terms * len(plants.nominal.D) * columns + (len(plants.right.A) + columns) ** 2
        self.at_once = max(1, _MOST_ENTRIES // entries)

    def through(self, angles: Array, X: Array, others: list[Array]) -> list[Array]:
        bounds = np.zeros((1 + len(others), len(angles)))
        for terms in self._plants.deviations(angles):
            E = _times(terms, X)
            bounds[0] += _norm_bound((E + E.conj().swapaxes(2, 3)) / 2)
            for bound, M in zip(bounds[1:], others, strict=True):
                bound += _norm_bound(_times(terms, M))
        return list(bounds)

    def _size(self, angles: Array, reach: Array) -> Array:
        return np.asarray(np.linalg.norm(self._plants.size_around(angles, reach), axis=1))

    def _magnitudes(self, nodes: Array) -> Array:
        blocks = self._plants.deviations(nodes)
        return np.sum([np.linalg.norm(coefficients(each), axis=(2, 3)) for each in blocks], axis=0)


class _ByRow(Perturbation):
    """A perturbation whose rows vary independently."""

    def __init__(self, plants: JoinedSet) -> None:
        self._plants = plants
        #: The weights by angle. A second loop is mostly examined at the angles of the first.
        self._known: dict[float, Array] = {}
        entries = max(
            (sum(map(len, row.blocks)) + row.regressors) * row.equation.width for row in plants.rows
        )
        self.at_once = max(1, _MOST_ENTRIES // entries)

    def through(self, angles: Array, X: Array, others: list[Array]) -> list[Array]:
        weights = self._weights(angles)
        # The norm of a matrix bounds that of its Hermitian part.
        return [spectral_norm(weights @ M).sum(axis=0) for M in (X, *others)]

    def _size(self, angles: Array, reach: Array) -> Array:
        return self._stacked([row.size_around(angles, reach) for row in self._plants.rows])

    def _magnitudes(self, nodes: Array) -> Array:
        return self._stacked(
            [
                np.sum([np.linalg.norm(coefficients(each), axis=2) for each in row.at(nodes)], 0)
                for row in self._plants.rows
            ]
        )

    def _weights(self, angles: Array) -> Array:
        """Return the set's weights, shaped (blocks, angles, signals, signals)."""
        if len(self._known) > _MOST_KEPT_ANGLES:
            self._known.clear()
        if new := [angle for angle in angles if angle not in self._known]:
            found = np.stack(self._plants.weights(np.array(new)), axis=1)
            self._known.update(zip(new, found, strict=True))
        return np.stack([self._known[angle] for angle in angles], axis=1)

    def _stacked(self, rows: list[Array]) -> Array:
        """Bound the columns, from bounds on the entries of each row along the last axis."""
        squares = np.zeros((*rows[0].shape[:-1], len(self._plants.scale)))
        for output, entries in enumerate(rows):
            squares[..., self._plants.signals(output)] += entries**2
        return np.sqrt(squares)


def _times(terms: Array, M: Array) -> Array:
    """Multiply terms, shaped (angles, terms, rows, columns), by one matrix for each angle."""
    stacked = terms.reshape(len(terms), -1, terms.shape[3])
    return np.asarray((stacked @ M).reshape(*terms.shape[:3], -1))


def _norm_bound(terms: Array) -> Array:
    """Bound the norm of any sum of `terms` with real weights of length 1."""
    if terms.shape[1] == 1:
        return spectral_norm(terms[:, 0])
    flat = terms.reshape(*terms.shape[:2], -1)
    return spectral_norm(np.concatenate([flat.real, flat.imag], 2))
