"""Offset-free LQG control, as a `Law`'s matrix. Signals are scaled.

A Kalman filter estimates the plant's state, and constant disturbances: loads at the inputs, and
biases at the outputs. An LQ regulator steers to the steady state that cancels them (Pannocchia and
Rawlings, 2003, "Disturbance models for offset-free model-predictive control").

The Kalman filter is told the inputs as limited, which is the anti-windup. Set points only move the
regulator's target, through one or two lags. The dead time that all inputs share is bridged by
prediction, so it adds nothing to the Riccati equations.

The filter may also estimate hum, as undamped oscillators that add to the outputs. The regulator
ignores them, so the controller has a notch at each of their frequencies.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddc._loops.analysis.hum import NOTCH_QUALITY, HumLine
from ddc._models.law import Columns
from ddc._models.observers import correction_gain
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import Array, block_diagonal
from ddc._proof.uncertainty_set import DelayedStateSpace

#: The weight on an output without a set point, which only needs to stay in bounds.
_UNTRACKED_WEIGHT = 1e-2

#: Sensors' biases are learnt at this share of the loop's speed.
_BIAS_SPEED = 0.1

#: A steady output this much smaller than the largest counts as none.
_NEGLIGIBLE_GAIN = 1e-6


class Weights(NamedTuple):
    """The weights of the regulator and Kalman filter, against unit weights on outputs and noise."""

    #: The weight on each input.
    effort: Array
    #: The factor on each output's weight.
    outputs: Array
    #: The weight on the outputs' change per sample.
    damping: float
    #: The covariance of the loads' steps.
    loads: Array
    #: The variance of white noise at the inputs.
    jitter: float
    #: The factor by which each sensor's variance is taken to be smaller than it is.
    trust: Array
    #: Roughly the loop's bandwidth, in radians per sample.
    speed: float


class Gains(NamedTuple):
    """The regulator's gain on the delay-free state, and the Kalman gain on the innovation."""

    K: Array
    L: Array


