"""Measured disturbances through a dataset's methods, and designers that cannot use them."""

import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import ddc

U, Y, SUN, WIND = np.random.default_rng(0).standard_normal((4, 40))
D = np.array([SUN, WIND])
NAMES = ["sun", "wind"]
DATA = ddc.InputOutputData(U, Y, d=D, disturbances=NAMES, dt=0.5)


@pytest.mark.parametrize("d", [D, D.T, np.hstack([D, D[:, :1]]), np.hstack([D, D[:, :1]]).T])
def test_either_axis_may_be_time_with_one_sample_to_spare(d):
    data = ddc.InputOutputData(U, Y, d=d)
    assert_array_equal(data.d, D)
    assert data.disturbances == ["d[0]", "d[1]"]
    assert not np.shares_memory(data.d, d)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"d": SUN[:-1]}, "u has 40 samples and d has shape"),
        ({"d": np.where(SUN > 1, np.nan, SUN), "disturbances": "sun"}, "NaN in sun"),
        ({"d": SUN, "disturbances": "u[0]"}, "duplicated"),
        ({"d": D, "disturbances": "sun"}, "disturbances has 1 names"),
        ({"disturbances": "sun"}, "samples as d="),
    ],
)
def test_bad_disturbances_are_refused(keywords, message):
    with pytest.raises(ddc.DataError, match=message):
        ddc.InputOutputData(U, Y, **keywords)


def test_methods_that_keep_the_samples_keep_the_disturbances():
    copy = pickle.loads(pickle.dumps(DATA))
    for data in copy, DATA.around(u=1, y=2), DATA.remove_offset(), DATA.after_rest(0):
        assert_array_equal(data.d, D)
        assert data.disturbances == NAMES
        assert not data.d.flags.writeable
    assert "sun, wind" in str(DATA)


def test_they_stay_with_the_inputs_when_rows_are_cut():
    data = ddc.InputOutputData(U, Y, d=U + 1)
    both = ddc.combine([data, data.crop(5, 25)])
    for cut in both, both.crop(30, 50), both.shift(2), both.shift(-1):
        assert_array_equal(cut.d, cut.u + 1)


@pytest.mark.parametrize("keywords", [{}, {"d": D[::-1], "disturbances": NAMES[::-1]}])
def test_only_the_same_disturbances_combine(keywords):
    with pytest.raises(ddc.DataError, match="The disturbances differ"):
        ddc.combine([DATA, ddc.InputOutputData(U, Y, dt=0.5, **keywords)])


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("hold", [5, 7])
def test_resampling_keeps_both_paths(noise, hold):
    rng = np.random.default_rng(1)
    u = np.repeat(rng.normal(size=300), hold)[:1500]
    d = lfilter([0.2], [1, -0.9], rng.normal(size=1500))
    y = lfilter([0, 0.1], [1, -0.95], u - 1.5 * d) + rng.normal(0, noise, 1500)
    data = ddc.InputOutputData(u, y, d=[d, np.full(1500, 7.0)], dt=1)
    slow = data.around(u=0).resample(5)
    assert_allclose(slow.d, [d.reshape(-1, 5).mean(axis=1), np.full(300, 7.0)])
    past = np.vstack([slow.y, slow.u, slow.d[0]])[:, :-1]
    pole, *gains = np.linalg.lstsq(past.T, slow.y[0, 1:])[0]
    assert_allclose([pole, *np.divide(gains, 1 - pole)], [0.95**5, 2, -3], rtol=0.02)


def test_a_moving_disturbance_is_no_input_that_changes_between_samples():
    short = ddc.InputOutputData(np.ones(40), Y, d=SUN, dt=1)
    assert_allclose(short.resample(4).d[0], SUN.reshape(-1, 4).mean(axis=1))


def test_a_simulations_input_can_be_a_disturbance():
    plant = ct.ss(0.9, [[1, 2]], 1, 0, dt=1, inputs=["sun", "heat"])
    run = ct.forced_response(plant, U=[SUN, U])
    for chosen in "sun", [0]:
        data = ddc.InputOutputData.from_response(run, disturbances=chosen)
        assert (data.inputs, data.disturbances) == (["heat"], ["sun"])
        assert_array_equal(np.vstack([data.u, data.d]), [U, SUN])
    for chosen, message in ("rain", "no input 'rain'"), ([0, 1], "all of"), ([0, 0], "duplicated"):
        with pytest.raises(ddc.DataError, match=message):
            ddc.InputOutputData.from_response(run, disturbances=chosen)


def test_the_plot_shows_them_below_the_inputs():
    last = DATA.plot().axes.flat[-1]
    assert last.get_ylabel() == "wind"
    assert_array_equal(last.lines[0].get_ydata(), WIND)
    axes = plt.subplots(3)[1]
    DATA.plot(ax=axes)
    assert axes[-1].get_ylabel() == "Disturbances"
    plt.close("all")


def test_the_least_squares_model_allows_for_a_disturbance_that_the_input_follows():
    u = U + SUN
    y = lfilter([0, 1], [1, -0.5], u - 3 * SUN)
    data = ddc.InputOutputData(u, y, d=[SUN, np.zeros(40)], inputs="heat", dt=2)
    model = data.model()
    assert (model.input_labels, model.dt) == (["heat"], 2)
    assert_allclose(model.dcgain(), 2)
    assert data.estimate_order().order == 1
    assert data.estimate_order().exact


def test_the_least_squares_model_says_if_it_leaves_a_disturbance_out():
    data = ddc.InputOutputData(U, lfilter([0, 1], [1, -0.5], U), d=2 * U)
    with pytest.warns(ddc.DDCWarning, match="their effect counts as noise"):
        assert_allclose(data.model().dcgain(), 2)


def test_predict_does_not_ignore_them():
    with pytest.raises(ddc.DataError, match="predict cannot use measured disturbances"):
        DATA.predict(U, u_past=U, y_past=Y)


@pytest.mark.parametrize("designer", [ddc.OutputFeedback(), ddc.LQR(1, 1)], ids=str)
def test_a_designer_that_cannot_use_them_says_so(designer):
    for method in designer.design, designer.problem:
        with pytest.raises(ddc.DataError, match=r"use measured disturbances.*Predictive.*without"):
            method(DATA)


def test_a_users_designer_says_that_it_left_them_out():
    y = lfilter([0, 1], [1, -0.5], U)

    class Own(ddc.Designer):
        def design(self, data):
            return ddc.OutputFeedback().design(ddc.InputOutputData(data.u, data.y))

    assert Own().design(ddc.InputOutputData(U, y)).certified
    with pytest.warns(ddc.DDCWarning, match=r"Own does not use the measured disturbances \(d\[0\]"):
        Own().design(data=ddc.InputOutputData(U, y, d=SUN))
