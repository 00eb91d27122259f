"""The nonlinear terms of a fitted plant."""

from dataclasses import dataclass
from typing import Any

from ddc._numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class FittedTerms:
    """``F q(x)`` in the plant ``x+ = A x + B u + F q(x)``, in the user's units."""

    dictionary: Any
    #: F, with a row for each of the plant's states and a column for each term.
    coefficients: Array

    @property
    def names(self) -> tuple[str, ...]:
        """The terms as text."""
        return tuple(self.dictionary.names)
