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
    with pytest.raises(ddc.InfeasibleError):
        ddc.certify(data, controller, noise=ddc.RandomNoise())


def test_slow_lags_are_certified_in_parts(data):
    pi, lag = 1 + 0.01 * SUM, (z - 0.997) / (z - 0.998)
    with pytest.raises(ddc.InfeasibleError, match="small parts"):
        ddc.certify(data, pi * lag**5, noise=ddc.RandomNoise())
    parts = ct.series(ct.ss(pi), *[ct.ss(lag)] * 5)
    assert ddc.certify(data, parts, noise=ddc.RandomNoise()).certified
