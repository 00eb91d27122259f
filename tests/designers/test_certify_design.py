"""`certify` on a whole design and a new log."""

from functools import cache

import control as ct
import numpy as np
import pytest

import ddc

pytestmark = pytest.mark.filterwarnings("ignore::ddc.DDCWarning")

PLANT = ct.ss(ct.tf(2, [10, 1]).sample(1) * ct.tf(1, [1, 0, 0], 1))


def valve(u):
    return u + 0.3 * u**2


@cache
def log(seed, gain=1.0, curve=None, dt=1.0, output="y"):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, 50), 12)
    y = gain * ct.forced_response(PLANT, U=curve(u) if curve else u).outputs
    y = y + 0.02 * rng.normal(size=len(u))
    return ddc.InputOutputData(u, y, dt=dt, inputs="u", outputs=output)


@cache
def pid(curve=None):
    return ddc.PID(limits=(-1, 1), confidence=0.95).design(log(0, curve=curve))


def moves(design, **more):
    runner, outputs = design.runner(), design.controller.ninputs
    readings = 0.1 * np.random.default_rng(5).normal(size=(30, outputs))
    return np.array([runner.step(y, np.full(outputs, 0.2), **more) for y in readings])


@pytest.mark.parametrize("kind", ["pid", "curve", "predictive"])
def test_result_runs_like_the_original_also_after_saving(kind, tmp_path):
    curve = valve if kind == "curve" else None
    if kind == "predictive":
        design = ddc.Predictive(limits=(-1, 1), rate_limits=(-0.1, 0.1), confidence=0.95).design(
            log(0)
        )
    else:
        design = pid(curve)
    again = ddc.certify(log(1, 1.05, curve), design)
    again.save(tmp_path / "again.json")
    assert again.metrics.peak != design.metrics.peak
    for each in (again, ddc.load(tmp_path / "again.json")):
        assert type(each) is type(design)
        assert each.confidence == 0.95 and each.certificate.check()
        assert "certified" in str(each)
        np.testing.assert_array_equal(moves(each, rate=0.01), moves(design, rate=0.01))


def test_instability_and_a_changed_gain_are_named():
    with pytest.raises(
        ddc.InfeasibleError, match=r"does not stabilise.*about (7\.\d|8(\.\d)?) times"
    ):
        ddc.certify(log(1, 8.0), pid())
    assert "The plant has changed" in str(ddc.certify(log(1, 1.5), pid()))
    assert "has changed" not in str(ddc.certify(log(1), pid()))


def test_proof_covers_every_slope_of_a_curve_that_the_plant_has_lost():
    design = pid(valve)
    again = ddc.certify(log(1), design)
    assert "difference in slope" in again.certificate.statement
    curve = design._law.compensation.curves[0]
    at_point = design._law.slopes[0]
    for slope in curve.slope(np.linspace(-0.9, 0.9, 7)):
        loop = ct.feedback(1, PLANT * design.controller * (at_point / slope))
        assert np.abs(loop.poles()).max() < 1
        peak = np.abs(loop(np.exp(1j * np.geomspace(1e-3, np.pi, 300)))).max()
        assert peak <= again.metrics.worst_peak


def test_other_signals_and_periods_are_errors():
    with pytest.raises(ddc.DataError, match="needs y among"):
        ddc.certify(log(1, output="level"), pid())
    with pytest.raises(ddc.DataError, match="period of 2"):
        ddc.certify(log(1, dt=2.0), pid())


def states(seed, order=(0, 1)):
    rng = np.random.default_rng(seed)
    plant = ct.ss([[0.9, 0.2], [0, 0.7]], np.eye(2), np.eye(2), 0, 1)
    u = rng.normal(size=(2, 200))
    x = ct.forced_response(plant, U=u + 0.01 * rng.normal(size=u.shape)).states
    rows = list(order)
    names = {"inputs": [f"u{i}" for i in order], "states": [f"x{i}" for i in order]}
    return ddc.InputStateData(u[rows], x[rows], dt=1, **names)


def test_gain_is_matched_to_reordered_columns():
    design = ddc.LQR(1, 1).design(states(0))
    again = ddc.certify(states(1, order=(1, 0)), design)
    assert again.confidence == 0.99
    assert again.metrics.peak == ddc.certify(states(1), design).metrics.peak
    np.testing.assert_array_equal(moves(again), moves(design))


def test_gain_keeps_its_integrators(tmp_path):
    design = ddc.LQR(1, 10, integral_action=np.eye(2)).design(states(0))
    ddc.certify(states(1, order=(1, 0)), design).save(tmp_path / "again.json")
    again = ddc.load(tmp_path / "again.json")
    assert again.confidence == 0.99
    np.testing.assert_array_equal(moves(again), moves(design))
    with pytest.raises(ValueError, match="more than that"):
        ddc.certify(states(1), design, noise=ddc.ProcessNoise(0.05))


def test_a_bound_for_each_state_needs_the_log_in_the_designs_order():
    run = ct.forced_response(ddc.plants.batch_reactor(), U=ddc.excitation(2, 20, seed=0))
    design = ddc.LQR(1, 1).design(ddc.InputStateData(run.inputs, run.states, states=list("abcd")))
    turned = ddc.InputStateData(run.inputs, run.states[::-1], states=list("dcba"))
    assert ddc.certify(turned, design, noise=ddc.ProcessNoise(1e-6)).certified
    with pytest.raises(ValueError, match="Order the log's signals"):
        ddc.certify(turned, design, noise=ddc.ProcessNoise([1e-6, 1e-6, 1e-6, 1e-4]))


def test_a_numerical_failure_is_not_called_infeasible(monkeypatch):
    def fail(*arguments, **keywords):
        raise ddc.SolverError("Rounding errors.")

    log = ddc.example_log("heater")
    data = ddc.InputOutputData.from_file(log, time="time", inputs="power", outputs="temperature")
    design = ddc.PID("pi").design(data)
    monkeypatch.setattr("ddc._loops.judgement.assess_law", fail)
    with pytest.raises(ddc.SolverError, match="numerical failure"):
        ddc.certify(data, design)
