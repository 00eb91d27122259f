import numpy as np
import pytest
from scipy.signal import lfilter

from ddc._loops.analysis.step_sums import StepSums


@pytest.mark.parametrize("pole", [0.0, 0.999, 0.7 * np.exp(0.6j), 0.995 * np.exp(0.01j)])
def test_it_agrees_with_a_simulation(pole):
    angles = np.geomspace(1e-6, np.pi, 130)
    numerator, denominator = np.array([1, -2.5, 1.5]), np.poly([pole, np.conj(pole)]).real
    z = np.exp(1j * angles)
    found = StepSums(angles)(np.polyval(numerator, z) / np.polyval(denominator, z))
    simulated = np.abs(lfilter(numerator, denominator, np.ones(30_000))).sum()
    assert found == pytest.approx(simulated, rel=0.02)
