"""The compiled C against the runner, each in its own closed loop with the true plant."""

import re
import shutil
import subprocess
from functools import cache
from typing import NamedTuple

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ddc
from tests.export.compiled import Compiled, build, simulate
from tests.runtime import curved, drive
from tests.runtime.designs import MAKERS, PLANT, U, Y, made, outputs

#: How far the C may be from the runner, where the inputs range over 10.
ALLOWED = {"double": 1e-8, "float": 1e-3 * 10}
both = pytest.mark.parametrize("precision", ALLOWED)
s = ct.tf("s")


class Case(NamedTuple):
    design: ddc.Design
    plant: ct.StateSpace
    u: np.ndarray
    y: np.ndarray
    #: A step in the set points that saturates an input, and the samples that it needs.
    step: np.ndarray
    samples: int = 150


def lags(*times, gain=1.0):
    return ct.ss(gain / np.prod([time * s + 1 for time in times])).sample(1)


def late(plant, *delays):
    return plant * ct.append(*(ct.ss(ct.tf(1, [1] + [0] * d, plant.dt)) for d in delays))


def logged(plant, length, hold, noise=0.0, y=20.0):
    u = ddc.excitation(plant.ninputs, length, kind="prbs", amplitude=3, hold=hold, seed=0)
    clean = np.atleast_2d(ct.forced_response(plant, U=u).outputs)
    errors = noise * clean.std() * np.random.default_rng(0).standard_normal(clean.shape)
    return ddc.InputOutputData(50 + u, y + clean + errors, dt=plant.dt)


def around(design, plant, step=8.0, samples=150, y=20.0):
    u, y = np.full(plant.ninputs, 50.0), np.full(plant.noutputs, y)
    return Case(design, plant, u, y, np.atleast_1d(step), samples)


def dead_time():
    plant = late(lags(10), 12)
    return around(ddc.Tracking(limits=(45, 55)).design(logged(plant, 500, 10, 0.02)), plant)


def unequal_dead_times():
    plant = late(PLANT, 0, 4)
    design = ddc.Tracking(limits=(45, 55), tracked=[1]).design(logged(plant, 300, 4, 0.01))
    return around(design, plant, 30.0)


def unstable():
    plant, rng, x, rows = ct.ss(1.05, 0.1, 1, 0, 1), np.random.default_rng(0), 0.0, []
    for dither in ddc.excitation(1, 400, kind="prbs", hold=4, seed=0)[0]:
        y = x + 0.005 * rng.standard_normal()
        rows.append((dither - 2 * y, y))
        x = 1.05 * x + 0.1 * rows[-1][0]
    u, y = np.transpose(rows)
    design = ddc.Tracking(limits=(45, 55), peak=2).design(ddc.InputOutputData(50 + u, 20 + y, dt=1))
    return around(design, plant, 9.0)


def filtered():
    plant = lags(300, 180, 100, 60)
    data = logged(plant, 1500, 60).around(u=50, y=20)
    design = ddc.OutputFeedback(integral_action=True).design(data)
    assert design._posed.wiring.pole > 0
    return around(design, plant, samples=2000)


def given_polynomials():
    plant, K = lags(200), ((2 + 1 / (100 * s)) / (10 * s + 1) ** 2).sample(1)
    return around(ddc.certify(logged(plant, 600, 40), K), plant, samples=1000)


def slow_filter():
    plant, K = lags(10_000), (2 + 2e-4 / s) / (500 * s + 1) ** 2
    return around(ddc.certify(logged(plant, 6000, 1000), K), plant, samples=20_000)


def pressure(design, samples=6000, noise=0.0):
    plant = lags(10_000, gain=300.0)
    return around(
        design(logged(plant, samples, 1000, noise, y=101325.0)), plant, 2400.0, 10_000, 101325.0
    )


def coupled(design):
    return Case(design, PLANT, U, Y, np.array([30.0, -9.0]))


CASES = {
    **{kind: lambda kind=kind: coupled(made(kind)) for kind in MAKERS},
    **{f.__name__: f for f in (dead_time, unequal_dead_times, unstable, filtered, slow_filter)},
    "given polynomials": given_polynomials,
    "pid": lambda: coupled(ddc.PID(limits=(U - 5, U + 5)).design(outputs(300, 0.02))),
    "slow pi": lambda: pressure(lambda data: ddc.certify(data, 0.01 + 1e-6 / s)),
    "slow tracking": lambda: pressure(ddc.Tracking(limits=(45, 55)).design, 30_000, 0.01),
}


@cache
def case_of(kind):
    return CASES[kind]()


