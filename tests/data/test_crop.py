from dataclasses import replace

import numpy as np
import pytest

import ddc


def counting(samples, first=0, **keywords):
    values = first + np.arange(samples)
    return ddc.InputOutputData(-values, values, inputs="pwm", outputs="rpm", **keywords)


def test_time_counts_from_zero_in_the_unit_of_the_period():
    np.testing.assert_allclose(counting(4, dt=0.5).time, [0, 0.5, 1, 1.5])
    np.testing.assert_array_equal(counting(3).time, [0, 1, 2])
    np.testing.assert_array_equal(ddc.InputStateData([1, 2], [0, 1, 3], dt=2).time, [0, 2, 4])


@pytest.mark.parametrize("k", range(2, 19))
def test_two_crops_at_one_time_share_out_the_samples(k):
    data, time = counting(20, dt=0.1), round(0.1 * k, 1)
    np.testing.assert_array_equal(data.crop(stop=time).y[0], np.arange(k))
    np.testing.assert_array_equal(data.crop(time, np.inf).y[0], np.arange(k, 20))


def test_names_operating_point_and_experiments_are_kept():
    data = ddc.combine(counting(10, first) for first in (0, 100, 200)).around(y=7).crop(7, 14)
    np.testing.assert_array_equal(data.y[0] + 7, [7, 8, 9, 100, 101, 102, 103])
    assert (data.inputs, data.outputs, data.time[0]) == (["pwm"], ["rpm"], 0)
    assert "in 2 experiments" in str(data)
    assert "0, 7" in str(data)


def test_states_stay_in_step_with_their_inputs_and_derivatives():
    runs = [(np.arange(5) + k, np.arange(6) + k) for k in (0, 10)]
    data = ddc.combine(ddc.InputStateData(u, x, xdot=2 * x) for u, x in runs).crop(3, 9)
    np.testing.assert_array_equal(data.x[0], [3, 4, 5, 10, 11, 12])
    np.testing.assert_array_equal(data.u[0], [3, 4, 10, 11, 12])
    np.testing.assert_array_equal(data.xdot, 2 * data.u)


@pytest.mark.parametrize("times", [(5, 3), (20, None), (None, -1), (3, 3.1)])
def test_an_empty_crop_gives_the_range(times):
    with pytest.raises(ddc.DataError, match=r"from 0 to 4\.5"):
        counting(10, dt=0.5).crop(*times)


def test_times_must_be_numbers():
    with pytest.raises(TypeError, match="start"):
        counting(10).crop("12:00")
    with pytest.raises(ValueError, match="stop"):
        counting(10).crop(stop=np.nan)


def test_the_unit_is_kept_and_is_not_mixed():
    plain = ddc.InputOutputData(np.ones(40), np.zeros(40), dt=20)
    millis, seconds = (plain._holding(replace(plain._record, unit=unit)) for unit in ("ms", "s"))
    assert "dt = 40 ms" in str(ddc.combine([plain, millis]).crop(100).resample(40))
    with pytest.raises(ddc.DataError, match="in s, but another in ms"):
        ddc.combine([millis, plain, seconds])
