import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from benchmarks.soundness import outcome, trial
from ddc._state_feedback.uncertainty.polytope import Polytope


def radius_needed(plants, Z):
    return np.linalg.norm(np.linalg.solve(plants.L, Z - plants.Z) @ np.linalg.inv(plants.R), 2)


@given(st.integers(0, 10_000))
def test_every_set_holds_the_true_plant(seed):
    rng = np.random.default_rng(seed)
    case = trial(rng)
    transitions = case.data._transitions
    bound, scale = case.noise._bound(transitions), transitions.scale
    Z = np.hstack([case.B, case.A]) * scale / scale[transitions.m :, None]
    assert not bound.contradicted()
    if bound.energy_set is None:
        return
    assert radius_needed(bound.energy_set, Z) <= 1
    if bound.amplitude is not None:
        box = bound.box(np.linalg.qr(rng.normal(size=(len(scale), len(scale))))[0])
        assert (np.abs((Z - box.Z) @ np.linalg.inv(box.T)) <= box.H).all()
        plants = box.ellipsoid(rng.uniform(0.1, 1, len(Z)), rng.uniform(0.1, 1, len(scale)))
        corner = box.Z + (box.H * rng.choice([-1, 1], box.H.shape)) @ box.T
        assert radius_needed(plants, corner) <= 1 + 1e-6


@given(st.integers(0, 999))
def test_polytope_bounds_are_those_of_the_whole_programme(seed):
    rng = np.random.default_rng(seed)
    G, h, c = rng.normal(size=(400, 5)), rng.uniform(0.1, 2, 400), rng.normal(size=5)
    least = linprog(c, A_ub=G, b_ub=h, bounds=(-3, 3)).fun
    assert least - 1e-5 <= Polytope(G, h, np.full(5, 3.0)).least(c) <= least + 1e-9


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_no_false_certificate(first):
    outcomes = [outcome(seed) for seed in range(first, first + 100)]
    assert not [name for name in outcomes if name.startswith("FALSE")]
    assert outcomes.count("certified") > 40
