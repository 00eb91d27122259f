"""The nonlinear terms of a fitted plant."""

from dataclasses import dataclass

from ddc._numerics.linalg import Array
from ddc._proof.terms import Dictionary


@dataclass(frozen=True, eq=False)
class FittedTerms:
    """``F q(x)`` in the plant ``x+ = A x + B u + F q(x)``, in the user's units."""

    dictionary: Dictionary
    #: F, with a row for each of the plant's states and a column for each term.
    coefficients: Array

    @property
    def names(self) -> tuple[str, ...]:
        """The terms as text."""
        return self.dictionary.names
