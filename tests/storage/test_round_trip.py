import json
import pickle
import subprocess
import sys

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ddc
from tests.storage.designs import BOUND, MAKERS, heater, inputs, made, noisy_states


def same(first, second):
    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(first, second, strict=True))


def figures(design):
    metrics = design.metrics
    return metrics.settling_time, metrics.overshoot, metrics.peak, metrics.input_noise


@pytest.mark.parametrize("kind", MAKERS)
def test_a_loaded_design_is_the_same_design(kind, tmp_path):
    design, path = made(kind), tmp_path / "design.json"
    design.save(path)
    copy = pickle.loads(pickle.dumps(ddc.load(path)))
    assert isinstance(copy, ddc.Design)
    for name in "certified", "confidence", "performance", "lag", "method", "alpha", "findings":
        assert getattr(copy, name) == getattr(design, name), name
    assert copy.noise_margin == pytest.approx(design.noise_margin, rel=0.03)
    assert same([copy.K, *copy.operating_point], [design.K, *design.operating_point])
    assert same(figures(copy), figures(design))
    assert copy.metrics.worst_peak == design.metrics.worst_peak
    assert same(ct.ssdata(copy.controller), ct.ssdata(design.controller))
    assert repr(copy.controller.dt) == repr(design.controller.dt)
    assert np.allclose(copy.closed_loop().A, design.closed_loop().A)
    if design.controller.dt:
        assert inputs(copy).tobytes() == inputs(design).tobytes()
    if design.certified:
        assert copy.certificate.check() and np.array_equal(copy.certificate.P, design.certificate.P)
    if design.certified or design.certificate is None:
        assert copy._repr_html_() == design._repr_html_()
    copy.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == path.read_bytes()


def test_a_fresh_process_needs_no_log(tmp_path):
    kinds = ["heater", "pid", "tracking", "output, integral", "lqr, integral", "edited gain"]
    code = (
        "import ddc, sys; from tests.storage.designs import inputs\n"
        "for d in map(ddc.load, sys.argv[1:]): print(d.confidence, inputs(d).tobytes().hex())"
    )
    for kind in kinds:
        made(kind).save(tmp_path / kind)
    command = [sys.executable, "-c", code, *(tmp_path / kind for kind in kinds)]
    lines = subprocess.check_output(command, text=True, cwd=__file__.rpartition("tests")[0])
    expected = [f"{d.confidence} {inputs(d).tobytes().hex()}" for d in map(made, kinds)]
    assert lines.splitlines() == expected


@pytest.mark.parametrize("kind", ["heater", "output, noisy", "bounded lqr", "pendulum"])
def test_it_plots_the_same_curves(kind, tmp_path):
    made(kind).save(tmp_path / "design.json")
    plots = [design.plot() for design in (ddc.load(tmp_path / "design.json"), made(kind))]
    plt.close("all")
    for panel, original in zip(*(plot.lines.ravel() for plot in plots), strict=True):
        original = [line for line in original if line.get_label() != "samples"]
        for line, other in zip(panel, original, strict=True):
            assert np.allclose(line.get_xydata(), other.get_xydata())


@pytest.mark.parametrize("kind", ["pid", "heater", "output, integral", "lqr"])
@pytest.mark.parametrize("precision", ["double", "float"])
def test_it_exports_the_same_c(kind, precision, tmp_path):
    made(kind).save(tmp_path / "design.json")
    made(kind).to_c(tmp_path / "a", precision=precision)
    ddc.load(tmp_path / "design.json").to_c(tmp_path / "b", precision=precision)
    for name in "controller.c", "controller.h":
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()


def test_the_region_of_attraction_outlives_the_users_function(tmp_path):
    made("pendulum").save(path := tmp_path / "design.json")
    region, original = ddc.load(path).region_of_attraction, made("pendulum").region_of_attraction
    assert same([region.P, region.x_eq], [original.P, original.x_eq])
    assert json.loads(path.read_text())["designer"]["settings"]["remainder"] == "a function"


def test_settings_are_those_at_the_time_of_the_design(tmp_path):
    designer = ddc.RobustNoise(BOUND, objective=ddc.LQR([1, 2], 3), method="riccati")
    design = designer.design(noisy_states())
    designer.objective.Q[:] = 0
    design.save(path := tmp_path / "design.json")
    settings = json.loads(path.read_text())["designer"]["settings"]
    assert settings["noise"]["name"] == "ProcessNoise"
    assert settings["noise"]["settings"]["amplitude"] == 1e-3
    assert settings["objective"]["settings"]["Q"] == [1, 2]


def test_the_file_is_strict_json_for_a_person_and_holds_no_log(tmp_path):
    texts = []
    for length in 80, 8000:
        ddc.RobustNoise(BOUND, method="riccati").design(noisy_states(length)).save(tmp_path / "d")
        texts.append((tmp_path / "d").read_text())
    short, long = (json.loads(text, parse_constant=pytest.fail) for text in texts)
    assert texts[0].count("\n") == texts[1].count("\n") and len(texts[1]) < 1.1 * len(texts[0])
    assert short["data"]["fingerprint"] != long["data"]["fingerprint"]
    assert (short["version"], short["library_version"]) == (2, ddc.__version__)
    assert f"\n      {json.dumps(short['controller']['gain'][0])},\n" in texts[0]


def test_names_stay_text(tmp_path):
    name = '<img src=x> $\\frac{ "µ'
    ddc.Tracking().design(heater(name)).save(path := tmp_path / "design.json")
    document = json.loads(path.read_text("utf-8"))
    document["remarks"] = ["<script>$\\bad{$"]
    path.write_text(json.dumps(document))
    design = ddc.load(path)
    assert design.controller.output_labels == [name]
    assert "<img" not in design._repr_html_() and "<script" not in design._repr_html_()
    design.plot("load").figure.canvas.draw()
    plt.close("all")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_another_tool_may_reformat_the_file(encoding, tmp_path):
    made("heater").save(path := tmp_path / "design.json")
    whole = lambda word: int(value) if (value := float(word)).is_integer() else value  # noqa: E731
    document = json.loads(path.read_text(), parse_float=whole)
    path.write_text(json.dumps(document, sort_keys=True, indent=8), encoding, newline="\r\n")
    assert repr(ddc.load(path)) == repr(made("heater"))


def test_a_loaded_gain_can_still_be_edited(tmp_path):
    made("bounded lqr").save(path := tmp_path / "design.json")
    design = ddc.load(path)
    design.K *= -50
    assert (design.certified, design.performance, design.noise_margin) == (False, np.inf, 0)
    assert design.metrics.peak == np.inf
    design.save(path)
    assert not ddc.load(path).certified and np.array_equal(ddc.load(path).K, design.K)


def test_the_metrics_of_a_large_gain_are_computed_on_demand(tmp_path, monkeypatch):
    monkeypatch.setattr("ddc._state_feedback.design.saved.gains._QUICK_STATES", 1)
    made("lqr").save(path := tmp_path / "design.json")
    assert json.loads(path.read_text())["metrics"] is None
    assert same(figures(ddc.load(path)), figures(made("lqr")))
