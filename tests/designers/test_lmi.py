import control as ct
import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ddc
from benchmarks.rigs import REACTOR, relative_error, spectral_radius

A, B = REACTOR.A, REACTOR.B
RUN = ct.forced_response(REACTOR, U=ddc.excitation(2, 20, seed=0))
STATE_UNITS = np.array([[1e-3], [1e3], [1.0], [1e2]])
INPUT_UNITS = np.array([[1e3], [1e-3]])
DATA = ddc.InputStateData.from_response(RUN)
IN_ODD_UNITS = ddc.InputStateData(RUN.inputs * INPUT_UNITS, RUN.states * STATE_UNITS, dt=0.1)
SENSOR = np.random.default_rng(0).uniform(-1e-5, 1e-5, RUN.states.shape)
NOISY = ddc.InputStateData(RUN.inputs, RUN.states + SENSOR, dt=0.1)
NOISE = ddc.MeasurementNoise(1e-5)
CONTINUOUS = ddc.InputStateData(RUN.inputs, RUN.states, xdot=A @ RUN.states + B @ RUN.inputs)
CARTS = ct.forced_response(ddc.plants.two_carts(), U=ddc.excitation(1, 40, seed=0))


def pendulum():
    u = ddc.excitation(1, 6, amplitude=0.1, seed=0)
    run = ct.input_output_response(ddc.plants.inverted_pendulum(), np.arange(6) / 10, u, [0.1, 0])
    designer = ddc.NonlinearLocal([0, 0], 0, remainder=lambda dx, du: [0, 0.164 * dx[0] ** 3])
    return designer, ddc.InputStateData.from_response(run)


def without_last_sensor(lmi):
    lmi.constraints += [lmi.Y[3, :3] == 0, lmi.KY[:, 3] == 0]
    return lmi


def bound_inputs(lmi, x0, limits):
    lmi.constraints.append(cp.bmat([[np.eye(1), x0.T], [x0, lmi.Y]]) >> 0)
    for i, limit in enumerate(limits):
        row = lmi.KY[i : i + 1]
        lmi.constraints.append(cp.bmat([[limit**2 * np.eye(1), row], [row.T, lmi.Y]]) >> 0)


@pytest.mark.parametrize(
    ("designer", "data"),
    [
        (ddc.StateFeedback(decay=0.9, damping=0.5), IN_ODD_UNITS),
        (ddc.LQR(1, 1, integral_action=np.eye(1, 4)), DATA),
        (ddc.H2(np.eye(6, 4), np.eye(6, 2, -4)), CONTINUOUS),
        (ddc.HInfinity(np.eye(6, 4), np.eye(6, 2, -4)), DATA),
        (ddc.RobustNoise(), NOISY),
        (ddc.RobustNoise(NOISE, objective=ddc.LQR(1, 1)), NOISY),
        (ddc.RobustNoise(NOISE, formulation="snr"), NOISY),
        (ddc.OutputFeedback(), ddc.InputOutputData.from_response(CARTS)),
        pendulum(),
    ],
)
def test_no_constraint_or_a_slack_one_gives_the_designers_gain(designer, data):
    own, lmi = designer.design(data), designer.lmi(data)
    for tolerance in (1e-9, 5e-3):
        design = lmi.solve()
        assert design.certified == own.certified
        assert relative_error(design.K, own.K) < tolerance
        assert relative_error(lmi.KY.value @ np.linalg.inv(lmi.Y.value), design.K) < 1e-8
        lmi.constraints.append(lmi.Y[0, 0] >= 0)


def test_zeros_are_exact_and_y_is_the_lyapunov_matrix_that_was_checked(tmp_path):
    lmi = without_last_sensor(ddc.LQR(1, 1).lmi(IN_ODD_UNITS))
    design = lmi.solve()
    assert not design.K[:, 3].any()
    assert spectral_radius(A - B @ (design.K / INPUT_UNITS * STATE_UNITS.T)) < 1
    assert_allclose(design.certificate.P, np.linalg.inv(lmi.Y.value), rtol=1e-6)
    design.save(tmp_path / "design.json")
    assert ddc.load(tmp_path / "design.json").certificate.check()


