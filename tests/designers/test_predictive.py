import copy
import pickle
from functools import cache

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear

import ddc
from ddc._loops.mpc import quadratic_programme as programme

NOISE = 0.01


def lags(gains, times):
    gains, poles = np.atleast_2d(gains), np.exp(-1 / np.ravel(times))
    p, m = gains.shape
    B = np.tile(np.eye(m), (p, 1)) * ((1 - poles) * gains.ravel())[:, None]
    return ct.ss(np.diag(poles), B, np.kron(np.eye(p), np.ones(m)), 0, 1)


def sampled(numerator, denominator, delay=0):
    return ct.ss(ct.tf(numerator, denominator).sample(1) * ct.tf(1, [1] + [0] * delay, 1))


PLANTS = {
    "lag": lags(1, 20),
    "dead time": sampled(1, [60, 23, 1], 6),
    "inverse": sampled([-15, 1], [200, 30, 1]),
    "integrator": sampled(0.02, [5, 1, 0]),
    "direct term": sampled([2, 1], [10, 1]),
    "unstable": sampled(1, [100, 0, -1]),
    "coupled": lags([[1, 0.5], [0.5, 1]], [20, 40, 40, 20]),
    "spare input": lags([1, 0.6], [20, 8]),
}


@cache
def log(name):
    plant = PLANTS[name]
    u, noise = ddc.excitation(plant.ninputs, 700, kind="prbs", hold=12, seed=0), NOISE
    if name == "unstable":
        K = ct.dlqr(plant.A, plant.B, plant.C.T @ plant.C, 1)[0]
        loop = ct.ss(plant.A - plant.B @ K, plant.B, -K, 1, 1)
        x = ct.forced_response(loop, U=u, squeeze=False)
        u, y, noise = x.outputs, plant.C @ x.states, NOISE / 10
    else:
        y = ct.forced_response(plant, U=u, squeeze=False).outputs
    return ddc.InputOutputData(u, y + noise * np.random.default_rng(0).normal(size=y.shape), dt=1)


@cache
def made(name, horizon=None, **keywords):
    return ddc.Predictive(horizon, **{"limits": (-1, 1)} | keywords).design(log(name))


def simulate(name, runner, setpoint, samples=300, load=lambda k: 0.0, noise=NOISE):
    """Return the inputs and the true outputs, as (time, signals)."""
    plant, rng = PLANTS[name], np.random.default_rng(1)
    x, inputs, outputs = np.zeros(plant.nstates), [], []
    for k in range(samples):
        outputs.append(plant.C @ x)
        y = outputs[-1] + noise * rng.normal(size=plant.noutputs)
        inputs.append(runner.step(y, setpoint(k) if callable(setpoint) else setpoint))
        x = plant.A @ x + plant.B @ (inputs[-1] + load(k))
    return np.array(inputs), np.array(outputs)


def coming(size, at, notice=100):
    return lambda k: size * (k + np.arange(notice) >= at)


@pytest.mark.parametrize("name", ["dead time", "direct term", "coupled"])
def test_it_is_tracking_while_no_limit_binds(name):
    design = made(name, rate_limits=(-1, 1), output_limits=(-5, 5))
    tracking, r = ddc.Tracking(limits=(-1, 1)).design(log(name)), [0.01] * PLANTS[name].noutputs
    expected = simulate(name, tracking.runner(u=0), r, 100)[0]
    assert_allclose(simulate(name, design.runner(u=0), r, 100)[0], expected, atol=1e-12)
    unchanging = np.tile(np.array(r)[:, None], 30)
    assert_allclose(simulate(name, design.runner(u=0), unchanging, 100)[0], expected, atol=1e-12)
    assert_array_equal(design.K, tracking.K)
    assert design.confidence == tracking.confidence
    assert "do not cover the constrained motion" in " ".join(str(design).split())


@pytest.mark.parametrize("name", ["dead time", "direct term", "coupled"])
def test_the_plan_predicts_the_law(name):
    design = made(name, rate_limits=(-1, 1), output_limits=(-5, 5))
    law, plan = design._law, design._plan
    n, m, p, t = plan.sizes
    r = np.eye(t, law.matrix.shape[1] - m, len(law.matrix) - m + p) / plan.scale[m:, None]
    u = plan.scale[:m, None] * plan.loop[n : n + m, : n + t] @ np.vstack([plan.reading, r])
    assert_allclose(u, law.matrix[:m, :-m], atol=1e-9)


