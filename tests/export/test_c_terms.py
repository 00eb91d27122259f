"""A law with nonlinear terms, in the runner, in its system and in C."""

import pickle
from dataclasses import replace
from types import SimpleNamespace

import control as ct
import numpy as np
import pytest

import ddc
from ddc import Runner
from ddc._export.export import Exportable, RoundedProof, export
from ddc._loops.analysis.given_law import law_of
from ddc._models.cancellation import Cancellation
from ddc._models.term_parser import parse_terms
from ddc._proof.terms import Dictionary, Term
from tests.export.compiled import PICKY, Compiled, build

X_EQ, U_EQ = np.array([0.7, -2.0]), 3.0
K, K_INTEGRAL = np.array([0.8, -0.3]), 0.05
TERMS = ["a**3", "a*b", "sin(a)", "b*cos(a)**2", "tanh(b)", "b**9"]
N = np.array([[0.3, -0.7, 1.1, 0.2, -0.6, 0.0]])
SCALE = np.full(3, 0.01)


def whole_terms(x):
    a, b = x
    return np.array([a**3, a * b, np.sin(a), b * np.cos(a) ** 2, np.tanh(b), b**9])


def cancelling(x):
    """Return -N q(x) from its definition, with the slope by a complex step."""
    slope = whole_terms(X_EQ + 1e-30j * (x - X_EQ)).imag * 1e30
    return -N[0] @ (whole_terms(x) - whole_terms(X_EQ) - slope)


def law(terms=TERMS, gains=N, *, integral=False, centre=X_EQ, **fields):
    controller = ct.ss([], [], [], [K], 0.1)
    if integral:
        controller = ct.ss(1, [[1, 0]], K_INTEGRAL, [K], 0.1)
    linear = law_of(controller, (["u"], ["a", "b"]), np.append(U_EQ, centre), SCALE, None)
    if terms:
        dictionary = parse_terms(terms, ("a", "b"), centre)
        fields["cancellation"] = Cancellation(dictionary, np.array(gains, float))
    return replace(linear, **fields)


def design(law, scale=SCALE, prove=lambda form: RoundedProof()):
    exportable = Exportable(
        law=law,
        scale=scale,
        title="Test",
        verdict="Test: certified",
        statement="It holds.",
        prove_rounded=prove,
    )
    return SimpleNamespace(
        _law=law,
        operating_point=SimpleNamespace(u=[U_EQ]),
        to_c=lambda folder, name, precision: export(exportable, folder, name, precision),
    )


def loop(law, kind, folder):
    if kind == "runner":
        return Runner(law, _scale=SCALE)
    return Compiled(design(law), folder, kind)


KINDS = {"runner": 1e-12, "double": 1e-12, "float": 2e-5}
EXTENT = np.array([3.0, 3.0])


@pytest.mark.parametrize("kind", KINDS)
def test_the_law_is_its_formula_all_over_a_region_far_larger_than_the_log(kind, tmp_path):
    running, integral = loop(law(integral=True, extent=EXTENT), kind, tmp_path), 0.0
    corners = [EXTENT, -EXTENT, 0 * EXTENT]
    for k, dx in enumerate([*corners, *np.random.default_rng(0).uniform(-3, 3, (30, 2))]):
        x, setpoint = X_EQ + dx, X_EQ + (0.5 if k > 20 else 0.0)
        expected = U_EQ + K @ (setpoint - x) + K_INTEGRAL * integral + cancelling(x)
        assert running.step(x, setpoint)[0] == pytest.approx(expected, abs=10 * KINDS[kind])
        assert running.skipped == 0
        integral += setpoint[0] - x[0]
    running.step([-9999, 0])
    assert running.skipped == 1


@pytest.mark.parametrize("kind", ["runner", "double"])
@pytest.mark.parametrize("extent", [50.0, np.inf])
def test_a_linear_law_skips_no_move_within_its_region(kind, extent, tmp_path):
    linear = law(None, integral=True, extent=np.full(2, extent))
    running, ungated = loop(linear, kind, tmp_path), Runner(linear)
    for dx in 50, -50, 0, 50:
        assert running.step(X_EQ + dx) == pytest.approx(ungated.step(X_EQ + dx))
    running.step([9.9e37, 0])
    assert running.skipped == 1


@pytest.mark.parametrize("precision", ["double", "float"])
def test_the_c_matches_through_limits_overrides_and_faults(precision, tmp_path):
    limited = law(integral=True, extent=EXTENT, limits=np.array([[1.0], [5.0]]))
    runner, compiled = loop(limited, "runner", tmp_path), loop(limited, precision, tmp_path)
    compiled.reset(4.0)
    assert compiled.step([np.nan, 0]) == runner.step([np.nan, 0], applied=4.0) == 4
    readings = X_EQ + np.random.default_rng(1).normal(0, 0.8, (120, 2))
    readings[[20, 21]], readings[40] = np.nan, 9.9e37
    readings[60:70] += 20  # believed after a wait, with a restart
    inputs = []
    for k, x in enumerate(readings):
        applied = 2.0 if k % 9 == 8 else None
        inputs.append(runner.step(x, applied=applied)[0])
        tolerance = 100 * KINDS[precision]
        assert compiled.step(x, applied=applied)[0] == pytest.approx(inputs[-1], abs=tolerance)
        assert compiled.skipped == runner.skipped
    assert (min(inputs), max(inputs)) == (1, 5)
    assert len(set(inputs)) > 40


