"""Continuous-time designs from samples, judged on the true plant."""

import pickle

import control as ct
import numpy as np
import pytest

import ddc
from benchmarks.continuous import COURSES, PLANTS, hunt, random_plant, simulate

A = np.array(
    [
        [1.38, -0.2077, 6.715, -5.676],
        [-0.5814, -4.29, 0, 0.675],
        [1.067, 4.273, -6.654, 5.893],
        [0.048, 4.273, 1.343, -2.104],
    ]
)
B = np.array([[0, 0], [5.679, 0], [1.136, -3.146], [1.136, 0]])
REACTOR = ct.ss(A, B, np.eye(4), 0)
BEST = ct.lqr(A, B, np.eye(4), np.eye(2))[0]


def reactor(course, seed=0):
    if course == "linear":
        run = ct.forced_response(REACTOR, np.arange(151) / 100, ddc.excitation(2, 151, seed=seed))
        return ddc.InputStateData.from_response(run)
    u, x = simulate(A / 100, B / 100, course, np.random.default_rng(seed), 151)
    return ddc.InputStateData(u, x, dt=0.01)


def codes(data):
    return [finding.code for finding in data.diagnose().findings]


def assert_is_reactor(data, error=1e-8):
    assert data.dt == data.model().dt == 0
    assert np.abs(data.model().A - A).max() < error
    assert np.abs(data.model().B - B).max() < error


@pytest.mark.parametrize("course", ["held", "linear", "smooth"])
def test_lqr_is_that_of_the_true_plant(course):
    design = ddc.LQR(1, 1).design(reactor(course).continuous(course))
    assert np.abs(design.K - BEST).max() < (1e-4 if course == "smooth" else 1e-7)
    assert design.certified == (course != "smooth")
    if design.certified:
        assert design.certificate.check()
        assert "Nyquist" in design.certificate.statement


@pytest.mark.parametrize(
    ("course", "told"),
    [(a, b) for a in ("held", "linear", "smooth") for b in ("held", "linear", "smooth") if a != b],
)
def test_a_wrong_between_names_the_right_one(course, told):
    with pytest.warns(ddc.DDCWarning, match=rf'continuous\("{course}"\)'):
        assert not ddc.LQR(1, 1).design(reactor(course).continuous(told)).certified


def test_the_warning_about_ramps_names_the_method():
    with pytest.warns(ddc.DDCWarning, match=r"continuous\(\)"):
        ddc.LQR(1, 1).design(reactor("linear"))


def oscillator(turn, course):
    A, B = np.array([[-0.01, turn], [-turn, -0.01]]), np.array([[0.0], [1.0]])
    u, x = simulate(A, B, course, np.random.default_rng(0))
    return ddc.InputStateData(u, x, dt=1).continuous(course)


def test_linear_inputs_expose_an_alias_and_held_ones_admit_to_it():
    assert codes(oscillator(0.3, "linear")) == []
    assert codes(oscillator(2 * np.pi - 0.3, "linear")) == ["aliased"]
    assert codes(oscillator(2 * np.pi - 0.3, "held")) == ["possible_alias"]
    assert "fast_mode" in codes(oscillator(2.0, "held"))


def test_a_gain_from_held_inputs_must_survive_sampling_if_a_mode_may_be_aliased():
    data = oscillator(0.3, "held")
    assert ddc.LQR(1, 10).design(data).certified
    with pytest.warns(ddc.DDCWarning, match="log's period"):
        assert not ddc.LQR(1, 1e-3).design(data).certified


def test_a_sine_into_an_integrator_does_not_pass_for_a_linear_input():
    t = np.arange(40.0)
    data = ddc.InputStateData(np.cos(t), np.sin(t) + 1, dt=1).continuous()
    assert not data.diagnose().exact


