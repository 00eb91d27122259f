"""Designs at work in python-control and joblib. CI runs this with and without slycot."""

import control as ct
import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ddc
from benchmarks.rigs import REACTOR, cubic, pendulum_experiment, random_system

RUN = ct.forced_response(REACTOR, U=ddc.excitation(2, 20, seed=0))
DATA = ddc.InputStateData.from_response(RUN)
TIME = np.arange(300) / 10


def tracking(plant):
    u = ddc.excitation(plant.ninputs, 60, seed=0)
    data = ddc.InputOutputData.from_response(ct.forced_response(plant, U=u))
    return ddc.OutputFeedback(integral_action=True).design(data)


@pytest.mark.parametrize("names", [["y[0]", "y[1]"], ["T 1 (°C)", "level [m]"]])
def test_interconnect_by_name(names):
    plant = ct.ss(random_system(1, 3, 2, 2, 0.9), dt=0.1, outputs=names)
    controller = tracking(plant).controller
    junctions = [
        ct.summing_junction([f"r{i}", f"-{name}"], error)
        for i, (name, error) in enumerate(zip(names, controller.input_labels, strict=True))
    ]
    if "[0]" in names[0]:
        junctions = [ct.summing_junction(["r", "-y"], "y_error", dimension=2)]
    inputs = ["r[0]", "r[1]"] if "[0]" in names[0] else ["r0", "r1"]
    loop = ct.interconnect([plant, controller, *junctions], inplist=inputs, outlist=names)
    same = ct.feedback(plant * controller, np.eye(2))
    assert_allclose(loop(0.5j), same(0.5j), atol=1e-9)
    response = ct.forced_response(loop, TIME, np.outer([1, -2], np.ones(300)))
    assert_allclose(response.outputs[:, -1], [1, -2], atol=1e-3)


def test_step_info_and_margins():
    plant = ct.ss(ct.tf([1], [2, 3, 1]).sample(0.2))
    design = tracking(plant)
    info = ct.step_info(ct.feedback(plant * design.controller))
    assert info["SteadyStateValue"] == pytest.approx(1)
    assert info["Overshoot"] < 30
    for controller in (design.controller, design.transfer_function):
        gain, phase = ct.stability_margins(plant * controller, method="frd")[:2]
        assert gain > 0.99 * design.evidence.gain_margin
        assert phase > 0.99 * design.evidence.phase_margin


@pytest.mark.parametrize("integral_action", [None, np.eye(2, 4)])
def test_the_gain_fits_create_statefbk_iosystem(integral_action):
    design = ddc.LQR(1, 1, integral_action=integral_action).design(DATA)
    _, loop = ct.create_statefbk_iosystem(REACTOR, design.K, integral_action=integral_action)
    ours = ct.feedback(REACTOR, design.controller)
    assert_allclose(np.poly(loop.A), np.poly(ours.A), atol=1e-9)


def test_a_nonlinear_loop():
    design = ddc.NonlinearLocal(0, 0, remainder=cubic).design(pendulum_experiment(0, 0.1))
    plant = ddc.plants.inverted_pendulum()
    for loop in (design.closed_loop(plant), ct.feedback(plant, design.controller)):
        response = ct.input_output_response(loop, TIME, 0, [0.3, 0])
        assert abs(response.outputs[:, -1]).max() < 1e-6


def test_a_sweep_on_joblib():
    designers = [ddc.LQR(1, R, method="riccati") for R in (0.1, 10)]
    designs = joblib.Parallel(n_jobs=2)(joblib.delayed(each.design)(DATA) for each in designers)
    for designer, design in zip(designers, designs, strict=True):
        assert design.certificate.check()
        assert_allclose(design.K, ct.dlqr(REACTOR, np.eye(4), designer.R * np.eye(2))[0])
