"""The codes, signals and sizes of what the readers notice."""

import numpy as np
import pandas as pd
import pytest

import ddc

U, Y = np.random.default_rng(0).standard_normal((2, 200))
TIME = np.arange(200.0)


def doubtful(frame, **keywords):
    with pytest.warns(ddc.DDCWarning):
        data = ddc.InputOutputData.from_dataframe(frame, inputs="u", outputs="tank.y", **keywords)
    return data._record


def test_a_lost_row_and_a_clock_in_milliseconds():
    frame = pd.DataFrame({"time_ms": TIME, "u": U, "tank.y": Y}).drop(index=90)
    assert [note.code for note in doubtful(frame, time="time_ms").notes] == ["time_unit", "gaps"]


def test_repeated_readings_name_the_signal_as_the_dataset_does():
    frame = pd.DataFrame({"t": TIME, "u": U, "tank.y": Y[::4].repeat(4)})
    record = doubtful(frame, time="t")
    assert record.noted("repeated_readings").signal == record.measured[0] == "tank_y"


def test_an_averaged_input_has_its_largest_change_within_a_period_as_size():
    frame = pd.DataFrame({"t": TIME, "u": U, "tank.y": np.where(TIME % 2, np.nan, Y)})
    record = doubtful(frame, time="t", hold=True)
    assert [note.code for note in record.notes] == ["regridded", "averaged_input"]
    found = record.noted("averaged_input")
    assert found.signal == "u"
    assert found.size == pytest.approx(np.abs(U[1:-1:2] - U[:-2:2]).max())


def test_a_grid_finer_than_a_periodic_sensor_holds_its_output():
    frame = pd.DataFrame({"t": TIME, "u": U, "tank.y": np.where(TIME % 2, np.nan, Y)})
    assert doubtful(frame, time="t", hold=True, dt=1).noted("held_output").signal == "tank_y"
