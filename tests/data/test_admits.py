"""`data.admits`, against members that are built from a set's own blocks, and true plants."""

from dataclasses import replace
from functools import cache

import control as ct
import numpy as np
import pytest

import ddc
from ddc._data.membership import contains
from ddc._models.plant import realisation
from ddc._proof.uncertainty_set import DelayedStateSpace, UncertaintySet

LAGS = ct.tf(2, [60, 23, 1])
DELAY = ct.tf(1, [1, 0], 1)
COUPLED = ct.tf([[[1], [0.5]], [[-0.3], [2]]], [[[8, 1], [12, 1]], [[5, 1], [10, 1]]])


def log_of(plant, noise=0.02, **names):
    u = ddc.excitation(plant.ninputs, 600, kind="prbs", hold=6, seed=1)
    y = ct.forced_response(plant, U=u).y
    y = y + noise * np.random.default_rng(1).normal(size=y.shape)
    return ddc.InputOutputData(u, y, dt=1, **names)


@cache
def lags_log():
    return log_of(LAGS.sample(1))


def gain(D):
    rows, columns = np.shape(D)
    empty = np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0))
    return DelayedStateSpace.plain(*empty, np.array(D, float))


def as_plant(system):
    return DelayedStateSpace.plain(*ct.ssdata(system))


def random_set(rng, m, p):
    """Return a set in which both coprime factors are uncertain, around an unstable plant."""
    A, B, C = np.diag([1.05, 0.7]), rng.normal(size=(2, m)), rng.normal(size=(p, 2))
    L = ct.dlqr(A.T, C.T, np.eye(2), np.eye(p))[0].T
    nominal = DelayedStateSpace.plain(A - L @ C, np.hstack([B, L]), -C, np.eye(p, m + p, m))
    late = replace(gain(np.eye(m + p)), delay=rng.integers(1, 4, m + p))
    blocks = tuple(0.005 * rng.normal(size=(terms, p, m + p)) for terms in (3, 1, 2))
    return UncertaintySet(nominal, gain(np.eye(p)), late, blocks, np.ones(m + p))


def member(plants, term):
    """Solve the equations of the set, perturbed by `term`, for y."""
    nominal, right = (ct.ss(*realisation(each), 1) for each in (plants.nominal, plants.right))
    A, B, C, D = ct.ssdata(nominal - term * right)
    m = D.shape[1] - len(D)
    return DelayedStateSpace.plain(A - B[:, m:] @ C, B[:, :m], -C, -D[:, :m])


