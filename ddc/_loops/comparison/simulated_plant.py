"""An identified model as a rig that runs one sample at a time, with its lasting effects.

An input passes its play, meets the load, and passes its curve and its friction, before it reaches
the linear plant. An output passes its sensor's curve.
"""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from ddc._identification.effects.backlash import Backlash
from ddc._identification.effects.friction import Friction
from ddc._identification.model import IdentifiedModel
from ddc._models.compensation import Compensation
from ddc._numerics.linalg import Array

#: A drive whose mean speed in the log takes less than this share of its friction starts at rest.
_STANDSTILL = 0.1


class _Actuator(NamedTuple):
    """Where an actuator with play stands, and which way it slides: 1, -1, or 0 if it sticks."""

    position: float
    direction: int


def _through_play(play: Backlash, actuator: _Actuator, command: float) -> _Actuator:
    """Return the actuator after one command, by the rule of `Backlash.positions`."""
    half_band, pull = (play.play - play.jump) / 2, command - actuator.position
    sliding = play.slides and pull * actuator.direction > half_band
    if sliding or abs(pull) > half_band + play.jump:
        direction = 1 if pull > 0 else -1
        return _Actuator(command - direction * half_band, direction)
    return _Actuator(actuator.position, 0)


def _through_friction(drive: Friction, speed: float, force: float) -> tuple[float, float]:
    """Return the force that friction leaves, and the next speed, as in `Friction.net_input`.

    The speed is in units of the force that would sustain it.
    """
    breaks_away = abs(force) > drive.breakaway * drive.sliding
    if not speed and not breaks_away:
        return 0.0, 0.0
    friction, decay = math.copysign(drive.sliding, speed or force), math.exp(-1 / drive.lag)
    net = force - friction
    after = net + decay * (speed - net)
    if after * friction >= 0:
        return net, after
    stop = min(drive.lag * math.log1p(-speed / net), 1.0)
    reverse = force + friction if breaks_away else 0.0
    after = -reverse * math.expm1((stop - 1) / drive.lag)
    if drive.positional:
        return stop * net + (1 - stop) * reverse, after
    return (after - decay * speed) / (1 - decay), after


class SimulatedPlant:
    """The plant, from rest at `point`, which is the linear plant's ``[u; y]``.

    All other signals are absolute, in the log's units. Actuators start in the middle of their play.
    """

    def __init__(self, model: IdentifiedModel, point: Array) -> None:
        self._linear, m = model.unscaled, model.m
        self._curves = Compensation(model.curves)
        self._plays = [each for each in model.effects if isinstance(each, Backlash)]
        self._drives = [each for each in model.effects if isinstance(each, Friction)]
        self._u_origin, self._y_origin = np.split(point.copy(), [m])
        held, self._speeds = self._u_origin.copy(), []
        for drive in self._drives:
            speed = float(held[drive.signal] - drive.load)
            if drive.positional or abs(speed) < _STANDSTILL * drive.sliding:
                speed = 0.0
                self._u_origin[drive.signal] = drive.load
            held[drive.signal] = drive.load + speed + drive.sliding * np.sign(speed)
            self._speeds.append(speed)
        #: The inputs and the outputs at rest.
        self.rest = self._curves.to_logged(np.append(held, self._y_origin))
        self._actuators = [_Actuator(self.rest[play.signal], 0) for play in self._plays]
        self._state = np.zeros(len(self._linear.A))
        #: The linear plant's inputs, newest first.
        self._past = np.zeros((self._linear.delay.max() + 1, m))

    @property
    def direct(self) -> bool:
        """Whether an output answers an input within the same sample."""
        return bool(self._linear.D[:, self._linear.delay == 0].any())

    def outputs(self) -> Array:
        """Return this sample's outputs without noise, if the inputs stay as they were."""
        plant = self._linear
        deviation = plant.C @ self._state + plant.D @ self._past[plant.delay, plant.source]
        return self._curves.to_logged(self._y_origin + deviation, plant.width)

    def outputs_under(self, u: Array, load: Array) -> Array:
        """Return this sample's outputs if these inputs act. The plant stays as it is."""
        twin = copy(self)
        twin._past = np.vstack([twin._actuate(u, load), self._past[1:]])
        return twin.outputs()

    def advance(self, u: Array, load: Array) -> None:
        """Hold the inputs for one sample, with `load` added to them."""
        plant, past = self._linear, self._past
        past[0] = self._actuate(u, load)
        self._state = plant.A @ self._state + plant.B @ past[plant.delay, plant.source]
        past[1:] = past[:-1]

    def _actuate(self, u: Array, load: Array) -> Array:
        """Move the actuators and the drives, and return the linear plant's inputs."""
        acting, actuators, speeds = u.copy(), [], []
        for play, actuator in zip(self._plays, self._actuators, strict=True):
            actuators.append(_through_play(play, actuator, acting[play.signal]))
            acting[play.signal] = actuators[-1].position
        acting = self._curves.to_linear(acting + load)
        for drive, speed in zip(self._drives, self._speeds, strict=True):
            net, after = _through_friction(drive, speed, acting[drive.signal] - drive.load)
            acting[drive.signal] = drive.load + net
            speeds.append(after)
        self._actuators, self._speeds = actuators, speeds
        return acting - self._u_origin
