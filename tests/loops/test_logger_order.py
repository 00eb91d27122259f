"""Loggers that write, wait and read, and the spare sample of delay that guards against them."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ddc
from benchmarks.logger_order import lag, log_of, settles
from benchmarks.processes import delayed, is_stable, true_peak
from ddc._proof.robust_stability import examine
from tests.storage.designs import loaded, rewritten

DESIGNERS = [ddc.Tracking, ddc.PID, ddc.Predictive]
COVERED = "one more sample of delay"
PLANT = lag(5, 0)


def codes(design):
    return [finding.code for finding in design.findings]


def pi(gain):
    """Return a PI that cancels the lag of `PLANT`. Its loop is ``gain / (z - 1)``."""
    pole = PLANT.A.item()
    return ct.tf([1, -pole], [1, -1], 1) * gain / (0.5 * (1 - pole))


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("designer", DESIGNERS)
def test_a_sample_hidden_behind_dead_time_is_borne(designer, noise):
    plant = lag(4, 1)
    design = designer(limits=(0, 100)).design(log_of(plant, 5, noise, writes_first=True))
    assert COVERED in design.certificate.statement and design.certificate.check()
    assert true_peak(plant, design.controller) < 3 and settles(design, plant)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("designer", DESIGNERS)
def test_an_apparent_direct_term_is_taken_for_the_logger(designer, noise):
    with pytest.warns(ddc.DDCWarning, match=r"data\.shift\(1\)"):
        design = designer(limits=(0, 100)).design(log_of(PLANT, 5, noise, writes_first=True))
    assert design.certified
    assert codes(design) == (["logger_order", "two_levels"] if noise else ["logger_order"])
    assert true_peak(PLANT, design.controller) <= design.metrics.worst_peak < 1.8
    assert settles(design, PLANT)


def test_a_given_controller_is_judged_on_the_loop_that_can_be_built():
    data = log_of(PLANT, 5, 0, writes_first=True)
    with pytest.warns(ddc.DDCWarning, match=r"data\.shift\(1\)"):
        design = ddc.certify(data, pi(0.5))
    assert design.certified
    assert design.metrics.peak == pytest.approx(true_peak(PLANT, design.controller), rel=0.01)
    with pytest.raises(ddc.InfeasibleError, match="does not stabilise"):
        ddc.certify(data, pi(2.5))


def test_ramped_inputs_are_not_shifted_into_a_certificate():
    u = ddc.excitation(1, 400, kind="prbs", hold=5, seed=0)
    run = ct.forced_response(ct.ss(ct.tf(1, [5, 1])), np.arange(400), u)
    with pytest.warns(ddc.DDCWarning):
        design = ddc.Tracking().design(ddc.InputOutputData(u, run.outputs, dt=1))
    assert not design.certified and "logger_order" not in codes(design)


@pytest.mark.parametrize("gain", [0.3, 0.97, 1.03, 1.8])
def test_the_proof_of_the_spare_sample_agrees_with_the_poles(gain, recwarn):
    design = ddc.certify(log_of(PLANT, 5, 0, writes_first=False), pi(gain))
    bears = is_stable(delayed(PLANT, 1), design.controller)
    assert bears == (gain < 1) and design.certified
    assert (COVERED in design.certificate.statement) == bears
    thin = ["thin_margin"] if design.metrics.worst_peak > 10 else []
    assert codes(design) == thin + ([] if bears else ["no_spare_sample"])
    assert any("data.shift(1)" in str(each.message) for each in recwarn) != bears
    grounds, K = replace(design.certificate._grounds, spare_sample=True), design.K
    assert grounds.support(K, np.zeros((0, 0))) == bears
    assert examine(grounds.family, -K, grounds.memory).stable


def test_a_plant_that_cannot_spare_a_sample_keeps_its_certificate():
    plant = ct.ss(2.5, 1, 1, 0, 1)
    push = ddc.excitation(1, 60, seed=0)
    y = ct.forced_response(ct.feedback(plant, 2.2), U=push).outputs
    with pytest.warns(ddc.DDCWarning):
        design = ddc.Tracking(peak=8).design(ddc.InputOutputData(push - 2.2 * y, y, dt=1))
    assert design.certified and is_stable(plant, design.controller)
    assert "no_spare_sample" in codes(design) and COVERED not in design.certificate.statement


def test_a_file_keeps_the_claim_only_while_the_controller_earns_it(tmp_path):
    def bolder(document):
        for key in ("kp", "ki"):
            document["controller"]["loops"][0][key] *= 1.9

    design = ddc.PID("pi").design(log_of(PLANT, 5, 0, writes_first=False))
    design.save(tmp_path / "pid.json")
    assert ddc.load(tmp_path / "pid.json").certificate._grounds.spare_sample
    edited, warning = loaded(rewritten(design, tmp_path / "pid.json", bolder))
    assert not is_stable(delayed(PLANT, 1), edited.controller)
    assert edited.certified and COVERED not in edited.certificate.statement
    assert "data.shift(1)" in warning and codes(edited) == ["no_spare_sample"]


def counting():
    return ddc.InputOutputData(np.arange(5), 10 + np.arange(5), dt=2, inputs="q", outputs="T")


def test_shift_moves_the_outputs_within_each_experiment():
    data = ddc.combine([counting(), counting()])
    later, earlier = data.shift(1), data.shift(-2)
    assert_array_equal([later.u[0], later.y[0]], [[1, 2, 3, 4] * 2, [10, 11, 12, 13] * 2])
    assert_array_equal([earlier.u[0], earlier.y[0]], [[0, 1, 2] * 2, [12, 13, 14] * 2])
    assert (later.dt, later.inputs, later.outputs) == (2, ["q"], ["T"])
    assert_array_equal(data.shift(0).y, [[10, 11, 12, 13, 14] * 2])


def test_shift_keeps_a_final_state_and_invents_no_measurement_at_rest():
    states = ddc.InputStateData(np.arange(4), 10 + np.arange(5)).shift(1)
    assert_array_equal(states.x, [[10, 11, 12, 13]])
    assert_array_equal(states.u, [[1, 2, 3]])
    stepped = counting().after_rest(-1).shift(1)
    assert_array_equal([stepped.u[0], stepped.y[0]], [[1, 2, 3, 4], [10, 11, 12, 13]])
    assert "after rest" not in repr(stepped)


@pytest.mark.parametrize("samples", [0.5, True, "1", None])
def test_shift_takes_whole_numbers(samples):
    with pytest.raises(TypeError, match="whole number"):
        counting().shift(samples)


@pytest.mark.parametrize("samples", [5, -5])
def test_shift_must_leave_something(samples):
    with pytest.raises(ddc.DataError, match="leaves nothing"):
        counting().shift(samples)


def test_a_fast_step_in_the_first_row_is_warned_of():
    y = 1 - np.exp(-np.arange(1, 61) / 0.7)
    data = ddc.InputOutputData(np.ones(60), y, dt=1).after_rest(0)
    with pytest.warns(ddc.DDCWarning) as caught:
        design = ddc.PID("pi").design(data)
    assert "step_in_first_row" in [finding.code for finding in design.findings]
    assert any("before the step" in str(warning.message) for warning in caught)
    with pytest.raises(ddc.ExcitationError):
        ddc.PID("pi").design(data.shift(1))


@pytest.mark.parametrize("logging_noise", [0, 0.002])
def test_a_shift_does_not_certify_a_log_under_feedback_alone(logging_noise):
    rng, x, rows = np.random.default_rng(0), 0.0, []
    for _ in range(400):
        y = x + 0.05 * rng.normal()
        rows.append((-1.5 * y, y + logging_noise * rng.normal()))
        x = 0.82 * x + 0.18 * (-1.5 * y + 0.3 * rng.normal())
    data = ddc.InputOutputData(*np.transpose(rows), dt=1).shift(1)
    with pytest.warns(ddc.DDCWarning) as caught:
        design = ddc.Tracking().design(data)
    assert not design.certified
    assert any("no shift mends" in str(warning.message) for warning in caught)