@pytest.mark.parametrize("size", [1e-5, 1e4])
def test_an_input_bound_holds_at_any_scale(size):
    x, limit = size * np.array([[1.0], [0], [1], [0]]), size
    lmi = ddc.LQR(1, 1).lmi(IN_ODD_UNITS)
    bound_inputs(lmi, x * STATE_UNITS, limit * INPUT_UNITS.ravel())
    K = lmi.solve().K / INPUT_UNITS * STATE_UNITS.T
    for _ in range(200):
        assert np.abs(K @ x).max() <= limit
        x = (A - B @ K) @ x


@pytest.mark.parametrize("size", [1e-3, 1e3])
def test_the_least_input_bound_is_the_one_known_in_closed_form(size):
    # From x0, x+ = 2 x + u needs an input above x0.
    run = ct.forced_response(ct.ss(2, 1, 1, 0, 1), U=ddc.excitation(1, 12, seed=0))
    lmi, square = ddc.StateFeedback().lmi(ddc.InputStateData.from_response(run)), cp.Variable()
    lmi.constraints += [lmi.Y >= size**2, cp.quad_over_lin(lmi.KY, lmi.Y[0, 0]) <= square]
    lmi.objective = cp.Minimize(square)
    assert lmi.solve().certified
    assert 1 < square.value / size**2 < 1.001


def test_the_largest_ellipsoid_fills_its_box():
    lmi = ddc.StateFeedback().lmi(IN_ODD_UNITS)
    lmi.constraints.append(cp.diag(lmi.Y) <= STATE_UNITS.ravel() ** 2)
    lmi.objective = cp.Maximize(cp.log_det(lmi.Y))
    assert lmi.solve().certified
    assert_allclose(lmi.Y.value.diagonal(), STATE_UNITS.ravel() ** 2, rtol=1e-2)


def test_a_limit_on_the_cost_holds_whatever_the_scale():
    lmi = ddc.LQR(1, 1).lmi(DATA)
    lmi.constraints += [lmi.objective.expr <= 35, cp.trace(lmi.Y) <= 1e-4]
    lmi.objective = cp.Minimize(cp.norm1(lmi.KY))
    assert ddc.LQR(1, 1).design(DATA).performance < lmi.solve().performance <= 35**0.5


def test_performance_under_noise_bounds_the_true_norm():
    designer = ddc.RobustNoise(NOISE, objective=ddc.LQR(1, 1))
    design = without_last_sensor(designer.lmi(NOISY)).solve()
    loop = ct.ss(A - B @ design.K, np.eye(4), np.vstack([np.eye(4), design.K]), 0, 0.1)
    assert ct.norm(loop, 2) <= design.performance < 1.05 * ct.norm(loop, 2)


def test_a_nonlinear_ellipsoid_is_proved_or_warned_of():
    designer, data = pendulum()
    near, far = designer.lmi(data), designer.lmi(data)
    bound_inputs(near, np.array([[0.01], [0]]), [1])
    assert near.solve().region_of_attraction.contains([0.01, 0])
    bound_inputs(far, np.array([[3.0], [0]]), [300])
    with pytest.warns(ddc.DDCWarning, match="invariant for the linearised loop"):
        far.solve()


def test_each_failure_is_blamed_on_its_cause():
    lmi = ddc.LQR(1, 1).lmi(DATA)
    for constraints in ([lmi.KY == 0], [lmi.KY[0, 0] == 1, lmi.KY[0, 0] == 2]):
        lmi.constraints = constraints
        with pytest.raises(ddc.InfeasibleError, match="added constraints"):
            lmi.solve()
    lmi.constraints.pop()
    assert lmi.solve().certified
    with pytest.raises(ddc.InfeasibleError, match="No controller can be certified"):
        without_last_sensor(
            ddc.RobustNoise(ddc.ProcessNoise(3), formulation="energy").lmi(DATA)
        ).solve()
    hurried = ddc.LQR(1, 1, solver="CLARABEL", solver_options={"max_iter": 2})
    with pytest.raises(ddc.SolverError):
        without_last_sensor(hurried.lmi(DATA)).solve()


