"""Noisy logs of typical rigs: the controller works on the true plant, or there is a warning."""

import warnings

import control as ct
import numpy as np
import pytest

import ddc
from benchmarks.rigs import stabilises

A = np.diag([-1 / 63, -1 / 91, -1 / 39, -1 / 56]) + np.diag([1 / 39, 1 / 56], 2)
B = 0.11 * np.array([[0.43, 0], [0, 0.34], [0, 0.66], [0.57, 0]])
TANKS = ct.ss(A, B, np.eye(2, 4) / 2, 0).sample(3)  # non-minimum phase
PROCESS = ct.ss(ct.tf(2, [200, 30, 1]).sample(1) * ct.tf(1, [1, 0, 0], 1))


def open_loop(plant, seed, samples, hold, noise):
    rng = np.random.default_rng(seed)
    u = ddc.excitation(plant.ninputs, samples, kind="prbs", hold=hold, seed=rng)
    y = ct.forced_response(plant, U=u).y
    y = 20 + y + noise * y.std(axis=1, keepdims=True) * rng.normal(size=y.shape)
    return ddc.InputOutputData(u, y, dt=plant.dt).remove_offset()


def under_pi_control(seed, steps):
    rng, x, total, load, log = np.random.default_rng(seed), np.zeros(4), 0.0, 0.0, []
    for k in range(800):
        y = (PROCESS.C @ x)[0] + 0.02 * rng.normal()
        error = steps * (k // 80 % 2) - y
        total, load = total + 0.04 * error, 0.98 * load + 0.03 * rng.normal()
        log.append((error + total + 0.02 * rng.normal(), y))
        x = PROCESS.A @ x + PROCESS.B[:, 0] * (error + total + load)
    return ddc.InputOutputData(*np.transpose(log), dt=1).remove_offset()


@pytest.mark.parametrize("seed", range(4))
def test_noise_does_not_flip_the_tanks_steady_state_gain(seed):
    data = open_loop(TANKS, seed, 600, 8, 0.1)
    assert stabilises(ddc.OutputFeedback(integral_action=True).design(data).controller, TANKS)


def test_a_lag_that_would_flip_it_gets_a_warning():
    with pytest.warns(ddc.DDCWarning, match="lag=2 is too small"):
        design = ddc.OutputFeedback(2, integral_action=True).design(
            open_loop(TANKS, 0, 600, 8, 0.1)
        )
    assert not stabilises(design.controller, TANKS)


@pytest.mark.parametrize("seed", range(3))
def test_dead_time(seed):
    plant = ct.ss(ct.tf(2, [10, 1]).sample(1) * ct.tf(1, np.eye(21)[0], 1))
    design = ddc.OutputFeedback(integral_action=True).design(open_loop(plant, seed, 600, 30, 0.1))
    assert stabilises(design.controller, plant)


@pytest.mark.parametrize("seed", range(3))
def test_a_loop_needs_set_point_steps(seed):
    with pytest.warns(ddc.DDCWarning) as caught:
        ddc.OutputFeedback().design(under_pi_control(seed, steps=0))
    assert any("under feedback" in str(each.message) for each in caught)
    with warnings.catch_warnings(record=True, action="always") as caught:
        design = ddc.OutputFeedback(integral_action=True).design(under_pi_control(seed, steps=2))
    assert not any("under feedback" in str(each.message) for each in caught)
    assert stabilises(design.controller, PROCESS)


def test_a_zero_at_dc_under_noise():
    data = open_loop(ct.ss(ct.tf([5, 0], [20, 9, 1])).sample(1), 0, 500, 15, 0.05)
    with pytest.warns(ddc.DDCWarning) as caught:
        ddc.OutputFeedback(integral_action=True).design(data)
    assert any("zero at DC" in str(each.message) for each in caught)
