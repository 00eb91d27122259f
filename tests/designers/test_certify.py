import control as ct
import numpy as np
import pytest

import ddc
from benchmarks.rigs import REACTOR, experiment, h2_norm, swept_norm

A, B, C, D = REACTOR.A, REACTOR.B, np.eye(6, 4), np.eye(6, 2, -4)
K = ct.place(A, B, [0.5, 0.6, 0.7, 0.8])
EXACT, NOISY = experiment(A, B, 0), experiment(A, B, 0, 5, 40, process=1e-3)


def test_exact_data_certify_the_very_gain():
    design = ddc.certify(EXACT, K, objective=ddc.H2(C, D))
    assert (design.certified, design.method) == (True, "given")
    assert np.array_equal(design.K, K)
    assert design.K is not K
    assert design.performance == pytest.approx(h2_norm(A - B @ K, np.eye(4), C - D @ K))


def test_noisy_data_need_a_bound():
    assert not ddc.certify(NOISY, K).certified
    design = ddc.certify(NOISY, K, noise=ddc.ProcessNoise(1e-3), objective=ddc.HInfinity(C, D))
    true = swept_norm(A - B @ K, np.eye(4), C - D @ K)
    assert design.certified
    assert true <= design.performance < 1.1 * true
    assert design.noise_margin > 1


@pytest.mark.parametrize("noise", [None, ddc.ProcessNoise(1e-3)])
def test_a_gain_that_fails_is_refused(noise):
    with pytest.raises(ddc.InfeasibleError, match="sign"):
        ddc.certify(NOISY, -K, noise=noise)
    with pytest.raises(ddc.InfeasibleError, match="spectral radius"):
        ddc.certify(NOISY, K, noise=noise, objective=ddc.StateFeedback(decay=0.75))


def test_a_gain_that_cannot_be_proved_is_refused():
    with pytest.raises(ddc.InfeasibleError, match="cannot be proved"):
        ddc.certify(NOISY, K, noise=ddc.ProcessNoise(0.3))


def test_bad_arguments():
    with pytest.raises(ValueError, match="inputs by states"):
        ddc.certify(EXACT, K.T)
    with pytest.raises(TypeError, match="certify needs InputStateData"):
        ddc.certify(EXACT.x, K)


@pytest.mark.parametrize("objective", [None, ddc.H2(C, D)])
def test_a_failed_check_is_not_called_infeasible(objective, monkeypatch):
    monkeypatch.setattr(ddc.Certificate, "check", lambda self: False)
    with pytest.raises(ddc.SolverError, match="numerical failure"):
        ddc.certify(NOISY, K, noise=ddc.ProcessNoise(1e-3), objective=objective)
