"""Curves at inputs and sensors, against the true ones, and what certificates say of them."""

from functools import cache

import control
import numpy as np
import pytest
from scipy.signal import lfilter

import ddc
from benchmarks.effects import curves
from benchmarks.effects.curves import POINTS, PROCESSES, Process

LIMITS = (0, 100)


@cache
def data_of(process, seed=0):
    return ddc.InputOutputData(*process.log(seed), dt=1)


def true_gain(process, u):
    return (process.steady(u + 1e-4) - process.steady(u - 1e-4)) / 2e-4


def local_gain(model, u, y):
    """The model's steady-state gain between the logged signals, at one point."""
    gain = model.unscaled.at(np.zeros(1))[0, 0, 0].real
    for signal, curve in model.curves.items():
        gain *= curve.slope(u) if signal == 0 else 1 / curve.slope(y)
    return gain


def codes(design):
    return [finding.code for finding in design.findings]


@pytest.mark.parametrize("name", [name for name in PROCESSES if name != "no curve"])
def test_the_curve_is_found_on_its_side_and_the_set_covers_its_error(name):
    process = PROCESSES[name]
    model = data_of(process)._model
    (signal,) = model.curves
    assert signal == (name == "thermistor")
    assert (model.curves[signal].slopes > 0).all()
    assert len(model.curves[signal].x) <= 64
    room = model.variation.sum() + model.band.radius(0.99) * model.static_curves[0].doubt.random
    assert room < 0.25
    for u in POINTS:
        assert abs(true_gain(process, u) / local_gain(model, u, process.steady(u)) - 1) < room


def test_ten_levels_of_a_smooth_valve_give_no_kink_and_a_wider_set():
    few, many = (data_of(Process(curves.equal_percentage, levels=n))._model for n in (10, 40))
    assert not len(few.static_curves[0].shape.kinks)
    assert few.variation[0] > 2 * many.variation[0]


@pytest.mark.parametrize("name", ["equal-percentage valve", "thermistor"])
def test_the_loop_gain_errs_low_beyond_the_logged_range(name):
    process = PROCESSES[name]
    model = data_of(process)._model
    for u in (8.0, 92.0):
        assert 0 < true_gain(process, u) / local_gain(model, u, process.steady(u)) < 1


def test_one_design_beats_the_local_pi_over_the_range():
    process = PROCESSES["equal-percentage valve"]
    design = ddc.Tracking(limits=LIMITS).design(data_of(process))
    assert "curve undone" in design.certificate.statement
    assert "from 15.0 to 85.0" in design.certificate.statement
    assert np.max([curves.error_ratios(process, design, u) for u in (22.0, 78.0)]) < 1.2
    assert curves.overshoot(process, design) < 0.12


def test_a_linear_design_keeps_its_certified_peak_at_every_slope():
    process = PROCESSES["equal-percentage valve"]
    design = ddc.PID(limits=LIMITS, linear=True).design(data_of(process))
    assert "every slope" in design.certificate.statement
    z = np.exp(1j * np.geomspace(1e-4, np.pi, 2000))
    lags = z**-2 / (18 * z - 17) / (4 * z - 3)
    feedback = control.ss(design.controller)[0, 0](z)
    sign = np.sign(feedback[0].imag)  # of the integrator, whichever way the feedback is written
    for u in np.linspace(15, 85, 8):
        loop = -sign * feedback * true_gain(process, u) * lags
        assert np.abs(1 / (1 + loop)).max() <= design.metrics.worst_peak


def test_a_dead_band_is_left_out_of_a_certificate_and_rules_out_a_linear_one():
    data = data_of(PROCESSES["dead band"])
    assert "leaves out the kinks" in ddc.PID(limits=LIMITS).design(data).certificate.statement
    np.testing.assert_allclose(data._model.static_curves[0].shape.kinks, [45, 55], atol=0.7)
    with pytest.warns(UserWarning, match="gain may be zero"):
        assert ddc.PID(limits=LIMITS, linear=True).design(data).certificate is None


def test_two_curves_among_two_inputs_and_outputs_in_any_units():
    rng = np.random.default_rng(2)
    u = np.repeat(rng.uniform(15, 85, (2, 40)), 25, axis=1)
    flows = np.array([curves.equal_percentage(u[0]), u[1]])
    mixed = np.array([[1.0, 0.3], [0.4, 0.6]]) @ flows
    x = [
        lfilter([0, 1 - a], [1, -a], w - w[0]) + w[0]
        for a, w in zip((0.9, 0.8), mixed, strict=True)
    ]
    y = np.array([x[0], curves.thermistor(x[1])]) + 0.05 * rng.normal(size=u.shape)
    model = ddc.InputOutputData(1e-3 * u, 1e4 * y, dt=1)._model
    assert sorted(model.curves) == [0, 3]
    low, high = model.curves[0].slope([0.025, 0.075])
    assert high / low == pytest.approx(30**0.5, rel=0.1)


def test_a_tank_whose_time_constant_varies_is_said_to():
    rng = np.random.default_rng(0)
    u, level, y = np.repeat(rng.uniform(3, 9, 40), 40), 36.0, []
    for inflow in u:
        y.append(level + 0.05 * rng.normal())
        level += (inflow - np.sqrt(level)) / 2
    assert "varying_dynamics" in codes(
        ddc.PID(limits=(0, 10)).design(ddc.InputOutputData(u, y, dt=1))
    )


@pytest.mark.parametrize("levels", [2, 40])
def test_a_linear_plant_has_no_curve_and_two_levels_are_remarked_on(levels):
    rng = np.random.default_rng(levels)
    u = np.repeat(rng.choice(np.linspace(20, 80, levels), 40), 20)
    y = lfilter([0, 0, 0.1], [1, -0.9], u - 50) + lfilter([0.1], [1, -0.8], rng.normal(size=800))
    found = codes(ddc.PID(limits=LIMITS).design(ddc.InputOutputData(u, y, dt=1)))
    assert not {"curve", "varying_dynamics"} & set(found)
    assert ("two_levels" in found) == (levels == 2)


def test_a_steep_rise_between_two_levels_leaves_a_linear_controller_uncertified():
    process = Process(valve=lambda u: u + 12 * np.tanh((u - 50) / 2), levels=8)
    data = ddc.InputOutputData(*process.log(0, 1200), dt=1)
    with pytest.warns(ddc.DDCWarning, match="log more levels"):
        assert not ddc.PID(linear=True).design(data).certified


@pytest.mark.parametrize(("shut", "withheld"), [(12, True), (0, False)])
def test_a_slope_that_steepens_to_the_end_is_covered_or_named(shut, withheld):
    process = Process(valve=lambda u: 10 * np.sqrt(u - shut), levels=10)
    (curve,) = ddc.InputOutputData(*process.log(0, 1200), dt=1)._model.static_curves
    chord = (process.steady(85) - process.steady(15)) / 70
    assert bool(curve.unseen_bends) == withheld
    assert withheld or curve.gain_range[1] * chord > 5 / np.sqrt(15 - shut)
