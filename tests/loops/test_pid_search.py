"""The shortcuts of PID's tuning, against the long way round."""

from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

import ddc
from ddc._loops.analysis.step_response import closed
from ddc._loops.analysis.step_sums import StepSums
from ddc._loops.pid.loops import PIDLoops
from ddc._loops.pid.pairing import Pairing, pairings
from ddc._loops.pid.setpoint_weights import SetpointResponse
from ddc._loops.pid.slopes import nearby_figures
from ddc._loops.search import StableLoop
from ddc._loops.specification import analysis_for
from ddc._proof.uncertainty_set import DelayedStateSpace

GAINS = np.array([[0.3, 1.0, 0.2], [-1.0, 0.4, 0.3]])


@cache
def loops_of(outputs, inputs):
    u = ddc.excitation(inputs, 500, kind="prbs", hold=6, seed=0)
    y = lfilter([0, 0, 0, 0.1], [1, -0.9], GAINS[:outputs, :inputs] @ u)
    y += np.random.default_rng(0).normal(0, 0.01, y.shape)
    model, specification = ddc.PID()._prepare(ddc.InputOutputData(u, y, dt=1))
    analysis = analysis_for(model, specification.tracked, specification.confidence)
    pairing = Pairing((1, 0), (1.0, -1.0), 0) if outputs == 2 else Pairing((0,), (1.0,), 0)
    sums = StepSums(analysis.angles)
    return PIDLoops(model, specification, analysis, sums, pairing, (0.0,) * outputs)


@pytest.mark.parametrize(("outputs", "inputs"), [(1, 1), (2, 2), (2, 3)])
def test_the_slopes_are_those_of_finite_differences(outputs, inputs):
    loops, step = loops_of(outputs, inputs), 1e-6
    x = np.log([0.6, 0.1, 0.1, 3]).repeat(outputs) + np.linspace(0, 0.3, 4 * outputs)
    here = loops.analyse(x)
    predicted = nearby_figures(loops, StableLoop(x, here), step)
    analysed = [loops.analyse(each) for each in x + step * np.eye(len(x))]
    names = ["load_error", "setpoint_error", "input_noise", "peak", "late_peak", "unexcited_share"]
    if outputs == 1:
        names += ["share", "late_share", "dead_time_share"]
    for name in names:
        found, true = (
            np.array([getattr(each, name) - getattr(here, name) for each in moved])
            for moved in (predicted, analysed)
        )
        assert found == pytest.approx(true, abs=1e-3 * np.abs(true).max()), name


def test_screening_tells_stable_loops_as_their_poles_do():
    loops = loops_of(2, 2)
    starts = np.log([[kp, kp, ki, ki] for kp in (0.1, 1, 10) for ki in (0.01, 0.1, 3)])
    matrices = [closed(loops.model.unscaled, loops.law(loops.gains(x)))[0] for x in starts]
    stable = [np.abs(np.linalg.eigvals(A)).max() < 1 for A in matrices]
    assert 0 < sum(stable) < len(stable)
    assert np.isfinite(loops.screen(starts, 1.6, np.ones(2))).tolist() == stable


def test_many_loops_are_paired_by_assignment_with_runners_up():
    rng = np.random.default_rng(0)
    inputs = rng.permutation(8)
    gain = np.eye(8)[inputs] + rng.uniform(-0.2, 0.2, (8, 8))
    plant = DelayedStateSpace.plain(0.9 * np.eye(8), 0.1 * gain, np.eye(8), np.zeros((8, 8)))
    safe, risky = pairings(plant, tuple(range(8)), 1e-3)
    assert safe[0].inputs == tuple(inputs)
    assert len({each.inputs for each in safe + risky}) > 1


def test_a_step_that_overshoots_at_any_weight_gets_the_quickest_lag():
    time = np.arange(400)
    ringing = 1 - np.exp(-time / 25) * np.cos(time / 8)
    response = SetpointResponse.of(np.array([ringing, ringing]), 1)
    shapes = response.ranked()
    first = next(shapes)
    step = lfilter([1 / (first.lag + 1)], [1, -first.lag / (first.lag + 1)], ringing)
    assert step.max() < 1.03
    assert first.settling == np.flatnonzero(np.abs(step - 1) > 0.05).max() + 1
    assert first.settling < 1.2 * min(each.settling for each in shapes if each.overshoot < 0.02)
