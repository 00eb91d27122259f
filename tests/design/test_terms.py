"""A design with terms: its display, its loops, its edits and its file."""

import copy
import pickle
from functools import cache

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ddc
from ddc._models.term_parser import parse_terms
from ddc._state_feedback.analysis.fitted_terms import FittedTerms
from ddc._state_feedback.design.saved.terms import read_terms, written_terms
from ddc._storage.section import Section
from tests.storage.designs import continuous, inputs, loaded, made, rewritten

REST = np.array([1.0, -2.0])


def polynomial(x, u):
    return np.array([x[1] + x[0] ** 3 + u[0], 0.5 * x[0] + 0.2 * x[1] ** 2])


def sine(x, u):
    """The input can cancel the only term. The plant rests at REST under an input of 3."""
    dx = x - REST
    return REST + np.array([dx[1] + np.sin(x[0]) - np.sin(REST[0]) + u[0] - 3, 0.5 * dx[0]])


def logged(step, x_eq, u_eq, noise=0.0, size=0.3):
    rng, runs = np.random.default_rng(0), []
    for _ in range(10):
        u, x = u_eq + rng.uniform(-size, size, (1, 3)), [x_eq + rng.uniform(-size, size, 2)]
        for now in u.T:
            x.append(step(x[-1], now) + rng.uniform(-noise, noise, 2))
        runs.append(ddc.InputStateData(u, np.transpose(x), dt=1, inputs="u", states=["a", "b"]))
    return ddc.combine(runs)


@cache
def issued(kind):
    if kind == "whole space":
        return ddc.NonlinearLocal(REST, 3, terms=["sin(a)"], enlarge=True).design(
            logged(sine, REST, 3)
        )
    designer = ddc.NonlinearLocal(
        [0, 0], 0, terms=["a**3", "b**2"], noise=ddc.ProcessNoise(1e-3), limits=(-2, 3)
    )
    return designer.design(logged(polynomial, np.zeros(2), 0, 1e-3))


@pytest.fixture
def design():
    return copy.deepcopy(issued("limited"))


def shown(design):
    return " ".join(repr(design).split())


def test_a_design_without_terms_has_no_gain_on_them():
    assert made("pid").N is None and made("pendulum").N is None
    design = copy.deepcopy(made("pendulum"))
    design.N = np.ones((1, 1))
    assert not design.certified and design.region_of_attraction is None
    with pytest.raises(ValueError, match="no terms"):
        design.runner()


def test_a_continuous_design_is_not_advised_to_run():
    text = shown(ddc.LQR(1, 1).design(continuous()))
    assert "use design.controller" in text and "runner" not in text


def test_the_display_has_the_whole_law(design):
    text = shown(design)
    assert "only its linearisation" in text and "inputs from [-2] to [3]" in text
    row = next(line.split() for line in repr(design).splitlines() if line.split()[0] == "b**2")
    assert np.allclose(np.array(row[1:], float), [design.N[0, 1], 0, 0.2], atol=0.02)
    assert "region reaches" in text and design.noise_margin >= 1


def test_the_loop_with_a_nonlinear_plant_and_the_runner_use_the_whole_law(design):
    plant = ct.nlsys(lambda t, x, u, params: polynomial(x, u), states=2, inputs=1, dt=1)
    x = np.array([0.4, -0.3])
    u = -design.K @ x - design.N @ [x[0] ** 3, x[1] ** 2]
    assert np.allclose(design.closed_loop(plant).dynamics(0, x, [0]), polynomial(x, u))
    assert np.allclose(design.runner().step(x), u)
    assert design.closed_loop().name == "linearised loop"
    assert np.array_equal(design.controller.D, design.K)


def test_the_limits_are_the_runners_defaults(design):
    assert design.runner().step([1.8, 0.0]) == pytest.approx(-2)
    assert design.runner(limits=(-2.5, 3)).step([1.8, 0.0]) == pytest.approx(-2.5)


@pytest.mark.parametrize(
    "edit",
    [
        lambda design: design.N.fill(-5),
        lambda design: design.K.fill(5),
        lambda design: setattr(design, "N", -design.N),
        lambda design: setattr(design, "N", None),
        lambda design: setattr(design, "N", np.ones(3)),
        lambda design: design.N.fill(np.nan),
        lambda design: setattr(design, "controller", 2 * design.controller),
    ],
)
def test_an_edit_leaves_no_stale_certificate_or_region(design, edit):
    assert design.certified
    edit(design)
    assert not design.certified and design.region_of_attraction is None
    assert "not certified" in shown(design) and "region reaches" not in shown(design)