def test_the_system_and_a_copy_match_the_runner():
    runner = Runner(law(integral=True, extent=EXTENT), limits=(1, 5), _scale=SCALE)
    readings = X_EQ + np.random.default_rng(2).normal(0, 0.8, (20, 2))
    signals = np.hstack([np.tile(X_EQ, (20, 1)), readings]).T
    response = ct.input_output_response(runner.system(), np.arange(20) / 10, signals)
    first = [runner.step(x) for x in readings[:10]]
    twin = pickle.loads(pickle.dumps(runner))
    inputs = np.ravel(first + [twin.step(x) for x in readings[10:]])
    assert np.ravel(response.outputs) == pytest.approx(inputs)


@pytest.mark.parametrize("kind", KINDS)
def test_a_reading_at_which_the_terms_overflow_is_skipped(kind, tmp_path):
    running = loop(law(["a**9", "b**9"], [[1, -1]]), kind, tmp_path)
    last = running.step(X_EQ + 0.1)
    assert running.step([5e12, 4e12]) == last
    assert running.skipped == 1


def test_a_float_keeps_a_term_small_beside_its_value(tmp_path):
    centre = np.array([300.0, 0.0])
    compiled = loop(law(["a**4"], [[1e-3]], centre=centre), "float", tmp_path)
    step = 2.0**-7
    expected = U_EQ - K[0] * step - 1e-3 * (6 * 300**2 * step**2 + 4 * 300 * step**3 + step**4)
    assert compiled.step([300 + step, 0])[0] == pytest.approx(expected, abs=1e-6)
    assert "math.h" not in compiled.source + compiled.header


def test_another_resting_input_is_refused():
    assert Runner(law(), U_EQ).step(X_EQ) == U_EQ
    with pytest.raises(ValueError, match="count that twice"):
        Runner(law(), 4.0)
    with pytest.raises(ValueError, match="exclude the equilibrium's input"):
        Runner(law(), limits=(4, 5))


def test_the_proof_is_given_the_rounded_gain_on_the_terms(tmp_path):
    seen = []
    failing = design(law(), prove=lambda form: seen.append(form.law.cancellation.N))
    with pytest.warns(UserWarning, match="no longer passes"):
        failing.to_c(tmp_path, "loop", "float")
    assert np.array_equal(seen[0], N.astype(np.float32))
    assert "not certified" in (tmp_path / "loop.h").read_text()


def test_a_term_that_a_float_cannot_hold_is_refused(tmp_path):
    large = design(law(["a**9"], [[1e-45]]), scale=np.full(3, 1e5))
    with pytest.raises(ValueError, match=r"'a\*\*9' or its gain could overflow a float"):
        large.to_c(tmp_path, "loop", "float")
    assert not list(tmp_path.iterdir())


def test_a_terms_text_stays_a_comment(tmp_path):
    sine = parse_terms(["sin(a)"], ("a", "b"), X_EQ).terms[0]
    odd = Dictionary((Term("*/ {{ 1/0 }} θ ??/\n#error \\", sine.factors),), X_EQ)
    design(law(None, cancellation=Cancellation(odd, np.ones((1, 1))))).to_c(
        tmp_path, "loop", "float"
    )
    assert not build("g++", tmp_path, *PICKY, "-O2", "-x", "c++", "-c", "loop.c")
    assert "-lm" in (tmp_path / "loop.h").read_text()


def test_a_designs_c_brings_the_true_plant_in_from_the_rim_of_its_region(tmp_path):
    def plant(x, u):
        return np.array([x[1] + x[0] ** 3 + u[0], 0.5 * x[0] + 0.2 * x[1] ** 2])

    rng, runs = np.random.default_rng(0), []
    for _ in range(10):
        inputs, states = rng.uniform(-0.3, 0.3, (1, 4)), [rng.uniform(-0.3, 0.3, 2)]
        for u in inputs.T[:-1]:
            states.append(plant(states[-1], u))
        runs.append(ddc.InputStateData(inputs, np.transpose(states), dt=0.1, states=["a", "b"]))
    designer = ddc.NonlinearLocal([0, 0], 0, terms=["a**3", "b**2"], enlarge=True)
    found = designer.design(ddc.combine(runs))
    compiled, runner = Compiled(found, tmp_path, "float"), found.runner()
    assert "The rounded coefficients include N" in compiled.header
    root = np.linalg.cholesky(found.region_of_attraction.P)
    for angle in range(6):
        x = np.linalg.solve(root.T, [np.cos(angle), np.sin(angle)])
        for _ in range(40):
            u = compiled.step(x)
            assert u == pytest.approx(runner.step(x), abs=1e-4)
            x = plant(x, u)
        assert np.abs(x).max() < 1e-3
