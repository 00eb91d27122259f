"""Steps in an unmeasured load, against the loads that made the logs."""

import control as ct
import numpy as np
import pytest

import ddc
from benchmarks import processes
from benchmarks.effects import linear
from benchmarks.effects.load_steps import figures, logs
from ddc._identification.effects.load_step import LoadStep

s = ct.tf("s")
PLANT = processes.delayed(ct.ss(2 / (12 * s + 1)).sample(1), 2)
TIME = np.arange(800)
U = np.repeat(np.random.default_rng(0).uniform(-1, 1, 50), 16)


def response(u, noise=0.03, seed=0):
    y = ct.forced_response(PLANT, U=u).outputs
    return y + noise * np.random.default_rng(seed).normal(size=len(y))


def steps_in(data):
    found = [each for each in data._model.effects if isinstance(each, LoadStep)]
    return sorted((each.sample, each.signal, each.size) for each in found)


def near(sample, signal, size):
    return pytest.approx(sample, abs=2), signal, pytest.approx(size, rel=0.05)


@pytest.mark.parametrize("noise", [0.03, 0.0])
def test_a_step_at_the_input_and_another_at_the_output(noise):
    y = response(U + 0.7 * (TIME >= 230), noise) - 1.1 * (TIME >= 555)
    assert steps_in(ddc.InputOutputData(U, y, dt=1)) == [near(230, 0, 0.7), near(555, 1, -1.1)]


def test_a_step_ends_with_its_experiment():
    first = ddc.InputOutputData(U, response(U + 0.8 * (TIME >= 300)), dt=1)
    second = ddc.InputOutputData(U[:500], response(U[:500], seed=1), dt=1)
    assert steps_in(ddc.combine([second, first])) == [near(800, 0, 0.8)]


def test_a_load_on_an_unstable_plant_under_feedback():
    rng, y, log = np.random.default_rng(0), 0.0, []
    for k in TIME:
        measured = y + 0.01 * rng.normal()
        log.append((U[k] - 2 * measured, measured))
        y = 1.02 * y + 0.1 * (log[-1][0] + 0.6 * (k >= 410))
    assert steps_in(ddc.InputOutputData(*np.array(log).T, dt=1)) == [near(410, 0, 0.6)]


@pytest.mark.parametrize("enters", ["input", "output"])
def test_the_gain_and_the_pi_are_those_of_the_clean_log(enters):
    clean, loaded = logs(10, enters)
    assert figures(loaded) == pytest.approx(figures(clean), rel=0.1)


@pytest.mark.parametrize(
    "disturbance",
    [0.002 * TIME, 0.05 * np.random.default_rng(3).normal(size=800).cumsum(), np.sin(TIME / 90)],
    ids=["drift", "random walk", "slow cycle"],
)
def test_slow_disturbances_are_no_steps(disturbance):
    assert not steps_in(ddc.InputOutputData(U, response(U) + disturbance, dt=1))


def test_an_inputs_own_step_with_another_gain_is_no_load():
    u = np.repeat([0.0, 1, 2, 3], 100)
    assert not steps_in(ddc.InputOutputData(u, response(u + 0.6 * (u > 2)), dt=1))


@pytest.mark.parametrize("seed", [9, 25])
def test_a_set_points_step_is_no_load(seed):
    assert not steps_in(linear.log_of("Set-point step, closed loop", seed))
