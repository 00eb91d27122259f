import copy
import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ddc
from ddc._loops.analysis.given_law import law_of
from tests.runtime.designs import GAINS, INTEGRATING, MAKERS, PLANT, U, Y, made, simulate

every = pytest.mark.parametrize("kind", MAKERS)
integrating = pytest.mark.parametrize("kind", INTEGRATING)
LIMITS = U - 1, U + 1
WIGGLE = Y + 0.1 * np.random.default_rng(0).standard_normal((30, 2))


def run(runner, measurements=WIGGLE):
    return np.array([runner.step(y, Y) for y in measurements])


@pytest.mark.parametrize("kind", GAINS)
def test_without_limits_it_is_the_controller_in_absolute_units(kind):
    design = made(kind)
    point, runner = design.operating_point, design.runner()
    expected = ct.forced_response(design.controller, U=(point.y - WIGGLE).T).outputs.T + point.u
    assert_allclose([runner.step(y) for y in WIGGLE], expected, atol=1e-9)
    assert_allclose(point.y - Y, PLANT.dcgain() @ (point.u - U), atol=1e-8)


def test_the_feedback_of_tracking_is_its_controller():
    design, y = made("tracking"), np.vstack([Y, WIGGLE])
    expected = ct.forced_response(design.controller, U=(Y - y).T).outputs.T + U
    assert_allclose(run(design.runner(u=U, limits=(-np.inf, np.inf)), y), expected, atol=1e-9)


@every
def test_it_starts_without_a_bump_wherever_the_plant_rests(kind):
    runner = made(kind).runner(u=U + 2)
    assert_allclose([runner.step(Y + 7, Y + 7) for _ in range(20)], [U + 2] * 20, atol=1e-9)


@integrating
def test_no_steady_error_after_a_set_point_and_a_load(kind):
    _, y = simulate(made(kind).runner(u=U), [Y + 1] + [None] * 500, load=0.5)
    assert_allclose(y[-1], Y + 1, atol=1e-4)


@integrating
@pytest.mark.parametrize("far", [[50, 50], [50, 0], [-20, 30]])
def test_a_long_saturation_leaves_no_more_behind_than_a_short_one(kind, far):
    recoveries = []
    for length in (200, 2000):
        runner = made(kind).runner(u=U, limits=LIMITS)
        u, y = simulate(runner, [Y + far] * length + [Y] * 150)
        assert (np.abs(u - U) <= 1).all()
        assert (np.abs(u[length - 1] - U) == 1).any()
        recoveries.append(y[length:] - Y)
    assert_allclose(*recoveries, atol=1e-3)
    assert np.abs(recoveries[1][80:]).max() < 0.05


@integrating
def test_handing_back_from_manual_makes_no_bump(kind):
    runner, manual = made(kind).runner(u=U), np.array([2.0, -1.0])
    y = Y + PLANT.dcgain() @ manual
    runner.step(Y, Y)
    for _ in range(600):
        u = runner.step(y, y, applied=U + manual)
    assert_allclose(u, U + manual, atol=1e-3)


@every
def test_being_told_its_own_input_changes_nothing(kind):
    told, u = made(kind).runner(u=U, limits=(U - 0.05, U + 0.05)), U
    for y, expected in zip(WIGGLE, run(copy.deepcopy(told)), strict=True):
        assert_allclose(u := told.step(y, Y, applied=u), expected)


@every
@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e308, np.ma.masked])
def test_a_bad_measurement_holds_the_input_and_spoils_nothing(kind, bad):
    runner, y = made(kind).runner(u=U), np.ma.array(Y, copy=True)
    expected, y[1] = run(copy.copy(runner)), bad
    assert_array_equal(runner.step(y), U)
    assert_array_equal(run(runner, WIGGLE[:10]), expected[:10])
    assert_array_equal([runner.step(y), runner.step(y)], expected[[9, 9]])
    assert runner.skipped == 2
    assert_array_equal(run(runner, WIGGLE[10:]), expected[10:])
    assert runner.skipped == 0


@every
def test_reset_and_copies(kind):
    runner = pickle.loads(pickle.dumps(made(kind))).runner(u=U, limits=LIMITS)
    first = run(runner)
    copies = pickle.loads(pickle.dumps(runner)), copy.deepcopy(runner)
    assert_array_equal([run(each) for each in copies], [run(runner)] * 2)
    runner.step(Y, Y + 9)[:] = np.nan
    runner.reset()
    assert_array_equal(run(runner), first)
    runner.reset(U + 0.5)
    assert_allclose(runner.step(Y, Y), U + 0.5)


@pytest.mark.parametrize("kind", ["lqr", "output, integral", "tracking"])
def test_the_system_closes_the_same_loop_in_python_control(kind):
    runner = made(kind).runner(u=U, limits=LIMITS)
    plant = ct.nlsys(
        lambda t, x, u, params: Y + PLANT.A @ (x - Y) + PLANT.B @ (u - U),
        inputs=["heat", "fan"],
        outputs=["a", "b"],
        states=2,
        dt=0.5,
    )
    loop = ct.interconnect(
        [plant, runner.system()],
        inplist=["a_setpoint", "b_setpoint"],
        outlist=["heat", "fan", "a", "b"],
    )
    setpoints = Y + np.repeat([[3, 1], [0, -0.2]], 20, axis=0)
    start = np.pad(Y, (0, loop.nstates - 2))
    response = ct.input_output_response(loop, 0.5 * np.arange(40), setpoints.T, start)
    assert_allclose(response.outputs.T, np.hstack(simulate(runner, setpoints)), atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"y": [1, 2, 3]}, ValueError, "each of a, b"),
        ({"y": "12"}, TypeError, "y must be a real"),
        ({"y": None}, TypeError, "y must be a real"),
        ({"y": Y + 1j}, TypeError, "y must be a real"),
        ({"setpoint": 1}, ValueError, "each of a, b"),
        ({"setpoint": [np.nan, 0]}, ValueError, "setpoint must be finite"),
        ({"setpoint": Y + 5, "applied": [0, np.inf]}, ValueError, "applied must be finite"),
        ({"applied": [1]}, ValueError, "heat, fan"),
    ],
)
def test_a_bad_argument_changes_nothing(arguments, error, words):
    runner = made("tracking").runner(u=U)
    run(runner)
    twin = copy.deepcopy(runner)
    with pytest.raises(error, match=words):
        runner.step(**{"y": Y} | arguments)
    assert_array_equal(runner.step(Y), twin.step(Y))


