"""A quick version of the aimed hunt for a false region, and tests of the hunt itself."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.nonlinear.hunt import CASES, WorstPlants, experiment, hunt, trial


def test_the_worst_plants_explain_the_samples_and_touch_their_bounds():
    case = CASES["polynomial, two terms"]
    _, samples = experiment(case, 0)
    plants = WorstPlants(case, samples)
    plants.aim_at(np.array([1.0, -2, 1, 8, 1]))
    for rows, successors in zip(plants.rows, samples.successors, strict=True):
        errors = np.abs(successors - np.array(rows[1:]) @ plants.W) / case.noise
        assert errors.max() < 1 + 1e-6
        assert ((errors > 1 - 1e-6).sum(axis=1) >= len(plants.W)).all()


def test_the_hunt_finds_a_region_that_only_the_true_plant_keeps():
    noisy = replace(CASES["a term out of the input's reach"], noise=0.01)
    K, N, P = np.array([[1.1, 0.3]]), np.zeros((1, 1)), np.eye(2) / 0.7**2
    for case in (noisy, replace(noisy, noise=0.0)):
        plants = WorstPlants(case, experiment(case, 0)[1])
        assert hunt(case, plants, K, N, P).false == (case is noisy)


@pytest.mark.parametrize(
    "name",
    [
        "polynomial, two terms",
        "polynomial, away from the origin",
        "polynomial, a term and a remainder in u",
        "pendulum, continuous",
    ],
)
def test_no_start_leaves_the_region_and_no_input_passes_its_limit(name):
    worst, _ = trial(CASES[name], seed=1)
    assert not worst.false


def test_a_planted_region_is_caught_where_the_true_one_is_tight():
    worst, planted = trial(CASES["a term out of the input's reach"], seed=0)
    assert not worst.false
    assert planted.growth > 1


def test_a_planted_region_is_caught_where_the_limits_are_tight():
    worst, planted = trial(CASES["polynomial, limits"], seed=0)
    assert not worst.false
    assert planted.input > 1
