import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import ddc
from benchmarks.random_noise import REACTOR_CASES, Case, covers, just_unstable
from benchmarks.rigs import h2_norm, riccati_gain, simulate, spectral_radius

NOISE = ddc.RandomNoise()
DESIGNER = ddc.RobustNoise(NOISE, method="riccati")
SENSORS = REACTOR_CASES[0]
UNSEEN = Case("unseen", 1, 2000, 0, 0.3, radius=1.2, feedback=1, unseen=True)


@pytest.mark.parametrize(
    "case",
    [
        Case("sensors", 1, 400, 0, 0.2, radius=0.9),
        Case("few", 1, 30, 0.02, radius=0.9),
        Case("coloured", 1, 400, 0.1, 0.1, radius=0.9, colour=0.8),
        Case("closed", 1, 400, 0.1, 0.1, radius=1.2, feedback=1),
        UNSEEN,
        Case("offsets", 30, 10, 0.05, 0.05, radius=0.9, offset=1),
        Case("tails", 1, 300, 0.1, 0.1, radius=0.9, tails=2.5),
        Case("drift", 1, 300, 0.02, 0.02, radius=0.9, drift=0.2),
        Case("sag", 1, 300, 0.02, 0.02, radius=0.9, sag=0.3),
    ],
    ids=lambda case: case.name,
)
def test_the_set_holds_the_true_plant(case):
    verdicts = [covers(*case.record(seed)) for seed in range(8)]
    assert False not in verdicts
    assert verdicts.count(True) >= 5


def test_a_few_steps_under_slow_noise_keep_the_level():
    A, B, misses = np.array([[0.9]]), np.eye(1), 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        u = np.repeat(rng.uniform(-1, 1, (1, 5)), 80, axis=1)
        w = lfilter([0.004], [1, -0.98], rng.standard_normal((1, 600)))[:, 200:]
        x = simulate(A, B, u, [0], w) + rng.normal(0, 0.02, (1, 401))
        misses += covers(A, B, ddc.InputStateData(u, x)) is False
    assert misses <= 2


def test_a_low_level_misses_about_as_often_as_it_says():
    case = Case("", 1, 200, 0.05, 0.05, radius=0.9)
    misses = sum(covers(*case.record(3 * seed), 0.5) is False for seed in range(40))
    assert 8 <= misses <= 26


def test_the_level_goes_wherever_the_claim_does():
    A, B, data = SENSORS.record(0)
    design = ddc.RobustNoise(ddc.RandomNoise(0.95), objective=ddc.LQR(1, 1)).design(data)
    assert design.confidence == 0.95
    assert design.certificate.check()
    assert (
        h2_norm(A - B @ design.K, np.eye(4), np.vstack([np.eye(4), design.K])) < design.performance
    )
    assert "95% confidence" in design.certificate.statement
    assert "approximate" in design.certificate.statement
    assert repr(design).startswith("RobustNoise: certified with 95% confidence")
    assert re.search(r"H2 norm +at most [\d.]+, with 95% confidence", repr(design))
    assert "95% confidence" in design.plot().figure.get_suptitle()
    design.K *= 0.1
    assert design.confidence is None


def test_the_margin_grows_with_the_data_and_falls_with_the_noise_and_the_level():
    def margin(case, level=0.99):
        A, B, data = case.record(0)
        K = riccati_gain(A, B, np.eye(4), np.eye(2))
        return ddc.certify(data, K, noise=ddc.RandomNoise(level)).noise_margin

    case = replace(SENSORS, sensor=0.01)
    base = margin(case)
    assert margin(replace(case, runs=160)) == pytest.approx(2 * base, rel=0.25)
    assert margin(replace(case, sensor=0.02)) == pytest.approx(base / 2, rel=0.1)
    assert margin(case, 1 - 1e-6) < base / 1.2 < base < margin(case, 0.8)


def test_a_gain_beyond_the_limit_is_refused():
    A, B, data = SENSORS.record(0)
    with pytest.raises(ddc.InfeasibleError, match="cannot be certified with 99% confidence"):
        ddc.certify(data, just_unstable(A, B), noise=NOISE)
    with pytest.raises(ddc.InfeasibleError, match="Mind the sign"):
        ddc.certify(data, -riccati_gain(A, B, np.eye(4), np.eye(2)), noise=NOISE)


