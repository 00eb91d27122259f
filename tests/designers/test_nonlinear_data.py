"""What `NonlinearLocal` makes of a log with `terms`: sets that hold the true plant, or refusals."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ddc
from ddc._designers import nonlinear_local

TERMS = ["x1**3", "x2**2"]
#: ``[B A F]`` of `polynomial`.
TRUE = np.array([[1, 0, 1, 1, 0], [0, 0.5, 0, 0, 0.2]])


def polynomial(x, u):
    return np.array([x[1] + x[0] ** 3 + u, 0.5 * x[0] + 0.2 * x[1] ** 2])


def pendulum(x, u, end=None):
    """One period of 0.1 s, over which the input is held, or ramped to `end`."""

    def rates(t, x):
        return [
            x[1],
            9.8 * np.sin(x[0]) - 0.1 * x[1] + (u if end is None else u + (end - u) * t / 0.1),
        ]

    return solve_ivp(rates, (0, 0.1), x, rtol=1e-10, atol=1e-12).y[:, -1]


def logged(plant=polynomial, *, seed=0, process=0.0, sensor=0.0, at=(0, 0, 0), runs=10, steps=3):
    """Short runs from states, and with inputs, within 0.3 of ``at = [u; x]``. Noise is extreme."""
    rng, parts = np.random.default_rng(seed), []
    for _ in range(runs):
        u, x = at[0] + rng.uniform(-0.3, 0.3, steps), [at[1:] + rng.uniform(-0.3, 0.3, 2)]
        for each in u:
            x.append(plant(x[-1], each) + process * rng.choice([-1, 1], 2))
        readings = np.transpose(x) + sensor * rng.choice([-1, 1], (2, steps + 1))
        parts.append(ddc.InputStateData(u, readings, states=["x1", "x2"], inputs="u"))
    return ddc.combine(parts)


class Reached(Exception):
    """The data passed every guard, and gave these sets."""


@pytest.fixture
def sets_of(monkeypatch):
    def stop(routes, problem, sets, *others):
        raise Reached(problem, sets)

    def sets_of(data, x_eq=0, u_eq=0, terms=TERMS, **settings):
        with pytest.raises(Reached) as reached:
            ddc.NonlinearLocal(x_eq, u_eq, terms=terms, **settings).design(data)
        return reached.value.args

    monkeypatch.setattr(nonlinear_local, "nonlinear_region", stop)
    return sets_of


def distance(problem, sets, true):
    """Return the true plant's largest norm of D, in the first set and in some tuned ones."""
    where = problem.coordinates
    scaled = true * np.concatenate([where.inputs, where.states, sets.term_scale])
    scaled /= where.states[:, None]
    root = np.random.default_rng(0).standard_normal((true.shape[1], 2))
    tuned = [
        sets.enclosure(np.diag([1.0, 50.0]), root @ root.T, turn=turn) for turn in (True, False)
    ]
    return max(
        np.linalg.norm(np.linalg.solve(each.L, scaled - each.Z) @ np.linalg.inv(each.R), 2)
        for each in [sets.enclosure(), *tuned]
    )


@pytest.mark.parametrize(
    ("errors", "noise"),
    [
        ({}, None),
        ({"process": 1e-3}, ddc.ProcessNoise(1e-3)),
        ({"process": 1e-3}, ddc.ProcessNoise(energy=6e-5)),
        ({"sensor": 1e-3}, ddc.MeasurementNoise(1e-3)),
        ({"sensor": 1e-3}, ddc.MeasurementNoise(energy=8e-5)),
    ],
)
@pytest.mark.parametrize("quartic", [0, 0.05])
def test_the_sets_hold_the_true_plant(sets_of, errors, noise, quartic):
    data = logged(lambda x, u: polynomial(x, u) + np.array([0, quartic * x[0] ** 4]), **errors)
    remainder = (lambda dx, du: [0, quartic * dx[0] ** 4]) if quartic else None
    problem, sets = sets_of(data, noise=noise, remainder=remainder)
    assert distance(problem, sets, TRUE) <= 1
    assert distance(problem, sets, TRUE + 0.5 * np.eye(2, 5)) > 1


