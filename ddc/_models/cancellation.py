"""The nonlinear part of a law, which cancels terms of the plant."""

from dataclasses import dataclass
from typing import Any

from ddc._numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class Cancellation:
    """``-N q(x)``, where q holds the terms less their value and slope at the operating point."""

    terms: Any
    #: A row for each input and a column for each term, in the user's units.
    N: Array
