"""The runner with a feedforward that is built by hand, from the true plant."""

import copy
import pickle
from dataclasses import replace
from functools import cache

import control as ct
import numpy as np
import pandas as pd
import pytest

import ddc
from ddc._loops.mpc.runner import MPCRunner
from ddc._models.compensation import Compensation
from ddc._models.curve import Curve
from ddc._models.feedforward import DisturbanceFeedforward
from ddc._proof.uncertainty_set import DelayedStateSpace
from ddc._runtime.runner import Runner
from tests.runtime import designs, drive

POLE, INPUT_DELAY, FEED_DELAY, PUSH_POLE = 0.9, 4, 6, 0.95
FEED = 100.0


class Tank:
    """A lag of unit gain from the valve, which rests at 50, and from the feed."""

    def __init__(self):
        self.y, self.valve, self.feed = 30.0, [50.0] * INPUT_DELAY, [FEED] * FEED_DELAY

    def step(self, u, feed=FEED):
        self.valve.append(u)
        self.feed.append(feed)
        self.y += (1 - POLE) * (self.valve.pop(0) - 20 + self.feed.pop(0) - FEED - self.y)


def feedforward():
    """Push slowly against the feed, so that much is expected. The wind has no effect.

    The states are the push, the push as it reaches the tank, and the expected level.
    """
    slow, fast = 1 - PUSH_POLE, 1 - POLE
    system = DelayedStateSpace(
        A=np.array([[PUSH_POLE, 0, 0], [0, PUSH_POLE, 0], [0, fast, POLE]]),
        B=np.diag([-slow, -slow, fast]),
        C=np.array([[1.0, 0, 0], [0, 0, 1]]),
        D=np.zeros((2, 3)),
        source=np.zeros(3, int),
        delay=np.array([0, INPUT_DELAY, FEED_DELAY]),
        width=2,
    )
    return DisturbanceFeedforward(
        names=("feed", "wind"), filter=system, point=np.array([FEED, 5]), sizes=np.array([2.0, 1])
    )


@cache
def design():
    tank, y = Tank(), []
    u = 50 + ddc.excitation(1, 500, kind="prbs", amplitude=10, hold=8, seed=0).ravel()
    for value in u:
        y.append(tank.y)
        tank.step(value)
    y = y + np.random.default_rng(0).normal(0, 0.02, len(y))
    data = ddc.InputOutputData(u, y, dt=0.5, inputs="valve", outputs="level")
    return ddc.Predictive(limits=(0, 100), settling_time=15, linear=True).design(data)


def plain(limits=None, **changes):
    law = replace(design()._law, **{"feedforward": feedforward()} | changes)
    return Runner(law, 50, limits, _scale=design()._scale)


def predictive(limits=None, top=np.inf, rate=np.inf, **changes):
    law = replace(design()._law, **{"feedforward": feedforward()} | changes)
    problem = replace(
        design()._plan,
        output_limits=np.array([[-np.inf], [top]]),
        rate_limits=np.array([[-rate], [rate]]),
    )
    return MPCRunner(law, problem, 50, limits)


def run(loop, feeds, readings=None):
    """Return the inputs and the levels, as the loop holds the level against the feed."""
    tank, log = Tank(), []
    for feed, reading in zip(feeds, feeds if readings is None else readings, strict=True):
        log.append((loop.step(tank.y, 30, disturbances=[reading, 5])[0], tank.y))
        tank.step(log[-1][0], feed)
    return np.array(log).T


def follow(loop, setpoints, rates=None):
    tank, log = Tank(), []
    for k, setpoint in enumerate(setpoints):
        u = loop.step(tank.y, setpoint, rate=None if rates is None else rates[k])[0]
        log.append((u, tank.y))
        tank.step(u)
    return np.array(log).T


def stepped(size, length=200):
    return FEED + size * (np.arange(length) >= 5)


both = pytest.mark.parametrize("make", [plain, predictive])


@both
def test_feedback_leaves_what_is_expected_alone(make):
    u, _ = run(make(), stepped(8))
    push = -8 * (1 - PUSH_POLE ** np.maximum(np.arange(200) - 5, 0))
    assert u == pytest.approx(50 + push, abs=1e-6)


@both
def test_the_start_and_a_reset_have_no_bump(make):
    loop = make()
    for feed in 110, 93:
        assert [loop.step(31, disturbances=[feed, 5])[0] for _ in range(20)] == [50] * 20
        loop.reset()