def started(case, folder, precision):
    """Return the C and the runner. A design without limits gets them as its user would."""
    own = np.isfinite(case.design._law.limits).all()
    start = {"u": case.u, "limits": None if own else (case.u - 5, case.u + 5)}
    return Compiled(case.design, folder, precision, **start), case.design.runner(**start)


def signals(case, shares, samples):
    """Return the set points, and the offsets of y with their noise."""
    tracked = case.y[list(case.design._law.tracked)]
    setpoints = tracked + np.repeat(shares, samples)[:, None] * case.step
    return setpoints, case.y + np.random.default_rng(1).normal(
        0, 1e-3, (len(setpoints), len(case.y))
    )


@pytest.mark.parametrize("kind", CASES)
def test_matches_the_runner_through_saturation(kind, tmp_path):
    case = case_of(kind)
    loop = case.plant, case.u, *signals(case, [0.1, 1, -0.1], case.samples)
    expected = None
    for precision, allowed in ALLOWED.items():
        compiled, runner = started(case, tmp_path, precision)
        expected = simulate(runner, *loop) if expected is None else expected
        assert_allclose(compiled.simulate(*loop), expected, rtol=0, atol=allowed)
        assert ("not certified" in compiled.header) != case.design.certified
    limited = np.isclose(np.abs(expected - case.u), 5, rtol=0, atol=1e-9).any(axis=1)
    assert limited.any() and not limited[-1]


@pytest.mark.parametrize("kind", ["slow pi", "slow tracking", "output, integral"])
def test_float_neither_drifts_nor_stalls_in_a_million_steps(kind, tmp_path):
    case = case_of(kind)
    setpoints, offsets = signals(case, [1, 0.03, -0.02, 0.0201], 250_000)
    double, single = (
        started(case, tmp_path, precision)[0].simulate(case.plant, case.u, setpoints, offsets)
        for precision in ALLOWED
    )
    assert np.abs(single - double).max() < ALLOWED["float"]
    needed = np.linalg.solve(np.atleast_2d(case.plant.dcgain()), setpoints[-1] - case.y)
    assert_allclose(single[-50_000:].mean(axis=0), case.u + needed, rtol=0, atol=2e-4)


@both
@pytest.mark.parametrize("kind", ["tracking", "lqr", "output, integral", "unequal_dead_times"])
def test_matches_the_runner_whatever_the_calls(kind, precision, tmp_path):
    case, rng = case_of(kind), np.random.default_rng(2)
    compiled, runner = Compiled(case.design, tmp_path, precision), case.design.runner()
    tracked, skips = list(case.design._law.tracked), 0
    for _ in range(30):
        rest = case.u + rng.uniform(-4, 4, 2)
        compiled.reset(rest), runner.reset(rest)
        for _ in range(15):
            y, r = case.y + rng.normal(0, 0.3, (2, 2))
            if rng.random() < 0.3:
                y[rng.integers(2)] = rng.choice([np.nan, np.inf, -np.inf, 1e200])
            call = y, r[tracked] if rng.random() < 0.3 else None
            applied = case.u + rng.uniform(-7, 7, 2) if rng.random() < 0.2 else None
            u, expected = (loop.step(*call, applied=applied) for loop in (compiled, runner))
            assert_allclose(u, expected, rtol=0, atol=ALLOWED[precision])
            assert compiled.skipped == runner.skipped
            skips = max(skips, runner.skipped)
    assert skips > 1


@both
def test_what_the_runner_refuses_is_harmless(precision, tmp_path):
    design = made("tracking")
    loop, calm = (Compiled(design, tmp_path, precision, U) for _ in range(2))
    for bad in ([np.nan, 1], [1, np.inf]):
        assert_array_equal(loop.step(Y, Y + 0.1), calm.step(Y, Y + 0.1))
        assert_array_equal(loop.step(Y, bad, applied=bad), calm.step(Y))
    for rest in (None, [np.nan, 1]):
        loop.reset(rest)
        assert_allclose(loop.step(Y + 3), design.operating_point.u, rtol=1e-7)
    loop.reset(U + np.array([9, -9]))
    assert_array_equal(loop.step(Y), U + np.array([5, -5]))
    loop.c.skipped()[0] = -2
    for _ in range(3):
        loop.step(Y * np.nan)
    assert loop.skipped >= 2**32 - 1


@both
@pytest.mark.parametrize("kind", ["dead_time", "pid", "lqr, integral", "filtered"])
def test_a_loaded_design_exports_the_same_files(kind, precision, tmp_path):
    design = case_of(kind).design
    design.save(tmp_path / "design.json")
    design.to_c(tmp_path / "a", precision=precision)
    ddc.load(tmp_path / "design.json").to_c(tmp_path / "b", precision=precision)
    for name in ("controller.h", "controller.c"):
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()


