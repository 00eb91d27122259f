"""What a runner remembers beside its linear law: of drives, disturbances and pushes."""

from typing import NamedTuple

import numpy as np

from ddc._numerics.linalg import Array
from ddc._runtime.disturbances import Reading
from ddc._runtime.resting import Approach


class Surroundings(NamedTuple):
    """All zeros is a fresh start. A step makes new ones, so copies of a runner may share them."""

    approaches: tuple[Approach, ...]
    readings: tuple[Reading, ...]
    #: The state of the disturbances' filter.
    filtered: Array
    #: What feedforward or a cancellation added to the last inputs, unseen by the law.
    pushed: Array

    def flat(self) -> Array:
        """Return all the numbers in one vector."""
        return np.concatenate([np.ravel(part) for part in self])

    def filled(self, numbers: Array) -> "Surroundings":
        """Return surroundings of this shape, from a vector like that of `flat`."""
        lengths = [np.size(part) for part in self]
        approaches, readings, filtered, pushed = np.split(numbers, np.cumsum(lengths[:-1]))
        return Surroundings(
            approaches=tuple(map(Approach._make, approaches.reshape(-1, len(Approach._fields)))),
            readings=tuple(map(Reading._make, readings.reshape(-1, len(Reading._fields)))),
            filtered=filtered,
            pushed=pushed,
        )
