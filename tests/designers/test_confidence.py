"""Statistical certificates for input/output data, against the true plants."""

import warnings
from dataclasses import replace

import control as ct
import numpy as np
import pytest

import ddc
from benchmarks import calibration, processes
from ddc._identification.prediction_error.confidence_band import ConfidenceBand

NOISE = ddc.RandomNoise(0.99)
s = ct.tf("s")
PLANT = processes.delayed(ct.ss(2 / (20 * s + 1) / (5 * s + 1)).sample(1), 2)
PI = ct.ss(1, 1, 0.05, 1, 1)


def log(seed=0, **keywords):
    return processes.log_of(PLANT, 20, np.random.default_rng(seed), **keywords)


@pytest.fixture(scope="module")
def data():
    return log()


@pytest.mark.parametrize("family", calibration.FAMILIES)
def test_a_quick_hunt(family):
    found = [calibration.trial(seed, calibration.FAMILIES[family][1]) for seed in range(2)]
    assert [each[0] for each in found] == [False, False]
    assert all(held for _, certified, held in found if certified)
    assert any(certified for _, certified, _ in found)


def test_the_hunt_catches_a_band_that_is_too_narrow(monkeypatch):
    def narrowed(band, level):
        return replace(band.unit, blocks=(0.05 * band.unit.blocks[0],))

    monkeypatch.setattr(ConfidenceBand, "family", narrowed)
    assert any(calibration.trial(seed, {"share": 0.3, "samples": 200})[0] for seed in range(20))


def test_the_level_is_always_shown(data):
    design = ddc.certify(data, PI, noise=ddc.RandomNoise(0.995))
    assert design.confidence == 0.995 and design.certificate.check()
    for text in (repr(design), design._repr_html_(), repr(design.certificate)):
        assert "99.5% confidence" in text and "approximate" in text
    design.certificate.K = 30 * design.K
    assert not design.certificate.check() and design.confidence is None


def test_a_higher_level_proves_less(data):
    peaks = [
        ddc.certify(data, 2.5 * PI, noise=ddc.RandomNoise(c)).metrics.worst_peak
        for c in (0.6, 0.999999)
    ]
    assert processes.true_peak(PLANT, 2.5 * PI) < peaks[0] < peaks[1]


def test_noisy_data_need_a_level(data):
    design = ddc.certify(data, PI)
    assert design.confidence is None and "RandomNoise" in repr(design)
    assert ddc.certify(log(share=0), PI).confidence == 1


def test_the_advice_earns_the_certificate():
    controller = 0.75 * processes.pi_at_limit(PLANT, 20, 0.1)
    with pytest.raises(ddc.InfeasibleError, match=r"from \S+ to \S+ rad.*times as much") as caught:
        ddc.certify(log(1, share=0.6, samples=500), controller, noise=NOISE)
    factor = float(str(caught.value).split("About ")[1].split()[0])
    longer = log(1, share=0.6, samples=round(2 * factor * 500))
    with pytest.warns(ddc.DDCWarning, match="one more sample|leaves no margin"):
        assert ddc.certify(longer, controller, noise=NOISE).certified


@pytest.mark.parametrize(
    ("controller", "sampled"),
    [
        (1 + 0.05 / s, PI),
        (ct.ss(1 + 0.05 / s), PI),
        (ct.ss(1, 1, 0.05, 1, 1.005), PI),
        (1 + 0.05 / s + 2 * s, ct.tf([3.05, -5, 2], [1, -1, 0], 1)),
        (s / s * (1 + 0.05 / s), PI),
        (0.5, ct.tf(0.5, 1, 1)),
    ],
)
def test_controllers_as_users_write_them(data, controller, sampled):
    design, points = ddc.certify(data, controller, noise=NOISE), np.exp(1j * np.array([0.01, 1]))
    assert design.certified and np.allclose(design.controller(points), sampled(points))


def test_a_matrix_of_transfer_functions_that_share_their_integrators():
    plant, slowest = processes.coupled(np.random.default_rng(1))
    data, gain = (
        processes.log_of(plant, slowest, np.random.default_rng(0)),
        0.02 * np.linalg.inv(plant.dcgain()),
    )
    controller = ct.tf([[[g] for g in row] for row in gain], [[[1, 0]] * 2] * 2)
    design = ddc.certify(data, controller, noise=NOISE)
    assert design.controller.nstates == 2 and processes.is_stable(plant, design.controller)


@pytest.mark.parametrize(
    ("controller", "keywords", "error", "cause"),
    [
        (-1 * PI, {}, ddc.InfeasibleError, "does not stabilise"),
        (ct.tf(PI) * ct.tf([1, -1.5], [1, -1.5], 1), {}, ddc.InfeasibleError, "cancels"),
        ((1 + 0.05 / s) * (s - 1) / (s - 1), {}, ddc.InfeasibleError, "cancels"),
        ((1 + 0.05 / s + s) * (s - 0.5) / (s - 0.5), {}, ddc.InfeasibleError, "cancels"),
        (ct.ss(1, 1, 0.05, 1, 2), {}, ValueError, "dt=2"),
        (ct.append(PI, PI), {}, ValueError, "2 inputs"),
        (np.nan * PI, {}, ValueError, "finite"),
        (ct.tf([1, 0], [1], 1), {}, ValueError, "future"),
        (PI, {"noise": ddc.ProcessNoise(1)}, TypeError, "RandomNoise"),
        (PI, {"objective": ddc.LQR(1, 1)}, ValueError, "objective"),
    ],
)
def test_what_cannot_be_certified(data, controller, keywords, error, cause):
    with pytest.raises(error, match=cause):
        ddc.certify(data, controller, **keywords)


def test_output_feedback_is_certified_on_request_only(data):
    designer = ddc.OutputFeedback(integral_action=True, noise=NOISE)
    design = designer.design(data.remove_offset())
    assert design.confidence == 0.99
    assert processes.true_peak(PLANT, design.controller) <= design.metrics.worst_peak
    with warnings.catch_warnings(action="ignore"):
        assert not ddc.OutputFeedback().design(data.remove_offset()).certified


def test_a_bent_sensor_widens_the_set():
    u = ddc.excitation(1, 1500, kind="prbs", hold=25, seed=0)
    y, noise = ct.forced_response(PLANT, U=u).y, 0.01 * np.random.default_rng(0).normal(size=1500)
    straight, bent = (ddc.InputOutputData(u, y + c * y**2 + noise, dt=1) for c in (0, 0.06))
    controller = 0.88 * processes.pi_at_limit(PLANT, 20, 0.1)  # unstable where the gain is highest
    with (
        pytest.warns(ddc.DDCWarning, match="one more sample"),
        pytest.warns(ddc.DDCWarning, match="leaves no margin"),
    ):
        assert ddc.certify(straight, controller, noise=NOISE).certified
    with pytest.raises(ddc.InfeasibleError, match="nonlinear"):
        ddc.certify(bent, controller, noise=NOISE)
    assert "nonlinear" in repr(ddc.certify(bent, PI, noise=NOISE))
