"""Workbooks, MATLAB files and numpy files."""

import datetime
import pickle

import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.testing import assert_allclose

import ddc
from ddc._logs import from_file as files

T, U, X = np.arange(20) / 10, *np.random.default_rng(0).normal(size=(2, 2, 20))
MATRIX = np.vstack([T, U, X]).T
NAMES = ["t", "u1", "u2", "x1", "x2"]
BY_NAME = {"time": "t", "inputs": NAMES[1:3], "states": NAMES[3:]}
BY_POSITION = {"time": 0, "inputs": [1, 2], "states": [3, 4]}
BY_VARIABLE = {"time": "t", "inputs": "u", "states": "x"}


def assert_reads(path, columns, **keywords):
    data = ddc.InputStateData.from_file(path, **columns, **keywords)
    assert_allclose(np.vstack([data.u, data.x]), MATRIX[:, 1:].T, rtol=1e-14)
    assert data.dt == 0.1


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: t,
        lambda t: f"{t:.1f}".replace(".", ","),
        lambda t: datetime.datetime(2024, 1, 2) + datetime.timedelta(seconds=t),
        lambda t: (datetime.datetime(2024, 1, 2) + datetime.timedelta(seconds=t - 1)).time(),
        lambda t: datetime.timedelta(seconds=t),
    ],
)
def test_a_workbook_with_a_title_units_and_notes(tmp_path, stamp):
    rows = [[stamp(t), *rest] for t, *rest in MATRIX.tolist()]
    rows = [["Rig 3"], [], NAMES, ["s", "V", "V", "m", "m"], *rows[:5], [], *rows[5:]]
    path = workbook(tmp_path / "log.xlsx", Notes=[["Operator", "none"]], Log=rows)
    assert_reads(path, BY_NAME)
    assert_reads(path, BY_POSITION)


def test_several_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "log.xlsx", A=[NAMES, *2 * MATRIX], B=[NAMES, *MATRIX])
    with pytest.raises(ddc.DataError, match="A, B with sheet="):
        ddc.InputStateData.from_file(path, **BY_NAME)
    with pytest.raises(ddc.DataError, match="no sheet 'C'"):
        ddc.InputStateData.from_file(path, **BY_NAME, sheet="C")
    assert_reads(path, BY_NAME, sheet="B")


def save_npz(path, variables):
    with path.open("wb") as file:
        np.savez(file, **variables)


@pytest.mark.parametrize("save", [scipy.io.savemat, save_npz])
def test_variables(tmp_path, save):
    path = tmp_path / "log.bin"
    save(path, dict(zip(NAMES, MATRIX.T, strict=True)) | {"rate": 10, "note": "text"})
    assert_reads(path, BY_NAME)
    save(path, {"t": T, "u": U, "x": X.T})
    assert_reads(path, BY_VARIABLE)
    for matrix in (MATRIX, MATRIX.T):
        save(path, {"log": matrix, "rate": 10})
        assert_reads(path, BY_POSITION)
    save(path, {"first": 2 * MATRIX, "second": MATRIX})
    with pytest.raises(ddc.DataError, match=r"first, second.*variable="):
        assert_reads(path, BY_POSITION)
    assert_reads(path, BY_POSITION, variable="second")


def test_a_struct_and_the_oldest_format(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"t": T, "u": U, "x": X}})
    assert_reads(tmp_path / "a.mat", BY_VARIABLE)
    assert_reads(tmp_path / "a.mat", {key: f"run.{name}" for key, name in BY_VARIABLE.items()})
    scipy.io.savemat(tmp_path / "b.mat", {"log": MATRIX}, format="4")
    assert_reads(tmp_path / "b.mat", BY_POSITION)


def test_a_final_state_and_other_lengths(tmp_path):
    np.savez(tmp_path / "log.npz", t=T[:-1], u=U[:, :-1], x=X, short=T[:9])
    data = ddc.InputStateData.from_file(tmp_path / "log.npz", **BY_VARIABLE)
    assert (data.u.shape, data.x.shape, data.states) == ((2, 19), (2, 20), ["x[0]", "x[1]"])
    with pytest.raises(ddc.DataError, match="'short' has 9"):
        ddc.InputStateData.from_file(tmp_path / "log.npz", inputs="short", states="x")
    with pytest.raises(ddc.DataError, match="lengths"):
        ddc.InputOutputData.from_file(tmp_path / "log.npz", inputs="u", outputs="x")


def test_one_array(tmp_path):
    np.save(tmp_path / "log.npy", MATRIX.astype(">f8"))
    assert_reads(tmp_path / "log.npy", BY_POSITION)
    np.save(tmp_path / "log.npy", np.rec.fromarrays(MATRIX.T, names=NAMES))
    assert_reads(tmp_path / "log.npy", BY_NAME)
    assert_reads(tmp_path / "log.npy", BY_POSITION)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap()], dtype=object)
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", t=T, u=trap, x=X)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(Trap()))
    for name in ("a.npy", "b.npz", "c.npy"):
        with pytest.raises(ddc.DataError, match="pickl"):
            assert_reads(tmp_path / name, BY_VARIABLE)
    np.savez(tmp_path / "d.npz", t=T, u=U, x=X, settings=trap)
    assert_reads(tmp_path / "d.npz", BY_VARIABLE)


def test_damaged_and_oversized_files(tmp_path, monkeypatch):
    scipy.io.savemat(tmp_path / "a.mat", {"log": MATRIX})
    np.save(tmp_path / "b.npy", MATRIX)
    workbook(tmp_path / "c.xlsx", Log=MATRIX)
    for path in sorted(tmp_path.iterdir()):
        path.write_bytes(path.read_bytes()[:400])
        with pytest.raises(ddc.DataError, match=f"{path.name}: .*cut short"):
            assert_reads(path, BY_POSITION)
    np.savez_compressed(tmp_path / "d.npz", log=np.zeros((10**4, 5)))
    monkeypatch.setattr(files, "MOST_BYTES", 10**5)
    with pytest.raises(ddc.DataError, match="too large"):
        assert_reads(tmp_path / "d.npz", BY_POSITION)
    with pytest.raises(FileNotFoundError):
        assert_reads(tmp_path / "missing.csv", BY_POSITION)
