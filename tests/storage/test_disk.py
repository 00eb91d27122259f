import copy
import errno
import os

import control as ct
import numpy as np
import pytest

import ddc
from tests.storage.designs import made

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and permissions")


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "design.json").write_text("commissioned")
    return path


def untouched(path):
    return path.read_text() == "commissioned" and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "Full"), KeyboardInterrupt()])
def test_a_failure_loses_nothing(path, monkeypatch, step, error):
    def fail(*_):
        raise error

    design = made("lqr")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(type(error)):
        design.save(path)
    assert untouched(path)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("K", np.full((2, 2), np.nan), "finite"),
        ("K", np.eye(3), "2 by 2"),
        ("controller", ct.tf(1, [1, 0], True), "2 inputs"),
        ("operating_point", (np.full(2, np.inf), np.zeros(2)), "operating_point"),
    ],
)
def test_what_could_not_be_loaded_is_not_written(path, name, value, cause):
    design = copy.deepcopy(made("lqr"))
    setattr(design, name, value)
    with pytest.raises(ValueError, match=cause):
        design.save(path)
    assert untouched(path)


def test_a_design_too_large_to_load_is_not_written(path, monkeypatch):
    monkeypatch.setattr("ddc._storage.disk.LARGEST", 1000)
    with pytest.raises(ddc.DataError, match="too large"):
        made("lqr").save(path)
    assert untouched(path)


@posix
def test_links_and_permissions_stay(path):
    path.chmod(0o640)
    (link := path.with_name("current.json")).symlink_to(path.name)
    made("lqr").save(str(link))
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o640 and ddc.load(path).certified


@posix
def test_a_new_file_has_the_usual_permissions(path):
    made("lqr").save(new := path.with_name("new.json"))
    assert new.stat().st_mode == path.stat().st_mode


@posix
def test_only_a_file_in_an_existing_folder_is_written(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    for target in pipe, tmp_path, tmp_path / "missing" / "design.json":
        with pytest.raises(OSError) as error:
            made("lqr").save(target)
        assert error.value.filename == str(target)
    assert pipe.is_fifo() and list(tmp_path.iterdir()) == [pipe]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    made("lqr").save("~/at home.json")
    assert (tmp_path / "at home.json").is_file()
    assert ddc.load("~/at home.json").certified
