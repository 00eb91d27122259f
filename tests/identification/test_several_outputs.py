"""Outputs that are fitted one by one and joined, against the plants that made the logs."""

import numpy as np
import pytest
from scipy.signal import lfilter

import ddc

ANGLES = np.geomspace(0.003, 0.3, 30)


def log_of(gains, lags, delays, samples=2000, second_lag=0.0):
    """Return the inputs, the noisy outputs and the frequency response of a matrix of lags."""
    gains = np.array(gains, float)
    lags, delays = np.broadcast_to(lags, gains.shape), np.broadcast_to(delays, gains.shape)
    p, m = gains.shape
    u = ddc.excitation(m, samples, kind="prbs", amplitude=10, hold=12, seed=1)
    y = 0.05 * np.random.default_rng(2).standard_normal((p, samples))
    response, back = np.zeros((len(ANGLES), p, m), complex), np.exp(-1j * ANGLES)
    for i, j in np.ndindex(p, m):
        a = np.poly([np.exp(-1 / lags[i, j]), second_lag])
        b = np.append(np.zeros(delays[i, j] + 1), gains[i, j] * a.sum())
        y[i] += lfilter(b, a, u[j])
        response[:, i, j] = np.polyval(b[::-1], back) / np.polyval(a[::-1], back)
    return u, y, response


def model_of(u, y):
    return ddc.InputOutputData(u, y, dt=1)._loop_model


def findings_of(u, y):
    return {each.code: each for each in ddc.InputOutputData(u, y, dt=1).diagnose().findings}


@pytest.mark.parametrize(("samples", "second_lag"), [(2000, 0.0), (2000, 0.75), (5000, 0.0)])
def test_each_path_gets_its_own_dead_time(samples, second_lag):
    gains = [[1.0, 0.3, -0.4], [0.5, -1.0, 0.3]]
    lags, delays = [[10, 30, 18], [35, 8, 20]], [[1, 7, 4], [9, 2, 25]]
    u, y, response = log_of(gains, lags, delays, samples, second_lag)
    model = model_of(u, y)
    found = [[tap.delay for tap in part.model.taps] for part in model.parts]
    assert np.abs(np.array(found) - delays).max() <= (second_lag > 0)
    assert np.abs(model.unscaled.at(ANGLES) - response).max() < 0.01


def test_outputs_share_the_modes_that_they_have_in_common():
    u, y, response = log_of([[1.0, 0.5], [0.4, -1.0], [0.7, 0.6]], [8, 30], [2, 5])
    model = model_of(u, y)
    assert len(model.plant.A) == 2
    assert np.abs(model.unscaled.at(ANGLES) - response).max() < 0.005


@pytest.mark.parametrize("gains", [[[1, 0], [0.5, 0]], [[1, 0]]])
def test_an_input_without_effect_is_named_and_has_no_dead_time(gains):
    u, y, _ = log_of(gains, 12, 3)
    assert model_of(u, y).plant.delay.max() == 3
    found = findings_of(u, y)
    assert found["idle_input"].signal == "u[1]"
    assert "idle_path" not in found


def test_a_path_without_effect_is_named_and_a_weak_one_is_kept():
    u, y, _ = log_of([[1, 0], [0.01, 1]], [[10, 10], [15, 25]], [[1, 1], [6, 3]])
    assert [len(part.model.taps) for part in model_of(u, y).parts] == [1, 2]
    found = findings_of(u, y)
    assert "of u[1] on y[0]." in found["idle_path"].message
    assert "idle_input" not in found


@pytest.mark.parametrize("samples", [180, 2000])
def test_the_order_of_the_columns_does_not_change_the_model(samples):
    u, y, _ = log_of([[0.5, 1], [1, -0.4]], [[4, 7], [9, 5]], [[1, 4], [6, 2]], samples)
    straight = model_of(u, y).unscaled.at(ANGLES)
    swapped = model_of(u[::-1], y[::-1]).unscaled.at(ANGLES)
    assert swapped[:, ::-1, ::-1] == pytest.approx(straight, abs=1e-6)
