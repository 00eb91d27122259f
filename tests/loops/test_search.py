"""The parts that make tuning quick give what the plain methods give."""

import numpy as np
import pytest

import ddc
from ddc._loops.analysis.frequency_response import LoopAnalysis, law_response
from ddc._loops.search import Limits, StableLoop, most_promising
from ddc._models.law import Columns
from ddc._proof.uncertainty_set import DelayedStateSpace

ANGLES = np.geomspace(1e-3, np.pi, 40)


@pytest.mark.parametrize("defective", [False, True])
def test_a_law_s_response_solves_its_equations(defective):
    columns = Columns.of(states=4, inputs=2, outputs=3, setpoints=1, memory=2)
    matrix = 0.3 * np.random.default_rng(0).standard_normal((6, columns.width))
    if defective:  # a chain of delays has no basis of modes
        matrix[2:, columns.state] = np.eye(4, k=1)
    blocks = columns.split(matrix)
    for z, Cy, Cr in zip(np.exp(1j * ANGLES), *law_response(matrix, columns, ANGLES), strict=True):
        on_u = blocks.u + blocks.past[:, :2] / z + blocks.past[:, 2:] / z**2
        equations = np.diag([1, 1, z, z, z, z]) - np.hstack([on_u, blocks.state])
        expected = np.linalg.solve(equations, np.hstack([blocks.y, blocks.setpoint]))[:2]
        np.testing.assert_allclose(np.hstack([-Cy, Cr]), expected, atol=1e-10)


@pytest.mark.parametrize("penalty", [0.1, 5.0, 1e9])
def test_the_most_promising_loop_is_that_of_a_full_comparison(penalty):
    one = np.ones((1, 1))
    plant = DelayedStateSpace.plain(0.9 * one, 0.1 * one, one, 0 * one)
    analysis = LoopAnalysis(plant, (0,), ANGLES, one)
    integrator = 1 / (1 - np.exp(-1j * ANGLES))[:, None, None]
    loops = []
    for gains in np.random.default_rng(1).uniform(0.05, [8, 2], (60, 2)):
        controller = gains[0] + gains[1] * integrator
        loops.append(StableLoop(gains, analysis(controller, controller)))
    limits = Limits(peak=1.3, input_noise=np.array([4.0]))
    merits = [
        loop.figures.load_error + penalty * max(limits.excess(loop.figures).max(), 0)
        for loop in loops
    ]
    found = most_promising(loops, lambda figures: figures.load_error, limits, penalty)
    assert found is loops[np.argmin(merits)]


def test_the_order_of_the_columns_does_not_change_a_tracking_design():
    rng = np.random.default_rng(2)
    A, B = np.diag([0.9, 0.8]), np.array([[0.1, 0.02], [-0.05, 0.3]])
    u, y = rng.standard_normal((2, 80)), np.zeros((2, 80))
    for k in range(79):
        y[:, k + 1] = A @ y[:, k] + B @ u[:, k]
    inputs, outputs = [1, 0], [1, 0]
    first = ddc.Tracking(confidence=None).design(ddc.InputOutputData(u, y, dt=1))
    second = ddc.Tracking(confidence=None).design(ddc.InputOutputData(u[inputs], y[outputs], dt=1))
    noise = first.metrics.input_noise
    assert second.metrics.peak == pytest.approx(first.metrics.peak, rel=1e-4)
    assert second.metrics.recovery_time == first.metrics.recovery_time
    np.testing.assert_allclose(second.metrics.input_noise, noise[inputs], rtol=1e-3)
