"""Exact data that a wrong plant explains must never be certified."""

import control as ct
import numpy as np
import pytest

import ddc
from benchmarks.rigs import stabilises

CARTS = ddc.plants.two_carts()


def doubted(data, match, lag=None):
    with pytest.warns(ddc.DDCWarning, match=match):
        return not ddc.OutputFeedback(lag).design(data).certified


def runs_from_rest(length):
    inputs = np.random.default_rng(0).uniform(-1, 1, (20, length))
    return ddc.combine(
        ddc.InputOutputData.from_response(ct.forced_response(CARTS, U=u)) for u in inputs
    )


@pytest.mark.parametrize("lag", [None, 4])
@pytest.mark.parametrize("law", [ct.tf(0.5, 1, 1), ct.tf([0.5, -0.45], [1, -1], 1)])
def test_a_loop_without_dither_shows_its_controller(law, lag):
    plant = ct.ss(ct.tf([1, 0.5, 0.2, 0.1], np.poly([1.1, 0.5, -0.4, 0.3]), 1))
    noise = np.random.default_rng(0).normal(size=60)
    y = ct.forced_response(ct.feedback(1, plant * ct.ss(law)), U=noise).outputs
    u = ct.forced_response(law, U=-y).outputs
    assert doubted(ddc.InputOutputData(u, y, dt=1), "under feedback", lag)


def test_a_loop_with_dither_shows_the_plant():
    plant = ct.ss(ct.tf([1, 0.5], np.poly([1.1, 0.5]), 1))
    dither = np.random.default_rng(0).normal(size=60)
    y = ct.forced_response(ct.feedback(plant, 0.5), U=dither).outputs
    design = ddc.OutputFeedback().design(ddc.InputOutputData(dither - 0.5 * y, y, dt=1))
    assert design.certified
    assert stabilises(design.controller, plant)


@pytest.mark.parametrize(("length", "lag"), [(5, None), (7, None), (8, None), (7, 4)])
def test_short_runs_from_rest_fit_any_plant(length, lag):
    assert doubted(runs_from_rest(length), "longer runs", lag)


def test_longer_runs_from_rest_do_not():
    design = ddc.OutputFeedback().design(runs_from_rest(10))
    assert design.certified
    assert stabilises(design.controller, CARTS)
    assert "did not excite" in design.certificate.statement


def test_a_second_run_of_the_same_sine_confirms_nothing():
    u = 0.5 + np.sin(0.3 * np.arange(1100))
    y = ct.forced_response(ct.tf(1, np.poly([0.9, 0.8, 0.7, 0.6]), 1), U=u).outputs
    runs = [ddc.InputOutputData(size * u[1000:], size * y[1000:]) for size in (1, 2)]
    assert doubted(ddc.combine(runs), "sines")


def test_one_loop_closed_and_one_input_excited():
    plant, law = ct.ss(1.2, 1, 1, 0, 1), ct.tf([0.9, -0.7], [1, -1], 1)
    v, noise = ddc.excitation(2, 100, kind="prbs", seed=0)
    y = ct.forced_response(ct.feedback(plant, ct.ss(law)), U=0.5 * v + 0.1 * noise).outputs
    u = ct.forced_response(law, U=-y).outputs
    assert doubted(ddc.InputOutputData([u, v], y), r"u\[0\] follows")


def test_a_true_direct_term_under_a_coloured_input_needs_the_users_word():
    plant = ct.ss(0.9, 1, 1, 0.5, 1)
    white = np.random.default_rng(0).normal(size=200)
    u = ct.forced_response(ct.tf(1, [1, -0.8], 1), U=white).outputs
    data = ddc.InputOutputData(u, ct.forced_response(plant, U=u).outputs, dt=1)
    assert doubted(data, "trust_feedthrough")
    design = ddc.OutputFeedback(trust_feedthrough=True).design(data)
    assert design.certified
    assert stabilises(design.controller, plant)
    assert "feedback alone" in design.certificate.statement
