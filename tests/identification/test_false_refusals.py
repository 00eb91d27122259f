"""Logs that look hopeless to a careless fit, though they show the plant."""

import control as ct
import numpy as np
import pytest
from scipy.signal import lfilter

import ddc
from benchmarks.processes import is_stable
from ddc._identification.prediction_error.dead_times import _refuted
from ddc._identification.prediction_error.samples import Samples, Tap


def slow_log(seed, delay=0, count=1000):
    """Return a slow multisine through two lags, with heavy disturbances early in the log."""
    rng, k = np.random.default_rng(seed), np.arange(count)
    u = sum(np.sin(2 * np.pi * j * k / count + rng.uniform(0, 7)) for j in range(1, 25)) / 4
    force = np.pad(u, (delay, 0))[:count] + rng.normal(size=count) * np.where(k < 300, 2, 0.5)
    return ddc.InputOutputData(u, lfilter([0, 0.016], np.poly([0.98, 0.8]), force))


@pytest.mark.parametrize(("delay", "refuted"), [(0, True), (320, False)])
def test_a_dead_time_cannot_win_by_hiding_the_worst_samples(delay, refuted):
    samples = Samples.of(slow_log(0, delay)._record)
    assert _refuted(samples, (Tap(0, 320),), (Tap(0, 0),)) == refuted


def test_a_slow_multisine_shows_the_gain():
    gain = slow_log(1)._model.unscaled.at(np.array([1e-9]))[0, 0, 0]
    assert gain.real == pytest.approx(4, rel=0.3)


def drifting_level(seed):
    """Return a short log of a slow plant, whose pole the drift may move to either side of 1."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.choice([-1.0, 1.0], 100), 2)
    level = lfilter([0, 0.1], [1, -0.97], u)
    return ddc.InputOutputData(u, level + 0.1 * rng.normal(size=200).cumsum())


@pytest.mark.filterwarnings("ignore::ddc.DDCWarning")
@pytest.mark.parametrize("seed", [3, 6, 8])
def test_the_slope_gives_the_direction_of_a_slow_plant(seed):
    design = ddc.PID().design(drifting_level(seed))
    assert is_stable(ct.ss(0.97, 0.1, 1, 0, 1), design.controller)


def balanced_log(seed):
    """Return the positions of a cart and two unstable modes, logged under state feedback."""
    stiffness, push = np.diag([0.0, 16, 80]), np.ones((3, 1))
    A, B = (
        np.block([[0 * stiffness, np.eye(3)], [stiffness, 0 * stiffness]]),
        np.vstack([0 * push, push]),
    )
    plant = ct.ss(A, B, np.eye(3, 6), 0).sample(0.05)
    gain, rng = ct.dlqr(plant, np.eye(6), 1)[0], np.random.default_rng(seed)
    x, log = np.zeros(6), []
    for dither in np.repeat(rng.choice([-1.0, 1.0], 200), 2):
        u = dither - gain @ x
        log.append([*u, *np.round(x[:3], 3)])
        x = plant.A @ x + plant.B @ u
    signals = np.array(log).T
    return ddc.InputOutputData(signals[:1], signals[1:], dt=0.05), plant


def test_integrators_under_feedback_seldom_get_needless_states():
    # About one log in six gets a spare state, and rounding errors decide which one.
    right = 0
    for data, plant in map(balanced_log, range(6)):
        found = np.sort(np.abs(np.linalg.eigvals(data._model.plant.A)))
        true = np.sort(np.abs(plant.poles()))
        assert found[-2:] == pytest.approx(true[-2:], rel=0.05)  # the unstable modes, always
        right += len(found) == len(true) and np.allclose(found, true, rtol=0.05, atol=0)
    assert right >= 4
