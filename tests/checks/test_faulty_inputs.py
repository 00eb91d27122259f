"""A faulty input gives no false certificate, and no unstable loop without a warning."""

import control as ct
import numpy as np
import pytest

import ddc
from benchmarks import faulty_inputs as hunt
from benchmarks.rigs import stabilises
from ddc._checks import excitation, feedback, held_inputs, table
from ddc._state_feedback.procedures import output_feedback as from_outputs

LAGS = ct.ss(ct.tf(1, [2, 3, 1]))
HELD = LAGS.sample(0.2)
WHITE = ddc.excitation(1, 200, seed=0)[0]
SINE = 5 * np.sin(0.3 * np.arange(1200))


def doubted(data, match):
    with pytest.warns(ddc.DDCWarning, match=match):
        return not ddc.OutputFeedback().design(data).certified


def arrays(plant, u, dt=0.2):
    run = ct.forced_response(plant, dt * np.arange(u.shape[-1]), u)
    return ddc.InputOutputData(run.inputs, run.outputs, dt=dt)


def settled_log(u, decimals):
    y = ct.forced_response(HELD, U=u).outputs
    return ddc.InputOutputData(u[-300:].round(decimals), y[-300:].round(decimals), dt=0.2)


@pytest.mark.parametrize("kind", hunt.FAULTS, ids=lambda kind: kind.__name__)
def test_the_hunt_finds_no_wrong_verdict(kind):
    assert not {hunt.outcome(kind, seed) for seed in range(6)} & set(hunt.WRONG)


@pytest.mark.parametrize(
    ("guard", "kind"),
    [
        (held_inputs.ramped_direct_term, hunt.ramped_arrays),
        (excitation.noisy_pattern, hunt.rounded_sines),
        (feedback.undithered_feedback, hunt.late_input),
        (excitation.idle_inputs, hunt.late_state_feedback),
    ],
)
def test_the_hunt_catches_a_missing_guard(monkeypatch, guard, kind):
    if guard is excitation.noisy_pattern:  # a part of one row
        monkeypatch.setattr(excitation, "noisy_pattern", lambda _: None)
    monkeypatch.setattr(table, "CHECKS", [row for row in table.CHECKS if row.function is not guard])
    monkeypatch.setattr(table, "_rows", table._rows.__wrapped__)  # without its cache
    monkeypatch.setattr(from_outputs, "held_twin", lambda _: None)  # which backs up the first
    assert any(hunt.outcome(kind, seed) in hunt.WRONG for seed in range(60))


def test_a_ramped_response_is_doubted_whatever_the_user_trusts():
    data = ddc.InputOutputData.from_response(ct.forced_response(LAGS, 0.2 * np.arange(200), WHITE))
    with pytest.warns(ddc.DDCWarning, match="not held"):
        assert not ddc.OutputFeedback(trust_feedthrough=True).design(data).certified


@pytest.mark.parametrize(
    ("plant", "dt"),
    [
        (LAGS, 0.2),
        (LAGS, 0.002),
        (LAGS.sample(0.125), 0.25),
        (LAGS.sample(2**-9), 0.5),
        (ct.tf(1, [1, 0, 0]), 0.1),
        (ct.tf(1, [1, 1, -2]), 0.02),
        (ct.tf(1, [1, 0.1, 6]), 1.0),
        (ct.tf(1, [1, 1]) + ct.tf(1, [0.002, 1]), 0.2),
    ],
    ids=["slow", "fast", "2 steps", "256 steps", "integrators", "unstable", "coarse", "stiff"],
)
def test_ramped_arrays_are_recognised(plant, dt):
    assert doubted(arrays(ct.ss(plant), WHITE, dt), "ramped")


def test_ramped_arrays_of_several_signals_are_recognised():
    plant = ct.ss([[-1, 2, 0], [-2, -1, 0], [0, 1, -3]], np.eye(3)[:, 1:], np.eye(3)[:2], 0)
    assert doubted(arrays(plant, ddc.excitation(2, 100, seed=0)), "ramped")


def test_a_noisy_ramp_is_recognised():
    data = arrays(LAGS, WHITE)
    y = data.y + 1e-3 * np.random.default_rng(0).normal(size=200)
    assert doubted(ddc.InputOutputData(data.u, y), "ramped")


