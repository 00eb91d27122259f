import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import ddc
from benchmarks.rigs import experiment, random_plant
from ddc._errors import silenced
from ddc._state_feedback.uncertainty import process_noise as process


@pytest.mark.parametrize(
    "designer",
    [
        ddc.LQR(1, 1, method="lmi"),
        ddc.HInfinity(np.eye(3, 2), np.eye(3, 1, -2), method="riccati"),
        ddc.RobustNoise(ddc.ProcessNoise(1e-3), formulation="per_sample"),
    ],
)
def test_threads_leave_no_filter_behind(designer):
    data = experiment(*random_plant(0, 2, 1), 0)
    designer.design(data)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert all(design.certified for design in pool.map(designer.design, [data] * 12))
    assert warnings.filters == before


def test_overlapping_silences_leave_no_filter_behind():
    before = list(warnings.filters)
    first, second = silenced(UserWarning, "one"), silenced(UserWarning, "other")
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None), second.__exit__(None, None, None)
    assert warnings.filters == before


def test_the_package_never_swaps_the_global_filters():
    sources = Path(ddc.__file__).parent.rglob("*.py")
    assert not [path.name for path in sources if "catch_warnings" in path.read_text("utf-8")]


def test_a_programme_that_would_take_minutes_is_refused():
    with pytest.raises(ValueError, match="too large"):
        ddc.LQR(1, 1, method="lmi").design(experiment(*random_plant(0, 60, 15), 0, 3, 40))


@pytest.mark.parametrize("noise", [ddc.ProcessNoise([0.1, 0]), ddc.SignalToNoise(1e-4)])
def test_a_state_whose_successors_are_all_zero(noise):
    A, B = np.array([[0.9, 1], [0, 0]]), np.array([[1.0], [0]])
    assert ddc.RobustNoise(noise).design(experiment(A, B, 0, 4, 5)).certified


def test_a_slow_stable_mode_beside_a_fast_one_needs_no_weight():
    A, B = np.diag([-1e-7, -1e6]), np.array([[1e-7], [1e6]])
    u, x = np.split(np.random.default_rng(0).uniform(-1, 1, (3, 30)), [1])
    data = ddc.InputStateData(u, x, xdot=A @ x + B @ u)
    with warnings.catch_warnings(action="ignore"):
        K = ddc.LQR([0, 1], 1).design(data).K
    assert np.linalg.eigvals(A - B @ K).real.max() < 0


@pytest.mark.parametrize("kind", ["process", "sensor"])
def test_many_offsets_take_little_memory_and_keep_the_true_plant(kind):
    A, B = random_plant(0, 2, 1)
    data = experiment(A, B, 0, 4, 1500, **{kind: 0.01}).remove_offset()
    model = ddc.ProcessNoise if kind == "process" else ddc.MeasurementNoise
    steps = data._transitions
    tracemalloc.start()
    box = model(0.01)._bound(steps).box()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6
    Z = np.hstack([B, A]) * steps.scale / steps.scale[1:, None]
    assert (np.abs((Z - box.Z) @ np.linalg.inv(box.T)) <= box.H).all()
    with pytest.raises(ddc.DataError, match="contradict"):
        ddc.RobustNoise(model(0.008)).design(data)


def test_a_gain_that_does_not_stabilise_is_refused_clearly():
    u, x = np.split(np.random.default_rng(0).uniform(-1, 1, (2, 12)), 2)
    data = ddc.InputStateData(u, x, xdot=x)
    with pytest.raises(ddc.InfeasibleError, match="not true"):
        ddc.certify(data, [[0.1]], noise=ddc.ProcessNoise(1e-6))


def test_auto_passes_over_a_programme_that_is_too_large():
    A, B = random_plant(0, 10, 20)
    objective = ddc.StateFeedback(decay=0.9, damping=0.3)
    data = experiment(A, B, 0, 3, 40, process=1e-4)
    design = ddc.RobustNoise(ddc.ProcessNoise(1e-4), objective=objective).design(data)
    assert design.certified and design.method == "riccati"


def test_signals_that_stay_at_zero_raise_no_numpy_warning():
    u, pulse = ddc.excitation(1, 15, seed=0), np.eye(1, 15)
    with pytest.warns(ddc.DDCWarning, match="no effect"):
        ddc.OutputFeedback().design(ddc.InputOutputData(u, pulse))
    noisy = np.append(0, u[:, :-1]) + 1e-3 * ddc.excitation(1, 15, seed=1)
    assert not ddc.InputStateData(u, np.vstack([noisy, pulse])).diagnose().exact


def test_a_singular_matrix_in_the_papers_condition_is_a_solver_error(monkeypatch):
    monkeypatch.setattr(process, "successor_gram", lambda _: np.ones((2, 2)))
    designer = ddc.RobustNoise(ddc.ProcessNoise(1e-6), formulation="snr")
    with pytest.raises(ddc.SolverError, match="ill-conditioned"):
        designer.design(experiment(*random_plant(0, 2, 1), 0))
