"""PID loops, judged on the true plant."""

from functools import cache

import control as ct
import numpy as np
import pytest
from scipy.optimize import minimize

import ddc
from benchmarks.pid import best_ki
from benchmarks.processes import delayed, log_of, process, true_peak, true_settling
from ddc._loops.pid.gains import PER_LOOP

s = ct.tf("s")


def sampled(plant, delay=0):
    return delayed(ct.ss(plant).sample(1), delay)


def lags(gains):
    return ct.ss(-np.eye(len(gains)) / 10, np.array(gains) / 10, np.eye(len(gains)), 0).sample(1)


def exact(plant, **names):
    u = np.random.default_rng(0).normal(size=(plant.ninputs, 80))
    return ddc.InputOutputData(u, ct.forced_response(plant, U=u).y, **names)


def run(plant, runner, setpoint, samples, x=0.0):
    x, outputs = np.zeros(plant.nstates) + x, []
    for _ in range(samples):
        outputs.append(plant.C @ x)
        x = plant.A @ x + plant.B @ runner.step(outputs[-1], setpoint)
    return np.array(outputs), x


def load_error(plant, controller):
    return np.abs(ct.step_response(ct.feedback(plant, controller), 400).outputs).sum()


LAGS, LEVEL = sampled(-2 / (20 * s + 1) / (5 * s + 1), 3), sampled(0.05 / s / (4 * s + 1), 2)
LOG = log_of(LAGS, 20, np.random.default_rng(0), share=0.01)


@cache
def tuned(kind="pid", **settings):
    return ddc.PID(kind, **settings).design(LOG)


@pytest.mark.parametrize("seed", range(3))
def test_the_integral_gain_is_near_the_best_that_the_true_plant_allows(seed):
    rng = np.random.default_rng(seed)
    plant, slowest = process(rng)
    design = ddc.PID("pi", input_noise=1).design(log_of(plant, slowest, rng))
    assert 0.85 < design.gains.ki[0] * np.sign(plant.dcgain()) / best_ki(plant) < 1.1
    assert design.gains.kd[0] == 0
    assert design.confidence == 0.99
    assert true_peak(plant, design.controller) <= min(1.7, design.metrics.worst_peak)


def test_a_simplex_search_on_the_true_plant_finds_no_better_pid():
    design, z = tuned(input_noise=10), ct.tf([1, 0], 1, 1)
    g = design.gains

    def merit(x):
        kp, ki, kd = np.exp(x) * [g.kp[0], g.ki[0], g.kd[0]]
        derivative = (z - 1) / (z + g.derivative_filter[0] * (z - 1))
        controller = ct.ss(kp + ki * z / (z - 1) + kd * derivative)
        return load_error(LAGS, controller) * max(true_peak(LAGS, controller) / 1.6, 1) ** 10

    options = {"maxfev": 50, "initial_simplex": 0.2 * np.eye(4, 3)}
    best = minimize(merit, np.zeros(3), method="Nelder-Mead", options=options).fun
    assert load_error(LAGS, design.controller) < 1.05 * best


@pytest.mark.parametrize("noise", [0.002, 0.01, 0.1])
def test_a_pid_is_never_worse_than_a_pi_and_both_keep_to_the_limits(noise):
    pi, pid = (tuned(kind, input_noise=noise, peak=1.4) for kind in ("pi", "pid"))
    assert load_error(LAGS, pid.controller) <= load_error(LAGS, pi.controller)
    for design in (pi, pid):
        assert design.metrics.peak <= 1.4
        assert design.metrics.input_noise[0] <= noise


@pytest.mark.parametrize("wanted", [22, 40, 300])
def test_the_settling_time_is_met(wanted):
    runner = tuned(settling_time=wanted).runner()
    assert 0.8 * wanted <= true_settling(LAGS, runner, 3 * wanted) <= 1.1 * wanted


def test_a_settling_time_out_of_reach_is_refused_with_one_that_is_not():
    with pytest.raises(ddc.InfeasibleError, match="Tracking") as refusal:
        tuned(settling_time=5)
    fastest = float(str(refusal.value).split("found is ")[1].split()[0])
    assert tuned(settling_time=fastest).metrics.settling_time <= fastest


@pytest.mark.parametrize("kind", ["pi", "pid"])
@pytest.mark.parametrize(("plant", "limit"), [(LAGS, 0.6), (LEVEL, 0.1)], ids=["lags", "level"])
def test_nothing_winds_up(kind, plant, limit):
    design = ddc.PID(kind, limits=(-limit, limit), input_noise=1).design(exact(plant, dt=1))
    y, _ = run(plant, design.runner(u=0), 1.0, 500)
    assert y.max() < 1.05
    assert y[-1, 0] == pytest.approx(1, abs=1e-4)
    # The input leaves its limit as soon after a long wait for the impossible as after a short one.
    waits = []
    for samples in (300, 3000):
        runner = design.runner(u=0)
        held = [runner.step(0.0, 1.0) for _ in range(samples)][-1]
        waits.append(sum(runner.step(0.0, -0.1) == held for _ in range(50))[0])
    crossing = np.log(1.1 / 0.1) * design.gains.setpoint_filter[0]  # of the lagged set point
    assert waits[0] == waits[1] < 15 + crossing


@pytest.mark.parametrize(
    "plant",
    [
        sampled(0.05 / (s - 0.02) / (2 * s + 1), 1),
        sampled(0.01 / s**2),
        sampled(1 / (25 * s**2 + 0.2 * s + 1)),
        ct.ss(0.8, 0.2, 1, 0.5, 1),
    ],
    ids=["unstable", "double integrator", "resonant", "direct term"],
)
def test_awkward_plants(plant):
    design = ddc.PID().design(exact(plant, dt=1))
    assert design.certified
    assert true_peak(plant, design.controller) <= 1.61
    assert design.metrics.overshoot <= 0.05
    assert design.gains.delayed == plant.D.any()


