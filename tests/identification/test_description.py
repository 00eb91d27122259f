"""The model in words, against plants whose gain and modes are known."""

import control as ct
import pytest

import ddc
from ddc._identification.description import describe

s = ct.tf("s")


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (-2 / (20 * s + 1) / (3 * s + 1), "gain -2, time constants 20 and 3; 2 states, exact"),
        (0.3 / s / (4 * s + 1), "integrates with slope 0.3 per unit of time, time constant 4;"),
        (1 / (s**2 + 0.2 * s + 1), "gain 1, resonance at 1 rad/unit of time with damping 0.1;"),
        ((1 - 4 * s) / (9 * s + 1) / (2 * s + 1), "time constants 9 and 2, inverse response;"),
        (1 / (25 * s - 1), "gain -1, unstable time constant 25;"),
    ],
)
def test_known_plants(plant, words):
    u = ddc.excitation(1, 120, seed=0)
    y = ct.forced_response(ct.ss(plant).sample(0.5), U=u).outputs
    assert words in describe(ddc.InputOutputData(u, y, dt=0.5)._model)
