"""Measured disturbances in a running controller: which readings count, and what they feed forward.

The exported C has the same rules. Each signal is judged alone. A reading that is far from the log
and from the last good one is a leap. A live sensor's readings go on to move about the new value,
and are then believed. A failed one repeats its error code exactly, and is never believed. Doubt
costs little here, since feedback deals with whatever is not fed forward.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddc._models.feedforward import DisturbanceFeedforward
from ddc._numerics.linalg import Array


@dataclass(frozen=True)
class DisturbanceRules:
    """The thresholds. Distances are in units of a signal's standard deviation in the log."""

    #: A reading this near to the log's mean, or to the last good reading, is believed at once. A
    #: log spans about as much, and a thermometer's -127 lies further out than the weather does.
    reach: float = 8.0
    #: No reading this far from the log's mean is ever believed.
    impossible: float = 1e6
    #: A leap is believed once the readings have moved this many times, and stayed near it.
    moves: int = 2


RULES = DisturbanceRules()


class Reading(NamedTuple):
    """What is remembered of one disturbance's sensor. It starts as all zeros."""

    #: 1 once any reading has been believed, and otherwise 0.
    seen: float = 0.0
    #: The reading that changes are counted from, and the last that was believed. These and
    #: `suspect` are deviations from the log's mean.
    origin: float = 0.0
    last: float = 0.0
    #: The last reading that was doubted, and how often such readings have moved and agreed.
    suspect: float = 0.0
    moves: float = 0.0


def read(before: Reading, deviation: float, size: float) -> Reading:
    """Judge a reading, given as its `deviation` from the log's mean."""
    if not abs(deviation) < RULES.impossible * size:
        return before
    leap = abs(deviation - before.last)
    if min(abs(deviation), leap) > RULES.reach * size:
        if deviation == before.suspect:
            return before
        moves = before.moves + 1 if abs(deviation - before.suspect) <= leap / 2 else 0.0
        if moves < RULES.moves:
            return before._replace(suspect=deviation, moves=moves)
    return Reading(seen=1.0, origin=before.origin if before.seen else deviation, last=deviation)


class DisturbanceFilter:
    """Steps a feedforward's filter. It keeps nothing that changes.

    A state holds the filter's own, and then the disturbances' past changes, newest first.
    """

    def __init__(self, feedforward: DisturbanceFeedforward) -> None:
        system, early = feedforward.filter, feedforward.filter.delay < 0
        self.names = feedforward.names
        self.A, self.C = system.A, system.C
        # z C (z - A)^-1 B = C B + C (z - A)^-1 A B, which takes up a delay of -1.
        self.B = np.where(early, system.A @ system.B, system.B)
        self.D = np.where(early, system.C @ system.B, system.D)
        self.source, self.delay = system.source.astype(int), np.maximum(system.delay, 0).astype(int)
        acting = self.B.any(axis=0) | self.D.any(axis=0)
        #: The disturbances that have any effect.
        self.used: list[int] = np.unique(self.source[acting]).tolist()
        #: The length of a state.
        self.order = len(self.A) + len(self.names) * int(self.delay.max(initial=0))
        self._taps = self.delay * len(self.names) + self.source
        self._matrix = np.block([[self.A, self.B], [self.C, self.D]])
        self._point: list[float] = feedforward.point.tolist()
        self._sizes: list[float] = feedforward.sizes.tolist()

    def read(self, before: tuple[Reading, ...], values: list[float]) -> tuple[Reading, ...]:
        """Judge a reading of each disturbance."""
        signals = zip(before, values, self._point, self._sizes, strict=True)
        return tuple(read(last, value - mean, size) for last, value, mean, size in signals)

    def step(self, state: Array, changes: Array) -> tuple[Array, Array]:
        """Return ``[push; expected]`` and the next state. Columns are stepped side by side."""
        n = len(self.A)
        history = np.concatenate([changes, state[n:]])
        result = self._matrix @ np.concatenate([state[:n], history[self._taps]])
        return result[n:], np.concatenate([result[:n], history[: self.order - n]])


def changes(readings: tuple[Reading, ...]) -> Array:
    """Return how far each disturbance has moved since the start."""
    return np.array([reading.last - reading.origin for reading in readings])
