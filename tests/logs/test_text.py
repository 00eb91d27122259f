"""Delimited text, as rigs and spreadsheets save it, gives the numbers of a clean file."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ddc

TABLE = np.c_[np.arange(30) / 4 - 2, np.random.default_rng(0).normal(size=(30, 2)) * 40].round(4)
NAMES = ["Time", "Heater 1", "Temp"]
BY_NAME = {"time": "Time", "inputs": "Heater 1", "outputs": "Temp"}
BY_POSITION = {"time": 0, "inputs": 1, "outputs": 2}


def lines(sep=",", form="{:.4f}", mark=".", names=NAMES, before="", after=""):
    rows = [sep.join(form.format(x).replace(".", mark) for x in row) for row in TABLE]
    rows = [before.format(i) + row + after for i, row in enumerate(rows)]
    return [sep.join(names), *rows] if names else rows


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    def read(rows, saved_as="utf-8", end="\n", columns=BY_NAME, **keywords):
        path = tmp_path_factory.mktemp("log") / "log.dat"
        path.write_bytes((end.join(rows) + end).encode(saved_as))
        return ddc.InputOutputData.from_file(path, **columns, **keywords)

    return read


def assert_clean(data):
    assert_allclose(np.vstack([data.u, data.y]), TABLE[:, 1:].T, rtol=1e-14)
    assert data.dt == 0.25
    assert "in 1 experiment" in repr(data)


@given(
    sep=st.sampled_from([",", ", ", ";", "; ", "\t", "   ", "|"]),
    comma=st.booleans(),
    form=st.sampled_from(["{:.4f}", "{:+.8E}", "{:12.4f}", '"{:.4f}"', "{:.10g}"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    title=st.sampled_from([[], ["Rig 3, 20 °C", ""], ["# Gain: 1,5", "% 2024-01-02", "Rate;4"]]),
    units=st.booleans(),
    trailing=st.booleans(),
    named=st.booleans(),
)
def test_any_mix_of_forms(read, sep, comma, form, encoding, end, title, units, trailing, named):
    mark = "," if comma and ("," not in sep or '"' in form) else "."
    rows = lines(sep, form, mark, after=sep * trailing)
    head = [rows[0], *[sep.join(["s", "%", "°C"])] * units] * named
    columns = BY_NAME if named else BY_POSITION
    assert_clean(read(title + head + rows[1:], encoding, end, columns))


CLEAN = lines()
FORMS = {
    "three-digit exponents": [
        row.replace("e+", "e+0").replace("e-", "e-0") for row in lines(form="{:.8e}")
    ],
    "Fortran": [CLEAN[0]] + [row.replace("E", "D") for row in lines(form="{:.8E}")[1:]],
    "typographic minus": [row.replace("-", "−") for row in CLEAN],
    "other case": lines(names=[" TIME ", '"heater 1"', "'temp'"]),
    "units in the names": lines(names=["Time (s)", "Heater 1 [%]", "Temp (°C)"]),
    "units between spaces": lines(" ", names=["Time (s)", "Heater 1 [%]", "Temp (°C)"]),
    "quoted between spaces": lines(" ", names=['"Time"', '"Heater 1"', '"Temp"']),
    "commented header": ["# " + CLEAN[0], *CLEAN[1:]],
    "commented header between spaces": ["# Time, Heater 1, Temp", *lines(" ")[1:]],
    "group names": ["Clock,Rig,Rig", *CLEAN],
    "settings that look like a sample": ["1,30,4", *CLEAN],
    "separator hint": ["sep=;", *lines(";")],
    "index": lines(names=["", *NAMES], before="{},"),
    "R's row numbers": lines(before='"{}",'),
    "settings with names of their own": ["Rate,Samples,Channels", "4,30,2", "", *CLEAN],
    "text first": lines(names=["Mode", *NAMES], before="run {},"),
    "text last": lines(names=[*NAMES, "Note"], after=",fine, really"),
    "quoted text": lines(names=[*NAMES, "Note", "Unused"], after=',"a, b; c",7'),
    "text between tabs": lines("\t", names=[*NAMES, "Note"], after="\tstep 1"),
    "empty column": lines(names=[*NAMES, "Spare"], after=","),
    "blank rows": [*CLEAN[:5], "", "  ", ",,", *CLEAN[5:], "", ",,"],
    "comments within": [*CLEAN[:5], "# a, b, c, d, e, f", *CLEAN[5:]],
    "footer": [*CLEAN, "End of log", "\x1a"],
    "long preamble": [f"Setting {i},{i}" for i in range(200)] + CLEAN,
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Kühler °C", "cp1252"),
        ("Teplota č", "cp1250"),
        ("Температура", "cp1251"),
        ("温度", "cp932"),
    ],
)
def test_code_pages(read, name, encoding):
    data = read(lines(names=[*NAMES[:2], name]), encoding, columns=BY_NAME | {"outputs": name})
    assert_clean(data)
    assert data.outputs == [name]


def test_names_come_from_the_header_and_not_the_units(read):
    rows = lines(names=["t", "valve.cmd", "Kühler"])
    data = read([rows[0], "s,%,°C", *rows[1:]], "cp1252", columns=BY_POSITION)
    assert (data.inputs, data.outputs) == (["valve_cmd"], ["Kühler"])
    assert "cp1252" in repr(data)


def test_thousands(read):
    rows = ["u;y", "1.234,5;1", "2,5;2", "1.000;3"]
    assert read(rows, columns={"inputs": 0, "outputs": 1}).u.tolist() == [[1234.5, 2.5, 1000]]


@pytest.mark.parametrize(
    ("rows", "keyword", "expected"),
    [
        (["u\ty", "1,234\t5", "2,345\t6"], {"decimal": ","}, [1.234, 2.345]),
        (["u\ty", "1,234\t5", "2,345\t6"], {"decimal": "."}, [1234, 2345]),
        (["u;y", "1.234;5,5", "2.345;6,5"], {"decimal": ","}, [1234, 2345]),
        (["u;y", "998;5", "1.002;6"], {"decimal": ","}, [998, 1002]),
        (["u,y", "1,5,2,25", "3,5,4,75"], {"decimal": "."}, [1, 3]),
        (["0,1", "0.5,1.5", "2.5,3.5"], {"header": 0}, [0.5, 2.5]),
        (["0,1", "0.5,1.5", "2.5,3.5"], {"header": None}, [0, 0.5, 2.5]),
    ],
)
def test_what_is_ambiguous_names_its_keyword(read, rows, keyword, expected):
    columns = {"inputs": 0, "outputs": 1}
    with pytest.raises(ddc.DataError, match=f"ambiguous.*{next(iter(keyword))}="):
        read(rows, columns=columns)
    assert read(rows, columns=columns, **keyword).u.tolist() == [expected]


@pytest.mark.parametrize(
    ("rows", "columns", "message"),
    [
        (CLEAN, BY_NAME | {"inputs": "Heater"}, "no column 'Heater'.*'Time', 'Heater 1', 'Temp'"),
        (CLEAN, BY_NAME | {"inputs": 3}, "no column 3"),
        (CLEAN, BY_NAME | {"inputs": "Temp"}, "asked for twice"),
        (CLEAN[1:], BY_NAME, "no names"),
        (lines(names=["Time", "Temp", "Temp"]), BY_NAME | {"inputs": 1}, "positions 1, 2"),
        (CLEAN[:1], BY_NAME, "no rows of numbers"),
        (lines(names=[*NAMES, "Note"], after=",ok"), BY_NAME | {"inputs": 3}, "'ok' in row 2"),
        ([*CLEAN, '9,"1,2'], BY_NAME, "unclosed quote"),
        (["\0\1\2\3binary" * 9], BY_NAME, "not text"),
    ],
)
def test_errors_name_the_cause(read, rows, columns, message):
    with pytest.raises(ddc.DataError, match=message):
        read(rows, columns=columns)


def test_an_index_that_shifts_the_positions_gets_a_warning(read):
    with pytest.warns(ddc.DDCWarning, match="leftover index"):
        read(FORMS["index"], columns=BY_POSITION)


@pytest.mark.parametrize(
    "keyword",
    [{"sep": ";;"}, {"decimal": ";"}, {"encoding": "nope"}, {"header": -1}, {"sheet": 0}],
)
def test_bad_keywords(read, keyword):
    with pytest.raises(ValueError, match=next(iter(keyword))):
        read(CLEAN, **keyword)


def test_full_precision_survives(tmp_path):
    samples = np.random.default_rng(0).normal(size=(50, 2))
    np.savetxt(tmp_path / "log", samples)
    data = ddc.InputOutputData.from_file(tmp_path / "log", inputs=0, outputs=1)
    assert_allclose(data.y[0], samples[:, 1], rtol=1e-15)


@pytest.mark.parametrize(("form", "scale"), [("{:028.6f}", 1), ("{:.30f}", 1e-15)])
@pytest.mark.parametrize("mark", ".,")
def test_leading_zeros_cost_no_digits(read, form, scale, mark):
    rows = [";".join(map(form.format, row)).replace(".", mark) for row in scale * TABLE]
    assert_allclose(read(rows, columns={"inputs": 1, "outputs": 2}).y[0], scale * TABLE[:, 2])


def second_row(row):
    return [*CLEAN[:2], row, *CLEAN[3:]]


WIDE = lines(names=[*NAMES, "Spare"], after=",7")
NOTED = lines(names=[*NAMES, "Note"], after=",ok")
DAMAGED = {
    "a cell too few": ([*WIDE[:2], "-1.75,5,7", *WIDE[3:]], 29, 2),
    "a cell too few between spaces": (
        [row.replace(",", "  ") for row in [*WIDE[:2], "1,5,7", *WIDE[3:]]],
        29,
        2,
    ),
    "bare separators": (second_row(",,"), 29, 2),
    "a spreadsheet's errors": (second_row("#NV,#NV,#NV"), 29, 2),
    "stray quotes": ([*NOTED[:2], '1,2,3,"', NOTED[3], '4,5,6,"', *NOTED[5:]], 27, 2),
    "NaN beside a note of two lines": (
        [*NOTED[:2], "nan,nan,nan,", NOTED[3].replace("ok", '"o\nk"'), *NOTED[4:]],
        29,
        2,
    ),
    "a summary": ([*CLEAN, "", "Mean,1.5,2.5"], 30, 1),
    "a restart": ([*CLEAN[1:], *CLEAN], 60, 2),
    "a bad first cell": (["Heater 1,Temp", "ovf,1", "1,2", "3,4"], 2, 1),
}


@pytest.mark.parametrize("case", DAMAGED)
def test_damage_is_noticed_without_a_clock(read, case):
    rows, samples, runs = DAMAGED[case]
    with pytest.warns(ddc.DDCWarning, match="row"):
        data = read(rows, columns={"inputs": "Heater 1", "outputs": "Temp"})
    assert f"{samples} samples in {runs} experiment" in repr(data)


def test_doubtful_readings_get_a_warning(read):
    with pytest.warns(ddc.DDCWarning, match="one name short"):
        assert_clean(read(lines(before="{},")))
    with pytest.warns(ddc.DDCWarning, match="middle of a number"):
        read(["1,530\n2,531\n3,532\n4,533\n5,5"], end="", columns={"inputs": 0, "outputs": 1})


def test_truth_values(read):
    data = read(["u,y", "True,5.1", "False,5.2"], columns={"inputs": "u", "outputs": "y"})
    assert data.u.tolist() == [[1, 0]]
