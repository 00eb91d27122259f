import copy
import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ddc
from benchmarks.rigs import REACTOR, derivative_experiment, experiment, random_plant, simulate

A, B = REACTOR.A, REACTOR.B
U = ddc.excitation(2, 20, seed=0)
X = simulate(A, B, U, np.ones(4))


def assert_reactor(data, tolerance=1e-9):
    model = data.model()
    assert_allclose(np.hstack([model.A, model.B]), np.hstack([A, B]), atol=tolerance)


@pytest.mark.parametrize(
    ("u", "x"), [(U, X), (U, X[:, :-1]), (U.T, X.T), (U.T, X), (U.tolist(), X.T[:-1])]
)
def test_every_sensible_layout_gives_the_plant(u, x):
    assert_reactor(ddc.InputStateData(u, x))


def test_time_major_is_recognised_when_the_widths_happen_to_match():
    data = ddc.InputStateData(U[:1].T, X[:2, :-1].T)
    assert (data.u.shape, data.x.shape) == ((1, 20), (2, 20))


def test_a_brief_run_of_a_large_plant_is_not_transposed():
    assert ddc.InputStateData(np.ones((30, 5)), np.ones((30, 6))).x.shape == (30, 6)


@given(st.integers(0, 999), st.integers(1, 6), st.integers(1, 3), st.integers(1, 5))
def test_no_transition_spans_two_runs(seed, n, m, samples):
    A, B = random_plant(seed, n, m)
    data = experiment(A, B, seed, samples, runs=n + m + 2)
    assert_allclose(data.model().A, A, atol=1e-8)
    assert data.diagnose().exact


def test_closed_loop_from_data():
    K = np.arange(8.0).reshape(2, 4)
    assert_allclose(ddc.InputStateData(U, X).closed_loop(K).A, A - B @ K, atol=1e-9)
    with pytest.raises(ValueError, match=r"\(2, 4\)"):
        ddc.InputStateData(U, X).closed_loop(K.T)


def test_derivatives_mean_continuous_time():
    data = derivative_experiment(A, B, 0)
    assert data.dt == 0
    assert data.model().isctime(strict=True)
    assert_reactor(ddc.InputStateData(data.u.T, data.x.T, xdot=data.xdot.T))


def test_datasets_are_immutable_copies():
    u, x = U.copy(), X.copy()
    data = ddc.InputStateData(u, x)
    u[:], x[:] = 0, 0
    for same in (data, copy.deepcopy(data), pickle.loads(pickle.dumps(data))):
        assert_reactor(same)
        with pytest.raises(ValueError, match="read-only"):
            same.x[0, 0] = 1
        with pytest.raises(AttributeError, match="immutable"):
            same.dt = 2


@pytest.mark.parametrize("options", [{}, {"transpose": True}, {"squeeze": False}])
def test_from_response_ignores_presentation(options):
    data = ddc.InputStateData.from_response(ct.forced_response(REACTOR, U=U)(**options))
    assert data.dt == 0.1
    assert_reactor(data)


def test_each_trace_of_a_step_response_is_an_experiment():
    data = ddc.InputStateData.from_response(ct.step_response(REACTOR, 1.5))
    assert_reactor(data)
    assert ddc.LQR(1, 1).design(data).certified


def test_a_response_without_input_is_refused():
    with pytest.raises(ddc.DataError, match="no input"):
        ddc.InputStateData.from_response(ct.initial_response(REACTOR, 1, X0=np.ones(4)))


def test_tables_and_files(tmp_path):
    names = ["t", "a", "b", "p", "q", "r", "s"]
    frame = pd.DataFrame(np.vstack([np.arange(20) * 0.1, U, X[:, :-1]]).T, columns=names)
    frame.to_csv(tmp_path / "log.csv", index=False)
    for data in (
        ddc.InputStateData.from_dataframe(frame, inputs=["a", 2], states=names[3:], time="t"),
        ddc.InputStateData.from_file(tmp_path / "log.csv", inputs=[1, 2], states=names[3:], time=0),
    ):
        assert (data.dt, data.inputs) == (0.1, ["a", "b"])
        assert data.diagnose().exact
        assert_reactor(data)


