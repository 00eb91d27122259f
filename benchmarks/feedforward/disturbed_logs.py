"""How often a log with a measured disturbance admits the true plant."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import control as ct
import numpy as np
from scipy.signal import lfilter

import ddc
from benchmarks.reporting import table

_SAMPLES = 800

#: The plant's dead time, in samples, and its output after one sample of a unit input.
_DELAY = 2
_RISE = 0.1


@dataclass(frozen=True)
class Rig:
    """A first-order plant, and a disturbance with a lag of its own or as a load on the state."""

    pole: float = 0.92
    #: The numerator and denominator of the path to the output, in powers of 1 / z.
    path: tuple[tuple[float, ...], tuple[float, ...]] = ((0, 0, 0, 0, 0, 0.08), (1, -0.95))
    #: What a unit disturbance adds to the state in one sample.
    load: float = 0.0
    #: The input is the sum of a test signal, feedback and feedforward, with these gains.
    test: float = 1.0
    feedback: float = 0.0
    feedforward: float = 0.0
    #: Whether the test signal is a single step, and whether an on-off thermostat sets the input.
    one_step: bool = False
    thermostat: bool = False
    #: The standard deviations of the sensors' noise, and of an unmeasured slow disturbance.
    noise: float = 0.03
    drift: float = 0.0

    @property
    def plant(self) -> ct.TransferFunction:
        """The true plant from the input."""
        return ct.tf([_RISE], [1, -self.pole, *[0] * _DELAY], 1)

    def signals(self, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the input, the output and the disturbance's readings. The log starts in motion."""
        rng, lead = np.random.default_rng(seed), 100
        count = lead + _SAMPLES
        d, slow = lfilter([0.2], [1, -0.98], rng.standard_normal((2, count)))
        readings = d + self.noise * rng.standard_normal(count)
        added = lfilter(*self.path, d) + self.drift * slow + self.noise * rng.standard_normal(count)
        test = ddc.excitation(1, count, kind="prbs", hold=12, seed=seed)[0]
        if self.one_step:
            test = 1.0 * (np.arange(count) > lead + 100)
        u, y, state, heating = np.zeros(count), np.zeros(count), 0.0, 1.0
        for k in range(_DELAY, count):
            y[k] = state + added[k]
            heating = -np.sign(y[k]) if abs(y[k]) > 0.4 else heating
            u[k] = self.test * test[k] - self.feedback * y[k] - self.feedforward * readings[k]
            if self.thermostat:
                u[k] = 4 * heating
            state = self.pole * state + _RISE * u[k - _DELAY] + self.load * d[k]
        return u[lead:], y[lead:], readings[lead:]

    def log(self, seed: int) -> ddc.InputOutputData:
        """Return the `signals` as a dataset."""
        u, y, d = self.signals(seed)
        return ddc.InputOutputData(u, y, d=d, dt=1)


NO_PATH = ((0.0,), (1.0,))

RIGS = {
    "open loop": Rig(drift=0.1),
    "one step": Rig(one_step=True),
    "on-off thermostat": Rig(thermostat=True, drift=0.1),
    "feedback, small test signal": Rig(test=0.3, feedback=1.5, drift=0.1),
    "feedforward, small test signal": Rig(test=0.2, feedforward=1.3, drift=0.05),
    "tank with a measured outflow": Rig(pole=1.0, path=NO_PATH, load=-0.15, feedback=0.5),
    "unstable plant": Rig(pole=1.03, load=-0.15, feedback=1.5),
}


def report(seeds: int = 6) -> str:
    """Return a table of the logs that admit the true plant at 99%, and of the worst model."""
    rows, z = [], np.exp(0.1j)
    for name, rig in RIGS.items():
        logs = [rig.log(seed) for seed in range(seeds)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            admitted = sum(log.admits(rig.plant) for log in logs)
            error = max(abs(log.model(compact=True)(z) / rig.plant(z) - 1) for log in logs)
        rows.append([name, f"{admitted} of {seeds}", f"{error:.1%}"])
    return table(["log", "admits the plant", "worst error at 0.1 rad/sample"], rows)
