"""A controller's loop with a plant of the user's."""

from typing import Any

import control as ct
import numpy as np

from ddc._arguments import listing
from ddc._models.cancellation import Cancellation
from ddc._models.wiring import Wiring
from ddc._numerics.linalg import Array

#: A period read from a jittering clock may miss the model's by this share.
_SAME_PERIOD = 0.01


def close_loop(
    plant: Any,
    K: Array,
    wiring: Wiring,
    u_eq: Array,
    y_eq: Array,
    cancellation: Cancellation | None = None,
) -> ct.NonlinearIOSystem:
    """Return the loop from a disturbance at the plant's input to the measured signals.

    A linear plant gives a linear loop, which leaves out any `cancellation`, and is named so.
    """
    if isinstance(plant, ct.TransferFunction):
        plant = ct.ss(plant)
    if not isinstance(plant, ct.NonlinearIOSystem):
        raise TypeError(f"plant must be a python-control system, not {type(plant).__name__}.")
    by_state = wiring.reads_states(plant)
    m, p = len(wiring.inputs), len(wiring.measured)
    if plant.ninputs != m or not (by_state or plant.noutputs == p):
        raise ValueError(
            f"The controller drives {listing(wiring.inputs)} from {listing(wiring.measured)}, "
            f"but the plant has {plant.ninputs} inputs, {plant.nstates} states and "
            f"{plant.noutputs} outputs."
        )
    dt = _common_period(plant.dt, wiring.dt)
    A, B, C, D = wiring.matrices(K)
    names = {"inputs": list(wiring.inputs), "outputs": list(wiring.measured)}
    if isinstance(plant, ct.StateSpace):
        sensor = (np.eye(p), np.zeros((p, m))) if by_state else (plant.C, plant.D)
        loop = ct.feedback(ct.ss(plant.A, plant.B, *sensor, dt), ct.ss(A, B, C, D, dt))
        if cancellation is None:
            return ct.ss(loop, **names)
        return ct.ss(loop, name="linearised loop", **names)

    n = plant.nstates

    def signals(t: float, z: Array, v: Array, params: Any) -> tuple[Array, Array]:
        # Only a state-feedback controller has a direct term, and states do not depend on u.
        u = u_eq + C @ z[n:] + v
        y = z[:n] if by_state else np.ravel(plant.output(t, z[:n], u, params))
        if cancellation is not None:
            u = u - cancellation.N @ cancellation.terms.values(y - y_eq)
        return u + D @ (y_eq - y), y

    def update(t: float, z: Array, v: Array, params: Any) -> Array:
        u, y = signals(t, z, v, params)
        following = np.ravel(plant.dynamics(t, z[:n], u, params))
        return np.concatenate([following, A @ z[n:] + B @ (y_eq - y)])

    def output(t: float, z: Array, v: Array, params: Any) -> Array:
        return signals(t, z, v, params)[1]

    return ct.nlsys(update, output, states=n + len(A), dt=dt, params=plant.params, **names)


def same_period(given: float, data: float) -> bool:
    """Tell whether a period agrees with the data's. An unknown one agrees with any but 0."""
    unknown = given is True or data is True
    return (given == 0) == (data == 0) and (unknown or abs(given - data) <= _SAME_PERIOD * data)


def _common_period(plant: Any, data: float) -> Any:
    if plant is None:
        return data
    if same_period(plant, data):
        return data if plant is True else plant
    raise ValueError(
        f"The plant has dt={plant}, but the controller has dt={data}. "
        "Give a plant with the data's period; plant.sample(dt) discretises a continuous one."
    )
