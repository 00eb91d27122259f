import warnings

import control as ct
import numpy as np
import pytest
from scipy.signal import lfilter

import ddc

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(only once|single sample|a pattern):ddc.DDCWarning"
)

KINDS = [ddc.InputOutputData, ddc.InputStateData]
PLANT = ct.ss(0.85, 0.375, 1, 0, 0.1)


def step(kind, samples=120, before=0, after=80, level=0, noise=1.0):
    y = level + 2.5 * (after - before) * (1 - 0.85 ** np.arange(samples))
    y += noise * np.random.default_rng(samples).standard_normal(samples)
    return kind(np.full(samples, after), y, dt=0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_the_error_names_the_remedy(kind):
    designer = ddc.OutputFeedback() if kind is ddc.InputOutputData else ddc.LQR(1, 1)
    for data in (step(kind), ddc.combine([step(kind), step(kind, after=40)]).remove_offset()):
        with pytest.raises(ddc.ExcitationError, match="after_rest"):
            designer.design(data)
        design = designer.design(data.after_rest(0))
        assert np.abs(ct.feedback(PLANT, design.controller).poles()).max() < 1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("samples", [30, 47, 200])
@pytest.mark.parametrize(("before", "after", "level"), [(0, 80, 0), (0, 80, 21), (60, 0, 400)])
def test_a_step_gives_its_gain(kind, samples, before, after, level):
    data = step(kind, samples, before, after, level)
    rested = data.after_rest(before)
    assert rested.model().dcgain() == pytest.approx(2.5, rel=0.03)
    assert np.abs(rested.model().poles()).max() == pytest.approx(0.85, abs=0.03)
    np.testing.assert_array_equal(rested.u, data.u)
    np.testing.assert_array_equal(rested.time, data.time)


def test_the_rest_follows_the_data():
    data = step(ddc.InputOutputData, before=30, level=50).after_rest(30)
    for same in (data.around(u=30, y=50), data.crop(stop=8), data.resample(0.3)):
        assert same.model().dcgain() == pytest.approx(2.5, rel=0.03)
    assert "after rest" in str(ddc.combine([data, data]))
    assert not data.crop(0.5).diagnose().informative
    with pytest.warns(ddc.DDCWarning, match="after_rest is forgotten"):
        assert "after rest" not in str(ddc.combine([data, data.after_rest(0)]))


def test_a_direct_term_that_the_rest_hides_earns_no_certificate():
    runs = [np.full(40, height) for height in (1.0, 2.0, -3.0)]
    data = ddc.combine(ddc.InputOutputData(u, lfilter([5, -4], [1, -0.9], u)) for u in runs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddc.DDCWarning)
        assert not ddc.OutputFeedback().design(data.after_rest(0)).certified


def test_a_noise_bound_does_not_cover_the_rest():
    data = step(ddc.InputStateData).after_rest(0)
    with pytest.raises(ddc.DataError, match="start the log before the step"):
        ddc.RobustNoise(ddc.MeasurementNoise(5)).design(data)


def test_a_rich_log_keeps_its_certificate():
    u = ddc.excitation(1, 40, seed=0)
    y = ct.forced_response(PLANT, U=u).outputs
    assert ddc.OutputFeedback().design(ddc.InputOutputData(u, y).after_rest(0)).certified
    assert ddc.LQR(1, 1).design(ddc.InputStateData(u, y).after_rest(0)).certified


def test_bad_arguments():
    with pytest.raises(ValueError, match="u must be a scalar or have 1"):
        step(ddc.InputOutputData).after_rest([0, 0])
    with pytest.raises(ddc.DataError, match="continuous time"):
        ddc.InputStateData([1, 1], [0, 1], xdot=[1, 0]).after_rest(0)


def test_a_design_does_not_repeat_the_warning_of_the_model():
    data = step(ddc.InputOutputData).after_rest(0)
    with pytest.warns(ddc.DDCWarning) as caught:
        data.model()
        design = ddc.OutputFeedback().design(data)
    messages = [str(each.message) for each in caught]
    assert sum("only once" in message for message in messages) == 1
    assert any("not certified" in message for message in messages)
    assert "only once" in str(design)
