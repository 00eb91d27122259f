"""Tracking, closed on the true plants."""

from contextlib import nullcontext

import control as ct
import numpy as np
import pytest
import scipy.linalg

import ddc
from benchmarks import processes
from benchmarks.lab_models import LOGS, lab_model

s = ct.tf("s")
PLANT = processes.delayed(ct.ss(2 / (20 * s + 1) / (5 * s + 1)).sample(1), 3)


def log(plant=PLANT, seed=0, **keywords):
    return processes.log_of(plant, 20, np.random.default_rng(seed), **keywords)


@pytest.fixture(scope="module")
def data():
    return log(share=0.02)


def run(plant, runner, setpoint, load=0.0, samples=600):
    """Return the inputs and outputs, as deviations from u = 5 and y = 20."""
    x, log = np.zeros(plant.nstates), []
    for _ in range(samples):
        y = plant.C @ x
        u = runner.step(y + 20, np.add(setpoint, 20)) - 5
        x = plant.A @ x + plant.B @ (u + load)
        log.append((u, y))
    return tuple(np.array(signal).T for signal in zip(*log, strict=True))


@pytest.mark.parametrize("seed", range(6))
def test_random_processes(seed):
    rng = np.random.default_rng(seed)
    plant, slowest = processes.process(rng)
    design = ddc.Tracking().design(
        processes.log_of(plant, slowest, rng, processes.NOISES[seed % 2])
    )
    assert design.metrics.peak <= 1.6 and design.controller.nstates <= 20
    assert processes.true_peak(plant, design.controller) <= min(design.metrics.worst_peak, 2)
    assert run(plant, design.runner(u=5), 1, 0.3, 3000)[1][0, -1] == pytest.approx(1, abs=1e-3)


def test_a_saturating_step_does_not_overshoot(data):
    u, y = run(PLANT, ddc.Tracking(limits=(2, 8)).design(data).runner(u=5), 5.5)
    assert u.max() == 3 and (u == 3).sum() > 20
    assert 0.999 < y.max() / 5.5 < 1.02


def test_two_inputs_saturate_without_windup():
    plant, _ = processes.coupled(np.random.default_rng(2))
    runner = ddc.Tracking(limits=(3, 7)).design(log(plant, share=0.02)).runner(u=5)
    near = plant.dcgain() @ [1.5, -1]
    run(plant, runner, 10 * near, samples=1000)
    u, y = run(plant, runner, near, samples=300)
    assert np.abs(u).max() <= 2 and np.allclose(y[:, 150:].T, near, atol=0.02)


def test_the_input_noise_is_as_stated(data):
    design = ddc.Tracking(input_noise=0.02).design(data)
    passed = ct.feedback(design.controller, PLANT)
    deviation = 0.02 * (data.y - 20).std() * np.linalg.norm(ct.impulse_response(passed, T=2000).y)
    assert design.metrics.input_noise[0] <= 0.02
    assert deviation == pytest.approx(design.metrics.input_noise[0], rel=0.1)
    assert "input noise (input_noise)" in repr(design)


@pytest.mark.parametrize("wanted", [30, 200])
def test_a_settling_time_is_met(data, wanted):
    runner = ddc.Tracking(settling_time=wanted).design(data).runner()
    assert processes.true_settling(PLANT, runner, 4 * wanted) == pytest.approx(wanted, rel=0.1)


def test_a_settling_time_out_of_reach_says_what_can_be_had(data):
    with pytest.raises(ddc.InfeasibleError, match="fastest that was found is") as caught:
        ddc.Tracking(settling_time=2).design(data)
    least = float(str(caught.value).split("found is ")[1].split()[0])
    assert ddc.Tracking(settling_time=least).design(data).metrics.settling_time <= 1.05 * least


def test_it_is_slower_where_the_log_says_less():
    def integral_gain(samples):
        designer = ddc.Tracking(input_noise=100)
        controller = designer.design(log(samples=samples, share=0.4)).controller
        return abs(controller(np.exp(1e-5j))) * 1e-5

    assert integral_gain(200) < 0.8 * integral_gain(8000)


def test_units_do_not_matter(data):
    other = ddc.InputOutputData(1e-3 * data.u, 1e5 * data.y, dt=0.01)
    first, second = (ddc.Tracking().design(each) for each in (data, other))
    assert second.metrics.settling_time == pytest.approx(0.01 * first.metrics.settling_time)
    assert 1e8 * second.controller(1j) == pytest.approx(first.controller(1j), rel=0.02)


def test_an_unstable_plant_that_permits_no_low_peak():
    plant = processes.delayed(ct.ss(1.1, 0.1, 1, 0, 1), 4)
    data = log(plant, controller=ct.ss([], [], [], 1.6, 1), share=0.003)
    with pytest.warns(ddc.DDCWarning, match="the least was about") as caught:
        design = ddc.Tracking(input_noise=5).design(data)
    # The sensitivity is 0 at the pole, and 1 for five samples: Caratheodory's problem.
    first = ct.impulse_response(ct.tf([1.1, -1], [1, -1.1], 1), T=4).outputs
    least = np.linalg.norm(np.tril(scipy.linalg.toeplitz(first)), 2)
    found = float(str(caught[0].message).split("about ")[1].split(". ")[0])
    assert least < found < 1.3 * least
    assert processes.true_peak(plant, design.controller) < 1.12 * found