def test_the_data_that_the_error_asks_for_earn_a_certificate():
    case = replace(SENSORS, sensor=0.3)
    with pytest.raises(ddc.InfeasibleError, match="excite") as error:
        DESIGNER.design(case.record(0)[2])
    times = float(re.search(r"About ([\d.]+) times as much data", str(error.value))[1])
    A, B, data = replace(case, runs=round(case.runs * times)).record(1)
    assert spectral_radius(A - B @ DESIGNER.design(data).K) < 1


@pytest.mark.parametrize(
    ("change", "name"), [({"drift": 0.1}, "drift"), ({"sag": 0.1}, "nonlinearity")]
)
def test_a_fault_is_named(change, name):
    data = Case("", 1, 300, 0.005, radius=0.5, **change).record(0)[2]
    assert re.search(f"{name}.*widened", DESIGNER.design(data).certificate.statement)


@pytest.mark.filterwarnings("ignore::ddc.DDCWarning")
def test_a_delay_that_destabilises_is_not_certified():
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 1, (1, 501))
    acting = 0.4 * u[:, 1:] + 0.6 * u[:, :-1]
    x = simulate(np.array([[0.9]]), np.eye(1), acting, [0], rng.normal(0, 0.05, (1, 500)))
    assert np.abs(np.roots([1, 0.4 * 2 - 0.9, 0.6 * 2])).max() > 1
    with pytest.raises(ddc.InfeasibleError, match="the logged states do not explain"):
        ddc.certify(ddc.InputStateData(u[:, 1:], x), [[2]], noise=NOISE)


def true_state_loop(seed):
    """Log ``x+ = 1.1 x + u`` under ``u = r - 0.9 x``, and add the noise afterwards."""
    rng = np.random.default_rng(seed)
    r = rng.uniform(-1, 1, (1, 4000))
    x = simulate(np.array([[0.2]]), np.eye(1), r, [0])
    return ddc.InputStateData(r - 0.9 * x[:, :-1], x + rng.normal(0, 0.2, x.shape))


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_the_controller_never_saw_gives_no_false_certificate(seed):
    data = true_state_loop(seed)
    assert ddc.certify(data, [[1.1]], noise=NOISE).confidence == 0.99
    for K in (0.09, 2.12):  # the true loop is stable from 0.1 to 2.1
        with pytest.raises(ddc.InfeasibleError):
            ddc.certify(data, [[K]], noise=NOISE)


def test_a_refusal_names_the_doubt_about_the_controller():
    with pytest.raises(ddc.InfeasibleError, match=r"whether the controller saw.*larger random"):
        ddc.certify(true_state_loop(0), [[2.05]], noise=NOISE)


def test_the_statement_names_exact_inputs_and_outliers():
    data = Case("", 1, 1000, 0.02, 0.02, radius=0.9, glitches=0.005).record(0)[2]
    statement = DESIGNER.design(data).certificate.statement
    assert "inputs were logged without noise" in statement
    assert re.search(r"Outliers in \d+ of the steps", statement)


@pytest.mark.filterwarnings("ignore::ddc.DDCWarning")
def test_readings_that_barely_leave_one_count_are_refused():
    u = np.repeat(np.random.default_rng(0).uniform(-1, 1, (1, 200)), 5, axis=1)
    x = simulate(np.array([[0.5]]), np.array([[0.3]]), u, [0])
    with pytest.raises(ddc.InfeasibleError, match=r"x\[0\] vary by less than their resolution"):
        DESIGNER.design(ddc.InputStateData(u, np.round(x)))
    assert abs(0.5 - 0.3 * DESIGNER.design(ddc.InputStateData(u, np.round(x, 1))).K.item()) < 1


@pytest.mark.parametrize("kind", ["corrected", "tared", "one off the grid", "started far away"])
def test_a_coarse_sensor_is_recognised_off_its_grid(kind):
    rng = np.random.default_rng(1)
    u = np.repeat(rng.uniform(-1, 1, (1, 200)), 5, axis=1)
    x = np.round(simulate(np.array([[0.5]]), np.array([[0.3]]), u, [40 * ("far" in kind)]))
    x += (kind == "corrected") * rng.normal(0, 0.002, x.shape)
    x[0, 300] += 0.1 * ("grid" in kind)
    runs = [(u[:, :500], x[:, :501]), (u[:, 500:], x[:, 500:])]
    data = ddc.combine([ddc.InputStateData(u, x - (kind == "tared") * x.mean()) for u, x in runs])
    with pytest.raises(ddc.InfeasibleError, match="vary by less than their resolution"):
        DESIGNER.design(data)


