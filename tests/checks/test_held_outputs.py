"""Readings that were repeated until the next one support no certificate."""

import control as ct
import numpy as np
import pytest

import ddc
from ddc._records.repeats import held_outputs

LAG = ct.ss(0.95, 0.1, 1, 0, 1)


def response(plant, samples, hold, seed=0):
    u = ddc.excitation(1, samples, hold=hold, seed=seed)[0]
    return u, ct.forced_response(plant, U=u).outputs


def filled(y, every):
    return np.repeat(y[::every], every)[: len(y)]


@pytest.mark.parametrize(("samples", "every"), [(600, 2), (600, 4), (600, 10), (40, 4)])
@pytest.mark.parametrize("pole", [1, 0.95, 0.2])
def test_an_exact_fit_to_repeated_readings_is_not_certified(pole, samples, every):
    u, y = response(ct.ss(pole, 1, 1, 0, 1), samples, every)
    data = ddc.InputOutputData(u, filled(y, every))
    with pytest.warns(ddc.DDCWarning, match="hold=True"):
        assert not ddc.OutputFeedback().design(data).certified
    assert ddc.OutputFeedback().design(ddc.InputOutputData(u, y)).certified


def test_a_noise_bound_does_not_cover_repeated_readings():
    u, x = response(LAG, 300, 3)
    with pytest.raises(ddc.DataError, match="hold=True"):
        ddc.RobustNoise(ddc.ProcessNoise(1)).design(ddc.InputStateData(u, filled(x, 3)))


def test_noisy_readings_are_noticed_in_short_runs_and_after_resampling():
    u, y = response(LAG, 900, 7)
    y = filled(y + 0.01 * np.random.default_rng(0).normal(size=900), 5).round(2)
    data = ddc.InputOutputData(u, y)
    pieces = ddc.combine(data.crop(k, k + 30) for k in range(0, 900, 30))
    with pytest.warns(ddc.DDCWarning, match="hold=True"):
        slower = data.resample(3)
    assert all(held_outputs(each._record) for each in (data, pieces, slower))


@pytest.mark.parametrize("noise", [0, 0.1, 0.5])
@pytest.mark.parametrize("step", [0.01, 0.1, 0.5])
@pytest.mark.parametrize("hold", [1, 10, 100])
def test_a_coarse_sensor_is_not_taken_for_a_slow_one(hold, step, noise):
    u, y = response(LAG, 2000, hold)
    y = step * np.round(y / step + noise * np.random.default_rng(0).normal(size=2000))
    assert held_outputs(ddc.InputOutputData(u, y)._record) is None


@pytest.mark.parametrize("rate", [0.1, 0.25, 0.4])
def test_an_encoder_at_a_steady_speed_is_not_either(rate):
    u = np.repeat([1.0, -1, 1, -1], 500)
    assert held_outputs(ddc.InputOutputData(u, np.floor(rate * u.cumsum()))._record) is None


def test_a_state_that_stores_a_slow_input_is_certified():
    plant = ct.ss([[0.9, 1], [0, 0]], [[0], [1]], np.eye(2), 0, 1)
    assert ddc.LQR(1, 1).design(ddc.InputStateData(*response(plant, 200, 4))).certified