@pytest.mark.parametrize("kind", ["plain", "stiff"])
def test_the_rounding_set_holds_the_true_plant(kind):
    checked = 0
    for seed in range(15):
        rng = np.random.default_rng(seed)
        A, B = random_plant(kind, rng)
        data = ddc.InputStateData(*simulate(A, B, "linear", rng), dt=1).continuous()
        if data.diagnose().exact:
            fit, k = data._transitions.fit, sum(B.shape)
            error = np.hstack([B, A]) * fit.scale[:k] / fit.scale[k:, None] - fit.Z
            assert np.linalg.norm(error @ fit.matrix[:k, :k] / fit.rounding[:, None], 2) <= 1
            checked += 1
    assert checked >= 5


@pytest.mark.parametrize("course", ["held", "linear"])
def test_changes_to_the_data_keep_the_plant_and_the_certificate(course):
    first = reactor(course)
    u, x, data = first.u, first.x, first.continuous(course)
    moved = ddc.InputStateData(u + 2, x + 3, dt=0.01).continuous(course)
    for changed in (
        ddc.InputStateData(u[:, :-1], x, dt=0.01).continuous(course),
        ddc.combine([data.crop(0.2, 0.6), reactor(course, 1).continuous(course)]),
        moved.around(u=2, x=3),
        moved.remove_offset(),
        pickle.loads(pickle.dumps(data)),
        first.continuous("smooth").continuous(course),
    ):
        assert_is_reactor(changed)
        assert ddc.certify(changed, BEST).certified
    assert data.time[-1] == pytest.approx(1.5)


def test_a_brief_log_is_certified_but_not_with_a_state_missing():
    u, x = simulate(A / 5000, B / 5000, "linear", np.random.default_rng(0), 151)
    assert ddc.InputStateData(u, x, dt=2e-4).continuous().diagnose().exact
    assert not ddc.InputStateData(u, x[:3], dt=2e-4).continuous().diagnose().exact


def test_resampling():
    u = np.repeat(ddc.excitation(2, 50, seed=0), 3, axis=1)
    held = ddc.InputStateData.from_response(ct.forced_response(REACTOR.sample(0.01), U=u))
    assert_is_reactor(held.continuous("held").resample(0.03))
    assert_is_reactor(reactor("smooth").continuous("smooth").resample(0.02), 0.01)
    with pytest.raises(ddc.DataError, match="not linear over the new period"):
        reactor("linear").continuous().resample(0.02)


def test_rounded_data_give_a_close_gain_without_a_certificate():
    exact = reactor("linear")
    design = ddc.LQR(1, 1).design(
        ddc.InputStateData(exact.u, exact.x.round(9), dt=0.01).continuous()
    )
    assert not design.certified
    assert np.abs(design.K - BEST).max() < 1e-4


def test_a_design_is_saved_and_loaded(tmp_path):
    ddc.LQR(1, 1).design(reactor("linear").continuous()).save(tmp_path / "gain.json")
    assert ddc.load(tmp_path / "gain.json").certificate.check()


def test_bad_requests():
    data = reactor("held")
    with pytest.raises(ValueError, match="between must be one of"):
        data.continuous("zoh")
    with pytest.raises(ddc.DataError, match="period"):
        ddc.InputStateData(data.u, data.x).continuous()
    with pytest.raises(ddc.DataError, match="already"):
        ddc.InputStateData(data.u, data.x, xdot=data.x).continuous()
    with pytest.raises(ddc.DataError, match="after_rest"):
        data.after_rest(0).continuous()
    with pytest.raises(ddc.DataError, match="moved alike"):
        ddc.combine([data.continuous("held"), data.continuous()])
    with pytest.raises(ddc.DataError, match="same period"):
        ddc.combine([data.continuous(), ddc.InputStateData(data.u, data.x, dt=1).continuous()])


@pytest.mark.parametrize("kind", PLANTS)
def test_a_short_hunt_finds_no_false_certificate(kind):
    for course, told in COURSES:
        assert not hunt(kind, course, told, 2)["false certificate"]
