"""Feedforward from the set points' rates and accelerations, for any law. Time is in samples.

Along a set point r with constant acceleration, each signal of a linear loop settles on a course
``W0 r + W1 r' + W2 r''``. The W are the first terms of its transfer function's series in s, where
``z = exp(s)``, so dead times and the hold are included. Two feedforwards put the outputs on r:

- *Leading* the set point by the series of the closed loop's inverse. The law's own set-point
  weights and lags then shape the start of a ramp.
- *Direct* feedforward of the input that the plant needs, past those weights and lags. The states
  that the set point reaches, such as an integral, then need not move when a ramp starts.

Both give the same course, and so does any blend. The direct one is exact for a rigid drive. It
overshoots where the plant has a long dead time or a slow zero, so the blend with the least squared
error after a ramp's start is taken.

Neither touches a state that the set point does not reach, so a Kalman filter's estimate stays true.
"""

from collections.abc import Callable
from math import factorial

import numpy as np

from ddc._loops.analysis.step_response import scaled_matrix
from ddc._models.feedforward import MotionFeedforward, MotionFriction
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace

#: The frequencies at which errors are compared, in radians per sample.
_ANGLES = np.geomspace(1e-5, np.pi, 56)

#: The loop follows a sine, unaided, while the error is below this share of it.
_FOLLOWS = 0.7

#: Below this share of that bandwidth, the errors with feedforward are lost in rounding.
_SLOWEST = 1e-3

#: A sum that is this small beside its terms is zero, but for rounding.
_CANCELLED = 1e-14


def motion_feedforward(
    law: Law, plant: DelayedStateSpace, scale: Array
) -> MotionFeedforward | None:
    """Return the feedforward for `plant`, whose signals ``[u; y]`` are in units of `scale`.

    None means that the set points do not fix a steady state of the loop.
    """
    if not law.tracked:
        return None
    with np.errstate(all="ignore"):
        try:
            on_rate, on_acceleration = _gains(_Loop(law, plant, scale))
        except np.linalg.LinAlgError:
            return None
        period = float(law.dt)
        units = law.row_scale(scale) / scale[len(law.inputs) :][list(law.tracked)]
        matrix = np.hstack([on_rate * units * period, on_acceleration * units * period * period])
    if not np.isfinite(matrix).all():
        return None
    matrix = np.ascontiguousarray(matrix)
    matrix.flags.writeable = False
    frictions = tuple(
        MotionFriction(
            input=drive.input, setpoint=law.tracked.index(drive.output), friction=drive.friction
        )
        for drive in law.compensation.drives
    )
    return MotionFeedforward(matrix=matrix, frictions=frictions)


class _Loop:
    """The closed loop as equations in ``w = [u; s; x; y]``, for scaled signals.

    They are ``equations(z) w = setpoint r + f``. The law's rows come first, and the feedforward f
    adds to those alone. Dead times are powers of z, and cost no unknowns.
    """

    def __init__(self, law: Law, plant: DelayedStateSpace, scale: Array) -> None:
        self.plant, self.memory, self.rows = plant, law.memory, len(law.matrix)
        self.blocks = law.columns.split(scaled_matrix(law, scale))
        m, outputs = len(law.inputs), self.rows + len(plant.A)
        self.size = outputs + len(plant.C)
        self.u, self.s = slice(0, m), slice(m, self.rows)
        self.x, self.y = slice(self.rows, outputs), slice(outputs, self.size)
        self.tracked = outputs + np.array(law.tracked)
        self.setpoint = np.pad(self.blocks.setpoint, ((0, self.size - self.rows), (0, 0)))

    def equations(self, power: Callable[[Array], Array]) -> Array:
        """Return the equations' matrix, with ``power(k)`` in the place of each ``z**k``."""
        plant, blocks, law = self.plant, self.blocks, slice(0, self.rows)
        now, following = power(np.arange(2))
        own = np.full(self.size, now)
        own[self.s] = own[self.x] = following
        matrix = np.diag(own)
        past = blocks.past.reshape(self.rows, self.memory, plant.width)
        ages = power(-np.arange(1, self.memory + 1))
        matrix[law, self.u] -= now * blocks.u + (past * ages[:, None]).sum(axis=1)
        matrix[law, self.s] -= now * blocks.state
        matrix[law, self.y] -= now * blocks.y
        delayed = power(-plant.delay)[:, None] * plant.selection
        matrix[self.x, self.x] -= now * plant.A
        matrix[self.x, self.u] -= np.ascontiguousarray(plant.B) @ delayed
        matrix[self.y, self.x] -= now * plant.C
        matrix[self.y, self.u] -= np.ascontiguousarray(plant.D) @ delayed
        return matrix

    def term(self, order: int) -> Array:
        """Return the coefficient of ``s**order`` in the equations' matrix."""
        return self.equations(lambda k: k.astype(float) ** order / factorial(order))

    def response(self, angle: float) -> Array:
        """Return the response of the tracked outputs to what is added to the law's rows."""
        matrix = self.equations(lambda k: np.exp(1j * angle * k))
        return np.linalg.solve(matrix.T, np.eye(self.size)[:, self.tracked]).T[:, : self.rows]

    def reached(self) -> Array:
        """Tell for each of the law's states whether a set point reaches it, other than by u."""
        reads = self.blocks.state[self.s] != 0
        reached = np.count_nonzero(self.blocks.setpoint[self.s], axis=1) > 0
        while (more := reads[:, reached].any(axis=1) & ~reached).any():
            reached = reached | more
        return reached

    def idle(self) -> Array:
        """Tell for each of the law's states whether only a limit moves it, as when ki is zero."""
        blocks = self.blocks
        known = np.hstack([blocks.state, blocks.y, blocks.setpoint, blocks.past])
        own, through_u = known[self.s], blocks.u[self.s] @ known[self.u]
        change = own + through_u - np.eye(*own.shape)
        return np.asarray((np.abs(change) <= _CANCELLED * np.abs(own)).all(axis=1))


