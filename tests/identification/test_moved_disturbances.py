"""A signal that the plant moves is no disturbance, however plain the test that shows it."""

import numpy as np
import pytest

import ddc
from ddc._loops.analysis.disturbance_steps import fed_forward


def step_test(*, by_input=0.0, by_output=0.0, y_noise=0.02, d_noise=0.0):
    rng, count = np.random.default_rng(4), 500
    u = 1.0 * (np.arange(count) % 250 > 60)
    y, d = np.zeros((2, count))
    wander = moved = 0.0
    for k in range(4, count):
        wander = 0.97 * wander + 0.05 * rng.normal()
        moved = 0.5 * moved + 0.5 * (by_input * u[k - 1] + by_output * y[k - 1])
        d[k] = wander + moved
        y[k] = 0.85 * y[k - 1] + 0.15 * (u[k - 4] + 1.2 * d[k - 4])
    y, d = y + y_noise * rng.normal(size=count), d + d_noise * rng.normal(size=count)
    return ddc.InputOutputData(u, y, d=d, dt=1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "path", [{"by_input": 1}, {"by_output": -1.5}, {"by_input": -0.5, "y_noise": 0}]
)
def test_a_moved_signal_is_neither_certified_nor_fed_forward(path):
    design = ddc.Tracking(limits=(-20, 20)).design(step_test(**path))
    assert "moved_disturbance" in [finding.code for finding in design.findings]
    assert not design.certified
    assert not fed_forward(design._law)


@pytest.mark.parametrize("d_noise", [0, 0.05, 0.2])
def test_a_noisy_reading_that_the_output_predicts_is_still_a_disturbance(d_noise):
    findings = step_test(d_noise=d_noise).diagnose().findings
    assert "moved_disturbance" not in [finding.code for finding in findings]
