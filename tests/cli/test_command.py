"""The ``ddc`` command, run in this process on files in an empty folder."""

import json
import os
import re
import shlex
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import ddc
from ddc import _progress
from ddc._cli import main as command
from ddc._cli.result import Exit, Result

COLUMNS = "--time time --input power --output temperature"
TUNE = f"tune log.csv {COLUMNS} --controller pi"
PYTHON = re.compile(r"Traceback|\b[a-z_]+=|\b(ddc|data|design|np|ct)\.[A-Za-z]|\w\((\.\.\.)?\)")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ddc.example_log("heater"), "log.csv")


@pytest.fixture
def run(capsys):
    """Run a command with --json, and return its exit status, its object and its text."""

    def no_constant(name):
        raise AssertionError(f"{name} is not JSON")

    def run(line):
        status = command.main([*shlex.split(line), "--json"])
        out, text = capsys.readouterr()
        assert not PYTHON.search(text), text
        return status, json.loads(out, parse_constant=no_constant), text

    return run


def write_log(name, u, y):
    rows = np.column_stack([2 * np.arange(len(u)), u, y])
    np.savetxt(name, rows, "%.6g", ",", header="time (s),power,temperature", comments="")


def heater_log(name, gain):
    u = 50 + 15 * ddc.excitation(1, 400, kind="prbs", hold=25, seed=1).ravel()
    y = 50 + lfilter([0, 0.02 * gain], [1, -0.98], u - 50)
    write_log(name, u, y + 0.1 * np.random.default_rng(1).normal(size=400))


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_look_lists_the_columns_and_its_suggestion_runs(run):
    status, listed, _ = run("look log.csv")
    assert status == 0
    names = [column["name"] for column in listed["columns"]]
    assert names == ["time (s)", "power (%)", "temperature (degC)"]

    line = listed["next"].removeprefix("ddc ").replace("INPUT", "1").replace("OUTPUT", "2")
    status, diagnosis, _ = run(line)
    assert (status, diagnosis["status"], diagnosis["log"]["dt"]) == (0, "informative", 2)
    assert diagnosis["next"].startswith("ddc tune log.csv --time 'time (s)' --input 1")


def test_tune_writes_its_files_and_check_reads_the_design(run):
    outputs = "--report page.html --save loop.json --c firmware --c-name heater"
    status, tuned, text = run(f"{TUNE} --limits -1e2 100 --present 2 50 0 {outputs}")
    assert (status, tuned["status"], tuned["confidence"]) == (0, "certified", 0.99)
    assert set(tuned["comparison"]) == {"present", "new"}
    assert "power -100 to 100" in text
    assert ddc.load("loop.json").gains.kp[0] == tuned["gains"][0]["Kc"]
    assert "heater_step" in Path("firmware/heater.h").read_text()
    assert set(files()) == {Path("log.csv"), *map(Path, tuned["files"])}

    status, _, text = run(f"tune log.csv --input nowhere --output 2 {outputs}")
    assert (status, "no column 'nowhere'" in text) == (1, True)  # its own files may be replaced

    heater_log("doubled.csv", gain=1.2)
    status, health, _ = run("check loop.json doubled.csv --time time")
    assert (status, health["status"]) == (3, "changed")
    heater_log("same.csv", gain=0.6)
    Path("same.csv").write_text(Path("same.csv").read_text().replace("power", "OP"))
    assert "--input" in run("check loop.json same.csv --time time")[2]
    status, health, _ = run("check loop.json same.csv --time time --input OP")
    assert (status, health["status"], health["certified"]) == (0, "unchanged", True)
    status, _, text = run("check loop.json same.csv --dt 3 --input OP")
    assert status == 1


def test_an_uncertified_design_has_its_own_status(run):
    status, tuned, _ = run(f"{TUNE} --confidence none --limits -inf inf")
    assert (status, tuned["status"], tuned["metrics"]["worst_peak"]) == (3, "uncertified", None)


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--controller predictive --c firmware", "--c"),
        ("--horizon 5", "--controller predictive"),
        ("--limits 100 0", "--limits"),
        ("--limits 0 1 --limits 0 2", "--limits"),
        ("--peak 1", "--peak"),
        ("--confidence 99", "--confidence"),
        ("--settling-time nan", "--settling-time"),
        ("--present 1 0 0", "--present"),
        ("--tracked flow", "--tracked"),
        ("--encoding hex", "--encoding"),
        ("--resample 1.5", "--resample"),
        ("--c firmware --c-name 2nd", "--c-name"),
        ("--save log.csv", "--save"),
        ("--report soft.html", "--report"),
        ("--save hard.json", "--save"),
        ("--c linked", "--c"),
        ("--save other.csv", "--save"),
        ("--save same --report ./same", "--report and --save"),
        ("--save out --c out", "--save and --c"),
        ("--save out/controller.c --c out", "--save and --c"),
        ("--report nowhere/page.html", "--report"),
        ("--save linked", "--save"),
        ("--c other.csv", "--c"),
    ],
)
def test_a_wrong_call_names_its_flag_before_any_design(run, monkeypatch, flags, named):
    monkeypatch.delattr(ddc.PID, "design")
    shutil.copy("log.csv", "other.csv")
    os.symlink("log.csv", "soft.html")
    os.link("log.csv", "hard.json")
    os.mkdir("linked")
    os.symlink("../log.csv", "linked/controller.c")
    before = files()
    status, answer, _ = run(f"{TUNE} {flags}")
    assert (status, answer["status"]) == (2, "wrong_call")
    assert named in answer["error"]
    assert files() == before


def test_a_refusal_names_a_flag_and_writes_nothing(run):
    write_log("step.csv", np.full(100, 60.0), 50 - 5 * 0.95 ** np.arange(100))
    before = files()
    status, answer, _ = run(f"tune step.csv {COLUMNS} --save a.json --report a.html --c firmware")
    assert (status, answer["status"]) == (1, "refused")
    assert "--after-rest" in answer["error"]
    assert files() == before
    assert not Path("firmware").exists()


@pytest.mark.parametrize(
    ("flags", "named"),
    [("--dt 3 --time 0", "--dt 3"), ("--hold", "--time"), ("--sheet 1", "--sheet")],
)
def test_the_readers_name_flags(run, flags, named):
    assert named in run(f"look log.csv --input 1 --output 2 {flags}")[1]["error"]


def test_python_keeps_its_own_wording_after_a_command(run):
    run("look log.csv --input 1 --output 2 --hold")
    with pytest.raises(ddc.DataError, match="hold=True needs"):
        ddc.InputOutputData.from_file("log.csv", inputs=1, outputs=2, hold=True)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(run, monkeypatch, terminal):
    shown = []

    def slow(options):
        with _progress.working("waiting"):
            time.sleep(0.01)
        return Result(Exit.GOOD, "listed", "", {})

    monkeypatch.setattr(_progress, "_show", lambda stages, done: shown.append(stages))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setitem(command._COMMANDS, "look", slow)
    run("look log.csv")
    assert bool(shown) == terminal


@pytest.mark.parametrize("name", ["", "look", "tune", "check"])
def test_help_has_examples(capsys, name):
    with pytest.raises(SystemExit, match="0"):
        command.main([*name.split(), "--help"])
    assert f"examples:\n  ddc {name}" in capsys.readouterr().out
