"""Labelled signals are read by name, wherever they are taken."""

from collections import namedtuple
from functools import cache
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import ddc
from tests.runtime.designs import U, Y, made, outputs, samples

OUTPUTS, INPUTS = ("a", "b"), ("heat", "fan")


def structured(values):
    return np.array([tuple(values.values())], [(name, float) for name in values])


FORMS = {
    "dict": dict,
    "mapping": MappingProxyType,
    "series": pd.Series,
    "frame": lambda values: pd.DataFrame([values]),
    "column": lambda values: pd.Series(values).to_frame(),
    "polars": lambda values: pytest.importorskip("polars").DataFrame([values]),
    "named tuple": lambda values: namedtuple("Row", values)(**values),
    "structured array": structured,
    "structured row": lambda values: structured(values)[0],
    "upper case": lambda values: {name.upper(): value for name, value in values.items()},
    "with units": lambda values: {f"{name} (%)": value for name, value in values.items()},
}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
both_runners = pytest.mark.parametrize("predictive", [False, True])


@cache
def design(predictive):
    if predictive:
        return ddc.Predictive(limits=(U - 5, U + 5)).design(outputs(300, 0.02))
    return made("tracking")


def backwards(names, values):
    return dict(zip(names[::-1], values[::-1].tolist(), strict=True))


@every_form
@both_runners
def test_every_argument_of_a_runner_is_read_by_name(form, predictive):
    def run(label):
        limits = label(INPUTS, U - 2), label(INPUTS, U + 1)
        runner = design(predictive).runner(u=label(INPUTS, U + 0.5), limits=limits)
        inputs = [runner.step(label(OUTPUTS, Y), label(OUTPUTS, Y + 0.1))]
        inputs.append(runner.step(label(OUTPUTS, Y + 0.2), applied=label(INPUTS, U)))
        runner.reset(label(INPUTS, U - 1))
        return [*inputs, runner.step(Y), runner.step(Y, Y + 50)]

    assert_array_equal(run(lambda names, x: form(backwards(names, x))), run(lambda names, x: x))


@every_form
@both_runners
def test_labels_that_do_not_match_are_never_positions(form, predictive):
    runner, wrong = design(predictive).runner(), form({"time": 40.0, "a": 3.0})
    for arguments in {"y": wrong}, {"y": Y, "setpoint": wrong}, {"y": Y, "applied": wrong}:
        with pytest.raises(ValueError, match="has no label for"):
            runner.step(**arguments)
    for arguments in {"u": wrong}, {"limits": (0, wrong)}:
        with pytest.raises(ValueError, match="has no label for heat"):
            design(predictive).runner(**arguments)


def test_the_log_s_own_spelling_and_a_whole_row_of_it():
    data = ddc.InputStateData(*samples(40), dt=0.5, states=["TIC1.PV", "TIC2.PV"])
    runner = ddc.LQR(1, 1).design(data.around(u=U, x=Y)).runner()
    row = pd.Series({"time": "12:00", "TIC2.PV": Y[1], "TIC1.PV": Y[0] + 1})
    assert_array_equal(runner.step(row), runner.step([Y[0] + 1, Y[1]]))
    assert_array_equal(runner.step(pd.Series(Y + 1)), runner.step(Y + 1))
    runner.step(pd.Series({"TIC1.PV": None, "TIC2.PV": 1}, dtype="Float64"))
    assert runner.skipped == 1


@both_runners
def test_labels_that_are_ambiguous_or_idle_are_refused(predictive):
    runner = design(predictive).runner()
    with pytest.raises(ValueError, match="more than one label for a"):
        runner.step(pd.Series([1.0, 2.0, 3.0], ["a", "b", "a"]))
    with pytest.raises(ValueError, match="'c', which would have no effect"):
        runner.step(Y, {"a": 1, "b": 2, "c": 3})
    with pytest.raises(ValueError, match="one value for a, but has 2"):
        runner.step(pd.DataFrame({"a": Y, "b": Y}))


@pytest.mark.parametrize("form", [dict, pd.DataFrame, lambda columns: pd.DataFrame(columns).T])
def test_coming_set_points_are_read_by_name(form):
    future = Y[:, None] + np.outer([1, -1], np.arange(6) > 2)
    table = form({"time": np.arange(6), "B": future[1], "A": future[0]})
    assert_array_equal(design(True).runner().step(Y, table), design(True).runner().step(Y, future))


@pytest.mark.parametrize(
    "limits",
    [
        {"fan": (1, 4), "heat": (38, 41)},
        pd.DataFrame({"fan": [1, 4], "heat": [38, 41]}, ["min", "max"]),
        pd.DataFrame({"high": [4, 41], "low": [1, 38]}, ["fan", "heat"]),
        namedtuple("Limits", "low high")([38, 1], [41, 4]),
        ([38, 1], {"fan": 4, "heat": 41}),
    ],
)
def test_limits_by_signal_or_by_side(limits):
    runner = made("lqr").runner(limits=limits)
    assert_array_equal([runner.step(Y, Y + far) for far in (99, -99)], [[41, 4], [38, 1]])


def test_a_designer_s_settings_are_read_by_name(tmp_path):
    def designed(label):
        return ddc.Predictive(
            limits=(label(INPUTS, U - 5), label(INPUTS, U + 5)),
            rate_limits=(-1, label(INPUTS, np.array([0.5, 2]))),
            output_limits=(-np.inf, label(OUTPUTS, Y + 3)),
            input_noise=label(INPUTS, np.array([0.05, 0.2])),
        ).design(outputs(300, 0.02))

    designed(lambda names, x: pd.Series(backwards(names, x))).save(tmp_path / "design.json")
    runners = ddc.load(tmp_path / "design.json").runner(), designed(lambda names, x: x).runner()
    for _ in range(20):
        np.testing.assert_allclose(*(runner.step(Y, Y + 9) for runner in runners))
