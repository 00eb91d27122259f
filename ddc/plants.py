"""The plants of De Persis and Tesi's examples, as python-control systems."""

from __future__ import annotations

import control as _ct
import numpy as _np

from ddc._numerics.linalg import Array as _Array

__all__ = ["batch_reactor", "inverted_pendulum", "two_carts"]


def batch_reactor() -> _ct.StateSpace:
    """Return the unstable batch reactor: 4 states, 2 inputs, sampled at 0.1 s.

    Its outputs are its states.
    """
    A = [
        [1.178, 0.001, 0.511, -0.403],
        [-0.051, 0.661, -0.011, 0.061],
        [0.076, 0.335, 0.560, 0.382],
        [0.0, 0.335, 0.089, 0.849],
    ]
    B = [[0.004, -0.087], [0.467, 0.001], [0.213, -0.235], [0.213, -0.016]]
    return _ct.ss(A, B, _np.eye(4), 0, 0.1, outputs=[f"x[{i}]" for i in range(4)])


def _pendulum_step(t: float, x: _Array, u: _Array, params: object) -> _Array:
    period, gravity, friction = 0.1, 9.8, 0.01
    return x + period * _np.array([x[1], gravity * _np.sin(x[0]) - friction * x[1] + u[0]])


def inverted_pendulum() -> _ct.NonlinearIOSystem:
    """Return the nonlinear pendulum of unit mass and length, in Euler steps of 0.1 s.

    The input is the torque. The states, which are also the outputs, are the angle from
    upright and its rate. Around upright, the remainder is at most ``[0, 0.164 |x[0]|^3]``.
    """
    names = ["x[0]", "x[1]"]
    return _ct.nlsys(_pendulum_step, None, inputs=1, states=names, outputs=names, dt=0.1)


def two_carts() -> _ct.StateSpace:
    """Return two carts joined by a unit spring, sampled at 1 s with a zero-order hold.

    The input is the force on one cart, and the output is the position of the other.
    """
    A = [[0, 1, 0, 0], [-1, 0, 1, 0], [0, 0, 0, 1], [1, 0, -1, 0]]
    return _ct.ss(A, [[0], [1], [0], [0]], [[0, 0, 1, 0]], 0).sample(1.0)
