"""Logs whose best simple fit is another plant, against the plants that made them."""

import control as ct
import numpy as np
import pytest
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import lfilter, savgol_filter

import ddc
from benchmarks import processes

NOISE = ddc.RandomNoise(0.99)
s = ct.tf("s")
LAGS = processes.delayed(ct.ss(2 / (20 * s + 1) / (5 * s + 1)).sample(1), 2)
GENTLE = ct.ss(1, 1, 0.02, 0.4, 1)
TIME = np.arange(1000)


def steps_and_response(plant, seed=0, hold=15):
    u = ddc.excitation(1, len(TIME), kind="prbs", hold=hold, seed=seed)
    y = ct.forced_response(plant, U=u).y[0]
    return u, y + 0.03 * y.std() * np.random.default_rng(seed).normal(size=len(y))


@pytest.mark.parametrize(("frequency", "damping"), [(2.0, 0.008), (2.3, 0.01), (2.6, 0.005)])
def test_a_faint_resonance_limits_the_gain(frequency, damping):
    mode = frequency**2 / (s**2 + 2 * damping * frequency * s + frequency**2)
    plant = ct.ss(mode / (30 * s + 1)).sample(1)
    data = ddc.InputOutputData(*steps_and_response(plant, hold=30), dt=1)
    limit = processes.pi_at_limit(plant, 30, 0.01)
    with pytest.raises(ddc.InfeasibleError):
        ddc.certify(data, 1.02 * limit, noise=NOISE)
    design = ddc.certify(data, 0.3 * limit, noise=NOISE)
    assert processes.true_peak(plant, 0.3 * limit) <= design.metrics.worst_peak


def interpolated(y):
    return np.interp(TIME, TIME[::4], y[::4])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda y: np.repeat(y[::2], 2), "repeated until the next"),
        (interpolated, "interpolated"),
        (lambda y: interpolated(y).round(4), "interpolated"),
        (lambda y: np.interp(TIME, 3.3 * TIME, np.interp(3.3 * TIME, TIME, y)), "interpolated"),
        (lambda y: y.clip(*np.quantile(y, [0.15, 0.85])), "cut off"),
        (lambda y: y.clip(max=np.quantile(y, 0.8)).round(3), "cut off"),
        (lambda y: uniform_filter1d(y, 3), "moving average"),
        (lambda y: uniform_filter1d(y, 8).round(4), "moving average"),
        (lambda y: uniform_filter1d(y + 0.6 * (TIME % 100 == 50), 5), "moving average"),
        (lambda y: savgol_filter(y, 11, 2), "moving average"),
        (lambda y: median_filter(y, 5), "running median"),
        (lambda y: median_filter(y.round(3), 3), "running median"),
    ],
)
def test_samples_that_were_not_measured_earn_no_certificate(spoil, cause):
    u, y = steps_and_response(LAGS)
    with pytest.raises(ddc.InfeasibleError, match=cause):
        ddc.certify(ddc.InputOutputData(u, spoil(y), dt=1), GENTLE, noise=NOISE)


@pytest.mark.parametrize("step", [0.01, 0.05, 0.3])
@pytest.mark.parametrize("hold", [15, 100])
def test_a_coarse_sensor_keeps_its_certificate(step, hold):
    u, y = steps_and_response(LAGS, hold=hold)
    data = ddc.InputOutputData(u, step * np.round(y / step), dt=1)
    assert ddc.certify(data, GENTLE, noise=NOISE).certified


@pytest.mark.parametrize("step", [0.01, 0.05, 0.3])
def test_a_coarse_sensor_is_not_blamed_in_a_log_of_few_steps(step):
    u, y = steps_and_response(LAGS, hold=150)
    findings = ddc.InputOutputData(u, step * np.round(y / step), dt=1).diagnose().findings
    assert not {each.code for each in findings} & {"smoothed", "interpolated", "held_output"}


