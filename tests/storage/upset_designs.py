"""The heater's designs, with a feedforward that is built by hand from the true plant."""

from dataclasses import replace
from functools import cache

import numpy as np

from ddc._loops.analysis.disturbance_steps import FittedDisturbances
from ddc._loops.feedforward.lead_lag import LeadLag, lead_lag_filter
from ddc._models.feedforward import DisturbanceFeedforward
from ddc._proof.uncertainty_set import DelayedStateSpace
from tests.storage.designs import made

#: The first cools the heater, and the second does nothing.
NAMES = ("wind <b>$x^$", "moon")
POINT = np.array([5.0, 0.0])
SIZES = np.array([2.5, 1.0])
NOISE = np.array([0.3, 0.0])

PATH = LeadLag(disturbance=NAMES[0], input="power", gain=1.5, lead=30.0, lag=16.0, dead_time=4.0)


def joint(wind_gain=-0.3):
    """Return the heater, with a quicker lag from the wind after five samples."""
    A, B, C = np.diag([0.95, 0.9]), np.diag([0.1, wind_gain]), np.ones((1, 2))
    return DelayedStateSpace(A, B, C, np.zeros((1, 2)), np.array([0, 1]), np.array([3, 5]), 3)


@cache
def with_feedforward(kind):
    design = made(kind)
    system = lead_lag_filter([PATH], disturbances=NAMES, inputs=("power",), outputs=1, dt=2.0)
    if kind != "pid":
        # It expects a passing change of the output.
        expected = np.array([[0], [0.05]])
        system = replace(system, C=system.C + expected, D=system.D - expected)
    feedforward = DisturbanceFeedforward(names=NAMES, filter=system, point=POINT, sizes=SIZES)
    disturbances = FittedDisturbances(
        names=NAMES,
        joint=joint(),
        acts=np.array([True, False]),
        point=POINT,
        sizes=SIZES,
        noise=NOISE,
        plausible=(joint(-0.25), joint(-0.35)),
    )
    loop = replace(
        design._loop,
        law=replace(design._law, feedforward=feedforward),
        fitted=replace(design._fitted, disturbances=disturbances),
    )
    if kind == "pid":
        return replace(design, _loop=loop, _paths=(PATH,))
    return replace(design, _loop=loop)


def simulated(design, wind, readings):
    """Return the changes of the true heater's output and input under the design's runner."""
    runner, (heat, chill) = design.runner(u=40), np.zeros(2)
    y, u, wind = [], [0.0] * 3, np.append(np.zeros(5), wind)
    for k, reading in enumerate(readings):
        y.append(heat + chill)
        power = runner.step(20 + y[-1], 20, disturbances=POINT + np.array([reading, 0]))
        u.append(float(np.squeeze(power)) - 40)
        heat, chill = 0.95 * heat + 0.1 * u[k], 0.9 * chill - 0.3 * wind[k]
    return np.array(y), np.array(u[3:])
