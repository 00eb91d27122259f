"""The simulations behind the rigs. None uses ddc, and each starts at rest."""

from __future__ import annotations

import io
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from importlib import import_module
from types import ModuleType

import numpy as np
import scipy.linalg
import scipy.signal
from numpy.typing import ArrayLike, NDArray

from benchmarks.loops.rig import Rig
from benchmarks.reporting import Skipped

#: A numerator and a denominator in s, and a dead time in samples.
Path = tuple[Sequence[float], Sequence[float], int]

#: The step of the temperature lab's converter, in degrees.
HEATER_RESOLUTION = 0.3223


def _simulator(package: str) -> ModuleType:
    try:
        return import_module(package)
    except ImportError:
        raise Skipped(f"{package} is missing: install the benchmarks extra") from None


class Linear:
    """A matrix of transfer functions, sampled exactly, behind a valve that may be curved."""

    def __init__(
        self,
        rig: Rig,
        paths: Sequence[Sequence[Path]],
        level: ArrayLike = 50.0,
        valve: Callable[[NDArray], NDArray] = np.positive,
    ) -> None:
        flat = [path for row in paths for path in row]
        parts = [scipy.signal.lti(*path[:2]).to_ss().to_discrete(rig.dt) for path in flat]
        self._A, self._B, C = (
            scipy.linalg.block_diag(*(getattr(part, name) for part in parts)) for name in "ABC"
        )
        self._C = C.reshape(len(paths), len(rig.rest), -1).sum(axis=1)
        self._lines = [deque([0.0] * path[2]) for path in flat]
        self._x, self._rest, self._valve = np.zeros(len(self._A)), np.array(rig.rest), valve
        self.y = self._level = np.zeros(len(paths)) + level

    def advance(self, u: NDArray) -> None:
        flows = self._valve(u - self._rest).tolist() * len(self.y)
        for line, flow in zip(self._lines, flows, strict=True):
            line.append(flow)
        self._x = self._A @ self._x + self._B @ [line.popleft() for line in self._lines]
        self.y = self._level + self._C @ self._x


class Heaters:
    """The simulator of the Temperature Control Lab, from the package tclab."""

    def __init__(self, rig: Rig) -> None:
        with redirect_stdout(io.StringIO()):
            self._model = _simulator("tclab").TCLabModel(synced=False)
        self._model.tlast = self._clock = 0.0
        self._run(rig.rest, 3000)  # some twenty time constants
        self._dt = rig.dt

    def advance(self, u: NDArray) -> None:
        self._run(u, self._dt)

    def _run(self, u: Sequence[float], seconds: float) -> None:
        model, self._clock = self._model, self._clock + seconds
        model.Q1(float(u[0]))
        model.Q2(float(u[1]))
        model.update(self._clock)
        # The lab's converter truncates, which is to round a value that is half a step lower.
        self.y = np.array([model._T1, model._T2]) - HEATER_RESOLUTION / 2


class FourTanks:
    """Johansson's quadruple tank, in cm, s and V. Tanks 3 and 4 drain into 1 and 2."""

    _SECTIONS = np.array([28.0, 32.0, 28.0, 32.0])
    _OUTLETS = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(2 * 981)
    _DRAINS = np.eye(4, k=2) - np.eye(4)
    _HEIGHT, _SUBSTEPS = 20.0, 20

    def __init__(self, rig: Rig, pumps: tuple[float, float], splits: tuple[float, float]) -> None:
        lower = np.diag(splits)
        self._feeds = np.vstack([lower, (np.eye(2) - lower)[::-1]]) @ np.diag(pumps)
        outflows = np.linalg.solve(self._DRAINS, -self._feeds @ rig.rest)
        self._levels, self._step = (outflows / self._OUTLETS) ** 2, rig.dt / self._SUBSTEPS
        self.y = self._levels[:2]

    def advance(self, u: NDArray) -> None:
        fed = self._feeds @ u.clip(0)
        for _ in range(self._SUBSTEPS):
            net = fed + self._DRAINS @ (self._OUTLETS * np.sqrt(self._levels))
            self._levels = (self._levels + self._step * net / self._SECTIONS).clip(0, self._HEIGHT)
        self.y = self._levels[:2]


class Pendulum:
    """Gymnasium's Pendulum-v1, upright. The outputs are the angle and its rate."""

    def __init__(self, rig: Rig) -> None:
        self._world = _simulator("gymnasium").make("Pendulum-v1").unwrapped
        self._world.reset(seed=0)
        self._world.state, self.y = np.zeros(2), np.zeros(2)
        assert np.isclose(self._world.dt, rig.dt)

    def advance(self, u: NDArray) -> None:
        self._world.step(u)
        self.y = np.array(self._world.state, float)


class Cart:
    """Gymnasium's InvertedPendulum-v5: the cart's position, the pole's angle, and their rates."""

    def __init__(self, rig: Rig) -> None:
        _simulator("mujoco")
        self._world = _simulator("gymnasium").make("InvertedPendulum-v5").unwrapped
        self._world.reset(seed=0)
        # The pole's tip is 1 mm off its axis, over a length of 0.6 m.
        self.y = np.array([0, -np.arctan2(0.001, 0.6), 0, 0])
        self._world.set_state(self.y[:2], self.y[2:])
        assert np.isclose(self._world.dt, rig.dt)

    def advance(self, u: NDArray) -> None:
        self._world.step(u)
        self.y = self._world.state_vector()
