"""Which readings a running controller believes. The exported C has the same rules.

A reading that leaps further than the plant could have moved is skipped, as by a tracking filter's
validation gate. If the readings stay there they are believed after all, so the gate cannot lock
the truth out. Distances are the largest over the signals, each in units of its size in the log.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from ddc._models.law import Law
from ddc._numerics.linalg import Array

#: A signal this large is as bad as an infinite one: its products could overflow.
LARGEST = 1e100

#: A move from rim to rim is twice a region's extent. The rest is room for noise and rounding.
_EXTENTS_ACROSS = 2.5


@dataclass(frozen=True)
class Rules:
    """The gate's thresholds."""

    #: A move this long in one sample is always believed. A glitch of this size dies out within a
    #: few more time constants than an ordinary upset.
    reach: float = 100.0
    #: So is a move of this many times the recent ones, or the distance to the set point.
    headroom: float = 4.0
    #: The share of the recent moves' length that is remembered from one sample to the next.
    fading: float = 0.9
    #: This far from the log, the log's whole range is lost in a double's rounding. No reading
    #: there is ever believed.
    impossible: float = 1e15
    #: How many readings are skipped after a leap, if they agree with each other.
    short_wait: int = 2
    #: How many are skipped if they scatter, or repeat exactly, as an instrument's error code does.
    long_wait: int = 100


def rules_for(law: Law, sizes: Array) -> Rules:
    """Return a law's rules, given the measurements' `sizes` in the log.

    A plain gain forgets a glitch at once, so it doubts no leap. No law doubts a move within its
    region of attraction, where the proof counts on an answer to every reading.
    """
    any_leap = 2 * Rules.impossible
    groups = law.columns.sizes
    if not (groups.state or groups.past or law.from_first):
        return Rules(reach=any_leap)
    if law.extent is None:
        return Rules()
    across = _EXTENTS_ACROSS * float((law.extent / sizes).max())
    return Rules(reach=min(max(Rules.reach, across), any_leap))


class Verdict(Enum):
    """What to do with a reading."""

    USE = auto()
    SKIP = auto()
    #: Use it, but forget the controller's state, which belongs to readings far from this one.
    RESTART = auto()


class Gate:
    """Judges the readings of one run of `law`, given the measurements' `sizes` in the log."""

    def __init__(self, law: Law, sizes: Array) -> None:
        self._rules = rules_for(law, sizes)
        self._point: list[float] = law.point[len(law.inputs) :].tolist()
        self._sizes: list[float] = sizes.tolist()
        self._tracked, self._cancellation = law.tracked, law.cancellation
        #: The last reading that was believed, and the last that was not.
        self.last: Sequence[float] = self._point
        self._suspect: Sequence[float] = self._point
        #: A reading within this Euclidean distance of `last` may replace it without `judge`.
        self.calm = 0.0
        #: The length of the recent moves, and the number of readings in a row that were doubted.
        self._pace, self._doubts = 0.0, 0
        #: Whether any reading has been believed, and whether any was believed after a leap.
        self._seen = self._leapt = False

    def _distance(self, a: Sequence[float], b: Sequence[float]) -> float:
        return max(abs(a[i] - b[i]) / size for i, size in enumerate(self._sizes))

    def possible(self, y: Sequence[float]) -> bool:
        """Tell whether a reading could be true and can be answered, whatever came before it."""
        finite = all(abs(value) < LARGEST for value in y)
        if not (finite and self._distance(y, self._point) < self._rules.impossible):
            return False
        if self._cancellation is None:
            return True
        deviation = [value - point for value, point in zip(y, self._point, strict=True)]
        return all(abs(push) < LARGEST for push in self._cancellation.push(deviation))

    def near_log(self, y: Sequence[float]) -> bool:
        """Tell whether a reading is within reach of the log's operating point."""
        return self._distance(y, self._point) <= self._rules.reach

    def judge(self, y: Sequence[float], setpoint: Sequence[float]) -> Verdict:
        """Return the verdict on this sample's reading, and remember it."""
        if not self.possible(y):
            return Verdict.SKIP
        move = self._distance(y, self.last)
        if move <= self._rules.reach or move <= self._rules.headroom * self._expected_move(
            setpoint
        ):
            self._believe(y, pace=max(move, self._rules.fading * self._pace))
            return Verdict.USE
        scatter = self._distance(y, self._suspect)
        wait = (
            self._rules.long_wait
            if scatter > move / 2 or self._stuck(y)
            else self._rules.short_wait
        )
        if self._doubts < wait:
            self._suspect, self.calm = y, 0.0
            self._doubts += 1
            return Verdict.SKIP
        self._leapt = True
        self._believe(y, pace=scatter)
        return Verdict.RESTART

    def _expected_move(self, setpoint: Sequence[float]) -> float:
        """Return how far the plant may well move: as it did lately, or to its set point."""
        if self._leapt and not self.near_log(self.last):  # `last` may be false, and the error too
            return self._pace
        target = list(self.last)
        for i, value in zip(self._tracked, setpoint, strict=True):
            target[i] = value
        return max(self._pace, self._distance(target, self.last))

    def _stuck(self, y: Sequence[float]) -> bool:
        """Tell whether a signal has leapt away from the log, to a value that it repeats exactly."""
        if not self._seen or self.near_log(y):  # a plant may start at rest anywhere
            return False
        return any(
            y[i] == self._suspect[i] and abs(y[i] - self.last[i]) / size > self._rules.reach
            for i, size in enumerate(self._sizes)
        )

    def _believe(self, y: Sequence[float], pace: float) -> None:
        self.last, self._pace, self._doubts, self._seen = y, pace, 0, True
        slow = self._rules.reach / self._rules.headroom  # a pace below this changes no verdict
        calm = pace <= slow and self._cancellation is None  # a short move can make a term overflow
        self.calm = min(slow, Rules.reach) * min(self._sizes) if calm else 0.0
