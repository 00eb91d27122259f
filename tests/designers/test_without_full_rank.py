"""Exact data that prove stability although they do not determine the plant."""

import json

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ddc
from benchmarks import exact_states as hunt

PLANT = ddc.plants.batch_reactor()
GAIN = ct.dlqr(PLANT, np.eye(4), np.eye(2))[0]


def log(K=GAIN, *, excited=(), samples=15, seed=0, plant=PLANT):
    """Return u and x under ``u = -K x``, with a test signal added to some inputs."""
    rng = np.random.default_rng(seed)
    u, x = np.zeros((len(K), samples)), np.zeros((plant.nstates, samples + 1))
    u[list(excited)] = rng.uniform(-1, 1, (len(excited), samples))
    x[:, 0] = rng.normal(size=plant.nstates)
    for k in range(samples):
        u[:, k] -= K @ x[:, k]
        x[:, k + 1] = plant.A @ x[:, k] + plant.B @ u[:, k]
    return u, x


def dataset(*arguments, **keywords):
    return ddc.InputStateData(*log(*arguments, **keywords), dt=PLANT.dt)


def radius(K):
    return np.abs(np.linalg.eigvals(PLANT.A - PLANT.B @ K)).max()


@pytest.mark.parametrize("samples", [5, 15, 400])
def test_a_log_under_a_gain_certifies_that_gain(samples):
    data = dataset(samples=samples)
    design = ddc.certify(data, GAIN)
    assert design.certified and design.certificate.check()
    assert np.array_equal(design.K, GAIN) and "norm of at most 1000" in str(design.certificate)
    assert np.allclose(ddc.StateFeedback().design(data).K, GAIN, atol=1e-8)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_units_do_not_matter(unit):
    u, x = log()
    states = np.array([unit, 1, 1 / unit, 1])
    data = ddc.InputStateData(u * unit, x * states[:, None])
    assert ddc.certify(data, GAIN * unit / states).certified


def test_a_plant_with_one_state():
    plant, K = ct.ss(1.2, 1, 1, 0, 0.1), np.array([[0.5]])
    design = ddc.certify(dataset(K, plant=plant, samples=2), K)
    assert design.certified and not design.findings
    assert np.allclose(design.closed_loop().poles(), 0.7)
    with pytest.raises(ddc.ExcitationError, match="no spare samples"):
        ddc.certify(dataset(K, plant=plant, samples=1), K)


def test_short_runs_combine():
    data = ddc.combine(dataset(samples=2, seed=seed) for seed in range(4))
    assert ddc.certify(data, GAIN).certified


def test_another_gain_is_refused_and_an_edit_loses_the_certificate():
    with pytest.raises(ddc.ExcitationError, match="says nothing of the loop under this gain"):
        ddc.certify(dataset(), GAIN * (1 + 1e-7))
    design = ddc.certify(dataset(), GAIN.copy())
    design.K[0, 0] += 1e-7
    assert not design.certified and not design.certificate.check()
    assert design.noise_margin == 0 and "says nothing about" in str(design)
    for use in (design.closed_loop, design.plot):
        with pytest.raises(ValueError, match="does not show the open loop"):
            use()


def test_a_free_input_places_the_poles():
    design = ddc.StateFeedback(decay=0.7, damping=0.3).design(dataset(excited=[1]))
    assert design.certified and radius(design.K) < 0.7 < radius(GAIN)
    assert np.allclose(design.K[0], GAIN[0])


def test_an_input_that_never_moved_is_not_used():
    design = ddc.StateFeedback().design(dataset(0 * GAIN, excited=[1]))
    assert design.certified and radius(design.K) < 1 and not design.K[0].any()
    design.K[0, 0] = 1e-30
    assert not design.certified


