"""Set points and starts that lie far beyond the limits, and set points in data frames."""

from functools import cache

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ddc

FAST, SLOW = np.exp(-1 / 4), np.exp(-1 / 30)
PLANTS = {
    "two lags": ct.ss(np.diag([SLOW, FAST]), [[1 - SLOW], [2 - 2 * FAST]], np.eye(2), 0, 1),
    "coupled": ct.ss(np.diag([0.9, 0.8]), [[0.1, 0.03], [0.04, 0.2]], np.eye(2), 0, 1),
    "cart": ct.ss(
        [[0, 0, 1, 0], [0, 0, 0, 1], [0, -1, 0, 0], [0, 20, 0, 0]],
        [[0], [0], [8], [-16]],
        np.eye(2, 4),
        0,
    ).sample(0.04),
}
NOISE = {"two lags": 0.01, "coupled": 0.01, "cart": 1e-4}


@cache
def made(name, **keywords):
    plant = PLANTS[name]
    if name == "cart":
        K = ct.dlqr(plant, np.eye(4), 5)[0]
        loop = ct.ss(plant.A - plant.B @ K, plant.B, -K, 1, plant.dt)
        dither = ddc.excitation(1, 400, kind="prbs", amplitude=0.15, hold=2, seed=0)
        run = ct.forced_response(loop, U=dither, squeeze=False)
        u, y = run.outputs, plant.C @ run.states
    else:
        u = ddc.excitation(plant.ninputs, 500, kind="prbs", hold=12, seed=0)
        y = ct.forced_response(plant, U=u, squeeze=False).outputs
    y = y + NOISE[name] * np.random.default_rng(0).normal(size=y.shape)
    data = ddc.InputOutputData(u, y, dt=plant.dt, outputs=["a", "b"])
    tracked = ["a", "b"][: plant.ninputs]
    return ddc.Predictive(limits=(-3, 3), tracked=tracked, **keywords).design(data)


def outputs(name, setpoint, **keywords):
    plant, rng = PLANTS[name], np.random.default_rng(1)
    runner, x, log = made(name, **keywords).runner(u=0), np.zeros(plant.nstates), []
    for k in range(300):
        log.append(plant.C @ x)
        y = log[-1] + NOISE[name] * rng.normal(size=2)
        x = plant.A @ x + plant.B @ runner.step(y, setpoint(k) if callable(setpoint) else setpoint)
    assert runner.fallbacks == 0
    return np.array(log)


@pytest.mark.parametrize("far", [1e4, 1e30])
def test_how_far_a_set_point_lies_beyond_an_output_limit_does_not_matter(far):
    near, distant = (outputs("coupled", [r, 0], output_limits=(-1, 0.5)) for r in (0.6, far))
    assert_allclose(distant, near, atol=1e-4)
    assert 0.47 < distant[-100:, 0].mean() < 0.495


def test_a_coming_set_point_out_of_reach_keeps_the_limit_of_another_output():
    y = outputs(
        "two lags", lambda k: 50.0 * (k + np.arange(200) >= 120), output_limits=(-9, (np.inf, 1))
    )
    assert y[:, 1].max() < 1.03 and 0.95 < y[-50:, 1].mean() < 1
    assert np.abs(y[:70]).max() < 0.2


@pytest.mark.filterwarnings("ignore::ddc.DDCWarning")
def test_an_unstable_plant_that_starts_far_outside_a_limit_does_not_dash_back():
    limits = (0.7, -np.inf), np.inf
    inside = outputs("cart", 0.7)
    y = outputs("cart", 0.0, output_limits=limits)
    assert np.abs(y[:, 1]).max() < 1.2 * np.abs(inside[:, 1]).max()
    assert 0.7 < y[-50:, 0].mean() < 0.71


def first_input(setpoint):
    return made("coupled", output_limits=(-1, 0.5)).runner(u=0).step([0, 0], setpoint)


@pytest.mark.parametrize("samples", [1, 2, 9])
def test_a_frame_of_set_points_goes_by_name(samples):
    a, b = np.linspace(0.1, 0.2, samples), np.zeros(samples)
    frame, expected = pd.DataFrame({"b": b, "note": "ramp", "a": a}), first_input([a, b])
    for given in frame, frame.T, pd.DataFrame([a, b]):
        assert_array_equal(first_input(given), expected)


@pytest.mark.parametrize(
    ("setpoint", "message"),
    [
        (pd.DataFrame({"a": [0, 1], "c": [0, 0]}), "a column named for each"),
        (pd.DataFrame({"a": [], "b": []}), "has shape"),
        ([[0, 1, 1], 0], "rows of one length"),
    ],
)
def test_set_points_that_cannot_be_matched_are_refused(setpoint, message):
    with pytest.raises(ValueError, match=message):
        first_input(setpoint)