@both
def test_a_push_beyond_the_limits_does_not_wind_up(make):
    def recovery(length):
        u, y = run(make(limits=(46, 54)), np.r_[stepped(12, length), np.full(150, FEED)])
        assert u.min() == 46 and y[-1] == pytest.approx(30, abs=0.02)
        return y[length:]

    assert recovery(500) == pytest.approx(recovery(200), abs=0.02)


@both
def test_an_override_is_not_mistaken_for_a_load(make):
    loop, tank, levels = make(), Tank(), []
    for k, feed in enumerate(stepped(8, 250)):
        u = loop.step(tank.y, 30, applied=50 if k <= 150 else None, disturbances=[feed, 5])[0]
        tank.step(50 if k < 150 else u, feed)
        levels.append(tank.y)
    assert min(levels) > 29.8 and levels[-1] == pytest.approx(30, abs=0.02)


@pytest.mark.parametrize("bad", [None, np.nan, np.inf, 9.9e37, 65535, -999, -127, 0])
@pytest.mark.parametrize("start", [0, 20])
def test_a_failed_sensor_keeps_its_last_reading(bad, start):
    feeds = FEED + 6 * (np.arange(250) >= 220)
    readings = list(feeds)
    readings[start:200] = [bad] * (200 - start)
    assert run(plain(), feeds, readings)[0] == pytest.approx(run(plain(), feeds)[0], abs=1e-9)


def test_a_real_leap_is_followed_two_samples_late():
    feeds = stepped(40) + np.random.default_rng(0).normal(0, 0.05, 200)
    late = feeds.copy()
    late[5:7] = np.nan
    trusting = plain(feedforward=replace(feedforward(), sizes=np.array([100.0, 1])))
    assert np.array_equal(run(plain(), feeds), run(trusting, feeds, late))


def test_a_leap_that_repeats_exactly_is_left_to_feedback():
    assert run(plain(), stepped(40))[1][-1] == pytest.approx(30, abs=0.01)


@both
def test_a_skipped_measurement_stops_the_filter_too(make):
    loop, twin = make(), make()
    for k, feed in enumerate(stepped(8, 30)):
        if k == 10:
            loop.step(np.nan, disturbances=[feed, 5])
        assert loop.step(30, disturbances=[feed, 5]) == twin.step(30, disturbances=[feed, 5])


def test_a_restart_counts_the_disturbances_from_there():
    loop = plain()
    run(loop, stepped(8, 30))
    for k in range(3):
        loop.step(5000 + k, disturbances=[104, 5])
        assert loop.skipped == (k + 1) % 3
    for _ in range(10):
        loop.step(5002, disturbances=[104, 5])
    assert not loop._surroundings.filtered.any()


@both
def test_labels_and_none(make):
    forms = [
        lambda feed: [feed, None],
        lambda feed: {"wind": 5, "clock": 0, "feed": feed},
        lambda feed: {"feed": feed},
        lambda feed: pd.Series({"wind": 5, "feed": feed}),
    ]
    results = []
    for form in forms:
        loop = make()
        given = [form(100.0), form(104.0), None, form(None), form(np.nan)]
        results.append([loop.step(30, disturbances=d)[0] for d in given])
    loop = make()
    wanted = [loop.step(30, disturbances=[feed, 5])[0] for feed in (100, 104, 104, 104, 104)]
    assert results == [wanted] * len(forms) and wanted[-1] < 50


@both
@pytest.mark.parametrize(
    "wrong",
    [
        {"disturbances": [1, 2, 3]},
        {"disturbances": {"wind": 5}},
        {"disturbances": ["a", "b"]},
        {"rate": np.nan},
        {"acceleration": [1, 2]},
        {"rate": {"flow": 1}},
        {"applied": np.inf},
        {"y": [1, 2]},
    ],
)
def test_a_call_that_raises_changes_nothing(make, wrong):
    loop = make()
    run(loop, stepped(8, 12))
    twin = copy.copy(loop)
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(wrong))} "):
        loop.step(**{"y": 35, "setpoint": 40, "disturbances": [95, 5]} | wrong)
    assert all(loop.step(30) == twin.step(30) for _ in range(10))


@both
def test_the_first_step_needs_the_disturbances_that_act(make):
    with pytest.raises(ValueError, match="first step needs disturbances="):
        make().step(30)
    empty = np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((2, 0)), np.zeros((2, 0))
    nothing = DelayedStateSpace(*empty, np.zeros(0, int), np.zeros(0, int), 2)
    loop = make(feedforward=replace(feedforward(), filter=nothing))
    assert [loop.step(30, disturbances=d) for d in (None, [100, 5], {"feed": 104})] == [50] * 3


