"""Coarse and jittery clocks, their units, and stamps that pass midnight."""

import datetime
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import ddc


def log(time, name="t", noise=0.01):
    rng = np.random.default_rng(1)
    u = rng.normal(size=len(time))
    y = lfilter([0, 0.3], [1, -0.8], u) + noise * rng.normal(size=len(time))
    return pd.DataFrame({name: time, "u": u, "y": y})


def read(frame, **keywords):
    return ddc.InputOutputData.from_dataframe(frame, time=0, inputs="u", outputs="y", **keywords)


def lengths(data):
    return [length for length, _ in data._record.lengths]


def ticks(time, tick):
    return np.floor(time / tick) * tick


K = np.arange(600)
RNG = np.random.default_rng(0)
CLOCKS = {
    "30 ms on ticks of 15.6": (np.round(ticks(30 * K + 7, 15.625)), 30),
    "20 ms on ticks of 15.6": (np.round(ticks(20 * K, 15.625)), 20),
    "300 Hz through Excel": (np.round(K / 300, 3), 1 / 300),
    "400 Hz through Excel": (np.round(K / 400, 3), 1 / 400),
    "a loop of 20 to 22 ms": (np.floor(np.cumsum(RNG.uniform(20, 22, 600))), 21),
    "2.7 ms on whole ms": (np.floor(2.7 * K), 2.7),
    "4 Hz on whole seconds": (np.floor(K / 4 + 0.5), 0.25),
    "stamps that come late": (K + RNG.uniform(0, 0.6, 600), 1),
    "bursts": (ticks(2.0 * K, 8) + K % 4 * 0.05 + RNG.uniform(0, 0.05, 600), 2),
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_a_poor_clock_on_even_sampling(kind):
    time, period = CLOCKS[kind]
    data = read(log(time))
    assert lengths(data) == [600]
    assert data.dt == pytest.approx(period, rel=0.003)
    assert read(log(time), dt=period).dt == period
    with pytest.warns(ddc.DDCWarning, match="2 experiments.*gap"):
        data = read(log(time).drop(range(300, 304)))
    assert lengths(data) == ([298, 294] if "seconds" in kind else [300, 296])
    assert data.dt == pytest.approx(period, rel=0.005)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    period=st.floats(1e-4, 100),
    tick=st.floats(0.001, 0.85) | st.floats(1.3, 6),
    jitter=st.floats(0, 0.05),
    adds_up=st.booleans(),
    gaps=st.dictionaries(st.sampled_from([100, 250, 400]), st.integers(3, 40)),
    seed=st.integers(0, 1000),
)
def test_splits_are_where_samples_are_missing(period, tick, jitter, adds_up, gaps, seed):
    rng = np.random.default_rng(seed)
    errors = rng.uniform(-jitter, jitter, len(K))
    true = K + rng.uniform(0, 10) + (np.cumsum(errors) if adds_up else errors)
    frame = log(period * ticks(true, tick))
    kept = frame.drop([start + i for start, size in gaps.items() for i in range(size)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = read(kept)
    assert (len(lengths(data)), len(caught)) == (1 + len(gaps), bool(gaps))
    assert data.dt == pytest.approx(period, rel=0.02)
    assert sum(lengths(data)) >= len(kept) - len(gaps) * int(tick)
    place = {value: k for k, value in enumerate(frame.u)}
    for u, _ in data._record.experiments():
        assert (np.diff([place[value] for value in u[0]]) == 1).all()


@pytest.mark.parametrize(
    "lost", [K % 10 == 5, np.random.default_rng(2).random(600) < 0.2], ids=["regular", "random"]
)
def test_frequent_losses_are_no_coarse_clock(lost):
    with pytest.warns(ddc.DDCWarning, match="gap"):
        data = read(log(K / 10, noise=0)[~lost])
    assert data.dt == 0.1
    assert data.model().poles() == pytest.approx([0.8])


def test_rows_written_twice_are_no_coarse_clock():
    with pytest.warns(ddc.DDCWarning, match="repeats"):
        assert read(log(K / 10).loc[np.sort([*K, *K[5::20]])]).dt == 0.1


def test_short_runs_between_regular_pauses_are_no_bursts():
    with pytest.warns(ddc.DDCWarning, match="100 experiments"):
        assert read(log(K % 6 / 10 + K // 6 * 20)).dt == 0.1


def test_a_tick_that_lacks_rows_is_left_out():
    with pytest.warns(ddc.DDCWarning, match="2 experiments.*left out"):
        data = read(log(K // 10).drop([303, 304, 305]))
    assert (lengths(data), data.dt) == ([300, 290], 0.1)


@pytest.mark.parametrize(
    ("name", "dt", "shown"),
    [
        ("time_ms", None, "25 ms"),
        ("millis()", 0.025, "0.025 s"),
        ("Time [ms]", 25, "25 ms"),
        ("timeMicros", 0.025, "0.025 ms"),
        ("Time (sec)", None, "25 s"),
        ("t/min", 1500, "1500 s"),
        ("items", None, "25"),
        ("h", None, "25"),
    ],
)
def test_the_unit_is_shown_with_the_period(name, dt, shown):
    data = read(log(25 * K[:60], name, noise=0), dt=dt)
    for each in (data, ddc.combine([data, data]), ddc.OutputFeedback().design(data)):
        assert f"dt = {shown}\n" in f"{each}\n"


def test_plots_show_the_unit():
    assert read(log(25 * K, "t_ms")).plot().figure.axes[-1].get_xlabel() == "Time (ms)"


@pytest.mark.parametrize("first", [0, 3])
@pytest.mark.parametrize("form", ["%m/%d/%Y %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"])
def test_midnight_written_as_a_bare_date(form, first):
    times = pd.date_range("2023-07-04 23:59:57", periods=9, freq="s")
    stamps = [t.strftime(form if t.second else form.split()[0]) for t in times[first:]]
    data = read(log(stamps))
    assert (lengths(data), data.dt) == ([9 - first], 1)


@pytest.mark.parametrize("form", ["h:mm:ss.000", "[h]:mm:ss.000"])
@pytest.mark.parametrize(("before", "period"), [(5, 1), (100, 1), (30, 0.0025)])
def test_a_sheet_that_passes_midnight(tmp_path, form, before, period):
    book = openpyxl.Workbook()
    book.active.append(["t", "u", "y"])
    for row in log(1 + (K[:120] - before) * period / 86400).to_numpy().tolist():
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = form
    book.save(tmp_path / "log.xlsx")
    data = ddc.InputOutputData.from_file(tmp_path / "log.xlsx", time="t", inputs="u", outputs="y")
    assert (lengths(data), data.dt) == ([120], period)


def test_a_scopes_export_saved_as_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["X", "CH1", "CH2", "Start", "Increment"])
    book.active.append(["Sequence", "Volt", "Volt", 0, 2e-5])
    for row in log(K[:30]).to_numpy().tolist():
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    data = ddc.InputOutputData.from_file(tmp_path / "log.xlsx", inputs="CH1", outputs="CH2")
    assert "dt = 2e-05 s" in repr(data)


def test_dates_are_a_clock():
    days = [datetime.date(2024, 2, 20) + datetime.timedelta(k) for k in range(20)]
    assert read(log(days)).dt == 86400
