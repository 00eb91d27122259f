"""By default, a set-point step asks for no more than the log supports."""

import numpy as np
import pytest
from scipy.signal import lfilter

import ddc
from ddc._loops.lqg.setpoint_filter import supported_shares
from ddc._loops.setpoint_shaping import SetpointStep

REST = 50.0
SWING = 5.0


class Valve:
    """A flow that doubles with every 20% of travel, before a dead time and two lags."""

    def __init__(self):
        self.queue, self.fast, self.slow = [REST] * 3, 10.0, 10.0

    def advance(self, u):
        self.queue.append(u)
        self.fast += 0.3 * (10 * 2 ** ((self.queue.pop(0) - REST) / 20) - self.fast)
        self.slow += 0.06 * (self.fast - self.slow)
        return self.slow


@pytest.fixture(scope="module")
def data():
    u = REST + ddc.excitation(1, 600, kind="prbs", amplitude=SWING, hold=15, seed=2)[0]
    valve = Valve()
    y = np.array([10.0, *(valve.advance(each) for each in u[:-1])])
    return ddc.InputOutputData(u, y + np.random.default_rng(2).normal(0, 0.02, len(y)), dt=1)


def stepped(design, size=1.4):
    """Return the valve's furthest move, in swings of the log, and the true overshoot."""
    runner, valve, y, rows = design.runner(u=REST), Valve(), 10.0, []
    runner.step(y, y)
    for _ in range(250):
        u = runner.step(y, 10 + size)[0]
        y = valve.advance(u)
        rows.append((abs(u - REST) / SWING, (y - 10) / size - 1))
    return np.max(rows, axis=0)


@pytest.mark.parametrize("designer", [ddc.Tracking, ddc.Predictive, ddc.PID])
def test_a_step_keeps_a_curved_valve_near_its_logged_range(data, designer):
    move, overshoot = stepped(designer(limits=(0, 100)).design(data))
    assert move < 6 and overshoot < 0.1


def test_a_settling_time_buys_a_faster_step_from_the_same_feedback(data):
    default = ddc.Tracking(limits=(0, 100)).design(data)
    wanted = 0.6 * default.metrics.settling_time
    hurried = ddc.Tracking(limits=(0, 100), settling_time=wanted).design(data)
    assert hurried.metrics.settling_time <= wanted and stepped(hurried)[0] > 6
    z = np.exp(1j * np.geomspace(0.01, 3, 9))
    np.testing.assert_allclose(hurried.controller(z), default.controller(z), rtol=1e-6)
    assert "what the log supports" in str(default) and "what the log supports" not in str(hurried)


@pytest.mark.parametrize("levels", [2, 5])
def test_near_limits_leave_the_step_quick_if_a_curve_would_have_shown(levels):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice(np.linspace(45, 55, levels), 40), 15)
    y = lfilter([0, 0, 0.018], np.poly([0.7, 0.94]), u - REST) + rng.normal(0, 0.02, len(u))
    log = ddc.InputOutputData(u, y, dt=1)
    wide, narrow = (
        ddc.Tracking(limits=limits, input_noise=1).design(log).metrics.settling_time
        for limits in ((0, 100), (42, 58))
    )
    assert (narrow < wide) == (levels > 2)


def test_two_lags_survive_saving(data, tmp_path):
    design = ddc.Predictive(limits=(0, 100)).design(data)
    design.save(tmp_path / "valve.json")
    np.testing.assert_allclose(stepped(ddc.load(tmp_path / "valve.json")), stepped(design))


@pytest.mark.parametrize("error", [0.4, -0.2], ids=["overshoot", "slow tail"])
def test_plausible_plants_slow_a_step_that_suits_the_fit(error):
    others = np.tile(error * 0.95 ** np.arange(300), (9, 1))
    errors = np.vstack([np.zeros(300), others])
    errors[:, :3] = -1
    outputs = 1 + errors
    for share in supported_shares(1.0, [SetpointStep(errors, 1, np.zeros((1, 300)), 1)]):
        outputs = lfilter([share], [1, share - 1], outputs)
    fitted, other = (np.flatnonzero(abs(y - 1) > 0.05)[-1] + 1 for y in outputs[:2])
    assert outputs.max() <= 1.1 and other <= 2 * fitted < 100


def test_a_pid_weight_and_lag_are_chosen_together(data):
    design = ddc.PID(limits=(42, 58), input_noise=1).design(data)
    gains = design.gains

    def errors(weight, lag):
        """Step the valve a little, under the difference equation of the manual."""
        valve, y, r, integral, derivative, last, found = Valve(), 0.0, 0.0, 0.0, 0.0, 0.0, []
        smoothing = gains.derivative_filter[0]
        for _ in range(200):
            r += (0.01 - r) / (lag + 1)
            integral += gains.ki[0] * (r - y)
            derivative = (smoothing * derivative + gains.kd[0] * (last - y)) / (smoothing + 1)
            u = gains.kp[0] * (weight * r - y) + integral + derivative
            last, y = y, valve.advance(REST + u) - 10
            found.append(y / 0.01 - 1)
        return np.array(found)

    chosen = errors(gains.proportional_weight[0], gains.setpoint_filter[0])
    others = [errors(weight, lag) for weight in np.linspace(0, 1, 6) for lag in range(20)]
    least = min(np.abs(each).sum() for each in others if each.max() <= 0.02)
    assert chosen.max() <= 0.05 and np.abs(chosen).sum() <= 1.1 * least


def test_the_displayed_step_meets_a_predictive_designs_rate_limit(data):
    free, slow = (
        ddc.Predictive(limits=(0, 100), rate_limits=rates).design(data)._outlook.kick
        for rates in (None, (-0.1, 0.1))
    )
    assert slow.limited.all() and not free.limited.any()
