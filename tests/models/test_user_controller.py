"""Controllers that users build as sums of terms, each with its own integrator."""

import control as ct
import numpy as np
import pytest

import ddc

z = ct.tf([1, 0], [1], 1)
SUM, LAG = z / (z - 1), 0.01 * z / (z - 0.99)


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(0)
    u = np.repeat(random.uniform(-1, 1, 30), 40)
    y = ct.forced_response(0.05 / (z - 0.95), U=u).outputs
    return ddc.InputOutputData(u, y + 0.01 * random.normal(size=len(u)), dt=1)


@pytest.mark.parametrize(
    ("controller", "states"),
    [
        (1 + 0.02 * SUM + 0.01 * SUM + 0.01 * SUM + 0.01 * SUM, 1),
        (1 + 0.04 * SUM + 0.001 * SUM * LAG + 0.01 * SUM, 2),
        (1 + 0.04 * SUM + 1e-6 * SUM * z / (z - 0.999) + 0.1 * LAG, 3),
        (1 + 0.04 * SUM + 1e-4 * SUM * SUM, 2),
    ],
)
def test_terms_share_their_integrator(data, controller, states):
    design = ddc.certify(data, controller, noise=ddc.RandomNoise())
    points = np.exp(1j * np.array([0.02, 0.2, 2]))
    assert design.certified and design.controller.nstates == states
    assert np.allclose(design.controller(points), controller(points), rtol=1e-5)


def test_a_spare_integrator_in_a_state_space_is_named(data):
    with pytest.raises(ddc.InfeasibleError, match="more integrators"):
        ddc.certify(data, ct.ss(1 + 0.03 * SUM) + ct.ss(0.02 * SUM), noise=ddc.RandomNoise())


def test_removed_poles_are_mentioned(data):
    shared, plain = (
        str(ddc.certify(data, controller, noise=ddc.RandomNoise()))
        for controller in (1 + 0.03 * SUM + 0.01 * SUM, 1 + 0.04 * SUM)
    )
    assert "were removed" in shared and "were removed" not in plain


@pytest.mark.parametrize("pole", [0.995, 0.997, 0.998, 0.999])
@pytest.mark.parametrize("lags", [3, 4, 5])
def test_slow_lags_do_not_hide_an_integral_of_the_wrong_sign(data, pole, lags):
    controller = (1 - 5e-4 * SUM) * ((z - pole + 0.001) / (z - pole)) ** lags
    with pytest.raises(
        (ddc.InfeasibleError, ddc.SolverError), match=r"not stabilise|small parts|unstable pole"
    ):
        ddc.certify(data, controller, noise=ddc.RandomNoise())


def test_slow_lags_are_certified_in_parts(data):
    pi, lag = 1 + 0.01 * SUM, (z - 0.997) / (z - 0.998)
    with pytest.raises(ddc.SolverError, match="small parts"):
        ddc.certify(data, pi * lag**5, noise=ddc.RandomNoise())
    parts = ct.series(ct.ss(pi), *[ct.ss(lag)] * 5)
    assert ddc.certify(data, parts, noise=ddc.RandomNoise()).certified


@pytest.mark.parametrize("integral", [-2e-7, 1e-5, 1e-2])
def test_an_ideal_pid_keeps_its_integral_behind_a_slow_lag(data, integral):
    def controller(s):
        return (1 + integral / s + 0.3 * s) * (s + 3.4e-5) / (s + 6e-5)

    if integral < 0:
        with pytest.raises(ddc.InfeasibleError):
            ddc.certify(data, controller(ct.tf("s")), noise=ddc.RandomNoise())
        return
    design = ddc.certify(data, controller(ct.tf("s")), noise=ddc.RandomNoise())
    points = np.exp(1j * np.geomspace(1e-6, 3, 9))
    assert np.allclose(design.controller(points), controller(1 - 1 / points), rtol=1e-6)


def test_ideal_pids_are_sampled_entry_by_entry():
    random = np.random.default_rng(0)
    u = np.repeat(random.uniform(-1, 1, (2, 40)), 20, axis=1)
    y = ct.forced_response(ct.ss(0.9 * np.eye(2), 0.1 * np.eye(2), np.eye(2), 0, 1), U=u).outputs
    data = ddc.InputOutputData(u, y + 0.01 * random.normal(size=y.shape), dt=1)
    above, below = [[[0.3, 1, 0.05], [0]], [[0.1], [1, 0.04]]], [[[1, 0], [1]], [[1], [1, 0]]]
    design = ddc.certify(data, ct.tf(above, below), noise=ddc.RandomNoise())
    point = np.exp(0.3j)
    assert np.allclose(design.controller(point), ct.tf(above, below)(1 - 1 / point))


@pytest.mark.parametrize("lag", [1e-6, 1e-3])
def test_a_fast_lag_does_not_hide_an_ideal_pids_integral(data, lag):
    def controller(s, integral):
        return (1 + integral / s + 0.3 * s) * (1 + s) / (1 + lag * s)

    with pytest.raises(ddc.InfeasibleError, match="does not stabilise"):
        ddc.certify(data, controller(ct.tf("s"), -0.01), noise=ddc.RandomNoise())
    design = ddc.certify(data, controller(ct.tf("s"), 0.02), noise=ddc.RandomNoise())
    points = np.exp(1j * np.geomspace(1e-6, 3, 9))
    assert np.allclose(design.controller(points), controller(1 - 1 / points, 0.02), rtol=1e-6)


def test_a_pole_that_cannot_be_sampled_is_a_bad_argument(data):
    with pytest.raises(ValueError, match="s = 1/dt"):
        ddc.certify(data, ct.tf([1, 2, 3], [1, -1]), noise=ddc.RandomNoise())