@pytest.mark.parametrize("horizon", [None, 2])
@pytest.mark.parametrize("name", ["lag", "dead time", "inverse", "integrator"])
def test_it_stops_at_an_output_limit_under_a_slow_actuator(name, horizon):
    runner = made(name, horizon, rate_limits=(-0.02, 0.01), output_limits=(-1, 0.7)).runner(u=0)
    u, y = simulate(name, runner, 1.0, 400)
    changes = np.diff(u[:, 0], prepend=0)
    assert changes.min() >= -0.02 and 0.0099 < changes.max() <= 0.01 and np.abs(u).max() <= 1
    assert y.max() < 0.72 and 0.67 < y[-50:].mean() < 0.7
    assert runner.fallbacks == 0


@pytest.mark.parametrize("horizon", [None, 3])
def test_an_inverse_response_returns_within_its_limit_after_a_load(horizon):
    runner = made("inverse", horizon, limits=(-3, 3), output_limits=(-1, 0.7)).runner(u=0)
    y = simulate("inverse", runner, 1.0, 500, lambda k: 0.5 * (k > 150))[1]
    assert y.max() < 1.15 and 0.67 < y[-50:].mean() < 0.7


@pytest.mark.filterwarnings("ignore::ddc.DDCWarning")
def test_an_unstable_plant_keeps_enough_input_to_stay_up():
    runner = made("unstable", limits=(-2, 2), rate_limits=(-0.05, 0.05)).runner(u=0)
    u, y = simulate("unstable", runner, 5.0, 400, noise=NOISE / 10)
    assert 1.5 < y[-1, 0] < 1.7 and np.abs(u).max() < 2 and runner.fallbacks == 0


def test_a_set_point_out_of_reach_leads_to_the_nearest_steady_state():
    gain, weights = PLANTS["coupled"].dcgain(), 1 / made("coupled")._plan.scale[2:]
    nearest = gain @ lsq_linear(weights[:, None] * gain, weights * [2, 0], (-1, 1)).x
    u, y = simulate("coupled", made("coupled").runner(u=0), [2, 0], 400)
    assert_allclose(y[-50:].mean(axis=0), nearest, atol=0.04)
    assert_allclose(u[-50:, 0], 1)


def test_a_spare_input_takes_over_with_no_steady_error():
    runner = made("spare input", limits=((-1, -2), (0.3, 2))).runner(u=0)
    assert abs(simulate("spare input", runner, 1.2)[1][-80:].mean() - 1.2) < 0.005


def test_an_output_without_a_set_point_keeps_its_limit():
    runner = made("coupled", tracked=0, output_limits=(-5, (5, 0.2))).runner(u=0)
    y = simulate("coupled", runner, 0.8)[1]
    assert y[:, 1].max() < 0.22 and abs(y[-50:, 0].mean() - 0.8) < 0.01


def test_a_load_too_large_to_hold_is_resisted_throughout():
    u, y = simulate("lag", made("lag").runner(u=0), 0.0, load=lambda k: -3 * (20 < k < 150))
    assert_allclose(u[30:150], 1)
    assert abs(y[-30:].mean()) < 0.01


@pytest.mark.parametrize("size", [0.05, 0.9])
@pytest.mark.parametrize("name", ["lag", "dead time"])
def test_notice_of_a_step_lowers_the_error(name, size):
    wanted = size * (np.arange(300) >= 100)
    told, untold = (
        np.abs(simulate(name, made(name).runner(u=0), r, noise=0)[1][:, 0] - wanted).sum()
        for r in (coming(size, 100), lambda k: wanted[k])
    )
    assert told < 0.8 * untold


def test_future_set_points_are_followed_until_others_come():
    once = simulate("lag", made("lag").runner(u=0), lambda k: None if k else coming(0.5, 40)(0))
    assert_allclose(
        once[0], simulate("lag", made("lag").runner(u=0), coming(0.5, 40))[0], atol=1e-6
    )