@dataclass(frozen=True, eq=False)
class OffsetFreeLQG:
    """The parts of the controller that no weight changes. `plant` has no direct term."""

    plant: DelayedStateSpace
    #: A, B and C of the plant without its common dead time; past inputs follow its own states.
    delay_free: tuple[Array, Array, Array]
    #: A basis of the states of rest, as x, u and y.
    rest: tuple[Array, Array, Array]
    tracked: tuple[int, ...]
    #: The whitener of the sensors' noise.
    whitener: Array
    #: The hum that is filtered out.
    notches: tuple[HumLine, ...] = ()
    #: The set points pass through lags in series. Each closes this share of its gap per sample.
    filter_shares: tuple[float, ...] = (1.0,)

    @property
    def shaping(self) -> int:
        """The number of states in the set points' lags."""
        return len(self.filter_shares) * len(self.tracked)

    @property
    def common_delay(self) -> int:
        """The dead time that all inputs share."""
        return int(self.plant.delay.min())

    @property
    def memory(self) -> int:
        """The longest dead time."""
        return int(self.plant.delay.max())

    @cached_property
    def columns(self) -> Columns:
        """The law's columns. Its state is the Kalman filter's, hum last, and the set points'."""
        return Columns.of(
            states=len(self.augmented[0]) + 2 * len(self.notches) + self.shaping,
            inputs=self.plant.width,
            outputs=len(self.plant.C),
            setpoints=len(self.tracked),
            memory=self.memory,
        )

    @cached_property
    def disturbances(self) -> tuple[Array, Array]:
        """The directions of the loads at the inputs, and of the biases that loads cannot mimic."""
        _, u, y = self.rest
        U, sizes, _ = np.linalg.svd(y)
        rank = int(np.sum(sizes > _NEGLIGIBLE_GAIN * sizes[0]))
        if rank == len(u):
            return np.eye(rank), U[:, rank:]
        # Where the plant integrates, the loads that count are those which keep it from resting.
        gain = self.plant.at(np.array([1e-6]))[0]
        return np.linalg.svd(np.vstack([gain.real, gain.imag]))[2][:rank].T, U[:, rank:]

    @cached_property
    def augmented(self) -> tuple[Array, Array, Array]:
        """A, B and C of ``[x; loads; biases]``, where B acts on ``u(k), ..., u(k - memory)``."""
        plant, (loads, biases), m = self.plant, self.disturbances, self.plant.width
        n, p = len(plant.A), len(plant.C)
        A, B = block_diagonal(plant.A, np.eye(p)), np.zeros((n + p, m * (self.memory + 1)))
        A[:n, n : n + loads.shape[1]] = plant.B @ plant.selection @ loads
        np.add.at(B[:n].T, plant.delay * m + plant.source, plant.B.T)
        return A, B, np.hstack([plant.C, np.zeros((p, loads.shape[1])), biases])

    @cached_property
    def oscillators(self) -> tuple[Array, Array, Array]:
        """A, C and the process noise's covariance of the hum, with two states for each notch."""
        size = 2 * len(self.notches)
        A, C, Q = np.zeros((size, size)), np.zeros((len(self.plant.C), size)), np.eye(size)
        for k, line in enumerate(self.notches):
            pair, cos, sin = slice(2 * k, 2 * k + 2), np.cos(line.angle), np.sin(line.angle)
            A[pair, pair] = [[cos, sin], [-sin, cos]]
            # In units of the sensor's noise, the deviation of its steps sets the notch's width.
            C[line.output, 2 * k] = 1 / np.linalg.norm(self.whitener[:, line.output])
            Q[pair, pair] *= (line.angle / NOTCH_QUALITY) ** 2 / 2
        return A, C, Q

    @cached_property
    def ahead(self) -> Array:
        """The map from ``[x; loads; biases; past u]`` to the delay-free state, loads included."""
        (A, B, _), m, n = self.augmented, self.plant.width, len(self.plant.A)
        size, count = len(A), m * self.memory
        rows, power = np.zeros((n, size + count)), np.eye(n, size)
        used = np.flatnonzero(B.any(axis=0))
        for late in range(
            1, self.common_delay + 1
        ):  # the step that is `late` samples before the end
            rows[:, size + used - m * (self.common_delay - late + 1)] += power @ B[:, used]
            power = power @ A
        rows[:, :size] = power
        chain = np.zeros((len(self._past_inputs), size + count))
        for k, (j, age) in enumerate(self._past_inputs):
            chain[k, size + (age - 1) * m + j] = 1
            chain[k, n : n + self.disturbances[0].shape[1]] = self.disturbances[0][j]
        return np.vstack([rows, chain])

    @cached_property
    def _past_inputs(self) -> list[tuple[int, int]]:
        """The input and age of each past input in the delay-free state."""
        plant, m = self.plant, self.plant.width
        longest = [
            plant.delay[plant.source == j].max(initial=0) - self.common_delay for j in range(m)
        ]
        return [(j, k) for k in range(1, max(longest) + 1) for j in range(m) if k <= longest[j]]

    @cached_property
    def target(self) -> tuple[Array, Array]:
        """The maps from ``[loads; biases; r]`` to the delay-free state and the input at rest.

        With inputs to spare, those that have changed least since the start are taken.
        """
        (x, u, y), (loads, biases), tracked = self.rest, self.disturbances, list(self.tracked)
        t, load = len(tracked), np.pad(loads, ((0, 0), (0, biases.shape[1] + len(tracked))))
        wanted = np.hstack([np.zeros((t, loads.shape[1])), -biases[tracked], np.eye(t)])
        mix, free = np.linalg.pinv(y[tracked]) @ wanted, np.linalg.svd(y[tracked])[2][t:].T
        mix = mix + free @ np.linalg.pinv(u @ free, rcond=_NEGLIGIBLE_GAIN) @ (load - u @ mix)
        state = np.vstack([x, u[[j for j, _ in self._past_inputs]]]) @ mix
        return state, u @ mix - load

    def costs(self, weights: Weights) -> tuple[Array, Array, Array]:
        """Return the regulator's Q, cross term and R."""
        A, B, C = self.delay_free
        share = np.full(len(C), _UNTRACKED_WEIGHT)
        share[list(self.tracked)] = 1
        C = C * np.sqrt(share * weights.outputs)[:, None]
        change, push = np.sqrt(weights.damping) * (C @ A - C), np.sqrt(weights.damping) * C @ B
        return C.T @ C + change.T @ change, change.T @ push, np.diag(weights.effort) + push.T @ push

    def optimum(self, weights: Weights) -> tuple[Array, Array] | None:
        """Return the regulator's gain K, and the H for which ``u = c - K x`` costs ``c' H c`` more.

        None means that its Riccati equation has no solution.
        """
        (A, B, _), (Q, N, R) = self.delay_free, self.costs(weights)
        inverse = np.linalg.inv(R)
        P = doubling(A - B @ inverse @ N.T, B @ inverse @ B.T, Q - N @ inverse @ N.T, True)
        if P is None:
            return None
        H = R + B.T @ P @ B
        return np.linalg.solve(H, B.T @ P @ A + N.T), H

    def regulator(self, weights: Weights) -> Array | None:
        """Return the regulator's gain, or None if its Riccati equation has no solution."""
        found = self.optimum(weights)
        return None if found is None else found[0]

    def kalman_filter(self, weights: Weights) -> Array | None:
        """Return the Kalman filter's gain, or None if its Riccati equation has no solution."""
        (A, _, C), (loads, biases) = self.augmented, self.disturbances
        whitener = self.whitener * np.sqrt(weights.trust)
        B, seen = self.plant.B @ self.plant.selection, whitener @ biases
        Q = block_diagonal(weights.jitter * B @ B.T, loads.T @ weights.loads @ loads)
        Q = block_diagonal(Q, (_BIAS_SPEED * weights.speed) ** 2 * np.linalg.inv(seen.T @ seen))
        if self.notches:
            turn, heard, wander = self.oscillators
            A, C, Q = block_diagonal(A, turn), np.hstack([C, heard]), block_diagonal(Q, wander)
        gain = correction_gain(A, whitener @ C, Q)
        return None if gain is None else gain @ whitener

    def _estimate(self, gains: Gains) -> tuple[Array, Array, Array]:
        """Map the law's columns to the corrected estimate, its hum, and the lags' states."""
        columns, C = self.columns, np.hstack([self.augmented[2], self.oscillators[1]])
        prediction, old = np.split(columns.selector(columns.state), [C.shape[1]])
        innovation = columns.selector(columns.y) - C @ prediction
        estimate, hum = np.split(prediction + gains.L @ innovation, [len(self.augmented[0])])
        return estimate, hum, old

    def _lagged(self, old: Array, setpoints: Array) -> tuple[Array, Array]:
        """Return the next states of the set points' lags, and the last lag's output."""
        states, passed = [], setpoints
        for share, state in zip(
            self.filter_shares, np.split(old, len(self.filter_shares)), strict=True
        ):
            passed = (1 - share) * state + share * passed
            states.append(passed)
        return np.vstack(states), passed

    def matrix(self, gains: Gains) -> Array:
        """Return the law's matrix."""
        (A, B, C), (state, rest), m = self.augmented, self.target, self.plant.width
        columns, size, p = self.columns, len(A), len(C)
        estimate, hum, old = self._estimate(gains)
        lags, filtered = self._lagged(old, columns.selector(columns.setpoint))
        on_target = rest + gains.K @ state
        on_ahead = gains.K @ self.ahead
        wanted = on_target @ np.vstack([estimate[-p:], filtered]) - on_ahead[:, :size] @ estimate
        wanted[:, columns.past] -= on_ahead[:, size:]
        following = A @ estimate + columns.join(u=B[:, :m], past=B[:, m:])
        return np.vstack([wanted, following, self.oscillators[0] @ hum, lags])

    def reading(self, gains: Gains) -> Array:
        """Map the law's columns to ``[delay-free state; set points' lags; loads; biases]``."""
        estimate, _, old = self._estimate(gains)
        past, p = self.columns.selector(self.columns.past), len(self.plant.C)
        return np.vstack([self.ahead @ np.vstack([estimate, past]), old, estimate[-p:]])

    def predicted(self, K: Array) -> Array:
        """Return the map from ``[z; r; c]`` to ``[next z; u; y]``, for the z of `reading`.

        c is added to the law's input, and the Kalman filter is taken to be right.
        """
        (A, B, C), (state, rest), (loads, biases) = self.delay_free, self.target, self.disturbances
        sizes = len(A), self.shaping, len(C), len(self.tracked)
        x, old, steady, r, c = np.split(np.eye(sum(sizes) + len(K)), np.cumsum(sizes))
        load, bias = np.split(steady, [loads.shape[1]])
        lags, filtered = self._lagged(old, r)
        u = (rest + K @ state) @ np.vstack([steady, filtered]) - K @ x + c
        return np.vstack([A @ x + B @ (u + loads @ load), lags, steady, u, C @ x + biases @ bias])
