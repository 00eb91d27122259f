"""What `to_c` writes, what it claims, and what it refuses."""

import os
import re
import subprocess
import warnings
from dataclasses import replace
from pathlib import Path

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddc
from ddc._export.c_text import comment
from ddc._export.increments import Increments
from ddc._state_feedback.analysis.realised_gain import stabilises
from tests.export.compiled import Compiled, build, compiler
from tests.runtime.designs import PLANT, U, Y, made, outputs, samples, states

both = pytest.mark.parametrize("precision", ["double", "float"])

PROGRAM = """
#include "pump.h"
#include "Pump_2.h"
#include "pump.h"
int main(void)
{
    pump_state a;
    Pump_2_state b;
    pump_real y[pump_MEASURED] = {300, -20}, u[pump_INPUTS] = {41, 2};
    Pump_2_real z[Pump_2_MEASURED] = {300, -20}, v[Pump_2_INPUTS] = {39, 4};
    pump_reset(&a, u);
    Pump_2_reset(&b, v);
    pump_step(&a, y, NULL, u);
    Pump_2_step(&b, z, z, v);
    return !(u[0] == 41 && u[1] == 2 && v[0] == 39 && v[1] == 4);
}
"""


def words(folder):
    """Return the header's first comment as one line."""
    text = (folder / "controller.h").read_text("ascii").split("*/")[0]
    return " ".join(text.replace("\n *", " ").split())


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(("parts", "main"), [("gcc", "gcc"), ("g++", "g++"), ("gcc", "g++")])
def test_two_controllers_share_a_program(parts, main, tmp_path):
    made("tracking").to_c(tmp_path, name="pump", precision="float")
    made("lqr").to_c(str(tmp_path), name="Pump_2")
    (tmp_path / "main.c").write_text(PROGRAM)
    assert not build(parts, tmp_path, "-O2", "-c", "pump.c", "Pump_2.c")
    assert not build(main, tmp_path, "-o", "main", "main.c", "pump.o", "Pump_2.o")
    assert subprocess.run([tmp_path / "main"]).returncode == 0
    assert not build(main, tmp_path, "-fsyntax-only", "-include", "pump.c", "Pump_2.c")
    listed = subprocess.run([compiler("nm"), "pump.o"], cwd=tmp_path, capture_output=True).stdout
    assert b"pump_step" in listed and not re.search(rb" [BbCDd] |alloc", listed)


def test_a_short_double_and_fast_math_do_not_compile(tmp_path):
    made("lqr").to_c(tmp_path)
    assert "fast math" in build("gcc", tmp_path, "-ffast-math", "-c", "controller.c")
    (tmp_path / "float.h").write_text("#define DBL_MANT_DIG 24\n")
    assert "precision='float'" in build("gcc", tmp_path, "-I.", "-c", "controller.c")


@both
def test_names_of_signals_stay_in_the_comment(precision, tmp_path):
    inputs = ["*/ int x; /* ??/", "$name @ring \\\n#error a\r\n*\\\n/"]
    measured = ["\x00\x1b\u202e°C 温度 \\u12 ???/", "x" * 88 + "*//*" * 40]
    data = ddc.InputStateData(*samples(40), dt=0.5, inputs=inputs, states=measured)
    hostile = Compiled(ddc.LQR(1, 1).design(data.around(u=U, x=Y)), tmp_path, precision)
    plain = Compiled(made("lqr"), tmp_path, precision)
    assert hostile.source == plain.source and "degC" in hostile.header
    assert hostile.header.split("*/", 1)[1] == plain.header.split("*/", 1)[1]


@given(st.lists(st.text("*/?\\\n\r \ta°\0\u2028", max_size=250), max_size=3))
def test_any_text_makes_one_plain_comment(paragraphs):
    text = comment(paragraphs)
    assert text.startswith("/*\n") and text.endswith(" */\n")
    assert not re.search(r"\*/|/\*|\?\?|\\|[^ -~\n]", text[2:-3])


