"""The set of plants allows for a weak path that is slower than the poles it shares."""

import control as ct
import numpy as np
from scipy.signal import lfilter

import ddc


def test_short_logs_of_three_inputs_admit_the_true_plant():
    gains, poles = np.array([1.0, 0.15, 0.35]), np.exp(-1 / np.array([18, 38, 22]))
    drives = gains * (1 - poles)
    plant = ct.ss(np.diag(poles), np.diag(drives), np.ones((1, 3)), 0, 1)
    for seed in range(6):
        rng = np.random.default_rng(seed)
        u = np.repeat(rng.choice([-1.0, 1.0], (3, 33)), 12, axis=1)
        y = sum(lfilter([0, b], [1, -a], x) for a, b, x in zip(poles, drives, u, strict=True))
        y += 0.03 * lfilter([0.7], [1, -0.7], rng.standard_normal(len(y)))
        assert ddc.InputOutputData(u, y[None], dt=1).admits(plant)
