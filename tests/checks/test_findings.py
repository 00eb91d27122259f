"""A diagnosis and a design from the same log report the same findings."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import ddc
from ddc._checks import table

ROOT = Path(__file__).parents[2]


def codes(report):
    return [finding.code for finding in report.findings]


def quietly(make, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ddc.DDCWarning)
        return make(*arguments)


def lag_log(alter=lambda y: y):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 40), 25)
    y = lfilter([0, 0.1], [1, -0.9], u) + rng.normal(0, 0.05, len(u))
    return ddc.InputOutputData(u, alter(y), dt=1, outputs="level")


def state_log(samples, noise=0.0, offset=0.0):
    rng = np.random.default_rng(1)
    u = rng.normal(size=samples)
    x = lfilter([0, 1], [1, -0.8], u) + offset + noise * rng.normal(size=samples)
    return ddc.InputStateData(u, x)


def test_a_sound_noisy_log_gets_its_compact_model_and_a_designer():
    data = lag_log()
    diagnosis = data.diagnose()
    assert re.search(r"compact model\W+gain 1, time constant 9.\d+; 1 state", str(diagnosis))
    assert "Tracking" in diagnosis.advice[-1] and "PID" in diagnosis.advice[-1]
    assert diagnosis.findings == ddc.Tracking().design(data).findings
    assert codes(diagnosis) == ["two_levels"]


@pytest.mark.parametrize(
    ("code", "alter"),
    [
        ("clipped", lambda y: np.minimum(y, 0.6)),
        ("smoothed", lambda y: np.convolve(y, np.ones(5) / 5, "same")),
    ],
)
def test_a_diagnosis_names_the_fault_that_costs_tracking_its_certificate(code, alter):
    data = lag_log(alter)
    diagnosis, design = data.diagnose(), quietly(ddc.Tracking().design, data)
    assert not design.certified
    assert (design.findings[0].code, design.findings[0].signal) == (code, "level")
    assert diagnosis.findings[: len(design.findings)] == design.findings
    assert "rules out a certificate" in str(diagnosis)


@pytest.mark.parametrize(
    "make",
    [ddc.LQR(1, 1).design, ddc.RobustNoise().design, lambda data: ddc.certify(data, [[0.1]])],
)
@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (state_log(30), []),
        (state_log(3), ["no_spare_samples"]),
        (state_log(200, noise=0.01, offset=5.0), ["offset"]),
    ],
)
def test_gain_designs_agree_with_the_diagnosis(make, data, expected):
    assert codes(data.diagnose()) == expected
    assert quietly(make, data).findings == data.diagnose().findings


def test_output_feedback_agrees_with_the_diagnosis_of_an_exact_step_test():
    u = np.repeat([0.0, 1.0], [5, 25])
    data = ddc.InputOutputData(u, lfilter([0, 0.1], [1, -0.9], u))
    assert codes(data.diagnose()) == ["simple_input"]
    assert quietly(ddc.OutputFeedback().design, data).findings == data.diagnose().findings


@pytest.mark.parametrize("samples", [2, 5, 9, 14, 300])
def test_a_log_of_pure_noise_is_diagnosed_without_an_error(samples):
    u, y = np.random.default_rng(samples).normal(size=(2, samples))
    diagnosis = ddc.InputOutputData(u, y).diagnose()
    assert diagnosis.findings and not diagnosis.exact


def test_a_new_check_is_one_function_and_one_row(monkeypatch):
    found = ddc.Finding("made_up", "Something is wrong.")
    row = table.Check(lambda _: found, table.STATES, table.Data.EXACT, table.Effect.WITHHOLD)
    monkeypatch.setattr(table, "CHECKS", (*table.CHECKS, row))
    monkeypatch.setattr(table, "_rows", table._rows.__wrapped__)  # without its cache
    data = state_log(30)
    design = ddc.LQR(1, 1).design(data)
    assert not design.certified
    assert design.findings == data.diagnose().findings == (found,)


def test_the_manual_lists_every_code():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "ddc").rglob("*.py"))
    used = set(re.findall(r'Finding\(\s*"(\w+)"', source)) - {"noisy"}  # never listed in findings
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "findings.md").read_text("utf-8")))
    assert len(used) > 30 and used - listed == set()


def test_hum_does_not_hide_a_sensors_limit():
    data = lag_log(lambda y: np.minimum(y + 0.2 * np.sin(0.9 * np.arange(len(y))), 0.7))
    design = quietly(ddc.Tracking().design, data)
    assert not design.certified and "clipped" in codes(design)
