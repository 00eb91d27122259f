import control as ct
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ddc
from benchmarks.rigs import output_experiment, random_system

CARTS = ddc.plants.two_carts()
sizes = st.integers(1, 3)


@given(st.integers(0, 999), st.integers(1, 8), sizes, sizes, st.floats(0.5, 1.3), st.booleans())
def test_the_model_is_the_minimal_plant(seed, n, m, p, radius, direct):
    plant = random_system(seed, n, m, p, radius, direct)
    data = output_experiment(plant, seed, 120)
    estimate, model = data.estimate_order(), data.model()
    assert (estimate.order, estimate.lag, estimate.exact) == (n, -(-n // p), True)
    assert model.nstates == n
    assert_allclose(model(2j), plant(2j), atol=1e-6)


@given(st.integers(0, 999), st.integers(1, 6), sizes, sizes, st.booleans())
def test_prediction_follows_the_true_plant(seed, n, m, p, offset):
    plant = random_system(seed, n, m, p, 0.95, direct=True)
    old, new = output_experiment(plant, seed, 100), output_experiment(plant, seed + 1, 30)
    data = ddc.InputOutputData(old.u, old.y + 7).remove_offset() if offset else old
    y = new.y + 7 * offset
    predicted = data.predict(new.u[:, 8:], u_past=new.u[:, :8], y_past=y[:, :8])
    assert_allclose(predicted, y[:, 8:], atol=1e-6)


def test_too_short_a_past_is_refused():
    with pytest.raises(ddc.DataError, match="lag is 4"):
        output_experiment(CARTS, 0, 40).predict([1, 2], u_past=[0, 0], y_past=[0, 0])


def test_the_order_of_a_noisy_plant():
    plant = ct.ss(ct.tf([1, 0.5], [1, -1.5, 0.7], True))
    estimate = output_experiment(plant, 0, 1000, noise=0.05).estimate_order()
    assert (estimate.order, estimate.exact) == (2, False)
    assert estimate.lag > 2


def test_short_runs_together_determine_the_plant():
    data = ddc.combine(output_experiment(CARTS, seed, 7) for seed in range(8))
    assert_allclose(data.model()(2j), CARTS(2j), atol=1e-9)


def test_readers(tmp_path):
    run = ct.forced_response(CARTS, U=ddc.excitation(1, 40, seed=0))
    frame = pd.DataFrame({"t": run.time, "force": run.inputs, "position": run.outputs + 3})
    frame.to_csv(tmp_path / "log.csv", index=False)
    columns = {"inputs": "force", "outputs": "position", "time": "t"}
    for data in (
        ddc.InputOutputData.from_response(run),
        ddc.InputOutputData.from_dataframe(frame, **columns).around(y=3),
        ddc.InputOutputData.from_file(tmp_path / "log.csv", **columns).remove_offset(),
    ):
        assert data.dt == 1
        assert data.diagnose().exact
        assert_allclose(data.model()(2j), CARTS(2j), atol=1e-8)


def test_the_kinds_do_not_mix():
    outputs, states = output_experiment(CARTS, 0, 40), ddc.InputStateData([1, 2], [1, 2])
    with pytest.raises(ddc.DataError, match="OutputFeedback"):
        ddc.LQR(1, 1).design(outputs)
    with pytest.raises(ddc.DataError, match="InputOutputData"):
        ddc.OutputFeedback().design(states)
    with pytest.raises(ddc.DataError, match="combine"):
        ddc.combine([outputs, states])
