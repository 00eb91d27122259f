import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddc


@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 6))
def test_hankel_columns_are_windows(seed, signals, rows):
    z = np.random.default_rng(seed).normal(size=(signals, 9))
    expected = np.array([z[:, k : k + rows].T.ravel() for k in range(10 - rows)]).T
    np.testing.assert_array_equal(ddc.hankel(z, rows), expected)


@pytest.mark.parametrize("sines", [1, 2, 4])
def test_each_sine_adds_two_to_the_order(sines):
    u = sum(np.sin(0.6 * (j + 1) * np.arange(3000)) for j in range(sines))
    assert ddc.excitation_order(u) == 2 * sines


def test_orders_of_poor_inputs():
    assert ddc.excitation_order(np.zeros(9)) == 0
    assert ddc.excitation_order(np.ones(9)) == 1
    assert ddc.excitation_order([[1, 2, 5, 1], [2, 4, 10, 2]]) == 0


@given(st.integers(0, 999), st.sampled_from(["uniform", "prbs", "multisine"]), st.integers(20, 60))
def test_generated_inputs_excite_within_their_limits(seed, kind, samples):
    u = ddc.excitation(2, samples, kind=kind, amplitude=[0.5, 3], seed=seed)
    assert u.shape == (2, samples)
    assert (np.abs(u).max(axis=1) <= [0.5, 3]).all()
    assert np.linalg.matrix_rank(ddc.hankel(u, samples // 3)) == 2 * (samples // 3)


def test_hold_repeats_values():
    u = ddc.excitation(1, 10, hold=4, seed=0)[0]
    assert np.flatnonzero(np.diff(u)).tolist() == [3, 7]


@pytest.mark.parametrize("options", [{"kind": "chirp"}, {"amplitude": -1}, {"hold": 0}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        ddc.excitation(1, 10, **options)
