"""The law of PID gains, against the difference equation that the manual prints."""

import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ddc._loops.pid.gains import PER_LOOP, PIDGains, pid_law
from ddc._runtime.runner import Runner

PAGE = (Path(__file__).parents[2] / "docs/pid.md").read_text("utf-8")
MANUAL = {}
exec(re.search(r"^class Loop:.*?return u$", PAGE, re.S | re.M)[0], MANUAL)

GAINS = PIDGains(
    *([2, -0.5], [0.3, -0.01], [1.5, 0], [0.2, 0], [0.6, 1], [0.3, 0], [0.7, 2], [3, 0.1]),
    pairing=(("z", "a"), ("x", "c")),
)
SIGNALS = {
    "inputs": ("a", "b", "c"),
    "measured": ("x", "y", "z"),
    "dt": 0.1,
    "point": np.zeros(6),
    "limits": np.array([[-1.0] * 3, [4.0] * 3]),
}


@pytest.mark.parametrize("delayed", [False, True])
def test_the_runner_is_the_documented_equation(delayed):
    rng, rest = np.random.default_rng(0), [1, 2, 3]
    ys, setpoints = 5 + rng.normal(size=(300, 3)), 5 + rng.normal(size=(10, 2)).repeat(30, axis=0)
    runner = Runner(pid_law(replace(GAINS, delayed=delayed), **SIGNALS), rest)
    u = np.array([runner.step(y, r) for y, r in zip(ys, setpoints, strict=True)])
    seen = np.vstack([ys[:1], ys[:-1]]) if delayed else ys
    for k, (i, j) in enumerate([(2, 0), (0, 2)]):
        one = PIDGains(*(getattr(GAINS, name)[[k]] for name in PER_LOOP), GAINS.pairing[k : k + 1])
        loop = MANUAL["Loop"](one, 0.1, -1, 4, rest[j], ys[0, i])
        expected = [loop.step(y, r) for y, r in zip(seen[:, i], setpoints[:, k], strict=True)]
        assert u[:, j] == pytest.approx(expected, abs=1e-11)
        assert 0 < np.isin(u[:, j], [-1, 4]).mean() < 0.9
    assert (u[:, 1] == 2).all()


def test_it_takes_over_from_an_override_without_a_bump():
    runner = Runner(pid_law(GAINS, **SIGNALS), 0)
    for _ in range(1000):
        u = runner.step([1.0, 2.0, 3.0], applied=[2.5, 0, -0.5])
    assert u == pytest.approx([2.5, 0, -0.5])


def test_the_feedback_part_has_the_parallel_form():
    z = np.exp(0.3j)
    s = (1 - 1 / z) / 0.1
    expected = np.zeros((3, 3), complex)
    expected[[0, 2], [2, 0]] = (
        GAINS.kp + GAINS.ki / s + GAINS.kd * s / (1 + GAINS.derivative_filter * s)
    )
    assert pid_law(GAINS, **SIGNALS).controller()(z) == pytest.approx(expected)


def test_gains_cannot_be_edited():
    for gains in (GAINS, pickle.loads(pickle.dumps(GAINS))):
        with pytest.raises(ValueError, match="read-only"):
            gains.kp[0] = 1


@pytest.mark.parametrize(
    "change",
    [
        {"kp": [1]},
        {"ki": [np.nan, 1]},
        {"derivative_filter": [-1, 0]},
        {"antiwindup_time": [0.05, 1]},
        {"pairing": (("z", "a"), ("x", "a"))},
        {"pairing": (("w", "a"), ("x", "c"))},
    ],
)
def test_senseless_gains_are_refused_by_name(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        pid_law(replace(GAINS, **change), **SIGNALS)
