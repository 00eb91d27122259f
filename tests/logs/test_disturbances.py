"""Measured disturbances through the readers."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import ddc

COUNT = 60
VALVE, LEVEL, FEED = np.random.default_rng(0).uniform(1, 9, (3, COUNT)).round(3)
TIME = np.arange(COUNT, dtype=float)
FRAME = pd.DataFrame({"time": TIME, "feed": FEED, "valve": VALVE, "level": LEVEL})
SIGNALS = {"inputs": "valve", "outputs": "level", "disturbances": "feed"}


def read(frame, **keywords):
    return ddc.InputOutputData.from_dataframe(frame, **(SIGNALS | {"time": "time"} | keywords))


def assert_rows(data, rows=slice(None)):
    assert_allclose(np.vstack([data.u, data.y, data.d]), [VALVE[rows], LEVEL[rows], FEED[rows]])


def long_table(feed_time, feed):
    lists = {"valve": (TIME, VALVE), "level": (TIME, LEVEL), "feed": (feed_time, feed)}
    return pd.concat(
        [pd.DataFrame({"tag": tag, "time": t, "value": v}) for tag, (t, v) in lists.items()],
        ignore_index=True,
    )


def write_labview(path):
    head = "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\nChannels\t3\n"
    head += "Delta_X\t1\t1\t1\n***End_of_Header***\t\n"
    path.write_text(head + FRAME.rename(columns={"time": "X_Value"}).to_csv(sep="\t", index=False))


def write_side_by_side(path):
    pairs = [pd.DataFrame({f"time {name}": TIME, name: FRAME[name]}) for name in SIGNALS.values()]
    pd.concat(pairs, axis=1).to_csv(path, index=False)


def write_labelled_pairs(path):
    rows = zip(FEED, VALVE, LEVEL, strict=True)
    path.write_text("".join(f"feed:{d} valve:{u} level:{y}\n" for d, u, y in rows))


def write_json_pairs(path):
    path.write_text(json.dumps({name: FRAME[["time", name]].values.tolist() for name in FRAME}))


WRITERS = {
    "plain.csv": lambda path: FRAME.to_csv(path, index=False),
    "book.xlsx": lambda path: FRAME.to_excel(path, index=False),
    "records.json": lambda path: FRAME.to_json(path, orient="records"),
    "pairs.json": write_json_pairs,
    "variables.mat": lambda path: scipy.io.savemat(path, FRAME.to_dict("list")),
    "struct.mat": lambda path: scipy.io.savemat(path, {"log": FRAME.to_dict("list")}),
    "one_more.npz": lambda path: np.savez(path, valve=VALVE, level=LEVEL, feed=np.append(FEED, 1)),
    "labview.lvm": write_labview,
    "long.csv": lambda path: long_table(TIME, FEED).to_csv(path, index=False),
    "side_by_side.csv": write_side_by_side,
    "serial.txt": write_labelled_pairs,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_disturbance(tmp_path, name):
    WRITERS[name](tmp_path / name)
    data = ddc.InputOutputData.from_file(tmp_path / name, **SIGNALS)
    assert data.disturbances == ["feed"]
    assert_rows(data)


def test_positions_count_a_serial_monitors_stamp(tmp_path):
    rows = [f"12:00:{k:02}.000 -> {FEED[k]},{VALVE[k]},{LEVEL[k]}" for k in range(COUNT)]
    (path := tmp_path / "log.txt").write_text("\n".join(rows))
    data = ddc.InputOutputData.from_file(path, time=0, disturbances=1, inputs=2, outputs=3)
    assert_rows(data)


def test_a_date_column_and_a_time_column_are_one_clock(tmp_path):
    stamps = pd.date_range("2024-02-28 23:30", periods=COUNT, freq="min")
    frame = FRAME.assign(date=stamps.strftime("%Y-%m-%d"), time=stamps.strftime("%H:%M:%S"))
    frame.to_csv(path := tmp_path / "log.csv", index=False)
    clock = ["date", "time"]
    for data in read(frame, time=clock), ddc.InputOutputData.from_file(path, time=clock, **SIGNALS):
        assert data.dt == 60
        assert_rows(data)


def test_it_is_turned_round_with_the_other_signals():
    with pytest.warns(ddc.DDCWarning, match="newest first"):
        assert_rows(read(FRAME[::-1]), slice(None))


@pytest.mark.parametrize("code", [np.nan, -9999, 32767])
def test_a_lost_reading_splits_the_record(code):
    with pytest.warns(ddc.DDCWarning):
        data = read(FRAME.assign(feed=np.where(TIME == 20, code, FEED)))
    assert "2 experiments" in str(data)
    assert_rows(data, TIME != 20)


def test_its_quality_column_is_heeded():
    with pytest.warns(ddc.DDCWarning):
        data = read(FRAME.assign(feed_quality=np.where(TIME == 20, "Bad", "Good")))
    assert_rows(data, TIME != 20)


@pytest.mark.parametrize("name", ["status", "quality", "t", "daytime"])
def test_it_is_not_taken_for_a_clock_or_a_verdict(name):
    falling = np.repeat([192.0, 2, 1], COUNT // 3) if name[0] in "sq" else TIME[::-1]
    frame = pd.DataFrame({name: falling, "valve": VALVE, "level": LEVEL})
    data = read(frame, time=None, disturbances=name)
    assert_array_equal(np.vstack([data.d, data.u]), [falling, VALVE])


def test_a_slow_one_is_held_and_does_not_set_the_period():
    held = np.repeat(FEED[::5], 5)
    for data in (
        read(FRAME.assign(feed=held)),
        read(FRAME.assign(feed=held), hold=True),
        read(FRAME.assign(feed=np.where(TIME % 5, np.nan, FEED)), hold=True),
        read(long_table(TIME[::5], FEED[::5]), hold=True),
    ):
        assert data.dt == 1
        assert_array_equal(np.vstack([data.d, data.y]), [held, LEVEL])


def test_a_fast_one_is_averaged_without_a_warning():
    fast = np.random.default_rng(1).normal(size=4 * COUNT)
    data = read(long_table(np.arange(4 * COUNT) / 4, fast), hold=True)
    assert_allclose(data.d[0, :-1], fast.reshape(-1, 4).mean(axis=1)[:-1])


def test_a_constant_one_needs_one_reading():
    data = read(long_table([-5.0], [3.0]), hold=True)
    assert_array_equal(data.d, np.full((1, COUNT), 3.0))


def test_a_silent_sensor_is_not_held_for_ever():
    with pytest.warns(ddc.DDCWarning, match="'feed' has no recent reading at 26 of 60"):
        data = read(long_table(TIME[:30:2], FEED[:30:2]), hold=True)
    assert_array_equal(data.y[0], LEVEL[:34])


def test_a_clock_from_another_origin_is_refused():
    with pytest.raises(ddc.DataError, match="do not overlap"):
        read(long_table(TIME - 1000, FEED), hold=True)


@pytest.mark.parametrize("column", ["valve", "level", "Valve", "time"])
@pytest.mark.parametrize("frame", [FRAME, long_table(TIME, FEED)], ids=["wide", "long"])
def test_a_column_has_one_role(frame, column):
    with pytest.raises(ddc.DataError, match=r"twice|nor one such signal"):
        read(frame, disturbances=column)


def test_an_empty_list_means_none():
    assert read(FRAME, disturbances=[]).d is None


def test_state_data_say_that_they_take_none():
    for reader, source in (
        (ddc.InputStateData.from_dataframe, FRAME),
        (
            ddc.InputStateData.from_file,
            "log.csv",
        ),
    ):
        with pytest.raises(ddc.DataError, match="InputStateData takes no disturbances"):
            reader(source, inputs="valve", states="level", disturbances="feed")
