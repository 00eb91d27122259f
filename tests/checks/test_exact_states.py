"""State data are certified as exact only where they could have refuted the fit."""

import re

import control as ct
import numpy as np
import pytest

import ddc
from benchmarks import exact_states as hunt
from benchmarks.rigs import stabilises
from ddc._checks import table

WRONG = {"false certificate", "silent failure"}
PENDULUM = ct.ss([[0, 1], [9.8, 0]], [[0], [1]], np.eye(2), 0)
LAGGED = (PENDULUM * ct.ss(ct.tf(1, [0.3, 1]))).sample(0.1)


def from_rest(plant, samples, kind=ddc.InputStateData, released=0):
    """Thirty runs, in which only the logged states may start away from rest."""
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-1, 1, (30, plant.ninputs, samples))
    starts = released * rng.normal(size=(30, plant.noutputs)) @ np.linalg.pinv(plant.C).T
    return ddc.combine(
        kind(u, ct.forced_response(plant, U=u, X0=x0).outputs, dt=plant.dt)
        for u, x0 in zip(inputs, starts, strict=True)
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
        (["runs_too_brief"], "unlogged state"),
        (["unlogged_state"], "unlogged state"),
        (["ramped_steps", "unlogged_state"], "ramped input"),
        (["lone_transition", "without_effect"], "late input"),
    ],
)
def test_the_hunt_catches_a_missing_guard(monkeypatch, guards, experiment):
    rows = [row for row in table.CHECKS if row.function.__name__ not in guards]
    monkeypatch.setattr(table, "CHECKS", rows)
    monkeypatch.setattr(table, "_rows", table._rows.__wrapped__)  # without its cache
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


def test_a_state_behind_a_mix_of_the_inputs_is_sought_too():
    both = ct.append(LAGGED, ct.ss(0.8, 0.1, 1, 0, 0.1))
    sensors = np.array([[1, 0, 1], [0, 1, 1], [1, 0, -1]])
    plant = ct.ss(both.A, both.B @ [[1, 1], [1, -1]], sensors @ both.C, 0, 0.1)
    assert doubted(from_rest(plant, 4), "too short to show a state")


def test_outputs_may_hide_a_mode_behind_one_of_several_inputs():
    plant = ct.append(ct.ss(ct.tf(1, np.poly([3.13, -3.13, -3.3]))), ct.ss(-2, 1, 1, 0)).sample(0.1)
    with pytest.warns(ddc.DDCWarning, match="runs end before"):
        assert not ddc.OutputFeedback().design(from_rest(plant, 5, ddc.InputOutputData)).certified
    design = ddc.OutputFeedback().design(from_rest(plant, 12, ddc.InputOutputData))
    assert design.certified and stabilises(design.controller, plant)


def test_released_runs_need_two_steps_to_show_a_lag():
    single = from_rest(LAGGED, 2, released=1)
    assert doubted(single, "3 samples or more")
    assert single.diagnose().exact and "3 samples or more" in " ".join(single.diagnose().advice)
    assert doubted(from_rest(LAGGED, 3, released=1), "follow from the sample before")
    assert ddc.LQR(1, 1).design(from_rest(PENDULUM.sample(0.1), 3, released=1)).certified


@pytest.mark.parametrize(("samples", "released"), [(2, 1), (4, 0)])
def test_a_noise_bound_does_not_make_up_for_short_runs(samples, released):
    with pytest.raises(ddc.ExcitationError, match="samples or more"):
        ddc.RobustNoise(ddc.ProcessNoise(1e-8)).design(
            from_rest(LAGGED, samples, released=released)
        )


def test_noisy_single_steps_under_a_bound_name_what_they_cannot_test():
    plant, rng = ddc.plants.batch_reactor(), np.random.default_rng(0)
    steps = [(rng.uniform(-1, 1, (2, 1)), rng.uniform(-1, 1, (4, 1))) for _ in range(40)]
    data = ddc.combine(
        [
            ddc.InputStateData(
                u, np.hstack([x, plant.A @ x + plant.B @ u + rng.uniform(-1e-3, 1e-3, (4, 1))])
            )
            for u, x in steps
        ]
    )
    with pytest.warns(ddc.DDCWarning, match="single step"):
        design = ddc.RobustNoise(ddc.ProcessNoise(1e-3)).design(data)
    assert design.certified and "every state was logged" in design.certificate.statement
    assert max(abs(np.linalg.eigvals(plant.A - plant.B @ design.K))) < 1


@pytest.mark.parametrize("designer", [ddc.LQR(1, 1), ddc.RobustNoise()], ids=["LQR", "no bound"])
def test_a_delay_that_the_runs_cannot_show_is_not_called_infeasible(designer):
    delayed = ct.ss([[1.1, 1], [0, 0]], [[0], [1]], [[1, 0]], 0, 0.1)
    with pytest.raises(ddc.ExcitationError, match="no effect"):
        designer.design(from_rest(delayed, 2, released=1))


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