def test_a_known_equilibrium_keeps_data_exact():
    u_eq, x_eq = np.array([50.0, -20]), np.array([3e3, 300, -7, 0])
    data = ddc.InputStateData(U + u_eq[:, None], X + x_eq[:, None]).around(u=u_eq, x=x_eq)
    design = ddc.LQR(1, 1).design(data)
    assert design.certified
    assert_array_equal(design.operating_point.x, x_eq)
    assert_reactor(data)


@pytest.mark.parametrize("samples", [12, 200])
def test_an_unknown_offset_is_eliminated_exactly(samples):
    u, bias = ddc.excitation(2, samples, seed=1), np.array([[20.0], [-3], [300], [1]])
    data = ddc.InputStateData(u, simulate(A, B, u, np.ones(4)) + bias).remove_offset()
    assert_reactor(data, 1e-8)
    design = ddc.LQR(1, 1).design(data)
    assert design.certified
    u_eq, x_eq = design.operating_point
    assert_allclose(A @ (x_eq - bias[:, 0]) + B @ u_eq, x_eq - bias[:, 0], atol=1e-6)


def test_each_run_has_its_own_offset():
    runs = [experiment(A, B, seed, 6) for seed in range(3)]
    shifted = [ddc.InputStateData(run.u, run.x + 10 * k) for k, run in enumerate(runs)]
    assert_reactor(ddc.combine(shifted).remove_offset())


@pytest.mark.parametrize("dt", [np.int64(2), np.float32(2)])
def test_numpy_periods_reach_python_control(dt):
    assert ddc.InputStateData(U, X, dt=dt).model().dt == 2


def spoiled(value):
    x = X.copy()
    x[2, 7] = value
    return x


@pytest.mark.parametrize(
    ("u", "x", "options", "message"),
    [
        (U, spoiled(np.nan), {}, r"NaN in x\[2\] at sample 7"),
        (U, spoiled(np.inf), {"states": list("pqrs")}, "infinity.* in r at sample 7"),
        (U, np.ma.masked_invalid(spoiled(np.nan)), {}, "NaN"),
        (U + 0j, X, {}, "complex"),
        ([], [], {}, "empty"),
        (U, X[:, :12], {}, r"\(2, 20\).*\(4, 12\)"),
        (U, [["a"]], {}, "real numbers"),
        (U, X, {"dt": np.nan}, "dt"),
        (U, X, {"dt": 0}, "xdot"),
        (U, X, {"dt": 0.1, "xdot": X}, "contradicts"),
        (U, X, {"xdot": X[:2]}, "xdot has shape"),
        (U, X, {"inputs": ["a"]}, "1 names"),
        (U, X, {"inputs": ["a", "a"]}, "duplicated"),
    ],
)
def test_bad_samples_are_refused(u, x, options, message):
    with pytest.raises(ddc.DataError, match=message):
        ddc.InputStateData(u, x, **options)


def test_only_matching_datasets_combine():
    data = ddc.InputStateData(U, X, dt=0.1)
    with pytest.raises(ddc.DataError, match="period"):
        ddc.combine([data, ddc.InputStateData(U, X, dt=0.2)])
    with pytest.raises(ddc.DataError, match="signals"):
        ddc.combine([data, ddc.InputStateData(U, X[:3], dt=0.1)])
    with pytest.raises(ddc.DataError, match="empty"):
        ddc.combine([])


def test_datasets_around_different_points_do_not_combine():
    data = ddc.InputStateData(U, X)
    with pytest.raises(ddc.DataError, match="one operating point"):
        ddc.combine([data.around(x=1), data.around(x=2)])
    with pytest.raises(ddc.DataError, match="one operating point"):
        ddc.combine([data, data.around(u=1)])
    assert_array_equal(ddc.combine([data.around(x=1)] * 2).x, np.tile(data.around(x=1).x, 2))


def test_a_period_that_contradicts_a_response_is_refused():
    run = ct.step_response(ddc.plants.batch_reactor(), 0.5 * np.arange(8))
    with pytest.raises(ddc.DataError, match="contradicts the time axis"):
        ddc.InputStateData.from_response(run, dt=0.1)
