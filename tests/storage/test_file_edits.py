import control as ct
import numpy as np
import pytest

import ddc
from benchmarks.rigs import h2_norm
from tests.runtime.designs import PLANT
from tests.storage.designs import HEATER, heater, inputs, loaded, made, rewritten


@pytest.fixture
def edit(tmp_path):
    return lambda kind, change: loaded(rewritten(made(kind), tmp_path / "design.json", change))


def scaled(factor):
    def change(document):
        controller = document["controller"]
        for part in controller.get("loops", [controller]):
            for key in {"gain", "kp", "ki", "kd"} & set(part):
                part[key] = (factor * np.array(part[key])).tolist()

    return change


@pytest.mark.parametrize("factor", [-1, 0.5, 1.5, 2, 3, 5, 1e30])
def test_edited_pid_gains_run_and_are_judged(edit, factor):
    design, warning = edit("pid", scaled(factor))
    original = made("pid")
    assert design.gains.kp == factor * original.gains.kp
    assert np.allclose(design.controller(0.5), factor * original.controller(0.5))
    sensitivity = ct.feedback(1, HEATER * design.controller)
    stable = np.abs(sensitivity.poles()).max() < 1
    assert design.certified == (0 < factor <= 1.5) or (factor in (2, 3) and stable)
    assert "edited" in warning and ("not certified" in warning) != design.certified
    assert "speed limited by" not in repr(design)
    if not stable:
        assert (design.metrics.peak, design.noise_margin, design.certificate) == (np.inf, 0, None)
        assert design.metrics.worst_peak is None and "Do not run" in repr(design)
    if design.certified:
        peak = np.abs(sensitivity(np.exp(1j * np.linspace(1e-3, np.pi, 2000)))).max()
        assert design.metrics.peak == pytest.approx(peak, rel=0.05)
        assert design.certificate.check() and peak <= design.metrics.worst_peak
        assert f"at most {design.metrics.worst_peak:.3g}," in design.certificate.statement


def test_the_figures_of_an_edit_are_those_that_the_log_gives(edit):
    design, _ = edit("pid", scaled(1.3))
    judged = ddc.certify(heater(), design.controller, noise=ddc.RandomNoise())
    assert design.metrics.input_noise == pytest.approx(judged.metrics.input_noise, rel=0.01)
    assert design.metrics.peak == pytest.approx(judged.metrics.peak, rel=1e-3)


def test_coloured_noise_on_several_outputs_is_kept(edit):
    design, warning = edit("tracking", lambda file: file["metrics"].update(peak=1, worst_peak=1))
    metrics, original = design.metrics, made("tracking").metrics
    assert "were not read" in warning and metrics.worst_peak == original.worst_peak
    assert metrics.peak == pytest.approx(original.peak, rel=1e-3)
    assert metrics.input_noise == pytest.approx(original.input_noise, rel=0.01)


def test_an_edited_matrix_loses_its_certificate(edit):
    def change(document):
        document["controller"]["inputs_from"]["measured"][0][0] *= 30

    design, warning = edit("heater", change)
    assert np.abs(design.closed_loop(HEATER).poles()).max() > 1
    assert not design.certified and "not certified" in warning


@pytest.mark.parametrize("factor", [-30, 0.8, 1.1, 30])
def test_an_edited_gain_gets_a_bound_of_its_own_or_none(edit, factor):
    design, warning = edit("bounded lqr", scaled(factor))
    assert design.certified == (abs(factor) < 2) == ("not certified" not in warning)
    assert design.noise_margin == design.certified
    if not design.certified:
        assert design.performance == np.inf
        return
    truth = h2_norm(PLANT.A - PLANT.B @ design.K, np.eye(2), np.vstack([np.eye(2), design.K]))
    stated = float(design.certificate.statement.split("at most ")[1].split(",")[0])
    assert truth <= design.performance <= stated <= 1.1 * truth and design.certificate.check()


def test_a_stable_gain_outside_the_pole_region_is_not_certified(edit):
    design, warning = edit("poles", scaled(0.01))
    assert 0.8 < np.abs(design.closed_loop(PLANT).poles()).max() < 1
    assert not design.certified and "not certified" in warning


