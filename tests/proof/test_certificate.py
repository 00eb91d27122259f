from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddc
from benchmarks.rigs import REACTOR, experiment, simulate, spectral_radius
from ddc._proof.inequality import Claim, holds

A, B = REACTOR.A, REACTOR.B


@pytest.fixture
def design():
    return ddc.LQR(1, 1).design(experiment(A, B, 0))


def test_the_matrix_is_a_lyapunov_function_of_the_true_loop(design):
    P, loop = design.certificate.P, A - B @ design.K
    assert np.linalg.eigvalsh(P)[0] > 0 > np.linalg.eigvalsh(loop.T @ P @ loop - P)[-1]
    assert "exact" in design.certificate.statement


@pytest.mark.parametrize("name", ["K", "P"])
@pytest.mark.parametrize("factor", [0, -1, np.nan, np.inf])
def test_tampering_fails_the_check(design, name, factor):
    certificate = design.certificate
    assert not replace(certificate, **{name: factor * getattr(certificate, name)}).check()
    getattr(certificate, name)[:] *= factor
    assert not certificate.check()
    assert not design.certified


def test_a_replaced_gain_is_not_certified(design):
    design.K = 0 * design.K
    assert not design.certified


def test_only_new_samples_confirm_exactness():
    bare = experiment(A, B, 0, samples=6, sensor=0.3)
    rest = ddc.InputStateData(np.zeros((2, 9)), np.zeros((4, 9)))
    doubled = ddc.InputStateData(-2 * bare.u, -2 * bare.x)
    for data in (bare, ddc.combine([bare, bare]), ddc.combine([rest, bare, doubled])):
        with pytest.warns(ddc.DDCWarning, match="no spare samples"):
            assert not ddc.LQR(1, 1).design(data).certified


@given(st.floats(-1.5, 1.5), st.floats(0.01, 1))
def test_the_inequality_is_exact_for_a_scalar_plant(pole, radius):
    one, claim = np.eye(1), Claim(True, np.eye(1), np.zeros((1, 1)), radius * (abs(pole) + radius))
    Z, R = np.array([[0, pole]]), np.array([[0.0, 1]])
    verdict = holds(Z, radius * one, R, 0 * one, one, claim)
    if abs(abs(pole) + radius - 1) > 1e-6 and abs(pole) > 1e-6:
        assert verdict == (abs(pole) + radius < 1)


def test_rounding_cannot_pass_a_marginal_loop():
    claim = Claim(True, np.eye(1), np.zeros((1, 1)), 1e-30)
    for angle in np.linspace(0.1, 3, 50):
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        assert spectral_radius(turn) == pytest.approx(1)
        Z = np.hstack([np.zeros((2, 1)), turn])
        assert not holds(Z, np.zeros((2, 1)), np.eye(3), np.zeros((1, 2)), np.eye(2), claim)


def test_step_tests_cannot_confirm_that_there_is_no_offset():
    A, B = np.array([[0.9, 0.02], [0.03, 0.85]]), -np.array([[0.5, 0.1], [0.1, 0.4]])
    steps = [np.outer(level, np.ones(30)) for level in np.eye(2)]
    data = ddc.combine(ddc.InputStateData(u, simulate(A, B, u, np.zeros(2)) + 20) for u in steps)
    with pytest.warns(ddc.DDCWarning, match="add up to a constant"):
        assert not ddc.LQR(1, 1).design(data).certified
    assert ddc.LQR(1, 1).design(data.around(x=20)).certified


def test_one_pulse_confirms_nothing():
    u = np.vstack([ddc.excitation(1, 30, seed=0), np.eye(1, 30)])
    data = ddc.InputStateData(u, simulate(A, B, u, np.zeros(4)))
    with pytest.warns(ddc.DDCWarning, match=r"u\[1\] rests on a single sample"):
        assert not ddc.LQR(1, 1).design(data).certified
