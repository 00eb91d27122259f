"""Proved lower bounds on linear functions over a polytope with many faces."""

import numpy as np

from ddc._numerics.linalg import Array
from ddc._numerics.tolerances import EPS

_MOST_ROUNDS = 200
_VIOLATION = 1e-6


class Polytope:
    """``{d : G d <= h, abs(d) <= radius}``, with the rows of `G` scaled to make `h` about 1.

    Few of the faces matter, so HiGHS gets them as they are violated, and starts each programme
    from the last one's basis. scipy's `linprog` can do neither.
    """

    def __init__(self, G: Array, h: Array, radius: Array) -> None:
        import highspy

        self.radius, self.G, self.h = radius, G * radius, h
        count = len(radius)
        # The faces that HiGHS holds, in its order, and all that it was offered.
        self._faces = np.zeros(0, dtype=int)
        self._offered = np.zeros(len(h), dtype=bool)
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.addVars(count, -np.ones(count), np.ones(count))
        self._add(np.argsort(h)[: 4 * count])

    def _add(self, faces: Array) -> None:
        """Hand faces to HiGHS. Without one that it refuses, the bounds are looser but valid."""
        import highspy

        rows, count = len(faces), len(self.radius)
        self._offered[faces] = True
        status = self._highs.addRows(
            rows,
            np.full(rows, -np.inf),
            self.h[faces],
            rows * count,
            np.arange(rows, dtype=np.int32) * count,
            np.tile(np.arange(count, dtype=np.int32), rows),
            self.G[faces].ravel(),
        )
        if status != highspy.HighsStatus.kError:
            self._faces = np.concatenate([self._faces, faces])
        elif rows > 1:  # one number out of its range makes it refuse them all
            for half in np.array_split(faces, 2):
                self._add(half)

    def least(self, c: Array) -> float:
        """Return a lower bound on ``c' d``, which is tight if the solver does its job.

        The solver only suggests multipliers ``y >= 0``. Whatever they are,
        ``c' d = (c + G' y)' d - y' G d >= -abs(c + G' y)' radius - y' h``.
        """
        c = c * self.radius
        size, count = np.abs(c).sum(), len(c)
        if size == 0:
            return 0.0
        c = c / size
        self._highs.changeColsCost(count, np.arange(count, dtype=np.int32), c)
        for _ in range(_MOST_ROUNDS):
            self._highs.run()
            solution, faces = self._highs.getSolution(), self._faces
            if not (solution.value_valid and solution.dual_valid):
                return -size
            excess = self.G @ np.array(solution.col_value) - self.h
            excess[self._offered] = 0
            violated = np.flatnonzero(excess > _VIOLATION)
            if not len(violated):
                break
            self._add(violated[np.argsort(-excess[violated])[: 2 * count]])
        y = np.maximum(-np.array(solution.row_dual), 0)
        G, h = self.G[faces], self.h[faces]
        rounding = (len(y) + count) * EPS * (1 + y @ (np.abs(h) + np.abs(G).sum(axis=1)))
        bound = -np.abs(c + y @ G).sum() - y @ h - rounding
        return float(size * bound) if bound > -1 else -size

    def extent(self, directions: Array) -> tuple[Array, Array]:
        """Return lower and upper bounds on each entry of ``directions @ d``."""
        low = np.array([self.least(c) for c in directions])
        return low, -np.array([self.least(-c) for c in directions])


def shortfall(G: Array, h: Array, radius: Array) -> float:
    """Return a lower bound on the least t with ``G d <= h + t``. Above 0, the polytope is empty."""
    reach = 2 * max(np.abs(h).max(), 1.0)
    lifted = Polytope(np.hstack([G, -np.ones((len(G), 1))]), h, np.append(radius, reach))
    return lifted.least(np.eye(len(radius) + 1)[-1])