def test_sensor_noise_is_covered_where_a_steep_term_magnifies_it(sets_of):
    data = logged(lambda x, u: np.array([u, 30 * x[0] ** 2]), sensor=1e-3)
    with pytest.raises(ddc.DataError, match="in x2 are at least"):
        sets_of(data, terms=["x1**2"], noise=ddc.ProcessNoise(3e-3))
    problem, sets = sets_of(data, terms=["x1**2"], noise=ddc.MeasurementNoise(1e-3))
    assert distance(problem, sets, np.array([[1, 0, 0, 0], [0, 0, 0, 30]])) <= 1


def test_another_equilibrium_moves_the_slopes_into_the_linear_part(sets_of):
    x_eq = np.array([0.42, 0.0])
    x_eq[1] = (1 - np.sqrt(1 - 0.4 * x_eq[0])) / 0.4
    u_eq = x_eq[0] - x_eq[1] - x_eq[0] ** 3
    true = TRUE.copy()
    true[:, 1:3] += np.diag([3 * x_eq[0] ** 2, 0.4 * x_eq[1]])
    data = logged(at=(u_eq, *x_eq), steps=2, runs=15)
    assert distance(*sets_of(data, x_eq, u_eq), true) <= 1


def test_derivatives_give_the_continuous_plant(sets_of):
    rng = np.random.default_rng(0)
    u, x = rng.uniform(-1, 1, 20), rng.uniform(-1, 1, (2, 20))
    data = ddc.InputStateData(u, x, xdot=polynomial(x, u), states=["x1", "x2"])
    problem, sets = sets_of(data)
    assert not sets.discrete
    assert distance(problem, sets, TRUE) <= 1
    with pytest.raises(ddc.DataError, match="errors in xdot"):
        sets_of(data, noise=ddc.MeasurementNoise(1e-3))


def test_integrators_stand_between_the_states_and_the_terms(sets_of):
    problem, sets = sets_of(logged(), objective=ddc.LQR(1, 1, integral_action=[[1, 0]]))
    where = problem.coordinates
    Z = sets.enclosure().Z * where.states[:, None]
    Z /= np.concatenate([where.inputs, where.states, sets.term_scale])
    expected = np.vstack([np.insert(TRUE, 3, 0, axis=1), [0, 1, 0, 1, 0, 0]])
    np.testing.assert_allclose(Z, expected, atol=1e-10)
    np.testing.assert_allclose(problem.plant.rounding.Z, sets.enclosure().Z[:, :4], atol=1e-10)


@pytest.mark.parametrize("noise", [None, ddc.ProcessNoise(1e-5), ddc.MeasurementNoise(1e-5)])
def test_a_missing_term_is_refused_with_its_state(sets_of, noise):
    with pytest.raises(ddc.DataError, match=r"x2 (by up to|are at least) \d") as refusal:
        sets_of(logged(), terms=["x1**3"], noise=noise)
    assert "x1" not in str(refusal.value)
    assert "no equilibrium" not in str(refusal.value)


@pytest.mark.parametrize("noise", [None, ddc.ProcessNoise(1e-3)])
def test_a_point_that_is_no_equilibrium_is_refused(sets_of, noise):
    with pytest.raises(ddc.DataError, match=r"no equilibrium: from there, x1 moves by 0\.05 "):
        sets_of(logged(), u_eq=0.05, noise=noise)


def test_noisy_data_need_a_bound_and_exact_data_a_spare_sample(sets_of):
    with pytest.raises(ddc.DataError, match="do not explain"):
        sets_of(logged(process=1e-9))
    with pytest.raises(ddc.ExcitationError, match="no spare samples"):
        sets_of(logged(process=1e-3, runs=2), terms=[*TERMS, "x1*x2"])
    with pytest.raises(ddc.ExcitationError, match="each state has 10 coefficients"):
        sets_of(logged(runs=2), terms=3)