def test_an_untracked_sensor_serves_and_its_bias_does_no_harm():
    plant = ct.ss([[-1 / 30, 1 / 30], [0, -1 / 10]], [[0], [0.1]], np.eye(2), 0).sample(1)
    u = ddc.excitation(1, 800, kind="prbs", hold=12, seed=0)
    y = ct.forced_response(plant, U=u).y + 0.01 * np.random.default_rng(0).normal(size=(2, 800))
    both = ddc.InputOutputData(u, y, dt=1, outputs=["level", "flow"])
    with pytest.raises(ValueError, match="tracked="):
        ddc.Tracking().design(both)
    design = ddc.Tracking(tracked="level").design(both)
    alone = ddc.Tracking().design(ddc.InputOutputData(u, y[0], dt=1))
    errors = [
        np.abs(run(p, d.runner(u=5), 0, 1)[1][0]).sum()
        for p, d in ((plant, design), (plant[0, :], alone))
    ]
    assert errors[0] < 0.6 * errors[1]
    wrong = ct.ss(plant.A, plant.B, np.diag([1, 1.3]), 0, 1)
    assert run(wrong, design.runner(u=5), 1, samples=4000)[1][0, -1] == pytest.approx(1, abs=1e-4)


def test_exact_data_need_no_level():
    design = ddc.Tracking().design(log(share=0, samples=200))
    assert design.confidence == 1 and repr(design).startswith("Tracking: certified\n")
    assert processes.true_peak(PLANT, design.controller) == pytest.approx(
        design.metrics.peak, rel=0.01
    )


def test_a_ramped_input_is_not_certified():
    u = ddc.excitation(1, 200, seed=0)
    response = ct.forced_response(ct.ss(2 / (20 * s + 1) / (5 * s + 1)), np.arange(200), u)
    with pytest.warns(ddc.DDCWarning):
        assert not ddc.Tracking().design(ddc.InputOutputData.from_response(response)).certified


def test_no_certificate_on_request(data):
    design = ddc.Tracking(confidence=None).design(data)
    assert (design.certified, design.confidence, design.metrics.worst_peak) == (False, None, None)


@pytest.mark.parametrize(
    ("settings", "error", "cause"),
    [
        ({"limits": (1, 0)}, ValueError, "below"),
        ({"limits": 5}, TypeError, "pair"),
        ({"limits": (0, np.nan)}, ValueError, "below"),
        ({"limits": ([0, 0], [1, 1])}, ValueError, "1 entries"),
        ({"tracked": "speed"}, ValueError, "speed"),
        ({"tracked": [0, 0]}, ValueError, "twice"),
        ({"tracked": 0.5}, TypeError, "names or positions"),
        ({"settling_time": -1}, ValueError, "positive"),
        ({"peak": 1}, ValueError, "exceed 1"),
        ({"input_noise": 0}, ValueError, "positive"),
        ({"confidence": 99}, ValueError, "0.99"),
    ],
)
def test_bad_settings(data, settings, error, cause):
    with pytest.raises(error, match=cause):
        ddc.Tracking(**settings).design(data)


def test_a_real_log_of_three_time_constants_leaves_the_steady_gain_open(public_data):
    path = public_data / "logs" / "tclab_mimo_1s.txt"
    data = ddc.InputOutputData.from_file(path, time=0, inputs=[1, 2], outputs=[3, 4])
    with pytest.warns(ddc.DDCWarning, match="which way the inputs move"):
        ddc.Tracking(confidence=None).design(data)
    with (
        pytest.warns(ddc.DDCWarning, match="the log says too little at frequencies up to"),
        pytest.warns(ddc.DDCWarning, match="which way the inputs move"),
    ):
        design = ddc.Tracking().design(data)
    assert not design.certified
    y = run(lab_model(path), design.runner(u=5), np.full(2, 0.5), samples=3000)[1]
    assert np.allclose(y[:, -1], 0.5, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "warning"),
    [("tclab_mimo_3s.txt", "times as much data|watch the first run"), ("buck_converter.csv", None)],
)
def test_real_logs_track_on_independent_models_and_are_certified_or_say_why_not(
    public_data, name, warning
):
    path, m = public_data / "logs" / name, LOGS[name][1]
    columns = {"inputs": list(range(1, 1 + m)), "outputs": list(range(1 + m, 1 + 2 * m))}
    with pytest.warns(ddc.DDCWarning, match=warning) if warning else nullcontext():
        design = ddc.Tracking().design(ddc.InputOutputData.from_file(path, time=0, **columns))
    assert design.confidence == (None if warning else 0.99)
    y = run(lab_model(path), design.runner(u=5), np.full(m, 0.5), samples=3000)[1]
    assert np.allclose(y[:, -1], 0.5, atol=1e-3)
