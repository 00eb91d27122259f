"""Logs that were written on change or at several rates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import ddc
from ddc._records.repeats import held_outputs

K = np.arange(1200)
COLUMNS = {"time": "t", "inputs": "u", "outputs": "y"}


def log(every=4, pole=0.95):
    """A plant of gain 2, whose input changes at most once in `every` rows."""
    u = np.repeat(np.random.default_rng(0).normal(size=len(K)), every)[: len(K)]
    return pd.DataFrame({"t": K / 2, "u": u, "y": lfilter([0, 2 * (1 - pole)], [1, -pole], u)})


def read(frame, **keywords):
    return ddc.InputOutputData.from_dataframe(frame, **COLUMNS | {"hold": True} | keywords)


def slow(frame, every=4):
    return frame.assign(y=frame.y.where(K % every == 0))


def on_change(frame):
    return frame[(frame[["u", "y"]].diff() != 0).any(axis=1)]


def long_form(frame):
    u, y = frame[["t", "u"]][frame.u.diff() != 0], frame[["t", "y"]].dropna()
    return pd.concat([u.assign(t=u.t + 0.002), y]).sort_values("t")


SLOW = {
    "empty cells": slow(log()),
    "repeated readings": slow(log()).ffill(),
    "a row per value": long_form(slow(log())),
    "a coarse clock": slow(log()).assign(t=K // 2),
}


@pytest.mark.parametrize("kind", SLOW)
@pytest.mark.parametrize("dt", [None, 2])
def test_a_slow_sensor_sets_the_period(kind, dt):
    data = read(SLOW[kind], dt=dt)
    assert data.dt == 2
    assert_allclose(data.y[0], log().y[::4])
    assert_allclose(data.u[0], log().u[::4])


@pytest.mark.parametrize("kind", SLOW)
def test_held_readings_never_pass_for_measured_ones(kind):
    for dt in (0.5, 3):
        with pytest.warns(ddc.DDCWarning) as caught:
            data = read(SLOW[kind], dt=dt)
        assert data.dt == dt and any("not measured" in str(each.message) for each in caught)
        with pytest.warns(ddc.DDCWarning) as caught:
            assert not ddc.OutputFeedback().design(data).certified
        assert any("not measured" in str(each.message) for each in caught)


def test_the_messages_name_hold():
    for frame in (SLOW["empty cells"], SLOW["a row per value"], slow(log(), 2)):
        with pytest.raises(ddc.DataError, match="hold=True"):
            read(frame, hold=False)
    for frame in (SLOW["repeated readings"], on_change(log(100).round(1).assign(t=K))):
        with pytest.warns(ddc.DDCWarning, match="hold=True"):
            read(frame, hold=False)


@pytest.mark.parametrize("cells", [False, True])
def test_a_log_written_on_change(tmp_path, cells):
    full = log(100).round(1).assign(t=K / 2)
    written = on_change(full)
    if cells:
        written = written.where(written.diff() != 0)
    written.to_csv(tmp_path / "log.csv", index=False)
    with pytest.warns(ddc.DDCWarning, match="not measured") as caught:
        data = ddc.InputStateData.from_file(
            tmp_path / "log.csv", time="t", inputs="u", states="y", hold=True
        )
    assert (data.dt, len(caught)) == (0.5, 1)
    assert_allclose(np.vstack([data.u, data.x]).T, full[["u", "y"]][: written.index[-1] + 1])
    assert "not measured" in repr(data.diagnose())
    assert held_outputs(data._record) is None


def test_an_input_that_changes_between_readings_is_averaged():
    frame = log(every=3)
    with pytest.warns(ddc.DDCWarning, match="changes between samples"):
        data = read(slow(frame))
    assert_allclose(data.u[0, :-1], frame.u.to_numpy().reshape(-1, 4).mean(axis=1)[:-1])


@pytest.mark.parametrize(
    "edit",
    [
        lambda frame: frame.drop(range(400, 440)),
        lambda frame: frame.assign(y=frame.y.astype(object).mask(K == 400, "Bad")),
        lambda frame: frame.assign(u=frame.u.astype(object).mask(K == 401, "I/O Timeout")),
        lambda frame: frame.assign(t=frame.t.mask(K == 401)),
        lambda frame: pd.concat([frame, frame]),
    ],
)
def test_nothing_is_held_across_a_fault(edit):
    with pytest.warns(ddc.DDCWarning, match="2 experiments"):
        data = read(edit(slow(log())))
    assert data.model().poles() == pytest.approx([0.95**4])
    assert data.diagnose().exact


def test_a_sensor_that_loses_many_readings_is_not_held():
    frame = slow(log())
    with pytest.warns(ddc.DDCWarning, match="split"):
        data = read(frame.assign(y=frame.y.mask(np.random.default_rng(0).random(len(K)) < 0.15)))
    assert data.model().poles() == pytest.approx([0.95**4])


def test_an_outage_is_no_steady_state():
    written = on_change(log(100).round(1).assign(t=K))
    with pytest.warns(ddc.DDCWarning) as caught:
        read(written[(written.t < 590) | (written.t > 680)])
    assert "2 experiments" in str(caught[-1].message)


def test_a_delayed_input_is_no_slow_sensor():
    frame = log()
    assert read(frame.assign(y=3 * frame.u.shift(2, fill_value=0)), hold=False).dt == 0.5


def test_an_even_log_is_left_as_it_is():
    data = read(log())
    assert data.dt == 0.5
    assert_allclose(np.vstack([data.u, data.y]).T, log()[["u", "y"]])


def test_dt_in_seconds_on_a_clock_in_milliseconds():
    frame = slow(log(8)).assign(time_ms=500 * K)
    data = read(frame, time="time_ms", dt=4)
    assert "dt = 4 s" in repr(data)
    assert_allclose(data.y[0], frame.y[::8])
    assert read(slow(log()).assign(t=500 * K), dt=2).y.size == 300


def test_requests_that_cannot_be_met():
    with pytest.raises(ddc.DataError, match="time="):
        read(log(), time=None)
    with pytest.raises(TypeError, match="True or False"):
        read(log(), hold="yes")
    with pytest.raises(ddc.DataError, match="longer dt="):
        read(on_change(log(100).round(1).assign(t=K)), dt=1e-9)
    with pytest.raises(ddc.DataError, match="no numbers"):
        read(log().assign(y=np.nan))
