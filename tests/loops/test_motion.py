"""Feedforward from a set point's rate and acceleration, against true plants."""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import control as ct
import numpy as np
import pytest

import ddc
from benchmarks.effects.friction import Motor, levels
from benchmarks.feedforward.follow import AXES
from ddc._loops.design.motion import motion_feedforward
from ddc._loops.pid.gains import PIDGains, pid_law
from ddc._models.plant import system
from ddc._proof.uncertainty_set import DelayedStateSpace
from ddc._runtime.runner import Runner

DT = 0.5
HEATER = ct.ss(ct.tf([0.1], [1, -0.95, 0, 0, 0, 0], DT))
PLANTS = {
    "dead time": HEATER,
    "inverse response": ct.ss(ct.tf([-0.2, 0.25], np.poly([0.9, 0.7]), DT)),
    "two by two": ct.ss(np.diag([0.9, 0.8]), [[0.2, 0.1], [-0.1, 0.3]], np.eye(2), 0, DT),
    "spare input": ct.ss(np.diag([0.9, 0.7]), np.diag([0.2, 0.3]), [[1, 1]], 0, DT),
}
TIME = DT * np.arange(500)
RAMP = np.array([TIME, TIME**0, 0 * TIME])
PARABOLA = np.array([TIME**2 / 2, TIME, TIME**0])


def sine(w):
    return np.array([1 - np.cos(w * TIME), w * np.sin(w * TIME), w**2 * np.cos(w * TIME)])


def errors(plant, runner, course, derivatives=2, setpoints=None):
    """Return r - y. Each further set point takes the same course, but larger."""
    sizes = 1.0 + np.arange(setpoints or plant.noutputs)
    x, found = np.zeros(plant.nstates), []
    for r, *motion in course.T:
        y = plant.C @ x
        told = dict(
            zip(("rate", "acceleration"), np.outer(motion[:derivatives], sizes), strict=False)
        )
        x = plant.A @ x + plant.B @ runner.step(y, r * sizes, **told)
        found.append(r * sizes - y[: len(sizes)])
    return np.array(found)


def late(found):
    return np.abs(found[-100:]).max()


@cache
def log_of(name):
    plant = PLANTS[name]
    u = ddc.excitation(plant.ninputs, 300, hold=5, seed=0)
    return ddc.InputOutputData(u, ct.forced_response(plant, U=u).outputs, dt=DT)


def pid_around(plant, **changed):
    """Return a runner of given gains, with the feedforward for the true plant."""
    numbers = {
        "kp": 1.0,
        "ki": 0.2,
        "kd": 0.3,
        "derivative_filter": 0.5,
        "proportional_weight": 0.4,
        "derivative_weight": 0.0,
        "setpoint_filter": 3.0,
        "antiwindup_time": 4.0,
    }
    limit = changed.pop("limit", np.inf)
    gains = PIDGains(**{k: [v] for k, v in (numbers | changed).items()}, pairing=[("y", "u")])
    limits = np.array([[-limit], [limit]])
    law = pid_law(gains, inputs=("u",), measured=("y",), dt=DT, point=np.zeros(2), limits=limits)
    model = DelayedStateSpace.plain(plant.A, plant.B, plant.C, plant.D)
    return Runner(replace(law, motion=motion_feedforward(law, model, np.ones(2))), u=0)


@pytest.mark.parametrize(
    ("name", "designer"),
    [
        *((name, ddc.Tracking) for name in PLANTS),
        ("dead time", ddc.PID),
        ("spare input", ddc.PID),
        ("dead time", ddc.Predictive),
    ],
)
def test_a_ramp_and_a_parabola_are_followed_without_lag(name, designer):
    design, plant = designer().design(log_of(name)), PLANTS[name]
    rest = np.zeros(plant.ninputs)
    for course, derivatives in ((RAMP, 1), (PARABOLA, 2)):
        course = 1e-3 * course
        lag = late(errors(plant, design.runner(u=rest), course, derivatives - 1))
        assert late(errors(plant, design.runner(u=rest), course, derivatives)) < 0.01 * lag


