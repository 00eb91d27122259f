import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ddc
from tests.runtime.designs import GAINS, MAKERS, PLANT, U, Y, made, simulate


def worst_step(loop, channels, times):
    infos = [ct.step_info(loop[i, i], times, SettlingTimeThreshold=0.05) for i in channels]
    return [max(info[key] for info in infos) for key in ("SettlingTime", "Overshoot")]


@pytest.mark.parametrize("kind", GAINS)
def test_a_gain_s_steps_are_those_of_step_info(kind):
    design = made(kind)
    loop = ct.feedback(PLANT * design.controller, np.eye(2))
    time, overshoot = worst_step(loop, range(2), 0.5 * np.arange(600))
    assert design.metrics.settling_time == time
    assert 100 * design.metrics.overshoot == pytest.approx(overshoot, abs=0.01)


def test_tracking_s_figures_hold_on_the_true_plant():
    design, times = made("tracking"), []
    for i, step in enumerate(0.01 * np.eye(2)):
        y = simulate(design.runner(u=U), [Y + step] * 200)[1][:, i]
        times.append(0.5 * (np.flatnonzero(np.abs((y - Y[i]) / 0.01 - 1) > 0.05)[-1] + 1))
    assert design.metrics.settling_time == pytest.approx(max(times), abs=1)
    noise = 0.02 * np.random.default_rng(0).standard_normal((2, 5000))
    u = ct.forced_response(ct.feedback(design.controller, PLANT), U=noise).outputs
    assert_allclose(design.metrics.input_noise, u.std(axis=1), rtol=0.2)


def test_peak_and_noise_of_output_feedback():
    plant, rng = ct.tf(0.2, [1, -1.1, 0.28], 0.1), np.random.default_rng(0)
    u = 50 * ddc.excitation(1, 3000, seed=0)
    y = ct.forced_response(plant, U=u).outputs + 0.3 * rng.standard_normal(3000)
    design = ddc.OutputFeedback(integral_action=True).design(ddc.InputOutputData(u, y, dt=0.1))
    S = ct.feedback(1, design.controller * plant)(np.exp(1j * np.linspace(1e-3, np.pi, 3000)))
    assert design.metrics.peak == pytest.approx(np.abs(S).max(), rel=0.02)
    effort = ct.forced_response(ct.feedback(design.controller, plant), U=rng.normal(0, 0.3, 9000))
    assert design.metrics.input_noise == pytest.approx([float(effort.outputs.std())], rel=0.15)


def test_only_the_outputs_with_integral_action_count():
    plant, u = ct.ss([[1, 0.1], [-0.1, 0.8]], [[0], [0.1]], np.eye(2), 0, 1), ddc.excitation(1, 20)
    data = ddc.InputStateData(u, ct.forced_response(plant, U=u).outputs, dt=1)
    design = ddc.LQR(1, 1, integral_action=[1, 0]).design(data)
    loop = ct.feedback(plant * design.controller, np.eye(2))
    metrics = design.metrics
    expected = worst_step(loop, [0], np.arange(500))
    assert [metrics.settling_time, 100 * metrics.overshoot] == pytest.approx(expected, abs=0.01)


def test_a_continuous_design():
    u, x = np.random.default_rng(0).standard_normal((2, 1, 9))
    design = ddc.LQR(3, 1).design(ddc.InputStateData(u, x, xdot=u - x, dt=0))
    assert design.metrics.settling_time == pytest.approx(np.log(20) / 2, rel=0.01)


def test_the_metrics_follow_an_edit():
    design = MAKERS["lqr"]()
    design.K = -50 * design.K
    assert design.metrics.settling_time == design.metrics.peak == np.inf


def test_the_display_has_the_figures():
    design = made("tracking")
    text = " ".join(repr(design).split())
    assert f"Settles in {design.metrics.settling_time:g} " in text
    assert f"sensitivity peak {design.metrics.peak:.2f}" in text
    assert "limits heat 35 to 45, fan -2 to 8" in text
