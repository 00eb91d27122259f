"""Data in which some inputs only follow the states and the other inputs, as under feedback.

Such inputs are called tied, and the others free. Without the tied inputs the data have full rank.
They are then those of a reduced plant: the true one, with the ties closed around it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddc._identification.excitation import rank, singular_values
from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array, row_norms
from ddc._numerics.tolerances import RANK
from ddc._records.windows import Factor


@dataclass(frozen=True, eq=False)
class TiedInputs:
    """A split of the inputs, each part as a list of their numbers."""

    steps: Transitions
    factor: Factor
    free: list[int]
    #: The tied inputs that moved.
    following: list[int]
    #: The tied inputs that did not.
    idle: list[int]

    @property
    def kept(self) -> list[int]:
        """The rows of ``[u; x]`` that the reduced plant has."""
        return [*self.free, *range(self.steps.m, self.steps.m + self.steps.n)]

    @cached_property
    def scale(self) -> Array:
        """The typical size of each of ``[u; x]``. An idle input has none, and keeps its unit."""
        scale = self.steps.scale.copy()
        scale[self.idle] = 1.0
        return scale

    @cached_property
    def reduced(self) -> Transitions:
        """The data without the tied inputs."""
        record, kept = self.steps.record, self.kept
        return Transitions(
            replace(
                record,
                u=record.u[self.free],
                inputs=tuple(record.inputs[i] for i in self.free),
                origin=None if record.origin is None else record.origin[kept],
                subtracted=None if record.subtracted is None else record.subtracted[kept],
                rest=None,
            )
        )

    def _fit(self, rows: list[int], scale: Array) -> Fit:
        kept = self.kept
        scale = np.append(self.scale[kept], scale)
        return Fit(self.factor, np.array(kept + rows), scale, len(kept), self.reduced.spare)

    @cached_property
    def dynamics(self) -> Fit:
        """The reduced plant: the fit of X1 to the free inputs and the states."""
        m, n = self.steps.m, self.steps.n
        return self._fit(list(range(m + n, m + 2 * n)), self.scale[m:])

    @cached_property
    def law(self) -> Fit:
        """The fit of the following inputs to the free inputs and the states."""
        return self._fit(self.following, self.scale[self.following])

    def equilibrium(self) -> Array:
        """Return ``[u; x]`` at rest, nearest to the last experiment and in absolute units."""
        record, kept, means = self.steps.record, self.kept, self.factor.means
        if means is None:
            return record.zero
        point = means[: len(self.scale), -1].copy()
        shift = self.reduced.equilibrium() - point[kept]
        point[kept] += shift
        point[self.following] += self.law.unscaled @ shift
        return record.zero + point


def tied_inputs(steps: Transitions) -> TiedInputs | None:
    """Split the inputs, if the states have full rank and some inputs add nothing to it."""
    m, n = steps.m, steps.n
    if not steps.rank_fault or steps.windows.columns < n:
        return None
    if steps.logged.between is not None:
        return None  # the quadrature's error is bounded through A, which such data do not show
    factor = steps.windows.compress(1.0)
    W, magnitude = factor.F[: m + n], factor.magnitude[: m + n]

    def values(rows: list[int]) -> Array:
        return singular_values(W[rows], magnitude[rows])

    kept = list(range(m, m + n))
    if rank(values(kept)) < n:
        return None
    still = row_norms(W) <= RANK * magnitude
    idle = [i for i in range(m) if still[i]]
    following = [i for i in range(m) if not still[i]]
    while following:
        # The input that leaves the rows best conditioned is freed first.
        best = max(following, key=lambda i: values([*kept, i])[-1])
        if rank(values([*kept, best])) <= len(kept):
            break
        kept.append(best)
        following.remove(best)
    if not (following or idle):
        return None
    return TiedInputs(steps, factor, sorted(kept[n:]), following, idle)