def test_terms_that_cannot_be_told_apart_are_named(sets_of):
    with pytest.raises(ddc.ExcitationError, match=r"cos\(x1\)\*\*2 from sin\(x1\)\*\*2"):
        sets_of(logged(), terms=[*TERMS, "sin(x1)**2", "cos(x1)**2"])
    alike, named = [*TERMS, "sin(x1)"], r"hardly tell the term .*sin\(x1\)"
    with pytest.raises(ddc.InfeasibleError, match=named):
        sets_of(logged(), terms=alike, noise=ddc.MeasurementNoise(3e-3))


def test_similar_terms_are_named_even_if_a_region_is_found():
    designer = ddc.NonlinearLocal(
        0, 0, terms=[*TERMS, "sin(x1)"], noise=ddc.ProcessNoise(1e-6), formulation="energy"
    )
    with pytest.warns(ddc.DDCWarning, match=r"hardly tell the term .*sin\(x1\)"):
        assert designer.design(logged()).certified


def test_an_unlogged_state_is_still_noticed(sets_of):
    rng, parts = np.random.default_rng(0), []
    for _ in range(10):
        u, x, lag = rng.uniform(-0.3, 0.3, 3), [rng.uniform(-0.3, 0.3, 2)], 0.0
        for each in u:
            x.append(polynomial(x[-1], 0.9 * each + lag))
            lag = 0.1 * each
        parts.append(ddc.InputStateData(u, np.transpose(x), states=["x1", "x2"]))
    data = ddc.combine(parts)
    with pytest.raises(ddc.DataError, match="not logged"):
        sets_of(data)
    for settings in [
        {"terms": 3, "noise": ddc.ProcessNoise(0.05)},
        {"remainder": lambda dx, du: dx.sum() + du.sum()},
    ]:
        with pytest.warns(ddc.DDCWarning, match="not logged"):
            sets_of(data, **settings)


def test_the_remainder_of_a_sampled_pendulum_is_no_unlogged_state(sets_of):
    def remainder(dx, du):
        return np.array([0.01, 0.2]) * (dx[0] + 0.1 * dx[1] + 0.01 * du[0]) ** 2

    data = logged(pendulum, runs=20)
    _, sets = sets_of(data, terms=["sin(x1)"], remainder=remainder)
    assert "remainder" in sets.assumption
    with pytest.warns(ddc.DDCWarning, match="sampled from a differential equation"):
        sets_of(data, terms=["sin(x1)"], noise=ddc.ProcessNoise(0.01))


def test_ramped_inputs_and_averaged_derivatives_are_refused(sets_of):
    rng, parts = np.random.default_rng(0), []
    for _ in range(10):
        u, x = rng.uniform(-1, 1, 4), [rng.uniform(-0.1, 0.1, 2)]
        for k in range(3):
            x.append(pendulum(x[-1], u[k], u[k + 1]))
        parts.append(ddc.InputStateData(u, np.transpose(x), dt=0.1, states=["x1", "x2"]))
    data = ddc.combine(parts)
    with pytest.raises(ddc.DataError, match="not held"):
        sets_of(data, terms=["sin(x1)"], noise=ddc.ProcessNoise(0.1))
    with pytest.raises(ddc.DataError, match=r"result of continuous\(\)"):
        sets_of(data.continuous(), terms=["sin(x1)"])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"enlarge": True}, "enlarge= concerns the region"),
        ({"limits": (-1, 1)}, "limits= concerns the region"),
        ({"terms": 3, "remainder": ddc.SignalToNoise(0.01)}, "must be a function"),
        ({"terms": 3, "formulation": "snr"}, "rules out"),
        ({"terms": 3, "method": "riccati"}, "rules out"),
        ({"terms": 3, "limits": (0, 1)}, "strictly between"),
    ],
)
def test_settings_that_cannot_work_say_why(settings, cause):
    with pytest.raises(ValueError, match=cause):
        ddc.NonlinearLocal(0, 0, **settings).design(logged())


def test_there_is_no_single_lmi_to_amend():
    designer = ddc.NonlinearLocal(0, 0, terms=TERMS, limits=(-1, 1), enlarge=True)
    assert "limits=(-1.0, 1.0), enlarge=True" in repr(designer)
    for method in (designer.lmi, designer.problem):
        with pytest.raises(NotImplementedError, match="no single one"):
            method(logged())
