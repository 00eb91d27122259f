"""How a drive with friction comes to rest at a set point. The exported C has the same rules.

Integral action makes such a drive hunt: it sticks, the integral grows, and it slips too far. The
remedies are a dead band on the error, and a push that breaks the drive away in the integral's place
(Armstrong-Hélouvry, Dupont and Canudas de Wit, Automatica 30, 1994). The band is a bounded error in
the measurement, and the push a bounded load, so neither can make a stable linear loop diverge.

Both act only while the set point stands still. A moving one is left to the linear law.
"""

from dataclasses import dataclass
from math import copysign
from typing import NamedTuple

from ddc._models.compensation import Drive


@dataclass(frozen=True)
class RestRules:
    """The numbers that all drives share."""

    #: A resting drive wakes at this multiple of the band, so that noise does not wake it.
    waking: float = 2.5
    #: While the drive moves, the push is at most this share of friction, which may be overrated.
    sliding_push: float = 0.9
    #: While it sticks, the push grows up to this multiple of friction, which covers stiction.
    sticking_push: float = 2.0
    #: Each time the drive overshoots the band, the push shrinks by this factor, so that it cannot
    #: keep an oscillation going.
    calming: float = 0.5
    #: The band then widens by this factor, until the drive's shortest slip ends within it.
    widening: float = 1.3
    #: An error of this many times the widest band is a new upset, after which the band is narrow.
    upset: float = 8.0


RULES = RestRules()


class Approach(NamedTuple):
    """What is remembered of a drive on its way to rest. It starts as all zeros."""

    setpoint: float = 0.0
    #: 1 while the error is within the band, and otherwise 0.
    resting: float = 0.0
    #: How much the band has widened.
    widened: float = 0.0
    #: The error when the drive was last seen to move, and when it was last outside the band.
    moved_at: float = 0.0
    outside_at: float = 0.0
    #: The size of the push, as a multiple of friction.
    effort: float = 0.0
    #: What is added to the law's input.
    push: float = 0.0


def approach(drive: Drive, before: Approach, setpoint: float, position: float) -> Approach:
    """Advance by one sample."""
    if setpoint != before.setpoint:
        return Approach(setpoint)
    error, band, effort = setpoint - position, drive.band + before.widened, before.effort
    resting = abs(error) <= (RULES.waking * band if before.resting else band)
    moved_at = before.moved_at
    if resting or abs(error - moved_at) > drive.band:
        moved_at, effort = error, min(effort, RULES.sliding_push)
    else:
        effort = min(effort + drive.ramp, RULES.sticking_push)
    if resting:
        return before._replace(resting=1.0, moved_at=moved_at, effort=effort, push=0.0)
    widened = before.widened
    if error * before.outside_at < 0:
        effort *= RULES.calming
        widened = min(RULES.widening * band, drive.widest_band) - drive.band
    if abs(error) > RULES.upset * drive.widest_band:
        widened = 0.0
    return Approach(
        setpoint=setpoint,
        widened=widened,
        moved_at=moved_at,
        outside_at=error,
        effort=effort,
        push=drive.friction * copysign(effort, error),
    )
