"""Wrong readings are named and left out, and nothing else is taken for one."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import lfilter

import ddc
from ddc._identification.effects.outliers import Outliers

NOISE = 0.1


def process(seed=1, samples=600):
    u = ddc.excitation(1, samples, amplitude=10, hold=15, seed=seed)[0]
    noise = NOISE * np.random.default_rng(seed).standard_normal(samples)
    return 50 + u, 30 + lfilter([0, 0, 0, 0.08], [1, -0.9], u) + noise


def named(data):
    effects = data._model.effects
    return sorted(int(k) for each in effects if isinstance(each, Outliers) for k in each.samples)


@pytest.mark.parametrize("value", [0, -9999, 9.9e37])
@pytest.mark.parametrize("samples", [[0], [1], [0, 1], [599], [200, 201, 202], [50, 300, 301, 480]])
def test_gross_readings_leave_the_clean_model(samples, value):
    u, y = process()
    clean = ddc.InputOutputData(u, y, dt=2)._model
    y[samples] = value
    data = ddc.InputOutputData(u, y, dt=2)
    assert named(data) == samples
    assert data.model(compact=True).dcgain() == pytest.approx(0.8, rel=0.02)
    noise, expected = (np.sqrt(m.covariance[0, 0]) * m.scale[1] for m in (data._model, clean))
    assert noise == pytest.approx(expected, rel=0.015)


def test_small_ones_are_found_in_each_experiment_and_around_an_origin():
    (u, y), (other_u, other_y) = process(), process(2, 300)
    y[100] += 8 * NOISE
    other_y[[40, 41]] -= 9 * NOISE
    data = ddc.combine([ddc.InputOutputData(u, y), ddc.InputOutputData(other_u, other_y)])
    assert named(data.around(u=50, y=30)) == [100, 640, 641]


def test_the_diagnosis_names_the_sample_and_its_time():
    u, y = process()
    y[123] = 9.9e37
    diagnosis = ddc.InputOutputData(u, y, dt=2, outputs="level").diagnose()
    (finding,) = (each for each in diagnosis.findings if each.code == "outliers")
    assert finding.signal == "level" and "sample 123 (time 246)" in finding.message
    assert diagnosis.informative and diagnosis.residual_noise[0] < 2 * NOISE


def test_fast_responses_rounding_and_heavy_tails_are_no_outliers():
    rng, time = np.random.default_rng(0), np.arange(600)
    u, y = process()
    faint, pulse, step = 0.01 * rng.standard_normal(600), 1.0 * (time == 50), 1.0 * (time > 50)
    logs = [
        (pulse, lfilter([0] * 9 + [1], [1, -0.05], pulse) + faint),
        (step, lfilter([0, 0, 0.9, 0.5, -0.4], [1], step) + faint),
        (u, np.round(y / 3)),
        (u, y + rng.laplace(0, 0.3, 600)),
        (u, y + lfilter([5], [1, -0.9], time == 300)),
    ]
    assert [named(ddc.InputOutputData(*log)) for log in logs] == [[]] * len(logs)


def test_they_do_not_count_in_a_validation_and_are_marked():
    u, y = process()
    clean = ddc.InputOutputData(u, y.copy())
    y[[100, 550]] = -9999
    spoilt = ddc.InputOutputData(u, y)
    assert spoilt.validate().fit == pytest.approx(clean.validate().fit, abs=0.3)
    report = clean.validate(spoilt)
    assert report.fit == pytest.approx(clean.validate(clean).fit, abs=0.3)
    plot = report.plot()
    (marks,) = (line for line in plot.lines[0, 0] if line.get_label() == "outliers")
    assert list(marks.get_xdata()) == [100, 550] and plot.axes[0, 0].get_ylim()[0] > 0
    plt.close(plot.figure)


@pytest.mark.parametrize("noise", [0, 1e-4, 0.01])
@pytest.mark.parametrize("lag", [0.05, 0.3, 0.7, 1.5])
@pytest.mark.parametrize("step_at", [0, 1, 2])
def test_a_fast_response_at_the_start_is_no_outlier(step_at, lag, noise):
    u, pole = 1.0 * (np.arange(60) >= step_at), np.exp(-1 / lag)
    y = lfilter([0, 1 - pole], [1, -pole], u) + np.random.default_rng(0).normal(0, noise, 60)
    data = ddc.InputOutputData(u, y).after_rest(0)
    assert named(data) == []
    assert data.model(compact=True).dcgain() == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("pole", [0.05, 0.3, -0.3])
def test_a_state_that_decays_at_the_start_is_no_outlier(pole):
    u = ddc.excitation(1, 300, hold=5, seed=0)[0]
    y = lfilter([0, 1 - pole], [1, -pole], u) + 50 * pole ** np.arange(300)
    assert named(ddc.InputOutputData(u, y + np.random.default_rng(0).normal(0, 0.01, 300))) == []


def test_a_wrong_first_reading_is_found_after_a_known_rest():
    u, y = process()
    y[0] = 0
    assert named(ddc.InputOutputData(u, y).after_rest(50)) == [0]
    step = 30 + 8 * (1 - 0.9 ** np.arange(100)) + np.random.default_rng(0).normal(0, NOISE, 100)
    step[0] = -9999
    assert named(ddc.InputOutputData(np.ones(100), step).after_rest(0)) == [0]
