import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddc

DT = 0.02
SWING = ct.ss([[0, 1], [-4, -1.2]], [[0], [4]], np.eye(2), 0)
Z = np.exp(1j * np.array([0.01, 0.2, 0.6]))


def record(plant, samples, hold, seed=0):
    u = ddc.excitation(plant.ninputs, samples, hold=hold, seed=seed)
    return u, ct.forced_response(plant.sample(DT), U=u, squeeze=False).outputs


def error(data, plant):
    return np.abs(data.model()(Z) / plant.sample(data.dt)(Z) - 1).max()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(2, 9), st.integers(1, 12), st.integers(0, 8), st.booleans())
def test_the_plant_is_the_same_and_only_held_inputs_are_certified(factor, hold, cut, states):
    u, x = (each[:, cut:] for each in record(SWING, 900, hold))
    if states:
        data, plant, designer = ddc.InputStateData(u[:, :-1], x, dt=DT), SWING, ddc.LQR(1, 1)
    else:
        data, plant = ddc.InputOutputData(u, x[0], dt=DT), SWING[0, 0]
        designer = ddc.OutputFeedback()
    slow = data.resample(factor * DT)
    assert error(slow, plant) < 1e-6
    assert designer.design(slow).certified == slow.diagnose().exact == (hold % factor == 0)


@pytest.mark.parametrize("plant", [ct.tf([1, 2], [1, 1]), ct.tf(80, [1, 81, 80])])
def test_what_is_faster_than_the_new_period_keeps_its_delay(plant):
    u, y = record(ct.ss(plant), 2000, 1)
    assert error(ddc.InputOutputData(u, y, dt=DT).resample(0.2), plant) < 1e-6


def test_an_unstable_plant_under_feedback():
    plant = ct.ss([[0, 1], [9, 0]], [[0], [5]], np.eye(2), 0)
    K, dither = ct.dlqr(plant.sample(DT), np.eye(2), 1)[0], ddc.excitation(1, 2000, seed=0)
    x = ct.forced_response(ct.feedback(plant.sample(DT), K), U=dither, squeeze=False).outputs
    slow = ddc.InputStateData(dither - K @ x, x, dt=DT).resample(0.1)
    assert error(slow, plant) < 1e-6
    assert np.abs(slow.x).max() < 2 * np.abs(x).max()


def test_the_extra_samples_reduce_the_noise():
    u, x = record(SWING, 4000, 40)
    noisy = x + 0.05 * np.random.default_rng(0).standard_normal(x.shape)
    slow = ddc.InputOutputData(u, noisy[0], dt=DT).resample(0.2)
    np.testing.assert_array_equal(slow.u, u[:, ::10])
    assert np.std(slow.y - x[0, ::10]) < 0.4 * 0.05
    assert error(slow, SWING[0, 0]) < 0.03


def test_an_approximation_is_never_certified_whatever_follows():
    u, x = record(SWING, 600, 3)
    rough = ddc.InputStateData(u, x, dt=DT).resample(0.1)
    exact = ddc.InputStateData(*record(SWING, 600, 5), dt=DT).resample(0.1)
    assert ddc.RobustNoise(ddc.ProcessNoise(1e-4)).design(exact).certified
    for data in (rough, rough.crop(1).resample(0.2), ddc.combine([exact, rough]).remove_offset()):
        assert "resample()" in str(design := ddc.LQR(1, 1).design(data))
        assert not design.certified
        assert not ddc.certify(data, design.K).certified
        with pytest.raises(ddc.DataError, match="resample"):
            ddc.RobustNoise(ddc.ProcessNoise(1e-4)).design(data)


def test_averaging_does_not_hide_feedback_alone():
    rng, y = np.random.default_rng(0), np.zeros(600)
    for k in range(599):
        y[k + 1] = 0.95 * y[k] + 0.1 * (-2 * y[k]) + rng.standard_normal()
    with pytest.warns(ddc.DDCWarning, match="may describe another plant"):
        ddc.InputOutputData(-2 * y, y).resample(4)


def test_names_operating_point_and_experiments_are_kept():
    names = {"inputs": "volts", "states": ["angle", "rate"]}
    runs = [ddc.InputStateData(*record(SWING, n, 5, n), dt=DT, **names) for n in (103, 200, 4)]
    data = ddc.combine(runs).around(u=1, x=[1, 0])
    with pytest.warns(ddc.DDCWarning, match="1 of 3 experiments"):
        slow = data.resample(0.1)
    assert (slow.inputs, slow.states, slow.dt) == (["volts"], ["angle", "rate"], 0.1)
    assert "61 samples in 2 experiments" in str(slow)
    assert "1, 1, 0" in str(slow)
    assert error(slow, SWING) < 1e-9


def test_periods():
    u, x = record(SWING, 100, 5)
    data = ddc.InputStateData(u, x, dt=0.02001)
    assert data.resample(0.1).dt == pytest.approx(0.10005)
    np.testing.assert_array_equal(data.resample(0.02).x, x)
    unknown = ddc.InputStateData(u, x).resample(5)
    assert unknown.dt is True
    np.testing.assert_array_equal(unknown.x, x[:, ::5])
    for dt in (0.05, 0.01, 0, -0.04):
        with pytest.raises(ddc.DataError, match="whole multiple"):
            data.resample(dt)
    with pytest.raises(ddc.DataError, match="too long"):
        data.resample(1000 * data.dt)
    with pytest.raises(TypeError, match="dt"):
        data.resample("1s")
    with pytest.raises(ddc.DataError, match="Continuous"):
        ddc.InputStateData(u, x, xdot=x).resample(2)


@pytest.mark.parametrize("hold", [13, 37])
def test_a_direct_term_survives_noise_and_an_input_that_is_out_of_step(hold):
    plant = ct.ss(ct.tf([1, 2], [1, 1]))
    u, y = record(plant, 4000, hold)
    y = y + 0.03 * y.std() * np.random.default_rng(0).normal(size=y.shape)
    assert error(ddc.InputOutputData(u, y, dt=DT).resample(0.2), plant) < 0.03
