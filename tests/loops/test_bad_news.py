"""The display of a dynamic controller, against simulations of the true plant."""

import json
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import lfilter

import ddc

pytestmark = pytest.mark.filterwarnings("ignore::ddc.DDCWarning")

PLANT = ct.tf([0.2], [1, -0.9, 0], 1.0)
PI = ct.tf([0.8, -0.7], [1, -1], 1.0)
VERSION_1 = Path(__file__).parents[1] / "storage" / "version_1"


@cache
def log(noise=0.05, drift=0.0):
    rng, u = np.random.default_rng(0), ddc.excitation(1, 600, hold=10, seed=0)
    y = ct.forced_response(PLANT, U=u).outputs + noise * rng.standard_normal(600)
    y += drift * lfilter([0.03], [1, -0.97], rng.standard_normal(600))
    return ddc.InputOutputData(u, y, dt=1.0, inputs="valve", outputs="level")


def words(design):
    return " ".join(repr(design).split())


def numbers(pattern, design):
    return [float(each) for each in re.search(pattern, words(design)).groups()]


def asked_inputs(design, step, limits):
    """Return the inputs after a set-point step on the true plant, from the operating point."""
    (rest,), (start,) = design.operating_point
    loop, y, late, inputs = design.runner(limits=limits), 0.0, 0.0, []
    loop.step(start)
    for _ in range(200):
        inputs.append(loop.step(start + y, start + step)[0])
        y, late = 0.9 * y + 0.2 * late, inputs[-1] - rest
    return np.array(inputs)


def test_the_recovery_time_is_that_of_a_simulated_load():
    error = np.abs(ct.step_response(ct.feedback(PLANT, PI), 300).outputs)
    expected = np.flatnonzero(error > 0.05 * error.max())[-1] + 1
    design = ddc.certify(log(noise=0), PI)
    assert design.metrics.recovery_time == expected
    assert f"recovery time {expected} time units" in words(design)


def test_a_loop_without_integral_action_never_recovers():
    design = ddc.certify(log(), ct.tf(0.5, 1, 1.0))
    assert design.metrics.recovery_time == np.inf and "lasting error" in words(design)
    shortest, longest = design._outlook.spread.settling_time
    true = ct.step_info(ct.feedback(0.5 * PLANT), SettlingTimeThreshold=0.05)["SettlingTime"]
    assert true - 2 <= shortest <= longest <= true + 2


def test_metrics_are_made_without_a_recovery_time():
    metrics = ddc.Metrics(1.0, 0.0, 1.2, np.zeros(1), 1.5)
    assert metrics.worst_peak == 1.5 and np.isnan(metrics.recovery_time)


@pytest.mark.parametrize("name", ["pid", "tracking", "predictive", "integral", "output_integral"])
def test_a_file_of_version_1_gets_its_recovery_time(name, tmp_path):
    design = ddc.load(VERSION_1 / f"{name}.json")
    assert 0 < design.metrics.recovery_time < np.inf
    design.save(tmp_path / "new.json")
    saved = json.loads((tmp_path / "new.json").read_bytes())
    assert saved["metrics"]["recovery_time"] == design.metrics.recovery_time


def test_the_ranges_hold_the_true_plant():
    design = ddc.certify(log(noise=0.4), 2 * PI)
    true = ct.step_info(ct.feedback(2 * PI * PLANT), SettlingTimeThreshold=0.05)
    pattern = r"plausible plants: ([\d.]+) to ([\d.]+) time units, with (\d+) to (\d+)%"
    shortest, longest, least, most = numbers(pattern, design)
    assert shortest <= true["SettlingTime"] <= longest
    assert least <= true["Overshoot"] <= most


def test_exact_data_have_no_range():
    assert "The same holds on plausible plants" in words(ddc.certify(log(noise=0), 0.02 * PI))


def test_unstable_plausible_plants_are_counted_first():
    design = ddc.certify(log(noise=0.4), 5 * PI)
    fitted = design._fitted
    wide = replace(design, _loop=replace(design._loop, fitted=replace(fitted, radius=1.0)))
    assert re.match(r"  The loop is unstable on \d+ of 40", repr(wide).splitlines()[1])


def test_the_kick_and_the_largest_free_step_are_the_runners():
    design = ddc.PID(limits=(-0.2, 0.2)).design(log(noise=0))
    (step,), (kick,) = numbers(r"step of ([\d.]+) in", design), numbers(r"kick valve (\S+)", design)
    free = asked_inputs(design, step, (-1e3, 1e3)) - design.operating_point.u
    assert kick == pytest.approx(np.abs(free).max(), rel=0.01)
    assert "can drive valve to a limit" in words(design)
    (largest,) = numbers(r"step of up to ([\d.]+) in", design)

    def furthest(size):
        return max(np.abs(asked_inputs(design, each, (-1e3, 1e3))).max() for each in (size, -size))

    assert furthest(largest) <= 0.2 < furthest(1.11 * largest)


def test_a_step_within_the_limits_is_no_news():
    assert "to a limit" not in words(ddc.PID(limits=(-50, 50)).design(log(noise=0)))


@pytest.mark.parametrize(
    ("settings", "verdict", "news"),
    [
        ({}, "fits well", None),
        ({"noise": 0.6}, "as well as the noise allows", None),
        ({"drift": 1.5}, "fits roughly", "Start this controller with care"),
        ({"drift": 7}, "fits poorly", "Do not rely on this design"),
    ],
)
def test_the_first_lines_agree_with_validate(settings, verdict, news, tmp_path):
    data = log(**settings)
    design = ddc.certify(data, 0.3 * PI)
    assert verdict in repr(data.validate())
    if news:
        assert news in repr(design).splitlines()[1] and news in design._repr_html_()
    else:
        assert "data.validate()" not in repr(design)
    assert numbers(r"model fit level (\S+)%", design) == pytest.approx(data.validate().fit, abs=15)
    design.save(tmp_path / "design.json")
    assert repr(ddc.load(tmp_path / "design.json")) == repr(design)


def test_a_given_controller_sees_the_fit_of_the_curved_model():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(1, 3, 24), 25)
    y = ct.forced_response(PLANT, U=u**2 - u[0] ** 2).outputs + 0.05 * rng.standard_normal(600)
    data = ddc.InputOutputData(u, y, dt=1.0, outputs="level")
    design = ddc.certify(data, 0.1 * PI)
    assert data._loop_model.curves
    assert numbers(r"model fit level (\S+)%", design) == pytest.approx(data.validate().fit, abs=1)


def test_the_plot_of_a_distrusted_model_says_so():
    figure = ddc.certify(log(drift=7), 0.3 * PI).plot("step").figure
    assert "fits the log poorly" in figure.get_suptitle()
    plt.close(figure)


def test_a_rate_limit_counts_as_a_limit():
    design = ddc.Predictive(limits=(-50, 50), rate_limits=(-0.02, 0.02)).design(log(noise=0))
    assert "can drive valve to a limit" in words(design)
    assert "to a limit" not in words(ddc.Predictive(limits=(-50, 50)).design(log(noise=0)))
