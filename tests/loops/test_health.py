"""`design.check`, on plants whose change is known."""

from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.signal import lfilter

import ddc

VERSION_1 = Path(__file__).parents[1] / "storage" / "version_1"


def steps(seed, count=1):
    return np.repeat(np.random.default_rng([seed, 1]).uniform(-1, 1, (count, 30)), 20, axis=1)


def lagged(u, lag, delay=0):
    pole = np.exp(-1 / lag)
    return lfilter([0] * (delay + 1) + [1 - pole], [1, -pole], u)


def logged(u, y, seed, noise=0.02, dt=1.0):
    y = y + noise * np.random.default_rng(seed).normal(size=y.shape)
    return ddc.InputOutputData(u, y, dt=dt, inputs="valve", outputs="<b>$flow$")


def log(seed, gain=2.0, lag=10.0, delay=3, **options):
    u = steps(seed)
    return logged(u, gain * lagged(u, lag, delay), seed, **options)


@pytest.fixture(scope="module")
def design():
    return ddc.PID().design(log(0))


def test_the_same_plant_is_unchanged_also_after_loading(design, tmp_path):
    design.save(tmp_path / "design.json")
    data = log(1)
    health = design.check(data)
    assert isinstance(health, ddc.Health)
    assert (health.status, health.certified, health.confidence) == ("unchanged", True, 0.99)
    assert "unchanged" in str(health).splitlines()[0]
    assert "99%" in str(health).splitlines()[0]
    assert str(ddc.load(tmp_path / "design.json").check(data)) == str(health)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"gain": 3.2}, "like 1.6 times the gain."),
        ({"delay": 8}, "like 5 time units more dead time."),
        ({"lag": 25.0}, "in place of one of 10 time units"),
    ],
)
def test_a_change_is_named(design, change, words):
    health = design.check(log(2, **change))
    assert health.status == "changed"
    assert words in " ".join(str(health).split())


def test_a_reversed_plant_is_changed_and_not_certified(design):
    health = design.check(log(2, gain=-2.0))
    assert (health.status, health.certified, health.confidence) == ("changed", False, None)


def test_a_significant_but_small_change_does_not_count(design):
    assert design.check(log(3, gain=2.2)).status == "unchanged"


def test_new_backlash_is_a_change(design):
    u, stem = steps(4), [0.0]
    for command in u[0]:
        stem.append(np.clip(stem[-1], command - 0.15, command + 0.15))
    health = design.check(logged(u, 2 * lagged(np.array([stem[1:]]), 10, 3), 4))
    assert health.status == "changed"
    assert "valve has 0.3 of backlash" in str(health)


def test_logs_that_cannot_tell_are_unclear(design):
    at_rest = logged(np.ones((1, 300)), np.ones((1, 300)), 5)
    for data in (at_rest, log(5, noise=3.0)):
        health = design.check(data)
        assert health.status == "unclear"
        assert "Record ten or more steps" in " ".join(str(health).split())
        plt.close(health.plot().figure)


def test_the_plot_shows_the_factor_on_the_gain(design):
    plot = design.check(log(2, gain=3.2)).plot()
    assert np.nanmedian(plot.lines[0, 0][0].get_ydata()) == pytest.approx(1.6, rel=0.05)
    plt.close(plot.figure)


def test_two_loops_are_matched_by_name_and_a_new_coupling_counts():
    def two(seed, coupling, order=(0, 1)):
        u, order = steps(seed, 2), list(order)
        y = lagged(np.array([[1, coupling], [0, 2]]) @ u, 8)
        y += 0.02 * np.random.default_rng(seed).normal(size=y.shape)
        inputs, outputs = ["ab"[i] for i in order], ["xy"[i] for i in order]
        return ddc.InputOutputData(u[order], y[order], dt=1.0, inputs=inputs, outputs=outputs)

    controller = ct.ss(np.eye(2), np.eye(2), 0.1 * np.eye(2), 0.5 * np.eye(2), 1.0)
    design = ddc.certify(two(0, 0.0), controller, noise=ddc.RandomNoise(0.99))
    assert design.check(two(1, 0.0, order=(1, 0))).status == "unchanged"
    assert design.check(two(1, 1.5)).status == "changed"


def test_a_file_of_version_1_is_checked():
    design = ddc.load(VERSION_1 / "pid.json")
    plant, names = design._fitted.unscaled, design._law
    u = steps(6, plant.width) * design._scale[: plant.width, None]
    padded = np.pad(u, ((0, 0), (0, u.shape[1])))
    response = plant.at(2 * np.pi * np.fft.rfftfreq(padded.shape[1]))
    y = np.fft.irfft(np.einsum("kij,jk->ik", response, np.fft.rfft(padded)))[:, : u.shape[1]]
    y += 0.02 * y.std() * np.random.default_rng(6).normal(size=y.shape)
    data = ddc.InputOutputData(u, 2 * y, dt=names.dt, inputs=names.inputs, outputs=names.measured)
    assert design.check(data).status == "changed"


def test_wrong_calls_name_their_cause(design):
    with pytest.raises(ddc.DataError, match="period"):
        design.check(log(1, dt=2.0))
    with pytest.raises(ddc.DataError, match="valve"):
        design.check(ddc.InputOutputData(steps(0), steps(1), dt=1.0))
    with pytest.raises(TypeError, match="takes a log"):
        design.check("new.csv")
    with pytest.raises(TypeError, match="certify"):
        ddc.load(VERSION_1 / "robust.json").check(log(1))
