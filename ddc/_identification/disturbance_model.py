"""How the measured disturbances move the outputs."""

from dataclasses import dataclass

from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace


@dataclass(frozen=True, eq=False, kw_only=True)
class DisturbanceModel:
    """The plant with its disturbances as further inputs. Arrays have an entry per disturbance.

    A disturbance that the log shows no effect of has no path in `joint`.
    """

    names: tuple[str, ...]
    #: From ``[u; d]`` to y, in the linear plant's signals and the user's units. Its response to u
    #: is that of the model's plant. Each mode that is not stable is one that u can move.
    joint: DelayedStateSpace
    #: Whether each has a path.
    acts: Array
    #: The mean and the standard deviation in the log.
    point: Array
    sizes: Array
    #: The standard deviation of each sensor's white noise.
    noise: Array
    #: Each one's correlation from a sample to the next, without that noise. Near 1, it is slow.
    persistence: Array
    #: Equally likely versions of `joint` that the log allows, which tell how far to trust it.
    plausible: tuple[DelayedStateSpace, ...]
