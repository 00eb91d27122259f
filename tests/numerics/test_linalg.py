"""The quick routes for small and for triangular matrices agree with numpy."""

import numpy as np
import pytest

from ddc._numerics import linalg


@pytest.mark.parametrize("size", [1, 5, 70, 71, 151])
def test_factorisations_agree_with_numpy(size):
    rng = np.random.default_rng(size)
    tall, B = rng.normal(size=(3 * size, size)), rng.normal(size=(size, 2))
    gram, R = tall.T @ tall, linalg.triangular(tall)
    assert np.allclose(R, np.linalg.qr(tall, mode="r"))
    assert np.allclose(linalg.triangular(tall.T), np.linalg.qr(tall.T, mode="r"))
    assert np.allclose(linalg.invert_upper(R), np.linalg.inv(R))
    assert np.allclose(linalg.solve_upper(R, B), np.linalg.solve(R, B))
    assert np.allclose(linalg.invert(gram + R), np.linalg.inv(gram + R))
    assert linalg.is_positive_definite(gram)
    assert not linalg.is_positive_definite(-gram)
    assert not linalg.is_positive_definite(gram * np.nan)


@pytest.mark.parametrize("size", [2, 80])
def test_a_singular_matrix_raises(size):
    with pytest.raises(np.linalg.LinAlgError):
        linalg.invert(np.ones((size, size)))