def test_a_gain_that_is_not_finite_does_not_run(design, tmp_path):
    design.N[0, 0] = np.inf
    for use in (design.runner, lambda: design.save(tmp_path / "design.json")):
        with pytest.raises(ValueError, match=r"design\.N must be 1 by 2"):
            use()


def test_the_whole_space_is_stated_and_drawn():
    design = issued("whole space")
    assert "region the whole space" in shown(design) and shown(design).endswith(" 1 0")
    assert design.region_of_attraction.contains([[1e9, 0], [-1e9, 3]]).all()
    axes = design.plot("region").axes[0, 0]
    assert "whole space" in axes.get_title()
    plt.close(axes.figure)


def test_the_plot_magnifies_samples_that_the_region_dwarfs():
    data = logged(polynomial, np.zeros(2), 0, size=0.03)
    design = ddc.NonlinearLocal([0, 0], 0, terms=["a**3", "b**2"], limits=(-2, 3)).design(data)
    poles, _, region = design.plot().axes[0]
    (inset,) = region.child_axes
    assert np.ptp(inset.get_xlim()) < 0.2 and np.ptp(region.get_xlim()) > 2
    assert "linearised" in poles.get_title() and "linearised" not in region.get_title()
    plt.close(region.figure)


@pytest.mark.parametrize("kind", ["limited", "whole space"])
def test_a_loaded_design_is_the_same(kind, tmp_path):
    design = issued(kind)
    design.save(tmp_path / "design.json")
    back, warning = loaded(tmp_path / "design.json")
    assert not warning and back.certificate.check() and repr(back) == repr(design)
    assert np.array_equal(back.region_of_attraction.P, design.region_of_attraction.P)
    assert np.array_equal(inputs(back), inputs(design))
    assert pickle.loads(pickle.dumps(design)).certified
    design.to_c(tmp_path / "first")
    back.to_c(tmp_path / "second")
    first, second = (tmp_path / folder / "controller.c" for folder in ("first", "second"))
    assert first.read_text() == second.read_text()


def test_terms_are_restored_exactly_from_their_text():
    texts = ["sin(-p/3 + 2*v - pi/7)**2*p", "tanh(1e-7*v)", "cos(p)*v**3"]
    dictionary = parse_terms(texts, ["p", "v"], REST)
    written = written_terms(FittedTerms(dictionary, np.ones((2, 3))))
    assert read_terms(Section(written), 2).dictionary.terms == dictionary.terms
    written["formulas"][0] = "exp(x1)"
    with pytest.raises(ddc.DataError, match="formulas must be valid terms"):
        read_terms(Section(written), 2)


@pytest.mark.parametrize(
    ("edit", "certified", "words"),
    [
        (lambda file: file["controller"].update(term_gain=[[-5, 5]]), False, "does not hold"),
        (lambda file: file["limits"].update(high=[0.01]), False, "may pass the file's limits"),
        (lambda file: file["limits"].update(high=[9]), True, "limits were edited"),
        (lambda file: file["signals"].update(measured=["p", "v"]), True, "name was edited"),
    ],
)
def test_an_edited_file_is_judged(design, tmp_path, edit, certified, words):
    back, warning = loaded(rewritten(design, tmp_path / "design.json", edit))
    assert back.certified == certified and words in warning
    assert (back.region_of_attraction is not None) == certified


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file["controller"]["terms"].update(formulas=["x1**2", "x2**2"]),
        lambda file: file["controller"].pop("terms"),
        lambda file: file["controller"].pop("term_gain"),
        lambda file: file["controller"].update(term_gain=[[1]]),
        lambda file: file["proof"]["region"].update(whole_space=True),
    ],
)
def test_a_damaged_file_is_refused(design, tmp_path, damage):
    with pytest.raises(ddc.DataError, match="damaged"):
        ddc.load(rewritten(design, tmp_path / "design.json", damage))


def test_the_display_says_where_the_region_rests_on_the_terms_alone():
    x, u = np.random.default_rng(0).uniform(-0.3, 0.3, (2, 12))
    data = ddc.InputStateData(u, x, xdot=x + x**3 + u)
    design = ddc.NonlinearLocal(0, 0, terms=["x1**3"], limits=(-20, 20), enlarge=True).design(data)
    words = " ".join(str(design).split())
    assert "times as far as the samples" in words and "is an equilibrium" in words
