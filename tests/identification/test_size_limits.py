"""Logs past the compact model's limits are refused, with the limit and a remedy."""

import numpy as np
import pytest
from scipy.signal import lfilter

import ddc
from ddc._identification.size_limits import require_manageable_size


def log_of(outputs, inputs, samples=600, noise=0.1):
    rng = np.random.default_rng(0)
    u = rng.normal(size=(inputs, samples))
    y = lfilter([0, 0.2], [1, -0.8], rng.normal(size=(outputs, inputs)) @ u)
    return ddc.InputOutputData(u, y + noise * rng.normal(size=y.shape), dt=1)


@pytest.mark.parametrize(
    "use", [ddc.Tracking().design, ddc.PID().design, ddc.InputOutputData.validate]
)
def test_too_many_paths_are_refused(use):
    with pytest.raises(ddc.DataError, match=r"11 x 11 = 121, and the limit is 100. Split"):
        use(log_of(11, 11))


def test_too_many_signals_are_refused():
    with pytest.raises(ddc.DataError, match="41 signals, and the limit is 40"):
        log_of(1, 40).model(compact=True)


def test_the_limit_on_samples_falls_with_the_paths():
    require_manageable_size(log_of(10, 10, 50_000)._record)
    with pytest.raises(ddc.DataError, match=r"50,001 samples.* is 50,000.*resample"):
        require_manageable_size(log_of(10, 10, 50_001)._record)


def test_a_diagnosis_reports_the_refusal():
    findings = {each.code: each.message for each in log_of(11, 11, 200).diagnose().findings}
    assert "the limit is 100" in findings["no_model"]


def test_exact_data_need_no_search_and_pass():
    assert log_of(11, 11, noise=0).model(compact=True).nstates == 11