def test_limits_default_to_the_designer_s_and_are_checked():
    design = made("tracking")
    assert_array_equal(design.runner(u=U).step(Y, Y + 1e3), U + 5)
    with pytest.raises(ValueError, match="outside the limits"):
        design.runner(u=U + 6)
    with pytest.raises(ValueError, match="below its high"):
        design.runner(limits=(1, 0))


def test_what_cannot_run_says_why():
    u, x = np.random.default_rng(0).standard_normal((2, 1, 9))
    with pytest.raises(ValueError, match="continuous time"):
        ddc.LQR(1, 1).design(ddc.InputStateData(u, x, xdot=x + u, dt=0)).runner()
    design = MAKERS["lqr"]()
    for dt in (0, 2):
        design.controller = ct.ss([], [], [], np.eye(2), dt)
        with pytest.raises(ValueError, match=f"dt={dt}, but the data have dt=0.5"):
            design.runner()
    design.K = design.K * np.nan
    with pytest.raises(ValueError, match="NaN"):
        design.runner()


@pytest.mark.parametrize(
    "form",
    [
        list,
        lambda y: y.astype(np.float32),
        lambda y: y.astype(int),
        lambda y: y.astype(">f8"),
        lambda y: y[:, None],
        lambda y: np.repeat(y, 2)[::2],
    ],
)
def test_any_form_of_the_same_numbers(form):
    runner = made("lqr").runner()
    assert_array_equal(runner.step(form(Y + 1), form(Y)), runner.step(Y + 1, Y))


def test_a_set_point_is_kept_and_is_at_first_the_first_good_measurement():
    runner, twin = (made("tracking").runner(u=U) for _ in range(2))
    runner.step(Y * np.nan)
    assert_array_equal([runner.step(Y + 3), runner.step(Y + 3)], [U, U])
    runner.reset()
    runner.step(Y * np.nan, Y + 0.1)
    assert_array_equal(runner.step(Y), twin.step(Y, Y + 0.1))


def test_one_loop_with_dead_time_takes_plain_numbers():
    u = ddc.excitation(1, 300, kind="prbs", hold=8, seed=0)
    y = ct.forced_response(ct.tf(0.1, [1, -0.9, 0, 0, 0, 0], 1), U=u).outputs
    y = y + np.random.default_rng(0).normal(0, 0.01, 300)
    runner = ddc.Tracking(limits=(-1, 1)).design(ddc.InputOutputData(u, y, dt=1)).runner(u=0.2)
    expected = ct.input_output_response(runner.system(), np.arange(60), [np.ones(60), y[:60]])
    assert_allclose([runner.step(float(each), 1)[0] for each in y[:60]], expected.outputs.ravel())
    for bad in (True, np.array(True), np.array(["2020"], "M8[Y]")):
        with pytest.raises(TypeError, match="real number"):
            runner.step(bad)


def test_an_oversampled_filtered_controller_does_not_amplify_rounding():
    lag = ct.ss(ct.tf(1, [300, 1]))
    controller = (ct.ss(ct.tf([27000, 3], [9000, 0])) * lag * lag).sample(1)
    law, runs = law_of(controller, (["u"], ["y"]), np.zeros(2), np.ones(2), None), []
    for setpoint in (0.8, np.nextafter(0.8, 1)):
        runner, y = ddc.Runner(law, None, (-1, 1)), [0.0]
        runs.append([])
        for _ in range(15_000):
            runs[-1].append(runner.step(y[-1], setpoint)[0])
            y.append(y[-1] + (runs[-1][-1] - y[-1]) / 9000)
    assert max(runs[0]) == 1 > runs[0][-1]
    assert_allclose(*runs, atol=1e-9, rtol=0)


def test_labelled_signals_are_read_by_name():
    y, r = Y + np.array([0.1, -0.2]), Y + np.array([0.3, 0.0])
    expected = made("tracking").runner().step(y, r)
    swapped = pd.Series(y[::-1], ["b", "a"]), {"b": r[1], "a": r[0]}
    assert_array_equal(made("tracking").runner().step(*swapped), expected)


def test_a_plain_gain_answers_a_state_far_from_its_log_at_once():
    plant = ddc.plants.batch_reactor()
    run = ct.forced_response(plant, U=1e-4 * ddc.excitation(2, 15, seed=0))
    design = ddc.LQR(1, 1).design(ddc.InputStateData(run.inputs, run.states, dt=plant.dt))
    loop, x = design.runner(), np.array([5.0, -3.0, 2.0, 1.0])
    np.testing.assert_allclose(loop.step(x), -design.K @ x)
    np.testing.assert_allclose(loop.step(x + 9.9e37), -design.K @ x)
    assert loop.skipped == 1
