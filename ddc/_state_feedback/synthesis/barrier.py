"""A barrier method for smooth matrix inequalities that need not be linear in their unknowns.

It follows the central path of ``-weight * value - sum(log det M)``, as in determinant maximisation
(Vandenberghe, Boyd and Wu, Determinant maximization with linear matrix inequality constraints,
1998). Each step is Newton's for the linearised inequalities, damped as by Levenberg and Marquardt.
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

#: The steps at one weight end when one gains less than this, or after this many.
_CENTRED = 0.05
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


def _newton_system(around: Evaluation, weight: float) -> tuple[Array, Array]:
    """Return the gradient and the Hessian, from a point followed by its neighbours."""
    slopes = (around.slacks[1:] / around.slacks[0] - 1) / _DIFFERENCE
    gradient = -weight * (around.value[1:] - around.value[0]) / _DIFFERENCE - slopes.sum(axis=1)
    hessian = slopes @ slopes.T
    for M in around.matrices:
        scale = M[0].diagonal() ** -0.5
        whitener = np.linalg.inv(np.linalg.cholesky(M[0]) * scale[:, None]) * scale
        changes = whitener @ (M[1:] - M[0]) @ whitener.T / _DIFFERENCE
        gradient -= np.trace(changes, axis1=1, axis2=2)
        flat = changes.reshape(len(changes), -1)
        hessian += flat @ flat.T
    return gradient, hessian


def central_path(
    programme: Programme[Point], point: Point, weights: tuple[float, ...]
) -> Iterator[Point]:
    """Yield feasible points from a feasible one, towards the optimum for each weight in turn."""
    identity = np.eye(programme.unknowns(point))
    neighbours = _DIFFERENCE * np.vstack([np.zeros(len(identity)), identity])
    damping = _LEAST_DAMPING
    for weight in weights:
        for _ in range(_MOST_STEPS):
            around = programme.evaluate(programme.moved(point, neighbours))
            try:
                gradient, hessian = _newton_system(around, weight)
                step = -np.linalg.solve(hessian + damping * identity, gradient)
            except np.linalg.LinAlgError:
                return
            if not np.isfinite(step).all():
                return
            step *= _LONGEST_STEP / max(_LONGEST_STEP, np.abs(step).max())
            before = around.barrier(weight)
            for halvings in range(_MOST_HALVINGS):
                trial = programme.moved(point, step[None] / 2**halvings)
                gain = before - programme.evaluate(trial).barrier(weight)
                if gain > -0.25 * (gradient @ step) / 2**halvings:
                    break
            else:
                break
            point = trial
            yield point
            damping = max(_LEAST_DAMPING, damping * 2.0**halvings if halvings else damping / 3)
            if gain < _CENTRED and not halvings:
                break
