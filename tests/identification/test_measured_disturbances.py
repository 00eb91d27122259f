"""Logs with measured disturbances, against the plants that made them."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest
from scipy.signal import lfilter

import ddc
from benchmarks.feedforward.disturbed_logs import NO_PATH, RIGS, Rig

ANGLES = np.array([0.02, 0.1, 0.3])


def codes(data):
    return [finding.code for finding in data.diagnose().findings]


def true_response(rig):
    z = np.exp(1j * ANGLES)
    b, a = (np.polyval(part[::-1], 1 / z) for part in rig.path)
    return np.stack([rig.plant(z), b / a + rig.load / (z - rig.pole)], axis=1)


@pytest.mark.parametrize(
    "rig",
    [
        Rig(),
        Rig(path=((0.7,), (1.0,))),
        Rig(noise=0),
        RIGS["on-off thermostat"],
        RIGS["tank with a measured outflow"],
        replace(RIGS["tank with a measured outflow"], noise=0),
        Rig(pole=1.03, path=NO_PATH, load=-0.15, feedback=1.5),
    ],
)
def test_the_plant_and_the_path_are_found(rig):
    data = rig.log(0)
    model = data._model
    joint = model.disturbances.joint.at(ANGLES)[:, 0]
    assert joint == pytest.approx(true_response(rig), rel=0.1 if rig.noise else 1e-6)
    assert joint[:, 0] == pytest.approx(model.unscaled.at(ANGLES)[:, 0, 0])
    assert model.exact == (rig.noise == 0)
    assert np.sum(np.abs(np.linalg.eigvals(model.plant.A)) > 0.1) == 1
    assert data.admits(rig.plant)
    assert not data.admits(1.5 * rig.plant)


def test_a_disturbance_without_effect_changes_nothing():
    u, y, d = Rig(path=NO_PATH).signals(0)
    data = ddc.InputOutputData(u, y, d=d, dt=1)
    plain = ddc.InputOutputData(u, y, dt=1)
    assert data.model(compact=True)(1) == plain.model(compact=True)(1)
    assert "unused_disturbance" in codes(data)


def test_copies_and_constants_are_dropped_with_their_reason():
    u, y, d = Rig().signals(0)
    data = ddc.InputOutputData(u, y, d=[d, 2 * d + 1, 0 * d], disturbances=["a", "b", "c"], dt=1)
    said = {finding.signal: finding.message for finding in data.diagnose().findings}
    assert "repeats a" in said["b"]
    assert "never changes" in said["c"]


def test_a_gross_reading_does_not_hide_the_path():
    u, y, d = Rig().signals(0)
    d[300] = 9999
    data = ddc.InputOutputData(u, y, d=d, dt=1)
    assert "outliers" in codes(data)
    assert data._model.disturbances.joint.at(np.zeros(1))[0, 0, 1] == pytest.approx(1.6, rel=0.03)


def test_a_signal_that_the_input_moves_gets_no_certificate():
    u, y, d = Rig().signals(0)
    data = ddc.InputOutputData(u, y, d=d + lfilter([0, 0.1], [1, -0.8], u), dt=1)
    assert "moved_disturbance" in codes(data)
    assert "can give no certificate" in data.diagnose().advice[-1]


@pytest.mark.parametrize("rig", [Rig(test=0, feedback=1.5), Rig(test=0, feedforward=1.3)])
def test_an_input_without_excitation_is_refused(rig):
    with pytest.raises(ddc.ExcitationError, match="cannot tell"):
        rig.log(0).model(compact=True)


def test_rounding_does_not_pass_for_excitation():
    u, y, d = Rig(test=0, feedback=1.5).signals(0)
    assert "confounded" in codes(ddc.InputOutputData(u.round(2), y, d=d, dt=1))


def test_validation_replays_the_disturbance():
    data, other = Rig().log(0), Rig().log(1)
    held_out = data.validate()
    assert held_out.fit[0] > 95
    assert "d[0] to y[0]: gain 1.6" in " ".join(str(held_out).split())
    assert held_out.plot().figure.axes[2].get_ylabel() == "d[0]"
    assert data.validate(other).fit[0] > 95
    with pytest.raises(ddc.DataError, match="needs the disturbances"):
        data.validate(ddc.InputOutputData(other.u, other.y, dt=1))


def test_several_experiments_share_the_path():
    data = ddc.combine([Rig().log(0), Rig().log(1).crop(100, 500)])
    joint = data._model.disturbances.joint.at(ANGLES)[:, 0]
    assert joint == pytest.approx(true_response(Rig()), rel=0.03)


def test_admits_takes_a_plant_with_its_disturbance():
    both = ct.ss(np.diag([0.92, 0.95]), np.diag([0.1, 0.08]), [[1, 1]], 0, 1)
    late = both * ct.append(ct.ss(ct.tf([1], [1, 0, 0], 1)), ct.ss([], [], [], 1, 1))
    data = Rig().log(0)
    assert data.admits(late)
    assert not data.admits(both)


def test_a_certificate_names_what_it_assumes_of_the_disturbance():
    controller = ct.tf([0.5, -0.46], [1, -1], 1)
    result = ddc.certify(Rig().log(0), controller, noise=ddc.RandomNoise(0.99))
    assert "nor the outputs move d[0]" in result.certificate.statement
