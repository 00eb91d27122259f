"""The running controller."""

from copy import copy
from math import dist
from typing import Any, NamedTuple

import control as ct
import numpy as np
from numpy import subtract
from numpy.typing import ArrayLike

from ddc._arguments import limits_for, listing, per_signal
from ddc._models.law import Law
from ddc._models.wiring import suffixed
from ddc._numerics.linalg import Array
from ddc._runtime.arguments import derivatives, disturbance_values, put, require_finite
from ddc._runtime.disturbances import DisturbanceFilter, Reading, changes
from ddc._runtime.gate import LARGEST as LARGEST
from ddc._runtime.gate import Gate, Verdict
from ddc._runtime.resting import Approach, approach
from ddc._runtime.surroundings import Surroundings

#: Inputs that agree to this share are the same number, computed in two ways.
_SAME_INPUT = 1e-9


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
        self._filter = DisturbanceFilter(law.feedforward) if law.feedforward else None
        self._frictions = law.motion.frictions if law.motion else ()
        #: Whether anything is added to the inputs that the linear law does not see.
        self._pushes = bool(self._filter or self._frictions or law.cancellation)
        self._compensates = bool(law.compensation) or self._pushes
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
        if law.cancellation and (self._rest != law.point[:m]).any():
            raise ValueError(
                f"The limits exclude the equilibrium's input, {law.point[:m].tolist()}, so this "
                "law cannot hold the plant there. Widen them, or design for another equilibrium."
            )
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
            A law with terms takes only its equilibrium's.
        """
        if u is not None:
            rest = per_signal(u, self._law.inputs, "u")
            if ((rest < self._low) | (rest > self._high)).any():
                raise ValueError(
                    f"u={rest.tolist()} is outside the limits, which are {self._low.tolist()} to "
                    f"{self._high.tolist()}."
                )
            if self._law.cancellation:
                self._require_equilibrium(rest)
            else:
                self._rest = rest
        point = self._law.point[self._m :]
        self._values[:], self._setpoint[:], self._input[:] = 0, point[self._tracked], self._rest
        self._gate = Gate(self._law, self._sizes)
        self._surroundings = self._at_rest()
        #: Whether the next step must be given the disturbances.
        self._awaiting = bool(self._filter and self._filter.used)
        sides = self._rest.tolist(), self._low.tolist(), self._high.tolist()
        self._ranges = list(zip(range(self._m), *sides, strict=True))
        #: Whether the origin is chosen, and whether the set point is one to keep at a restart.
        self._started = self._aimed = False
        self.skipped = self.fallbacks = 0
        if not self._law.from_first:
            self._start_at(point)

    def _require_equilibrium(self, rest: Array) -> None:
        """Raise unless `rest` is the operating point's input, but for rounding."""
        if not np.allclose(rest, self._rest, rtol=_SAME_INPUT, atol=0):
            raise ValueError(
                f"u={rest.tolist()} is not the equilibrium's input, {self._rest.tolist()}. A law "
                "with terms works out from the state what they ask of the input, so another "
                "resting input would count that twice, and push the plant off its equilibrium. "
                "Leave u out: the law may start anywhere in its region of attraction. To hold "
                "another point, design with that point as x_eq and u_eq."
            )

    def _at_rest(self) -> Surroundings:
        """Return the surroundings of a runner that has seen nothing."""
        return Surroundings(
            approaches=tuple(Approach() for _ in self._law.compensation.drives),
            readings=tuple(Reading() for _ in self._filter.names) if self._filter else (),
            filtered=np.zeros(self._filter.order if self._filter else 0),
            pushed=np.zeros(self._m if self._pushes else 0),
        )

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
        self,
        y: ArrayLike,
        setpoint: ArrayLike | None = None,
        *,
        applied: ArrayLike | None = None,
        disturbances: ArrayLike | None = None,
        rate: ArrayLike | None = None,
        acceleration: ArrayLike | None = None,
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
        disturbances : float or array_like, optional
            This sample's measured disturbances, if the design has any. The first step needs them,
            and their changes from then on are fed forward. None, NaN or an absurd reading keeps
            that signal's last good one. A leap far from the log is followed once the readings move
            about the new value. One that repeats exactly, as an error code does, is left to
            feedback.
        rate, acceleration : float or array_like, optional
            The set points' first and second derivatives, in the time unit of `dt`, for `Tracking`,
            `PID` and `Predictive`. They hold for this step only.

        Returns
        -------
        ndarray
            One entry per input, within the limits.
        """
        plain = disturbances is None and rate is None and acceleration is None
        if self._compensates or not plain:
            readings, motion = self._checked(disturbances, rate, acceleration)
            if not self._take(y, setpoint, applied, readings):
                return self._held()
            return self._compensated_step(motion)
        if not self._take(y, setpoint, applied, None):
            return self._held()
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

    def _checked(
        self, disturbances: ArrayLike | None, rate: ArrayLike | None, acceleration: ArrayLike | None
    ) -> tuple[tuple[Reading, ...] | None, Array | None]:
        """Return the judged disturbances, and the rates over the accelerations, where given."""
        readings = motion = None
        if disturbances is not None:
            if self._filter is None:
                raise ValueError(
                    "This design has no measured disturbances, so disturbances= would have no "
                    "effect. Name them in the data, and design with Tracking, PID or Predictive."
                )
            values = disturbance_values(disturbances, self._filter.names, self._filter.used)
            readings = self._filter.read(self._surroundings.readings, values)
        elif self._filter and self._awaiting:
            raise ValueError(
                f"This design feeds forward from {listing(self._filter.names)}, so its first step "
                "needs disturbances=. Pass NaN for a sensor that has no reading yet."
            )
        if rate is not None or acceleration is not None:
            if self._law.motion is None:
                raise ValueError(
                    "This design has no feedforward for moving set points, so rate= and "
                    "acceleration= would have no effect. A new design by Tracking, PID or "
                    "Predictive has it."
                )
            motion = derivatives(rate, acceleration, self._set)
        return readings, motion

    def _compensated_step(self, motion: Array | None) -> Array:
        """Finish a step that has more to it than the linear law."""
        self._refresh()
        motion = self._linear_motion(motion)
        before = self._surroundings
        self._surroundings, origin = self._compensated(before, self._values, self._origin, motion)
        u, state = self._respond(self._values, origin, self._input, before, motion)
        return self._advance(u, state)

    def _linear_motion(self, motion: Array | None) -> Array | None:
        """Return the set points' derivatives as the linear plant has them, by the chain rule."""
        if motion is None or not self._curves:
            return motion
        slopes = np.ones(len(self._given))
        for i, curve in self._curves:
            slopes[i] = curve.slope(self._given[i])
        return motion * slopes[self._signals.setpoint]

    def _refresh(self) -> None:
        """Put this step's signals among the law's columns."""
        given = self._linear(self._given) if self._curves else self._given
        subtract(given, self._origin, self._fresh)

    def _compensated(
        self, before: Surroundings, values: Array, origin: Array, motion: Array | None
    ) -> tuple[Surroundings, Array]:
        """Advance the surroundings, and return the origin with all pushes added to its inputs.

        It edits the law's columns, `values`: the law sees no push, no error in a resting drive, and
        nothing that was expected of the disturbances.
        """
        approaches, origin = self._against_friction(before.approaches, values, origin, motion)
        _, readings, filtered, pushed = before
        if self._pushes:
            values[self._layout.past][: self._m] -= pushed
            pushed = np.zeros(self._m)
            if self._filter:
                effects, filtered = self._filter.step(filtered, changes(readings))
                pushed, expected = effects[: self._m], effects[self._m :]
                values[self._layout.y] -= expected
            if self._law.cancellation:
                pushed += self._law.cancellation.push(values[self._layout.y].tolist())
            if motion is not None:
                for path in self._frictions:
                    pushed[path.input] += path.friction * np.sign(motion[0, path.setpoint])
            origin = origin.copy()
            origin[self._signals.past] += pushed
        return Surroundings(approaches, readings, filtered, pushed), origin

    def _against_friction(
        self, before: tuple[Approach, ...], values: Array, origin: Array, motion: Array | None
    ) -> tuple[tuple[Approach, ...], Array]:
        """Do the part of `_compensated` that brings drives to rest."""
        if not before:
            return before, origin
        y, past = values[self._layout.y], values[self._layout.past]
        aims, origin, after = self._aims(values[self._layout.setpoint], origin), origin.copy(), []
        for drive, last in zip(self._law.compensation.drives, before, strict=True):
            i = self._tracked.index(drive.output)
            aim, moving = float(aims[i]), motion is not None and motion[0, i] != 0
            now = Approach(aim) if moving else approach(drive, last, aim, float(y[drive.output]))
            if now.resting:
                y[drive.output] = aim
            past[drive.input] -= last.push
            origin[self._signals.past][drive.input] += now.push
            after.append(now)
        return tuple(after), origin

    def _aims(self, setpoints: Array, origin: Array) -> Array:
        """Return where the tracked outputs are to rest, as deviations like `setpoints`."""
        return setpoints

    def _respond(
        self, values: Array, origin: Array, last: Array, before: Surroundings, motion: Array | None
    ) -> tuple[Array, Array]:
        """Return the input and the next state, from the law's columns and the last input.

        `before` is what `_compensated` was given in this step.
        """
        result = self._rows(values, motion)
        wanted = self._law.compensation.to_logged(origin[self._signals.past] + result[: self._m])
        return np.minimum(np.maximum(wanted, self._low), self._high), result[self._m :]

    def _rows(self, values: Array, motion: Array | None) -> Array:
        """Return the linear law's rows, ``[u; next s]``."""
        result = self._matrix @ values
        if motion is not None and self._law.motion:
            result += self._law.motion.matrix @ motion.ravel()
        return result

    def _advance(self, u: Array, state: Array) -> Array:
        """End a step with this input and this next state."""
        views = self._views
        views.state[:] = state
        if views.older:
            views.older[:] = views.newer
        self._input[:], self.skipped = u, 0
        return u

    def _take(
        self,
        y: ArrayLike,
        setpoint: ArrayLike | None,
        applied: ArrayLike | None,
        readings: tuple[Reading, ...] | None,
    ) -> bool:
        """Check and keep a step's arguments, and tell whether the measurement can be used."""
        views = self._views
        measured, r = views.y, views.setpoint
        put(measured, y, self._law.measured, "y")
        if setpoint is None:
            r[:], moved = views.accepted, False
        else:
            put(r, setpoint, self._set, "setpoint", others=False)
            if moved := r != views.accepted:
                require_finite(r, "setpoint")
        if applied is not None:
            acted = np.empty(self._m).data
            put(acted, applied, self._law.inputs, "applied")
            require_finite(acted, "applied")
            views.u[:] = acted
        if moved:
            views.accepted[:] = r
        if setpoint is not None:
            self._aimed = True
        if readings is not None:
            self._surroundings, self._awaiting = (
                self._surroundings._replace(readings=readings),
                False,
            )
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
        if verdict is Verdict.RESTART or not self._started:
            self._values[:] = 0
            readings = tuple(
                last._replace(origin=last.last) for last in self._surroundings.readings
            )
            self._surroundings = self._at_rest()._replace(readings=readings)
            if self._law.from_first:
                self._start_at(np.array(reading))
        return True

    def _held(self) -> Array:
        self.skipped += 1
        return np.clip(self._input, self._low, self._high)

    def _twin(self) -> "Runner":
        """Return a runner that rests at the same input, and shares nothing that changes."""
        return copy(self)

    def system(self) -> ct.NonlinearIOSystem:
        """Return the same law, limits included, from the set points, y and any disturbances to u.

        Its zero state is a runner that has just been reset. Signals have the log's names, and the
        set points end in ``_setpoint``, so `control.interconnect` can close the loop by name.
        It skips a reading that cannot be true, such as NaN or 9.9e37, but believes any other leap
        of y. Disturbances are judged as in `step`. The set points' rates are taken as zero.
        """
        law, m, compensation = self._law, self._m, self._law.compensation
        twin = self._twin()
        rest = compensation.to_linear(self._rest)
        sizes, possible = self._layout.sizes, self._gate.possible
        n, t, size = sizes.state, sizes.setpoint, sizes.past
        origin_states = 1 + sizes.y if law.from_first else 0
        fresh_start, names = self._at_rest(), self._filter.names if self._filter else ()

        def advance(x: Array, inputs: Array) -> tuple[Array, Array]:
            state, past, origin, others = np.split(x, np.cumsum([n, size, origin_states]))
            r, y, d = np.split(np.asarray(inputs, float), [t, t + sizes.y])
            last, before = compensation.to_logged(rest + past[:m]), fresh_start.filled(others)
            started = not law.from_first or origin[0]
            usable = possible(y.tolist())
            if self._filter and (started or usable):
                before = before._replace(readings=self._filter.read(before.readings, d.tolist()))
            if not usable:
                held = np.clip(last, self._low, self._high)
                return held, np.concatenate([state, past, origin, before.flat()])
            if law.from_first:  # the last states are a flag, and the first measurement
                origin = origin if started else np.append(1.0, y)
            zero = twin._origin_at(origin[1:] if law.from_first else law.point[m:])
            fresh = self._signals.split(self._linear(self._signals.join(y=y, setpoint=r)) - zero)
            values = self._layout.join(state=state, y=fresh.y, setpoint=fresh.setpoint, past=past)
            after, zero = twin._compensated(before, values, zero, None)
            u, following = twin._respond(values, zero, last, before, None)
            newest, older = compensation.to_linear(u) - rest, values[self._layout.past][:-m]
            return u, np.concatenate([following, newest, older, origin, after.flat()])

        return ct.nlsys(
            lambda _, x, inputs, params: advance(x, inputs)[1],
            lambda _, x, inputs, params: advance(x, inputs)[0],
            inputs=[*(suffixed(name, "_setpoint") for name in self._set), *law.measured, *names],
            outputs=list(law.inputs),
            states=n + size + origin_states + len(fresh_start.flat()),
            dt=law.dt,
        )

    def __repr__(self) -> str:
        return f"Runner from {listing(self._law.measured)} to {listing(self._law.inputs)}"
