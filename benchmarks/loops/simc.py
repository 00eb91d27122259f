"""The baseline: a lag with dead time for each path, and PI loops by Skogestad's SIMC rule."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.signal
from numpy.typing import NDArray
from scipy.optimize import least_squares

from benchmarks.loops.rig import Rig

#: The fit starts from each of these dead times, in samples, since it has local minima.
_GUESSES = (1.5, 6.5, 20.5, 45.5)

#: The rule asks for a loop as slow as the dead time. Where that is tiny, noise would swamp the
#: input, so the loop takes at least this share of the lag, or this many samples on an integrator.
_SHARE_OF_LAG, _SAMPLES = 0.2, 5


class PI:
    """One loop per input, whose integral pauses while it pushes against a limit."""

    def __init__(self, rig: Rig, outputs: NDArray, kp: NDArray, ti: NDArray) -> None:
        self._outputs, self._kp, self._rate = outputs, kp, rig.dt / ti
        self._bias, self._limits = np.array(rig.rest, float), rig.limits

    def step(self, y: NDArray, setpoint: NDArray) -> NDArray:
        """Return the next input."""
        proportional = self._kp * (setpoint - y)[self._outputs]
        asked = self._bias + proportional
        u = np.clip(asked, *self._limits)
        self._bias += self._rate * proportional * (proportional * (asked - u) <= 0)
        return u


def _paths(rig: Rig, moves: NDArray, y: NDArray) -> NDArray:
    """Return the gain, the lag and the dead time from each input to one output, in samples."""
    m, clock = len(moves), np.arange(len(y))

    def explained(shape: NDArray) -> tuple[NDArray, NDArray]:
        columns = np.ones((len(y), m + 1))
        for j, (log_lag, dead) in enumerate(shape.reshape(m, 2)):
            pole = 1.0 if rig.integrating else np.exp(-np.exp(-log_lag))
            late = np.interp(clock - dead, clock, moves[j], left=0)
            columns[:, j] = scipy.signal.lfilter([0, (1 - pole) or 1], [1, -pole], late)
        gains = np.linalg.lstsq(columns, y, rcond=None)[0]
        return gains[:m], y - columns @ gains

    fit = partial(least_squares, lambda x: explained(x)[1], bounds=([-2, 0] * m, [9, 200] * m))
    tries = (fit([np.log(2 * rig.hold), dead] * m) for dead in _GUESSES)
    shape = min(tries, key=lambda result: result.cost).x
    # Holding the input adds half a sample.
    return np.array([explained(shape)[0], np.exp(shape[::2]), shape[1::2] + 0.5])


def simc(rig: Rig, u: NDArray, y: NDArray) -> Callable[[], PI]:
    """Tune from a log, and return what starts the loops. The relative gains pair the signals."""
    moves = u - np.array(rig.rest)[:, None]
    paths = np.stack([_paths(rig, moves, output) for output in y], axis=1)
    outputs = (paths[0] * np.linalg.inv(paths[0].T)).argmax(axis=0)
    gain, lag, dead = paths[:, outputs, range(len(u))]
    closed = np.maximum(dead, _SAMPLES if rig.integrating else _SHARE_OF_LAG * lag)
    kp, ti = 1 / (gain * (closed + dead)), 4 * (closed + dead)
    if not rig.integrating:
        kp, ti = kp * lag, np.minimum(ti, lag)
    return partial(PI, rig, outputs, kp, ti * rig.dt)