@both
def test_the_header_gives_signals_period_and_certificate(precision, tmp_path):
    design = made("tracking")
    design.to_c(tmp_path, precision=precision)
    said = words(tmp_path)
    assert "certified with 99% confidence" in said and design.certificate.statement in said
    assert 'y[1]: "b"' in said and 'u[0]: "heat"' in said and "limits 35 to 45" in said
    assert "Period: 0.5" in said and ("rounded to float" in said) == (precision == "float")


def test_an_edit_that_loses_the_proof_is_not_certified_in_c(tmp_path):
    design = ddc.LQR(1, 1).design(states().around(u=U, x=Y))
    design.K = -5 * design.K
    design.to_c(tmp_path)
    assert "not certified" in words(tmp_path) and "every plant" not in words(tmp_path)


def test_a_gain_that_rounding_makes_unstable_loses_its_certificate(tmp_path):
    # The loop's pole is 1.5 - K, and a float cannot tell this K from 0.5.
    run = ct.forced_response(ct.ss(1.5, 1, 1, 0, 1), U=ddc.excitation(1, 6, seed=0))
    design = ddc.certify(ddc.InputStateData.from_response(run), [[0.5 + 1e-8]])
    assert design.certified
    with pytest.warns(ddc.DDCWarning, match="no longer passes"):
        design.to_c(tmp_path, precision="float")
    assert "not certified" in words(tmp_path) and "every plant" not in words(tmp_path)


@pytest.mark.parametrize("kind", ["tracking", "output, integral"])
def test_the_proof_is_checked_on_the_numbers_that_are_written(kind, tmp_path, monkeypatch):
    design = made(kind)
    monkeypatch.setattr("ddc._export.single_precision._single", lambda M: 3 * M)
    with pytest.warns(ddc.DDCWarning) as caught:
        design.to_c(tmp_path, precision="float")
    assert any("no longer passes" in str(warning.message) for warning in caught)
    assert "not certified" in words(tmp_path) and "loop is stable" not in words(tmp_path)


def assert_proved_just_if_stable(design, plant):
    exact, verdicts = Increments.of(design._law, by_excess=True), []
    for factor in (-30, -2, 0.3, 1, 1.5, 3, 8, 100):
        form = replace(exact, matrix=exact.matrix.copy())
        form.matrix[:2] *= factor
        poles = ct.feedback(plant, form.as_law().controller()).poles()
        verdicts.append(stabilises(form, design._posed.wiring, design.certificate._grounds))
        assert verdicts[-1] == (np.abs(poles).max() < 1)
    assert any(verdicts) and not all(verdicts)


@pytest.mark.parametrize("kind", ["lqr", "lqr, integral", "output", "output, integral"])
def test_a_changed_gain_design_is_proved_just_if_the_true_loop_is_stable(kind):
    assert_proved_just_if_stable(made(kind), PLANT)


@pytest.mark.parametrize("integral", [False, True])
def test_so_is_one_whose_state_leaves_out_a_latest_output(integral):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        plant = ct.ss(
            np.diag([0.9, 0.6, 0.3]), rng.normal(size=(3, 2)), rng.normal(size=(2, 3)), 0, 1
        )
        run = ct.forced_response(plant, U=ddc.excitation(2, 60, seed=0))
        design = ddc.OutputFeedback(integral_action=integral).design(
            ddc.InputOutputData.from_response(run)
        )
        if not design.K[:, 2:4].any(axis=0).all():
            return assert_proved_just_if_stable(design, plant)
    pytest.fail("no such design was found")


def test_a_signal_too_fine_for_a_float_is_named_before_anything_is_written(tmp_path):
    u, x = samples(40)
    data = ddc.InputStateData(u, x + 1e6, dt=0.5, states=["a", "b"]).around(u=U, x=Y + 1e6)
    with warnings.catch_warnings(), pytest.raises(ddc.DDCWarning, match="holds a only in steps"):
        warnings.simplefilter("error")
        ddc.LQR(1, 1).design(data).to_c(tmp_path, precision="float")
    assert not contents(tmp_path)


def test_float_limits_are_rounded_inwards(tmp_path):
    design = ddc.Tracking(limits=([39.1, 0.7], [40.7, 3.2])).design(outputs(300, 0.02))
    loop = Compiled(design, tmp_path, "float")
    for step in (100, -100):
        u = loop.step(Y, Y + step)
        assert (u >= [39.1, 0.7]).all() and (u <= [40.7, 3.2]).all()
        assert np.isclose(u, design.runner().step(Y, Y + step), rtol=1e-6).all()