def test_a_pi_holds_a_sharp_resonance_by_its_integral_alone():
    plant = sampled(1 / (25 * s**2 + 0.2 * s + 1))
    assert ddc.PID("pi").design(exact(plant)).gains.ki[0] > 0.85 * best_ki(plant)


def test_a_plant_that_allows_no_such_peak_gets_a_warning():
    plant = sampled(0.2 / (s - 0.15), 2)
    with pytest.warns(ddc.DDCWarning, match="No sensitivity peak as low as 1.6"):
        design = ddc.PID("pi").design(exact(plant, dt=1))
    assert true_peak(plant, design.controller) < 3


@pytest.mark.parametrize(
    ("gains", "tracked", "pairing"),
    [
        ([[0.3, -1], [1, 0.4]], None, ((0, 1), (1, 0))),
        ([[1, 0.4], [0.3, -1]], [1, 0], ((1, 1), (0, 0))),
        ([[0.1, -1, 0.2]], None, ((0, 1),)),
        ([[1], [-2]], [1], ((1, 0),)),
    ],
)
def test_the_pairing(gains, tracked, pairing):
    plant = lags(gains)
    u = ddc.excitation(plant.ninputs, 400, kind="prbs", hold=5, seed=1)
    noise = np.random.default_rng(1).normal(0, 0.01, (plant.noutputs, 400))
    data = ddc.InputOutputData(u, ct.forced_response(plant, U=u).y + noise, dt=1)
    design = ddc.PID("pi", tracked=tracked).design(data)
    assert design.gains.pairing == tuple((f"y[{i}]", f"u[{j}]") for i, j in pairing)
    assert design.certified
    setpoint = [1.0, -2.0][: len(pairing)]
    y, _ = run(plant, design.runner(u=0), setpoint, 400)
    assert y[-1, [i for i, _ in pairing]] == pytest.approx(setpoint, abs=1e-4)


def test_the_order_of_the_columns_does_not_change_the_gains():
    plant = lags([[0.5, 1, 0.1], [1, -0.4, 0.2], [0.1, 0.2, -0.8]])
    u = ddc.excitation(3, 600, kind="prbs", hold=8, seed=1)
    y = ct.forced_response(plant, U=u).y + np.random.default_rng(1).normal(0, 0.01, (3, 600))

    def gains_of(inputs, outputs):
        names = {"inputs": [f"u{j}" for j in inputs], "outputs": [f"y{i}" for i in outputs]}
        return ddc.PID().design(ddc.InputOutputData(u[inputs], y[outputs], dt=1, **names)).gains

    outputs = [2, 1, 0]
    first, second = gains_of([0, 1, 2], [0, 1, 2]), gains_of([1, 2, 0], outputs)
    assert first.pairing == second.pairing[::-1] == (("y0", "u1"), ("y1", "u0"), ("y2", "u2"))
    for name in PER_LOOP:
        assert getattr(second, name) == pytest.approx(getattr(first, name)[outputs], rel=1e-3)


def test_the_gains_follow_the_units():
    g, other = tuned().gains, ddc.PID().design(ddc.InputOutputData(LOG.u * 1e6, LOG.y, dt=0.01))
    assert other.certified
    scaled = other.gains.kp, other.gains.ki * 0.01, other.gains.kd / 0.01
    assert np.hstack(scaled) / 1e6 == pytest.approx(np.hstack([g.kp, g.ki, g.kd]), rel=0.02)


def test_what_no_pid_can_do_is_refused():
    # A cart with a pole, whose position alone cannot keep the pole up under any PID.
    cart = ct.ss(np.eye(4, k=2), [[0], [0], [1], [-2]], np.eye(2, 4), 0)
    cart.A[2:, 1] = -1, 20
    cart, rng = cart.sample(0.04), np.random.default_rng(0)
    runs = [ct.forced_response(cart, U=u, X0=rng.normal(size=4)) for u in rng.normal(size=(8, 20))]
    data = ddc.combine(ddc.InputOutputData(run.inputs, run.outputs, dt=0.04) for run in runs)
    with pytest.raises(ddc.InfeasibleError, match=r"No PID can do this job.*Tracking"):
        ddc.PID(tracked=0).design(data)
    with pytest.raises(ddc.InfeasibleError, match=r'No PI can.*kind="pid".*Tracking'):
        ddc.PID("pi").design(exact(sampled(0.01 / s**2)))
    with pytest.raises(ddc.InfeasibleError, match="singular or zero"):
        ddc.PID().design(exact(sampled(s / (5 * s + 1) / (2 * s + 1))))
    with pytest.raises(ValueError, match="kind"):
        ddc.PID("pd")


def test_the_display_gives_both_forms_with_units():
    design = ddc.PID().design(exact(LAGS, inputs="<b>valve", outputs="level"))
    g, text = design.gains, " ".join(repr(design).split())
    assert text.startswith("PID: certified")
    assert "<b>valve holds level, and falls when" in text
    assert f"ki = {g.ki[0]:.4g} [<b>valve]/[level] per sample" in text
    assert f"Ti = {g.kp[0] / g.ki[0]:.4g} samples Td = {g.kd[0] / g.kp[0]:.4g} samples" in text
    assert "<b>" not in design._repr_html_()
    assert design.plot().axes.size