def test_a_true_direct_term_like_a_ramps_needs_the_users_word():
    plant = ct.ss(ct.tf(1, [2, 3, 1]).sample(0.2, "foh"))
    data = arrays(plant, WHITE)
    assert doubted(data, "trust_feedthrough")
    design = ddc.OutputFeedback(trust_feedthrough=True).design(data)
    assert design.certified
    assert stabilises(design.controller, plant)


@pytest.mark.parametrize("direct", [1e-4, 1e-3, 1e-2])
def test_a_direct_term_does_not_hide_a_ramp(direct):
    data, held = arrays(LAGS + direct, WHITE[:80]), HELD + direct
    twin = ct.ss(*held_inputs.held_twin(data._best), 0.2)
    assert np.allclose(twin([1, 1j, -1]), held([1, 1j, -1]), atol=1e-9)
    with pytest.warns(ddc.DDCWarning, match="ramped"):
        design = ddc.OutputFeedback(R=0.01, integral_action=True).design(data)
    assert not design.certified and not stabilises(design.controller, held)


def test_a_held_plant_with_a_direct_term_is_certified():
    design = ddc.OutputFeedback().design(arrays(HELD + 0.5, WHITE))
    assert design.certified and "held between samples" in design.certificate.statement


def test_a_response_shows_by_its_states_that_the_input_was_held():
    designer, like_a_ramp = ddc.OutputFeedback(), ct.ss(ct.tf(1, [2, 3, 1]).sample(0.2, "foh"))
    data = ddc.InputOutputData.from_response(ct.forced_response(like_a_ramp, U=WHITE))
    design = designer.design(ddc.combine([data, data.crop(5)]))
    assert design.certified and stabilises(design.controller, like_a_ramp)
    unseen = ddc.InputOutputData(data.u, data.y, dt=0.2, inputs=data.inputs, outputs=data.outputs)
    assert doubted(ddc.combine([data, unseen]), "ramped")
    run = ct.forced_response(LAGS, 0.2 * np.arange(200), np.sin(np.arange(200)))
    assert not ddc.InputOutputData.from_response(run)._record.seen_held


def test_a_dataset_warns_once_of_its_experiment():
    data = arrays(LAGS, WHITE)
    with pytest.warns(ddc.DDCWarning, match="ramped") as caught:
        data.estimate_order(), data.model()
        data.predict([1.0], u_past=data.u[:, :5], y_past=data.y[:, :5])
    assert len(caught) == 1
    assert doubted(data, "not certified")


@pytest.mark.parametrize("decimals", [2, 3, 8])
def test_a_rounded_sine_is_a_sine(decimals):
    assert doubted(settled_log(SINE, decimals), "repeats a pattern of order 2")


def test_a_small_dither_counts_if_the_outputs_show_it():
    data = settled_log(SINE + 0.05 * ddc.excitation(1, 1200, seed=0)[0], 7)
    assert stabilises(ddc.OutputFeedback().design(data).controller, HELD)
    assert "pattern" not in " ".join(data.diagnose().advice)


def test_sound_logs_draw_no_warning():
    assert {hunt.outcome(hunt.sound_input, seed) for seed in range(6)} == {"no warning"}


def test_a_lead_that_nothing_drives_is_not_taken_for_the_plant(monkeypatch):
    monkeypatch.setattr(feedback, "coloured", lambda _: False)
    plant, law = ct.ss(ct.tf(1, np.poly([1.1, 0.5, -0.4]), 1)), ct.tf([0.2, -0.05], [1, 0.3], 1)
    y = ct.initial_response(ct.feedback(plant, ct.ss(law)), np.arange(30), [1, -1, 2, 0]).outputs
    assert doubted(ddc.InputOutputData(ct.forced_response(law, U=-y).outputs, y), "feedback alone")


def test_one_pulse_confirms_nothing_and_two_do():
    u = np.zeros(60)
    u[10] = 1
    assert doubted(arrays(HELD, u), "single sample")
    u[30] = -0.5
    assert ddc.OutputFeedback().design(arrays(HELD, u)).certified
