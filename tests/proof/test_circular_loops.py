"""Plants that answer within the sample, under controllers that do too."""

import control as ct
import numpy as np
import pytest

import ddc
from tests.storage.designs import loaded, rewritten

z = ct.tf([1, 0], [1], 1)
PLANT = 0.8 + 0.02 / (z - 0.9)


def log(noise):
    random = np.random.default_rng(0)
    u = np.repeat(random.uniform(-1, 1, 30), 40)
    y = ct.forced_response(PLANT, U=u).outputs + noise * random.normal(size=len(u))
    return ddc.InputOutputData(u, y, dt=1)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_loop_that_no_rig_can_close_is_not_certified(noise):
    data, controller = log(noise), 3 + 0.1 * z / (z - 1)
    assert np.abs(ct.feedback(PLANT * controller).poles()).max() < 1
    read_first = PLANT - 0.8 + 0.8 / z
    assert np.abs(ct.feedback(read_first * controller).poles()).max() > 2
    with pytest.raises(ddc.InfeasibleError, match="No rig can close"):
        ddc.certify(data, controller, noise=ddc.RandomNoise())
    assert ddc.certify(data, 0.1 * controller / z, noise=ddc.RandomNoise()).certified


def test_a_saved_pid_cannot_drop_its_delay(tmp_path):
    def change(document):
        document["controller"]["delayed"] = False
        document["controller"]["loops"][0]["kp"] = 3

    original = ddc.PID("pi").design(log(0.01))
    assert original.certified and original.gains.delayed
    design, warning = loaded(rewritten(original, tmp_path / "pid.json", change))
    assert not design.certified and "not certified" in warning
