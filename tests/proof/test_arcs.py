"""The bounds between single angles, against closed forms, eigenvalues and dense sweeps."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest

from ddc._loops.analysis.given_law import law_of
from ddc._models.plant import realisation
from ddc._proof.arcs import REACH, Arcs, coefficients
from ddc._proof.joined_set import JoinedSet, RowSet
from ddc._proof.perturbation import Perturbation
from ddc._proof.robust_stability import examine
from ddc._proof.uncertainty_set import DelayedStateSpace

ANGLES = np.geomspace(1e-4, np.pi - 1e-3, 1500)


def test_derivatives_are_bounded_even_if_the_nodes_miss_them():
    arcs = Arcs(np.array([1.0]), np.array([0.1]))
    # This polynomial is zero at every node, so the remainder alone has to bound it.
    hidden = np.polynomial.Polynomial.fromroots(arcs.nodes - 1)
    on_disc = np.abs(hidden(0.1 * REACH * np.exp(1j * np.linspace(0, np.pi, 200)))).max()
    magnitudes = np.abs(coefficients(hidden(arcs.nodes - 1)[:, None]))
    bounds = arcs.derivative_bounds(magnitudes, np.array([[on_disc]]))[0, :, 0]
    for order, bound in enumerate(bounds):
        largest = np.abs(hidden.deriv(order)(np.linspace(-0.1, 0.1, 999))).max()
        assert largest <= bound <= 100 * largest


def lags(size, error, seed=0, pole=0.8):
    """Return a joined set around a matrix of lags with dead times, which has spare lags only."""
    rng, rows = np.random.default_rng(seed), []
    for i in range(size):
        gains, poles = np.eye(size)[i] + rng.uniform(-0.1, 0.1, size), rng.uniform(0.7, 0.9, size)
        B = np.pad(np.diag(gains * (1 - poles)), ((0, 0), (0, 1)))
        D, delay = np.eye(1, size + 1, size), np.append(rng.integers(0, 4, size), 0)
        equation = DelayedStateSpace(
            np.diag(poles), B, -np.ones((1, size)), D, np.arange(size + 1), delay, size + 1
        )
        spares = error * rng.normal(size=(3, size))
        block = np.pad(spares, ((0, 0), (2 * size * (size + 1), 0)))
        rows.append(RowSet(equation, np.arange(size), delay[:-1], np.full(size, pole), (block,)))
    return JoinedSet(tuple(rows), np.ones(2 * size))


def verdict(plants, gain, **keywords):
    """Examine one integrator with this gain on each output."""
    size = len(plants.rows)
    one = np.eye(size)
    names = ["u"] * size, ["y"] * size
    law = law_of(
        ct.ss(one, one, gain * one, 0 * one, 1), names, np.zeros(2 * size), np.ones(2 * size), None
    )
    return examine(plants, law.matrix, law.memory, **keywords)


def on_the_edge(plants, angles, seed):
    """Return the Delta of a random plant on the set's edge."""
    rng, rows = np.random.default_rng(seed), []
    for i, row in enumerate(plants.rows):
        t = rng.normal(size=3)
        rows.append(plants.placed(i, t / np.linalg.norm(t) @ row.at(angles)[0]))
    return np.sum(rows, axis=0)


def test_the_columns_of_every_delta_keep_their_bounds():
    plants, step = lags(2, 0.1, pole=0.99), 1e-5
    arcs, _, bounds = Perturbation.of(plants).columns
    for seed in range(3):
        before, at, after = (on_the_edge(plants, ANGLES + k * step, seed) for k in (-1, 0, 1))
        derivatives = at, (after - before) / (2 * step), (after - 2 * at + before) / step**2
        found = np.stack([np.linalg.norm(each, axis=1) for each in derivatives], axis=1)
        assert (found <= bounds[arcs.holding(ANGLES)]).all()


@pytest.mark.parametrize(("size", "error", "slack"), [(2, 0.0, 1.005), (3, 0.03, 1.3)])
def test_the_peak_bounds_the_plants_of_a_joined_set(size, error, slack):
    plants, gain = lags(size, error), 0.08
    integrator = gain / (np.exp(1j * ANGLES) - 1)[:, None, None]
    peak = 0.0
    for seed in range(8):
        on_u, on_y = np.split(plants.nominal.at(ANGLES) - on_the_edge(plants, ANGLES, seed), 2, 2)
        S = np.linalg.inv(np.eye(size) - integrator * np.linalg.solve(on_y, on_u))
        peak = max(peak, np.linalg.norm(S, 2, axis=(1, 2)).max())
    assert peak <= verdict(plants, gain).peak <= slack * peak


def test_a_joined_set_that_can_turn_a_gain_round_is_refused():
    assert not verdict(lags(3, 1.0), 0.02).stable


@pytest.mark.parametrize("late", [False, True])
def test_the_windings_of_many_loops_agree_with_the_eigenvalues(late):
    plants, size = lags(5, 0.0), 5
    rows = plants.nominal
    reads = rows.source < size
    plant = replace(
        rows,
        B=rows.B[:, reads],
        C=-rows.C,
        D=rows.D[:, reads],
        source=rows.source[reads],
        delay=rows.delay[reads] + late,
        width=size,
    )
    A, B, C, _ = realisation(plant)
    found = []
    for gain in (0.1, 0.27, 0.6):
        loop = np.block([[A, gain * B], [-C, np.eye(size)]])
        found.append(np.abs(np.linalg.eigvals(loop)).max() < 1)
        assert verdict(plants, gain, late=late).stable == found[-1]
    assert found[0]
    assert not found[-1]
