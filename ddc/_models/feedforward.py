"""What a controller does ahead of any error: for measured disturbances, and for moving set points.

Both act from outside the loop, and neither has an unstable mode, so a certificate holds with or
without them. All numbers are in the linear plant's signals, which is after any curve, and in the
user's units.
"""

from dataclasses import dataclass

from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace


@dataclass(frozen=True, eq=False, kw_only=True)
class DisturbanceFeedforward:
    """A stable filter from the measured disturbances to ``[push; expected]``.

    It reads each disturbance's change since the runner's first reading, and starts at rest.
    `push` is added to the law's input, before the limits. `expected` is what the disturbances and
    the pushes together should do to each output, and is zero for a PID. The law sees only what is
    left: the measurements less `expected`, and the limited inputs, past and present, less `push`.
    """

    #: All of the log's disturbances. The filter may ignore some, which a runner still accepts.
    names: tuple[str, ...]
    filter: DelayedStateSpace
    #: Each disturbance's mean and standard deviation in the log, to tell an absurd reading.
    point: Array
    sizes: Array


@dataclass(frozen=True, kw_only=True)
class MotionFriction:
    """Coulomb friction that is fed forward while a set point moves."""

    input: int
    #: Counted among the set points.
    setpoint: int
    #: The input that friction takes while that set point rises.
    friction: float


@dataclass(frozen=True, eq=False, kw_only=True)
class MotionFeedforward:
    """What the set points' rates and accelerations add to a step. It has no state.

    ``matrix @ [rate; acceleration]`` is added to the law's rows, ``[u; next s]``. Each friction,
    times the sign of its set point's rate, is a push that the law does not see.
    """

    matrix: Array
    frictions: tuple[MotionFriction, ...] = ()
