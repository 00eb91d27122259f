"""The rigs, by name. Times are in seconds, except for the column's minutes."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from benchmarks.loops.plants import HEATER_RESOLUTION, Cart, FourTanks, Heaters, Linear, Pendulum
from benchmarks.loops.rig import Rig, Sensor

_HEATERS = Rig(
    plant=Heaters,
    dt=10,
    rest=(40, 40),
    limits=(0, 100),
    sensor=Sensor(0.043, HEATER_RESOLUTION),
    samples=360,
    hold=10,
    amplitude=30,
    small_step=(5, 0),
    large_step=(36, 20),
    load=(-15, 0),
    duration=200,
)

_TANKS = Rig(
    plant=partial(FourTanks, pumps=(3.33, 3.35), splits=(0.7, 0.6)),
    dt=10,
    rest=(3, 3),
    limits=(0, 6),
    sensor=Sensor(0.05, 0.02),
    samples=360,
    hold=6,
    amplitude=0.5,
    small_step=(2, 0),
    large_step=(-11, -11),
    load=(-0.5, 0),
    duration=150,
)

_DEAD_TIME = Rig(
    plant=partial(Linear, paths=[[([1], [20, 1], 50)]]),
    dt=1,
    rest=(50,),
    limits=(0, 100),
    sensor=Sensor(0.2, 0.1),
    samples=2000,
    hold=15,
    amplitude=10,
    small_step=(5,),
    large_step=(48,),
    load=(-10,),
    duration=1500,
)

_WOOD_BERRY = [
    [([12.8], [16.7, 1], 1), ([-18.9], [21, 1], 3)],
    [([6.6], [10.9, 1], 7), ([-19.4], [14.4, 1], 3)],
]


def _equal_percentage(opening: NDArray) -> NDArray:
    """Return the flow of a valve whose gain grows from 0.6 to 1.6 along its travel."""
    return 100 * np.expm1(opening / 100)


#: Stable or integrating plants, which a PI controller can hold.
PROCESSES = {
    "heaters": _HEATERS,
    "four tanks": _TANKS,
    "level": replace(
        _DEAD_TIME,
        plant=partial(Linear, paths=[[([0.005], [8, 1, 0], 2)]]),
        integrating=True,
        dt=2,
        sensor=Sensor(0.1, 0.025),
        samples=900,
        hold=10,
        amplitude=15,
        small_step=(2,),
        large_step=(30,),
        duration=600,
    ),
    "dead time": _DEAD_TIME,
    "inverse response": replace(
        _DEAD_TIME,
        plant=partial(Linear, paths=[[([-15, 1], [200, 30, 1], 0)]]),
        samples=1500,
        hold=25,
        duration=600,
    ),
    "column": Rig(
        plant=partial(Linear, paths=_WOOD_BERRY, level=0.0),
        dt=1,
        rest=(1.95, 1.71),
        limits=(1.3, 2.4),
        sensor=Sensor(0.02),
        samples=900,
        hold=15,
        amplitude=0.05,
        small_step=(0.5, 0),
        large_step=(2.5, 0),
        load=(-0.1, 0),
        duration=400,
    ),
    "four tanks, crossed": replace(
        _TANKS,
        plant=partial(FourTanks, pumps=(3.14, 3.29), splits=(0.43, 0.34)),
        rest=(3.15, 3.15),
        samples=720,
        hold=12,
        small_step=(1, 0),
        large_step=(-10, -10),
        duration=500,
    ),
    "curved valve": replace(
        _DEAD_TIME,
        plant=partial(Linear, paths=[[([1], [180, 36, 1], 3)]], valve=_equal_percentage),
        samples=1500,
        hold=25,
        amplitude=15,
        large_step=(55,),
        duration=500,
    ),
    "heaters, oversampled": replace(_HEATERS, dt=1, samples=3600, hold=100, duration=2000),
    "two lags, oversampled": replace(
        _DEAD_TIME,
        plant=partial(Linear, paths=[[([1], [320, 48, 1], 0)]]),
        dt=0.05,
        samples=20_000,
        hold=600,
        large_step=(45,),
        duration=6000,
    ),
}

#: One count of a 12-bit encoder, and the largest error of a measured rate.
_COUNT, _RATE = 2 * np.pi / 2**12, 0.01

_PENDULUM = Rig(
    plant=Pendulum,
    dt=0.05,
    rest=(0,),
    limits=(-2, 2),
    sensor=Sensor(resolution=(_COUNT, 0), uniform=(0, _RATE)),
    samples=400,
    hold=2,
    amplitude=0.6,
    steadying=(10, 2),
    small_step=(0.05,),
    large_step=(0.2,),
    load=(0.5,),
    duration=250,
    bounds=(0.99, np.inf),
)

_CART = replace(
    _PENDULUM,
    plant=Cart,
    dt=0.04,
    limits=(-3, 3),
    sensor=Sensor(resolution=(1e-4, _COUNT, 0, 0), uniform=(0, 0, _RATE, _RATE)),
    amplitude=0.15,
    steadying=(-0.4, -5.8, -0.73, -1),
    small_step=(0.1,),
    large_step=(0.7,),
    load=(0.1,),
    bounds=(0.99, 0.99, np.inf, np.inf),
)

#: Unstable plants, which are logged in closed loop.
BALANCERS = {
    "pendulum": _PENDULUM,
    "pendulum, angle only": replace(_PENDULUM, shown=1),
    "cart and pole": _CART,
    "cart and pole, positions only": replace(_CART, shown=2),
}

RIGS = PROCESSES | BALANCERS
