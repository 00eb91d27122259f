"""The running controller."""

import math
from operator import sub
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import limits_for, listing, per_signal
from ddc._linalg import Array
from ddc._runtime.law import Law
from ddc._runtime.wiring import suffixed

#: A measurement this large is as bad as an infinite one: its products could overflow.
LARGEST = 1e100

_DOUBLE = np.dtype(float)


class Runner:
    """A controller that runs: call `step` once a sample. `Design.runner` makes one.

    All signals are absolute, in the log's units.

    Attributes
    ----------
    skipped : int
        How many samples in a row, up to the latest, had a NaN or infinite measurement. Stop the
        rig if this grows: the loop is open meanwhile.
    """

    def __init__(self, law: Law, u: ArrayLike | None = None, limits: Any = None) -> None:
        self._law, self._tracked = law, list(law.tracked)
        self._set = tuple(law.measured[i] for i in law.tracked)
        self._low, self._high = law.limits if limits is None else limits_for(limits, law.inputs)
        m, (state, y, r, past, now) = len(law.inputs), law.blocks
        # The last input acts on the state only at the next step, when `applied` can correct it.
        past = np.array(past) if law.memory else np.zeros(now.shape)
        past[:, :m] += state @ now[m:]
        self._matrix = np.ascontiguousarray(np.hstack([state, y, r, past]))
        self._values, self._result = np.zeros(self._matrix.shape[1]), np.zeros(len(now))
        self._m, self._rest = m, np.clip(law.point[:m], self._low, self._high)
        self._bind()
        self.reset(u)

    def _bind(self) -> None:
        """Name the parts of the two buffers."""
        sizes = np.cumsum([block.shape[1] for block in self._law.blocks[:3]])
        self._state, past = self._values[: sizes[0]], self._values[sizes[2] :]
        #: The measurement, the set points and the last input, which each step writes anew.
        self._fresh = self._values[sizes[0] : sizes[2] + self._m]
        self._older, self._newer = past[self._m :], past[: -self._m]
        self._wanted, self._next = np.split(self._result, [self._m])

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _values=state["_values"].copy(), _result=state["_result"].copy())
        self._bind()

    def reset(self, u: ArrayLike | None = None) -> None:
        """Forget the past and the set point, and start again without a bump.

        Parameters
        ----------
        u : float or array_like, optional
            The input at which the plant rests. By default, the one that the runner started at.
        """
        if u is not None:
            rest = per_signal(u, self._law.inputs, "u")
            if ((rest < self._low) | (rest > self._high)).any():
                raise ValueError(
                    f"u={rest.tolist()} is outside the limits, which are {self._low.tolist()} to "
                    f"{self._high.tolist()}."
                )
            self._rest = rest
        self._values[:] = 0
        # A step works on lists, because numpy is slower for so few numbers.
        self._u: list[float] = self._rest.tolist()
        self._ranges = list(zip(self._u, self._low.tolist(), self._high.tolist(), strict=True))
        self._setpoint: list[float] = []
        #: What is subtracted from `_fresh`; empty until the first measurement, if that sets it.
        self._origin: list[float] = []
        if not self._law.from_first:
            self._start_at(self._law.point[self._m :].tolist())
        self.skipped = 0

    def _start_at(self, y: list[float]) -> None:
        held = [y[i] for i in self._tracked]
        self._origin, self._setpoint = y + held + self._rest.tolist(), self._setpoint or held

    def step(
        self, y: ArrayLike, setpoint: ArrayLike | None = None, *, applied: ArrayLike | None = None
    ) -> Array:
        """Take the measurement of this sample, and return the input to hold until the next.

        If a measurement is NaN or infinite, the last input is returned again, the controller's
        state stays as it was, and `skipped` counts up.

        Parameters
        ----------
        y : float or array_like
            The measured signals.
        setpoint : float or array_like, optional
            One entry per tracked output. By default, the last one given. Before any is given,
            `Tracking` and its kin hold the first measurement, and other designs their operating
            point.
        applied : float or array_like, optional
            The input that really acted during the last sample, if it was overridden.

        Returns
        -------
        ndarray
            One entry per input, within the limits.
        """
        law = self._law
        measured = _floats(y, law.measured, "y")
        target = self._setpoint if setpoint is None else _finite(setpoint, self._set, "setpoint")
        if applied is not None:
            self._u = _finite(applied, law.inputs, "applied")
        self._setpoint = target
        if not math.hypot(*measured) < LARGEST:
            self.skipped += 1
            return np.clip(self._u, self._low, self._high)
        if not self._origin:
            self._start_at(measured)
        self._fresh[:] = [*map(sub, measured + self._setpoint + self._u, self._origin)]
        self._matrix.dot(self._values, self._result)
        self._state[:] = self._next
        if law.memory > 1:
            self._older[:] = self._newer
        self._u, self.skipped = [*map(_limited, self._wanted.tolist(), self._ranges)], 0
        return np.array(self._u)

    def system(self) -> ct.NonlinearIOSystem:
        """Return the same law, limits included, from the set points and y to u.

        Its zero state is a runner that has just been reset. Signals have the log's names, and the
        set points end in ``_setpoint``, so `control.interconnect` can close the loop by name.
        """
        law, m, matrix, rest = self._law, self._m, self._matrix, self._rest
        n, t, size = len(self._state), len(self._tracked), len(self._older) + m

        def advance(x: Array, inputs: Array) -> tuple[Array, Array]:
            state, past, origin = np.split(x, [n, n + size])
            r, y = np.split(np.asarray(inputs, float), [t])
            if not math.hypot(*y) < LARGEST:
                return np.clip(rest + past[:m], self._low, self._high), x
            if law.from_first:  # the last states are a flag, and the first measurement
                origin = origin if origin[0] else np.append(1.0, y)
            zero = origin[1:] if law.from_first else law.point[m:]
            result = matrix @ np.concatenate([state, y - zero, r - zero[self._tracked], past])
            u = np.clip(result[:m] + rest, self._low, self._high)
            return u, np.concatenate([result[m:], u - rest, past[:-m], origin])

        return ct.nlsys(
            lambda _, x, inputs, params: advance(x, inputs)[1],
            lambda _, x, inputs, params: advance(x, inputs)[0],
            inputs=[*(suffixed(name, "_setpoint") for name in self._set), *law.measured],
            outputs=list(law.inputs),
            states=n + size + law.from_first * (1 + len(law.measured)),
            dt=law.dt,
        )

    def __repr__(self) -> str:
        return f"Runner from {listing(self._law.measured)} to {listing(self._law.inputs)}"


def _limited(change: float, span: tuple[float, float, float]) -> float:
    rest, low, high = span
    wanted = rest + change
    return low if wanted < low else high if wanted > high else wanted


def _finite(value: Any, signals: tuple[str, ...], name: str) -> list[float]:
    values = _floats(value, signals, name)
    if not math.hypot(*values) < LARGEST:
        raise ValueError(f"{name} must be finite, not {values}.")
    return values


def _floats(value: Any, signals: tuple[str, ...], name: str) -> list[float]:
    """Return `value` as one float for each of `signals`."""
    if type(value) is np.ndarray:
        if value.dtype is _DOUBLE and value.shape == (len(signals),):
            return value.tolist()
    elif type(value) in (float, int, np.float64) and len(signals) == 1:
        return [float(value)]
    elif isinstance(value, np.ma.MaskedArray):  # what is under a mask was not measured
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    vector = np.asarray(value)
    if vector.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be a real number or array, not {value!r}.")
    if vector.shape != (len(signals),):
        if not vector.size == len(signals) == max(vector.shape, default=1):
            raise ValueError(
                f"{name} must have one entry for each of {listing(signals)}, but has shape "
                f"{vector.shape}."
            )
        vector = vector.ravel()
    return vector.astype(float, copy=False).tolist()
