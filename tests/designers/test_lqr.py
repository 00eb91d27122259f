import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ddc
from benchmarks.rigs import (
    REACTOR,
    derivative_experiment,
    experiment,
    h2_norm,
    random_plant,
    relative_error,
    riccati_gain,
    simulate,
    spectral_radius,
)
from ddc._state_feedback.synthesis.solvers import Solver

A, B = REACTOR.A, REACTOR.B
DARE = riccati_gain(A, B, np.eye(4), np.eye(2))
DATA = experiment(A, B, 0)
routes = pytest.mark.parametrize("method", ["lmi", "riccati"])


def cost(K):
    return h2_norm(A - B @ K, np.eye(4), np.vstack([np.eye(4), K])) ** 2


@routes
def test_the_papers_example(method):
    printed = [[0.0639, -0.7069, -0.1572, -0.6710], [2.1481, 0.0875, 1.4899, -0.9805]]
    design = ddc.LQR(np.eye(4), np.eye(2), method=method).design(DATA)
    assert_allclose(-design.K, printed, atol=2e-3)
    assert_allclose(design.K, DARE, atol=1e-10, rtol=0)
    assert (design.method, design.certified) == (method, True)
    assert design.performance**2 == pytest.approx(cost(DARE))


def test_the_solver_finds_the_gain_before_any_refinement():
    problem = ddc.LQR(1, 1)._pose(DATA._transitions).problem
    K = problem.goal.unrefined(problem.plant.spread.centre(), Solver(None, {})).K
    assert_allclose(problem.coordinates.user_gain(K), DARE, atol=1e-3, rtol=0)


def test_the_programme_has_the_papers_value_and_a_fixed_size():
    short, long = (ddc.LQR(1, 1).problem(experiment(A, B, 0, 5, runs)) for runs in (3, 300))
    assert short.size_metrics.num_scalar_variables == long.size_metrics.num_scalar_variables
    assert short.solve(solver="CLARABEL") == pytest.approx(cost(DARE), rel=1e-4)


@routes
@pytest.mark.parametrize("samples", [15, 100, 300])
@pytest.mark.parametrize("units", [np.ones(4), np.array([1e-3, 1e3, 1, 1e-2])])
def test_long_unstable_runs_in_any_units(method, samples, units):
    for seed in range(5):
        data = experiment(A, B, seed, samples, units=units)
        design = ddc.LQR(units**-2.0, 1, method=method).design(data)
        assert_allclose(design.K * units, DARE, atol=1e-8, rtol=0)
        assert design.certified


@pytest.mark.parametrize("samples", [15, 100])
@pytest.mark.parametrize("flaw", [*({"decimals": d} for d in (4, 6, 8)), {"sensor": 0.01}])
def test_inexact_data_give_a_good_uncertified_gain(samples, flaw):
    designs = [ddc.LQR(1, 1).design(experiment(A, B, s, samples, **flaw)) for s in range(11)]
    assert all(spectral_radius(A - B @ design.K) < 1 for design in designs)
    assert not any(design.certified for design in designs)
    assert np.median([cost(design.K) for design in designs]) < 1.01 * cost(DARE)
    assert "not exact" in str(designs[0])


@pytest.mark.filterwarnings("ignore::ddc.DDCWarning")
def test_heavy_noise_usually_stabilises():
    designer = ddc.LQR(1, 1, method="riccati")
    gains = [designer.design(experiment(A, B, seed, sensor=0.1)).K for seed in range(100)]
    assert sum(spectral_radius(A - B @ K) < 1 for K in gains) >= 90


def test_noise_that_swamps_the_input_gets_a_warning():
    with pytest.warns(ddc.DDCWarning, match="plausible"):
        ddc.LQR(1, 1).design(experiment(A, B, 0, process=3))


@given(st.integers(0, 999), st.integers(1, 5), st.integers(1, 3), st.booleans(), st.booleans())
def test_random_problems_match_scipy(seed, n, m, discrete, lmi):
    A, B = random_plant(seed, n, m)
    root = np.random.default_rng(seed).normal(size=(n + m, 2 * (n + m)))
    weight = root @ root.T
    Q, R, N = weight[:n, :n], weight[n:, n:], weight[:n, n:]
    data = experiment(A, B, seed, 5, runs=4) if discrete else derivative_experiment(A, B, seed)
    design = ddc.LQR(Q, R, N, method="lmi" if lmi else "riccati").design(data)
    assert relative_error(design.K, riccati_gain(A, B, Q, R, N, discrete)) < 1e-7
    assert design.certified


@pytest.mark.parametrize("discrete", [True, False])
def test_integral_action_matches_python_control_and_tracks(discrete):
    C, Q, R = np.eye(2, 4), np.diag([1, 1, 1, 1, 0.3, 2]), np.eye(2)
    data = DATA if discrete else derivative_experiment(A, B, 0)
    plant = ct.ss(A, B, np.eye(4), 0, data.dt)
    ours, theirs = ddc.lqr(data, Q, R, integral_action=C), ct.lqr(plant, Q, R, integral_action=C)
    assert_allclose(ours[0], theirs[0], atol=1e-8)
    assert_allclose(ours[1], theirs[1], rtol=1e-7)
    assert_allclose(np.poly(ours[2]), np.poly(theirs[2]), rtol=1e-5, atol=1e-8)
    controller = ddc.LQR(Q, R, integral_action=C).design(data).controller
    assert_allclose(C @ ct.feedback(plant * controller, np.eye(4)).dcgain(), C, atol=1e-8)


