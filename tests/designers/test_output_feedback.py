import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ddc
from benchmarks.lab_models import LOGS, lab_model
from benchmarks.rigs import output_experiment, random_system, simulate, stabilises
from benchmarks.timing import peak_memory
from ddc._state_feedback.output_controller import HistoryWiring

CARTS = ddc.plants.two_carts()
LAG = ct.ss(ct.tf([0.1], [1, -0.9], True))
sizes = st.integers(1, 3)


def driven(plant, u, noise=0.0):
    y = ct.forced_response(plant, U=u).outputs
    return ddc.InputOutputData(u, y + noise * np.random.default_rng(0).normal(size=y.shape))


@pytest.mark.parametrize("method", ["lmi", "riccati"])
def test_the_papers_nine_columns(method):
    with pytest.warns(ddc.DDCWarning, match="no spare samples"):
        design = ddc.OutputFeedback(4, method=method).design(output_experiment(CARTS, 0, 13))
    assert stabilises(design.controller, CARTS)
    assert (design.certified, design.K.shape, design.method) == (False, (1, 8), method)


def test_the_papers_printed_controller():
    printed = np.array([[1.1837, -1.5214, 1.3408, -1.4770, 0.0005, -0.5035, -0.9589, -0.9620]])
    controller = HistoryWiring(("u",), ("y",), CARTS.dt, 4).controller(-printed)
    assert_allclose(controller.A[:, 0], [-0.9620, -0.9589, -0.5035, 0.0005])
    assert_allclose(-controller.B[:, 0], [-1.4770, 1.3408, -1.5214, 1.1837])
    assert stabilises(controller, CARTS)


