"""What a log did not test: frequencies without input, a thin margin, a dead time that wanders."""

import control as ct
import numpy as np
import pytest
from scipy.signal import butter, lfilter

import ddc
from benchmarks.processes import delayed, is_stable, pi_at_limit
from ddc._loops.analysis.unexcited import hidden_resonances

PROCESS = delayed(ct.ss(ct.tf(1, [60, 23, 1])).sample(1), 3)
NOISE = ddc.RandomNoise(0.99)
SAMPLES = 800


def steps(seed=0, hold=10):
    return ddc.excitation(1, SAMPLES, kind="prbs", hold=hold, seed=seed)[0]


def response(plant, u):
    return ct.forced_response(plant, U=u).outputs


def log_of(u, y, share=0.03):
    return ddc.InputOutputData(
        u, y + share * y.std() * np.random.default_rng(1).normal(size=len(y)), dt=1
    )


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.parametrize("designer", [ddc.Tracking, ddc.PID])
@pytest.mark.parametrize("confidence", [0.99, None])
def test_a_resonance_above_a_smooth_input_leaves_the_loop_stable(designer, confidence):
    plant = ct.ss(ct.tf(1, [40, 22, 1]) * ct.tf(1.2**2, [1, 0.02 * 1.2, 1.2**2])).sample(1)
    u = lfilter(*butter(2, 0.04), steps(hold=20))
    design = designer(confidence=confidence).design(log_of(u, response(plant, u)))
    assert is_stable(plant, design.controller)


def test_only_a_smooth_input_leaves_frequencies_unexcited():
    angles = np.array([0.01, 0.1, 1.0, 3.0])
    for u in (steps(), 1.0 * (np.arange(SAMPLES) > 10)):
        assert hidden_resonances(log_of(u, response(PROCESS, u))._model, angles) is None
    u = lfilter(*butter(2, 0.04), steps())
    hidden = hidden_resonances(log_of(u, response(PROCESS, u))._model, angles)
    assert (hidden[:, 0, 0] > 0).tolist() == [False, False, True, True]


def test_a_certificate_without_margin_warns():
    data, limit = log_of(steps(), response(PROCESS, steps()), 0.002), pi_at_limit(PROCESS, 20, 0.1)
    with pytest.warns(ddc.DDCWarning) as caught:
        design = ddc.certify(data, limit * 0.93, noise=NOISE)
    assert design.certified and design.metrics.worst_peak > 10
    assert "thin_margin" in codes(design)
    assert any("least effect" in str(warning.message) for warning in caught)
    roomy = ddc.certify(data, limit * 0.4, noise=NOISE)
    assert "thin_margin" not in codes(roomy)
    assert "did not answer an unlogged disturbance" in roomy.certificate.statement


def test_a_wandering_dead_time_withholds_the_certificate():
    times = np.arange(SAMPLES)
    late = 3 + 3 * np.sin(2 * np.pi * times / 350)
    data = log_of(steps(), np.interp(times - late, times, response(PROCESS, steps())))
    (finding,) = (each for each in data.diagnose().findings if each.code == "varying_dead_time")
    assert 3 <= finding.size <= 5
    limit = pi_at_limit(delayed(PROCESS, 6), 20, 0.1)
    with pytest.raises(ddc.InfeasibleError, match="no certificate: the dead time"):
        ddc.certify(data, limit * 0.8, noise=NOISE)


@pytest.mark.parametrize("seed", range(3))
def test_a_constant_dead_time_is_not_said_to_wander(seed):
    data = log_of(steps(seed), response(PROCESS, steps(seed)), 0.1)
    assert "varying_dead_time" not in codes(data.diagnose())
