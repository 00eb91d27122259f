import control as ct
import numpy as np
import pytest

import ddc


@pytest.mark.parametrize("seed", range(5))
def test_a_product_in_single_precision_gives_the_same_gain(seed):
    plant = ddc.plants.batch_reactor()
    run = ct.forced_response(plant, U=ddc.excitation(2, 20, seed=0))
    data, rng = ddc.InputStateData.from_response(run), np.random.default_rng(seed)
    C, D = (rng.standard_normal((3, n)).astype(np.float32) for n in (4, 2))
    design = ddc.LQR(C.T @ C, D.T @ D, N=C.T @ D, method="riccati").design(data)
    C, D = C.astype(float), D.astype(float)
    K = ct.dlqr(plant, C.T @ C, D.T @ D, C.T @ D)[0]
    np.testing.assert_allclose(design.K, K, atol=1e-3 * np.abs(K).max())


def test_a_real_mistake_is_still_refused():
    for Q in (np.float32([[1, 1.001], [1.001, 1]]), [[1, 1.000001], [1.000001, 1]]):
        with pytest.raises(ValueError, match="indefinite"):
            ddc.LQR(Q, 1)
