from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from ddc._models.compensation import Compensation
from ddc._models.curve import Curve
from tests.storage.designs import made
from tests.storage.upset_designs import NAMES, simulated, with_feedforward

STEP = np.append(0, np.full(600, 2.0))


@pytest.mark.parametrize("kind", ["heater", "pid"])
def test_the_responses_and_errors_are_those_of_the_runner(kind):
    design = with_feedforward(kind)
    upsets, errors = design._upsets, []
    for response, readings in ((upsets.fed_forward, STEP), (upsets.without, 0 * STEP)):
        y, u = simulated(design, STEP, readings)
        shown = response.at(np.arange(600))[..., 0]
        assert shown == pytest.approx(np.column_stack([y, u])[1:], abs=1e-4)
        errors.append(np.abs(y))
    peaks = [float(f"{each.max():.2g}") for each in errors]
    sums = [float(f"{2 * each.sum():.2g}") for each in errors]
    for fed, without in (peaks, sums):
        assert f": {fed:g} with feedforward, {without:g} without" in repr(design)


def test_the_display_names_what_is_fed_forward_and_ignored():
    design = with_feedforward("heater")
    facts = dict(design._report().facts)
    assert facts["fed forward"] == NAMES[0] and facts["ignored"].startswith("moon")
    assert "on plausible plants: up to" in facts[f"step of 2 in {NAMES[0]}"]
    assert "<b>" not in design._repr_html_() and "wind &lt;b&gt;" in design._repr_html_()
    assert "forward" not in repr(made("heater"))


def test_the_panel_is_shown_by_default_with_both_responses():
    design = with_feedforward("pid")
    plot = design.plot()
    plot.figure.canvas.draw()  # the name would be an error if it were typeset
    assert plot.axes.size == 5 and NAMES[0] in plot.axes[0, 2].get_title()
    for line, readings in zip(plot.lines[0, 2], (STEP, 0 * STEP), strict=False):
        peak = np.abs(simulated(design, STEP, readings)[0]).max()
        assert np.abs(line.get_ydata()).max() == pytest.approx(peak, rel=1e-3)
    plt.close(plot.figure)


def test_the_panel_needs_feedforward():
    with pytest.raises(ValueError, match="feeds a measured disturbance forward"):
        made("pid").plot("feedforward")


def test_the_responses_are_in_the_units_of_the_log_under_curves():
    design, line = with_feedforward("pid"), np.array([0.0, 100.0])
    curves = Compensation({0: Curve(line, 2 * line), 1: Curve(line, 5 * line)})
    law = replace(design._law, compensation=curves)
    curved = replace(design, _loop=replace(design._loop, law=law))
    peaks = design._upsets.fed_forward.peak[:, 0]
    assert curved._upsets.fed_forward.peak[:, 0] == pytest.approx(peaks / [5, 2])


def test_a_step_that_reaches_a_limit_is_named():
    design = with_feedforward("pid")
    law = replace(design._law, limits=design.operating_point.u + np.array([[-4.0], [4.0]]))
    narrow = replace(design, _loop=replace(design._loop, law=law))
    label = f"step of 2 in {NAMES[0]}"
    assert "power to a limit" in dict(narrow._report().facts)[label]
    assert "limit" not in dict(design._report().facts)[label]
