"""Absurd readings are survived, and true ones are believed however large."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ddc
from tests.runtime.designs import MAKERS, PLANT, U, Y, made, outputs

KINDS = [*MAKERS, "PID", "Predictive"]


@cache
def design(kind):
    if kind in MAKERS:
        return made(kind)
    return getattr(ddc, kind)(limits=(U - 5, U + 5)).design(outputs(300, 0.02))


def closed(runner, setpoint, samples, false=None, rest=Y):
    """Return the true outputs, if the first sensor gives the `false` readings at their samples."""
    x, rows = np.zeros(2), []
    for k in range(samples):
        rows.append(rest + x)
        y = [(false or {}).get(k, rows[-1][0]), rows[-1][1]]
        x = PLANT.A @ x + PLANT.B @ (runner.step(y, setpoint) - U)
    return np.array(rows)


@pytest.mark.parametrize("kind", KINDS)
def test_a_loop_recovers_like_after_an_ordinary_upset(kind):
    runner = design(kind).runner(u=U, limits=(U - 5, U + 5))
    clean = closed(runner, Y + 0.5, 150)[-1]
    for value in 9.9e37, -9999, 2.0**32:
        for first, count in (0, 1), (0, 20), (30, 1), (30, 150):
            runner.reset()
            false = dict.fromkeys(range(first, first + count), value)
            y = closed(runner, Y + 0.5, first + count + 100, false)
            assert_allclose(y[-1], clean, atol=0.02, err_msg=f"{value}, {first}, {count}")
            assert runner.skipped == 0


def test_an_error_code_moves_no_input_while_it_is_counted():
    runner = made("tracking").runner(u=U)
    last = runner.step(Y, Y + 0.1)
    assert_array_equal([runner.step([65535, Y[1]]) for _ in range(100)], [last] * 100)
    assert runner.skipped == 100


@pytest.mark.parametrize("count", [1, 10])
def test_a_false_start_does_not_become_the_set_point(count):
    y = closed(made("tracking").runner(u=U), None, 100, dict.fromkeys(range(count), -9999))
    assert_allclose(y, [Y] * 100, atol=1e-9)


@pytest.mark.parametrize("kind", ["tracking", "PID", "Predictive"])
def test_a_plant_that_starts_far_from_the_log_is_controlled(kind):
    far = closed(design(kind).runner(u=U), Y + 1e5 + 1, 60, rest=Y + 1e5)
    near = closed(design(kind).runner(u=U), Y + 1, 60)
    assert_allclose(far[-1] - 1e5, near[-1], atol=0.01)


def test_readings_that_run_away_ever_faster_are_all_used():
    runner = made("lqr").runner()
    for k in range(300):
        runner.step(Y + k**3, Y + k**3)
        assert runner.skipped == 0


def test_a_huge_step_in_the_set_point_is_followed_like_a_small_one():
    runner = made("tracking").runner(u=U, limits=(-np.inf, np.inf))
    small = closed(runner, Y + 1, 40) - Y
    runner.reset()
    assert_allclose(closed(runner, Y + 1e6, 40) - Y, 1e6 * small, atol=1e-3)


def test_the_system_skips_an_impossible_first_reading():
    system = made("tracking").runner(u=U).system()
    start = np.zeros(system.nstates)
    assert_array_equal(system.dynamics(0, start, [*Y, 9.9e37, Y[1]]), start)
