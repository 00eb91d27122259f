"""What holds for every designer, and for every objective wherever it is used."""

import copy
import pickle
import pickletools

import control as ct
import cvxpy as cp
import numpy as np
import pytest

import ddc
from benchmarks.rigs import REACTOR, experiment, output_experiment, stabilises
from ddc._state_feedback.uncertainty.noise_model import NoiseModel

ABOVE_THE_RESULTS = ("ddc._designers", "ddc._state_feedback.procedures", "ddc._data", "functools")

C, D = np.eye(6, 4), np.eye(6, 2, -4)
OBJECTIVES = [
    ddc.StateFeedback(),
    ddc.StateFeedback(decay=0.9, damping=0.5),
    ddc.LQR(1, 1),
    ddc.LQR(1, 1, integral_action=np.eye(2, 4)),
    ddc.H2(C, D),
    ddc.HInfinity(C, D),
]


def quadratic(dx, du):
    return 1e-4 * dx.sum() ** 2 * np.ones(4)


NOISES = [
    ddc.MeasurementNoise(1e-4),
    ddc.ProcessNoise(1e-4),
    ddc.SignalToNoise(1e-9),
    ddc.RandomNoise(),
]
STATE_DESIGNERS = [
    *OBJECTIVES,
    *(ddc.RobustNoise(noise, objective=each) for noise in NOISES for each in OBJECTIVES),
    *(ddc.NonlinearLocal(0, 0, remainder=quadratic, objective=each) for each in OBJECTIVES),
    ddc.RobustNoise(ddc.ProcessNoise(1e-2), formulation="per_sample"),
    ddc.RobustNoise(ddc.SignalToNoise(1e-8), formulation="snr"),
]
OUTPUT_DESIGNERS = [
    ddc.OutputFeedback(),
]
LOOP_DESIGNERS = [
    ddc.Tracking(tracked=[0, 1]),
    ddc.PID(tracked=[0, 1]),
    ddc.Predictive(tracked=[0, 1], rate_limits=(-1, 1)),
]
DESIGNERS = STATE_DESIGNERS + OUTPUT_DESIGNERS + LOOP_DESIGNERS


def test_every_designer_and_noise_model_is_under_contract():
    exported = [thing for name in ddc.__all__ if isinstance(thing := getattr(ddc, name), type)]
    kinds = {kind for kind in exported if issubclass(kind, ddc.Designer | NoiseModel)}
    assert kinds - {ddc.Designer} == {type(each) for each in DESIGNERS + NOISES}


@pytest.mark.parametrize("designer", DESIGNERS, ids=lambda designer: type(designer).__name__)
def test_contract(designer):
    plant = ct.ss(REACTOR.A, REACTOR.B, np.eye(4), 0, True)
    if designer in OUTPUT_DESIGNERS:
        data = output_experiment(plant, 0, 20)
    else:
        data = experiment(plant.A, plant.B, 0, 5, 8)
    before = pickle.dumps((designer, data))
    design = designer.design(data)
    assert designer in LOOP_DESIGNERS or isinstance(designer.problem(data), cp.Problem)
    assert pickle.dumps((designer, data)) == before

    assert design.certified
    assert stabilises(design.controller, plant)
    statistical = isinstance(getattr(designer, "noise", None), ddc.RandomNoise)
    verdict = "certified" + " with 99% confidence" * statistical
    assert repr(design).splitlines()[0] == f"{type(designer).__name__}: {verdict}"
    assert np.array_equal(designer.design(data).K, design.K)
    for twin in (copy.deepcopy(design), pickle.loads(pickle.dumps(design))):
        assert twin.certificate.check()
        assert repr(twin) == repr(design)
    held = pickletools.genops(pickle.dumps(design))
    assert not [word for _, word, _ in held if str(word).startswith(ABOVE_THE_RESULTS)]
    if designer in LOOP_DESIGNERS:
        with pytest.raises(ValueError, match="read-only"):
            design.K *= -1
    else:
        design.K *= -1
        assert not design.certified