@pytest.mark.parametrize("name", ["disturbances", "rate", "acceleration"])
def test_a_gain_refuses_what_it_cannot_use(name):
    with pytest.raises(ValueError, match=f"{name}="):
        designs.made("lqr").runner().step(designs.Y, **{name: [0, 0]})


@both
@pytest.mark.parametrize("clone", [copy.copy, lambda loop: pickle.loads(pickle.dumps(loop))])
def test_a_copy_goes_on_alone(make, clone):
    loop = make()
    run(loop, stepped(8, 12))
    twin = clone(loop)
    assert np.array_equal(run(loop, stepped(-3, 20)), run(twin, stepped(-3, 20)))


@both
def test_the_system_is_the_runner(make):
    loop, feeds = make(limits=(45, 55)), stepped(8, 40)
    y = 30 + np.sin(np.arange(40) / 5)
    feeds[[0, 12, 13]], y[20] = -999, 9.9e37
    system = loop.system()
    assert system.input_labels == ["level_setpoint", "level", "feed", "wind"]
    given = np.array([np.full(40, 31), y, feeds, np.full(40, 5)])
    x, outputs = np.zeros(system.nstates), []
    for column in given.T:
        outputs.append(system.output(0, x, column)[0])
        x = system.dynamics(0, x, column)
    assert isinstance(system, ct.NonlinearIOSystem)
    assert outputs == pytest.approx([loop.step(y, r, disturbances=d)[0] for r, y, *d in given.T])


def test_a_law_with_straight_curves_equals_its_linearisation():
    ends = np.array([0.0, 100])
    curves = Compensation({0: Curve(ends, 0.5 * ends), 1: Curve(ends, 3 * ends)})
    law = replace(design()._law, feedforward=feedforward(), compensation=curves)
    loops = Runner(law, 50), Runner(law.linearised(), 50)
    for k, feed in enumerate(stepped(2, 30)):
        first, second = (
            loop.step(30, 30 + k / 99, disturbances=[feed, 5], rate=0.1, acceleration=0.01)
            for loop in loops
        )
        assert first == pytest.approx(second) and 0 < first < 100


def test_a_rate_takes_the_slope_at_the_set_point():
    bent = Curve(np.array([0.0, 35, 100]), np.array([0.0, 35, 230]))
    curved, straight = plain(feedforward=None, compensation=Compensation({1: bent})), plain()
    wanted = straight.step(30, bent(36), rate=0.3, disturbances=[FEED, 5])
    assert curved.step(30, 36, rate=0.1) == pytest.approx(wanted)


def test_the_mpc_acts_before_a_disturbance_reaches_an_output_limit():
    assert run(plain(), stepped(8))[1].max() > 31.5
    loop = predictive(top=30.5)
    _, y = run(loop, stepped(8))
    assert 30.3 < y.max() < 30.52 and y[-1] == pytest.approx(30, abs=0.01)
    assert loop.fallbacks == 0


def test_the_mpc_keeps_its_hard_limits_with_the_pushes():
    loop = predictive(limits=(41, 59), rate=0.2)
    u, y = run(loop, stepped(8, 300))
    assert np.abs(np.diff(u)).max() <= 0.2 and u.min() >= 41 and loop.fallbacks == 0
    assert y[-1] == pytest.approx(30, abs=0.01)


RAMP = 30 + 0.1 * np.arange(200)
RATES = np.full(200, 0.2)


def test_a_ramp_stops_at_an_output_limit():
    loop = predictive(top=40, feedforward=None)
    _, y = follow(loop, RAMP, RATES)
    assert y[50:70] == pytest.approx(RAMP[50:70], abs=0.02)
    assert y.max() < 40.02 and y[-30:].min() > 39.9 and loop.fallbacks == 0


def test_a_rate_and_future_set_points_lead_only_once():
    coming = [RAMP[k:] for k in range(100)]
    _, y = follow(predictive(feedforward=None), coming, RATES)
    assert y[60:] == pytest.approx(RAMP[60:100], abs=0.01)


def test_a_saved_mpc_keeps_its_dead_time(tmp_path):
    design().save(tmp_path / "mpc.json")
    assert ddc.load(tmp_path / "mpc.json")._plan.dead_time == design()._plan.dead_time >= 3


def test_a_drive_does_not_rest_while_its_set_point_has_a_rate():
    loop = drive.design("pid").runner(u=0)
    for rate, resting in (None, 1), (1e-9, 0), (0, 1):
        loop.step(0.0, 0.0, rate=rate)
        assert loop._surroundings.approaches[0].resting == resting
