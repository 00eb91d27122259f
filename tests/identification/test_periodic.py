"""Hum, ripple and slow cycles are found, and what the inputs cause is not taken for them."""

import control as ct
import numpy as np
import pytest
from scipy.signal import lfilter

import ddc

TIME = np.arange(800)
PLANT = ct.tf(1, [60, 19, 1]).sample(1)


def respond(u, plant=PLANT):
    b, a = plant.num[0][0], plant.den[0][0]
    return lfilter(np.pad(b, (len(a) - len(b), 0)), a, u)


def steps(seed=0):
    return np.repeat(np.random.default_rng(seed).choice([-1.0, 1.0], 80), 10)


def noise(size=0.02, seed=1):
    return np.random.default_rng(seed).normal(0, size, len(TIME))


def amplitudes(data):
    return [each.size for each in data.diagnose().findings if each.code == "periodic"]


def model_error(data, plant=PLANT):
    z = np.exp(1j * np.geomspace(0.005, 3, 200))
    return np.abs(data.model(compact=True)(z) - plant(z)).max()


@pytest.mark.parametrize(
    ("wave", "amplitude"),
    [
        (0.2 * np.sin(0.9 * TIME), 0.2),
        (0.2 * np.sin(0.5 * TIME) + 0.1 * np.sin(TIME + 1) + 0.05 * np.sin(1.5 * TIME), 0.2),
        (0.2 * np.sin(0.9 * TIME + 1.5 * np.sin(TIME / 140)), 0.2),
        (0.6 * np.sin(2 * np.pi * TIME / 520 + 1), 0.6),
    ],
    ids=["hum", "harmonics", "wandering", "slow cycle"],
)
def test_a_periodic_disturbance_stays_out_of_the_plant(wave, amplitude):
    data = ddc.InputOutputData(steps(), 1000 * (5 + respond(steps()) + wave + noise()), dt=1)
    assert amplitudes(data) == pytest.approx([1000 * amplitude], rel=0.05)
    assert model_error(data, 1000 * PLANT) < 30


def test_ripple_follows_the_speed_of_its_shaft():
    u = np.where(TIME < 350, 20.0, 35.0)
    speed = 20 + respond(u - 20)
    data = ddc.InputOutputData(u, speed + 0.5 * np.sin(0.03 * np.cumsum(speed)) + noise(0.05), dt=1)
    assert amplitudes(data) == pytest.approx([0.5], rel=0.05)
    assert model_error(data) < 0.02


def test_each_experiment_has_a_phase_of_its_own():
    logs = [
        ddc.InputOutputData(
            steps(k), respond(steps(k)) + 0.2 * np.sin(0.9 * TIME + 2 * k) + noise(seed=k), dt=1
        )
        for k in (1, 2)
    ]
    assert amplitudes(ddc.combine(logs)) == pytest.approx([0.2], rel=0.05)


def test_hum_is_put_down_to_its_own_output():
    u = np.array([steps(1), steps(2)])
    first = respond(u[0] + 0.3 * u[1]) + noise(seed=3)
    second = respond(u[1]) + 0.2 * np.sin(1.3 * TIME) + noise(seed=4)
    data = ddc.InputOutputData(u, [first, second], dt=1, outputs=["flow", "level"])
    findings = data.diagnose().findings
    assert [each.signal for each in findings if each.code == "periodic"] == ["level"]


@pytest.mark.parametrize("u", [steps(), 1.0 * (TIME > 30)], ids=["steps", "one step"])
def test_a_resonance_that_the_input_rings_is_no_hum(u):
    plant = (ct.tf(0.25, [1, 0.004, 0.25]) * ct.tf(1, [8, 1])).sample(1)
    assert not amplitudes(ddc.InputOutputData(u, respond(u, plant) + noise(), dt=1))


def test_the_rounded_response_to_a_square_wave_is_no_hum():
    u = np.where(TIME % 80 < 40, -1.0, 1.0)
    y = np.round(20 + respond(u) + noise(0.002), 1)
    assert not amplitudes(ddc.InputOutputData(u, y, dt=1))


def test_drift_is_no_slow_cycle():
    y = respond(steps()) + np.cumsum(noise(0.02, seed=5)) + noise()
    assert not amplitudes(ddc.InputOutputData(steps(), y, dt=1))
