"""The running predictive controller."""

from copy import copy
from dataclasses import replace
from math import nextafter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import limits_for, listing
from ddc._arguments.labels import Labelled, labelled, labelled_rows, matches
from ddc._loops.mpc.forecast import Forecast, disturbance_forecast, motion_forecast
from ddc._loops.mpc.optimiser import MPCOptimiser
from ddc._loops.mpc.problem import MPCProblem
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._runtime.disturbances import changes
from ddc._runtime.gate import LARGEST
from ddc._runtime.runner import Runner
from ddc._runtime.surroundings import Surroundings

#: Coming set points are seen over this share of the horizon. A change near its end would leave
#: the MPC no time to absorb it, and force a large move at once.
_PREVIEW_SHARE = 0.25


class MPCRunner(Runner):
    """A `Runner` that corrects its law's input where a limit would be passed, now or later."""

    def __init__(
        self, law: Law, problem: MPCProblem, u: ArrayLike | None = None, limits: Any = None
    ) -> None:
        limits = law.limits if limits is None else limits_for(limits, law.inputs)
        self._problem, self._optimiser = problem, _optimiser_for(law, problem, limits)
        self._reading = self._folded(law, problem.reading)
        super().__init__(law, u, limits, _scale=problem.scale)
        horizon = self._optimiser.horizon
        self._from_disturbances = self._from_motion = None
        if self._filter:
            self._from_disturbances = disturbance_forecast(self._filter, problem, horizon)
        if law.motion:
            self._from_motion = motion_forecast(law, law.motion.matrix, problem, horizon)

    def reset(self, u: ArrayLike | None = None) -> None:
        super().reset(u)
        self._optimiser.reset()
        #: The set points from this sample on, as columns, while any change is still to come.
        self._future: Array | None = None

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
        future = self._future if setpoint is None else self._future_setpoints(setpoint)
        readings, motion = self._checked(disturbances, rate, acceleration)
        usable = self._take(y, setpoint if future is None else future[:, 0], applied, readings)
        self._future = None if future is None or future.shape[1] == 1 else future[:, 1:]
        if not usable:
            return self._held()
        self._refresh()
        ahead = None
        if future is not None:
            # A rate makes up for the outputs' lag, so the set points must not lead as well.
            ahead = self._linear_setpoints(self._seen(future, leading=rate is None))
            ahead -= self._origin[self._signals.setpoint, None]
            self._values[self._layout.setpoint] = ahead[:, 0]
        before, motion = self._surroundings, self._within_limits(self._linear_motion(motion))
        self._surroundings, origin = self._compensated(before, self._values, self._origin, motion)
        u, state, solved = self._optimised(
            self._values, origin, self._input, ahead, motion, self._forecast(before, motion)
        )
        self.fallbacks += not solved
        return self._advance(u, state)

    def _within_limits(self, motion: Array | None) -> Array | None:
        """Fade each set point's motion out, as it takes its output to a limit."""
        if motion is None or self._from_motion is None:
            return motion
        outputs = self._m + np.array(self._tracked)
        slopes = self._from_motion.rest[outputs] * self._problem.scale[outputs, None]
        on_rate, on_acceleration = (block.diagonal() for block in np.hsplit(slopes, 2))
        ahead = on_rate * motion[0] + on_acceleration * motion[1]
        bound_for = self._values[self._layout.setpoint] + ahead
        excess = np.abs(bound_for - self._aims(bound_for, self._origin))
        lost = np.divide(excess, np.maximum(np.abs(ahead), excess), out=excess, where=excess > 0)
        return motion * (1 - lost)

    def _forecast(self, before: Surroundings, motion: Array | None) -> Forecast | None:
        """Return what feedforward will add to the limited signals, if there is any."""
        forecast = None
        if self._from_disturbances is not None:
            cause = np.concatenate([before.filtered, changes(before.readings)])
            forecast = self._from_disturbances.of(cause)
        if self._from_motion is not None and motion is not None:
            forecast = self._from_motion.of(motion.ravel()).plus(forecast)
        return forecast

    def _aims(self, setpoints: Array, origin: Array) -> Array:
        low, high = self._optimiser.resting_range - origin[self._signals.setpoint]
        return np.minimum(np.maximum(setpoints, low), high)

    def _linear_setpoints(self, columns: Array) -> Array:
        """Return coming set points as the linear plant has them."""
        curves, linear = self._law.compensation.curves, columns.copy()
        for row, i in zip(linear, self._tracked, strict=True):
            if self._m + i in curves:
                row[:] = curves[self._m + i](row)
        return linear

    def _future_setpoints(self, setpoint: ArrayLike) -> Array | None:
        """Return future set points as checked columns, or None if this is only the present one."""
        t = len(self._tracked)
        if isinstance(setpoint, float | int):
            return None
        rows = self._by_name(setpoint)
        try:
            columns = np.asarray(setpoint if rows is None else rows)
        except ValueError:
            raise ValueError(
                f"setpoint must have rows of one length, for {listing(self._set)}."
            ) from None
        if rows is None and columns.size <= t:
            return None
        if columns.dtype.kind not in "fiu" or (rows is None and np.ma.is_masked(setpoint)):
            raise TypeError(f"setpoint must hold real numbers, not {setpoint!r}.")
        columns = np.array(columns, float, ndmin=2)
        if columns.shape[:-1] != (t,) or not columns.size:
            raise ValueError(
                f"setpoint must have an entry for each of {listing(self._set)}, or a row for each "
                f"with a column per sample from now on, but has shape {np.shape(setpoint)}."
            )
        if not np.abs(columns).max() < LARGEST:
            raise ValueError("setpoint must be finite, in its future columns too.")
        return columns

    def _by_name(self, setpoint: Any) -> list[Array] | None:
        """Return a row for each set point, if they are labelled.

        A frame may name them in its columns or in its index, and hold others, such as a clock.
        """
        given = labelled(setpoint)
        if given is None:
            return None
        rows = labelled_rows(setpoint)
        if rows and not self._all_in(given) and self._all_in(rows):
            given = rows
        is_table = all(np.ndim(entry) for entry in given.entries)
        entries = given.pick(self._set, "setpoint", others=is_table)
        if any(np.ma.is_masked(entry) for entry in entries):
            raise TypeError(f"setpoint must hold real numbers, not {setpoint!r}.")
        return [np.atleast_1d(entry) for entry in entries]

    def _all_in(self, given: Labelled) -> bool:
        return all(matches(given.labels, name) for name in self._set)

    def _seen(self, future: Array, *, leading: bool) -> Array:
        """Return the coming set points that the plan sees.

        If `leading`, each is brought forward by the time that its output takes to follow.
        """
        count = min(future.shape[1], int(_PREVIEW_SHARE * self._problem.knots[-1]) + 1)
        if not leading:
            return future[:, :count]
        when = np.minimum(self._problem.lead[:, None] + np.arange(count), future.shape[1] - 1)
        return np.take_along_axis(future, when, axis=1)

    def _optimised(
        self,
        values: Array,
        origin: Array,
        last: Array,
        ahead: Array | None,
        motion: Array | None,
        forecast: Forecast | None,
    ) -> tuple[Array, Array, bool]:
        """Return the input, the law's next state, and whether the solver succeeded.

        `values` are the law's columns, and `origin` is what their signals deviate from.
        """
        m, rest, compensation = self._m, origin[self._signals.past], self._law.compensation
        r = values[self._layout.setpoint]
        last = np.minimum(np.maximum(last, self._low), self._high)  # an override may lie outside
        before, slopes = last, None
        if compensation.curves:
            before = compensation.to_linear(last)
            rates = self._problem.rate_limits
            moves = np.where(np.isfinite(rates), rates, 1.0)  # any slope leaves no limit as it is
            slopes = (compensation.to_linear(last + moves) - before) / moves
        r[:], correction = self._optimiser(
            self._reading @ values,
            r[:, None] if ahead is None else ahead,
            before - rest,
            np.concatenate([rest, origin[self._signals.y]]),
            slopes,
            forecast,
        )
        result = self._rows(values, motion)
        wanted = rest + result[:m] if correction is None else rest + result[:m] + correction
        if compensation.curves:
            wanted = compensation.to_logged(wanted)
        return self._limited(wanted, last), result[m:], correction is not None

    def _limited(self, wanted: Array, last: Array) -> Array:
        """Hold the input to its hard limits, whatever the solver did, rounding included."""
        inputs = []
        sides = wanted, last, *self._problem.rate_limits, self._low, self._high
        for u, before, fall, rise, low, high in zip(*(s.tolist() for s in sides), strict=True):
            u = min(max(u, before + fall, low), before + rise, high)
            while not fall <= u - before <= rise:
                u = nextafter(u, before) if u == u else before
            inputs.append(u)
        return np.array(inputs)

    def _respond(
        self, values: Array, origin: Array, last: Array, before: Surroundings, motion: Array | None
    ) -> tuple[Array, Array]:
        return self._optimised(values, origin, last, None, motion, self._forecast(before, motion))[
            :2
        ]

    def _twin(self) -> Runner:
        twin, limits = copy(self), np.array([self._low, self._high])
        twin._optimiser = _optimiser_for(self._law, self._problem, limits)
        return twin


def _optimiser_for(law: Law, problem: MPCProblem, limits: Array) -> MPCOptimiser:
    """Return the optimiser, which plans in the linear plant's signals."""
    compensation = law.compensation
    outputs = compensation.to_linear(problem.output_limits, len(law.inputs))
    problem = replace(problem, output_limits=outputs)
    return MPCOptimiser(problem, compensation.to_linear(limits), list(law.tracked))
