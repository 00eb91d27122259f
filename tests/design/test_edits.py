import copy
import pickle
from dataclasses import replace

import control as ct
import numpy as np
import pytest

import ddc
from benchmarks.rigs import REACTOR, cubic, experiment, h2_norm, pendulum_experiment

A, B = REACTOR.A, REACTOR.B
COPIES = [lambda d: d, copy.copy, copy.deepcopy, lambda d: pickle.loads(pickle.dumps(d))]


def read(noise=None):
    data = experiment(A, B, 0, 6, 6, process=1e-3 if noise else 0)
    designer = ddc.LQR(1, 1, method="riccati")
    design = (ddc.RobustNoise(noise, objective=designer) if noise else designer).design(data)
    repr(design), design.controller
    return design


@pytest.mark.parametrize("copied", COPIES)
@pytest.mark.parametrize("noise", [None, ddc.ProcessNoise(1e-3)])
def test_figures_follow_the_gain(copied, noise):
    design = copied(read(noise))
    K = design.K.copy()
    design.K *= 0.1
    assert (design.certified, design.performance, design.noise_margin) == (False, np.inf, 0)
    assert np.array_equal(design.controller.D, 0.1 * K)
    design.K = 0.9 * K
    truth = h2_norm(A - B @ design.K, np.eye(4), np.vstack([np.eye(4), design.K]))
    assert design.performance == pytest.approx(truth, rel=1e-2)
    assert design.noise_margin > 0


@pytest.mark.parametrize("copied", COPIES)
@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d.controller.D.fill(0),
        lambda d: setattr(d.controller, "dt", 1),
        lambda d: setattr(d, "controller", 2 * d.controller),
        lambda d: setattr(d, "controller", ct.tf(1, [1, 0], True)),
        lambda d: d.K.fill(np.nan),
        lambda d: setattr(d, "K", [[1.0]]),
    ],
)
def test_another_controller_has_no_figures(copied, edit):
    design = read()
    edit(design)
    design = copied(design)
    assert (design.certified, design.performance, design.noise_margin) == (False, np.inf, 0)
    assert not replace(design).certified
    assert "norm" not in repr(design)


@pytest.mark.parametrize(
    "edit",
    [
        lambda d: d.region_of_attraction.P.__imul__(0.1),
        lambda d: d.operating_point.u.fill(1),
        lambda d: d.certificate.P.fill(0),
        lambda d: d.K.fill(0),
    ],
)
def test_an_edited_claim_is_not_certified(edit):
    design = ddc.NonlinearLocal([0, 0], 0, remainder=cubic).design(pendulum_experiment(0, 0.1))
    assert "region reaches" in repr(design)
    edit(design)
    assert not design.certified
    assert "region reaches" not in repr(design)


def test_the_certificate_of_another_plant_proves_nothing():
    design, other = read(), ddc.LQR(1, 1).design(experiment(A, -B, 0))
    design.K, design.certificate = other.K, other.certificate
    assert not design.certified


@pytest.mark.parametrize("copied", COPIES)
def test_the_closed_loop_is_that_of_the_edited_controller(copied):
    design = read()
    design.controller.D[:] *= 0.5
    design = copied(design)
    assert np.allclose(design.closed_loop().A, A - B @ design.K / 2)
    assert np.allclose(design.transfer_function(1), design.K / 2)
    del design.controller
    assert design.certified


def test_a_replacement_of_the_wrong_size_closes_no_loop():
    design = read()
    design.controller = ct.tf(1, [1, 0], True)
    with pytest.raises(ValueError, match="4 inputs and 2 outputs"):
        design.closed_loop()


def test_a_gain_held_in_a_frame_is_followed():
    design = read()
    design.K = pytest.importorskip("pandas").DataFrame(design.K.copy())
    assert design.certified and design.performance < np.inf
    design.K.iloc[:] = 0
    assert (design.certified, design.performance) == (False, np.inf)