def test_a_given_controller_gets_it_too():
    design = ddc.certify(log_of("dead time"), ct.tf([0.8, 0.1], [1, 0]))
    assert late(errors(HEATER, design.runner(u=0), RAMP, 0)) > 1
    assert late(errors(HEATER, design.runner(u=0), RAMP, 1)) < 1e-3


@pytest.mark.parametrize("name", ["tracking", "pid"])
def test_a_file_of_version_1_gets_it_too(name):
    design = ddc.load(Path(__file__).parents[1] / "storage" / "version_1" / f"{name}.json")
    law = design._law
    plant = system(design._fitted.unscaled, law.dt, law.inputs, law.measured)
    time = law.dt * np.arange(600)
    ramp, free = 1e-3 * np.array([time, time**0, 0 * time]), (-np.inf, np.inf)
    lag, left = (
        late(errors(plant, design.runner(limits=free), ramp, told, len(law.tracked)))
        for told in (0, 1)
    )
    assert left < 0.01 * lag


def test_an_unstable_plant_follows_a_parabola():
    plant = ct.ss(1.02, 0.1, 1, 0, DT)
    assert late(errors(plant, pid_around(plant, kp=3.0, ki=0.6), PARABOLA)) < 1e-6


def test_a_position_loop_without_integral_action_follows_a_parabola():
    plant = ct.ss(ct.tf(1, [2, 1, 0]).sample(DT))
    runner = pid_around(plant, kp=0.37, ki=0.0, proportional_weight=1.0)
    assert late(errors(plant, runner, PARABOLA)) < 1e-6


def test_a_proportional_loop_keeps_its_offset_and_loses_its_lag():
    runner = pid_around(HEATER, ki=0.0, proportional_weight=1.0)
    offset = TIME / 3  # the loop's steady gain is 2
    assert late(errors(HEATER, runner, RAMP, 1)[:, 0] - offset) < 1e-6


def test_a_slow_zero_does_not_turn_feedforward_into_harm():
    plant = ct.ss(ct.tf([50, 1], np.polymul([100, 1], [5, 1])).sample(DT))
    for course in (RAMP, sine(0.1), sine(0.3)):
        alone, told = (
            np.abs(errors(plant, pid_around(plant, kp=5.0, ki=1.0), course, derivatives)).max()
            for derivatives in (0, 2)
        )
        assert told < 0.5 * alone


def test_a_ramp_that_outruns_the_input_winds_nothing_up():
    ramp = np.array([np.minimum(TIME, 1.5), TIME < 1.5, 0 * TIME])
    alone, told = (-errors(HEATER, pid_around(HEATER, limit=1.0), ramp, k).min() for k in (0, 1))
    assert told < alone + 0.01


def test_the_kalman_filter_is_left_alone():
    law = ddc.Tracking().design(log_of("dead time"))._law
    assert law.motion.matrix[0].all()
    assert not law.motion.matrix[1 : -law.shaping].any()


def constants(design):
    return [float(re.search(rf"{name} = (\S+)", str(design))[1]) for name in ("kS", "kV", "kA")]


def test_a_drive_follows_and_shows_its_constants(tmp_path):
    axis = AXES["light servo"]
    design, courses = ddc.Tracking(limits=(-12, 12)).design(axis.log(0)), axis.courses()
    assert constants(design) == pytest.approx([axis.kS, axis.kV, axis.kA], rel=0.05)
    assert axis.error(design, courses["ramp"], 1) < 0.001
    error = axis.error(design, courses["sine"], 2)
    assert error < 0.005

    design.save(tmp_path / "drive.json")
    loaded = ddc.load(tmp_path / "drive.json")
    assert axis.error(loaded, courses["sine"], 2) == error
    assert constants(loaded) == constants(design)


def test_a_speed_loop_shows_its_constants_and_gets_no_push_by_the_rate():
    motor = Motor(speed=True)
    design = ddc.Tracking(limits=(-12, 12)).design(motor.log(levels(0)))
    true = [motor.sliding, 1 / motor.gain, motor.lag / motor.gain]
    assert constants(design) == pytest.approx(true, rel=0.05)
    assert not design._law.motion.frictions
