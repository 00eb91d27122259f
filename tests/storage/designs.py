"""Designs of every kind to save, and what two designs must share to count as the same."""

import json
import warnings
from functools import cache

import control as ct
import numpy as np

import ddc
from benchmarks.rigs import cubic, pendulum_experiment
from tests.runtime.designs import MAKERS as RUNNING
from tests.runtime.designs import PLANT, U, Y, outputs, states

#: A lag with three samples of dead time, which rests at 20 under an input of 40.
HEATER = ct.ss(ct.tf(0.1, [1, -0.95, 0, 0, 0], 2.0))


def heater(name="power", noise=0.05):
    u = 10 * ddc.excitation(1, 400, kind="prbs", hold=15, seed=0)
    y = ct.forced_response(HEATER, U=u).outputs
    y = 20 + y + noise * np.random.default_rng(0).standard_normal(400)
    return ddc.InputOutputData(40 + u, y, dt=2.0, inputs=[name], outputs=["temperature"])


def noisy_states(length=80, dt=0.5):
    rng, u, x = np.random.default_rng(0), ddc.excitation(2, length, seed=0), [np.zeros(2)]
    for step in u.T:
        x.append(PLANT.A @ x[-1] + PLANT.B @ step + rng.uniform(-1e-3, 1e-3, 2))
    return ddc.InputStateData(u, np.transpose(x), dt=dt)


def continuous():
    x, u = np.random.default_rng(0).standard_normal((2, 2, 12))
    return ddc.InputStateData(u, x, xdot=PLANT.A @ x + PLANT.B @ u)


def filtered():
    modes = [ct.ss(ct.tf(w * g, [1, 0.2 * w, w**2])) for w, g in [(2, 1), (4, -3), (7, 2)]]
    plant, u = ct.parallel(*modes).sample(1e-3), ddc.excitation(1, 8000, seed=1)
    y = ct.forced_response(plant, U=u, X0=0.01).outputs
    design = ddc.OutputFeedback().design(ddc.InputOutputData(u, y, dt=1e-3))
    assert "filtered" in repr(design)
    return design


def robust(noise=None, **settings):
    return lambda: ddc.RobustNoise(noise, **settings).design(noisy_states())


def edited(make, edit):
    def maker():
        edit(design := make())
        return design

    return maker


BOUND = ddc.ProcessNoise(1e-3)
OUTPUT = {"C": np.eye(4, 2), "D": np.eye(4, 2, -2)}
MAKERS = RUNNING | {
    "heater": lambda: ddc.Tracking(limits=(0, 100)).design(heater()),
    "heater, no certificate": lambda: ddc.Tracking(confidence=None).design(heater()),
    "pid": lambda: ddc.PID(limits=(0, 100)).design(heater()),
    "predictive": lambda: ddc.Predictive(
        limits=(0, 100), rate_limits=(-0.3, 0.3), output_limits=(-np.inf, 22)
    ).design(heater()),
    "pi, two loops": lambda: ddc.PID("pi").design(outputs(300, 0.02)),
    "given controller": lambda: ddc.certify(
        heater(), ct.tf([0.5, 0.02], [1, 0]), noise=ddc.RandomNoise(0.95)
    ),
    "given static": lambda: ddc.certify(outputs().around(u=U, y=Y), 0.5 * np.eye(2)),
    "output, confidence": lambda: ddc.OutputFeedback(noise=ddc.RandomNoise()).design(
        outputs(300, 0.02).remove_offset()
    ),
    "output, noisy": lambda: ddc.OutputFeedback(2).design(outputs(300, 0.02).remove_offset()),
    "output, filtered": filtered,
    "poles": lambda: ddc.StateFeedback(decay=0.8, damping=0.5).design(states().remove_offset()),
    "continuous": lambda: ddc.LQR(1, 1, integral_action=[[1, 0]]).design(continuous()),
    "continuous poles": lambda: ddc.StateFeedback(decay=1, damping=0.5).design(continuous()),
    "h2, unknown period": lambda: ddc.H2(**OUTPUT).design(noisy_states(dt=True)),
    "bounded lqr": robust(BOUND, objective=ddc.LQR(1, 1), method="riccati"),
    "bounded peak": robust(BOUND, objective=ddc.HInfinity(**OUTPUT), method="riccati"),
    "per sample": robust(BOUND, formulation="per_sample"),
    "sensor": robust(ddc.MeasurementNoise(2e-3)),
    "snr": robust(ddc.SignalToNoise(1e-4), formulation="snr"),
    "random": robust(ddc.RandomNoise(0.9), objective=ddc.LQR(1, 1)),
    "most likely": robust(),
    "given gain": lambda: ddc.certify(noisy_states(), np.eye(2), noise=BOUND),
    "pendulum": lambda: ddc.NonlinearLocal([0, 0], 0, remainder=cubic).design(
        pendulum_experiment(0, 0.1)
    ),
    "edited in place": edited(robust(BOUND), lambda design: design.K.__imul__(1.001)),
    "edited, bounded": edited(robust(BOUND), lambda design: setattr(design, "K", design.K / 2)),
    "edited point": edited(RUNNING["lqr"], lambda design: design.operating_point.u.fill(1)),
}


@cache
def made(kind):
    return MAKERS[kind]()


def inputs(design, count=60):
    """Return a runner's inputs for wandering measurements, through its limits and a bad sample."""
    (u, y), rng = design.operating_point, np.random.default_rng(0)
    runner, tracked = design.runner(limits=(u - 1, u + 1)), list(design._law.tracked)
    measured = y + 0.1 * rng.standard_normal((count, len(y))).cumsum(axis=0)
    measured[count // 2] = np.nan
    return np.array([runner.step(row, y[tracked] + 0.2) for row in measured])


def rewritten(design, path, edit):
    """Save a design, edit the file as another JSON tool would, and return its path."""
    design.save(path)
    document = json.loads(path.read_text("utf-8"))
    edit(document)
    path.write_text(json.dumps(document), "utf-8")
    return path


def loaded(path):
    """Return the design, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ddc.DDCWarning)
        return ddc.load(path), " ".join(str(each.message) for each in caught)
