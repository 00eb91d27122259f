"""LabVIEW's files and oscilloscopes' exports, whose period may stand only in a header."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ddc

U, Y = np.random.default_rng(0).normal(size=(2, 12)).round(3)
DT = 1 / 12800


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(lines, saved_as="utf-8", end="\r\n", **keywords):
        path = tmp_path_factory.mktemp("log") / "log.txt"
        path.write_bytes((end.join(lines) + end).encode(saved_as))
        return ddc.InputOutputData.from_file(path, **{"inputs": "CH1", "outputs": "CH2"} | keywords)

    return read


def assert_clean(data, dt=DT):
    assert_allclose(np.vstack([data.u, data.y]), [U, Y], rtol=1e-14)
    assert data.dt == pytest.approx(dt, rel=1e-6)
    assert "in 1 experiment" in repr(data)


def lvm(clocks="No", size=12, absolute=False, pause=0.0, periods=(DT, DT), sep="\t", mark="."):
    """Write segments of `size` samples, with a `pause` between them."""
    rows = [["LabVIEW Measurement", ""], ["Writer_Version", "2"], ["Decimal_Separator", mark]]
    rows += [["X_Columns", clocks], ["***End_of_Header***", ""]]
    gap = [""] * (clocks == "Multi")
    for first in range(0, 12, size):
        start = first * DT + first // size * pause
        origin = 0 if absolute else start
        settings = {
            "Samples": [str(size)] * 2,
            "Date": ["2021/03/04"] * 2,
            "Time": [f"10:15:{20 + start:.12f}"] * 2,
            "X0": [f"{origin:.16E}"] * 2,
            "Delta_X": [f"{period:.6E}" for period in periods],
        }
        rows += [["", ""], ["Channels", "2", "", ""]]
        rows += [[key, a, *gap, b, ""] for key, (a, b) in settings.items()]
        rows += [["***End_of_Header***"], ["X_Value", "CH1", *["X_Value"] * len(gap), "CH2"]]
        rows[-1].append("Comment")
        for k in range(size):
            a, b = ("" if clocks == "No" else f"{origin + k * each:.6E}" for each in periods)
            rows.append([a, f"{U[first + k]:.6f}", *[b] * len(gap), f"{Y[first + k]:.6f}"])
    return [sep.join(cell.replace(".", mark) for cell in row) for row in rows]


@given(
    clocks=st.sampled_from(["No", "One", "Multi"]),
    size=st.sampled_from([12, 4, 1]),
    absolute=st.booleans(),
    marks=st.sampled_from(["\t.", "\t,", ",.", ";,"]),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    time=st.sampled_from([None, 0, "X_Value", "time"]),
)
def test_labview_in_any_mix_of_forms(read, clocks, size, absolute, marks, encoding, end, time):
    lines = lvm(clocks, size, absolute, sep=marks[0], mark=marks[1])
    data = read(lines, encoding, end, time=time)
    assert_allclose(np.vstack([data.u, data.y]), [U, Y], rtol=1e-14)
    assert data.dt == pytest.approx(DT, rel=1e-4)
    assert "in 1 experiment" in repr(data)


@pytest.mark.parametrize("clocks", ["No", "One"])
@pytest.mark.parametrize("absolute", [False, True])
def test_a_pause_between_segments_splits_the_record(read, clocks, absolute):
    with pytest.warns(ddc.DDCWarning, match="split into 3"):
        read(lvm(clocks, 4, absolute, pause=0.01))


@pytest.mark.parametrize("clocks", ["No", "Multi"])
def test_channels_on_different_clocks_are_refused(read, clocks):
    for periods in [(DT, 2 * DT), (1e-7, 2e-7)]:
        with pytest.raises(ddc.DataError, match="different clocks"):
            read(lvm(clocks, periods=periods))


def test_labview_without_a_true_period(read):
    lines = [line.replace("Samples\t12\t12", "Samples\t1\t1") for line in lvm(periods=(1, 1))]
    assert read(lines).dt is True
    assert_clean(read(lines, dt=0.3), 0.3)
    with pytest.raises(ddc.DataError, match="dt="):
        read(lines, time="X_Value")
    with pytest.raises(ddc.DataError, match="commas both"):
        read(lvm(sep=",", mark=","))


def rows(form):
    return [form.format(k=k + 22, t=(k - 5) * DT, u=U[k], y=Y[k]) for k in range(12)]


TEKTRONIX = ["Record Length,12", f"Sample Interval,{DT}", "Source,{}", *[","] * 9]
COUNTED = {
    "Rigol": [
        "X,CH1,CH2,Start,Increment,",
        f"Sequence,Volt,Volt,-1e-3,{DT:e}",
        *rows("{k},{u},{y},"),
    ],
    "Rigol, in one row": [f"CH1(V),CH2(V),t0 = -1e-3s, tInc = {DT}s,", *rows("{u},{y},,")],
    "an interval with a unit": [
        "Probe attenuation:,10X,10X",
        "Time interval :,78.125uS,78.125uS",
        "index,CH1,CH2",
        *rows("{k},{u},{y}"),
    ],
    "a rate": ["Record Length,Analog:12", "Sample Rate,12.8kSa/s", "CH1,CH2", *rows("{u},{y}")],
    "Keysight": ["Points:,12,12", f"XInc:,{DT},{DT}", "XOrg:,0,0", ",CH1,CH2", *rows(",{u},{y}")],
}
TIMED = {
    "Siglent": [
        "Record Length,Analog:12",
        "Sample Interval,CH1:1E-9 CH2:1E-9",
        "Source,CH1,CH2",
        "Second,Volt,Volt",
        *rows("{t},{u},{y}"),
    ],
    "Keysight": ["x-axis,CH1,CH2", "second,Volt,Volt", *rows("{t:+E},{u:+E},{y:+E}")],
    "Tektronix": [*TEKTRONIX[:2], "", "TIME,CH1,CH2", *rows("{t},{u},{y}")],
    "Tektronix, with settings at the side": [
        f"{left.format('CH1')},,{u},,{left.format('CH2')},,{y},"
        for left, u, y in zip(TEKTRONIX, rows("{t},{u}"), rows("{t},{y}"), strict=True)
    ],
}


@pytest.mark.parametrize("scope", COUNTED)
@pytest.mark.parametrize("time", [None, "time"])
@pytest.mark.parametrize("marks", [",.", ";,", "\t."])
def test_a_period_in_the_header(read, scope, time, marks):
    lines = [line.translate(str.maketrans(",.", marks)) for line in COUNTED[scope]]
    data = read(lines, time=time, decimal=marks[1])
    assert_clean(data)
    assert repr(data).endswith(" s")


@pytest.mark.parametrize("scope", TIMED)
def test_a_column_of_seconds(read, scope):
    assert_clean(read(TIMED[scope], time="time"))


def test_a_count_of_samples_becomes_seconds(read):
    lines = COUNTED["Rigol"]
    assert_clean(read(lines, time="X"))
    assert_clean(read(lines, time=0, inputs=1, outputs=2, dt=DT))
    assert_clean(read(lines, dt=0.5), 0.5)
    with pytest.warns(ddc.DDCWarning, match="split into 2"):
        read(lines[:6] + lines[9:])
    with pytest.raises(ddc.DataError, match="Increment"):
        read([lines[0], "Sequence,Volt,Volt,,", *lines[2:]], time="X")


@pytest.mark.parametrize(
    "title",
    [["Sample interval,10"], ["Start,0", "Increment,5"], ["Start,Stop,Increment", "0,9,3", ""]],
)
def test_other_settings_are_no_period(read, title):
    assert read([*title, "CH1,CH2", *rows("{u},{y}")]).dt is True


def test_times_of_their_own_are_not_replaced(read):
    lines = [*TEKTRONIX[:2], "TIME,CH1,CH2", *[f"{3 * k * DT},{U[k]},{Y[k]}" for k in range(12)]]
    assert_clean(read(lines, time="TIME"), 3 * DT)
    assert read(lines).dt is True
