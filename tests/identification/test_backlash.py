"""Play and sticking valves, against the actuators that made the logs."""

import control as ct
import numpy as np
import pytest

import ddc
from benchmarks import processes
from benchmarks.effects.backlash import retuned
from ddc._identification.effects.backlash import Backlash

s = ct.tf("s")
PLANT = processes.delayed(ct.ss(2 / (12 * s + 1) / (3 * s + 1)).sample(1), 2)


def levels(seed=0):
    return np.repeat(np.random.default_rng(seed).uniform(40, 60, 40), 20)


def stem(u, band, jump=0.0):
    """A valve that sticks after each move."""
    positions = [u[0]]
    for command in u[1:]:
        pull = command - positions[-1]
        free = abs(pull) > band / 2 + jump
        positions.append(command - np.sign(pull) * band / 2 if free else positions[-1])
    return np.array(positions)


def response(v, noise=0.1, seed=0):
    y = ct.forced_response(PLANT, U=v - v[0]).outputs
    return y + noise * np.random.default_rng(seed).normal(size=len(y))


def plays(u, y):
    model = ddc.InputOutputData(u, y, dt=1)._model
    return [each for each in model.effects if isinstance(each, Backlash)], model


@pytest.mark.parametrize(("noise", "unit"), [(0.1, 1.0), (0.1, 1e-4), (0.0, 1.0)])
def test_the_play_and_the_gain_behind_it(noise, unit):
    u = levels()
    (found,), model = plays(unit * u, response(stem(u, 3), noise))
    assert found.finding(model.logged).size == pytest.approx(3 * unit, rel=0.03)
    assert model.unscaled.at(np.array([1e-6])).real.item() == pytest.approx(2 / unit, rel=0.02)
    assert "does not rule out small cycles" in found.proviso(model.logged)


def test_a_sticking_valve():
    u = 50 + np.repeat(np.random.default_rng(1).normal(size=250).cumsum(), 4)
    (found,), _ = plays(u, response(stem(u, 2, jump=1.5)))
    assert found.play == pytest.approx(3.5, abs=0.3)
    assert found.play * found.jump_share == pytest.approx(1.5, abs=0.3)


def test_only_the_input_with_play_is_named():
    u = np.array([levels(1), np.roll(levels(2), 7)])
    first, second = response(u[0]), response(stem(u[1], 2), seed=1)
    (found,), _ = plays(u, np.array([first + 0.4 * second, second - 0.3 * first]))
    assert (found.signal, found.play) == (1, pytest.approx(2, abs=0.1))


def test_two_levels_show_no_play():
    u = np.where(levels() > 50, 55.0, 45.0)
    assert not plays(u, response(stem(u, 3)))[0]


@pytest.mark.parametrize("jitter", [0.0, 0.2])
def test_a_linear_plant_has_none_even_if_its_input_is_logged_with_noise(jitter):
    u = levels()
    logged = u + jitter * np.random.default_rng(5).normal(size=len(u))
    assert not plays(logged, response(u))[0]


def test_retuning_from_a_routine_log():
    found, ratio = retuned(4, seed=0)
    assert found == pytest.approx(4, abs=1.2)
    assert ratio < 1.25
