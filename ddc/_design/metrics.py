"""The figures by which an operator judges a loop."""

import math
from dataclasses import dataclass, field

from ddc._numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class Metrics:
    """How a design does on the plant that was fitted to the data, while no input is limited.

    With several set points, each is stepped alone, and the worst counts. If only some outputs
    reach their set points, as with `LQR(integral_action=...)`, the others do not count.

    Attributes
    ----------
    settling_time : float
        After a small step in a set point, the time until that output stays within 5% of the step
        from its final value. In the unit of `dt`, or in samples if that is unknown.
    overshoot : float
        How far that output passes its final value, as a share of the step: 0.02 is 2%.
    peak : float
        The largest sensitivity over all frequencies. The loop's Nyquist curve stays
        ``1 / peak`` away from -1. Several signals are measured against their size in the log.
    input_noise : ndarray
        The standard deviation that the log's sensor noise causes in each input. Where the runner
        undoes a curve, this holds at the operating point.
    worst_peak : float or None
        A bound on `peak` for every plant that the certificate covers, and at its confidence.
    recovery_time : float
        After a load step at an input, the time until the error stays within 5% of its peak, in
        the unit of `settling_time`. Each input is loaded alone, and the worst counts. Several
        errors are measured against their signals' sizes in the log. It is infinite if more than
        that error remains, as is usual without integral action.
    """

    settling_time: float
    overshoot: float
    peak: float
    input_noise: Array
    worst_peak: float | None = None
    recovery_time: float = math.nan
    #: The angles and the sensor noise that the loop analysis had, to measure another law by.
    _noise: tuple[Array, Array] | None = field(default=None, repr=False, kw_only=True)
    #: Its hum likewise, as each line's output, angle and variance, and whether it is steady.
    _hum: tuple[tuple[int, float, float, bool], ...] = field(default=(), repr=False, kw_only=True)

    def __post_init__(self) -> None:
        self.input_noise.flags.writeable = False