@pytest.mark.parametrize(
    ("kind", "finding"),
    [("pendulum", "region_of_attraction"), ("snr", "alpha"), ("output, noisy", "evidence")],
)
def test_findings_do_not_survive_an_edit(edit, kind, finding):
    assert getattr(made(kind), finding) is not None
    assert getattr(edit(kind, scaled(0.3))[0], finding) is None


@pytest.mark.parametrize("kind", ["lqr", "heater"])
@pytest.mark.parametrize(
    "change",
    [
        lambda file: file["operating_point"]["inputs"].__setitem__(0, 41.0),
        lambda file: file.update(proof=None),
    ],
)
def test_another_operating_point_or_no_proof_is_not_certified(edit, kind, change, tmp_path):
    design, warning = edit(kind, change)
    assert "not certified" in warning and design.confidence is design.metrics.worst_peak is None
    design.save(tmp_path / "again.json")
    assert not ddc.load(tmp_path / "again.json").certified


def test_a_replacement_is_not_certified_by_the_gains_proof(edit):
    zero = {"A": [], "B": [], "C": [[], []], "D": [[0, 0], [0, 0]]}
    design, warning = edit("lqr", lambda file: file["controller"].update(replaced_by=zero))
    assert not design.certified and warning and np.ptp(inputs(design), axis=0).max() == 0


def test_limits_can_be_edited_but_settings_are_only_a_record(edit):
    design, warning = edit("pid", lambda file: file["limits"].update(high=[60]))
    assert design.certified and "limits were edited" in warning
    assert design.runner(u=40).step(20, setpoint=1e6) == 60
    design, warning = edit("pid", lambda file: file["designer"]["settings"].update(peak=1.2))
    assert "has not changed the controller" in warning and design.certified


@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        ("heater", lambda file: file["proof"].update(confidence=0.999), "proof does not match"),
        ("heater", lambda file: file["proof"].update(statement="Safe."), "proof does not match"),
        ("heater", lambda file: file["plant"]["set"]["terms"].pop(), "digest"),
        ("pid", lambda file: file["period"].update(dt=20), "period"),
        ("pid", lambda file: file["controller"]["loops"][0].update(Kp=1), "'Kp' is unknown"),
        ("pid", lambda file: file["controller"]["loops"][0].update(input="fan"), "pairing"),
        ("pid", lambda file: file["limits"].update(low=[200]), "limits.low"),
        ("lqr", lambda file: file["limits"].update(high=[1, 1]), "runner"),
        ("lqr, integral", lambda file: file["controller"]["integrated"].reverse(), "integrated"),
        ("output", lambda file: file["controller"].update(pole=0.5), "pole"),
        ("random", lambda file: file["proof"].update(confidence=1), "proof does not match"),
    ],
)
def test_what_the_check_cannot_vet_cannot_be_edited(edit, kind, change, cause):
    with pytest.raises(ddc.DataError, match=cause):
        edit(kind, change)


@pytest.mark.parametrize("kind", ["lqr", "tracking"])
@pytest.mark.parametrize("side", ["inputs", "measured"])
def test_signals_cannot_change_places(edit, kind, side):
    with pytest.raises(ddc.DataError, match="by position"):
        edit(kind, lambda file: file["signals"][side].reverse())


def test_signals_can_be_renamed(edit):
    design, warning = edit("tracking", lambda file: file["signals"].update(inputs=["Q2", "Q1"]))
    assert design.certified and "edited" in warning
    assert design.controller.output_labels == ["Q2", "Q1"]


def test_a_swap_is_not_hidden_by_capitals_or_by_dropping_the_digests(edit):
    def capitals(file):
        file["signals"]["inputs"] = [name.upper() for name in reversed(file["signals"]["inputs"])]

    with pytest.raises(ddc.DataError, match="by position"):
        edit("lqr", capitals)
    with pytest.raises(ddc.DataError, match="names"):
        edit("lqr", lambda file: file["digests"].pop("names"))
    with pytest.raises(ddc.DataError, match="names"):
        edit("lqr", lambda file: file["digests"].update(names=[]))
