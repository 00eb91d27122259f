"""PID gains, and the `Law` that they stand for.

The controller has set-point weights, a filtered derivative and anti-windup by back-calculation, as
in Åström and Hägglund (2006), "Advanced PID Control", chapter 3.
"""

from dataclasses import dataclass, field

import numpy as np

from ddc._arguments import listing
from ddc._loops.analysis.hum import notch_coefficients
from ddc._models.law import Columns, Law
from ddc._numerics.linalg import Array

#: The fields of `PIDGains` that must be given a number for each loop.
PER_LOOP = (
    "kp",
    "ki",
    "kd",
    "derivative_filter",
    "proportional_weight",
    "derivative_weight",
    "setpoint_filter",
    "antiwindup_time",
)


@dataclass(frozen=True, eq=False)
class PIDGains:
    """The settings of PID loops, in parallel form, in the log's units and the unit of its `dt`.

    Each array has an entry per loop, in the order of the set points. If the design undoes a curve,
    the gains act on the linear signal that the curve gives: see the printed design.

    Attributes
    ----------
    kp, ki, kd : ndarray
        The gains in ``kp + ki / s + kd s / (1 + derivative_filter s)``.
    derivative_filter : ndarray
        The time constant of the derivative's filter.
    proportional_weight, derivative_weight : ndarray
        The set point's share in the errors that `kp` and `kd` act on.
    setpoint_filter : ndarray
        The time constant of a lag on the set point, or 0 for none.
    antiwindup_time : ndarray
        The time constant with which the integral follows an input that is limited or overridden.
    pairing : tuple of (str, str)
        The output that each loop measures, and the input that it moves.
    delayed : bool
        Whether the loops use the previous sample's measurement. They do only if the log's outputs
        answer within the sample.
    notch_period : ndarray
        The period of the hum that a notch filter takes out of the measurement, or 0 for no notch.
        The gains are tuned and certified with that notch in the loop.
    """

    kp: Array
    ki: Array
    kd: Array
    derivative_filter: Array
    proportional_weight: Array
    derivative_weight: Array
    setpoint_filter: Array
    antiwindup_time: Array
    pairing: tuple[tuple[str, str], ...]
    delayed: bool = False
    notch_period: Array = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not np.size(getattr(self, "notch_period", ())):
            object.__setattr__(self, "notch_period", np.zeros(len(self.pairing)))
        object.__setattr__(self, "pairing", tuple((y, u) for y, u in self.pairing))
        for name in (*PER_LOOP, "notch_period"):
            values = np.array(getattr(self, name), float)
            if values.shape != (len(self.pairing),) or not np.isfinite(values).all():
                raise ValueError(f"{name} must hold one finite number for each loop.")
            if name.endswith(("_filter", "_time", "_period")) and (values < 0).any():
                raise ValueError(f"{name} is a time, and cannot be negative.")
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()


def pid_law(
    gains: PIDGains,
    *,
    inputs: tuple[str, ...],
    measured: tuple[str, ...],
    dt: float,
    point: Array,
    limits: Array,
    unit: str | None = None,
) -> Law:
    """Return the law of docs/pid.md. Inputs that are in no loop stay where they rest.

    Its states are in their inputs' units: the integrals, the derivatives' filters, any delayed
    measurements, notches, and the set points' filters. Only elementwise arithmetic is used, so the
    same gains give the same bits on every machine.
    """
    tracked = _places([y for y, _ in gains.pairing], measured)
    moved, h = _places([u for _, u in gains.pairing], inputs), float(dt)
    if (gains.antiwindup_time < h).any():
        raise ValueError(f"antiwindup_time must be at least the period, {h:g}.")
    if ((gains.notch_period > 0) & (gains.notch_period <= 2 * h)).any():
        raise ValueError(f"notch_period must be 0, or more than two periods, {2 * h:g}.")
    m, p, t = len(inputs), len(measured), len(tracked)
    shaping = int(np.count_nonzero(gains.setpoint_filter))
    n = t + int(np.count_nonzero(gains.kd)) + (t if gains.delayed else 0) + shaping
    n += 2 * int(np.count_nonzero(gains.notch_period))
    columns = Columns.of(states=n, inputs=m, outputs=p, setpoints=t, memory=0)
    s, ys = columns.selector(columns.state), columns.selector(columns.y)
    rs, us = columns.selector(columns.setpoint), columns.selector(columns.u)
    matrix = np.zeros((m + n, columns.width))
    # States are handed out after the integrals, but to the set points' filters from the end.
    inner, last = iter(range(t, n)), reversed(range(n))
    for i, j in enumerate(moved):
        kp, ki, y, r = gains.kp[i], gains.ki[i] * h, ys[tracked[i]], rs[i]
        size = abs(kp) + abs(ki) or 1.0
        if gains.delayed:
            k = next(inner)
            matrix[m + k], y = size * y, s[k] / size
        if gains.notch_period[i]:
            g, c = notch_coefficients(gains.notch_period[i] / h)
            first, second = next(inner), next(inner)
            notched = g * y + s[first] / size
            matrix[m + first] = 2 * g * c * size * (notched - y) + s[second]
            matrix[m + second] = size * (g * y - (2 * g - 1) * notched)
            y = notched
        if gains.setpoint_filter[i]:
            k, share = next(last), h / (gains.setpoint_filter[i] + h)
            r = (1 - share) / size * s[k] + share * r
            matrix[m + k] = size * r
        integral = s[i] + ki * (r - y)
        matrix[j] = kp * (gains.proportional_weight[i] * r - y) + integral
        if gains.kd[i]:
            k, lag = next(inner), gains.derivative_filter[i] + h
            derivative = gains.kd[i] / lag * (gains.derivative_weight[i] * r - y) - s[k]
            matrix[m + k] = s[k] + h / lag * derivative
            matrix[j] += derivative
        matrix[m + i] = integral + h / gains.antiwindup_time[i] * (us[j] - matrix[j])
    return Law(
        matrix=matrix,
        inputs=inputs,
        measured=measured,
        tracked=tracked,
        memory=0,
        dt=dt,
        point=point,
        limits=limits,
        shaping=shaping,
        unit=unit,
    )


def _places(chosen: list[str], names: tuple[str, ...]) -> tuple[int, ...]:
    if not chosen or len(set(chosen) & set(names)) < len(chosen):
        raise ValueError(f"pairing must use some of {listing(names)}, each once, not {chosen!r}.")
    return tuple(map(names.index, chosen))