@pytest.mark.parametrize(
    ("setpoint", "message"),
    [([0, np.nan, 1], "finite"), (np.zeros((2, 5)), "a row for each"), (["a", "b"], "real")],
)
def test_bad_future_set_points_change_nothing(setpoint, message):
    runner, twin = made("lag").runner(u=0), made("lag").runner(u=0)
    assert runner.step(0.0, coming(0.5, 9)(0)) == twin.step(0.0, coming(0.5, 9)(0))
    with pytest.raises((ValueError, TypeError), match=message):
        runner.step(0.3, setpoint)
    assert runner.step(0.0) == twin.step(0.0)


def test_a_failed_solver_leaves_the_limited_law_and_is_counted(monkeypatch):
    monkeypatch.setattr(programme, "_CHANGES", 0)
    runner = made("lag", rate_limits=(-0.2, 0.2)).runner(u=0)
    u, y = simulate("lag", runner, 0.5)
    assert runner.fallbacks > 0 and abs(y[-50:].mean() - 0.5) < 0.01
    assert np.abs(np.diff(u[:, 0], prepend=0)).max() <= 0.2 and np.abs(u).max() <= 1
    runner.reset()
    assert runner.fallbacks == 0


numbers = st.floats(-1e90, 1e90) | st.floats(-2, 2)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats() | numbers, numbers, st.none() | numbers), max_size=25))
def test_the_hard_limits_hold_whatever_it_is_told(samples):
    runner = made("lag", None, rate_limits=(-0.02, 0.01), output_limits=(-1, 0.7)).runner(u=0.3)
    last = 0.3
    for y, setpoint, applied in samples:
        last = last if applied is None else np.clip(applied, -1, 1)
        (u,) = runner.step(y, setpoint, applied=applied)
        assert -1 <= u <= 1 and -0.02 <= u - last <= 0.01
        last = u


def test_the_system_and_copies_run_the_same_plan():
    design = made("lag", None, rate_limits=(-0.02, 0.01), output_limits=(-1, 0.7))
    runner = design.runner(u=0, limits=(-1, 0.8))
    u, y = simulate("lag", runner, 1.0, 150, noise=0)
    assert u.max() == pytest.approx(0.8)
    response = ct.input_output_response(runner.system(), np.arange(150), [np.ones(150), y[:, 0]])
    assert_allclose(np.ravel(response.outputs), u[:, 0], atol=1e-6)
    copies = copy.deepcopy(runner), pickle.loads(pickle.dumps(runner))
    assert_allclose([each.step(0.8) for each in copies], [runner.step(0.8)] * 2, atol=1e-7)
    runner.reset()
    assert_array_equal(simulate("lag", runner, 1.0, 150, noise=0)[0], u)


def test_it_is_not_exported_as_its_linear_law(tmp_path):
    with pytest.raises(NotImplementedError, match="cannot be exported to C"):
        made("lag").to_c(tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"horizon": 0}, ValueError, "horizon"),
        ({"horizon": 10**9}, ValueError, "at most"),
        ({"rate_limits": 2}, TypeError, "rate_limits must be a pair"),
        ({"rate_limits": (0, 2)}, ValueError, "fall and rise"),
        ({"output_limits": (1, 0)}, ValueError, "output_limits"),
        ({"output_limits": (0, [1, 2])}, ValueError, "1 entries"),
        ({"output_limits": (0, 0.001)}, ddc.InfeasibleError, "no room for its noise"),
    ],
)
def test_bad_settings_are_named(keywords, error, message):
    with pytest.raises(error, match=message):
        ddc.Predictive(**keywords).design(log("lag"))


def test_a_slow_actuator_does_not_ring_on_a_plant_that_outruns_its_model(monkeypatch):
    runner = made("dead time", rate_limits=(-0.02, 0.02), output_limits=(-1, 0.7)).runner(u=0)
    monkeypatch.setitem(PLANTS, "stronger", 1.3 * PLANTS["dead time"])
    y = simulate("stronger", runner, 1.0)[1]
    assert y.max() < 0.73 and np.ptp(y[120:]) < 0.04
