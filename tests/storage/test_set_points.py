"""No edit of a file sends a set point to another signal."""

import numpy as np
import pytest

import ddc
from tests.runtime.designs import outputs
from tests.storage.designs import loaded, made, rewritten


def edited(design, path, change, version):
    """Load after `change`. As version 1, the file lacks the digest, and the proof's new form."""

    def edit(file):
        change(file)
        if version == 1:
            file.update(version=1, proof=None)
            file["digests"].pop("tracked", None)

    return loaded(rewritten(design, path / "design.json", edit))


def reverse_tracked(file):
    file["controller"]["tracked"].reverse()


def rename_and_reverse(file):
    file["signals"]["measured"] = ["a", "b"]
    file["controller"]["tracked"] = ["b", "a"]


def exchange_columns(file):
    for part in "inputs_from", "next_state_from":
        for row in file["controller"][part]["set_points"]:
            row.reverse()


def reverse_loops(file):
    file["controller"]["loops"].reverse()


def exchange_measured(file):
    first, second = file["controller"]["loops"]
    first["measured"], second["measured"] = second["measured"], first["measured"]


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("change", [reverse_tracked, rename_and_reverse, exchange_columns])
@pytest.mark.parametrize("kind", ["tracking", "given static", "output, confidence"])
def test_a_linear_law_keeps_its_set_points(tmp_path, kind, change, version):
    with pytest.raises(ddc.DataError, match="another signal"):
        edited(made(kind), tmp_path, change, version)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("change", [reverse_loops, exchange_measured])
def test_pid_loops_keep_their_set_points(tmp_path, change, version):
    with pytest.raises(ddc.DataError, match="another signal"):
        edited(made("pi, two loops"), tmp_path, change, version)


@pytest.mark.parametrize("designer", [ddc.Tracking, ddc.PID, ddc.Predictive])
def test_another_output_cannot_take_the_set_point(tmp_path, designer):
    def change(file):
        controller, other = file["controller"], file["signals"]["measured"][0]
        if "loops" in controller:
            controller["loops"][0]["measured"] = other
        else:
            controller["tracked"] = [other]

    design = designer(tracked=1).design(outputs(300, 0.02))
    for version in 1, 2:
        with pytest.raises(ddc.DataError, match="tracked"):
            edited(design, tmp_path, change, version)


@pytest.mark.parametrize("factor", [0, 0.5, 1.01])
def test_the_weight_on_the_set_points_can_be_edited(tmp_path, factor):
    def change(file):
        part = file["controller"]["inputs_from"]
        part["set_points"] = (factor * np.array(part["set_points"])).tolist()

    design, warning = edited(made("given static"), tmp_path, change, 2)
    assert "edited" in warning and design._law.tracked == (0, 1)


def test_a_second_edit_does_not_hide_moved_loops(tmp_path):
    def change(file):
        reverse_loops(file)
        file["controller"]["loops"][0]["kp"] *= 0.9

    design = made("pi, two loops")
    with pytest.raises(ddc.DataError, match="another signal"):
        edited(design, tmp_path, change, 2)
    _, warning = edited(design, tmp_path, change, 1)
    (first, _), (second, _) = design.gains.pairing
    assert f"{second}, {first}, in that order" in warning
