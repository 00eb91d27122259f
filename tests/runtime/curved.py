"""A plant between a valve's curve and a sensor's, and designs that are told those curves."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

import ddc
from ddc._finding import Finding
from ddc._identification.effects.effect import Effect, Stage
from ddc._models.curve import Curve

_OPENINGS, _READINGS = np.linspace(10, 90, 17), np.array([100.0, 130, 150, 160, 200])
VALVE = Curve(_OPENINGS, 100 * 20 ** (_OPENINGS / 100 - 1))
SENSOR = Curve(_READINGS, np.array([0.0, 15, 45, 70, 110]))
LIMITS = (0.1, 99.7)

DESIGNERS = {
    "tracking": lambda **settings: ddc.Tracking(limits=LIMITS, **settings),
    "pid": lambda **settings: ddc.PID("pi", limits=LIMITS, **settings),
    "predictive": lambda **settings: ddc.Predictive(limits=LIMITS, **settings),
}


class Plant:
    """A lag with a dead time. With `curved`, it lies between `VALVE` and `SENSOR`."""

    def __init__(self, u, curved=True):
        self.valve, self.sensor = (VALVE, SENSOR.inverse()) if curved else (np.float64, np.float64)
        self.queue = [float(self.valve(u))] * 3
        self.x = 1.2 * self.queue[0]

    @property
    def y(self):
        return float(self.sensor(self.x))

    def step(self, u):
        self.queue.append(float(self.valve(u)))
        self.x += 0.08 * (1.2 * self.queue.pop(0) - self.x)


def run(loop, plant, setpoints):
    """Return the inputs and the outputs of the closed loop."""
    log = []
    for setpoint in setpoints:
        log.append((loop.step(plant.y, setpoint)[0], plant.y))
        plant.step(log[-1][0])
    return np.array(log).T


@dataclass(frozen=True)
class KnownCurve(Effect):
    signal: int
    known: Curve
    stage = Stage.CURVE
    lasting = True
    proposals = cost = sketch = None

    def removed_from(self, record):
        return record  # the model that it is added to has a linear log

    @property
    def curve(self):
        return self.known

    def finding(self, record):
        return Finding("curve", "A known curve.")


@cache
def linear_data():
    rng, plant, y = np.random.default_rng(0), Plant(30, curved=False), []
    u = np.repeat(rng.uniform(10, 60, 30), 20)
    for value in u:
        y.append(plant.y + 0.05 * rng.normal())
        plant.step(value)
    return ddc.InputOutputData(u, y, dt=1, inputs="valve", outputs="level")


@cache
def design(kind, **settings):
    linear = linear_data()
    u, y = VALVE.inverse()(linear.u), SENSOR.inverse()(linear.y)
    data = ddc.InputOutputData(u, y, dt=1, inputs="valve", outputs="level")
    effects = KnownCurve(0, VALVE), KnownCurve(1, SENSOR)
    vars(data)["_loop_model"] = replace(linear._loop_model, effects=effects)
    return DESIGNERS[kind](**settings).design(data)
