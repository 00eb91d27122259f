"""Friction, against a motor that is simulated in small steps."""

from dataclasses import replace

import numpy as np
import pytest

import ddc
from benchmarks.effects.curves import Process, dead_band
from benchmarks.effects.friction import Motor, friction_in, levels

STEPS = np.repeat([0.0, 2, 5, 0, -2, -5, 0], 70)


@pytest.mark.parametrize(
    ("motor", "test"),
    [
        (Motor(), levels(0)),
        (Motor(speed=True), levels(1)),
        (Motor(gain=0.5), levels(2)),
        (Motor(load=1.0, delay=2), levels(3)),
        (Motor(feedback=0.002), levels(4)),
        (Motor(), STEPS),
    ],
    ids=["position", "speed", "coarse", "loaded", "closed loop", "few steps"],
)
def test_friction_is_found_and_leaves_the_motors_lag(motor, test):
    model = motor.log(test)._model
    assert model.friction == pytest.approx([motor.sliding], rel=0.1)
    z = np.exp(1j * np.array([0.02, 0.1]))
    true = motor.gain / (motor.lag * np.log(z) + 1) / (1 if motor.speed else np.log(z))
    assert np.abs(model.unscaled.at(np.angle(z))[:, 0, 0]) == pytest.approx(abs(true), rel=0.05)


def test_a_drive_gets_a_certificate_that_names_its_friction():
    design = ddc.PID(limits=(-12, 12)).design(Motor().log(levels(5)))
    assert design.certified
    assert friction_in(design) == pytest.approx(0.8, rel=0.1)
    assert "without the friction" in " ".join(str(design).split())


def test_friction_is_in_the_logs_units_whatever_the_origin():
    log = Motor().log(levels(6))
    data = ddc.InputOutputData(127 + 10 * log.u, -1e-3 * log.y, dt=0.01).remove_offset()
    assert data._model.friction == pytest.approx([8], rel=0.1)


def test_a_measured_load_does_not_hide_friction():
    load = 1.5 * np.sin(np.arange(1200) / 37) + levels(11, 12, 100) / 6
    log = Motor().log(levels(10) - load)
    data = ddc.InputOutputData(log.u + load, log.y, d=40 + 10 * load)
    assert data._model.friction == pytest.approx([0.8], rel=0.1)


def test_friction_is_found_on_the_input_that_has_it():
    smooth = Motor(sliding=0, stiction=0, speed=True).log(levels(7, 30), seed=1)
    rough = Motor(speed=True).log(levels(8, 30))
    data = ddc.InputOutputData(np.vstack([smooth.u, rough.u]), np.vstack([smooth.y, rough.y]))
    assert data._model.friction == pytest.approx([0, 0.8], abs=0.08)


@pytest.mark.parametrize("speed", [False, True])
def test_none_is_reported_without_friction_or_in_one_direction(speed):
    motor = Motor(speed=speed)
    assert not replace(motor, sliding=0, stiction=0).log(levels(9))._model.friction.any()
    assert not motor.log(2 + np.abs(levels(9)))._model.friction.any()


def test_a_square_wave_cannot_tell_friction_from_dynamics():
    square = np.tile(np.repeat([4.0, -4.0], 80), 6)
    assert not Motor(speed=True).log(square)._model.friction.any()


@pytest.mark.parametrize(("count", "samples"), [(40, 1000), (20, 1600)])
def test_a_dead_band_is_not_taken_for_friction(count, samples):
    log = Process(valve=dead_band, levels=count).log(4, samples)
    model = ddc.InputOutputData(*log)._model
    assert not model.friction.any()
    assert list(model.curves) == [0]


def test_friction_is_found_in_ramps_and_steps_that_never_reverse():
    ramp, step = np.linspace(0, 4, 160), np.r_[0, np.full(79, 5.0)]
    motor = Motor(rumble=0.0)
    data = ddc.combine([motor.log(test) for test in (ramp, -ramp, step, -step)])
    assert data._model.friction == pytest.approx([motor.sliding], rel=0.1)
