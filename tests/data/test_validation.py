import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import ddc


def lag(u, gain, tau, delay=0, noise=0.0, seed=0, rest=None):
    """A first-order plant that rested at `rest`, by default its first input, and at 20."""
    a, moved = np.exp(-1 / tau), u - (u[0] if rest is None else rest)
    y = 20 + lfilter([0] * (delay + 1) + [gain * (1 - a)], [1, -a], moved)
    return y + noise * np.random.default_rng(seed).standard_normal(len(u))


def log(seed=0, gain=0.8, noise=0.1, delay=3, **names):
    u = 40 + ddc.excitation(1, 500, kind="prbs", amplitude=10, hold=12, seed=seed)[0]
    y = lag(u, gain, 15, delay, noise, seed)
    return ddc.InputOutputData(u[100:], y[100:], **{"dt": 2} | names)


def step_test(gain=1.5, at=20):
    u = 10.0 + 5 * (np.arange(600) >= at)
    return ddc.InputOutputData(u, lag(u, gain, 60, 25, 0.03), dt=2)


@pytest.fixture(scope="module")
def data():
    return log()


def test_the_compact_model_has_the_order_gain_and_names():
    model = log(delay=0, inputs="power", outputs="temp").model(compact=True)
    assert (model.nstates, model.dt) == (1, 2)
    assert (model.input_labels, model.output_labels) == (["power"], ["temp"])
    assert model.dcgain() == pytest.approx(0.8, rel=0.02)


def test_a_single_step_gives_gain_dead_time_and_time_constant():
    model = step_test().model(compact=True)
    response = ct.step_response(model, 2 * np.arange(400)).outputs
    assert_allclose(response, lag(np.ones(400), 1.5, 60, 25, rest=0) - 20, atol=0.03)
    assert np.flatnonzero(response)[0] == pytest.approx(26, abs=2)


def test_a_log_that_starts_at_its_step():
    u = np.full(120, 150.0)
    data = ddc.InputOutputData(u, lag(u, 4, 9, noise=3, rest=0), dt=0.01).after_rest(u=0)
    assert data.model(compact=True).dcgain() == pytest.approx(4, rel=0.05)
    assert data.validate().fit > 90


def test_a_log_written_on_change(tmp_path):
    u = 30 + ddc.excitation(1, 900, kind="prbs", amplitude=15, hold=60, seed=1)[0]
    rows = np.column_stack([np.arange(900), u, np.round(lag(u, 0.7, 25) * 2) / 2])
    rows = rows[np.append(True, np.diff(rows[:, 1:], axis=0).any(axis=1))]
    np.savetxt(tmp_path / "log.csv", rows, "%g", ",", header="t,u,y", comments="")
    with pytest.warns(ddc.DDCWarning, match="held from a reading"):
        data = ddc.InputOutputData.from_file(
            tmp_path / "log.csv", time="t", inputs="u", outputs="y", hold=True
        )
    assert data.model(compact=True).dcgain() == pytest.approx(0.7, rel=0.1)


def test_an_unsettled_gain_is_a_warning():
    u = ddc.excitation(1, 300, kind="prbs", hold=5, seed=0)[0]
    with pytest.warns(ddc.DDCWarning, match="steady-state gain"):
        ddc.InputOutputData(u, lag(u, 3000, 5000, noise=0.1, rest=0)).model(compact=True)


def test_the_held_out_fit_is_what_the_noise_leaves(data):
    report = data.validate()
    assert report.fit == pytest.approx([100 * (1 - 0.1 / data.y.std())], abs=0.6)
    assert "fits well" in repr(pickle.loads(pickle.dumps(report)))
    assert "dead time 6; 1 state" in repr(report)


def test_a_change_in_the_tail_is_not_fitted_away(data):
    tail = np.arange(400) >= 300
    reversed_gain = np.where(tail, 2 * data.y[0, 300] - data.y, data.y)
    assert "fits poorly" in repr(ddc.InputOutputData(data.u, reversed_gain).validate())


def test_a_load_step_in_the_tail_is_named_and_not_held_against_the_model(data):
    report = ddc.InputOutputData(data.u, data.y + 4 * (np.arange(400) >= 300)).validate()
    assert "apart from disturbances" in repr(report) and "unmeasured load" in repr(report)
    assert report.fit == pytest.approx(data.validate().fit, abs=1)