def test_continuous_time():
    plant = ct.ss([[0, 1], [2, -1]], [[0], [1]], np.eye(2), 0)
    K = np.array([[6.0, 3.0]])
    x = ct.initial_response(ct.feedback(plant, K), np.linspace(0, 2, 9), [1, 0]).states
    data = ddc.InputStateData(-K @ x, x, xdot=(plant.A - plant.B @ K) @ x)
    assert ddc.certify(data, K, objective=ddc.StateFeedback(decay=1.5)).certified
    with pytest.raises(ddc.InfeasibleError, match="not true"):
        ddc.certify(data, K, objective=ddc.StateFeedback(decay=2.5))


def test_an_operating_point_is_kept():
    u, x = log()
    u_eq = np.array([1.0, -2.0])
    x_eq = np.linalg.solve(np.eye(4) - PLANT.A, PLANT.B @ u_eq)
    data = ddc.InputStateData(u + u_eq[:, None], x + x_eq[:, None]).remove_offset()
    design = ddc.certify(data, GAIN)
    assert design.certified
    assert np.allclose(np.concatenate(design.operating_point), [*u_eq, *x_eq])


def spoiled_logs():
    u, x = log()
    yield "unstable", ddc.InputStateData(*log(0.1 * GAIN))
    yield "no spare sample", dataset(samples=4)
    yield "single steps", ddc.combine(dataset(samples=1, seed=seed) for seed in range(9))
    yield "rounded", ddc.InputStateData(-GAIN @ x.round(9)[:, :-1], x.round(9))
    yield "offset", ddc.InputStateData(-GAIN @ (x[:, :-1] + 0.1), x + 0.1)
    yield "hidden state", ddc.InputStateData(-GAIN[:, :3] @ x[:3, :-1], x[:3])
    yield "late input", ddc.InputStateData(np.hstack([np.zeros((2, 1)), u[:, :-1]]), x)


@pytest.mark.parametrize("data", [pytest.param(data, id=name) for name, data in spoiled_logs()])
def test_data_that_prove_nothing_are_refused(data):
    with pytest.raises(ddc.ExcitationError):
        ddc.StateFeedback().design(data)
    assert "ddc.StateFeedback()" not in str(data.diagnose())


@pytest.mark.parametrize("seed", [159, 532, 601, 1616, 2136])
def test_a_log_too_brief_to_show_a_hidden_state_is_refused(seed):
    assert hunt.verdict("feedback, unlogged state", "exact", seed) == "refused"


def test_others_refuse_and_say_what_the_log_is_good_for():
    data = dataset()
    for designer in (ddc.LQR(1, 1), ddc.RobustNoise(ddc.ProcessNoise(1e-6))):
        with pytest.raises(ddc.ExcitationError, match="StateFeedback"):
            designer.design(data)
    assert not data.diagnose().informative and "ddc.certify" in data.diagnose().advice[0]


def test_nothing_pretends_to_know_the_open_loop(tmp_path):
    made = ddc.certify(dataset(), GAIN)
    made.save(tmp_path / "gain.json")
    assert json.loads((tmp_path / "gain.json").read_text())["plant"]["model"] is None
    for design in (made, ddc.load(tmp_path / "gain.json")):
        assert design.certified and "open loop is" in " ".join(str(design).split())
        loop = design.closed_loop()
        assert loop.ninputs == 0 and np.allclose(loop.A, PLANT.A - PLANT.B @ GAIN)
        assert design.closed_loop(PLANT).ninputs == 2
        assert np.isnan(design.metrics.peak) and 0 < design.noise_margin < 1
        figure = design.plot().figure
        assert "open loop" not in [line.get_label() for line in figure.axes[0].lines]
        plt.close(figure)
        design.to_c(tmp_path)
        assert np.allclose(design.runner().step(np.ones(4)), -GAIN @ np.ones(4))


def test_a_gain_edited_in_the_file_loses_its_certificate(tmp_path):
    path = tmp_path / "gain.json"
    ddc.certify(dataset(), GAIN).save(path)
    file = json.loads(path.read_text())
    file["controller"]["gain"][0][0] += 1e-7
    path.write_text(json.dumps(file))
    with pytest.warns(ddc.DDCWarning):
        assert not ddc.load(path).certified
