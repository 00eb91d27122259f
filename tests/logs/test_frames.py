"""Data frames: what their index shows, and the types that their clocks come in."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import ddc

TIMES = pd.date_range("2024-05-01", periods=30, freq="2s")


def run(seed=0):
    u = np.random.default_rng(seed).normal(size=30)
    return pd.DataFrame({"u": u, "x": lfilter([0, 1], [1, -0.7], u)})


def read(frame, **keywords):
    data = ddc.InputStateData.from_dataframe(frame, inputs="u", states="x", **keywords)
    assert data.diagnose().exact
    assert_allclose(data.model().A, [[0.7]])
    return len(data._record.lengths), data.dt


def runs(keys, index):
    parts = [run(k).set_axis(index(k)) for k in range(3)]
    return pd.concat(parts, keys=keys, names=["run", "t"])


@pytest.mark.parametrize("keys", [list("abc"), [1, 2, 3]])
@pytest.mark.parametrize(
    "index", [lambda k: TIMES, lambda k: 2 * np.arange(30), lambda k: 2.0 * np.arange(30) + 60 * k]
)
def test_each_run_of_a_multiindex_is_an_experiment(keys, index):
    frame = runs(keys, index)
    for each in (frame, frame.swaplevel(), frame.swaplevel().sort_index()):
        assert read(each) == (3, True)
        assert read(each, time="t") == (3, 2)
    assert read(frame.assign(clock=np.arange(90)), time="clock") == (3, 1)


@pytest.mark.parametrize(
    "index", [TIMES, TIMES - TIMES[0], TIMES.to_period("s"), np.arange(30), np.arange(30) / 10]
)
def test_a_gap_in_the_index_splits(index):
    frame = run().set_axis(index)
    assert read(frame) == (1, True)
    assert read(frame.iloc[:, ::-1], dt=0.3) == (1, 0.3)
    with pytest.warns(ddc.DDCWarning, match="2 experiments: row 10 follows a gap"):
        assert read(frame.drop(frame.index[10:13])) == (2, True)


def test_frames_that_were_concatenated():
    with pytest.warns(ddc.DDCWarning, match="2 experiments: row 30 goes backwards"):
        read(pd.concat([run(0), run(1)]))


def test_an_index_that_is_no_clock():
    assert read(run().set_axis([f"row {k}" for k in range(30)])) == (1, True)
    shuffled = run().set_axis(np.random.default_rng(0).permutation(30))
    with pytest.warns(ddc.DDCWarning, match="reset_index"):
        assert read(shuffled) == (1, True)
    assert read(shuffled.assign(t=TIMES), time="t") == (1, 2)
    assert read(run().assign(t=TIMES).set_index("t", drop=False), time="t") == (1, 2)


CLOCKS = {
    "periods": pd.period_range("2024-05-01", periods=30, freq="2s"),
    "categorical numbers": pd.Categorical(2 * np.arange(30)),
    "categorical stamps": pd.Categorical(TIMES.tz_localize("UTC")),
    "categorical text": pd.Categorical(TIMES.strftime("%H:%M:%S")),
    "nullable": pd.array(2 * np.arange(30), "Int64"),
}


@pytest.mark.parametrize("kind", CLOCKS)
def test_pandas_types(kind):
    frame = run().assign(t=CLOCKS[kind])
    assert read(frame, time="t") == read(frame.set_index("t"), time="t") == (1, 2)
    frame.loc[12, "t"] = None
    with pytest.warns(ddc.DDCWarning, match="row 12 has an empty cell"):
        assert read(frame, time="t") == (2, 2)


VALUES = {
    "stamps": TIMES.to_pydatetime().tolist(),
    "zoned": TIMES.tz_localize("UTC").to_pydatetime().tolist(),
    "durations": (TIMES - TIMES[0]).to_pytimedelta().tolist(),
    "times": TIMES.time.tolist(),
    "text": TIMES.strftime("%Y-%m-%d %H:%M:%S").tolist(),
    "numbers": list(range(0, 60, 2)),
}


@pytest.mark.parametrize("kind", VALUES)
@pytest.mark.parametrize("library", ["pyarrow", "polars"])
def test_other_libraries(library, kind):
    module = pytest.importorskip(library)
    columns = run().to_dict("list") | {"t": [*VALUES[kind][:12], None, *VALUES[kind][13:]]}
    if library == "polars":
        frames = [module.DataFrame(columns)]
        with pytest.raises(TypeError, match="collect"):
            read(frames[0].lazy())
    else:
        frames = [
            module.table(columns),
            module.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
        ]
    for frame in frames:
        with pytest.warns(ddc.DDCWarning, match="row 12 has an empty cell"):
            assert read(frame, time="t") == (2, 2)
