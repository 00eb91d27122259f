"""The nonlinear part of a law, which cancels terms of the plant."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddc._numerics.linalg import Array
from ddc._proof.terms import Dictionary


@dataclass(frozen=True, eq=False)
class Cancellation:
    """``-N q(x)``, where q holds the terms less their value and slope at the operating point."""

    terms: Dictionary
    #: A row for each input and a column for each term, in the user's units.
    N: Array

    @cached_property
    def used(self) -> list[int]:
        """The terms that act on an input. No other is evaluated."""
        return np.flatnonzero(self.N.any(axis=0)).tolist()

    @property
    def polynomial(self) -> bool:
        """Whether the terms that act are all products of powers of the states."""
        factors = (factor for j in self.used for factor in self.terms.terms[j].factors)
        return all(factor.function == "state" for factor in factors)

    @cached_property
    def _acting(self) -> Dictionary:
        return Dictionary(tuple(self.terms.terms[j] for j in self.used), self.terms.centre)

    def push(self, deviation: Sequence[float]) -> list[float]:
        """Return what is added to each input. Where a term overflows, that is not finite."""
        if not self.used:
            return [0.0] * len(self.N)
        with np.errstate(over="ignore", invalid="ignore"):
            return (-self.N[:, self.used] @ self._acting.values(deviation)).tolist()
