import pickle

import control as ct
import numpy as np
import pytest

import ddc
from benchmarks.fast_sampling import modal_plant, modal_trial, short_runs_trial, verdict
from benchmarks.rigs import simulate, stabilises
from ddc._checks import hidden_states

BAD = {"false certificates", "called infeasible", "unstable, unwarned"}
PLANT = ct.parallel(
    *(ct.ss(ct.tf(w * g, [1, 0.2 * w, w**2])) for w, g in [(2, 1), (4, -3), (7, 2)])
)


def log(dt, samples, offset=0.0):
    plant, u = PLANT.sample(dt), ddc.excitation(1, samples, seed=1)
    y = plant.C @ simulate(plant.A, plant.B, u, np.full(6, 0.01))[:, :-1]
    return plant, ddc.InputOutputData(u, y + offset, dt=dt)


@pytest.fixture(scope="module")
def fast():
    return log(1e-3, 8000)


def test_long_fast_logs_are_certified():
    assert all(modal_trial(seed) == {"stabilised", "certified"} for seed in range(6))


def test_short_fast_logs_get_no_wrong_verdict():
    assert not any(modal_trial(seed, short=True) & BAD for seed in [*range(20), 592])


def test_the_hunt_catches_a_missing_test_of_resolution(monkeypatch):
    monkeypatch.setattr(hidden_states, "resolved", lambda _: True)
    assert any("false certificates" in modal_trial(seed, short=True) for seed in range(592, 700))


def test_a_log_shorter_than_the_response_says_what_to_record():
    with pytest.warns(ddc.DDCWarning, match="slowest time constant"):
        assert not log(1e-3, 100)[1].estimate_order().exact


def test_the_order_the_model_and_predictions_survive_fast_sampling(fast):
    plant, data = fast
    assert data.estimate_order() == ddc.OrderEstimate(6, 6, True)
    points = np.exp(1e-3j * np.geomspace(0.1, 100, 20))
    assert np.allclose(data.model()(points), plant(points), rtol=1e-6)
    y = data.predict(data.u[:, 2000:3000], u_past=data.u[:, :2000], y_past=data.y[:, :2000])
    assert np.allclose(y, data.y[:, 2000:3000], atol=1e-9)


@pytest.mark.parametrize("settings", [{}, {"lag": 6}, {"lag": 8}, {"integral_action": True}])
def test_a_filtered_design_says_so_and_keeps_its_lag(fast, settings):
    plant, data = fast
    design = pickle.loads(pickle.dumps(ddc.OutputFeedback(**settings).design(data)))
    assert design.certified and stabilises(design.controller, plant)
    assert design.lag == settings.get("lag", 6) and "filtered" in repr(design)
    assert design.evidence.fit[0] > 99.9


def test_a_state_that_plain_samples_just_lose_is_found_by_the_filters():
    for dt in np.linspace(0.7e-3, 1e-3, 7):
        data = log(dt, 8000)[1]
        assert all(ddc.OutputFeedback(lag).design(data).certified for lag in (8, 10))


@pytest.mark.filterwarnings("ignore::ddc.DDCWarning")
@pytest.mark.parametrize(("seed", "lag"), [(1797, 8), (2856, 6)])
def test_filters_do_not_turn_faint_noise_into_an_exact_fit(seed, lag):
    rng = np.random.default_rng(seed)
    dt, plant = np.exp(rng.uniform(np.log(2e-4), np.log(0.02))), modal_plant(rng, 1)
    rate = rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 0)
    plant = ct.parallel(plant, ct.ss(rate, 1, 10 ** rng.uniform(-6, 0), 0)).sample(dt)
    u = rng.uniform(-1, 1, (1, int(np.exp(rng.uniform(np.log(60), np.log(6000))))))
    start = rng.normal(size=plant.nstates) * dt**0.5 * (seed % 2)
    y = plant.C @ simulate(plant.A, plant.B, u, start)[:, :-1]
    y += np.abs(y).max() * 10 ** rng.uniform(-13.7, -12.5) * rng.normal(size=y.shape)
    design = ddc.OutputFeedback(lag).design(ddc.InputOutputData(u, y, dt=dt))
    assert not design.certified or stabilises(design.controller, plant)


def test_a_lag_that_only_seems_long_enough_is_not_certified():
    with pytest.warns(ddc.DDCWarning, match="not certified"):
        assert not ddc.OutputFeedback(5).design(log(2e-4, 30_000)[1]).certified


def test_an_offset_is_removed_at_fast_sampling():
    plant, data = log(2e-3, 5000, offset=0.5)
    design = ddc.OutputFeedback().design(data.remove_offset())
    assert design.certified and stabilises(design.controller, plant)


def test_the_gain_acts_on_plain_samples_where_they_suffice():
    plant = modal_plant(np.random.default_rng(0)).sample(0.05)
    u = ddc.excitation(1, 400, seed=0)
    data = ddc.InputOutputData(u, ct.forced_response(plant, U=u).outputs, dt=0.05)
    design = ddc.OutputFeedback().design(data)
    assert data._best.pole > 0 and design.certified and "filtered" not in repr(design)
    on_y, on_u = np.split(design.K[0, ::-1], 2)[::-1]
    assert stabilises(ct.ss(ct.tf(on_y, [1, *on_u], 0.05)), plant)


def test_a_slow_unstable_chain_is_stabilised_from_short_runs():
    rng = np.random.default_rng(6)
    A = np.diag(np.append(0.05, -rng.uniform(0.2, 2, 6)[1:])) + np.eye(6, k=1)
    plant = ct.ss(A, rng.standard_normal((6, 1)), rng.standard_normal((1, 6)), 0).sample(0.03)
    assert all("stabilised" in short_runs_trial((plant, seed)) for seed in range(2))


def test_filters_that_show_fewer_states_of_a_growing_run_are_passed_over():
    rng = np.random.default_rng(0)
    for _ in range(8):
        A, B, C = rng.normal(size=(4, 4)), rng.normal(size=(4, 1)), rng.normal(size=(1, 4))
        plant = ct.ss(A + (2 - np.linalg.eigvals(A).real.max()) * np.eye(4), B, C, 0).sample(0.3)
        u = rng.uniform(-1, 1, (1, 200))
        y = C @ simulate(plant.A, plant.B, u, np.zeros(4))[:, :-1]
        assert verdict(plant, ddc.InputOutputData(u, y)) == {"stabilised", "certified"}


def test_a_certificate_names_the_length_of_the_log(fast):
    assert "after the 8000 samples" in ddc.OutputFeedback().design(fast[1]).certificate.statement