BAD_NAMES = ["", "2a", "a b", "a-b", "../a", "a\n", "é", "_a", "a_", "a__b", "x" * 51]
BAD_NAMES += ["int", "class", "math", "Float", "stddef", "Arduino", "main", "aux", "COM1"]


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        *(({"name": name}, ValueError) for name in BAD_NAMES),
        ({"name": None}, TypeError),
        ({"precision": "single"}, ValueError),
        ({"precision": ["float"]}, ValueError),
        ({"folder": None}, TypeError),
    ],
)
def test_bad_arguments_write_nothing(arguments, error, tmp_path):
    with pytest.raises(error, match=f"{next(iter(arguments))} must"):
        made("lqr").to_c(**{"folder": tmp_path / "new"} | arguments)
    assert not contents(tmp_path)


def test_refusals_write_nothing(tmp_path):
    x, u = np.random.default_rng(0).standard_normal((2, 1, 10))
    continuous = ddc.LQR(1, 1).design(ddc.InputStateData(u, x, xdot=x + u))
    with pytest.raises(ValueError, match="continuous time"):
        continuous.to_c(tmp_path / "new")
    huge = ddc.LQR(1, 1).design(states().around(u=U, x=Y))
    huge.K = 1e40 * huge.K
    with pytest.raises(ValueError, match="overflow a float"):
        huge.to_c(tmp_path / "new", precision="float")
    assert not contents(tmp_path)


@pytest.mark.parametrize("existing", [False, True])
def test_both_files_are_replaced_or_neither(existing, tmp_path, monkeypatch):
    if existing:
        made("lqr").to_c(tmp_path)
    before, move = contents(tmp_path), Path.replace

    def locked(path, target):
        if target.suffix == ".c":
            raise PermissionError("in use")
        return move(path, target)

    with monkeypatch.context() as patch, pytest.raises(PermissionError):
        patch.setattr(Path, "replace", locked)
        made("output").to_c(tmp_path)
    assert contents(tmp_path) == before
    made("output").to_c(tmp_path)
    after = contents(tmp_path)
    assert sorted(after) == ["controller.c", "controller.h"] and not after.items() & before.items()


def test_a_file_or_folder_in_the_way_is_left_alone(tmp_path):
    (tmp_path / "controller.c").mkdir()
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(IsADirectoryError, match=r"controller\.c is a folder"):
        made("lqr").to_c(tmp_path)
    with pytest.raises(NotADirectoryError, match="is a file"):
        made("lqr").to_c(tmp_path / "notes")
    assert contents(tmp_path) == {"controller.c": False, "notes": b"mine"}


def test_names_of_signals_are_never_read_as_a_template(tmp_path):
    inputs, measured = ["{{ 6 * 7 }}", "{% if"], ["{# open", "{{ name }}"]
    data = ddc.InputStateData(*samples(40), dt=0.5, inputs=inputs, states=measured)
    ddc.LQR(1, 1).design(data.around(u=U, x=Y)).to_c(tmp_path)
    for name in inputs + measured:
        assert f'"{name}"' in words(tmp_path)


def test_the_home_folder_is_expanded(tmp_path, monkeypatch):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    made("lqr").to_c("~/fw")
    assert (tmp_path / "home/fw/controller.c").is_file() and list(contents(tmp_path)) == ["home"]


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links and file modes")
def test_links_are_written_through_and_permissions_stay(tmp_path):
    source, header = tmp_path / "shared.c", tmp_path / "fw/controller.h"
    header.parent.mkdir()
    for path in source, header:
        path.write_text("old")
        path.chmod(0o640)
    (tmp_path / "fw/controller.c").symlink_to("../shared.c")
    made("lqr").to_c(header.parent)
    assert (tmp_path / "fw/controller.c").is_symlink()
    for path in source, header:
        assert "controller_step" in path.read_text() and path.stat().st_mode & 0o777 == 0o640
    assert sorted(contents(tmp_path)) == ["fw", "shared.c"]
