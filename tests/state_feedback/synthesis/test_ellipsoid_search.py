"""The search for the largest region, against true plants and regions known in closed form."""

import control as ct
import numpy as np
import pytest

import ddc

TERMS = ["x1**3", "x2**2"]


def polynomial(x, u):
    return np.array([x[1] + x[0] ** 3 + u[0], 0.5 * x[0] + 0.2 * x[1] ** 2])


def pendulum(x, u):
    return np.array([x[1], 9.8 * np.sin(x[0]) - 0.1 * x[1] + u[0]])


def steps(plant, noise=0.0):
    rng, runs = np.random.default_rng(0), []
    for _ in range(10):
        u, x = rng.uniform(-0.3, 0.3, (3, 1)), [rng.uniform(-0.3, 0.3, 2)]
        for sample in u:
            x.append(plant(x[-1], sample) + rng.uniform(-noise, noise, 2))
        runs.append(ddc.InputStateData(u.T, np.transpose(x)))
    return ddc.combine(runs)


def rates(plant):
    rng = np.random.default_rng(0)
    x, u = rng.uniform(-1, 1, (2, 30)), rng.uniform(-1, 1, (1, 30))
    return ddc.InputStateData(u, x, xdot=plant(x, u))


def rim(design):
    angles = np.linspace(0, 2 * np.pi, 720)
    root = np.linalg.cholesky(np.linalg.inv(design.region_of_attraction.P))
    return root @ [np.cos(angles), np.sin(angles)]


def area(design):
    return np.pi / np.sqrt(np.linalg.det(design.region_of_attraction.P))


@pytest.mark.parametrize(("noise", "least"), [(0.0, 35), (1e-3, 12)])
def test_the_region_is_large_and_the_true_loop_stays_in_it(noise, least):
    bound = ddc.ProcessNoise(noise) if noise else None
    designer = ddc.NonlinearLocal([0, 0], 0, terms=TERMS, noise=bound, enlarge=True)
    design = designer.design(steps(polynomial, noise))
    x = rim(design)
    u = -design.K @ x - design.N @ [x[0] ** 3, x[1] ** 2]
    assert area(design) > least
    assert design.region_of_attraction.contains(polynomial(x, u)).all()


def test_a_remainder_alone_is_enlarged():
    def remainder(dx, du):
        return [dx[0] ** 3, 0.2 * dx[1] ** 2]

    design = ddc.NonlinearLocal([0, 0], 0, remainder=remainder, enlarge=True).design(
        steps(polynomial)
    )
    x = rim(design)
    assert area(design) > 4
    assert design.region_of_attraction.contains(polynomial(x, -design.K @ x)).all()


def test_without_enlarge_the_gain_is_the_objectives():
    designer = ddc.NonlinearLocal([0, 0], 0, terms=TERMS, objective=ddc.LQR(1, 1))
    K = ct.dlqr([[0, 1], [0.5, 0]], [[1], [0]], np.eye(2), 1)[0]
    np.testing.assert_allclose(designer.design(steps(polynomial)).K, K, atol=1e-4)


def test_enlarging_keeps_the_poles_in_their_region_and_uses_the_limit():
    objective = ddc.StateFeedback(decay=2, damping=0.7)
    designer = ddc.NonlinearLocal(
        [0, 0], 0, terms=["sin(x1)"], limits=(-5, 8), objective=objective, enlarge=True
    )
    design = designer.design(rates(pendulum))
    poles = np.linalg.eigvals([[0, 1], [9.8, -0.1] - design.K[0]])
    assert (poles.real < -2).all()
    assert (-poles.real / np.abs(poles) > 0.7).all()
    x = rim(design)
    u = -design.K @ x - design.N @ [np.sin(x[0]) - x[0]]
    assert 4 < np.abs(u).max() <= 5


def test_a_cancelled_sine_leaves_the_whole_space():
    design = ddc.NonlinearLocal([0, 0], 0, terms=["sin(x1)"]).design(rates(pendulum))
    np.testing.assert_allclose(design.N, [[9.8]])
    assert not design.region_of_attraction.P.any()
    assert "whole space" in design.certificate.statement


def test_a_strip_is_found_to_nearly_its_true_width():
    def plant(x, u):  # x1 converges from (-5, 2.5), whatever the input
        return np.array([0.5 * x[0] + 0.2 * x[0] ** 2, 1.1 * x[1] + u[0]])

    design = ddc.NonlinearLocal([0, 0], 0, terms=["x1**2"]).design(steps(plant))
    narrow, wide = np.abs(rim(design)).max(axis=1)
    assert 2.4 < narrow < 2.5
    assert wide > 300
    assert "In x[1], the region reaches" in str(design)


def test_a_term_that_the_data_do_not_show_gets_no_gain():
    design = ddc.NonlinearLocal([0, 0], 0, terms=[*TERMS, "x1*x2"]).design(steps(polynomial))
    assert design.N[0, 0] == pytest.approx(1, abs=0.01)
    assert design.N[0, 2] == 0
