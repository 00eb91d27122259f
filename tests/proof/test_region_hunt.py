"""A quick version of the aimed hunt for a false region, and tests of the hunt itself."""

from dataclasses import replace

import numpy as np

from benchmarks.nonlinear.hunt import CASES, WorstPlants, designed, experiment, hunt, trial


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


def test_the_whole_space_survives_the_hunt():
    worst, planted = trial(CASES["pendulum, continuous"], seed=1)
    assert not worst.false
    assert planted is None


def test_a_tight_region_survives_the_hunt_and_a_planted_one_does_not():
    worst, planted = trial(CASES["a term out of reach, with noise"], seed=0)
    assert not worst.false
    assert planted.growth > 1
    assert planted.input > 1


def test_an_edit_of_a_design_fails_its_check():
    case = CASES["a term out of the input's reach"]
    design = designed(case, experiment(case, 0)[0])
    for part in (design.K, design.N, design.region_of_attraction.P):
        assert design.certified and design.certificate.check()
        before = part.copy()
        part[0, 0] += 10
        assert not design.certified and not design.certificate.check()
        part[:] = before
