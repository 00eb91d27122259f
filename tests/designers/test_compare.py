"""`compare`, against python-control's loops and against rigs with effects."""

from dataclasses import replace

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ddc
from benchmarks import comparison as benchmark
from ddc._identification.effects.backlash import Backlash
from ddc._identification.effects.friction import Friction
from ddc._loops.comparison import simulated_plant

pytestmark = pytest.mark.filterwarnings("error")

PLANT = ct.tf(0.2, [1, -0.9, 0, 0], 2)
Z = ct.tf([1, 0], 1, 2)


def log(plant=PLANT, noise=0.0, level=50, **names):
    u = ddc.excitation(plant.ninputs, 500, kind="prbs", amplitude=6, hold=12, seed=0)
    y = ct.forced_response(ct.ss(plant), U=u).outputs
    y = y + noise * np.random.default_rng(0).normal(size=y.shape)
    return ddc.InputOutputData(level + u, 20 + y, dt=2, **names)


@pytest.fixture(scope="module")
def exact():
    return log()


@pytest.fixture(scope="module")
def noisy():
    return log(noise=0.05)


@pytest.fixture(scope="module")
def design(noisy):
    return ddc.PID("pi", limits=(40, 60)).design(noisy)


@pytest.mark.parametrize(("Kc", "Ti", "Td"), [(1, 20, 0), (0.8, 15, 2), (1, np.inf, 1)])
def test_the_figures_are_those_of_python_control_s_loop(exact, Kc, Ti, Td):
    result = ddc.compare(exact, {"pid": (Kc, Ti, Td)})
    trial, row, s = result._trial, result.table.loc["pid"], (Z - 1) / (2 * Z)
    on_error = Kc * (1 + 1 / (Ti * s)) if np.isfinite(Ti) else Kc * Z**0
    S = ct.feedback(1, PLANT * (on_error + Kc * Td * s / (1 + Td / 10 * s)))

    def response(system, size):
        return ct.forced_response(system, U=np.full(trial.samples, size)).outputs

    step, load = trial.steps[0], trial.loads[0]
    inputs = response(S * on_error, step), response(S - 1, load)
    errors = response(1 - PLANT * S * on_error, step), response(PLANT * S, load)
    assert row.setpoint_error == pytest.approx(2 * np.abs(errors[0]).sum(), rel=1e-3)
    assert row.load_error == pytest.approx(2 * np.abs(errors[1]).sum(), rel=1e-3)
    assert row.travel == pytest.approx(np.abs(np.diff(inputs, prepend=0)).sum(), rel=1e-3)
    peak = np.abs(S(np.exp(1j * np.linspace(0.01, np.pi, 2000)))).max()
    assert row.peak == pytest.approx(peak, rel=0.01)
    assert row.verdict == "certified"


def test_all_kinds_of_controller_meet_the_same_trial(noisy, design, tmp_path):
    design.save(tmp_path / "design.json")
    controllers = {
        "design": design,
        "loaded": ddc.load(tmp_path / "design.json"),
        "gains": (0.5, 20, 0),
        "system": 0.5 * (1 + 0.1 * Z / (Z - 1)),
        "harsh": (2.2, 20, 0),
        "reversed": (-1, 20, 0),
    }
    result = ddc.compare(noisy, controllers)
    table, figures = result.table, ["setpoint_error", "load_error", "peak", "input_noise", "travel"]

    assert table.index.tolist() == list(controllers)
    assert table.loc["design"].equals(table.loc["loaded"])
    assert np.allclose(*table.loc[["gains", "system"], figures].to_numpy())
    assert table.verdict["design"] == "certified at 99%"
    assert table.input_noise["design"] == pytest.approx(design.metrics.input_noise[0], rel=0.25)
    assert result._rows[4].runs.setpoint.u.max() == 60
    assert table.verdict["reversed"] == "unstable"
    assert np.isinf(table.loc[["reversed"], figures].to_numpy()).all()


def test_a_stable_loop_without_a_certificate_keeps_its_figures():
    result = ddc.compare(log(noise=3), {"edgy": (2.3, 20, 0)})
    row = result.table.loc["edgy"]
    assert row.stable and not row.certified and np.isfinite(row.load_error)
    assert "edgy: There is no certificate at 99%" in str(result)


