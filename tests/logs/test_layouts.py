"""Row order, signals on clocks of their own, and readings that the logger disowns."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import ddc

U = np.repeat([20.0, 35, 25, 45, 30, 15, 40, 22], 10)
Y = (lfilter([0, 0.6], [1, -0.7], U) + np.random.default_rng(1).normal(50, 0.1, 80)).round(2)
K = np.arange(80)
STAMPS = pd.date_range("2025-01-31 23:50", periods=80, freq="30s")
WIDE = pd.DataFrame({"when": STAMPS, "u": U, "y": Y})
#: The input is written on change, and the output at every sample.
LONG = pd.concat(
    [
        pd.DataFrame({"when": STAMPS[::10], "tag": "u", "value": U[::10]}),
        pd.DataFrame({"when": STAMPS, "tag": "y", "value": Y}),
    ],
    ignore_index=True,
)


@pytest.fixture
def read(tmp_path):
    """Return a reader of a text or a frame, which also gives the codes of what it noticed."""

    def load(log, inputs="u", outputs="y", **keywords):
        reader = ddc.InputOutputData.from_dataframe
        if isinstance(log, str):
            (tmp_path / "log").write_text(log, encoding="utf-8")
            log, reader = tmp_path / "log", ddc.InputOutputData.from_file
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ddc.DDCWarning)
            data = reader(log, inputs=inputs, outputs=outputs, **keywords)
        warned = {str(warning.message) for warning in caught}
        return data, {note.code for note in data._record.notes if note.message in warned}

    return load


def check(data, dt, kept=K):
    assert data.dt == pytest.approx(dt, rel=1e-9)
    assert data.u[0].tolist() == U[kept].tolist()
    assert data.y[0].tolist() == Y[kept].tolist()


def lines(*parts):
    return "\n".join(line for part in parts for line in part) + "\n"


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%H:%M:%S"])
@pytest.mark.parametrize("keywords", [{"time": "when"}, {"dt": 30}, {"time": 0, "hold": True}])
def test_newest_first_is_turned_round(read, form, keywords):
    data, codes = read(WIDE[::-1].to_csv(index=False, date_format=form) + "End\n", **keywords)
    check(data, 30)
    assert codes == {"newest_first"}


@pytest.mark.parametrize(
    "frame",
    [
        WIDE[::-1],
        WIDE[::-1].reset_index(drop=True),
        WIDE.set_index("when")[::-1],
        WIDE[["u", "y"]].set_index(K / 2)[::-1],
        pd.DataFrame({"Time (ms)": K * 5, "u": U, "y": Y})[::-1],
    ],
)
def test_a_frame_that_runs_backwards(read, frame):
    data, codes = read(frame, dt=30)
    check(data, 30)
    assert codes == {"newest_first"}


@pytest.mark.parametrize("label", ["level", "time_left", "T", "T1", "x", "h (m)", "t_out"])
def test_a_falling_signal_is_no_clock(read, label):
    data, codes = read(pd.DataFrame({"u": U, "y": Y, label: 100.0 - K}), dt=1)
    check(data, 1)
    assert not codes


def test_an_unnamed_countdown_is_doubted(read):
    data, codes = read(lines(f"{100 - k},{U[k]},{Y[k]}" for k in K), 1, 2, dt=1)
    check(data, 1)
    assert codes == {"unchecked_spacing"}


def test_a_turned_log_names_the_rows_of_the_file(tmp_path):
    frame = WIDE[::-1].copy()
    frame.loc[70, "y"] = np.nan
    frame.to_csv(tmp_path / "log.csv", index=False)
    with pytest.warns(ddc.DDCWarning) as caught:
        ddc.InputOutputData.from_file(tmp_path / "log.csv", inputs="u", outputs="y", time="when")
    assert "row 11 " in str(caught[-1].message)


def test_a_date_column_and_a_time_column(read):
    text = lines(["Tag;Zeit;u;y"], (f"{STAMPS[k]:%d.%m.%Y;%H:%M:%S};{U[k]};{Y[k]}" for k in K))
    check(read(text, time=["Tag", "Zeit"])[0], 30)
    check(read(WIDE.assign(d=STAMPS.date, c=STAMPS.time), time=["d", "c"])[0], 30)
    with pytest.raises(ddc.DataError, match="order"):
        read(text, time=["Zeit", "Tag"])


@pytest.mark.parametrize("order", [["tag", "value", "when"], ["when", "tag", "value"]])
@pytest.mark.parametrize("rows", [LONG, LONG.sort_values("when"), LONG[::-1]])
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ",", "date_format": "%d/%m/%Y %X"}])
def test_long_tables(read, order, rows, style):
    text = rows[order].to_csv(index=False, **style)
    check(read(text, time="when", hold=True)[0], 30)
    data, codes = read(text)
    check(data, 30)
    assert "own_clocks" in codes


def test_long_frames_and_workbooks(read, tmp_path):
    check(read(LONG.astype({"tag": "category"}))[0], 30)
    check(read(LONG.set_index("when"), hold=True)[0], 30)
    check(read(LONG.set_index(["tag", "when"]), hold=True)[0], 30)
    check(read(LONG.sample(frac=1, random_state=0))[0], 30)
    LONG.to_excel(tmp_path / "log.xlsx", index=False)
    path = tmp_path / "log.xlsx"
    check(ddc.InputOutputData.from_file(path, inputs="u", outputs="y", hold=True), 30)


def test_home_assistant_with_an_unavailable_sensor(read):
    rows = LONG.astype({"value": object})[["tag", "value", "when"]]
    rows.loc[[8, 9, 50], "value"] = "unavailable"
    rows = pd.concat([rows[8:], rows[:8]])
    data, _ = read(rows.to_csv(index=False, header=["entity_id", "state", "last_changed"]))
    check(data, 30, np.delete(K, [0, 1, 42]))


def test_wincc_with_validity(read):
    rows = [
        f'"{r.tag}";"{r.when:%d.%m.%Y %X}";{r.value};{int(r.Index != 30)};{45e9 + r.Index}'
        for r in LONG.itertuples()
    ]
    head = ['"VarName";"TimeString";"VarValue";"Validity";"Time_ms"']
    data, codes = read(lines(head, rows, ['"$RT_COUNT$";89;;;']), hold=True)
    check(data, 30, np.delete(K, 22))
    assert "bad_quality" in codes


def test_a_grouped_long_table_keeps_its_header(read):
    rows = LONG[["tag", "value", "when"]].assign(quality=np.where(LONG.index == 30, 0, 192))
    check(read(rows.to_csv(index=False), hold=True)[0], 30, np.delete(K, 22))


def test_influx_with_annotations(read):
    def table(name, host):
        yield "#group,false,false,true,false,false,true,true"
        yield ",result,table,_start,_time,_value,_field,host"
        for r in LONG[LONG.tag == name].itertuples():
            yield f",,0,2025-01-01T00:00:00Z,{r.when:%Y-%m-%dT%XZ},{r.value},{name},{host}"
        yield ""

    check(read(lines(table("u", "a"), table("y", "a")), hold=True)[0], 30)
    with pytest.raises(ddc.DataError, match=r"ambiguous.*'host'"):
        read(lines(table("u", "a"), table("y", "a"), table("y", "b")), hold=True)


def test_a_robot_log_with_other_entries(read):
    rows = ["Timestamp,Name,Value", '0.0,"messages","started"']
    for k in K:
        rows += [f'{1 + k / 50:.6f},"NT:/arm/y",{Y[k]}', f'{1 + k / 50:.6f},"DS:on",true']
        rows += [f'{1.0001 + k / 50:.6f},"NT:/arm/u",{U[k]}']
    check(read(lines(rows), "NT:/arm/u", "NT:/arm/y", hold=True)[0], 0.02)


def test_long_tables_that_need_a_word_from_the_user(read):
    with pytest.raises(ddc.DataError, match="'u', 'y'"):
        read(LONG, outputs="flow")
    with pytest.raises(ddc.DataError, match="which column holds the values"):
        read(LONG.rename(columns={"value": "low"}).assign(high=1.0))
    numbered = LONG.assign(when=(LONG.when - STAMPS[0]).dt.total_seconds())
    with pytest.raises(ddc.DataError, match="each run on its own"):
        read(pd.concat([numbered, numbered]), time="when")


@pytest.mark.parametrize(
    ("head", "names"),
    [
        (["Name;u;Name;y", "SampleTime[ms];5;SampleTime[ms];10", "Unit;V;Unit;V", ""], ("u", "y")),
        (["Time;u;Time;y"], ("u", "y")),
        (["t_u;u;t_y;y"], ("u", "y")),
        (["T_U;U;T_Y;Y"], ("u", "y")),
        (["u;;y;", "Time;Value;Time;Value"], ("u", "y")),
    ],
)
@pytest.mark.parametrize("rows", [80, 160])
def test_a_clock_per_column(read, head, names, rows):
    body = (f"{5 * k};{U[k // 2]};" + (f"{10 * k};{Y[k]}" if k < 80 else ";") for k in range(rows))
    data, codes = read(lines(head, body), *names)
    check(data, 10, K[: rows // 2])
    assert "own_clocks" in codes


def test_two_clocks_of_the_same_rows_change_nothing(read):
    data, codes = read(pd.DataFrame({"time": K / 2, "u": U, "millis": 500 * K + 7, "y": Y}), time=0)
    check(data, 0.5)
    assert not codes


@pytest.mark.parametrize(
    "labels", [("t", "T_amb"), ("t", "T"), ("T1", "T2"), ("x1", "x2"), ("time", "run_time")]
)
def test_a_rising_signal_is_no_second_clock(read, labels):
    pace = 2 if labels[0] == "time" else 3
    data, codes = read(pd.DataFrame({labels[0]: K / 2, "u": U, labels[1]: 90 + K / pace, "y": Y}))
    assert data.y[0].tolist() == Y.tolist() and not codes


def test_a_cooling_curve_named_t_is_no_clock(read):
    check(read(pd.DataFrame({"u": U, "y": Y, "t": 90 * 0.95**K}), dt=1)[0], 1)


def test_blocks_in_a_workbook(tmp_path):
    rows = [["t", "u"], *zip(K, U, strict=True), ["", ""], ["t", "y"], *zip(K, Y, strict=True)]
    pd.DataFrame(rows).to_excel(tmp_path / "log.xlsx", header=False, index=False)
    check(ddc.InputOutputData.from_file(tmp_path / "log.xlsx", inputs="u", outputs="y"), 1)


def test_unlike_clocks_that_differ_are_doubted(read):
    _, codes = read(pd.DataFrame({"t_cmd": K / 2, "u": U, "t_meas": K / 2 + 3, "y": Y}), time=0)
    assert codes == {"layout"}
    _, codes = read(lines(f"{k / 10},{U[k]},{k / 5},{Y[k]}" for k in K), 1, 3, time=0)
    assert codes == {"layout"}


def test_a_codesys_trace(read):
    def block(number, name, values):
        yield from (f"{number}.Variable; PLC.{name}", f"{number}.Size; 4", f"{number}.Data;")
        yield from (f"; {7 + 4 * k}; {values[k]}" for k in K)

    text = lines(["[key]; [value]"], block(0, "y", Y), block(1, "u", U))
    check(read(text, "PLC.u", "y", dt=0.004)[0], 0.004)
    with pytest.raises(ddc.DataError, match=r"'PLC\.y', 'PLC\.u'"):
        read(text, 1, 2)


@pytest.mark.parametrize("title", ["time,{}", "# Channel: {}\nt,value", "\n[{}]"])
def test_stacked_blocks(read, title):
    inputs, outputs = [f"{k / 2},{U[k]}" for k in K[::10]], [f"{k / 2},{Y[k]}" for k in K]
    text = lines([title.format("u")], inputs, [title.format("y")], outputs)
    check(read(text, hold=True)[0], 0.5)


@pytest.mark.parametrize(("event", "sep"), [("u: {} {}", " "), ("# u,{},{}", ",")])
def test_events_above_a_table(read, event, sep):
    events = [event.format(k / 4, U[k]) for k in K[::10]]
    text = lines(events, (f"{k / 4}{sep}{Y[k]}" for k in K))
    check(read(text, outputs=1, time=0, hold=True)[0], 0.25)
    with pytest.raises(ddc.DataError, match="time="):
        read(text, outputs=1)


@pytest.mark.parametrize(
    ("label", "good", "bad"),
    [
        ("Quality", "Good", "Bad_NotConnected"),
        ("y.Quality", 192, 0),
        ("y_status", "OK", "Comm Fail"),
        ("StatusCode", 0, 0x80000000),
        ("valid", True, False),
    ],
)
@pytest.mark.parametrize("hold", [False, True])
def test_quality_columns(read, label, good, bad, hold):
    frame = WIDE.assign(**{label: [bad if k in (33, 34) else good for k in K]})
    data, codes = read(frame.to_csv(index=False), time="when", hold=hold)
    check(data, 30, np.delete(K, [33, 34]))
    assert codes == {"bad_quality", "gaps"}


def test_columns_that_do_not_judge_the_signals(read):
    frame = WIDE.assign(status=K // 30, other_quality=np.where(K % 9, "Good", "Bad"), quality=Y)
    data, codes = read(frame, time="when")
    check(data, 30)
    assert not codes


@pytest.mark.parametrize("code", [-9999, -999.25, 9.9e37, 32767, -3.4028235e38])
def test_sentinels(read, code):
    data, codes = read(WIDE.assign(y=np.where(K == 50, code, Y)), time="when")
    check(data, 30, np.delete(K, 50))
    assert codes == {"sentinel", "gaps"}


def test_a_round_number_within_reach_is_a_reading(read):
    frame = WIDE.assign(u=np.where(U > 30, 65535, U), y=np.minimum(Y * 250, 32767))
    data, codes = read(frame, time="when")
    assert data.u.max() == 65535 and data.y.max() == 32767 and not codes


@pytest.mark.parametrize(
    "document",
    [
        {"t": (K / 2).tolist(), "u": U.tolist(), "y": Y.tolist(), "rig": 3},
        {"data": [{"t": k / 2, "u": U[k], "sensors": {"y": Y[k]}} for k in range(80)]},
        {"u": [[k / 2, U[k]] for k in range(80)], "y": [[k / 2, Y[k]] for k in range(80)]},
    ],
)
def test_json(read, document):
    check(read(json.dumps(document, indent=1), time="t")[0], 0.5)


def test_runs_in_json(read):
    rows = np.column_stack([K / 2, U, Y]).tolist()
    data, _ = read(json.dumps({"up": rows[:30], "down": rows[30:]}), 1, 2, time=0)
    check(data, 0.5)
    assert data._record.lengths == ((30, 30), (50, 50))


@pytest.mark.parametrize(
    ("start", "name"),
    [("PAR1", "Parquet"), ("TDSm", "TDMS"), ("<?xml version='1.0'?>", "XML"), ('{"a": 1}', "JSON")],
)
def test_other_formats_are_named(read, start, name):
    with pytest.raises(ddc.DataError, match=name):
        read(start)


def test_a_loop_that_slows_is_one_experiment_until_it_loses_a_sample(read):
    steps = np.repeat([30, 38, 47], 100) + np.random.default_rng(0).integers(-2, 3, 300)
    frame = pd.DataFrame({"t": steps.cumsum(), "u": np.resize(U, 300), "y": np.resize(Y, 300)})
    data, codes = read(frame, time="t")
    assert data.dt == pytest.approx(steps.mean(), rel=0.01) and codes == {"clock_drift"}
    assert read(frame.drop(index=50), time="t")[0]._record.lengths == ((50, 50), (249, 249))


def test_stamps_with_and_without_nanoseconds(read):
    stamps = [f"7/4/2023 9:15:{k // 2:02}{'.499999999' if k % 2 else ''} PM" for k in K]
    assert read(WIDE.assign(when=stamps).to_csv(index=False), time="when")[0].dt == 0.5
