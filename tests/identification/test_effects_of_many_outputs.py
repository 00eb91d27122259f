"""Effects are found on the right signal when each output has a fit of its own."""

import numpy as np
import pytest
from scipy.signal import lfilter

import ddc
from ddc._identification.effects.backlash import Backlash
from ddc._identification.effects.screening import traces

SAMPLES = 800
TIME = np.arange(SAMPLES)
U = np.repeat(np.random.default_rng(0).uniform(-1, 1, (2, SAMPLES // 10)), 10, axis=1)


def response(u):
    first = lfilter([0, 0.2], [1, -0.8], u[0]) + lfilter([0] * 6 + [0.05], [1, -0.9], u[1])
    second = lfilter([0] * 7 + [0.1], [1, -0.7], u[0]) + lfilter([0, 0.15], [1, -0.85], u[1])
    return np.array([first, second]) + 0.01 * np.random.default_rng(1).normal(size=u.shape)


def with_play(u):
    """Return the position behind a play of 0.3."""
    positions = [u[0]]
    for command in u[1:]:
        positions.append(np.clip(positions[-1], command - 0.15, command + 0.15))
    return np.array(positions)


LINEAR = response(U)
OUTPUTS = {
    ("backlash", "u[1]"): response(np.array([U[0], with_play(U[1])])),
    ("curve", "u[1]"): response(np.array([U[0], U[1] + 0.3 * U[1] ** 2])),
    ("curve", "y[1]"): np.array([LINEAR[0], np.exp(0.7 * LINEAR[1])]),
    ("load_step", "u[1]"): response(np.array([U[0], U[1] + 0.5 * (TIME > 433)])),
    ("load_step", "y[1]"): np.array([LINEAR[0], LINEAR[1] + 0.3 * (TIME > 433)]),
    ("periodic", "y[1]"): np.array([LINEAR[0], LINEAR[1] + 0.05 * np.sin(0.9 * TIME)]),
}


@pytest.mark.parametrize("expected", OUTPUTS, ids=" ".join)
def test_the_effect_is_found_on_its_own_signal(expected):
    model = ddc.InputOutputData(U, OUTPUTS[expected], dt=1)._model
    found = [effect.finding(model.logged) for effect in model.effects]
    assert [(each.code, each.signal) for each in found] == [expected]


def test_the_screen_is_chi_squared_for_a_linear_plant():
    model = ddc.InputOutputData(U, LINEAR, dt=1)._model
    assert model.parts
    assert not model.effects
    courses = np.random.default_rng(2).normal(size=(400, SAMPLES))
    falls = traces(model.record, model.source, {1: courses})[1]
    assert falls.mean() == pytest.approx(1, abs=0.3)


def test_held_commands_give_the_positions_of_a_plain_simulation():
    assert Backlash(0, 0.3).positions(U[0], U[0, 0]) == pytest.approx(with_play(U[0]))
