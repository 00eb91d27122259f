import pickle
from dataclasses import replace

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ddc
from ddc._loops.analysis.plausible_loops import PlausibleLoops, step_changes
from ddc._proof.uncertainty_set import DelayedStateSpace, UncertaintySet
from tests.runtime.designs import U, Y, made, simulate

PLANT = ct.tf(0.1, [1, -0.9, 0, 0, 0, 0], 2)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def design():
    u = ddc.excitation(1, 400, kind="prbs", hold=8, seed=0)
    y = ct.forced_response(PLANT, U=u).outputs + np.random.default_rng(0).normal(0, 0.1, 400)
    data = ddc.InputOutputData(u, y, dt=2, inputs="$a_{$", outputs="_b $^$")
    return pickle.loads(pickle.dumps(ddc.Tracking().design(data)))


def edges(band, x):
    corners = band.get_paths()[0].vertices
    return np.array([[f(corners[corners[:, 0] == each, 1]) for each in x] for f in (min, max)])


def test_the_bode_plots_show_the_loop_and_their_band_holds_the_true_plant(design):
    plot = design.plot()
    plot.figure.canvas.draw()
    *_, loop, sensitivity = plot.axes[0]
    x, gain = loop.lines[0].get_data()
    z = np.exp(2j * x)
    fitted = design.closed_loop()(z) * design.controller(z)
    assert_allclose(gain, 20 * np.log10(np.abs(fitted / (1 - fitted))), atol=1e-6)
    low, high = edges(sensitivity.collections[0], x)
    true = 1 / np.abs(1 + PLANT(z) * design.controller(z))
    assert ((low <= true) & (true <= high)).all()
    assert design.metrics.peak < high.max() <= design.metrics.worst_peak


def test_the_steps_are_the_runner_s():
    design = made("tracking")
    top, bottom = design.plot("step").figure.axes
    y, r = (np.array([line.get_ydata()[2:] for line in top.lines[k : k + 2]]) for k in (0, 2))
    u = np.array([line.get_ydata()[2:] for line in bottom.lines])
    true_u, true_y = simulate(design.runner(u=U), Y + r.T)
    assert_allclose(y.T, true_y - Y, atol=0.03 * r.max())
    assert_allclose(u.T, true_u - U, atol=0.03 * np.abs(u).max())


@pytest.mark.parametrize("length", [150, 3000])
def test_a_family_of_gains_against_python_control(design, length):
    scale = design._fitted.scale
    G = DelayedStateSpace(
        *np.array([0.9, 0.1, 1, 0]).reshape(4, 1, 1), np.array([0]), np.array([4]), 1
    )
    G = G.scaled(1 / scale[1:], scale[:1])
    right = replace(G, B=G.B * [1, 0], D=np.array([[0.0, 0]]), source=np.arange(2), width=2)
    right = replace(right, delay=np.array([4, 0]))
    one = DelayedStateSpace.plain(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.eye(1))
    nominal = replace(right, B=-right.B, D=np.array([[0.0, 1]]))
    family = UncertaintySet(nominal, one, right, (np.full((1, 1, 1), 0.3),), scale)

    def load(gain):
        loop = ct.feedback(gain * ct.ss(PLANT), design.controller)
        return ct.step_response(loop, 2 * np.arange(length)).outputs * scale[0] / scale[1]

    changes = step_changes(design._law, family, family.blocks[0], np.arange(length))[0, :, 0, 1]
    expected = load(1.3) - load(1)
    blurred = length // 150 - 1  # a long response is resolved only as finely as a plot is
    assert_allclose(changes[blurred:], expected[blurred:], atol=0.05 * np.abs(expected).max())
    loops = PlausibleLoops(design._law, family, np.geomspace(1e-5, np.pi, 500))
    band = loops.band(
        lambda E: np.abs(E[..., 0, 0] / loops.nominal[:, 0, 0]), lambda E: E.conj() * [1, 0]
    )
    assert_allclose(band, np.outer([0.7, 1.3], np.ones(500)))
    gains = np.array([-0.5, 0.5, 2, 4, 9])
    stable = [max(abs(ct.feedback(g * PLANT, design.controller).poles())) < 1 for g in gains]
    assert loops.stable(loops.plants((gains - 1)[:, None, None])).tolist() == stable


def test_the_user_s_axes_can_be_drawn_on_twice(design):
    figure, ax = plt.subplots()
    for _ in range(2):
        design.plot("load", ax=ax)
    assert [len(each.lines) for each in figure.axes] == [2, 2]
    with pytest.raises(ValueError, match="'sensitivity'"):
        design.plot("poles")