def test_a_change_of_level_does_not_hide_a_coarse_sensor():
    u = np.repeat(np.random.default_rng(1).uniform(-1, 1, (1, 200)), 5, axis=1)
    u[:, 500:] += 5
    x = np.round(simulate(np.array([[0.5]]), np.array([[0.3]]), u, [0]))
    with pytest.raises(ddc.InfeasibleError, match="vary by less than their resolution"):
        ddc.certify(ddc.InputStateData(u, x), [[5.5]], noise=ddc.RandomNoise())


def test_a_log_that_mostly_idles_is_not_taken_for_a_coarse_sensor():
    A, B, verdicts = np.array([[0.9, 0.2], [0, 0.7]]), np.array([[0], [1]]), []
    for rng in map(np.random.default_rng, range(6)):
        u = rng.uniform(-1, 1, (1, 1000)) * (np.arange(1000) < 100)
        x = simulate(A, B, u, [0, 0]) + rng.normal(0, 0.006, (2, 1001))
        try:
            K = DESIGNER.design(ddc.InputStateData(u, x.round(2))).K
            verdicts.append(spectral_radius(A - B @ K) < 1)
        except ddc.InfeasibleError as error:
            assert "resolution" not in str(error)
    assert len(verdicts) >= 3 and all(verdicts)


@pytest.mark.parametrize("noise", [0.005, 0.04, 0.08])
def test_a_noisy_copy_of_a_held_input_is_not_taken_for_a_coarse_sensor(noise):
    rng, A, B = np.random.default_rng(0), np.array([[0.9, 0.5], [0, 0]]), np.array([[0], [1]])
    u = np.repeat(rng.choice([-1.0, 1.0], (1, 200)), 3, axis=1)
    x = simulate(A, B, u, [0, 1], rng.normal(0, [[0.05], [noise]], (2, 600)))
    assert spectral_radius(A - B @ DESIGNER.design(ddc.InputStateData(u, x)).K) < 1


def test_an_exact_state_with_two_levels_is_not_taken_for_a_coarse_sensor():
    rng, A, B = np.random.default_rng(0), np.array([[0.9, 0.5], [0, 0]]), np.array([[0], [1]])
    u, w = rng.choice([-1.0, 1.0], (1, 300)), rng.normal(0, [[0.05], [0]], (2, 300))
    design = DESIGNER.design(ddc.InputStateData(u, simulate(A, B, u, [0, 1], w)))
    assert spectral_radius(A - B @ design.K) < 1


def test_a_state_without_noise_and_odd_units():
    A, B = np.array([[1, 0.1], [0.5, 1]]), np.array([[0], [0.1]])
    rng, units, runs = np.random.default_rng(0), np.array([[1e-4], [1e5]]), []
    for _ in range(30):
        u, w = rng.uniform(-1, 1, (1, 8)), rng.normal(0, [[0], [0.02]], (2, 8))
        runs.append(ddc.InputStateData(u, units * simulate(A, B, u, rng.uniform(-1, 1, 2), w)))
    assert spectral_radius(A - B @ DESIGNER.design(ddc.combine(runs)).K * units.T) < 1


def test_continuous_time():
    A, B = np.array([[0, 1], [-1, 0.1]]), np.array([[0], [1]])
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 1, (1, 400))
    x = simulate(np.eye(2) + 0.05 * A, 0.05 * B, u, [0.1, 0])[:, :-1]
    xdot = A @ x + B @ u + rng.normal(0, 0.1, x.shape)
    design = DESIGNER.design(ddc.InputStateData(u, x + rng.normal(0, 0.02, x.shape), xdot=xdot))
    assert np.linalg.eigvals(A - B @ design.K).real.max() < 0


@pytest.mark.filterwarnings("ignore::ddc.DDCWarning")
@pytest.mark.parametrize(
    ("runs", "samples", "message"), [(1, 12, "at least 7 more samples"), (100, 1, "longer runs")]
)
def test_data_that_cannot_show_the_noise(runs, samples, message):
    with pytest.raises(ddc.InfeasibleError, match=message):
        DESIGNER.design(Case("", runs, samples, sensor=0.01).record(0)[2])


def test_bad_arguments():
    with pytest.raises(ValueError, match="confidence must be a share"):
        ddc.RandomNoise(99)
    with pytest.raises(ValueError, match="RandomNoise has none"):
        ddc.RobustNoise(NOISE, formulation="snr")