@pytest.mark.parametrize("hold", [10, 15])
def test_a_window_that_divides_the_hold_is_seen_under_faint_noise(hold):
    plant = processes.delayed(ct.ss(2 / (20 * s + 1)).sample(1), 3)
    u = ddc.excitation(1, len(TIME), kind="prbs", hold=hold, seed=0)
    y = ct.forced_response(plant, U=u).y[0]
    y += 0.005 * y.std() * np.random.default_rng(0).normal(size=len(y))
    data = ddc.InputOutputData(u, uniform_filter1d(y, 5), dt=1)
    with pytest.raises(ddc.InfeasibleError, match="moving average"):
        ddc.certify(data, 1.1 * processes.pi_at_limit(plant, 20, 0.01), noise=NOISE)


@pytest.mark.parametrize("spoil", [lambda y: y.round(2), lambda y: y + 0.03 * y**2])
def test_a_square_wave_without_noise_is_not_taken_for_smoothed(spoil):
    u = np.where(TIME % 100 < 50, 1.0, -1.0)
    y = ct.forced_response(ct.ss(1 / (2 * s + 1)).sample(1), U=u).y[0]
    assert ddc.certify(ddc.InputOutputData(u, spoil(y), dt=1), GENTLE, noise=NOISE).certified


def test_smoothing_is_seen_across_short_runs():
    u, y = steps_and_response(LAGS)
    runs = zip(np.split(u, 10, axis=-1), np.split(uniform_filter1d(y, 4), 10), strict=True)
    data = ddc.combine([ddc.InputOutputData(*run, dt=1) for run in runs])
    with pytest.raises(ddc.InfeasibleError, match="moving average"):
        ddc.certify(data, GENTLE, noise=NOISE)


def test_a_sensor_that_averages_earns_its_certificate_once_resampled():
    u, y = steps_and_response(LAGS)
    data = ddc.InputOutputData(u, lfilter(np.ones(5) / 5, 1, y), dt=1)
    with pytest.warns(ddc.DDCWarning, match="resample"):
        assert not ddc.PID().design(data).certified
    assert ddc.PID().design(data.resample(5)).certified


@pytest.mark.parametrize("hold", [3, 5, 15])
def test_the_holes_of_a_held_input_are_not_taken_for_smoothing(hold):
    u = ddc.excitation(1, len(TIME), kind="prbs", hold=hold, seed=1)
    y = ct.forced_response(LAGS, U=u).y[0]
    assert ddc.certify(ddc.InputOutputData(u, y + 0.03 * y**2, dt=1), GENTLE, noise=NOISE).certified


def test_a_curved_calibration_is_not_taken_for_a_median():
    u, y = steps_and_response(LAGS)
    data = ddc.InputOutputData(u, 20 * np.exp(np.round(20 * y) / 400), dt=1)
    assert ddc.certify(data, GENTLE, noise=NOISE).certified


def test_a_sensor_that_rests_at_zero_keeps_its_certificate():
    u = 1.0 * ((TIME > 100) & (TIME < 400))
    y = ct.forced_response(LAGS, U=u).y[0] + 0.01 * np.random.default_rng(0).normal(size=len(u))
    assert ddc.certify(ddc.InputOutputData(u, y.clip(0), dt=1), GENTLE, noise=NOISE).certified


def test_the_band_counts_the_turn_at_a_sharp_resonance():
    plant = ct.ss(4 / (s**2 + 0.02 * s + 4) / (5 * s + 1)).sample(1)
    band = ddc.InputOutputData(*steps_and_response(plant, hold=3), dt=1)._model.band
    responses = band.unit.deviations(np.linspace(1e-5, np.pi - 1e-3, 10_000))[0][:, :, 0, 0]
    planes = np.linalg.qr(np.stack([responses.real, responses.imag], 2))[0]
    cosines = np.linalg.svd(planes[1:].swapaxes(1, 2) @ planes[:-1], compute_uv=False)[:, -1]
    assert band.turning == pytest.approx(np.arccos(cosines.clip(max=1)).sum(), rel=0.03)
