import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ddc
from benchmarks.rigs import REACTOR

A, B = REACTOR.A, REACTOR.B
RUN = ct.forced_response(REACTOR, U=ddc.excitation(2, 20, seed=0))
DATA = ddc.InputStateData.from_response(RUN)


def test_a_static_gain_carries_names_and_period():
    controller = ddc.LQR(1, 1).design(DATA).controller
    assert controller.dt == 0.1
    assert controller.input_labels == [f"x_error[{i}]" for i in range(4)]
    assert controller.output_labels == ["u[0]", "u[1]"]


def test_every_way_to_close_the_loop_agrees():
    design = ddc.LQR(1, 1).design(DATA)
    for loop in (
        ct.feedback(REACTOR, design.controller),
        design.closed_loop(),
        design.closed_loop(REACTOR),
        design.closed_loop(ct.ss(A, B, np.eye(1, 4), 0, 0.1)),
    ):
        assert_allclose(loop.A, A - B @ design.K, atol=1e-9)


@pytest.mark.parametrize("integral_action", [None, np.eye(2, 4)])
def test_the_transfer_function_is_the_same_controller(integral_action):
    design = ddc.LQR(1, 1, integral_action=integral_action).design(DATA)
    assert_allclose(design.transfer_function(0.3 + 1j), design.controller(0.3 + 1j))


def test_a_plant_that_does_not_fit_is_refused():
    design = ddc.LQR(1, 1).design(DATA)
    with pytest.raises(ValueError, match="1 inputs"):
        design.closed_loop(ddc.plants.two_carts())
    with pytest.raises(ValueError, match="dt=0"):
        design.closed_loop(ct.ss(A, B, np.eye(4), 0))
