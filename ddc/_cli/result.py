"""What a command hands back: an exit status, text for people, and values for scripts."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from enum import IntEnum

import numpy as np

from ddc._finding import Finding


class Exit(IntEnum):
    """The exit statuses. Scripts rely on these numbers."""

    GOOD = 0
    REFUSED = 1
    WRONG_CALL = 2
    UNCERTIFIED_OR_CHANGED = 3
    UNCLEAR = 4
    INTERRUPTED = 130  # as shells report Ctrl-C


class WrongCall(Exception):
    """The command line itself must change."""


@dataclass(frozen=True)
class Result:
    """The outcome of a command."""

    exit: Exit
    #: The outcome in a word, for scripts.
    status: str
    text: str
    values: Mapping[str, object]


def finding_values(findings: Iterable[Finding]) -> list[Mapping[str, object]]:
    """Return findings as scripts get them."""
    return [asdict(finding) for finding in findings]


def strict(value: object) -> object:
    """Return `value` in the types of strict JSON, with None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)