def test_a_crawling_loop_does_not_stretch_the_trial(exact):
    result = ddc.compare(exact, {"quick": (1, 20, 0), "crawling": (0.001, 2000, 0)})
    assert result._trial.samples < 2000
    assert "crawling: It has not settled" in str(result)


def test_a_log_beyond_the_limits_is_tried_within_them(design):
    trial = ddc.compare(log(level=70), {"design": design})._trial
    assert 40 < trial.rest[0] < 60
    assert trial.rest[1] == pytest.approx(20 + 2 * (trial.rest[0] - 70))


def test_a_design_is_matched_to_the_log_by_name():
    A, B = np.diag([0.9, 0.8]), np.array([[0.2, 0.05], [-0.1, 0.6]])
    data = log(ct.ss(A, B, np.eye(2), 0, 2), inputs=["a", "b"], outputs=["v", "w"])
    swapped = ddc.InputOutputData(
        data.u[::-1], data.y[::-1], dt=2, inputs=["b", "a"], outputs=["w", "v"]
    )
    pi = ct.ss(np.eye(2), np.eye(2), np.diag([0.05, 0.03]), np.diag([0.5, 0.2]), 2)
    table = ddc.compare(swapped, {"design": ddc.certify(data, pi), "system": pi[::-1, ::-1]}).table
    assert table.certified.all()
    assert np.allclose(*table[["setpoint_error[v]", "load_error", "peak", "travel[a]"]].to_numpy())


def test_the_errors_hold_on_a_rig_with_a_curve():
    assert np.abs(benchmark.misses(benchmark.CASES["equal-percentage valve"], 0)).max() < 0.25


def test_the_simulated_effects_are_those_that_were_fitted():
    commands = np.repeat(np.random.default_rng(0).uniform(-3, 3, 60), 5)
    play, actuator, positions = Backlash(0, 1.5, 0.3), simulated_plant._Actuator(0.0, 0), []
    for command in commands:
        actuator = simulated_plant._through_play(play, actuator, command)
        positions.append(actuator.position)
    assert np.allclose(positions, play.positions(commands, 0.0))

    position_drive = Friction(0, 0, True, sliding=1.0, breakaway=1.3, load=0.0, lag=4.0, gain=1.0)
    for drive in (position_drive, replace(position_drive, positional=False)):
        speed, forces = 0.0, []
        for command in commands:
            force, speed = simulated_plant._through_friction(drive, speed, command)
            forces.append(force)
        assert np.allclose(forces, drive.net_input(commands, np.zeros(len(commands))))


def test_names_stay_text():
    name = r"_<b>$\oops$"
    result = ddc.compare(log(inputs=name + "u", outputs=name), {name: (1, 20, 0)})
    assert "<b>" not in result._repr_html_()
    plot = result.plot()
    plot.figure.canvas.draw()
    assert plot.axes[0, 1].get_legend().get_texts()[0].get_text() == name
    with pytest.raises(ValueError, match="2 rows of 2 axes"):
        result.plot(ax=plot.axes[0])
    plt.close(plot.figure)


@pytest.mark.parametrize(
    ("controllers", "error", "message"),
    [
        ([(1, 20, 0)], TypeError, "must be a dict"),
        ({}, ValueError, "empty"),
        ({1: (1, 20, 0)}, TypeError, "name must be a string"),
        ({"a": "pid"}, TypeError, "'a'.*not str"),
        ({"a": (1, 20)}, ValueError, "three numbers"),
        ({"a": (1, 0, 0)}, ValueError, "Ti must be positive"),
        ({"a": (1, 20, -1)}, ValueError, "Td"),
        ({"a": (np.nan, 20, 0)}, ValueError, "Kc"),
        ({"a": ct.tf(1, [1, -1], 3)}, ValueError, "dt=3"),
    ],
)
def test_bad_controllers_are_named(exact, controllers, error, message):
    with pytest.raises(error, match=message):
        ddc.compare(exact, controllers)


def test_a_design_for_other_signals_is_refused(design):
    with pytest.raises(ddc.DataError, match=r"'old'.*matched by name"):
        ddc.compare(log(outputs="level"), {"old": design})
