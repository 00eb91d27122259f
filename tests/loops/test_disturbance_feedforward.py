"""Feedforward that is designed from a known disturbance path, and run on the true plant."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import ddc
from ddc._identification.disturbance_model import DisturbanceModel
from ddc._loops.feedforward.lead_lag import LeadLag, lead_lag_filter
from ddc._loops.feedforward.reference_model import _StepRegulator
from ddc._models.plant import realisation
from ddc._proof.uncertainty_set import DelayedStateSpace


def plant_of(*rows):
    """Each row has an output's paths, as (numerator, denominator in s, dead time)."""
    flat = [(i, j, path) for i, row in enumerate(rows) for j, path in enumerate(row)]
    parts = [scipy.signal.lti(*path[:2]).to_ss().to_discrete(1) for *_, path in flat]
    A, B, C = (scipy.linalg.block_diag(*(getattr(part, M) for part in parts)) for M in "ABC")
    outputs, source, delay = np.array([(i, j, path[2]) for i, j, path in flat]).T
    C = np.eye(len(rows))[:, outputs] @ C
    return DelayedStateSpace(A, B, C, np.zeros((len(rows), len(flat))), source, delay, len(rows[0]))


def simulate(plant, inputs):
    return scipy.signal.dlsim((*realisation(plant), 1), inputs)[1]


def shared_pole(pole, delays):
    """One state, which the input and the disturbance both drive."""
    B, D = np.array([[0.1, 0.2]]), np.zeros((1, 2))
    return DelayedStateSpace(np.array([[pole]]), B, np.eye(1), D, np.arange(2), np.array(delays), 2)


LAG, SLOW, QUICK = ([0.5], [12, 1], 3), ([1.0], [9, 1], 7), ([1.0], [9, 1], 0)

PLANTS = {
    "late disturbance": plant_of([LAG, SLOW]),
    "early disturbance": plant_of([LAG, QUICK]),
    "inverse response": plant_of([([-4.0, 1.0], [30, 13, 1], 1), SLOW]),
    "integrating": shared_pole(1.0, (4, 1)),
    "unstable": shared_pole(1.05, (2, 0)),
    "direct terms": replace(plant_of([LAG, SLOW]), D=np.array([[0.1, 0.3]])),
    "spare input": plant_of([LAG, ([-0.3], [5, 1], 6), SLOW]),
    "untracked output": plant_of([LAG, SLOW], [([1.0], [4, 1], 1), QUICK]),
}


@pytest.mark.parametrize("name", PLANTS)
def test_the_reference_model_expects_what_its_pushes_do_and_no_steady_error(name):
    plant, step = PLANTS[name], np.ones((150, 1))
    answer = _StepRegulator(plant, (0,)).answer(0.01, 0.001)
    push, expected = np.split(simulate(answer.filter, step), [plant.width - 1], axis=1)
    assert answer.filter.stable
    assert simulate(plant, np.hstack([push, step])) == pytest.approx(expected, abs=1e-8)
    assert answer.filter.at(np.zeros(1))[0, plant.width - 1, 0] == pytest.approx(0, abs=1e-10)
    assert answer.peak == pytest.approx(np.abs(push).max(axis=0), rel=1e-3)


@pytest.mark.parametrize("name", ["late disturbance", "early disturbance", "inverse response"])
def test_its_pushes_are_the_least_squares_ones(name):
    plant, n = PLANTS[name], 200
    answer = _StepRegulator(plant, (0,)).answer(0.04, 0.01)
    pulse, ones = np.eye(n)[0], np.ones(n)
    G = scipy.linalg.toeplitz(simulate(plant, np.column_stack([pulse, 0 * ones]))[:, 0], 0 * ones)
    upset = simulate(plant, np.column_stack([0 * ones, ones]))[:, 0]
    steady = -upset[-1] / G[:, 0].sum()
    rows = np.vstack([G, 0.2 * (np.eye(n) - np.eye(n, k=-1)), 0.1 * np.eye(n)])
    best = np.linalg.lstsq(rows, np.concatenate([-upset, 0 * ones, 0.1 * steady * ones]))[0]
    assert simulate(answer.filter, ones)[:60, 0] == pytest.approx(best[:60], abs=1e-5)


def test_a_long_dead_time_adds_no_states():
    plant = plant_of([([0.5], [12, 1], 200), ([1.0], [9, 1], 260)])
    assert len(_StepRegulator(plant, (0,)).answer(0.01, 0.001).filter.A) == 3


def test_a_lead_lag_block_is_its_transfer_function_in_backward_differences():
    path = LeadLag(disturbance="d", input="u", gain=-2.0, lead=7.0, lag=3.0, dead_time=1.5)
    block = lead_lag_filter([path], disturbances=("d",), inputs=("u",), outputs=1, dt=0.5)
    d = np.random.default_rng(0).normal(size=40)
    push = scipy.signal.lfilter([0, 0, 0, -2 * 7.5, 2 * 7.0], [3.5, -3.0], d)
    assert simulate(block, d) == pytest.approx(np.column_stack([push, 0 * d]))
    with pytest.raises(ValueError, match="whole number of periods"):
        lead_lag_filter([path], disturbances=("d",), inputs=("u",), outputs=1, dt=1)


