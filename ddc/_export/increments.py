"""A law as increments of its state: the form in which it runs in C."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ddc._models.law import Law
from ddc._numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class Increments:
    """``[wanted; next s - s] = matrix @ [s; y; r - y; past u]``. `follow` adds to the next s.

    It acts on the input as limited, or, if `by_excess`, on that input less the wanted one. The
    excess is exactly zero while no limit binds, so that anti-windup then adds no rounding error.
    Slow poles keep their digits in the increments, as set points do in the errors ``r - y``.
    """

    law: Law
    matrix: Array
    follow: Array
    by_excess: bool
    #: What the set points' ``[rate; acceleration]`` add to the rows. Without motion, no columns.
    motion: Array

    @classmethod
    def of(cls, law: Law, by_excess: bool) -> Self:
        """Return `law` in this form."""
        m = len(law.inputs)
        blocks = law.blocks
        state, r, now = blocks.state, blocks.setpoint, blocks.u
        change = state - np.eye(len(state), len(state) - m, -m)
        matrix = np.hstack([change, blocks.y + r @ _picked(law), r, blocks.past])
        motion = np.zeros((len(matrix), 0)) if law.motion is None else law.motion.matrix.copy()
        if by_excess:
            matrix[m:] += now[m:] @ matrix[:m]
            motion[m:] += now[m:] @ motion[:m]
        return cls(law=law, matrix=matrix, follow=now[m:], by_excess=by_excess, motion=motion)

    @property
    def columns(self) -> list[Array]:
        """The matrix, split into the parts for s, y, the errors and the past inputs."""
        sizes = len(self.follow), len(self.law.measured), len(self.law.tracked)
        return np.hsplit(self.matrix, np.cumsum(sizes))

    def in_basis(self, basis: Array) -> Self:
        """Return the same law for the state z in ``s = basis @ z``."""
        n, m = self.follow.shape
        matrix = self.matrix.copy()
        matrix[:, :n] = matrix[:, :n] @ basis
        matrix[m:] = np.linalg.solve(basis, matrix[m:])
        motion = np.vstack([self.motion[:m], np.linalg.solve(basis, self.motion[m:])])
        follow = np.linalg.solve(basis, self.follow)
        return replace(self, matrix=matrix, follow=follow, motion=motion)

    def as_law(self) -> Law:
        """Return the law of these numbers, without motion. Its state may be in another basis."""
        n, m = self.follow.shape
        matrix = self.matrix.copy()
        if self.by_excess:
            matrix[m:] -= self.follow @ matrix[:m]
        change, y, r, past = replace(self, matrix=matrix).columns
        now = np.vstack([np.zeros((m, m)), self.follow])
        matrix = self.law.columns.join(
            state=change + np.eye(m + n, n, -m),
            y=y - r @ _picked(self.law),
            setpoint=r,
            past=past,
            u=now,
        )
        return replace(self.law, matrix=matrix, shaping=0, motion=None)


def _picked(law: Law) -> Array:
    """Return the matrix that picks the tracked signals from the measured ones."""
    return np.eye(len(law.measured))[list(law.tracked)]
