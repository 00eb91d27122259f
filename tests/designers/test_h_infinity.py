import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddc
from benchmarks.rigs import (
    REACTOR,
    cubic,
    derivative_experiment,
    experiment,
    h2_norm,
    least_peak,
    pendulum_experiment,
    random_plant,
    spectral_radius,
    swept_norm,
)

A, B, C, D = REACTOR.A, REACTOR.B, np.eye(6, 4), np.eye(6, 2, -4)
TRUE_NORM = {ddc.H2: h2_norm, ddc.HInfinity: swept_norm}


@pytest.mark.parametrize("discrete", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_both_routes_reach_the_true_plants_optimum(seed, discrete):
    rng = np.random.default_rng(seed)
    A, B = random_plant(rng, 4, 2)
    C, D, E = (rng.normal(size=shape) for shape in [(5, 4), (5, 2), (4, 1 + seed)])
    data = experiment(A, B, seed) if discrete else derivative_experiment(A, B, seed)
    optimum = least_peak(A, B, C, D, E, discrete)
    for method in ("lmi", "riccati"):
        design = ddc.HInfinity(C, D, E, method=method).design(data)
        reached = swept_norm(A - B @ design.K, E, C - D @ design.K, discrete)
        assert (design.certified, design.method) == (True, method)
        assert reached == pytest.approx(optimum, rel=0.01)
        assert design.performance == pytest.approx(reached, rel=1e-3)


def test_the_problem_has_the_squared_norm_for_its_value():
    for discrete in (True, False):
        data = experiment(A, B, 0) if discrete else derivative_experiment(A, B, 0)
        value = ddc.HInfinity(C, D).problem(data).solve(solver="CLARABEL")
        assert value**0.5 == pytest.approx(least_peak(A, B, C, D, np.eye(4), discrete), rel=0.01)


def test_units_change_nothing():
    units = np.array([1e-3, 1, 30, 1e3])
    plain = ddc.HInfinity(C, D).design(experiment(A, B, 0))
    scaled = ddc.HInfinity(C / units, D, np.diag(units)).design(experiment(A, B, 0, units=units))
    assert scaled.performance == pytest.approx(plain.performance, rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "lmi", "riccati"])
@pytest.mark.parametrize("kind", TRUE_NORM)
def test_singular_problems(kind, method):
    design = kind(np.eye(4), 0, method=method).design(experiment(A, B, 0))
    assert design.certified
    true = TRUE_NORM[kind](A - B @ design.K, np.eye(4), np.eye(4))
    assert design.performance == pytest.approx(true, rel=1e-3)
    assert true < kind(np.eye(6, 4), 1e-2 * D).design(experiment(A, B, 0)).performance * 1.01
    with pytest.raises(ValueError, match="full column rank"):
        kind(np.eye(4), 0, method=method).design(derivative_experiment(A, B, 0))


@pytest.mark.parametrize("method", ["lmi", "riccati"])
@pytest.mark.parametrize("kind", TRUE_NORM)
def test_the_guaranteed_bound_tends_to_the_optimum(kind, method):
    optimum = kind(C, D).design(experiment(A, B, 0)).performance
    for noise, excess in [(1e-3, 1.05), (1e-5, 1.003)]:
        designer = ddc.RobustNoise(ddc.ProcessNoise(noise), objective=kind(C, D), method=method)
        design = designer.design(experiment(A, B, 1, 5, 40, process=noise))
        true = TRUE_NORM[kind](A - B @ design.K, np.eye(4), C - D @ design.K)
        assert true <= design.performance <= excess * optimum


@given(st.integers(0, 10**6), st.sampled_from(list(TRUE_NORM)), st.booleans())
def test_the_true_plant_keeps_the_bound(seed, kind, discrete):
    A, B = random_plant(seed, 4, 2)
    if discrete:
        data = experiment(A, B, seed, 5, 10, process=1e-3)
    else:
        data = derivative_experiment(A, B, seed, 50, 1e-3)
    designer = ddc.RobustNoise(ddc.ProcessNoise(1e-3), objective=kind(C, D), method="riccati")
    design = designer.design(data)
    true = TRUE_NORM[kind](A - B @ design.K, np.eye(4), C - D @ design.K, discrete)
    assert design.certified
    assert true <= design.performance


@pytest.mark.parametrize("kind", TRUE_NORM)
def test_the_check_covers_the_bound(kind):
    data = experiment(A, B, 0, 5, 40, process=1e-3)
    design = ddc.RobustNoise(ddc.ProcessNoise(1e-3), objective=kind(C, D)).design(data)
    assert "norm of at most" in design.certificate.statement
    promised = design.performance
    design.K *= 0.75
    assert spectral_radius(A - B @ design.K) < 1
    true = TRUE_NORM[kind](A - B @ design.K, np.eye(4), C - D @ design.K)
    assert promised < true <= design.performance
    assert not design.certificate.check()


@pytest.mark.parametrize("kind", TRUE_NORM)
def test_around_an_equilibrium(kind):
    C, D = np.eye(3, 2), np.eye(3, 1, -2)
    designer = ddc.NonlinearLocal([0, 0], 0, remainder=cubic, objective=kind(C, D))
    design = designer.design(pendulum_experiment(0, 0.1))
    linear = ddc.plants.inverted_pendulum().linearize([0, 0], [0])
    true = TRUE_NORM[kind](linear.A - linear.B @ design.K, np.eye(2), C - D @ design.K)
    assert true <= design.performance
    assert design.region_of_attraction.contains([0.05, 0])


def test_a_large_plant_takes_the_riccati_route():
    A, B = random_plant(0, 30, 8)
    C, D = np.eye(38, 30), np.eye(38, 8, -30)
    design = ddc.HInfinity(C, D).design(experiment(A, B, 0, 5, 20))
    assert (design.certified, design.method) == (True, "riccati")
    true = swept_norm(A - B @ design.K, np.eye(30), C - D @ design.K)
    assert design.performance == pytest.approx(true, rel=1e-3)


def test_a_plant_that_cannot_be_stabilised():
    data = experiment(np.diag([1.2, 0.5]), np.array([[0], [1.0]]), 0, 5, 4)
    with pytest.raises(ddc.InfeasibleError, match="cannot be stabilised"):
        ddc.HInfinity(np.eye(3, 2), [0, 0, 1]).design(data)


@pytest.mark.parametrize("method", ["lmi", "riccati"])
@pytest.mark.parametrize("seed", [6, 14, 18])
def test_a_stiff_optimum_keeps_its_bound(seed, method):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(3, 3)), rng.normal(size=(3, 1))
    C, D, E = np.diag([1.0, 0, 0]), np.array([[0], [0.1], [0]]), np.eye(3, 1, -2)
    designer = ddc.RobustNoise(
        ddc.ProcessNoise(1e-7), objective=ddc.HInfinity(C, D, E, method=method)
    )
    design = designer.design(derivative_experiment(A, B, seed, 40, 1e-7))
    assert design.performance < 1.05 * least_peak(A, B, C, D, E, discrete=False)


@pytest.mark.parametrize("seed", range(4))
def test_an_output_that_can_be_held_at_zero(seed):
    data = experiment(np.array([[0.6, 0.8], [-1.2, 1.6]]), np.eye(2, 1, -1), seed, 20)
    assert ddc.H2([[0, 2.0]], [[1.0]]).design(data).performance < 1e-5
