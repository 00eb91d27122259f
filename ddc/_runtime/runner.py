"""The running controller."""

from copy import copy
from math import dist, hypot
from typing import Any, NamedTuple

import control as ct
import numpy as np
from numpy import subtract
from numpy.typing import ArrayLike

from ddc._arguments import limits_for, listing, per_signal
from ddc._arguments.labels import labelled
from ddc._models.law import Law
from ddc._models.wiring import suffixed
from ddc._numerics.linalg import Array
from ddc._runtime.gate import LARGEST as LARGEST
from ddc._runtime.gate import Gate, Verdict
from ddc._runtime.resting import Approach, approach


class _Views(NamedTuple):
    """Named parts of a runner's buffers. Memory views copy a few numbers faster than numpy."""

    #: This step's signals, absolute.
    y: Any
    setpoint: Any
    u: Any
    #: The last set points that were accepted.
    accepted: Any
    state: Any
    #: The past inputs without the newest, and without the oldest. A copy shifts them in time.
    older: Any
    newer: Any
    #: The law's rows: all, starting with the inputs, and those of the next state.
    result: Any
    next_state: Any


class Runner:
    """A controller that runs: call `step` once a sample. `Design.runner` makes one.

    All signals are absolute, in the log's units.

    Attributes
    ----------
    skipped : int
        How many samples in a row, up to the latest, had a NaN, infinite or absurd measurement.
        Stop the rig if this grows: the loop is open meanwhile.
    fallbacks : int
        For `Predictive`: how many steps since the start failed to solve the MPC problem, and used
        the linear law within the hard limits instead. Those steps do not heed the output limits.
    """

    def __init__(
        self,
        law: Law,
        u: ArrayLike | None = None,
        limits: Any = None,
        *,
        _scale: Array | None = None,
    ) -> None:
        self._law, self._tracked = law, list(law.tracked)
        self._set = tuple(law.measured[i] for i in law.tracked)
        self._low, self._high = law.limits if limits is None else limits_for(limits, law.inputs)
        m, t = len(law.inputs), len(law.tracked)
        #: The measurements' typical sizes in the log. Without them, no finite reading is absurd.
        self._sizes = np.full(len(law.measured), LARGEST)
        if _scale is not None:
            self._sizes = law.logged_scale(_scale)[m:]
        #: The groups in `_values`. The past inputs always include the last one.
        self._layout = law.columns.resized(past=m * max(law.memory, 1), u=0)
        self._matrix = self._folded(law, law.matrix[:, law.columns.known])
        self._values, self._result = np.zeros(self._layout.width), np.zeros(len(law.matrix))
        #: The groups that each step refreshes: the signals from outside, and the last input.
        self._signals = self._layout.resized(state=0, past=m)
        #: Those signals as absolute values, and what each deviates from, after any curve.
        self._given, self._origin = np.zeros((2, self._signals.width))
        self._compensates = bool(law.compensation)
        #: The curve of each of those signals that has one, after its index.
        signals = self._signals.join(
            y=m + np.arange(len(law.measured)),
            setpoint=m + np.array(law.tracked),
            past=np.arange(m),
        )
        curves = law.compensation.curves
        self._curves = [(i, curves[j]) for i, j in enumerate(signals.astype(int)) if j in curves]
        #: The last set points that were accepted.
        self._setpoint = np.zeros(t)
        self._m, self._rest = m, np.clip(law.point[:m], self._low, self._high)
        self._bind()
        self.reset(u)

    @staticmethod
    def _folded(law: Law, rows: Array) -> Array:
        """Return `rows`, which read the law's known columns, for an s that lacks the last input.

        That input acts on the state only at the next step, when `applied` can correct it.
        """
        m = len(law.inputs)
        blocks = law.columns.resized(u=0).split(rows)
        past = blocks.past.copy() if law.memory else np.zeros((len(rows), m))
        past[:, :m] += blocks.state @ law.blocks.u[m:]
        return np.ascontiguousarray(np.hstack(blocks._replace(past=past)))

    def _bind(self) -> None:
        """Name the parts of the buffers."""
        m, layout, signals = self._m, self._layout, self._signals
        given, values, result = self._given.data, self._values.data, self._result.data
        self._fresh = self._values[layout.state.stop :][: signals.width]
        self._input = self._given[signals.past]
        self._views = _Views(
            y=given[signals.y],
            setpoint=given[signals.setpoint],
            u=given[signals.past],
            accepted=self._setpoint.data,
            state=values[layout.state],
            older=values[layout.past][m:],
            newer=values[layout.past][:-m],
            result=result,
            next_state=result[m:],
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_views": ()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        buffers = "_values", "_result", "_given", "_origin", "_setpoint"
        vars(self).update(state | {name: state[name].copy() for name in buffers})
        self._gate: Gate = copy(state["_gate"])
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
        point = self._law.point[self._m :]
        self._values[:], self._setpoint[:], self._input[:] = 0, point[self._tracked], self._rest
        self._gate = Gate(self._law, self._sizes)
        self._forget_drives()
        sides = self._rest.tolist(), self._low.tolist(), self._high.tolist()
        self._ranges = list(zip(range(self._m), *sides, strict=True))
        #: Whether the origin is chosen, and whether the set point is one to keep at a restart.
        self._started = self._aimed = False
        self.skipped = self.fallbacks = 0
        if not self._law.from_first:
            self._start_at(point)

    def _forget_drives(self) -> None:
        self._approaches = tuple(Approach() for _ in self._law.compensation.drives)

    def _start_at(self, y: Array) -> None:
        self._origin[:] = self._origin_at(y)
        self._started = True
        if not self._aimed:
            self._given[self._signals.setpoint] = self._setpoint[:] = y[self._tracked]
            self._aimed = self._gate.near_log(y.tolist())

    def _origin_at(self, y: Array) -> Array:
        """Return what the signals deviate from, if the plant rests at `y`."""
        return self._linear(self._signals.join(y=y, setpoint=y[self._tracked], past=self._rest))

    def _linear(self, signals: Array) -> Array:
        """Return the signals of a step, absolute, as the linear plant has them."""
        linear = signals.copy()
        for i, curve in self._curves:
            linear[i] = curve(linear[i])
        return linear

    def step(
        self, y: ArrayLike, setpoint: ArrayLike | None = None, *, applied: ArrayLike | None = None
    ) -> Array:
        """Take the measurement of this sample, and return the input to hold until the next.

        If a measurement is NaN or infinite, the last input is returned again, the controller's
        state stays as it was, and `skipped` counts up. So it is with one that leaps absurdly far
        for the log. If the readings stay there, the controller starts afresh from them.

        Labelled values, such as a dict, a pandas Series or a frame of one row, are read by name.

        Parameters
        ----------
        y : float or array_like
            The measured signals.
        setpoint : float or array_like, optional
            One entry per tracked output. By default, the last one given. Before any is given,
            `Tracking` and its kin hold the first measurement, and other designs their operating
            point. `Predictive` also takes the coming set points, with a column per sample from
            this one on, and follows them until it gets others.
        applied : float or array_like, optional
            The input that really acted during the last sample, if it was overridden.

        Returns
        -------
        ndarray
            One entry per input, within the limits.
        """
        if not self._take(y, setpoint, applied):
            return self._held()
        if self._compensates:
            return self._compensated_step()
        views = self._views
        subtract(self._given, self._origin, self._fresh)
        self._matrix.dot(self._values, self._result)
        views.state[:] = views.next_state
        if views.older:
            views.older[:] = views.newer
        u, result = views.u, views.result
        for i, rest, low, high in self._ranges:
            wanted = rest + result[i]
            u[i] = low if wanted < low else high if wanted > high else wanted
        self.skipped = 0
        return self._input.copy()

    def _compensated_step(self) -> Array:
        """Finish a step whose signals pass through the law's compensation."""
        self._refresh()
        self._approaches, origin = self._against_friction(
            self._approaches, self._values, self._origin
        )
        u, state = self._respond(self._values, origin, self._input)
        return self._advance(u, state)

    def _refresh(self) -> None:
        """Put this step's signals among the law's columns."""
        given = self._linear(self._given) if self._curves else self._given
        subtract(given, self._origin, self._fresh)

    def _against_friction(
        self, before: tuple[Approach, ...], values: Array, origin: Array
    ) -> tuple[tuple[Approach, ...], Array]:
        """Advance the drives, and return the origin with their pushes added to its inputs.

        It edits the law's columns, `values`: the law sees no push, and no error in a resting drive.
        """
        if not before:
            return before, origin
        y, past = values[self._layout.y], values[self._layout.past]
        aims, origin, after = self._aims(values[self._layout.setpoint], origin), origin.copy(), []
        for drive, last in zip(self._law.compensation.drives, before, strict=True):
            aim = float(aims[self._tracked.index(drive.output)])
            now = approach(drive, last, aim, float(y[drive.output]))
            if now.resting:
                y[drive.output] = aim
            past[drive.input] -= last.push
            origin[self._signals.past][drive.input] += now.push
            after.append(now)
        return tuple(after), origin

    def _aims(self, setpoints: Array, origin: Array) -> Array:
        """Return where the tracked outputs are to rest, as deviations like `setpoints`."""
        return setpoints

    def _respond(self, values: Array, origin: Array, last: Array) -> tuple[Array, Array]:
        """Return the input and the next state, from the law's columns and the last input."""
        result = self._matrix @ values
        wanted = self._law.compensation.to_logged(origin[self._signals.past] + result[: self._m])
        return np.minimum(np.maximum(wanted, self._low), self._high), result[self._m :]

    def _advance(self, u: Array, state: Array) -> Array:
        """End a step with this input and this next state."""
        views = self._views
        views.state[:] = state
        if views.older:
            views.older[:] = views.newer
        self._input[:], self.skipped = u, 0
        return u

    def _take(self, y: ArrayLike, setpoint: ArrayLike | None, applied: ArrayLike | None) -> bool:
        """Check and keep a step's arguments, and tell whether the measurement can be used."""
        views = self._views
        measured, r = views.y, views.setpoint
        _put(measured, y, self._law.measured, "y")
        if setpoint is None:
            r[:] = views.accepted
        else:
            _put(r, setpoint, self._set, "setpoint", others=False)
            if r != views.accepted:
                _require_finite(r, "setpoint")
        if applied is not None:
            acted = np.empty(self._m).data
            _put(acted, applied, self._law.inputs, "applied")
            _require_finite(acted, "applied")
            views.u[:] = acted
        views.accepted[:] = r
        if setpoint is not None:
            self._aimed = True
        gate, reading = self._gate, measured.tolist()
        if dist(reading, gate.last) < gate.calm:
            gate.last = reading
            return True
        return self._admit(reading)

    def _admit(self, reading: list[float]) -> bool:
        """Put a reading to the gate, start from it if need be, and tell whether it can be used."""
        verdict = self._gate.judge(reading, self._setpoint.tolist())
        if verdict is Verdict.SKIP:
            return False
        if verdict is Verdict.RESTART:
            self._values[:] = 0
            self._forget_drives()
        if self._law.from_first and (verdict is Verdict.RESTART or not self._started):
            self._start_at(np.array(reading))
        return True

    def _held(self) -> Array:
        self.skipped += 1
        return np.clip(self._input, self._low, self._high)

    def _twin(self) -> "Runner":
        """Return a runner that rests at the same input, and shares nothing that changes."""
        return copy(self)

    def system(self) -> ct.NonlinearIOSystem:
        """Return the same law, limits included, from the set points and y to u.

        Its zero state is a runner that has just been reset. Signals have the log's names, and the
        set points end in ``_setpoint``, so `control.interconnect` can close the loop by name.
        It skips a reading that cannot be true, such as NaN or 9.9e37, but believes any other leap.
        """
        law, m, compensation = self._law, self._m, self._law.compensation
        twin = self._twin()
        rest = compensation.to_linear(self._rest)
        sizes, possible = self._layout.sizes, self._gate.possible
        n, t, size = sizes.state, sizes.setpoint, sizes.past
        origin_states = 1 + sizes.y if law.from_first else 0
        per_drive = len(Approach._fields)

        def advance(x: Array, inputs: Array) -> tuple[Array, Array]:
            state, past, origin, drives = np.split(x, np.cumsum([n, size, origin_states]))
            r, y = np.split(np.asarray(inputs, float), [t])
            last = compensation.to_logged(rest + past[:m])
            if not possible(y.tolist()):
                return np.clip(last, self._low, self._high), x
            if law.from_first:  # the last states are a flag, and the first measurement
                origin = origin if origin[0] else np.append(1.0, y)
            zero = twin._origin_at(origin[1:] if law.from_first else law.point[m:])
            fresh = self._signals.split(self._linear(self._signals.join(y=y, setpoint=r)) - zero)
            values = self._layout.join(state=state, y=fresh.y, setpoint=fresh.setpoint, past=past)
            before = tuple(map(Approach._make, drives.reshape(-1, per_drive)))
            after, zero = twin._against_friction(before, values, zero)
            u, following = twin._respond(values, zero, last)
            newest, older = compensation.to_linear(u) - rest, values[self._layout.past][:-m]
            return u, np.concatenate([following, newest, older, origin, *after])

        return ct.nlsys(
            lambda _, x, inputs, params: advance(x, inputs)[1],
            lambda _, x, inputs, params: advance(x, inputs)[0],
            inputs=[*(suffixed(name, "_setpoint") for name in self._set), *law.measured],
            outputs=list(law.inputs),
            states=n + size + origin_states + per_drive * len(compensation.drives),
            dt=law.dt,
        )

    def __repr__(self) -> str:
        return f"Runner from {listing(self._law.measured)} to {listing(self._law.inputs)}"


def _require_finite(values: Any, name: str) -> None:
    if not hypot(*values) < LARGEST:
        raise ValueError(f"{name} must be finite, not {values.tolist()}.")


def _put(view: Any, value: Any, signals: tuple[str, ...], name: str, others: bool = True) -> None:
    """Write `value`, which must have one number for each of `signals`, into a memory view.

    If it is labelled, `others` tells whether it may hold further signals.
    """
    if type(value) is np.ndarray:
        try:
            view[:] = value
            return
        except (TypeError, ValueError):  # it has another shape, or another type of number
            pass
    elif type(value) in (float, np.float64, int) and len(signals) == 1:
        view[0] = value
        return
    if type(value) is not list and (given := labelled(value)):
        value = given.numbers(signals, name, others=others)
    elif isinstance(value, np.ma.MaskedArray):  # what is under a mask was not measured
        value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
    vector = np.asarray(value)
    if vector.dtype.kind not in "fiu":
        raise TypeError(f"{name} must be a real number or array, not {value!r}.")
    if not vector.size == len(signals) == max(vector.shape or (1,)):
        raise ValueError(
            f"{name} must have one entry for each of {listing(signals)}, but has shape "
            f"{vector.shape}."
        )
    view[:] = vector.astype(float).ravel()
