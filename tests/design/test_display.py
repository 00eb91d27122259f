from html.parser import HTMLParser

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ddc
from benchmarks.rigs import (
    REACTOR,
    cubic,
    derivative_experiment,
    experiment,
    output_experiment,
    pendulum_experiment,
    random_plant,
    random_system,
)

A, B = REACTOR.A, REACTOR.B
HOSTILE = ["<script>alert(1)</script>", r"$\nope{$", "_a & b", '"><img src=x>']
NOISY = experiment(A, B, 0, sensor=1e-3)
NAMED = ddc.InputStateData(NOISY.u, NOISY.x, inputs=["<b>u</b>", "$u^$"], states=HOSTILE)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text.append(data)


@pytest.mark.parametrize("thing", [NAMED, NAMED.diagnose(), ddc.LQR(1, 1).design(NAMED)], ids=type)
def test_names_stay_text(thing):
    page = Page(thing._repr_html_())
    assert page.text[0] == repr(thing).splitlines()[0]
    assert page.tags <= {"div", "strong", "p", "table", "tr", "td", "span"}
    assert all(name in "".join(page.text) for name in HOSTILE)
    figure = thing.plot(title="$\\nope$").figure
    figure.canvas.draw()
    shown = {text.get_text() for text in figure.findobj(plt.Text)}
    assert shown >= set(NAMED.inputs) or shown >= set(HOSTILE)


def robust(objective):
    return ddc.RobustNoise(ddc.ProcessNoise(1e-3), objective=objective)


def one_state():
    data = experiment(np.eye(1), np.eye(1), 0)
    return ddc.NonlinearLocal(0, 0, remainder=lambda dx, du: 1e-3 * dx**2).design(data)


PLOTTED = {
    "several runs": lambda: experiment(A, B, 0, 5, 4),
    "many signals": lambda: experiment(*random_plant(0, 12, 3), 0),
    "poor diagnosis": lambda: ddc.InputStateData(np.ones(3), np.ones((2, 3))).diagnose(),
    "output diagnosis": lambda: output_experiment(ddc.plants.two_carts(), 0, 60).diagnose(),
    "integrators": lambda: robust(ddc.LQR(1, 1, integral_action=np.eye(2, 4))).design(
        experiment(A, B, 0, 5, 10, process=1e-3)
    ),
    "continuous": lambda: robust(ddc.StateFeedback(decay=1, damping=0.7)).design(
        derivative_experiment(A, B, 0, process=1e-3)
    ),
    "output feedback": lambda: ddc.OutputFeedback(integral_action=True).design(
        output_experiment(random_system(1, 3, 2, 2, 0.8), 0, 300, 0.02)
    ),
    "region": lambda: ddc.NonlinearLocal(0, 0, remainder=cubic).design(pendulum_experiment(0, 0.1)),
    "one state": one_state,
}


@pytest.mark.parametrize("case", PLOTTED)
def test_plots_are_control_plots_with_labelled_axes(case):
    plot = PLOTTED[case]().plot()
    plot.figure.canvas.draw()
    assert isinstance(plot, ct.ControlPlot)
    assert plot.lines.shape == plot.axes.shape
    assert all(ax.get_ylabel() for ax in plot.axes.flat)
    assert all(ax.get_xlabel() for ax in plot.axes[-1])
    assert all(plot.lines.flat)


def test_the_lines_are_the_true_plants():
    data = experiment(A, B, 0)
    design = ddc.LQR(1, 1).design(data)
    poles, response = design.plot().lines[0]
    for line, matrix in zip(poles, (A, A - B @ design.K), strict=False):
        drawn = line.get_xdata() + 1j * line.get_ydata()
        assert_allclose(np.sort_complex(drawn), np.sort_complex(np.linalg.eigvals(matrix)))
    final = np.linalg.solve(np.eye(4) - A + B @ design.K, B @ np.sqrt(np.mean(data.u**2, axis=1)))
    assert_allclose(
        [line.get_ydata()[-1] for line in response], final, atol=0.15 * abs(final).max()
    )
    assert_allclose(data.plot().lines[2, 0][0].get_ydata(), data.x[2])


def test_no_line_joins_two_experiments():
    line = experiment(A, B, 0, 5, 4).plot().lines[0, 0][0]
    assert np.isnan(line.get_ydata()).sum() == 3


def test_the_users_axes():
    figure, axes = plt.subplots(1, 2)
    figure.suptitle("mine")
    design = ddc.LQR(1, 1).design(NOISY)
    for thing in (NOISY, NOISY.diagnose(), design):
        assert thing.plot(ax=axes).axes.ravel().tolist() == axes.tolist()
        assert thing.plot(ax=axes[0]).figure is figure
    assert design.plot("response", ax=axes[1]).axes[0, 0] is axes[1]
    assert (figure.get_suptitle(), len(plt.get_fignums())) == ("mine", 1)
    with pytest.raises(ValueError, match="'poles', 'response'"):
        design.plot("region")
    with pytest.raises(TypeError, match="Axes"):
        NOISY.plot(ax=figure)
