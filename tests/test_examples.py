import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import ddc
from benchmarks import regression
from benchmarks.__main__ import SECTIONS, write_section
from benchmarks.loops.catalogue import RIGS
from benchmarks.loops.score import score
from benchmarks.loops.simc import simc

ROOT = Path(__file__).parents[1]


def test_quickstart(capsys):
    names = runpy.run_path(str(ROOT / "examples/quickstart.py"))
    printed = capsys.readouterr().out
    assert "LQR: certified" in printed
    assert np.allclose(names["regulator"].K, names["optimal_gain"])
    assert max(abs(names["closed_loop"].poles())) < 1
    assert "Tracking: certified with 99% confidence" in printed
    assert abs(names["temperature"] - 55) < 0.01


def test_the_example_log_is_in_the_package_and_where_released_manuals_read_it():
    log = ddc.example_log("heater")
    assert log.is_relative_to(Path(ddc.__file__).parent)
    assert log.read_bytes() == (ROOT / "examples/heater.csv").read_bytes()


@pytest.mark.parametrize("name", ["boiler", "heater.csv", "../heater", None])
def test_an_unknown_example_log_gets_the_choices(name):
    with pytest.raises((ValueError, TypeError), match="'heater'"):
        ddc.example_log(name)


def test_the_baseline_follows_the_simc_rule():
    """For exp(-50 s) / (20 s + 1) the gain is 20 / (2 * 50.5), and the integral time is 20."""
    rig = RIGS["dead time"]
    start = simc(rig, *rig.log(0))
    loop = start()
    first, second = (loop.step(np.array([50.0]), np.array([51.0]))[0] - 50 for _ in range(2))
    assert np.allclose([first, first / (second - first)], [20 / 101, 20], rtol=0.03)
    # A PI loop's integrated error is load * ti / kp. A little ringing adds to the absolute one.
    assert 1 <= score(rig, start).load / (10 * 101) < 1.15


def test_temperature_lab(public_data, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", str(public_data / "logs/tclab_mimo_1s.txt")])
    runpy.run_path(str(ROOT / "examples/temperature_lab.py"))
    printed = capsys.readouterr().out
    assert "LQR: not certified" in printed
    assert "jitter" in printed


def test_benchmark_plants_match_scipy(public_data):
    outcomes = regression.run(public_data)
    assert sum(outcome.error <= regression.MATCH for outcome in outcomes) >= 0.93 * len(outcomes)
    assert not any(outcome.false_certificate for outcome in outcomes)


def test_the_benchmark_pages_have_one_place_for_each_section():
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/benchmarks/*.md"))
    assert sorted(re.findall(r"<!-- (\w+) -->\n\|", pages)) == sorted(SECTIONS)


def test_a_benchmark_is_written_into_the_page_that_holds_it(tmp_path):
    other = "<!-- a -->\nkept\n<!-- end -->\n"
    (tmp_path / "first.md").write_text(other)
    (tmp_path / "second.md").write_text("Method.\n<!-- b -->\nold\n<!-- end -->\n" + other)

    write_section("b", "new", tmp_path)
    with pytest.raises(LookupError, match="must stand in one page"):
        write_section("c", "new", tmp_path)

    assert (tmp_path / "first.md").read_text() == other
    assert (
        tmp_path / "second.md"
    ).read_text() == "Method.\n<!-- b -->\nnew\n<!-- end -->\n" + other
