"""A motor with Coulomb friction and stiction, and designs from its log."""

from functools import cache

import numpy as np

import ddc

DT, COUNT = 0.004, 2 * np.pi / 5000
DESIGNERS = {"tracking": ddc.Tracking, "pid": ddc.PID, "predictive": ddc.Predictive}


class Motor:
    """From volts to an encoder's angle. The input acts `late` samples late."""

    def __init__(self, late=0):
        self.speed, self.angle, self.queue = 0.0, 0.0, [0.0] * late

    @property
    def y(self):
        return COUNT * round(self.angle / COUNT)

    def step(self, u):
        self.queue.append(u)
        force = self.queue.pop(0)
        for _ in range(4):
            if self.speed or abs(force) > 0.9:
                steady = 25 * (force - 0.7 * np.sign(self.speed or force))
                speed = self.speed + DT / 4 / 0.06 * (steady - self.speed)
                self.speed = speed if speed * self.speed >= 0 else 0.0
                self.angle += DT / 4 * self.speed


@cache
def data():
    motor, y = Motor(), []
    u = np.repeat(np.random.default_rng(0).uniform(-5, 5, 120), 12)
    for value in u:
        y.append(motor.y)
        motor.step(value)
    return ddc.InputOutputData(u, y, dt=DT, inputs="volts", outputs="angle")


@cache
def design(kind, **settings):
    return DESIGNERS[kind](limits=(-10, 10), **settings).design(data())


def run(loop, setpoints, load=0.0, late=0):
    """Return the inputs, the readings and the true angles."""
    motor, log = Motor(late), []
    for setpoint in setpoints:
        log.append((loop.step(motor.y, setpoint)[0], motor.y, motor.angle))
        motor.step(log[-1][0] + load)
    return np.array(log).T