@cache
def calm_log():
    u = ddc.excitation(1, 500, kind="prbs", hold=10, seed=0)
    y = simulate(plant_of([LAG]), u.T).T + 0.01 * np.random.default_rng(0).normal(size=500)
    data = ddc.InputOutputData(u, y, dt=1)
    return u, y, data._loop_model


def design_for(designer, path, *, noise=0.002, doubt=0.0, acts=True, **settings):
    """Design for the fitted plant and this path, whose gain has a deviation of `doubt`."""
    u, y, model = calm_log()
    G, Gd = model.unscaled, plant_of([path])
    joint = DelayedStateSpace(
        scipy.linalg.block_diag(G.A, Gd.A),
        scipy.linalg.block_diag(G.B, Gd.B),
        np.hstack([G.C, Gd.C]),
        np.hstack([G.D, Gd.D]),
        np.append(G.source, 1),
        np.append(G.delay, Gd.delay),
        2,
    )
    known = DisturbanceModel(
        names=("feed",),
        joint=joint,
        acts=np.array([acts]),
        point=np.zeros(1),
        sizes=np.ones(1),
        noise=np.array([noise]),
        persistence=np.array([0.99]),
        plausible=tuple(joint.scaled(np.ones(1), np.array([1, 1 + s * doubt])) for s in (-1, 1)),
    )
    data = ddc.InputOutputData(u, y, d=0 * u, disturbances="feed", dt=1)
    still = {"d": data.d, "disturbances": known.names}
    record, logged = replace(model.record, **still), replace(model.logged, **still)
    vars(data)["_loop_model"] = replace(model, record=record, logged=logged, disturbances=known)
    return designer(**({"limits": (-6, 6), "confidence": None} | settings)).design(data)


def run(design, path, d, readings, sensor_noise=0.0):
    """Return the inputs and the true outputs."""
    A, B, C, _ = realisation(plant_of([LAG, path]))
    runner, x, rows, rng = design.runner(u=0), np.zeros(len(A)), [], np.random.default_rng(1)
    for true, reading in zip(d, readings, strict=True):
        u = runner.step(C @ x + sensor_noise * rng.normal(), 0.0, disturbances=reading)[0]
        rows.append((u, (C @ x)[0]))
        x = A @ x + B @ [u, true]
    return np.array(rows).T


def pi(**settings):
    return ddc.PID("pi", **settings)


STEP = 1.0 * (np.arange(200) >= 5)


@pytest.mark.parametrize("designer", [ddc.Tracking, ddc.Predictive, pi])
@pytest.mark.parametrize(("path", "share"), [(SLOW, 0.1), (QUICK, 0.6)])
def test_feedforward_cuts_the_error_after_a_step_and_leaves_none(designer, path, share):
    design = design_for(designer, path)
    told, untold = (run(design, path, STEP, readings)[1] for readings in (STEP, 0 * STEP))
    assert np.abs(told).sum() < share * np.abs(untold).sum()
    assert abs(told[-1]) < 1e-4


def test_a_block_that_can_cancel_the_disturbance_is_the_textbook_one_and_is_printed():
    design = design_for(pi, SLOW)
    (path,) = design._paths
    assert (path.gain, path.dead_time) == (pytest.approx(-2, rel=0.03), 4)
    assert (path.lead, path.lag) == pytest.approx((11.5, 8.5), rel=0.15)
    assert f"gain = {path.gain:.4g} [u[0]]/[feed]" in str(design)


@pytest.mark.parametrize("designer", [ddc.Tracking, pi])
def test_input_noise_bounds_and_reports_both_sensors(designer):
    design = design_for(designer, SLOW, noise=0.05, input_noise=0.03)
    readings = 0.05 * np.random.default_rng(2).normal(size=6000)
    u = run(design, SLOW, 0 * readings, readings, sensor_noise=0.01)[0]
    assert design.metrics.input_noise[0] <= 0.0301
    assert u[200:].std() == pytest.approx(design.metrics.input_noise[0], rel=0.1)
    assert simulate(design._law.feedforward.filter, STEP)[-1, 0] < -1


@pytest.mark.parametrize("designer", [ddc.Tracking, pi])
def test_a_doubtful_path_shrinks_to_nothing(designer):
    filters = [design_for(designer, SLOW, doubt=s)._law.feedforward.filter for s in (0.6, 1.1)]
    half, none = (each.at(np.zeros(1))[0, 0, 0].real for each in filters)
    assert -1.5 < half < -0.8
    assert none == 0


@pytest.mark.parametrize("designer", [ddc.Tracking, pi])
def test_the_push_after_a_usual_step_stays_within_the_room(designer):
    design = design_for(designer, ([1.0], [1, 1], 3), noise=0.0, limits=(-4, 4))
    assert 2 < np.abs(simulate(design._law.feedforward.filter, STEP)[:, 0]).max() < 4.01


def test_a_disturbance_without_effect_is_accepted_and_ignored():
    design = design_for(ddc.Tracking, SLOW, acts=False)
    assert not run(design, SLOW, 0 * STEP, STEP)[0].any()


def test_a_disturbance_that_acts_like_the_input_needs_only_a_gain():
    (path,) = design_for(pi, LAG)._paths
    assert (path.gain, path.lead, path.lag) == (pytest.approx(-1, rel=0.03), 0, 0)
