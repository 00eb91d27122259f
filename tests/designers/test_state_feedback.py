import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ddc
from benchmarks.rigs import (
    REACTOR,
    derivative_experiment,
    experiment,
    h2_norm,
    random_plant,
    riccati_gain,
    spectral_radius,
)

A, B = REACTOR.A, REACTOR.B
methods = st.sampled_from(["lmi", "riccati"])


@given(st.integers(0, 999), st.integers(1, 5), st.floats(0.4, 1), methods)
def test_decay_in_discrete_time(seed, n, decay, method):
    A, B = random_plant(seed, n, 2)
    design = ddc.StateFeedback(decay=decay, method=method).design(experiment(A, B, seed))
    assert design.certified
    assert spectral_radius(A - B @ design.K) < decay


@given(st.integers(0, 999), st.integers(1, 5), st.floats(0, 2), methods)
def test_decay_in_continuous_time(seed, n, decay, method):
    A, B = random_plant(seed, n, 2)
    design = ddc.StateFeedback(decay=decay, method=method).design(derivative_experiment(A, B, seed))
    assert design.certified
    assert np.linalg.eigvals(A - B @ design.K).real.max() < -decay


def test_the_gain_does_not_depend_on_units():
    units = np.array([1e3, 1, 1e-3, 7])
    plain, scaled = (ddc.StateFeedback().design(experiment(A, B, 0, units=u)) for u in (1, units))
    assert_allclose(scaled.K * units, plain.K, rtol=1e-8)


def test_an_unreachable_slow_mode_limits_the_decay():
    data = experiment(np.diag([1.2, 0.9]), np.array([[1.0], [0]]), 0)
    assert ddc.StateFeedback(decay=0.95).design(data).certified
    with pytest.raises(ddc.InfeasibleError, match=r"mode at 0\.9"):
        ddc.StateFeedback(decay=0.8).design(data)


@pytest.mark.parametrize("decay", [-1, 0, 1.5, np.nan])
def test_a_meaningless_decay(decay):
    with pytest.raises(ValueError, match="decay"):
        ddc.StateFeedback(decay=decay).design(experiment(A, B, 0))


@pytest.mark.parametrize("method", ["lmi", "riccati"])
@pytest.mark.parametrize("discrete", [True, False])
def test_h2_with_a_cross_term_and_one_disturbance(method, discrete):
    rng = np.random.default_rng(0)
    C, D, E = rng.normal(size=(5, 4)), rng.normal(size=(5, 2)), rng.normal(size=(4, 1))
    data = experiment(A, B, 0) if discrete else derivative_experiment(A, B, 0)
    design = ddc.H2(C, D, E, method=method).design(data)
    K = riccati_gain(A, B, C.T @ C, D.T @ D, C.T @ D, discrete)
    assert_allclose(design.K, K, atol=1e-8)
    assert design.performance == pytest.approx(h2_norm(A - B @ K, E, C - D @ K, discrete))
