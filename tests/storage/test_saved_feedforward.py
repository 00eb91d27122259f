import json
import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

import ddc
from tests.storage.designs import heater, loaded, made, rewritten
from tests.storage.upset_designs import NAMES, NOISE, simulated, with_feedforward

KINDS = ["heater", "pid", "predictive"]
WIND = np.random.default_rng(0).standard_normal(40).cumsum()


@pytest.fixture
def edit(tmp_path):
    return lambda kind, change: loaded(
        rewritten(with_feedforward(kind), tmp_path / "design.json", change)
    )


def entry(place, value):
    """Return an edit that sets the entry at a dotted place."""

    def change(document):
        *keys, last = [int(key) if key.isdigit() else key for key in place.split(".")]
        for key in keys:
            document = document[key]
        document[last] = value

    return change


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_design_steps_prints_and_saves_as_the_original(kind, tmp_path):
    design = with_feedforward(kind)
    design.save(tmp_path / "first.json")
    copy, warning = loaded(tmp_path / "first.json")
    assert not warning and copy.certified and repr(copy) == repr(design)
    assert np.array_equal(simulated(copy, WIND, WIND), simulated(design, WIND, WIND))
    assert copy._fitted.disturbances.names == NAMES
    pickle.loads(pickle.dumps(copy)).save(tmp_path / "second.json")
    assert (tmp_path / "second.json").read_bytes() == (tmp_path / "first.json").read_bytes()


@pytest.mark.parametrize("kind", ["heater", "pid"])
def test_a_loaded_design_exports_the_same_c(kind, tmp_path):
    with_feedforward(kind).save(tmp_path / "design.json")
    with_feedforward(kind).to_c(tmp_path / "original")
    ddc.load(tmp_path / "design.json").to_c(tmp_path / "loaded")
    for name in ("controller.c", "controller.h"):
        text = (tmp_path / "loaded" / name).read_text("utf-8")
        assert text == (tmp_path / "original" / name).read_text("utf-8")
        assert "controller_disturbances" in text


def test_a_design_without_disturbances_has_no_entries_for_them(tmp_path):
    made("pid").save(tmp_path / "design.json")
    file = json.loads((tmp_path / "design.json").read_text("utf-8"))
    assert "feedforward" not in file["controller"]
    assert "disturbances" not in file["signals"] | file["plant"]


def test_an_edited_path_runs_and_is_measured_again(edit):
    design, warning = edit("pid", entry("controller.feedforward.paths.0.gain", -1.5))
    assert "edited" in warning and design.certified
    step = np.append(0, np.full(300, 2.0))
    peak = np.abs(simulated(design, step, step)[0]).max()
    assert peak > np.abs(simulated(design, step, 0 * step)[0]).max()
    assert f"{peak:.2g} with feedforward" in repr(design)
    blip = simulated(design, np.zeros(300), np.eye(300)[1])[1]
    noise = np.hypot(made("pid").metrics.input_noise, NOISE[0] * np.linalg.norm(blip))
    assert design.metrics.input_noise == pytest.approx(noise, rel=0.02)


def test_a_path_can_be_removed(edit):
    design, _ = edit("pid", entry("controller.feedforward.paths", []))
    assert np.array_equal(simulated(design, WIND, WIND), simulated(design, WIND, 0 * WIND))
    assert f"{NAMES[0]}: left to feedback" in repr(design)


def test_a_disturbance_can_be_renamed(edit):
    design, warning = edit("heater", entry("signals.disturbances.0", "draught"))
    assert "edited" in warning and design.certified and "step of 2 in draught" in repr(design)


@pytest.mark.parametrize(
    ("kind", "place", "value", "message"),
    [
        ("heater", "signals.disturbances", NAMES[::-1], "was moved"),
        ("heater", "signals.disturbances", NAMES[:1], "added or removed"),
        ("heater", "signals.disturbances.1", "power", "its own name"),
        ("heater", "controller.feedforward.filter.A", [[1.0]], "filter must be stable"),
        ("heater", "controller.feedforward.filter.D", [[1.0]], "D must be a list of 2 by 1"),
        ("heater", "controller.feedforward.filter.delays", [10**9], "delays must be whole"),
        ("heater", "controller.feedforward.filter.delays", [-1], "delays must be whole"),
        ("heater", "controller.feedforward.filter.reads", [2], "reads must be whole"),
        ("heater", "controller.feedforward.sizes", [-1, 1], "sizes must be zero or more"),
        ("heater", "plant.disturbances.noise", [1, 1], "do not match their digest"),
        ("predictive", "controller.feedforward.filter.A", [[0.5]], "do not match their digest"),
        ("predictive", "controller.feedforward", None, "do not match their digest"),
        ("pid", "signals.disturbances.0", "draught", "paths, disturbance must be one of"),
        ("pid", "controller.feedforward.paths.0.lag", -1, "lag must be from 0"),
        ("pid", "controller.feedforward.paths.0.lag", 1e30, "lag is too long"),
        ("pid", "controller.feedforward.paths.0.dead_time", 1e12, "dead_time must be a whole"),
        ("pid", "controller.feedforward.paths.0.dead_time", 3, "dead_time must be a whole"),
        ("pid", "controller.feedforward.paths.0.gian", 1, "'gian' is unknown"),
    ],
)
def test_a_bad_edit_is_refused_with_its_cause(edit, kind, place, value, message):
    with pytest.raises(ddc.DataError, match=message):
        edit(kind, entry(place, value))


def test_a_design_from_a_log_with_a_disturbance_survives_its_file(tmp_path):
    log = heater()
    wind = np.random.default_rng(1).standard_normal(400).cumsum()
    y = log.y + lfilter([0, 0, -0.3], [1, -0.9], wind)
    design = ddc.Tracking().design(ddc.InputOutputData(log.u, y, d=wind, dt=2.0))
    design.save(tmp_path / "design.json")
    copy, warning = loaded(tmp_path / "design.json")
    assert not warning and repr(copy) == repr(design) and "with feedforward" in repr(copy)
    runners = design.runner(u=40), copy.runner(u=40)
    for reading in WIND:
        original, again = (runner.step(20, 20, disturbances=reading) for runner in runners)
        assert original == again
    assert original != 40