def _gains(loop: _Loop) -> tuple[Array, Array]:
    """Return what each set point's rate, and its acceleration, add to the law's rows."""
    steady, leading, direct = _exact_gains(loop)
    responses = np.array([loop.response(angle) for angle in _ANGLES])
    s = 1j * _ANGLES[:, None, None]
    unaided = steady - responses @ loop.blocks.setpoint
    lost = np.linalg.norm(unaided, axis=1) > _FOLLOWS * np.linalg.norm(steady, axis=0)
    lost[-1] = True
    angles, bandwidths = _ANGLES[:, None], _ANGLES[lost.argmax(axis=0)]
    # A ramp's spectrum is 1 / s**2, and the frequencies lie apart in proportion to their size.
    ramp = np.where(angles >= _SLOWEST * bandwidths, angles**-3.0, 0.0)
    change = direct - leading
    blend = _best_share(unaided - s * responses @ leading[0], s * responses @ change[0], ramp)
    on_rate, on_acceleration = leading + blend * change

    # A slow zero ends the series' validity early. If the last term then does harm to sines that
    # the loop could follow, only its useful share is kept.
    sines = (angles <= bandwidths).astype(float)
    left = unaided - s * responses @ on_rate
    useful = _best_share(left, s**2 * responses @ on_acceleration, sines)
    # The squared error is a parabola in the share: with all of the term, it exceeds that with none
    # if its least lies below one half.
    return on_rate, on_acceleration * np.where(useful < 0.5, useful, 1.0)


def _exact_gains(loop: _Loop) -> tuple[Array, Array, Array]:
    """Return the loop's steady gain, and the leading and the direct feedforward.

    Each feedforward is shaped (2, law's rows, set points), for the rate and the acceleration. The
    outputs keep the steady gain, which is 1 if the law has integral action.
    """
    P0, P1, P2 = (loop.term(order) for order in range(3))
    # An idle state could rest anywhere, so its equation is exchanged for one that keeps it at zero.
    idle = loop.s.start + np.flatnonzero(loop.idle())
    pinned = P0.copy()
    pinned[idle] = np.eye(loop.size)[idle]

    def solved(forcing: Array) -> Array:
        forcing = forcing.copy()
        forcing[idle] = 0
        return np.linalg.solve(pinned, forcing)

    W0 = solved(loop.setpoint)
    steady = W0[loop.tracked]

    def led(forcing: Array) -> tuple[Array, Array]:
        """Return the lead that keeps this forcing from the outputs, and the course with both."""
        course = solved(forcing)
        lead = -np.linalg.solve(steady, course[loop.tracked])
        return lead, course + W0 @ lead

    lead1, W1 = led(-P1 @ W0)
    lead2, W2 = led(-P1 @ W1 - P2 @ W0)
    leading = np.array([loop.blocks.setpoint @ lead1, loop.blocks.setpoint @ lead2])
    # The direct feedforward supplies what the reached states gave for the rate and acceleration.
    states = loop.s.start + np.flatnonzero(loop.reached())
    Q0, Q1 = P0[: loop.rows, states], P1[: loop.rows, states]
    direct = leading - np.array([Q0 @ W1[states], Q0 @ W2[states] + Q1 @ W1[states]])
    return steady, leading, direct


def _best_share(error: Array, remedy: Array, weights: Array) -> Array:
    """Return for each set point the share of `remedy`, from 0 to 1, that leaves the least `error`.

    Both are shaped (frequencies, outputs, set points), and `weights` (frequencies, set points).
    """
    overlap = (weights * (error * remedy.conj()).real.sum(axis=1)).sum(axis=0)
    size = (weights * (np.abs(remedy) ** 2).sum(axis=1)).sum(axis=0)
    return np.clip(np.divide(overlap, size, out=np.ones(len(size)), where=size > 0), 0, 1)
