"""The check by frequency, against eigenvalues and dense sweeps."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddc._loops.analysis.given_law import law_of
from ddc._proof.ball_arithmetic import HUGE, Balls
from ddc._proof.robust_stability import examine
from ddc._proof.uncertainty_set import DelayedStateSpace, UncertaintySet

SEEDS = given(st.integers(0, 10_000))
QUICK = settings(max_examples=30, derandomize=True, deadline=None)


def stable(rng, n):
    A = rng.normal(size=(n, n))
    return A * rng.uniform(0.3, 0.98) / np.abs(np.linalg.eigvals(A)).max()


def uncertainty_set_of(plant, error):
    """Return the plants ``plant + t error``, for t from -1 to 1."""
    p, m = plant.D.shape
    equations = DelayedStateSpace.plain(
        plant.A, np.pad(plant.B, ((0, 0), (0, p))), -plant.C, np.hstack([-plant.D, np.eye(p)])
    )
    right = DelayedStateSpace.plain(
        error.A, np.pad(error.B, ((0, 0), (0, p))), error.C, np.pad(error.D, ((0, 0), (0, p)))
    )
    left = DelayedStateSpace.plain(np.zeros((0, 0)), np.zeros((0, p)), np.zeros((p, 0)), np.eye(p))
    return UncertaintySet(equations, left, right, (np.eye(p)[None],), np.ones(m + p))


def verdict(plants, controller):
    m, p = controller.D.shape
    law = law_of(controller, (["u"] * m, ["y"] * p), np.zeros(m + p), np.ones(m + p), None)
    return examine(plants, law.matrix, law.memory)


def radius(plant, controller):
    return np.abs(ct.feedback(plant, controller).poles()).max()


@QUICK
@SEEDS
def test_the_balls_hold_the_response_at_complex_angles(seed):
    rng = np.random.default_rng(seed)
    B, C, D = rng.normal(size=(4, 3)), rng.normal(size=(2, 4)), rng.normal(size=(2, 3))
    system = DelayedStateSpace(
        stable(rng, 4), B, C, D, np.array([0, 1, 0]), rng.integers(0, 20, 3), 2
    )
    angles, reach = rng.uniform(0, np.pi, 40), 10 ** rng.uniform(-4, -1, 40)
    t, found = np.exp(2j * np.pi * rng.random(40)), system.around(angles, reach)
    miss = system.at(angles + t * reach) - found.centre - t[:, None, None] * found.linear
    assert (np.abs(miss) <= found.radius).all()


@QUICK
@SEEDS
def test_the_balls_hold_the_inverse(seed):
    rng = np.random.default_rng(seed)
    M, radius = rng.normal(size=(50, 3, 3)), 10 ** rng.uniform(-3, 0, (50, 3, 3))
    inverse = Balls(M, radius).inverse(0.9)
    other = np.linalg.inv(M + radius * rng.choice([-1, 1], M.shape))
    assert (np.abs(other - inverse.centre) <= inverse.radius).all()
    assert (inverse.radius < HUGE).any()


@QUICK
@SEEDS
def test_without_uncertainty_it_agrees_with_the_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    m, p = rng.integers(1, 3, 2)
    plant = ct.ss(stable(rng, 3), rng.normal(size=(3, m)), rng.normal(size=(p, 3)), 0, 1)
    controller = ct.ss(
        1.1 * stable(rng, 2),
        rng.normal(size=(2, p)),
        0.2 * rng.normal(size=(m, 2)),
        0.1 * rng.normal(size=(m, p)),
        1,
    )
    assert verdict(uncertainty_set_of(plant, 0 * plant), controller).stable == (
        radius(plant, controller) < 1
    )


PLANT, PI = ct.ss(0.9, 0.1, 1, 0, 1), ct.ss(1, 1, 0.3, 2, 1)


@pytest.mark.parametrize("angle", [0.0123, 0.37, 2.9])
def test_a_needle_between_any_grids_points_is_found(angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    needle = ct.ss((1 - 1e-6) * turn, [[1e-6], [0]], [[1, 0]], 0, 1)
    assert max(radius(PLANT + t * needle, PI) for t in (-50, 50)) > 1
    assert not verdict(uncertainty_set_of(PLANT, 50 * needle), PI).stable
    assert verdict(uncertainty_set_of(PLANT, 0.05 * needle), PI).stable


def test_the_peak_bounds_every_plant_and_is_not_loose():
    error = ct.ss(0.5, 0.03, 1, 0, 1)
    points = np.exp(1j * np.geomspace(1e-3, np.pi, 2000))
    peak = max(np.abs(1 / (1 + ((PLANT + t * error) * PI)(points))).max() for t in (-1, 0, 1))
    assert peak <= verdict(uncertainty_set_of(PLANT, error), PI).peak <= 1.08 * peak
