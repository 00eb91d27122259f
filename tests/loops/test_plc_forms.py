"""The other forms of a PID are the same controller."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddc
from ddc._loops.pid.plc_forms import Form, minutes_row, series_form

TIMES = st.floats(0.01, 100)


@given(st.sampled_from([-3.0, 0.2]), TIMES, TIMES, TIMES)
def test_the_series_form_exists_for_real_zeros_and_responds_alike(Kc, Ti, Td, Tf):
    series = series_form(Form(Kc, Ti, Td), Tf)
    if series is None:
        assert np.roots([Ti * (Td + Tf), Ti + Tf, 1]).imag.any()
        return
    s = 1j * np.geomspace(1e-3, 1e3, 9)
    standard = Kc * (1 + 1 / (Ti * s) + Td * s / (1 + Tf * s))
    assert series.Kc * (1 + 1 / (series.Ti * s)) * (1 + series.Td * s) / (
        1 + Tf * s
    ) == pytest.approx(standard)


@pytest.mark.parametrize(("unit", "Ti"), [("ms", 30_000), ("s", 30), ("min", 0.5), (None, 30)])
def test_minutes_follow_the_logs_unit(unit, Ti):
    row = minutes_row(Form(1, Ti, Ti / 5), unit)
    assert "Ti = 0.5 min, or 2 repeats per minute   Td = 0.1 min" in row
    assert ("in seconds" in row) == (unit is None)


def test_the_display_gives_the_proportional_band():
    log = ddc.example_log("heater")
    data = ddc.InputOutputData.from_file(log, time="time", inputs="power", outputs="temperature")
    design = ddc.PID("pi", limits=(0, 50)).design(data)
    band, error = re.search(r"band +([\d.]+)%.*an error of ([\d.]+)", str(design), re.S).groups()
    assert float(band) * design.gains.kp[0] == pytest.approx(100, rel=1e-3)
    assert float(error) * design.gains.kp[0] == pytest.approx(50, rel=1e-3)