def test_dead_time_costs_one_weight_a_sample(tmp_path):
    case = case_of("dead_time")
    source, memory = Compiled(case.design, tmp_path).source, case.design._law.memory
    weights = source.split("loop_weights[] = {")[1].split("}")[0]
    assert memory >= 12 and weights.count(",") <= memory + 3 and " 0.0 " not in source


def test_float_warns_where_anti_windup_amplifies_rounding(tmp_path):
    K = ct.series(*map(ct.ss, [2 + 2e-4 / s, *(1 / (time * s + 1) for time in (300, 400, 500))]))
    design = ddc.certify(logged(lags(10_000), 6000, 1000), K)
    with pytest.warns(ddc.DDCWarning, match="sensitive to rounding"):
        design.to_c(tmp_path, precision="float")
    assert "sensitive to rounding" in (tmp_path / "controller.h").read_text()


def test_float_warns_where_a_high_gain_meets_a_large_offset(tmp_path):
    design = pressure(lambda data: ddc.certify(data, 5 + 5e-4 / s)).design
    with pytest.warns(ddc.DDCWarning, match=r"holds y\[0\] only in steps of 0\.0078"):
        design.to_c(tmp_path, precision="float")


@both
@pytest.mark.parametrize("kind", ["tracking", "pid", "lqr", "output, integral", "dead_time"])
def test_matches_the_runner_through_absurd_readings(kind, precision, tmp_path):
    case = case_of(kind)
    compiled, runner = started(case, tmp_path, precision)
    for value in 9.9e37, -9999, 2.0**32:
        for first, count in (0, 1), (0, 20), (30, 1), (30, 120):
            compiled.reset(case.u), runner.reset(case.u)
            for i, rest in enumerate(case.u):  # a reset in C brings back the design's limits
                compiled.c.low()[i], compiled.c.high()[i] = rest - 5, rest + 5
            setpoints, offsets = signals(case, [0.1], 350)
            x = np.zeros(case.plant.nstates)
            for k, setpoint in enumerate(setpoints):
                false = first <= k < first + count
                y = case.plant.C @ x + offsets[k]
                y[0] = value if false else y[0]
                u, expected = compiled.step(y, setpoint), runner.step(y, setpoint)
                assert compiled.skipped == runner.skipped
                if not false or value == -9999:  # a float has no digits to spare at 2**32
                    assert_allclose(u, expected, rtol=0, atol=max(ALLOWED[precision], 1e-6))
                x = case.plant.A @ x + case.plant.B @ (expected - case.u)
            assert runner.skipped == 0


def test_the_carry_survives_a_compiler_that_reorders_sums_unseen(tmp_path, monkeypatch):
    case = case_of("slow pi")
    loop = case.plant, case.u, *signals(case, [0.03, 0.0301], 200_000)
    expected = started(case, tmp_path, "double")[0].simulate(*loop)
    unsafe = ["-O2", "-funsafe-math-optimizations", "-U__ASSOCIATIVE_MATH__"]

    def reordered(name, folder, *arguments):
        """Compile alone with these options: linking with them would change the whole process."""
        assert not build(name, folder, *unsafe, "-fPIC", "-c", "loop.c")
        return build(name, folder, *("loop.o" if a == "loop.c" else a for a in arguments))

    monkeypatch.setattr("tests.export.compiled.build", reordered)
    found = started(case, tmp_path, "float")[0].simulate(*loop)
    assert_allclose(found[-9999:].mean(), expected[-9999:].mean(), rtol=0, atol=2e-5)


@pytest.mark.parametrize("language", ["avr-gcc", "avr-g++"])
@pytest.mark.parametrize("plant", ["dead_time", "curves", "friction"])
def test_on_an_avr_no_constant_takes_ram(language, plant, tmp_path):
    if not shutil.which(language):
        pytest.skip(f"needs {language}")
    designs = {
        "dead_time": lambda: case_of("dead_time").design,
        "curves": lambda: curved.design("pid"),
        "friction": lambda: drive.design("tracking"),
    }
    designs[plant]().to_c(tmp_path, precision="float")
    assert not build(language, tmp_path, "-mmcu=atmega328p", "-Os", "-c", "controller.c")
    sections = subprocess.check_output(["avr-size", "-A", "controller.o"], cwd=tmp_path, text=True)
    assert ".progmem" in sections or plant == "friction"  # which has no table
    assert not re.search(r"(?m)^\.(rodata|data|bss)\S* +[1-9]", sections)
