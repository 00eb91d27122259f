"""State data are certified as exact only where they could have refuted the fit."""

import re

import control as ct
import numpy as np
import pytest

import ddc
from benchmarks import exact_states as hunt
from benchmarks.rigs import stabilises
from ddc._regression import transitions

WRONG = {"false certificate", "silent failure"}
PENDULUM = ct.ss([[0, 1], [9.8, 0]], [[0], [1]], np.eye(2), 0)
LAGGED = (PENDULUM * ct.ss(ct.tf(1, [0.3, 1]))).sample(0.1)


def from_rest(plant, samples):
    inputs = [ddc.excitation(1, samples, seed=seed) for seed in range(30)]
    return ddc.combine(
        ddc.InputStateData(u, ct.forced_response(plant, U=u).outputs, dt=plant.dt) for u in inputs
    )


def doubted(data, match):
    with pytest.warns(ddc.DDCWarning, match=match):
        return not ddc.LQR(1, 1).design(data).certified


@pytest.mark.parametrize("saved_as", ["exact", "3 decimals"])
@pytest.mark.parametrize("experiment", hunt.EXPERIMENTS)
def test_the_hunt_finds_no_wrong_verdict(experiment, saved_as):
    assert not WRONG & set(hunt.hunt(experiment, saved_as, len(hunt.DESIGNERS)))


def test_sound_experiments_are_certified():
    # RobustNoise() has no bound to certify against.
    assert hunt.hunt("sound", "exact", 14) == {"certified": 12, "uncertified": 2}


@pytest.mark.parametrize(
    ("guards", "experiment"),
    [
        (["steps_needed"], "unlogged state"),
        (["unlogged"], "unlogged state"),
        (["ramped", "unlogged"], "ramped input"),
        (["lone_sample", "without_effect"], "late input"),
    ],
)
def test_the_hunt_catches_a_missing_guard(monkeypatch, guards, experiment):
    for guard in guards:
        monkeypatch.setattr(transitions, guard, lambda *_: False)
    assert any(hunt.verdict(experiment, "exact", seed) in WRONG for seed in range(100))


def test_runs_of_the_length_that_is_asked_for_settle_the_question():
    with pytest.warns(ddc.DDCWarning, match="too short to show a state") as caught:
        assert not ddc.LQR(1, 1).design(from_rest(LAGGED, 4)).certified
    samples = int(re.search(r"(\d+) samples or more", str(caught[0].message))[1])
    assert doubted(from_rest(LAGGED, samples), "follow from the sample before")
    whole = PENDULUM.sample(0.1)
    design = ddc.LQR(1, 1).design(from_rest(whole, samples))
    assert design.certified and stabilises(design.controller, whole)
    assert "every state was logged" in design.certificate.statement


def test_an_input_that_is_logged_late_rests_on_one_sample():
    A, B = np.array([[1.1, 0.3], [0, 0.9]]), np.array([[0], [1]])
    K = ct.dlqr(A, B, np.eye(2), 1)[0]
    x = np.array([np.linalg.matrix_power(A - B @ K, k) @ [1, 1] for k in range(21)]).T
    assert doubted(ddc.InputStateData(np.append(0, -K @ x[:, :-1]), x), "single sample")


@pytest.mark.parametrize("plant", [PENDULUM, PENDULUM.sample(0.025)], ids=["continuous", "coarse"])
def test_a_ramped_input_is_named(plant):
    run = ct.forced_response(plant, 0.1 * np.arange(20), ddc.excitation(1, 20, seed=0))
    data = ddc.InputStateData.from_response(run)
    assert doubted(data, "not held")
    assert doubted(ddc.InputStateData(run.inputs, run.states), "not held")
    with pytest.raises(ddc.DataError, match="not held"):
        ddc.RobustNoise(ddc.ProcessNoise(0.1)).design(data)


@pytest.mark.parametrize("decimals", [3, 15])
def test_a_rounded_sine_is_a_sine(decimals):
    u = 3 * np.sin(0.3 * np.arange(80))
    x = ct.forced_response(ct.ss(ct.tf(1, [2, 3, 1])).sample(0.2), U=u).states
    with pytest.raises(ddc.ExcitationError, match="single sine"):
        ddc.LQR(1, 1).design(ddc.InputStateData(u.round(decimals), x.round(decimals)))