@given(
    st.integers(0, 999), st.integers(1, 8), sizes, sizes, st.booleans(), st.sampled_from([0, 1, 3])
)
def test_any_exact_plant_at_any_sufficient_lag(seed, n, m, p, direct, extra):
    plant = random_system(seed, n, m, p, 1.15, direct)
    lag = -(-n // p) + extra
    design = ddc.OutputFeedback(lag if extra else None).design(output_experiment(plant, seed, 120))
    assert design.certified
    assert stabilises(design.controller, plant)
    assert (design.controller.nstates, design.K.shape) == (lag * m, (m, lag * (m + p)))
    assert_allclose(design.transfer_function(2j), design.controller(2j), rtol=1e-6, atol=1e-9)
    assert max(abs(design.closed_loop().poles())) < 1


def test_the_gain_acts_on_the_stacked_past():
    plant = random_system(0, 3, 2, 2, 0.9)
    design = ddc.OutputFeedback(2).design(output_experiment(plant, 0, 60))
    y = ddc.excitation(2, 6, seed=0)
    u = ct.forced_response(design.controller, U=-y).outputs
    assert_allclose(u[:, 5], -design.K @ np.append(y[:, 3:5].T, u[:, 3:5].T))


def test_a_delay():
    plant = ct.ss(ct.tf([1], [1, -1.1, 0, 0, 0, 0, 0], True))
    design = ddc.OutputFeedback().design(output_experiment(plant, 0, 60))
    assert (design.certified, design.lag) == (True, 6)
    assert stabilises(design.controller, plant)


def test_too_small_a_lag_is_noticed():
    with pytest.warns(ddc.DDCWarning) as caught:
        design = ddc.OutputFeedback(2).design(output_experiment(CARTS, 0, 60))
    assert not design.certified
    assert any("lag=2 is too small: lag 4" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_units_change_nothing(noise):
    data = output_experiment(random_system(1, 4, 2, 2, 0.9), 0, 200, noise)
    per_u, per_y = np.array([[1e-3], [10]]), np.array([[1e4], [0.1]])
    designer = ddc.OutputFeedback(integral_action=True)
    scaled = designer.design(ddc.InputOutputData(per_u * data.u, per_y * data.y))
    expected = designer.design(data).controller(2j)
    assert_allclose(scaled.transfer_function(2j) * per_y.T / per_u, expected, rtol=1e-6)


def test_a_heavier_output_weight_rejects_more():
    data = output_experiment(LAG, 0, 40)
    soft, hard = (ddc.OutputFeedback(Q=Q, R=1).design(data).closed_loop(LAG) for Q in (1, 100))
    assert hard.dcgain() < 0.5 * soft.dcgain()


@pytest.mark.parametrize("weight", [True, 0.01, [0.1, 0.01]])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_integral_action_removes_steady_errors(weight, noise):
    plant = random_system(3, 5, 2, 2, 0.9, direct=True)
    data = output_experiment(plant, 0, 400, noise)
    design = ddc.OutputFeedback(integral_action=weight).design(data)
    assert design.certified == (noise == 0)
    assert design.controller.nstates == 2 * design.lag + 2
    assert stabilises(design.controller, plant)
    assert_allclose(
        ct.feedback(plant * design.controller, np.eye(2)).dcgain(), np.eye(2), atol=1e-8
    )
    assert_allclose(design.closed_loop(plant).dcgain(), 0, atol=1e-8)


@pytest.mark.parametrize(
    ("plant", "reason"),
    [
        (random_system(0, 3, 1, 2, 0.9), "as many inputs"),
        (ct.ss(ct.tf([1, -1], [1, -0.5, 0.2], True)), "zero at DC"),
    ],
)
def test_impossible_integral_action(plant, reason):
    with pytest.raises(ddc.InfeasibleError, match=reason):
        ddc.OutputFeedback(integral_action=True).design(output_experiment(plant, 0, 60))


def test_integral_action_against_a_zero_that_noise_hides():
    plant = ct.ss(ct.tf([1, -1], [1, -0.5, 0.2], True))
    with pytest.warns(ddc.DDCWarning):
        ddc.OutputFeedback(integral_action=True).design(output_experiment(plant, 0, 300, 0.05))


@pytest.mark.filterwarnings("ignore::ddc.DDCWarning")
def test_noisy_unstable_plants():
    plants = [random_system(seed, 5, 2, 2, 1.005) for seed in range(20)]
    designs = [ddc.OutputFeedback().design(output_experiment(p, 99, 400, 0.1)) for p in plants]
    assert sum(stabilises(d.controller, p) for d, p in zip(designs, plants, strict=True)) >= 19
    assert not any(design.certified for design in designs)


def test_the_margins_are_the_true_loops_disk_margins():
    plant = random_system(2, 3, 1, 1, 1.1)
    design = ddc.OutputFeedback().design(output_experiment(plant, 0, 60))
    loop = (design.controller * plant)(np.exp(1j * np.linspace(0, np.pi, 5000)))
    disk = 1 / np.abs(1 / (1 + loop) - 0.5).max()
    assert design.evidence.phase_margin == pytest.approx(np.degrees(2 * np.arctan(disk / 2)), 0.02)
    for gain in (0.98 * design.evidence.gain_margin, 1.02 / design.evidence.gain_margin):
        assert stabilises(design.controller, gain * plant)


def test_the_held_out_fit_reflects_the_noise():
    evidence = ddc.OutputFeedback().design(output_experiment(LAG, 0, 2000, 0.2)).evidence
    assert evidence.fit[0] == pytest.approx(80, abs=4)
    assert evidence.stable_share == 1


@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_offset_gets_a_warning(noise):
    data = output_experiment(LAG, 0, 300, noise)
    shifted = ddc.InputOutputData(data.u, data.y + 20)
    with pytest.warns(ddc.DDCWarning) as caught:
        ddc.OutputFeedback().design(shifted)
    assert "remove_offset" in str(caught[0].message)
    u, y = ddc.OutputFeedback().design(shifted.remove_offset()).operating_point
    assert y[0] == pytest.approx(20 + u[0], abs=0.01)


def steady_sines():
    plant, time = random_system(0, 4, 1, 1, 0.5), np.arange(400)
    u = np.sin(0.3 * time)[None] + np.sin(1.1 * time)
    y = plant.C @ simulate(plant.A, plant.B, u, np.zeros(4))[:, :-1]
    return ddc.InputOutputData(u[:, 200:], y[:, 200:])


RANDOM = np.random.default_rng(0).normal(size=(2, 300))


@pytest.mark.filterwarnings("error::ddc.DDCWarning")
@pytest.mark.parametrize(
    "data",
    [
        driven(LAG, np.ones(200), 0.01),
        driven(LAG, 1.0 * (np.arange(200) > 50), 0.01),
        driven(LAG, np.sin(0.2 * np.arange(200)), 0.01),
        driven(LAG, 1e-3 * RANDOM[1], 1),
        driven(CARTS, RANDOM[0, :3]),
        ddc.InputOutputData(RANDOM[0], RANDOM[1].cumsum()),
        ddc.InputOutputData(RANDOM[0], np.ones(300)),
        steady_sines(),
    ],
)
def test_a_poor_log_never_gives_a_confident_controller(data):
    with pytest.raises((ddc.ExcitationError, ddc.DDCWarning), match=r"experiment|Record|excit"):
        ddc.OutputFeedback().design(data.remove_offset())
    assert not data.diagnose().exact


@pytest.mark.parametrize("name", LOGS)
def test_real_logs_against_physical_models(public_data, name):
    path, count = public_data / "logs" / name, LOGS[name][1]
    columns = {"inputs": range(1, 1 + count), "outputs": range(1 + count, 1 + 2 * count)}
    data, rig = ddc.InputOutputData.from_file(path, time=0, **columns), lab_model(path)
    for integral_action in (None, True):
        design = ddc.OutputFeedback(integral_action=integral_action).design(data.remove_offset())
        assert not design.certified
        assert all(stabilises(design.controller, gain * rig) for gain in (0.5, 1, 2))
    tracking = ct.feedback(rig * design.controller, np.eye(count))
    final = ct.forced_response(tracking, U=np.ones((count, 1500))).y[:, -1]
    assert_allclose(final, 1, atol=0.01)


@pytest.mark.parametrize("lag", [0, -1, 2.5, 10**6])
def test_a_meaningless_lag(lag):
    with pytest.raises((ValueError, TypeError), match="lag"):
        ddc.OutputFeedback(lag).design(output_experiment(CARTS, 0, 40))


def test_the_hankel_matrix_is_never_held_whole():
    data = output_experiment(random_system(0, 5, 2, 2, 0.9), 0, 100_000, 0.05)
    hankel_bytes = 31 * (data.u.nbytes + data.y.nbytes)  # at the longest lag that is searched
    assert peak_memory(lambda: ddc.OutputFeedback().design(data)) < hankel_bytes / 4
