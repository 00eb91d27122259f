"""A user's cvxpy constraints in conic form, rescaled so that their units do not matter.

cvxpy reduces any convex constraints to ``A x + b`` in a product of cones. Each cone is unchanged by
some scalings of its rows: a semidefinite one by a diagonal congruence, for instance. A linear
programme in the logarithms picks those that bring all coefficients nearest to 1 from below.

The first columns of A are called known: they are entries of the LMI's own unknowns, whose sizes are
known up to one common factor, the level. The others are the user's variables, and cvxpy's.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse

from ddc._errors import SolverError
from ddc._numerics.linalg import Array, positive

#: The logarithm of a level is sought within this of zero. One that ends there is not determined.
_FARTHEST_LOG = 150.0

#: A cost on the logarithm of the level that only breaks ties.
_NUDGE = 1e-4

#: Levels within this factor of each other serve the solver equally well.
_SAME_LEVEL = 30.0

#: Known columns count this many times in the scaling, because a constant may be a loose bound.
_KNOWN_WEIGHT = 3.0

#: A row whose terms all vanish is measured against this share of its expected size.
_LEAST_TERMS = 1e-2


class Kind(Enum):
    """The cones, by what they ask of their rows."""

    ZERO = auto()
    NONNEGATIVE = auto()
    #: Rows (p, q, v) with ``p q >= |v|^2`` and ``p + q >= 0``: a rotated second-order cone.
    QUADRATIC = auto()
    #: The rows are a matrix's upper triangle.
    SEMIDEFINITE = auto()
    #: Rows (x, y, z) with ``y exp(x / y) <= z``.
    EXPONENTIAL = auto()
    #: Rows (x, y, z) with ``x^a y^(1 - a) >= |z|``.
    POWER = auto()


@dataclass(frozen=True, eq=False)
class Cone:
    """A cone, and the rows that lie in it."""

    kind: Kind
    rows: Array
    #: A semidefinite cone's order, or a power cone's exponent.
    parameter: Any = None

    @property
    def linear(self) -> bool:
        """Whether each row stands alone."""
        return self.kind in (Kind.ZERO, Kind.NONNEGATIVE)

    @property
    def square(self) -> Array:
        """For each entry of a semidefinite cone's matrix, its place among the cone's rows."""
        places = np.zeros((self.parameter, self.parameter), dtype=int)
        places[np.triu_indices(self.parameter)] = np.arange(len(self.rows))
        return np.maximum(places, places.T)

    def freedom(self) -> Array:
        """Return a basis for the logarithms of the row scalings that keep the cone."""
        if self.linear:
            return np.eye(len(self.rows))
        if self.kind is Kind.SEMIDEFINITE:
            first, second = np.triu_indices(self.parameter)
            return np.eye(self.parameter)[first] + np.eye(self.parameter)[second]
        if self.kind is Kind.QUADRATIC:
            return np.vstack([2 * np.eye(2), np.ones((len(self.rows) - 2, 2))])
        if self.kind is Kind.EXPONENTIAL:  # `Conic.scaled` shifts x to make up for z's own factor
            return np.array([[1.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
        return np.vstack([np.eye(2), [self.parameter, 1 - self.parameter]])

    def constraint(self, v: Any, room: Any) -> Any:
        """Return the constraint on the rows `v`. A matrix must also exceed `room`."""
        import cvxpy as cp

        if self.kind is Kind.ZERO:
            return v == 0
        if self.kind is Kind.NONNEGATIVE:
            return v >= 0
        if self.kind is Kind.SEMIDEFINITE:
            matrix = cp.reshape(v[self.square.ravel()], self.square.shape, order="C")
            return matrix >> room * np.eye(self.parameter)
        if self.kind is Kind.QUADRATIC:
            turn = np.eye(len(self.rows))[1:]
            turn[0, :2] = 0.5, -0.5
            return cp.SOC((v[0] + v[1]) / 2, turn @ v)
        if self.kind is Kind.EXPONENTIAL:
            return cp.ExpCone(v[0], v[1], v[2])
        return cp.PowCone3D(v[0], v[1], v[2], self.parameter)

    def violation(self, v: Array, terms: Array) -> float:
        """Return how far the rows `v` are outside, relative to the `terms` that they sum."""
        if self.kind is Kind.ZERO:
            return float(np.max(np.abs(v) / terms))
        if self.kind is Kind.NONNEGATIVE:
            return float(np.max(-v / terms))
        if self.kind is Kind.SEMIDEFINITE:
            sizes = np.sqrt(terms[self.square.diagonal()])
            return float(-np.linalg.eigvalsh(v[self.square] / np.outer(sizes, sizes))[0])
        if self.kind is Kind.QUADRATIC:
            p, q = v[:2] / terms[:2]
            rest = np.linalg.norm(v[2:]) / np.sqrt(terms[0] * terms[1])
            return float(np.hypot((p - q) / 2, rest) - (p + q) / 2)
        x, y, z = v / terms.max()
        if self.kind is Kind.EXPONENTIAL:
            with np.errstate(over="ignore"):
                return float(max(-y, y * np.exp(x / y) - z if y > 0 else max(x, -z)))
        mean = max(x, 0) ** self.parameter * max(y, 0) ** (1 - self.parameter)
        return float(max(-x, -y, abs(z) - mean))


def _cones(dimensions: Any) -> Iterator[Cone]:
    """Yield the cones in the order of SCS's format."""
    listed = [(Kind.ZERO, dimensions.zero, None), (Kind.NONNEGATIVE, dimensions.nonneg, None)]
    listed += [(Kind.QUADRATIC if k > 1 else Kind.NONNEGATIVE, k, None) for k in dimensions.soc]
    listed += [(Kind.SEMIDEFINITE, k * (k + 1) // 2, k) for k in dimensions.psd]
    listed += [(Kind.EXPONENTIAL, 3, None) for _ in range(dimensions.exp)]
    listed += [(Kind.POWER, 3, exponent) for exponent in dimensions.p3d]
    start = 0
    for kind, count, parameter in listed:
        if count:
            yield Cone(kind, np.arange(start, start + count), parameter)
        start += count


@dataclass(frozen=True, eq=False)
class Scaled:
    """``matrix @ [x / columns; 1]`` lies in the cones, and ``cost @ (x / columns)`` is least."""

    matrix: Array
    columns: Array
    cost: Array
    cones: Sequence[Cone]

    def constraints(self, unknowns: Any, room: Any) -> list[Any]:
        """Return the cvxpy constraints on ``[x / columns; 1]``, or on any multiple of that."""
        return [cone.constraint(self.matrix[cone.rows] @ unknowns, room) for cone in self.cones]

    def violations(self, unknowns: Array) -> Iterator[tuple[Kind, float]]:
        """Yield each cone's relative violation."""
        rows = self.matrix @ unknowns
        terms = np.abs(self.matrix) @ np.abs(unknowns) + _LEAST_TERMS
        for cone in self.cones:
            yield cone.kind, cone.violation(rows[cone.rows], terms[cone.rows])


class Conic:
    """The conic form of `constraints` and of an `objective`, with the `known` entries first."""

    def __init__(self, known: Any, constraints: Sequence[Any], objective: Any = None) -> None:
        import cvxpy as cp

        # The objective becomes a constraint on `worst`. That leaves cvxpy's own cost vector free to
        # carry labels, which tell where each entry's column has gone.
        self.known, worst = known.size, cp.Variable()
        sign = -1 if isinstance(objective, cp.Maximize) else 1
        epigraph = (0 if objective is None else sign * objective.expr) <= worst
        labels = np.arange(1, self.known + 1) @ known - worst
        self._problem = cp.Problem(cp.Minimize(labels), [*constraints, epigraph])
        data, self._chain, self._inverse = self._problem.get_problem_data(cp.SCS, ignore_dpp=True)
        label = data["c"]
        self._order = np.append(np.argsort(label)[-self.known :], np.flatnonzero(label == 0))
        A = -data["A"].toarray()
        #: ``[A b]``.
        self.matrix = np.column_stack([A[:, self._order], data["b"]])
        if not np.isfinite(self.matrix).all():
            raise ValueError("lmi.constraints or lmi.objective holds NaN or infinity.")
        (row,) = np.flatnonzero(A[:, np.argmin(label)])
        self.cost = -self.matrix[row, :-1]
        self.matrix[row] = 0
        self.cones = list(self._tidied(_cones(data["dims"])))

    def _tidied(self, cones: Iterator[Cone]) -> Iterator[Cone]:
        """Bring the rows from SCS's conventions to those of `Kind`, and drop empty ones."""
        M = self.matrix
        for cone in cones:
            if cone.kind is Kind.QUADRATIC:
                first, second = M[cone.rows[:2]]
                M[cone.rows[:2]] = first + second, first - second
            elif cone.kind is Kind.SEMIDEFINITE:
                M[np.delete(cone.rows, cone.square.diagonal())] /= np.sqrt(2)
            rows = cone.rows[M[cone.rows].any(axis=1)] if cone.linear else cone.rows
            if len(rows):
                yield Cone(cone.kind, rows, cone.parameter)

    def zeros(self) -> Array:
        """Tell which known entries an equality sets to zero."""
        zero = np.zeros(self.matrix.shape[1], dtype=bool)
        for cone in self.cones:
            if cone.kind is Kind.ZERO:
                used = self.matrix[cone.rows] != 0
                zero |= used[used.sum(axis=1) == 1].any(axis=0)
        return zero[: self.known]

    def levels(self, sizes: Array) -> list[float]:
        """Return the factors on the known `sizes` that the constants suggest, largest first.

        There are none if the constraints leave the scale open. There are several if constants
        disagree, as a loose bound does with a tight one.
        """
        b = self.matrix[:, -1]
        if not b.any():
            return []
        groups = [np.flatnonzero(b)]
        for cone in self.cones:
            rows = cone.rows[b[cone.rows] != 0]
            decades = np.round(np.log10(np.abs(b[rows]))) if cone.linear else np.zeros(len(rows))
            groups += [rows[decades == decade] for decade in np.unique(decades)]
        found = []
        for rows in {tuple(group) for group in groups}:
            constants = np.where(np.isin(np.arange(len(b)), rows), b, 0.0)
            ends = [self._balance(sizes, constants, nudge)[2] for nudge in (_NUDGE, -_NUDGE)]
            if np.abs(ends).max() < _FARTHEST_LOG - 1:
                found.append(float(np.exp(np.mean(ends))))
        distinct: list[float] = []
        for level in sorted(found, reverse=True):
            if not distinct or level * _SAME_LEVEL < distinct[-1]:
                distinct.append(level)
        return distinct

    def _balance(
        self, sizes: Array, constants: Array, nudge: float | None = None
    ) -> tuple[Array, Array, float]:
        """Return the logarithms of the rows' factors, the other columns' sizes, and the level.

        The level is 1 unless there is a `nudge`.
        """
        known = np.abs(self.matrix[:, : self.known] * sizes).max(axis=1)
        entries = np.abs(np.column_stack([self.matrix[:, self.known : -1], known, constants]))
        others = entries.shape[1] - 2
        rows, columns = np.nonzero(entries)
        if not len(rows):
            return np.zeros(len(entries)), np.zeros(others), 0.0
        placed = np.concatenate([cone.rows for cone in self.cones])
        freedom = scipy.sparse.block_diag([cone.freedom() for cone in self.cones])
        freedom = scipy.sparse.eye(len(entries), format="csc")[:, placed] @ freedom
        by_column = scipy.sparse.eye(others + 2, others + 1, format="csr")[columns]
        effect = scipy.sparse.hstack([freedom.tocsr()[rows], by_column])
        gain = effect.T @ np.where(columns == others, _KNOWN_WEIGHT, 1.0)
        gain[-1] += nudge or 0.0
        reach = 0.0 if nudge is None else _FARTHEST_LOG
        bounds = [(None, None)] * (len(gain) - 1) + [(-reach, reach)]
        best = scipy.optimize.linprog(-gain, effect, -np.log(entries[rows, columns]), bounds=bounds)
        if not best.success:
            raise SolverError(f"The added constraints could not be scaled: {best.message}")
        count = freedom.shape[1]
        return freedom @ best.x[:count], best.x[count:-1], float(best.x[-1])

    def scaled(self, sizes: Array) -> Scaled:
        """Return the well-scaled form, for known entries of about these sizes."""
        rows, others, _ = self._balance(sizes, self.matrix[:, -1])
        columns = np.append(sizes, np.exp(others))
        M = np.exp(rows)[:, None] * self.matrix * np.append(columns, 1.0)
        for cone in self.cones:
            if cone.kind is Kind.EXPONENTIAL:
                x, y, z = cone.rows
                M[x] += (rows[z] - rows[y]) * M[y]
            elif cone.kind is Kind.SEMIDEFINITE:  # the diagonal bounds all else in a solution
                diagonal = positive(np.abs(M[cone.rows[cone.square.diagonal()]]).max(axis=1))
                M[cone.rows] /= np.exp(cone.freedom() @ np.log(diagonal) / 2)[:, None]
        cost = self.cost * columns
        return Scaled(M, columns, cost / (np.abs(cost).max() or 1.0), self.cones)

    def assign(self, x: Array) -> None:
        """Give the user's variables their values in the solution `x`."""
        whole = np.zeros(len(x) + 1)
        whole[self._order] = x
        unused = np.zeros(len(self.matrix))
        info = {"status_val": 1, "pobj": 0.0, "solve_time": 0.0, "setup_time": 0.0, "iter": 0}
        answer = {"x": whole, "y": unused, "s": unused, "info": info}
        self._problem.unpack_results(answer, self._chain, self._inverse)
        for (
            constraint
        ) in self._problem.constraints:  # those of the rescaled programme would mislead
            for dual in constraint.dual_variables:
                dual.value = None
