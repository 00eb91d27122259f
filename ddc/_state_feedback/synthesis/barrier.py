"""A barrier method for smooth matrix inequalities that need not be linear in their unknowns.

It follows the central path of ``-weight * value - sum(log det M)``, as in determinant maximisation
(Vandenberghe, Boyd and Wu, Determinant maximization with linear matrix inequality constraints,
1998). Each step is Newton's for the linearised inequalities, damped as by Levenberg and Marquardt
and bent by their curvature (the geodesic acceleration of Transtrum and Sethna, 2012).
Every iterate satisfies the inequalities strictly, so stopping early only costs some value. The
optimum is a local one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from ddc._numerics.linalg import Array

#: The step of the finite differences. A step of 1 changes an unknown by about its own size.
_DIFFERENCE = 1e-6

#: No unknown changes by more than this in one step.
_LONGEST_STEP = 2.0

#: The least damping. It holds the unknowns that nothing else depends on.
_LEAST_DAMPING = 0.1

#: A step is halved at most this often.
_MOST_HALVINGS = 12

#: The curvature is measured at this share of a step.
_PROBE = 0.2

#: A step is taken if the barrier falls by this share of what its slope promised.
_ENOUGH_FALL = 0.1

#: The steps at one weight end when the barrier falls by less than this,
_CENTRED = 0.05
#: or by less than this change in the value is worth,
_NEGLIGIBLE = 1e-3
#: or after this many.
_MOST_STEPS = 40

Point = TypeVar("Point")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A programme at several points. The first axis of each array runs over the points."""

    #: What is to be large.
    value: Array
    #: Each must be positive definite.
    matrices: list[Array]
    #: Each entry must be positive.
    slacks: Array

    def barrier(self, weight: float) -> float:
        """Return the barrier function at the first point; infinite if that is not feasible."""
        try:
            pivots = [np.linalg.cholesky(M[0]).diagonal() ** 2 for M in self.matrices]
        except np.linalg.LinAlgError:
            return np.inf
        with np.errstate(all="ignore"):
            total = (
                -weight * self.value[0] - np.log(np.concatenate([self.slacks[0], *pivots])).sum()
            )
        return float(total) if np.isfinite(total) else np.inf

    @property
    def feasible(self) -> bool:
        """Whether the first point satisfies the inequalities."""
        return self.barrier(0.0) < np.inf


class Programme(Protocol[Point]):
    """Inequalities in unknowns that are moved by steps, relative to where they stand."""

    def unknowns(self, point: Point) -> int:
        """Return the length of a step."""
        ...

    def moved(self, point: Point, steps: Array) -> Point:
        """Return a stack of points, one for each row of `steps`."""
        ...

    def evaluate(self, points: Point) -> Evaluation:
        """Evaluate a stack of points."""
        ...


class _Linearisation:
    """The inequalities near a point, in coordinates where each is the identity at that point."""

    def __init__(self, around: Evaluation) -> None:
        """Take a point, followed by its neighbour along each unknown."""
        self._around, self._whiteners = around, []
        for M in around.matrices:
            scale = M[0].diagonal() ** -0.5
            self._whiteners.append(np.linalg.inv(np.linalg.cholesky(M[0]) * scale[:, None]) * scale)
        #: A row for each unknown, and a column for each entry of the inequalities.
        self.jacobian = self.changes(around)[1:] / _DIFFERENCE
        identities = [np.eye(len(whitener)).ravel() for whitener in self._whiteners]
        self._diagonal = np.concatenate([np.ones(around.slacks.shape[1]), *identities])

    def changes(self, other: Evaluation) -> Array:
        """Return how all entries differ from the point's, with a row for each of `other`."""
        parts = [other.slacks / self._around.slacks[0] - 1]
        for whitener, M, at in zip(
            self._whiteners, other.matrices, self._around.matrices, strict=True
        ):
            parts.append((whitener @ (M - at[0]) @ whitener.T).reshape(len(M), -1))
        return np.hstack(parts)

    def gradient(self, weight: float) -> Array:
        """Return the gradient of the barrier function."""
        value = self._around.value
        return -weight * (value[1:] - value[0]) / _DIFFERENCE - self.jacobian @ self._diagonal


def _improved(
    programme: Programme[Point], point: Point, weight: float, damping: float
) -> tuple[Point, float, int] | None:
    """Take one step. Return the new point, the barrier's fall, and the step's halvings."""
    identity = np.eye(programme.unknowns(point))
    neighbours = _DIFFERENCE * np.vstack([np.zeros(len(identity)), identity])
    around = programme.evaluate(programme.moved(point, neighbours))
    linear = _Linearisation(around)
    J, gradient = linear.jacobian, linear.gradient(weight)
    hessian = J @ J.T + damping * identity
    step = -np.linalg.solve(hessian, gradient)
    if not np.isfinite(step).all():
        return None
    step *= _LONGEST_STEP / max(_LONGEST_STEP, np.abs(step).max())

    # The inequalities curve, so bend the step to keep them on their tangents.
    probe = programme.evaluate(programme.moved(point, _PROBE * step[None]))
    curvature = (linear.changes(probe)[0] - _PROBE * step @ J) / _PROBE**2
    bend = -np.linalg.solve(hessian, J @ curvature)
    before = around.barrier(weight)
    for halvings in range(_MOST_HALVINGS):
        length = 0.5**halvings
        bent = length * step + length**2 * bend
        if not np.abs(bent).max() <= 2 * _LONGEST_STEP:
            continue
        trial = programme.moved(point, bent[None])
        fall = before - programme.evaluate(trial).barrier(weight)
        if fall > -_ENOUGH_FALL * length * (gradient @ step):
            return trial, fall, halvings
    return None


def central_path(
    programme: Programme[Point], point: Point, weights: tuple[float, ...]
) -> Iterator[Point]:
    """Yield feasible points from a feasible one, towards the optimum for each weight in turn."""
    damping = _LEAST_DAMPING
    for weight in weights:
        for _ in range(_MOST_STEPS):
            try:
                with np.errstate(all="ignore"):
                    found = _improved(programme, point, weight, damping)
            except np.linalg.LinAlgError:  # rounding has caught up with the point
                return
            if found is None:
                break
            point, fall, halvings = found
            yield point
            damping = max(_LEAST_DAMPING, damping * 2.0**halvings if halvings else damping / 3)
            if fall < max(_CENTRED, _NEGLIGIBLE * weight) and not halvings:
                break
