"""Sets of ``[B A F]``, for the plant ``x+ = B u + A x + F q(x)``, as its synthesis needs them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddc._identification.least_squares.plant_set import Embedding, FittedPlant, PlantSet
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array, block_diagonal
from ddc._proof.terms import Dictionary
from ddc._state_feedback.uncertainty.bound import Bound
from ddc._state_feedback.uncertainty.energy import Contradiction
from ddc._state_feedback.uncertainty.sample_bounds import Box

#: Directions that the reference loop does not use keep this share of the mean weight, so that the
#: final gain is free to differ from it.
_LEAST_WEIGHT = 0.01


@dataclass(eq=False)
class TermSets:
    """Ellipsoids that each hold every plant that explains the data, in scaled coordinates.

    Their rows are the states and any integrators. Their columns are the inputs, those same
    signals, and then the terms, if there are any. So `PlantSet.A` and its kin do not apply.
    """

    #: The regression behind the sets, whose own columns are ``[u; q; x]``.
    transitions: Transitions
    terms: Dictionary | None
    #: The place of ``[B A]`` beside any integrators.
    embedding: Embedding | None
    #: None for exact data. It must allow a bounded set of plants.
    bound: Bound | None
    #: Whether to use each sample's own bound, or else only their energy.
    per_sample: bool
    #: Completes the sentence "..., assuming".
    assumption: str

    def __post_init__(self) -> None:
        self._box: Box | None = None

    @property
    def exact(self) -> bool:
        """Whether the set is a point, but for rounding."""
        return self.bound is None

    @property
    def discrete(self) -> bool:
        """Whether the rows are next states, or else derivatives."""
        return self.transitions.discrete

    @property
    def formulation(self) -> str | None:
        """The name of the way in which the bound is used."""
        if self.bound is None:
            return None
        return "per_sample" if self.per_sample else "energy"

    @property
    def term_scale(self) -> Array:
        """The typical size of each term, which is 1 in scaled coordinates."""
        return self.transitions.scale[self._term_columns]

    @property
    def coefficients(self) -> Array:
        """The least-squares F, in the user's units."""
        return self.transitions.fit.unscaled[:, self._term_columns]

    @property
    def _term_columns(self) -> slice:
        steps = self.transitions
        return slice(steps.m - steps.terms, steps.m)

    @cached_property
    def _place(self) -> Embedding:
        """Move the terms to the last columns, and add the integrators."""
        n, k = self.transitions.n, len(self.transitions.scale)
        count, columns = self.transitions.terms, np.arange(k)
        order = np.append(np.delete(columns, self._term_columns), columns[self._term_columns])
        linear = self.embedding
        if linear is None:
            linear = Embedding(np.zeros((n, k - count)), np.eye(n), np.eye(k - count))
        known = np.pad(linear.known, ((0, 0), (0, count)))
        right = np.eye(k)[:, order] @ block_diagonal(linear.right, np.eye(count))
        return Embedding(known, linear.left, right)

    def enclosure(
        self, P: Array | None = None, use: Array | None = None, *, turn: bool = True
    ) -> PlantSet:
        """Return a set, the tightest where a loop is most sensitive if one is described.

        `P` weighs an error in the rows, as a Lyapunov matrix does. `use` is the second moment of
        the columns' signals in that loop. To `turn` the per-sample box towards `use` wastes less
        in its corners, and takes two linear programmes for each coefficient.
        """
        if self.bound is None:
            return self._place(FittedPlant(self.transitions.fit, None, self.discrete).rounding)
        if not self.per_sample:
            assert self.bound.energy_set is not None
            return self._place(self.bound.energy_set)
        box = self._box or self._bounded(None)
        n, k = box.H.shape
        rows = np.ones(n) if P is None else np.sqrt(P.diagonal()[:n] / P.trace())
        if use is None:
            return self._place(box.ellipsoid(rows, np.ones(k)))
        use = self._place.right @ use @ self._place.right.T
        if turn:
            T = self._upright.T
            box = self._bounded(np.linalg.eigh(T @ use @ T.T)[1].T)
        moments = np.abs(np.diag(box.T @ use @ box.T.T))
        return self._place(
            box.ellipsoid(rows, np.sqrt(moments / moments.sum() + _LEAST_WEIGHT / k))
        )

    @cached_property
    def _upright(self) -> Box:
        """The box along the whitened regressors, to which any turn is relative."""
        return self._turned(None)

    def _bounded(self, turn: Array | None) -> Box:
        self._box = self._upright if turn is None else self._turned(turn)
        return self._box

    def _turned(self, turn: Array | None) -> Box:
        assert self.bound is not None
        try:
            box = self.bound.box(turn)
        except Contradiction:
            raise self.bound.contradiction() from None
        assert box is not None
        return box