@pytest.mark.parametrize(("m", "p"), [(1, 1), (2, 1), (1, 2), (2, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_the_edge_of_a_sum_of_ellipsoids_is_found(m, p, seed):
    rng = np.random.default_rng(seed)
    plants = random_set(rng, m, p)
    # The term that reaches furthest in some direction, at zero frequency, lies on the edge.
    graph = np.linalg.svd(plants.nominal.at(np.zeros(1))[0].real)[2][p:].T
    direction = rng.normal(size=(p, m)) @ graph.T
    weights = [np.tensordot(block, direction) for block in plants.blocks]
    edge = sum(
        np.tensordot(t / np.linalg.norm(t), block, 1)
        for t, block in zip(weights, plants.blocks, strict=True)
    )
    assert contains(plants, member(plants, 0.99 * edge))
    assert not contains(plants, member(plants, 1.1 * edge))


def disc(radius):
    """Return the stable plants within about `radius` of zero."""
    taps = replace(gain(np.eye(2)), source=np.zeros(2, int), delay=np.array([0, 1]))
    block = radius * np.eye(2)[:, None]
    return UncertaintySet(gain([[0, 1]]), gain([[1]]), taps, (block,), np.ones(2))


@pytest.mark.parametrize("poles", [[0.5], [-0.5], [0.5j, -0.5j]])
def test_a_small_response_does_not_hide_unstable_poles(poles):
    stable, unstable = (ct.ss(ct.zpk([], np.multiply(poles, k), 0.01, dt=1)) for k in (1, 3))
    assert contains(disc(1), as_plant(stable))
    assert not contains(disc(1), as_plant(unstable))


def test_a_narrow_resonance_is_not_missed():
    pole = (1 - 1e-5) * np.exp(1.2345j)
    small, large = (ct.ss(ct.zpk([], [pole, pole.conjugate()], k, dt=1)) for k in (1e-6, 1e-4))
    assert contains(disc(1), as_plant(small))
    assert not contains(disc(1), as_plant(large))


def test_the_true_plant_is_admitted_in_every_form():
    data = lags_log()
    for plant in (LAGS, ct.ss(LAGS), LAGS.sample(1), ct.ss(LAGS).sample(1)):
        assert data.admits(plant) is True
    assert data.admits(data.model(compact=True), confidence=0.5)


def test_other_plants_are_not():
    data, sampled = lags_log(), LAGS.sample(1)
    for plant in (1.2 * LAGS, sampled * DELAY**3, sampled * DELAY**150, ct.tf(2, 1), 0 * LAGS):
        assert data.admits(plant) is False
    assert not data.admits(ct.tf(0.1, [3, 1, 0]))
    assert not data.admits(ct.ss(sampled) + ct.ss(1.5, 0, 0, 0, 1, remove_useless_states=False))


def test_a_higher_level_admits_more():
    gains = np.linspace(0.97, 1.03, 25)
    low, high = ({k for k in gains if lags_log().admits(k * LAGS, c)} for c in (0.9, 1 - 1e-8))
    assert low < high


def test_an_integrator_is_admitted():
    plant = ct.tf(0.05, [3, 1, 0])
    data = log_of(plant.sample(1))
    assert data.admits(plant)
    assert not data.admits(1.3 * plant)


def test_signals_are_matched_by_name():
    A, B = np.diag([0.9, 0.7]), np.array([[0.1, 0.05], [-0.1, 0.4]])
    plant = ct.ss(A, B, np.eye(2), 0, 1)
    data = log_of(plant, inputs=["a", "b"], outputs=["c", "d"])
    swapped = ct.ss(A, B[:, ::-1], np.eye(2)[::-1], 0, 1)
    assert data.admits(plant)
    assert not data.admits(swapped)
    assert data.admits(ct.ss(swapped, inputs=["b", "a"], outputs=["d", "c"]))


def test_exact_data_admit_their_plant_alone():
    reactor = ddc.plants.batch_reactor()
    run = ct.forced_response(reactor, U=ddc.excitation(2, 40, seed=0))
    delayed = LAGS.sample(1) * DELAY**4
    for plant, data in (
        (reactor, ddc.InputStateData.from_response(run)),
        (delayed, log_of(delayed, noise=0)),
    ):
        assert data.admits(plant)
        assert not data.admits(1.0001 * plant)


def test_a_matrix_of_transfer_functions():
    A, B = np.diag(-1 / np.array([8, 12, 5, 10])), np.tile(np.eye(2), (2, 1))
    plant = ct.ss(A, B, [[1 / 8, 0.5 / 12, 0, 0], [0, 0, -0.3 / 5, 2 / 10]], 0)
    assert log_of(plant.sample(1), noise=0).admits(COUPLED)


def test_a_curve_admits_its_slopes():
    u = ddc.excitation(1, 900, hold=20, seed=0)
    u = u / np.abs(u).max()
    y = ct.forced_response(LAGS.sample(1), U=u + 0.2 * u**2).y
    data = ddc.InputOutputData(u, y + 0.01 * np.random.default_rng(0).normal(size=900), dt=1)
    assert [data.admits(slope * LAGS) for slope in (0.2, 0.75, 1.25, 2)] == [0, 1, 1, 0]


def test_a_log_in_the_wrong_order_admits_the_plant_that_a_loop_meets():
    plant = ct.tf(2, [10, 1]).sample(1)
    early = log_of(plant).shift(-1)
    with pytest.warns(ddc.DDCWarning, match=r"data.shift\(1\)"):
        assert early.admits(plant)
    assert early.shift(1).admits(plant)


@pytest.mark.parametrize(
    ("plant", "error", "words"),
    [
        (2.0, TypeError, "StateSpace or a TransferFunction"),
        (COUPLED, ValueError, "2 inputs and 2 outputs"),
        (LAGS.sample(2), ValueError, "dt=2, but the log has dt=1"),
        (ct.tf([1, 1], 1), ValueError, "improper"),
        (ct.tf(np.nan, [1, 1]), ValueError, "finite"),
    ],
)
def test_a_plant_that_does_not_fit_the_log_is_an_error(plant, error, words):
    with pytest.raises(error, match=words):
        lags_log().admits(plant)


def test_a_bad_level_or_an_unknown_period_is_an_error():
    with pytest.raises(ValueError, match="confidence"):
        lags_log().admits(LAGS, 99)
    with pytest.raises(ValueError, match="give dt"):
        ddc.InputOutputData(lags_log().u, lags_log().y).admits(LAGS)
