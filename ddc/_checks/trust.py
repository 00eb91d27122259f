"""How far a regression can be trusted."""

from collections.abc import Sequence
from typing import NamedTuple

from ddc._arguments import listing
from ddc._numerics.linalg import Array

EXACT_DATA = "that the plant is linear and the data are exact to rounding, as spare samples confirm"


class Trust(NamedTuple):
    #: Why the data do not count as exact, or None if they do.
    doubt: str | None
    #: What a certificate from exact data assumes. It completes "..., assuming".
    assumption: str
    #: Whether the residuals may miss errors, so that the fit's uncertainty is no evidence.
    blind: bool
    #: Whether the user has been warned of `doubt` already.
    told: bool = False


def residuals(names: Sequence[str], sizes: Array) -> str:
    """Put the size of each signal's residual into words."""
    return listing([f"{size:.2g} in {name}" for name, size in zip(names, sizes, strict=True)], 4)
