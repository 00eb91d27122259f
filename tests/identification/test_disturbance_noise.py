"""Inputs that follow a disturbance which is logged with noise, and disturbances that are sines."""

import control as ct
import numpy as np
import pytest
from scipy.signal import lfilter

import ddc

CONTROLLER = ct.tf([0.2, -0.17], [1, -1], 1)


def log(seed, *, steps, follows=-0.6, sensor=0.1, effect=1.5, samples=400):
    rng = np.random.default_rng(seed)
    d = lfilter([0.2], [1, -0.98], rng.normal(size=samples))
    u = follows * d + steps * np.repeat(rng.choice([-1, 1], samples // 10), 10)
    y = lfilter([0, 0.15], [1, -0.85], u + effect * d) + 0.02 * rng.normal(size=samples)
    return ddc.InputOutputData(u, y, d=d + sensor * rng.normal(size=samples), dt=1)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("sensor", [0.03, 0.1, 0.3])
def test_sensor_noise_does_not_pass_for_excitation(seed, sensor):
    with pytest.raises(ddc.ExcitationError, match="follows from d"):
        log(seed, steps=0, sensor=sensor).model(compact=True)


def test_slow_sensor_noise_does_not_pass_for_excitation_either():
    rng = np.random.default_rng(0)
    d, error = lfilter([0.2], [1, -0.98], rng.normal(size=(2, 2000)))
    y = lfilter([0, 0.15], [1, -0.85], -0.6 * d + 1.5 * d) + 0.02 * rng.normal(size=2000)
    data = ddc.InputOutputData(-0.6 * d, y, d=d + 0.2 * error, dt=1)
    with pytest.warns(UserWarning, match="sensor noise"):
        assert not ddc.PID("pi").design(data).certified


def test_slight_excitation_earns_no_certificate():
    with pytest.warns(UserWarning, match="sensor noise"):
        design = ddc.PID().design(log(0, steps=0.12))
    assert not design.certified
    assert "confounded" in [finding.code for finding in design.findings]


@pytest.mark.parametrize(("follows", "effect"), [(-0.6, 1.5), (0, 0)])
def test_ample_excitation_earns_one_that_names_its_assumptions(follows, effect):
    data = log(0, steps=1, follows=follows, effect=effect)
    statement = ddc.certify(data, CONTROLLER, noise=ddc.RandomNoise(0.99)).certificate.statement
    assert "logged with little noise" in statement
    assert "nor the outputs move d[0]" in statement


def test_an_exact_sine_is_not_taken_for_modes_of_the_plant():
    u = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 80), 10)
    d = np.sin(2 * np.pi * np.arange(800) / 500 + 1)
    y = lfilter([0, 0.08], [1, -0.92], u) + lfilter([0, 0.075], [1, -0.95], d)
    model = ddc.InputOutputData(u, y, d=d, dt=1)._model
    assert model.disturbances.acts.all()
    assert model.unscaled.at(np.zeros(1))[0, 0, 0] == pytest.approx(1, rel=1e-3)
