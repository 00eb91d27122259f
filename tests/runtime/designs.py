"""One design of each kind, with the true plant that it is for."""

from functools import cache

import control as ct
import numpy as np

import ddc

#: Two coupled lags, whose states are their outputs. They rest at Y under U.
PLANT = ct.ss([[0.9, 0.05], [0.1, 0.8]], [[0.1, 0.02], [0.01, 0.3]], np.eye(2), 0, 0.5)
U, Y = np.array([40.0, 3.0]), np.array([300.0, -20.0])
NAMES = {"inputs": ["heat", "fan"]}


def samples(length, noise=0.0):
    u = ddc.excitation(2, length, kind="prbs", hold=4 if noise else 1, seed=0)
    y = ct.forced_response(PLANT, U=u).outputs
    y = y + noise * np.random.default_rng(0).standard_normal(y.shape)
    return u + U[:, None], y + Y[:, None]


def states():
    return ddc.InputStateData(*samples(40), dt=0.5, states=["a", "b"], **NAMES)


def outputs(length=60, noise=0.0):
    return ddc.InputOutputData(*samples(length, noise), dt=0.5, outputs=["a", "b"], **NAMES)


def edited_gain():
    design = ddc.LQR(1, 1, integral_action=np.eye(2)).design(states().around(u=U, x=Y))
    design.K = 0.7 * design.K
    return design


def replaced_controller():
    design = ddc.LQR(1, 1).design(states().around(u=U, x=Y))
    design.controller = ct.ss(np.eye(2), np.eye(2), 0.1 * np.eye(2), np.eye(2), 0.5)
    return design


MAKERS = {
    "lqr": lambda: ddc.LQR(1, 1).design(states().around(u=U, x=Y)),
    "lqr, offset": lambda: ddc.LQR(1, 1).design(states().remove_offset()),
    "local": lambda: ddc.NonlinearLocal(Y, U, remainder=lambda x, u: 1e-6 * x**2).design(states()),
    "output": lambda: ddc.OutputFeedback().design(outputs().around(u=U, y=Y)),
    "lqr, integral": lambda: ddc.LQR(1, 1, integral_action=np.eye(2)).design(
        states().around(u=U, x=Y)
    ),
    "output, integral": lambda: ddc.OutputFeedback(integral_action=True).design(
        outputs().remove_offset()
    ),
    "edited gain": edited_gain,
    "replaced controller": replaced_controller,
    "tracking": lambda: ddc.Tracking(limits=(U - 5, U + 5)).design(outputs(300, 0.02)),
}
GAINS, INTEGRATING = list(MAKERS)[:-1], list(MAKERS)[4:]


@cache
def made(kind):
    return MAKERS[kind]()


def simulate(runner, setpoints, load=0.0):
    """Return the absolute inputs and outputs, from rest. `setpoints` is (time, outputs)."""
    x, rows = np.zeros(2), []
    for setpoint in setpoints:
        rows.append((runner.step(x + Y, setpoint), x + Y))
        x = PLANT.A @ x + PLANT.B @ (rows[-1][0] - U + load)
    return np.array(rows).swapaxes(0, 1)