def test_another_log_has_its_own_start_and_offset_but_not_its_own_gain(data):
    other = log(seed=1)
    moved = ddc.InputOutputData(other.u + 7, other.y - 300, dt=2.01)
    assert data.validate(ddc.combine([moved.crop(0, 300), moved.crop(400)])).fit > 95
    assert data.validate(log(seed=1, gain=1.6)).fit == pytest.approx([50], abs=3)
    assert "noise allows" in repr(log(noise=2).validate(log(seed=1, noise=2)))


def test_a_step_test():
    data = step_test()
    assert data.validate().fit > 95
    assert "the test is weak" in repr(data.validate())
    assert data.validate(step_test(gain=3, at=3)).fit == pytest.approx([50], abs=3)


def test_a_head_without_a_step_is_not_scored():
    u = 1.0 * (np.arange(400) >= 310)
    report = ddc.InputOutputData(u, lag(u, 2, 8, noise=0.02)).validate()
    assert np.isnan(report.fit).all()
    assert "support no model" in repr(report)
    plt.close(report.plot().figure)


def test_an_unstable_plant_is_predicted():
    rng, x, rows = np.random.default_rng(0), 0.0, []
    for dither in ddc.excitation(1, 400, kind="prbs", hold=3, seed=0)[0]:
        y = x + 0.01 * rng.standard_normal()
        rows.append((dither - 0.5 * y, y))
        x = 1.1 * x + rows[-1][0]
    report = ddc.InputOutputData(*np.array(rows).T).validate()
    assert "predicts 10 samples ahead" in " ".join(repr(report).split())
    assert 95 < report.fit[0] < 99.9


def test_exact_data_with_signals_in_another_order():
    plant = ct.ss([[0.9, 0.2], [0, 0.5]], np.eye(2), [[1, 0], [1, 3]], [[0, 0.5], [0, 0]], 1)
    u, v = (ddc.excitation(2, 60, seed=seed) for seed in (0, 1))
    y, z = (ct.forced_response(plant, U=each, X0=[1, 2]).outputs for each in (u, v))
    data = ddc.InputOutputData(u, y, inputs=["a", "b"], outputs=["c", "d"])
    other = ddc.InputOutputData(v[::-1], z[::-1], inputs=["b", "a"], outputs=["d", "c"])
    assert_allclose([data.validate().fit, data.validate(other).fit], 100, atol=1e-6)


def test_bad_arguments(data):
    with pytest.raises(TypeError, match="InputOutputData"):
        data.validate("log.csv")
    with pytest.raises(TypeError, match="True or False"):
        data.model("no")
    with pytest.raises(ddc.DataError, match="input of one log is an output"):
        log(inputs="valve", outputs="level").validate(log(inputs="level", outputs="valve"))
    with pytest.raises(ddc.DataError, match="dt=3"):
        data.validate(log(dt=3))
    with pytest.raises(ddc.DataError, match="too short"):
        data.validate(data.crop(0, 10))


def test_the_plot_shows_the_model_and_the_held_out_part():
    data = log(inputs="$a_{$", outputs="_b $^$")
    plot = data.validate().plot()
    plot.figure.canvas.draw()
    logged, modelled = (line.get_ydata() for line in plot.lines[0, 0])
    assert_allclose(logged, data.y[0])
    assert np.nanstd(modelled - logged) == pytest.approx(0.1, rel=0.2)
    assert [(p.get_x(), p.get_width()) for p in plot.axes[0, 0].patches] == [(600, 200)]
    plt.close(plot.figure)


def test_a_single_signal_may_have_another_name(data):
    renamed = data.validate(log(1, inputs="uVal", outputs="yVal"))
    assert renamed.fit == data.validate(log(1)).fit


def test_several_signals_go_by_name_and_else_by_position():
    u = 40 + ddc.excitation(1, 400, kind="prbs", amplitude=10, hold=12, seed=0)[0]
    y = np.array([lag(u, 0.8, 15, noise=0.05), lag(u, -2, 5, noise=0.05, seed=1)])

    def named(order, names):
        return ddc.InputOutputData(u, y[order], dt=2, outputs=names)

    data = named([0, 1], ["level", "flow"])
    fit = data.validate(data).fit
    assert_allclose(data.validate(named([1, 0], ["Flow", "Level"])).fit, fit)
    with pytest.warns(ddc.DDCWarning, match="by position: a as level, b as flow"):
        assert_allclose(data.validate(named([0, 1], ["a", "b"])).fit, fit)
    with pytest.warns(ddc.DDCWarning, match="by position: b as flow"):
        assert_allclose(data.validate(named([1, 0], ["b", "level"])).fit, fit)
    with pytest.raises(ddc.DataError, match="same number of outputs"):
        data.validate(named([0], ["level"]))
