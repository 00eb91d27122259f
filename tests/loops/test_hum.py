"""Hum counts in the input noise, and a notch in the law filters it out where that pays."""

import json
from dataclasses import replace
from functools import cache

import control as ct
import numpy as np
import pytest
from scipy.signal import iirnotch

import ddc

PLANT = ct.tf(1, [60, 19, 1]).sample(1) * ct.tf(1, [1, 0, 0], 1)
ANGLE = 0.9
NOISE = 0.02


@cache
def log(amplitude, angle=ANGLE):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 80), 10)
    y = ct.forced_response(PLANT, U=u).outputs + rng.normal(0, NOISE, 800)
    return ddc.InputOutputData(u, y + amplitude * np.sin(angle * np.arange(800)), dt=1)


@cache
def notched_pi():
    with pytest.warns(UserWarning, match="need a notch"):
        return ddc.PID("pi").design(log(0.2))


def true_input_noise(design, amplitude):
    effort = ct.feedback(design.controller, PLANT)
    hum = amplitude * abs(effort(np.exp(1j * ANGLE))) / np.sqrt(2)
    return np.hypot(hum, NOISE * ct.norm(effort, 2))


def test_hum_that_needs_no_notch_counts_in_the_input_noise():
    design = ddc.PID("pi", input_noise=1).design(log(0.2))
    assert not design.gains.notch_period.any()
    assert design.metrics.input_noise[0] == pytest.approx(true_input_noise(design, 0.2), rel=0.05)


def test_a_slow_cycle_is_rejected_and_is_no_noise():
    design, clean = (ddc.PID("pi").design(data) for data in (log(0.6, 0.013), log(0)))
    assert design.certified
    assert not design.gains.notch_period.any()
    assert design.gains.ki == pytest.approx(clean.gains.ki, rel=0.1)


def test_a_notch_keeps_the_integral_gain_and_is_shown():
    design = notched_pi()
    assert design.certified
    assert design.gains.ki[0] > 0.75 * ddc.PID("pi").design(log(0)).gains.ki[0]
    assert design.gains.notch_period[0] == pytest.approx(2 * np.pi / ANGLE, rel=1e-3)
    assert "notch filter" in str(design)


def test_the_law_is_the_pi_behind_a_standard_notch():
    design, z = notched_pi(), np.exp(1j * np.linspace(0.01, 3, 50))
    gains = design.gains
    notch = ct.tf(*iirnotch(2 / gains.notch_period[0], Q=3), 1)
    expected = (gains.kp[0] + gains.ki[0] * z / (z - 1)) * notch(z)
    assert design.controller(z) == pytest.approx(expected, abs=1e-8)


def test_a_notch_is_saved(tmp_path):
    design, path = notched_pi(), tmp_path / "pi.json"
    design.save(path)
    assert json.loads(path.read_text())["controller"]["loops"][0]["notch_period"] > 0
    loaded = ddc.load(path)
    assert loaded.certified
    assert loaded.controller(0.5j) == design.controller(0.5j)
    assert loaded.metrics.input_noise == pytest.approx(design.metrics.input_noise, rel=1e-3)


def test_a_negative_notch_is_refused():
    with pytest.raises(ValueError, match="notch_period"):
        replace(notched_pi().gains, notch_period=[-1.0])


@pytest.mark.parametrize("designer", [ddc.Tracking, ddc.Predictive])
def test_the_runner_ignores_hum(designer):
    design = designer(limits=(-3, 3), input_noise=0.05).design(log(0.2))
    assert design.certified
    plant, runner = ct.ss(PLANT), design.runner(u=0)
    x, inputs, outputs = np.zeros(plant.nstates), [], []
    for k in range(400):
        outputs.append((plant.C @ x)[0])
        inputs.append(runner.step(outputs[-1] + 0.2 * np.sin(ANGLE * k), 0.5)[0])
        x = plant.A @ x + plant.B[:, 0] * inputs[-1]
    assert np.std(inputs[200:]) < 0.002
    assert outputs[-1] == pytest.approx(0.5, abs=0.005)


def test_a_notch_that_is_edited_out_lets_the_hum_into_the_input_noise(tmp_path):
    path = tmp_path / "pi.json"
    notched_pi().save(path)
    content = json.loads(path.read_text())
    del content["controller"]["loops"][0]["notch_period"]
    path.write_text(json.dumps(content))
    with pytest.warns(ddc.DDCWarning):
        edited = ddc.load(path)
    assert edited.metrics.input_noise[0] == pytest.approx(true_input_noise(edited, 0.2), rel=0.05)
