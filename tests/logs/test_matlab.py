"""Struct arrays, MATLAB's other versions, the axis of time, and the size limit."""

import gzip
import struct
import sys
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

import ddc
from ddc._logs import from_file as files

T, U, X = np.arange(20) / 10, *np.random.default_rng(0).normal(size=(2, 2, 20))


def save_5(path, variables):
    def packed(value):
        if isinstance(value, list):
            array = np.empty((1, len(value)), [(field, object) for field in value[0]])
            array[0] = [tuple(map(packed, element.values())) for element in value]
            return array
        return {k: packed(v) for k, v in value.items()} if isinstance(value, dict) else value

    scipy.io.savemat(path, packed(variables), do_compression=True)


def hdf5(path):
    h5py.File(path, "w", userblock_size=512).close()
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return h5py.File(path, "r+")


def save_73(path, variables):
    def write(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, part in value.items():
                write(node, field, part)
        elif isinstance(value, list):
            node, kind = group.create_group(name), "struct"
            for field in value[0]:
                parts = [write(hidden, str(next(count)), element[field]) for element in value]
                node.create_dataset(field, data=[[p.ref] for p in parts], dtype=h5py.ref_dtype)
        else:
            kind = "char" if isinstance(value, str) else "double"
            array = np.atleast_2d(np.array([*map(ord, value)], "u2") if kind == "char" else value)
            node = group.create_dataset(name, data=array.T if array.size else [0, 0])
            if not array.size:
                node.attrs["MATLAB_empty"] = 1
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with hdf5(path) as file:
        hidden, count = file.create_group("#refs#"), iter(range(999))
        for name, value in variables.items():
            write(file, name, value)


@pytest.fixture(params=[save_5, save_73])
def read(request, tmp_path):
    def read(variables, **keywords):
        request.param(tmp_path / "log.mat", variables)
        return ddc.InputStateData.from_file(tmp_path / "log.mat", **keywords)

    return read


def assert_holds(data, u, x, dt=0.1):
    assert_allclose(data.u, np.atleast_2d(u))
    assert_allclose(data.x, np.atleast_2d(x))
    assert data.dt == pytest.approx(dt)


def scope(*signals, time=T):
    signals = [{"values": values, "dimensions": 1, "label": label} for label, values in signals]
    return {"time": time[:, None], "signals": signals if len(signals) > 1 else signals[0]}


def test_simulink_by_labels(read):
    log = {"Scope": scope(("volts", U[:1].T), ("<state>", X.T), ("", U[1:].T)), "tout": T[::2]}
    data = read(log, time="time", inputs="volts", states="state")
    assert_holds(data, U[0], X)
    assert data.states == ["state[0]", "state[1]"]
    data = read(log, time="time", inputs="Scope.signals(3).values", states="state[1]")
    assert_holds(data, U[1], X[1])
    with pytest.raises(ddc.DataError, match=r"no column 'amps'.*'volts'"):
        read(log, inputs="amps", states="state")


def test_simulink_with_a_variable_per_signal(read):
    log = {"u": scope(("", U.T)), "x": scope(("", X[:, None])), "slow": scope(("", T), time=3 * T)}
    assert_holds(read({"out": log}, time="time", inputs="u", states="x"), U, X)
    spelled = {"time": "u.time", "inputs": "u.signals.values", "states": "x.signals.values"}
    assert_holds(read(log, **spelled), U, X)
    untimed = {"log": scope(("u", U.T), ("x", X.T), time=np.empty(0)), "tout": T}
    assert_holds(read(untimed, time="tout", inputs="u", states="x"), U, X)


def capture(*signals):
    fields = ("Name", "Path", "XIndex", "Data")
    return {
        "rec1": {
            "X": [{"Name": "", "Data": T[::2]}, {"Name": "", "Data": T}],
            "Y": [dict(zip(fields, signal, strict=True)) for signal in signals],
            "Description": {"General": {"User": "lab"}},
        }
    }


def test_dspace(read):
    log = capture(
        ("Out1", "Model Root/Drive/Volts", 2, U[0]),
        ("Out1", "Model Root/Motor/Speed", 2, X[0]),
        ('"Model Root"/"Load"/"Speed"/"Out1"', "", 2, X[1]),
        ("current", "Model Root/Labels", 1, U[1, ::2]),
        ("angle", "Model Root/Labels", 1, X[1, ::2]),
    )
    data = read(log, time="time", inputs="Volts", states=["Motor/Speed", "Load/Speed/Out1"])
    assert_holds(data, U[0], X)
    assert_holds(read(log, time="X", inputs="current", states="angle"), U[1, ::2], X[1, ::2], 0.2)
    with pytest.raises(ddc.DataError, match="hold=True"):
        read(log, time="time", inputs="current", states="Motor/Speed")
    data = read(log, time="time", inputs="current", states="Motor/Speed", hold=True)
    assert_holds(data, U[1, ::2].repeat(2), X[0])
    with pytest.raises(ddc.DataError, match="'Motor/Speed', 'Load/Speed'"):
        read(log, inputs="Volts", states="Speed")


def test_signals_on_different_clocks_are_not_paired_by_row(read):
    log = {"u": scope(("", U[0])), "x": scope(("", X[0]), time=T + 0.05)}
    for time in ("time", None):
        with pytest.raises(ddc.DataError):
            read(log, time=time, inputs="u", states="x")


def test_other_struct_arrays(read):
    runs = {"run": [{"t": T, "u": 2 * U, "x": X}, {"t": T, "u": U, "x": X}]}
    assert_holds(read(runs, variable="run(2)", time="t", inputs="u", states="x"), U, X)
    samples = {"log": [{"t": T[k], "u": U[0, k], "x": X[0, k]} for k in range(20)]}
    assert_holds(read(samples, time="t", inputs="u", states="x"), U[0], X[0])
    channels = {"log": [{"name": "u", "data": U}, {"name": "x", "data": X}]}
    assert_holds(read(channels, dt=0.1, inputs="u", states="x"), U, X)


def test_version_73_names_its_extra_and_the_objects_it_cannot_read(tmp_path, monkeypatch):
    with hdf5(path := tmp_path / "log.mat") as file:
        file.create_dataset("speed", data=np.ones((6, 1), "u4")).attrs["MATLAB_object_decode"] = 3
    with pytest.raises(ddc.DataError, match=r"timeseries.*Structure With Time"):
        ddc.InputStateData.from_file(path, inputs="u", states="speed")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"ddc-control\[hdf5\]"):
        ddc.InputStateData.from_file(path, inputs="u", states="speed")


