"""The set holds the true plant where the fitted model's own covariance would not."""

import warnings

import control as ct
import numpy as np
import pytest
from scipy.signal import butter, lfilter

import ddc
from benchmarks import coverage, processes

s = ct.tf("s")


@pytest.mark.parametrize("kind", ["one open-loop step", "one set-point step in closed loop"])
@pytest.mark.parametrize("seed", range(5))
def test_the_set_from_a_single_step_holds_the_plant_but_not_its_opposite(kind, seed):
    case = coverage.case(kind, seed)
    with warnings.catch_warnings(action="ignore", category=ddc.DDCWarning):
        assert case.data.admits(case.plant)
        assert not case.data.admits(-case.plant)


@pytest.mark.parametrize("frequency", [0.9, 1.3, 1.8])
def test_the_tuner_keeps_away_from_a_resonance_that_the_input_never_excited(frequency):
    mode = frequency**2 / (s**2 + 0.02 * frequency * s + frequency**2)
    plant = ct.ss(mode / (25 * s + 1) / (2 * s + 1)).sample(1)
    u = lfilter(*butter(2, 0.04), ddc.excitation(1, 1100, kind="prbs", hold=25, seed=0)[0])
    y = ct.forced_response(plant, U=u).outputs
    y += 0.03 * y.std() * np.random.default_rng(0).normal(size=len(y))
    with warnings.catch_warnings(action="ignore", category=ddc.DDCWarning):
        design = ddc.Tracking().design(ddc.InputOutputData(u[300:], y[300:], dt=1))
    assert design.certified and processes.is_stable(plant, design.controller)


@pytest.mark.parametrize("seed", range(3))
def test_drift_does_not_earn_integral_action_on_a_plant_without_steady_gain(seed):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.choice([-1.0, 1.0], 200), 3)
    y = lfilter([0, 1, -1], np.poly([0.97, 0.5]), u)
    y += y.std() * (0.05 * rng.normal(size=len(y)) + 0.5 * coverage.drift(rng, len(y), 0.99))
    data = ddc.InputOutputData(u[-200:], y[-200:], dt=1)
    with pytest.raises(ddc.InfeasibleError, match="says too little"):
        ddc.certify(data, ct.tf(0.02, [1, -1], 1), noise=ddc.RandomNoise())


def test_a_single_step_of_a_linear_plant_shows_no_varying_gain():
    assert not coverage.case("one open-loop step", 12).data._model.variation.any()
