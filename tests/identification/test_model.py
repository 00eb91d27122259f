"""The compact model, against the plants that made the logs."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddc
from benchmarks import processes
from ddc._identification.prediction_error.predictor import Predictor

s = ct.tf("s")
LAGS = processes.delayed(ct.ss(2 / (20 * s + 1) / (5 * s + 1)).sample(1), 3)
ANGLES = np.geomspace(0.01, 0.3, 12)


def logged(plant, u, noise=0.02, seed=0, quantum=None):
    y = ct.forced_response(plant, U=u).y
    y = (
        y
        + 7
        + noise * y.std(axis=1, keepdims=True) * np.random.default_rng(seed).normal(size=y.shape)
    )
    return ddc.InputOutputData(u, y if quantum is None else quantum * np.round(y / quantum), dt=1)


def steps(count, hold, inputs=1):
    return ddc.excitation(inputs, count, kind="prbs", hold=hold, seed=1)


def error(data, plant, angles=ANGLES):
    true = np.moveaxis(plant(np.exp(1j * angles), squeeze=False), 2, 0)
    return np.abs(data._model.unscaled.at(angles) - true).max() / np.abs(true).max()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 6), st.integers(0, 1000), st.booleans())
def test_the_stages_add_up_to_the_resolvent(n, seed, repeated):
    rng = np.random.default_rng(seed)
    F, B, C = rng.normal(size=(n, n)), rng.normal(size=(n, 1)), rng.normal(size=(2, n))
    F = (
        0.9 * np.eye(n) + np.eye(n, k=1)
        if repeated
        else 0.95 * F / np.abs(np.linalg.eigvals(F)).max()
    )
    model, u = Predictor(F, B, None, C, (), np.zeros((2, 2, 0))), rng.normal(size=40)
    expected = ct.forced_response(ct.ss(F, B, C @ F, C @ B, 1), U=u).y
    assert np.allclose((model.weights @ B)[..., 0].T @ model.stages(u), expected, atol=1e-8)


@pytest.mark.parametrize("delay", [0, 7, 60])
def test_order_and_dead_time(delay):
    plant = processes.delayed(ct.ss(-3 / (25 * s + 1)).sample(1), delay)
    data = logged(plant, steps(1200, 15))
    assert (len(data._model.plant.A), data._model.plant.delay.tolist()) == (1, [delay])
    assert error(data, plant) < 0.01


@pytest.mark.parametrize("start", [1, 25])
def test_a_single_step(start):
    assert error(logged(LAGS, 1.0 * (np.arange(250) >= start)[None], 0.01), LAGS) < 0.03


def test_a_coarse_sensor():
    assert error(logged(LAGS, steps(1000, 30), 0, quantum=0.25), LAGS) < 0.03


def test_heavy_oversampling():
    plant = ct.ss(2 / (800 * s + 1) / (150 * s + 1)).sample(1)
    data = logged(plant, steps(12_000, 600))
    assert len(data._model.plant.A) == 2
    assert error(data, plant, ANGLES / 50) < 0.01


def test_two_inputs_with_dead_times_of_their_own():
    plant, _ = processes.coupled(np.random.default_rng(3))
    assert error(logged(plant, steps(1000, 8, 2)), plant) < 0.03


@pytest.mark.parametrize("family", ["integrating", "unstable"])
def test_under_feedback(family):
    from benchmarks.calibration import case

    plant, data, _ = case(0, family, closed=True, kind="coloured")
    assert error(data, plant, np.geomspace(0.05, 0.3, 5)) < 0.1


def test_short_runs_of_an_unstable_plant():
    reactor, rng = ddc.plants.batch_reactor(), np.random.default_rng(0)
    plant, runs = ct.ss(reactor.A, reactor.B, [[1, 0, 1, -1], [0, 1, 0, 0]], 0, 1), []
    for _ in range(30):
        u = rng.uniform(-1, 1, (2, 20))
        y = ct.forced_response(plant, U=u, X0=rng.uniform(-1, 1, 4)).y
        runs.append(ddc.InputOutputData(u, y + 0.01 * rng.normal(size=y.shape), dt=1))
    data = ddc.combine(runs)
    assert len(data._model.plant.A) == 4
    assert error(data, plant, np.geomspace(0.3, 3, 5)) < 0.03


def under_feedback_alone(controller, decimals):
    noise = np.random.default_rng(0).normal(size=800).cumsum()
    y = ct.forced_response(ct.feedback(ct.ss([], [], [], 1, 1), LAGS * controller), U=noise).y
    u = ct.forced_response(controller, U=-y).y
    return ddc.InputOutputData(u.round(decimals), y.round(decimals), dt=1)


NOISE = np.random.default_rng(0).normal(size=500)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (ddc.InputOutputData(steps(500, 10), NOISE), "noise alone"),
        (ddc.InputOutputData(steps(500, 10), NOISE.cumsum()), "noise alone"),
        (ddc.InputOutputData(np.ones(500), NOISE), "after_rest"),
        (logged(LAGS, steps(8, 2)), "too few"),
        (logged(LAGS, np.sin(0.1 * np.arange(500))[None]), "single sine"),
        (ddc.InputOutputData(np.tile(steps(500, 10), (2, 1)), NOISE), "move together"),
        (under_feedback_alone(ct.ss(1, 1, 0.02, 0.4, 1), 12), "feedback alone"),
        (logged(ct.ss(9 * s / (20 * s + 1) / (4 * s + 1)).sample(1), steps(800, 10)), "which way"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_log_that_supports_nothing_says_what_to_record(data, cause):
    with pytest.raises(ddc.ExcitationError, match=f"{cause}.*excitation"):
        ddc.Tracking().design(data)


def test_a_controllers_inverse_is_not_certified_as_the_plant():
    with pytest.warns(ddc.DDCWarning, match="controller's inverse"):
        design = ddc.Tracking().design(under_feedback_alone(ct.ss([], [], [], 0.8, 1), 1))
    assert not design.certified


def test_small_steps_on_a_large_offset_are_no_sine():
    data = logged(LAGS, steps(600, 12))
    assert ddc.Tracking().design(ddc.InputOutputData(data.u + 500, data.y, dt=1)).certified
