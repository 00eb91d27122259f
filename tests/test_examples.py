import re
import runpy
import sys
from pathlib import Path

from benchmarks import regression
from benchmarks.__main__ import SECTIONS

ROOT = Path(__file__).parents[1]


def test_the_readme_snippet():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1], names)
    assert names["design"].certified
    assert max(abs(names["loop"].poles())) < 1


def test_quickstart(capsys):
    runpy.run_path(str(ROOT / "examples/quickstart.py"))
    assert "LQR: certified" in capsys.readouterr().out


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


def test_the_benchmark_page_has_a_place_for_each_section():
    page = (ROOT / "docs/benchmarks.md").read_text("utf-8")
    assert set(re.findall(r"<!-- (\w+) -->\n\|", page)) == set(SECTIONS)
