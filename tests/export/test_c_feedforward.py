"""Feedforward in the compiled C, against the runner and against scipy's filters."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

import ddc
from ddc._export.export import Exportable, export
from ddc._models.feedforward import DisturbanceFeedforward, MotionFeedforward, MotionFriction
from ddc._proof.uncertainty_set import DelayedStateSpace
from ddc._runtime.runner import Runner
from tests.export.compiled import Compiled, build
from tests.runtime import curved, drive
from tests.runtime.designs import U, Y, made

#: How far the C may be from the runner, as a share of the inputs' range.
ALLOWED = {"double": 1e-9, "float": 1e-4}
both = pytest.mark.parametrize("precision", ALLOWED)

NAMES = ("outside", "idle", "flow")
MEANS, SIZES = np.array([-4.0, 7.0, 120.0]), np.array([2.0, 1.0, 5.0])


class Edited:
    """Stands in for a design, with some fields of its law replaced."""

    def __init__(self, design, **fields):
        self._law, self._scale = replace(design._law, **fields), design._scale
        self.operating_point = design.operating_point

    def runner(self):
        return Runner(self._law, _scale=self._scale)

    def to_c(self, folder, name="loop", precision="double"):
        controller = Exportable(
            law=self._law,
            scale=self._scale,
            title="Edited",
            verdict="Edited: not certified",
            statement=None,
            prove_rounded=lambda form: None,
        )
        export(controller, folder, name, precision)


def feedforward(A, B, C, D, source, delay, names=NAMES, point=MEANS):
    system = DelayedStateSpace(A, B, C, D, np.array(source, int), np.array(delay, int), len(names))
    return DisturbanceFeedforward(names=names, filter=system, point=point, sizes=SIZES)


def random_feedforward(design, states=3, source=(2, 0, 2, 0), delay=(0, 3, 5, -1), **fields):
    rng, columns, scale = np.random.default_rng(0), len(source), design._scale[:, None]
    A = 0.9 * np.linalg.qr(rng.normal(size=(states, states)))[0]
    B = rng.normal(0, 0.1, (states, columns))
    C = scale * rng.normal(0, 0.01, (len(scale), states))
    D = scale * rng.normal(0, 0.002, (len(scale), columns)) * (np.array(delay) >= 0)
    return feedforward(A, B, C, D, source, delay, **fields)


def with_everything(design):
    law, rng = design._law, np.random.default_rng(1)
    shape = len(law.matrix), 2 * len(law.tracked)
    matrix = 0.01 * law.row_scale(design._scale) * rng.normal(size=shape)
    frictions = (MotionFriction(input=0, setpoint=len(law.tracked) - 1, friction=0.3),)
    motion = MotionFeedforward(matrix=matrix, frictions=frictions)
    return Edited(design, feedforward=random_feedforward(design), motion=motion)


DESIGNS = {
    "two inputs": lambda: made("tracking"),
    "curves, tracking": lambda: curved.design("tracking"),
    "curves, pid": lambda: curved.design("pid"),
    "friction, tracking": lambda: drive.design("tracking"),
    "friction, pid": lambda: drive.design("pid"),
}


def calls(design, count, rng):
    """Yield arguments of steps in which sensors fail and leap, and inputs are overridden."""
    law = design._law
    m, tracked = len(law.inputs), list(law.tracked)
    sizes = law.logged_scale(design._scale)
    y, setpoint, d = law.point[m:], law.point[m:][tracked], MEANS
    for k in range(count):
        if rng.random() < 0.1:
            setpoint = y[tracked] + sizes[m:][tracked] * rng.normal(0, 0.1, len(tracked))
        measured = y + sizes[m:] * rng.normal(0, 0.02, len(y))
        if rng.random() < 0.4:
            measured[tracked] = setpoint
        if k == 0 or rng.random() < 0.1:
            measured[0] = np.nan
        if 60 <= k < 66:
            measured[0] = y[0] + sizes[m] * (150 + 0.01 * k)
        d = d + SIZES * rng.normal(0, 0.3, 3)
        if k == 40:
            d = d + 30 * SIZES
        readings = np.where(rng.random(3) < 0.2, rng.choice([np.nan, np.inf, 9.9e37, -9999]), d)
        if k < 5:
            readings[0] = np.nan
        call = {"y": measured, "setpoint": setpoint}
        if k == 0 or rng.random() < 0.9:
            call["disturbances"] = readings
        if rng.random() < 0.2:
            call["applied"] = law.point[:m] + sizes[:m] * rng.normal(0, 0.3, m)
        for name in ("rate", "acceleration"):
            if rng.random() < 0.3:
                call[name] = rng.normal(size=len(tracked))
        yield call


@both
@pytest.mark.parametrize("kind", DESIGNS)
def test_matches_the_runner_whatever_the_calls(kind, precision, tmp_path):
    design, rng = with_everything(DESIGNS[kind]()), np.random.default_rng(2)
    compiled, runner = Compiled(design, tmp_path, precision), design.runner()
    low, high = design._law.limits
    free = []
    for _ in range(3):
        compiled.reset(), runner.reset()
        for call in calls(design, 100, rng):
            u, expected = compiled.step(**call), runner.step(**call)
            assert_allclose(u, expected, rtol=0, atol=ALLOWED[precision] * (high - low).max())
            assert compiled.skipped == runner.skipped
            free.append(((low < expected) & (expected < high)).all())
    assert 0.3 < np.mean(free) < 1


@both
@pytest.mark.parametrize(
    ("states", "source", "delay"), [(0, (), ()), (0, (2,), (0,)), (0, (0, 0), (2, 2)), (2, (), ())]
)
def test_a_filter_may_lack_states_or_columns(states, source, delay, precision, tmp_path):
    base = curved.design("pid")
    design = Edited(base, feedforward=random_feedforward(base, states, source, delay))
    compiled, runner, y = Compiled(design, tmp_path, precision), design.runner(), base._law.point[1]
    for k in range(8):
        u, expected = (loop.step(y, disturbances=MEANS + k) for loop in (compiled, runner))
        assert_allclose(u, expected, rtol=0, atol=ALLOWED[precision])
    assert compiled.header.count(", not used") == 3 - len(set(source))


@both
def test_without_the_new_calls_feedback_acts_alone_and_stale_says_so(precision, tmp_path):
    base = made("tracking")
    loop = Compiled(with_everything(base), tmp_path, precision, U)
    plain = Compiled(Edited(base, motion=None), tmp_path, precision, U)
    bad = {"disturbances": np.full(3, np.nan), "rate": [np.nan, np.inf], "acceleration": None}
    for call in ({}, bad, {}):
        assert_array_equal(loop.step(Y, Y + 0.1, **call), plain.step(Y, Y + 0.1))
        assert loop.stale(0) >= 2**32 - 1 and loop.stale(1) == 0
    loop.c.loop_disturbances(loop.state, None)
    for count, flow in enumerate([130, np.nan, -9999, -9999, -9999, -9999]):
        assert_array_equal(loop.step(Y, disturbances=[3, 0, flow]), plain.step(Y))
        assert (loop.stale(0), loop.stale(2)) == (0, count)


def test_float_follows_slow_lags_along_a_long_ramp(tmp_path):
    poles, base = 1 - 1 / np.array([3000, 8000]), made("tracking")
    A, B, C, D = scipy.signal.tf2ss(np.prod(1 - poles), np.poly(poles))
    first_input = np.eye(4, 1)
    lags = feedforward(A, B, first_input @ C, first_input @ D, source=[2], delay=[0])
    loop = Compiled(Edited(base, feedforward=lags), tmp_path, "float", U)
    change = np.minimum(np.arange(40_000) * 2e-4, 4)
    expected = change
    for pole in poles:
        expected = scipy.signal.lfilter([0, 1 - pole], [1, -pole], expected)
    found = [loop.step(Y, disturbances=[0, 0, 120 + value])[0] for value in change]
    assert expected[-1] > 3
    assert_allclose(found, U[0] + expected, rtol=0, atol=1e-4)


def test_float_names_a_disturbance_that_it_holds_too_coarsely(tmp_path):
    base = made("tracking")
    design = Edited(base, feedforward=random_feedforward(base, point=np.array([0, 1e9, 1e9])))
    with pytest.warns(ddc.DDCWarning, match="holds flow only in steps of 64"):
        design.to_c(tmp_path, precision="float")


def test_names_of_disturbances_stay_in_the_comment(tmp_path):
    base, names = made("tracking"), ("*/ x /*", "{{ name }}\\\n#error", "??/")
    odd, plain = (
        Compiled(Edited(base, feedforward=random_feedforward(base, names=given)), tmp_path)
        for given in (names, NAMES)
    )
    assert odd.source == plain.source and "{{ name }}" in odd.header
    assert odd.header.split("*/", 1)[1] == plain.header.split("*/", 1)[1]


@pytest.mark.parametrize("language", ["avr-gcc", "avr-g++"])
def test_on_an_avr_no_constant_takes_ram(language, tmp_path):
    if not shutil.which(language):
        pytest.skip(f"needs {language}")
    with_everything(curved.design("tracking")).to_c(tmp_path, precision="float")
    assert not build(language, tmp_path, "-mmcu=atmega328p", "-Os", "-c", "loop.c")
    sections = subprocess.check_output(["avr-size", "-A", "loop.o"], cwd=tmp_path, text=True)
    assert not re.search(r"(?m)^\.(rodata|data|bss)\S* +[1-9]", sections)
