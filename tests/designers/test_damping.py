import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddc
from benchmarks.rigs import (
    REACTOR,
    derivative_experiment,
    experiment,
    least_damping,
    random_plant,
    spectral_radius,
)
from ddc._state_feedback.synthesis.pole_regions import damping_region

ROTATION = 0.95 * np.array([[0.8, -0.6], [0.6, 0.8]])


@pytest.mark.parametrize("discrete", [True, False])
def test_the_region_holds_only_poles_that_are_damped_enough(discrete):
    axis = np.linspace(-1, 1, 400)
    poles = (axis + 1j * axis[:, None]).ravel()
    rates = np.log(poles) if discrete else poles
    ratios = -rates.real / np.abs(rates)
    for damping in np.linspace(0.01, 0.99, 50):
        inside = damping_region(damping, discrete).excess(poles) < 0
        assert ratios[inside].min() >= damping
        assert inside.sum() >= (0.55 if discrete else 1) * (ratios > damping + 1e-12).sum()


@given(st.integers(0, 10**6), st.floats(0.05, 0.85), st.booleans(), st.sampled_from([0, 1e-4]))
def test_the_true_poles_lie_in_the_region(seed, damping, discrete, noise):
    A, B = random_plant(seed, 4, 2)
    if discrete:
        data = experiment(A, B, seed, 5, 10, process=noise)
    else:
        data = derivative_experiment(A, B, seed, 50, noise)
    designer = ddc.StateFeedback(decay=0.8, damping=damping)
    if noise:
        designer = ddc.RobustNoise(ddc.ProcessNoise(noise), objective=designer)
    design = designer.design(data)
    loop = A - B @ design.K
    assert design.certified
    assert least_damping(loop, discrete) >= damping
    assert spectral_radius(loop) < 0.8 if discrete else np.linalg.eigvals(loop).real.max() < -0.8


@pytest.mark.parametrize("discrete", [True, False])
def test_a_large_plant(discrete):
    A, B = random_plant(0, 24, 8)
    data = experiment(A, B, 0, 5, 20) if discrete else derivative_experiment(A, B, 0, 100)
    design = ddc.StateFeedback(damping=0.5).design(data)
    assert design.certified
    assert least_damping(A - B @ design.K, discrete) >= 0.5


def test_the_check_covers_the_damping():
    B = np.array([[0], [1.0]])
    design = ddc.StateFeedback(damping=0.7).design(experiment(ROTATION, B, 0))
    assert "damping ratios above 0.7" in design.certificate.statement
    design.K *= 0.5
    assert 0 < least_damping(ROTATION - B @ design.K) < 0.7
    assert not design.certificate.check()


def test_a_ringing_mode_that_no_input_reaches():
    A = np.block([[ROTATION, np.zeros((2, 1))], [np.zeros((1, 2)), 1.1]])
    data = experiment(A, np.eye(3, 1, -2), 0, 5, 4)
    assert ddc.StateFeedback().design(data).certified
    with pytest.raises(ddc.InfeasibleError, match="less decay or damping"):
        ddc.StateFeedback(damping=0.5).design(data)


@pytest.mark.parametrize("method", ["auto", "lmi"])
def test_too_much_damping_for_the_noise(method):
    data = experiment(REACTOR.A, REACTOR.B, 0, 5, 10, process=0.03)
    noise, objective = ddc.ProcessNoise(0.03), ddc.StateFeedback(damping=0.99, method=method)
    assert ddc.RobustNoise(noise).design(data).certified
    with pytest.raises(ddc.InfeasibleError, match="less decay or damping"):
        ddc.RobustNoise(noise, objective=objective).design(data)
    assert not ddc.RobustNoise(objective=objective).design(data).certified


@pytest.mark.parametrize("damping", [-0.1, 1, 2, np.nan])
def test_bad_damping(damping):
    with pytest.raises(ValueError, match="damping"):
        ddc.StateFeedback(damping=damping)


def test_damping_has_no_riccati_twin():
    with pytest.raises(ValueError, match="no equivalent Riccati"):
        ddc.StateFeedback(damping=0.5, method="riccati")
    with pytest.raises(ValueError, match="no equivalent Riccati"):
        ddc.RobustNoise(objective=ddc.StateFeedback(damping=0.5), method="riccati")


def test_on_a_large_plant_noise_and_numerics_are_told_apart():
    def design(damping, noise):
        data = experiment(*random_plant(0, 20, 5), 0, 5, 20, process=noise)
        objective, bound = ddc.StateFeedback(damping=damping), ddc.ProcessNoise(noise)
        return ddc.RobustNoise(bound, objective=objective, formulation="energy").design(data)

    assert design(0.7, 0).certified
    with pytest.raises(ddc.SolverError, match=r"Only a disc.*noise is too large"):
        design(0.7, 1e-3)
    with pytest.raises(ddc.SolverError, match="numerical"):  # with no noise, a gain exists
        design(0.9, 0)
