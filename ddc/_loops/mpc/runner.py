"""The running predictive controller."""

from collections.abc import Callable
from math import nextafter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import limits_for, listing
from ddc._arguments.labels import Labelled, labelled, labelled_rows, matches
from ddc._loops.mpc.optimiser import MPCOptimiser
from ddc._loops.mpc.problem import MPCProblem
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._runtime.gate import LARGEST
from ddc._runtime.runner import Runner

#: Coming set points are seen over this share of the horizon. A change near its end would leave
#: the MPC no time to absorb it, and force a large move at once.
_PREVIEW_SHARE = 0.25


class MPCRunner(Runner):
    """A `Runner` that corrects its law's input where a limit would be passed, now or later."""

    def __init__(
        self, law: Law, problem: MPCProblem, u: ArrayLike | None = None, limits: Any = None
    ) -> None:
        limits = law.limits if limits is None else limits_for(limits, law.inputs)
        self._problem, self._optimiser = problem, MPCOptimiser(problem, limits, list(law.tracked))
        self._reading = self._folded(law, problem.reading)
        super().__init__(law, u, limits, problem.scale)

    def reset(self, u: ArrayLike | None = None) -> None:
        super().reset(u)
        self._optimiser.reset()
        #: The set points from this sample on, as columns, while any change is still to come.
        self._future: Array | None = None

    def step(
        self, y: ArrayLike, setpoint: ArrayLike | None = None, *, applied: ArrayLike | None = None
    ) -> Array:
        future = self._future if setpoint is None else self._future_setpoints(setpoint)
        usable = self._take(y, setpoint if future is None else future[:, 0], applied)
        self._future = None if future is None or future.shape[1] == 1 else future[:, 1:]
        if not usable:
            return self._held()
        np.subtract(self._given, self._origin, self._fresh)
        ahead = None
        if future is not None:
            ahead = self._led(future) - self._origin[self._signals.setpoint, None]
        u, state, solved = self._optimised(
            self._optimiser, self._values, self._origin[self._signals.y], self._input, ahead
        )
        views = self._views
        views.state[:] = state
        if views.older:
            views.older[:] = views.newer
        self._input[:], self.skipped = u, 0
        self.fallbacks += not solved
        return u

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

    def _led(self, future: Array) -> Array:
        """Bring each set point forward by the time that its output takes to follow."""
        count = min(future.shape[1], int(_PREVIEW_SHARE * self._problem.knots[-1]) + 1)
        when = np.minimum(self._problem.lead[:, None] + np.arange(count), future.shape[1] - 1)
        return np.take_along_axis(future, when, axis=1)

    def _optimised(
        self, optimiser: MPCOptimiser, values: Array, zero: Array, last: Array, ahead: Array | None
    ) -> tuple[Array, Array, bool]:
        """Return the input, the law's next state, and whether the solver succeeded.

        `values` are the law's columns, and `zero` is the y that they deviate from.
        """
        m, rest = self._m, self._rest
        r = values[self._layout.setpoint]
        last = np.minimum(np.maximum(last, self._low), self._high)  # an override may lie outside
        r[:], correction = optimiser(
            self._reading @ values,
            r[:, None] if ahead is None else ahead,
            last - rest,
            np.concatenate([rest, zero]),
        )
        result = self._matrix @ values
        wanted = rest + result[:m] if correction is None else rest + result[:m] + correction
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

    def _responder(self) -> Callable[[Array, Array], tuple[Array, Array]]:
        optimiser = MPCOptimiser(self._problem, np.array([self._low, self._high]), self._tracked)
        m, rest = self._m, self._rest

        def respond(values: Array, zero: Array) -> tuple[Array, Array]:
            last = rest + values[self._layout.past][:m]
            return self._optimised(optimiser, values, zero, last, None)[:2]

        return respond
