"""Clocks, and the breaks that split a log into experiments."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ddc
from benchmarks.rigs import simulate

A, B = np.array([[0.9]]), np.array([[0.5]])
U = np.random.default_rng(0).uniform(-1, 1, (1, 40))
X = simulate(A, B, U, np.ones(1))[:, :-1]
COLUMNS = {"time": "t", "inputs": "u", "states": "x"}
MIDNIGHT = pd.date_range("2024-02-01 23:59:50", periods=40, freq="500ms")


@pytest.fixture
def read(tmp_path):
    def read(time=None, edit=lambda rows: rows, columns=COLUMNS, **keywords):
        time = np.arange(40) / 2 if time is None else time
        rows = [f"{t};{u};{x}" for t, u, x in zip(time, U[0], X[0], strict=True)]
        (tmp_path / "log.csv").write_text("\n".join(["t;u;x", *edit(rows)]))
        return ddc.InputStateData.from_file(tmp_path / "log.csv", **columns, **keywords)

    return read


STAMPS = {
    "negative": np.arange(40) / 2 - 7,
    "epoch": np.arange(40) / 2 + 1.7e9,
    "ISO": [stamp.isoformat() for stamp in MIDNIGHT],
    "daylight saving": pd.date_range("2024-03-31 00:59:50Z", periods=40, freq="500ms").tz_convert(
        "Europe/Berlin"
    ),
    "durations": [str(stamp - MIDNIGHT[0]) for stamp in MIDNIGHT],
    "one-digit hours": [str((stamp - MIDNIGHT[0]).to_pytimedelta()) for stamp in MIDNIGHT],
    **{
        form: MIDNIGHT.strftime(form)
        for form in [
            "%d.%m.%Y %H:%M:%S,%f",
            "%d/%m/%Y %H:%M:%S.%f",
            "%m/%d/%Y %I:%M:%S.%f %p",
            "%Y/%m/%d %H:%M:%S.%f",
            "%d-%b-%Y %H:%M:%S.%f",
            "%H:%M:%S.%f",
            "%H:%M:%S,%f",
            "%I:%M:%S.%f %p",
            "%M:%S.%f",
        ]
    },
}


@pytest.mark.parametrize("kind", STAMPS)
def test_stamps(read, kind):
    data = read(STAMPS[kind])
    assert data.dt == 0.5
    assert "40 samples in 1 experiment" in repr(data)


def test_stamps_that_need_their_format(read):
    minutes = [f"10:{i:02}" for i in range(40)]
    with pytest.raises(ddc.DataError, match=r"ambiguous.*time_format="):
        read(minutes)
    assert (read(minutes, time_format="%H:%M").dt, read(minutes, time_format="%M:%S").dt) == (60, 1)
    with pytest.raises(ddc.DataError, match="time_format="):
        read(MIDNIGHT.strftime("day %j at %Hh%Mm%S.%f"))
    form = "day %j at %Hh%Mm%S.%f"
    assert read(MIDNIGHT.strftime(form), time_format=form).dt == 0.5


def test_jitter_is_reported(read):
    data = read(np.arange(40) / 2 + np.random.default_rng(0).uniform(-0.02, 0.02, 40))
    assert data.dt == pytest.approx(0.5, rel=0.01)
    assert "jitter" in repr(data)
    assert "jitter" in repr(data.diagnose())


def replaced(row):
    return lambda rows: [*rows[:20], row, *rows[21:]]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda rows: rows[:20] + rows[23:], "row 22 .*gap"),
        (lambda rows: rows[:20] + rows[19:], "row 22 .*repeats"),
        (lambda rows: rows[:20] + rows, "row 22 .*backwards"),
        (lambda rows: ["", *rows[:20], "t;u;x", *rows], "row 23 .*no finite number"),
        (replaced("10.0;;0.3"), "row 22 .*empty cell.*'u'"),
        (replaced(";0.1;0.3"), "row 22 .*empty cell.*'t'"),
        (replaced("10.0;0.1"), "row 22 .*empty cell.*'x'"),
        (replaced("10.0;0.1;#N/A"), "row 22 .*#N/A"),
        (replaced("10.0;inf;0.3"), "row 22 .*inf"),
        (replaced("10.0;0.1;0.310.5;0.2;0.4"), "row 22 .*0.310.5"),
        (replaced("10.0;0.1;0.3;0.2"), "row 22 .*too many cells"),
        (replaced(";;"), "row 23 .*gap"),
    ],
)
def test_no_transition_spans_a_break(read, edit, message):
    with pytest.warns(ddc.DDCWarning, match=f"2 experiments: {message}"):
        data = read(edit=edit)
    assert data.dt == 0.5
    assert data.diagnose().exact
    assert_allclose(data.model().A, A)


def test_a_lost_sample_splits_without_a_clock(read):
    with pytest.warns(ddc.DDCWarning, match="row 22"):
        data = read(edit=replaced("nan;nan;nan"), columns={"inputs": 1, "states": 2})
    assert data.diagnose().exact


def test_a_lone_sample_between_breaks(read):
    with pytest.warns(ddc.DDCWarning, match="4 experiments"):
        data = read(edit=lambda rows: [rows[0], *rows[2:20], rows[21], *rows[23:]])
    assert ddc.LQR(1, 1).design(data.remove_offset()).certified


def test_a_last_row_that_was_cut_short(read):
    with pytest.warns(ddc.DDCWarning, match="left out: row 42"):
        assert read(edit=lambda rows: [*rows, "20.0;0."]).u.shape == (1, 40)


def test_clocks_that_cannot_be_used(read):
    for time in (np.arange(40) // 10, np.arange(40) ** 2):
        with pytest.raises(ddc.DataError, match=r"hold=True.*give dt="):
            read(time)


def test_a_given_period_must_agree_with_the_clock(read):
    assert read(np.arange(40) * 500, dt=0.5).dt == 0.5
    with pytest.raises(ddc.DataError, match="contradicts"):
        read(dt=2)


def test_data_frames_split_too():
    frame = pd.DataFrame({"u": U[0], "x": X[0]}, index=MIDNIGHT)
    frame.iloc[20, 0] = np.nan
    before = frame.copy()
    with pytest.warns(ddc.DDCWarning, match="row 20"):
        data = ddc.InputStateData.from_dataframe(frame, inputs="u", states="x", time="index")
    assert (data.dt, data.diagnose().exact) == (0.5, True)
    assert frame.equals(before)


def test_a_damaged_first_row_is_not_taken_for_a_header(read):
    with pytest.warns(ddc.DDCWarning, match="left out: row 2 "):
        read(edit=lambda rows: ["#DIV/0!;0.1;0.2", *rows])


def test_a_spreadsheets_days(read):
    days = 45000 + np.arange(40) / 86400
    with pytest.warns(ddc.DDCWarning, match="count days"):
        read(days)
    assert read(days, dt=1).dt == 1


def test_compact_stamps_short_years_and_a_mistyped_format(read):
    times = pd.date_range("2021-01-31 23:59:50", periods=40, freq="s")
    assert read(times.strftime("%H%M%S"), time_format="%H%M%S").dt == 1
    assert read(times.strftime("%d.%m.%y %H:%M:%S")).dt == 1
    with pytest.raises(ddc.DataError, match="not a valid format"):
        read(times, time_format="%Y-%M-%d %H:%M:%S")


@pytest.mark.parametrize("units", ["ms,-,rpm", "[ms],[V],[rad/s]", "ms,counts,ticks"])
def test_a_row_of_units_gives_the_unit_of_the_period(tmp_path, units):
    rows = [f"{20 * k},{k % 3},{k * k}" for k in range(9)]
    (tmp_path / "log.csv").write_text("\n".join(["t,u,y", units, *rows]))
    data = ddc.InputOutputData.from_file(tmp_path / "log.csv", time="t", inputs="u", outputs="y")
    assert "dt = 20 ms" in repr(data)