@pytest.mark.parametrize(
    ("addition", "error", "words"),
    [
        (lambda lmi: True, TypeError, "must be a cvxpy constraint"),
        (lambda lmi: lmi.KY @ lmi.Y == 0, ValueError, "not convex"),
        (lambda lmi: lmi.KY[0, 0] == cp.Variable(integer=True), ValueError, "integer"),
        (lambda lmi: lmi.KY[0, 0] == cp.Parameter(), ValueError, "without a value"),
        (lambda lmi: ddc.LQR(1, 1).lmi(DATA).KY[0, 0] == 0, ValueError, "another LMI"),
    ],
)
def test_a_bad_addition_is_named(addition, error, words):
    lmi = ddc.LQR(1, 1).lmi(DATA)
    lmi.constraints.append(addition(lmi))
    with pytest.raises(error, match=words):
        lmi.solve()


def test_an_objective_without_an_optimum_is_refused():
    lmi = ddc.LQR(1, 1).lmi(DATA)
    lmi.objective = cp.Maximize(cp.trace(lmi.Y))
    with pytest.raises(ValueError, match="no optimum"):
        lmi.solve()


class Blind(ddc.LQR):
    def lmi(self, data):
        return without_last_sensor(super().lmi(data))


class Borrowing(ddc.Designer):
    def lmi(self, data):
        return without_last_sensor(ddc.LQR(1, 1).lmi(data))


class BorrowingObjective(ddc.StateFeedback):
    lmi = Borrowing.lmi


def test_an_override_of_lmi_is_solved_or_refused():
    robust = ddc.RobustNoise(NOISE, objective=Blind(1, 1))
    for designer in (Blind(1, 1), Borrowing(), BorrowingObjective(), robust):
        design = designer.design(NOISY if designer is robust else DATA)
        assert design.certified
        assert not design.K[:, 3].any()
    with pytest.raises(ValueError, match="riccati"):
        Blind(1, 1, method="riccati").design(DATA)
    with pytest.raises(TypeError, match="overrides lmi"):
        ddc.certify(DATA, design.K, objective=Blind(1, 1))
    with pytest.raises(TypeError, match="super"):
        ddc.RobustNoise(NOISE, objective=BorrowingObjective()).design(NOISY)


def test_an_override_of_problem_is_warned_of():
    class Own(ddc.LQR):
        def problem(self, data):
            return super().problem(data)

    for designer in (Own(1, 1), ddc.RobustNoise(NOISE, objective=Own(1, 1))):
        with pytest.warns(ddc.DDCWarning, match="overrides problem"):
            assert designer.design(DATA).certified


@pytest.mark.parametrize("designer", [ddc.Tracking(), ddc.PID(), ddc.Predictive()])
def test_loop_designers_have_no_lmi(designer):
    with pytest.raises(NotImplementedError, match="has no LMI"):
        designer.lmi(DATA)


def test_a_slack_limit_on_the_cost_does_not_move_the_users_optimum():
    optima = []
    for limited in (False, True):
        lmi = ddc.LQR(1, 1).lmi(DATA)
        lmi.constraints.append(lmi.Y >> np.eye(4))
        if limited:
            lmi.constraints.append(lmi.objective.expr <= 1e6)
        lmi.objective = cp.Minimize(cp.trace(lmi.Y))
        lmi.solve()
        optima.append(lmi.objective.value)
    assert optima[1] == pytest.approx(optima[0], rel=0.01)


def test_a_constraint_on_both_the_cost_and_the_scale_is_met():
    least = ddc.LQR(1, 1).design(DATA).performance ** 2
    lmi = ddc.LQR(1, 1).lmi(DATA)
    lmi.constraints.append(lmi.objective.expr + cp.trace(lmi.Y) <= 1.05 * least)
    assert lmi.solve().performance ** 2 + np.trace(lmi.Y.value) <= 1.051 * least
