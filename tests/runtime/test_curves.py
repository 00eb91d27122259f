"""Runners that undo curves, against the plant that has them."""

import json
import pickle
from dataclasses import replace

import control as ct
import numpy as np
import pytest

import ddc
from tests.export.compiled import Compiled
from tests.runtime.curved import (
    DESIGNERS,
    LIMITS,
    SENSOR,
    VALVE,
    KnownCurve,
    Plant,
    design,
    linear_data,
    run,
)

#: Steps within the curves, beyond their ends, and out of the valve's reach on both sides.
SETPOINTS = np.repeat([135.0, 180, 112, 300, 150, 50, 195], 90)


@pytest.mark.parametrize("kind", DESIGNERS)
def test_the_loop_is_the_linear_one_seen_through_the_curves(kind):
    curved = design(kind, input_noise=5)
    u, y = run(curved.runner(u=40), Plant(40), SETPOINTS)
    settings = {"input_noise": 5 * VALVE.slope(curved.operating_point.u), "limits": VALVE(LIMITS)}
    designer = DESIGNERS[kind]()
    vars(designer).update(settings | {"limits": tuple(settings["limits"])})
    loop = designer.design(linear_data()).runner(u=VALVE(40))
    v, x = run(loop, Plant(VALVE(40), curved=False), SENSOR(SETPOINTS))
    assert VALVE(u) == pytest.approx(v, abs=1e-5)
    assert SENSOR(y) == pytest.approx(x, abs=1e-5)
    assert (u.min(), u.max()) == pytest.approx(LIMITS, abs=1e-6)
    assert LIMITS[0] <= u.min() and u.max() <= LIMITS[1]


@pytest.mark.parametrize("kind", DESIGNERS)
def test_start_and_takeover_are_bumpless(kind):
    plant, loop = Plant(95), design(kind).runner(u=95)
    assert loop.step(plant.y) == pytest.approx(95)
    for _ in range(300):
        plant.step(20)
        u = loop.step(plant.y, plant.y, applied=20)
    assert u == pytest.approx(20, abs=0.01)


@pytest.mark.parametrize("kind", DESIGNERS)
def test_system_file_and_pickle_run_alike(kind, tmp_path):
    made = design(kind)
    u, y = run(made.runner(u=40), Plant(40), SETPOINTS[:350])
    system = made.runner(u=40).system()
    response = ct.input_output_response(system, np.arange(350), [SETPOINTS[:350], y])
    assert response.outputs.ravel() == pytest.approx(u, abs=1e-6)
    made.save(tmp_path / "design.json")
    loaded = ddc.load(tmp_path / "design.json")
    assert loaded.certified and str(loaded) == str(made)
    for loop in loaded.runner(u=40), pickle.loads(pickle.dumps(made.runner(u=40))):
        assert np.array_equal(run(loop, Plant(40), SETPOINTS[:350])[0], u)


def test_an_edited_curve_is_refused(tmp_path):
    path = tmp_path / "design.json"
    design("pid").save(path)
    file = json.loads(path.read_text("utf-8"))
    file["plant"]["curves"][0]["linear"][0] -= 1
    path.write_text(json.dumps(file), "utf-8")
    with pytest.raises(ddc.DataError, match="edited"):
        ddc.load(path)


@pytest.mark.parametrize("kind", ["tracking", "pid"])
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-8), ("float", 0.01)])
def test_the_c_matches_the_runner(kind, precision, tolerance, tmp_path):
    made = design(kind)
    compiled, loop = Compiled(made, tmp_path, precision, u=40), made.runner(u=40)
    u = run(compiled, Plant(40), SETPOINTS)[0]
    assert u == pytest.approx(run(loop, Plant(40), SETPOINTS)[0], abs=tolerance)
    for _ in range(10):
        expected = loop.step(190.0, applied=70)
        assert compiled.step(190.0, applied=70) == pytest.approx(expected, abs=tolerance)


def test_the_controller_is_the_linearisation_at_the_operating_point():
    made = design("tracking")
    (u,), (y,) = made.operating_point
    assert Plant(u).y == pytest.approx(y, abs=0.1)
    loop, nudge = made.runner(u=u), 1e-6
    loop.step(y, y)
    moves = [(loop.step(y - nudge)[0] - u) / nudge for _ in range(20)]
    expected = ct.forced_response(made.controller, U=np.ones(20)).outputs
    assert moves == pytest.approx(expected, rel=1e-4)
    assert "linearisation" in str(made)
    assert np.abs(made.closed_loop().poles()).max() < 1
    made.plot()


def test_input_noise_is_in_the_logs_units():
    made = design("tracking", input_noise=0.05)
    (u,), (y,) = made.operating_point
    loop, plant, inputs = made.runner(u=u), Plant(u), []
    for noise in np.random.default_rng(1).normal(0, 0.05 / SENSOR.slope(y), 3000):
        inputs.append(loop.step(plant.y + noise, y)[0])
        plant.step(inputs[-1])
    assert made.metrics.input_noise <= 0.0505
    assert np.std(inputs[200:]) == pytest.approx(made.metrics.input_noise[0], rel=0.15)


def test_predictive_limits_are_in_the_logs_units():
    made = design("predictive", rate_limits=(-1, 2), output_limits=(115, 170))
    u, y = run(made.runner(u=40), Plant(40), np.repeat([190.0, 100], 200))
    assert (np.diff(u).min(), np.diff(u).max()) == pytest.approx((-1, 2))
    assert -1 <= np.diff(u).min() and np.diff(u).max() <= 2
    assert (y[199], y[-1]) == pytest.approx((170, 115), abs=0.3)
    assert 114.7 < y.min() and y.max() < 170.3


def test_a_pid_prints_the_tables_that_its_gains_need():
    text = " ".join(str(design("pid")).split())
    assert "[linear valve]/[linear level]" in text and "linear=True" in text
    assert "(level, linear level) = (100, 0) (130, 15) (150, 45) (160, 70) (200, 110)" in text


@pytest.mark.parametrize("kind", DESIGNERS)
def test_each_curve_stays_with_its_own_signal(kind, tmp_path):
    gain = np.array([[1.0, 0.3], [-0.2, 0.8]])
    plant = ct.ss(0.9 * np.eye(2), 0.1 * gain, np.eye(2), 0, 1)
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(10, 60, (2, 30)), 15, axis=1)
    y = ct.forced_response(plant, U=u).outputs + rng.normal(0, 0.05, u.shape)
    model = ddc.InputOutputData(u, y, dt=1)._loop_model
    data = ddc.InputOutputData([u[0], VALVE.inverse()(u[1])], [SENSOR.inverse()(y[0]), y[1]], dt=1)
    effects = KnownCurve(1, VALVE), KnownCurve(2, SENSOR)
    vars(data)["_loop_model"] = replace(model, effects=effects)
    made = DESIGNERS[kind](tracked=[1, 0]).design(data)
    loops = [made.runner(u=[30, 60])]
    if kind != "predictive":
        loops.append(Compiled(made, tmp_path, u=[30, 60]))
    x = gain @ [30, VALVE(60)]
    for _ in range(300):
        y = [SENSOR.inverse()(x[0]), x[1]]
        first, *others = (loop.step(y, [25, 155]) for loop in loops)
        assert all(other == pytest.approx(first, abs=1e-7) for other in others)
        x = 0.9 * x + 0.1 * gain @ [first[0], VALVE(first[1])]
    assert y == pytest.approx([155, 25], abs=1e-3)


def test_linear_must_be_a_flag():
    with pytest.raises(TypeError, match="linear must be True or False"):
        ddc.PID(linear="yes")
