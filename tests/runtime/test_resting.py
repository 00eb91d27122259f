"""A drive with Coulomb friction and stiction comes to rest, in every form of the runner."""

import control as ct
import numpy as np
import pytest

import ddc
from tests.export.compiled import Compiled
from tests.runtime.drive import DESIGNERS, DT, design, run


@pytest.mark.parametrize("kind", DESIGNERS)
@pytest.mark.parametrize(("setpoint", "load"), [(0.04, 0), (-2, 0), (0.3, 3), (0, -1.5)])
def test_it_rests_near_the_set_point(kind, setpoint, load):
    angles = run(design(kind).runner(u=0), [setpoint] * 800, load)[2, 400:]
    assert np.ptp(angles) == 0
    assert angles[-1] == pytest.approx(setpoint, abs=0.01)


@pytest.mark.parametrize("kind", DESIGNERS)
def test_the_linear_controller_hunts(kind):
    linear = design(kind, linear=True)
    assert np.ptp(run(linear.runner(u=0), [0.04] * 800)[2, 400:]) > 0.03
    assert "Against friction" in str(design(kind)) and "Against friction" not in str(linear)


def test_it_rests_with_a_delay_that_the_log_did_not_show():
    angles = run(design("tracking").runner(u=0), [0.04] * 800, late=1)[2, 400:]
    assert np.ptp(angles) == 0
    assert angles[-1] == pytest.approx(0.04, abs=0.02)


def test_a_moving_set_point_is_left_to_the_linear_law():
    ramp = 0.01 * np.arange(1, 200)
    ours, linear = (run(design("pid", linear=flag).runner(u=0), ramp) for flag in (False, True))
    assert ours == pytest.approx(linear, abs=1e-9)


def test_predictive_rests_at_an_output_limit_and_keeps_its_rates():
    made = design("predictive", output_limits=(-1, 0.5), rate_limits=(-1, 1))
    u, _, angles = run(made.runner(u=0), [2.0] * 800)
    assert np.abs(np.diff(u)).max() <= 1
    assert np.ptp(angles[400:]) == 0
    assert angles[-1] == pytest.approx(0.5, abs=0.015)


SETPOINTS = np.repeat([0.04, 9.0, 8.9], 150)


@pytest.mark.parametrize("kind", DESIGNERS)
def test_system_and_file_run_alike(kind, tmp_path):
    made = design(kind)
    u, y, _ = run(made.runner(u=0), SETPOINTS, load=1)
    system = made.runner(u=0).system()
    response = ct.input_output_response(system, DT * np.arange(len(y)), [SETPOINTS, y])
    assert response.outputs.ravel() == pytest.approx(u, abs=1e-6)
    made.save(tmp_path / "design.json")
    loaded = ddc.load(tmp_path / "design.json")
    assert str(loaded) == str(made)
    assert np.array_equal(run(loaded.runner(u=0), SETPOINTS, load=1)[0], u)


@pytest.mark.parametrize("kind", ["tracking", "pid"])
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-8), ("float", 0.01)])
def test_the_c_matches_the_runner(kind, precision, tolerance, tmp_path):
    made = design(kind)
    compiled, loop = Compiled(made, tmp_path, precision, u=0), made.runner(u=0)
    readings = run(made.runner(u=0), SETPOINTS, load=1, late=1)[1]
    readings[400:] += 1e5  # a leap, from which both start afresh
    for k, (y, setpoint) in enumerate(zip(readings, SETPOINTS, strict=True)):
        applied = 2.0 if 380 < k < 390 else None
        expected = loop.step(y, setpoint, applied=applied)
        assert compiled.step(y, setpoint, applied=applied) == pytest.approx(expected, abs=tolerance)