@pytest.mark.parametrize(("order", "kind"), [("<", 0), (">", 1000)])
def test_version_4_in_either_byte_order(tmp_path, order, kind):
    with (tmp_path / "log.dat").open("wb") as file:
        for name, values in {b"t\0": T[None], b"u\0": U, b"x\0": X}.items():
            file.write(struct.pack(order + "5i", kind, *values.shape, 0, 2) + name)
            file.write(values.astype(order + "f8").tobytes("F"))
    data = ddc.InputStateData.from_file(tmp_path / "log.dat", time="t", inputs="u", states="x")
    assert_holds(data, U, X)


@pytest.mark.parametrize("suffix", ["mat", "npz"])
def test_a_matrix_lies_as_its_neighbours_do(tmp_path, suffix):
    def read(**variables):
        path = tmp_path / f"log.{suffix}"
        scipy.io.savemat(path, variables) if suffix == "mat" else np.savez(path, **variables)
        return ddc.InputStateData.from_file(path, inputs="u", states="x", dt=0.1)

    x = np.random.default_rng(1).normal(size=(5, 5))
    for u in (U[:, :5], U[:, :4], U[:1, :5]):
        assert_holds(read(u=u, x=x), u, x)
        assert_holds(read(u=u.T, x=x.T, t=T[None, :5]), u, x)
    assert_holds(read(u=U[0, :3], x=x[:, :3]), U[0, :3], x[:, :3])
    with pytest.raises(ddc.DataError, match="square"):
        read(u=x, x=x, a=U[:, :5], b=U[:, :5].T)


def element(kind, content):
    return struct.pack("<2I", kind, len(content)) + content + bytes(-len(content) % 8)


def test_an_object_leaves_the_other_variables_readable(tmp_path):
    def matrix(*parts):
        return element(14, b"".join(element(*part) for part in parts))

    flags = [(6, struct.pack("<2I", kind, 0)) for kind in (17, 13)]
    number = matrix(flags[1], (5, struct.pack("<2i", 1, 1)), (1, b""), (6, bytes(4)))
    opaque = matrix(flags[0], (1, b"speed"), (1, b"MCOS"), (1, b"timeseries"), (14, number[8:]))
    save_5(path := tmp_path / "log.mat", {"u": U, "x": X})
    path.write_bytes(path.read_bytes() + opaque)
    assert_holds(ddc.InputStateData.from_file(path, inputs="u", states="x", dt=0.1), U, X)
    with pytest.raises(ddc.DataError, match=r"no column 'speed'.*timeseries"):
        ddc.InputStateData.from_file(path, inputs="u", states="speed")


def test_a_size_past_the_limit_is_refused_before_unpacking(tmp_path, monkeypatch):
    # Only the start of each 80 GB matrix is there, so reading on would call the file damaged.
    parts = [(6, struct.pack("<2I", 6, 0)), (5, struct.pack("<2i", 10**5, 10**5)), (1, b"x")]
    packed = zlib.compress(element(14, b"".join(element(*part) for part in parts)))
    start = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(packed))
    (tmp_path / "a.mat").write_bytes(start + packed)
    with hdf5(tmp_path / "b.mat") as file:
        file.create_dataset("run/x", (10**5, 10**5), float, compression="gzip")
    save_5(tmp_path / "c.mat", {"run": {"x": np.zeros(10**5)}})
    monkeypatch.setattr(files, "MOST_BYTES", 10**5)
    for path in tmp_path.iterdir():
        with pytest.raises(ddc.DataError, match=r"too large.*limit"):
            ddc.InputStateData.from_file(path, inputs=0, states=1)
    (tmp_path / "d.gz").write_bytes(gzip.compress(b"1,2\n" * 99))
    with pytest.raises(ddc.DataError, match="Unpack it"):
        ddc.InputStateData.from_file(tmp_path / "d.gz", inputs=0, states=1)


def test_too_little_memory_is_not_called_damage(tmp_path, monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    save_5(tmp_path / "log.mat", {"x": X})
    monkeypatch.setattr(scipy.io, "loadmat", exhausted)
    with pytest.raises(ddc.DataError, match="too large for the memory"):
        ddc.InputStateData.from_file(tmp_path / "log.mat", inputs=0, states=1)
