"""What version 2 holds as data: findings, a statement's assumption, and what remarks are about."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import ddc
from tests.storage.designs import loaded, made, rewritten

VERSION_1 = Path(__file__).parent / "version_1"
FINDINGS = (
    ddc.Finding("friction", "The valve <b>sticks</b>.", "power", 0.25),
    ddc.Finding("periodic", "Something hums."),
)


def with_findings(kind):
    design = made(kind)
    if kind == "lqr":
        return replace(design, findings=FINDINGS)
    return replace(design, _loop=replace(design._loop, findings=FINDINGS))


def bolder(document):
    document["controller"]["loops"][0]["kp"] *= 1.2


def edited_copy(source, target):
    document = json.loads(source.read_text("utf-8"))
    bolder(document)
    target.write_text(json.dumps(document), "utf-8")
    return target


@pytest.mark.parametrize("kind", ["lqr", "pid"])
def test_findings_are_saved_and_cannot_be_edited(kind, tmp_path):
    design, path = with_findings(kind), tmp_path / "design.json"
    design.save(path)
    assert ddc.load(path).findings == FINDINGS
    with pytest.raises(ddc.DataError, match="digest"):
        ddc.load(rewritten(design, path, lambda file: file["data"]["findings"].pop()))


def test_findings_outlast_an_edit_of_the_controller(tmp_path):
    design, _ = loaded(rewritten(with_findings("pid"), tmp_path / "design.json", bolder))
    assert design.findings == FINDINGS


def test_an_edit_is_judged_alike_in_both_versions(tmp_path):
    old, new = VERSION_1 / "pid.json", tmp_path / "new.json"
    original = ddc.load(old)
    original.save(new)
    first, second = (loaded(edited_copy(path, tmp_path / "edit.json"))[0] for path in (old, new))
    before, after = original.metrics.worst_peak, first.metrics.worst_peak
    assert after > before and repr(first) == repr(second)
    assert first.certificate.statement == original.certificate.statement.replace(
        f"at most {before:.3g},", f"at most {after:.3g},"
    )


@pytest.mark.parametrize("version", [1, 2])
def test_repeated_edits_do_not_pile_up_remarks(version, tmp_path):
    path = tmp_path / "design.json"
    document = json.loads((VERSION_1 / "pid.json").read_text("utf-8"))
    document["remarks"] = [
        "The controller or a signal's name was edited in the file. So it was.",
        "Before the file was edited: It rang.",
        "Tuned in May.",
    ]
    path.write_text(json.dumps(document), "utf-8")
    if version == 2:
        ddc.load(path).save(path)
    for _ in range(2):
        design, _ = loaded(edited_copy(path, path))
        design.save(path)
    shown = " ".join(repr(ddc.load(path)).split())
    assert shown.count("name was edited in the file") == 1
    assert shown.count("Before the file was edited") == 2
    assert "edited: It rang." in shown and "edited: Tuned in May." in shown


def test_a_users_note_is_kept_whatever_it_says(tmp_path):
    note = "The controller or a signal's name was edited in the file by the night shift."

    def change(document):
        bolder(document)
        document["remarks"] = [note]

    design, _ = loaded(rewritten(made("pid"), tmp_path / "design.json", change))
    assert note in " ".join(repr(design).split())


@pytest.mark.parametrize("remark", [{"about": "lunch", "text": "x"}, {"about": "edit"}, 3])
def test_a_malformed_remark_is_named(remark, tmp_path):
    path = rewritten(made("lqr"), tmp_path / "d.json", lambda file: file.update(remarks=[remark]))
    with pytest.raises(ddc.DataError, match=r"remarks\[0\]"):
        ddc.load(path)
