"""`Design.report`, read back as a browser would read it."""

import base64
import dataclasses
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import control as ct
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ddc

VERSION_1 = Path(__file__).parents[1] / "storage" / "version_1"
MARKUP = '<script>"&amp; {{ 7 }}'
MATHS = "$\\frac{ 温度 $</text>\x01"
OTHER_LOG = "not the one that the controller was designed from"


class Page(HTMLParser):
    """The text of each section, the tags and links, and the text in each figure."""

    def __init__(self, path):
        super().__init__()
        self.sections, self.tags, self.links, self.figures = {"head": ""}, set(), [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        self.tags.add(tag)
        self.links += [attributes[key] for key in ("src", "href") if key in attributes]
        if tag == "section":
            self.sections[attributes["id"]] = ""
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attributes["src"].split(",")[1]))
            self.figures.append("".join(svg.itertext()))

    def handle_data(self, data):
        self.sections[next(reversed(self.sections))] += data


@pytest.fixture
def path(tmp_path):
    return tmp_path / "report.html"


@pytest.fixture(scope="module")
def data():
    u = ddc.excitation(1, 200, seed=0)
    y = ct.forced_response(ct.tf(0.2, [1, -0.9], 1.0), U=u).outputs
    y = y + 0.02 * np.random.default_rng(0).standard_normal(y.shape)
    return ddc.InputOutputData(u, y, dt=1.0, inputs=MARKUP, outputs=MATHS)


@pytest.fixture(scope="module")
def design(data):
    return ddc.PID("pi").design(data)


@pytest.fixture(scope="module")
def states():
    plant = ddc.plants.batch_reactor()
    run = ct.forced_response(plant, U=ddc.excitation(2, 15, seed=0))
    return ddc.InputStateData(run.inputs, run.states, dt=plant.dt)


@pytest.fixture
def gain(states):
    return ddc.LQR(np.eye(4), np.eye(2)).design(states)


@pytest.fixture(scope="module")
def page(tmp_path_factory, data, design):
    path = tmp_path_factory.mktemp("page") / "report.html"
    design.report(path, data, present=(0.2, 10, 0))
    return Page(path)


def test_the_verdict_and_the_gains_come_first(page, design):
    order = ["verdict", "controller", "comparison", "expected", "log", "findings", "assumptions"]
    assert list(page.sections)[1:-1] == order
    assert "certified with 99% confidence" in page.sections["verdict"]
    assert OTHER_LOG not in page.sections["verdict"]
    assert f"Kc = {design.gains.kp[0]:.4g}" in page.sections["controller"]
    assert "Kc = 0.2, Ti = 10 and Td = 0" in page.sections["comparison"]
    assert design.certificate.statement in page.sections["assumptions"]
    assert "design.plot()" not in "".join(page.sections.values())


def test_the_page_needs_nothing_else(page):
    assert not page.tags & {"script", "link", "iframe", "object"}
    assert all(link.startswith(("data:image/svg+xml", "#")) for link in page.links)


def test_names_stay_text(page):
    assert MARKUP in page.sections["controller"]
    assert MATHS in page.sections["controller"]
    assert MARKUP in page.figures[-1]
    assert MATHS[:-1] in page.figures[-1]


def test_a_loaded_design_knows_its_own_log(path, states, gain):
    gain.save(path.with_suffix(".json"))
    loaded = ddc.load(path.with_suffix(".json"))
    loaded.report(path, states)
    assert OTHER_LOG not in Page(path).sections["verdict"]
    loaded.report(path, states.crop(0.2))
    assert OTHER_LOG in Page(path).sections["verdict"]


def test_a_file_of_version_1_needs_no_data(path):
    design = ddc.load(VERSION_1 / "output_integral.json")
    design.report(path)
    page = Page(path)
    assert all(f"{entry:.6g}" in page.sections["controller"] for entry in design.K.ravel())
    assert "without the log" in page.sections["log"]


def test_an_edited_controller_shows_no_certificate_and_no_stale_gain(path, gain):
    statement = gain.certificate.statement
    gain.controller = 50 * gain.controller
    gain.report(path)
    page = Page(path)
    assert "not certified" in page.sections["verdict"]
    assert "was changed" in page.sections["verdict"]
    assert statement not in "".join(page.sections.values())
    assert f"{gain.K[0, 0]:.6g}" not in page.sections["controller"]


def test_findings_are_listed(path, gain):
    gain.controller = 50 * gain.controller  # which leaves nothing to draw
    dataclasses.replace(gain, findings=(ddc.Finding("note", MARKUP),)).report(path)
    assert MARKUP in Page(path).sections["findings"]


def test_matplotlib_is_left_alone(path, gain, monkeypatch):
    monkeypatch.setenv("HOME", str(path.parent))
    monkeypatch.setenv("USERPROFILE", str(path.parent))
    with mpl.rc_context({"text.usetex": True, "text.color": "white"}):
        figures, settings = plt.get_fignums(), mpl.rcParams.copy()
        gain.report(f"~/{path.name}")
        assert (plt.get_fignums(), mpl.rcParams) == (figures, settings)
    assert len(Page(path).figures) == 2


def test_a_failure_changes_nothing(path, design, data, states):
    path.write_text("old")
    with pytest.raises(ValueError, match="present needs data"):
        design.report(path, present=(1, 10, 0))
    with pytest.raises(TypeError, match="from_file"):
        design.report(path, "log.csv")
    with pytest.raises(ddc.DataError, match="design's own signals"):
        design.report(path, states)
    with pytest.raises((TypeError, ValueError)):
        design.report(path, data, present="PI")
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_a_plant_on_which_the_design_fails_is_told_first(path, data, design):
    stronger = ddc.InputOutputData(data.u, 20 * data.y, dt=1.0, inputs=MARKUP, outputs=MATHS)
    design.report(path, stronger, present=(0.01, 10, 0))
    verdict = Page(path).sections["verdict"]
    assert OTHER_LOG in verdict
    assert "the new controller is unstable" in verdict