def test_a_closed_loop_experiment():
    dither = ddc.excitation(2, 40, amplitude=0.1, seed=0)
    x = simulate(A - 0.8 * B @ DARE, B, dither, np.ones(4))
    data = ddc.InputStateData(dither - 0.8 * DARE @ x[:, :-1], x)
    assert_allclose(ddc.dlqr(data, 1, 1)[0], DARE, atol=1e-9)


def test_a_given_regularization_is_in_the_users_units():
    data = experiment(A, B, 0, sensor=0.01)
    W = np.vstack([data.u, data.x[:, :-1]])
    weight, model = np.eye(6) + 3 * np.linalg.inv(W @ W.T), data.model()
    expected = riccati_gain(model.A, model.B, weight[2:, 2:], weight[:2, :2], weight[2:, :2])
    assert_allclose(ddc.LQR(1, 1, regularization=3).design(data).K, expected, atol=1e-8)


def test_the_tuple_warns_because_it_has_no_verdict():
    with pytest.warns(ddc.DDCWarning, match="not certified"):
        ddc.dlqr(experiment(A, B, 0, sensor=0.001), 1, 1)


def test_weights_that_are_wrong_only_by_rounding_are_accepted():
    c = np.array([[1.0, 0.3, 0.7, -0.1]])
    Q = c.T @ c - 1e-16 * np.eye(4) + 1e-15 * np.eye(4, k=1)
    assert_allclose(ddc.dlqr(DATA, Q, 1)[0], riccati_gain(A, B, c.T @ c, np.eye(2)), atol=1e-8)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ((np.diag([1, 1, 1, -0.01]), 1), "Q must be positive semidefinite"),
        ((np.diag([1e9, 1, 1, -0.01]), 1), "Q must be positive semidefinite"),
        ((np.triu(np.ones((4, 4))), 1), "symmetric"),
        ((1, -1), "R must be positive semidefinite"),
        ((1, 1, np.ones((4, 2))), "indefinite"),
        ((np.eye(3), 1), "4x4"),
        ((np.nan, 1), "finite"),
        ((0, 0), "all zero"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        ddc.LQR(*weights).design(DATA)


@routes
@pytest.mark.parametrize("pole", [1.2, 1.0, -1.0])
def test_an_unstabilisable_plant(method, pole):
    T = np.array([[1, 0.3], [-0.2, 1]])
    A, B = T @ np.diag([0.5, pole]) @ np.linalg.inv(T), T[:, :1]
    with pytest.raises(ddc.InfeasibleError, match="cannot be stabilised"):
        ddc.LQR(1, 1, method=method).design(experiment(A, B, 0, 4, runs=4))


@routes
@pytest.mark.parametrize(
    ("A", "Q"), [(np.diag([0.5, 1]), [1, 0]), ([[1, 0.1], [0, 1]], [0, 1]), ([[0, 1], [-1, 0]], 0)]
)
def test_an_unweighted_mode_on_the_unit_circle(method, A, Q):
    data = experiment(np.array(A), np.ones((2, 1)), 0)
    with pytest.raises(ddc.InfeasibleError, match="unit circle"):
        ddc.LQR(Q, 1, method=method).design(data)


@routes
def test_an_unweighted_unstable_mode_is_mirrored(method):
    design = ddc.LQR(0, 1, method=method).design(experiment(np.array([[2.0]]), np.ones((1, 1)), 0))
    assert design.K[0, 0] == pytest.approx(1.5)


def test_impossible_integral_action():
    with pytest.raises(ddc.InfeasibleError, match="as many inputs"):
        ddc.LQR(1, 1, integral_action=np.eye(4)).design(DATA)
    speed = experiment(np.array([[1, 0.1], [0, 0.9]]), np.array([[0], [0.1]]), 0)
    with pytest.raises(ddc.InfeasibleError, match="Integral action is impossible"):
        ddc.LQR(1, 1, integral_action=[0, 1]).design(speed)


def test_the_wrong_kind_of_data():
    with pytest.raises(TypeError, match="InputStateData"):
        ddc.LQR(1, 1).design(REACTOR)
    with pytest.raises(ddc.DataError, match="continuous"):
        ddc.dlqr(derivative_experiment(A, B, 0), 1, 1)


def test_growth_is_handled_wherever_it_comes_in_the_record():
    u = ddc.excitation(2, 300, seed=0)
    x = simulate(A, B, u, np.zeros(4))
    early, late = (
        ddc.InputStateData(u[:, :15], x[:, :16]),
        ddc.InputStateData(u[:, 200:], x[:, 200:]),
    )
    assert_allclose(ddc.dlqr(ddc.combine([late, early]), 1, 1)[0], DARE, atol=1e-9)
    u[1, :60] = 0
    delayed = ddc.InputStateData(u, simulate(A, B, u, np.zeros(4)))
    assert_allclose(ddc.dlqr(delayed, 1, 1)[0], DARE, atol=1e-7)
    fast = experiment(np.array([[30, 1], [0, 0.5]]), np.array([[0.0], [1]]), 0)
    assert ddc.LQR(1, 1).design(fast).certified


@routes
def test_free_inputs_with_many_optima(method):
    design = ddc.LQR([1, 0, 0, 0], 0, method=method).design(DATA)
    assert design.certified
    assert design.performance**2 == pytest.approx(1, rel=1e-3)  # x[0] is zeroed in one step
