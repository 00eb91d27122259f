"""State-space systems with delays, and the uncertainty sets that are built from them.

A plant is written as an equation in its inputs and outputs, ``[-N M] [u; y] = 0``, where N and M
are stable left coprime factors. An uncertainty set adds a stable perturbation to them (Zhou, Doyle
and Glover, Robust and Optimal Control, 1996), so it can describe unstable plants too. Delays are
kept as whole numbers of samples, and cost no states.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ddc._proof.ball_arithmetic import Balls, Expansion
from ddc._proof.inequality import Array


@dataclass(frozen=True, eq=False)
class DelayedStateSpace:
    """``C (z - A)^-1 B + D``, whose column j reads signal ``source[j]``, ``delay[j]`` samples late.

    A delay of -1 is allowed where `D` has a zero column.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    source: Array
    delay: Array
    #: The number of signals.
    width: int

    @classmethod
    def plain(cls, A: Array, B: Array, C: Array, D: Array) -> Self:
        """Return a system without dead time."""
        width = D.shape[1]
        return cls(A, B, C, D, np.arange(width), np.zeros(width, int), width)

    @property
    def selection(self) -> Array:
        """The matrix from the signals to the columns."""
        return np.eye(self.width)[self.source]

    def scaled(self, rows: Array, signals: Array) -> Self:
        """Return ``diag(rows) self diag(signals)``."""
        rows, columns = rows[:, None], signals[self.source]
        return replace(self, B=self.B * columns, C=rows * self.C, D=rows * self.D * columns)

    def at(self, angles: Array) -> Array:
        """Return the response at ``z = exp(i angles)``, shaped (angles, rows, signals)."""
        n, (delays, taps) = len(self.A), self._taps
        both = np.exp(-1j * np.outer(angles, delays)) @ taps
        both = both.reshape(len(angles), n + len(self.D), self.width)
        shifted = np.empty((len(angles), n, n), complex)
        shifted[:] = -self.A
        shifted[:, range(n), range(n)] += np.exp(1j * angles)[:, None]
        if len(self.C) < self.width:  # solve for the rows or the signals, whichever are fewer
            seen = np.linalg.solve(shifted.swapaxes(1, 2), self.C.T[None]).swapaxes(1, 2)
            return np.asarray(seen @ both[:, :n] + both[:, n:])
        return np.asarray(self.C @ np.linalg.solve(shifted, both[:, :n]) + both[:, n:])

    @property
    def _taps(self) -> tuple[Array, Array]:
        """The distinct delays, and for each a row with the entries of ``[B; D]`` on the signals."""
        delays, each = np.unique(self.delay, return_inverse=True)
        columns = np.vstack([self.B, self.D])
        taps = np.zeros((len(delays), self.width, len(columns)), complex)
        np.add.at(taps, (each, self.source), columns.T)
        return delays, taps.swapaxes(1, 2).reshape(len(delays), len(columns) * self.width)

    def around(self, angles: Array, reach: Array) -> Expansion:
        """Enclose the response at all complex angles within `reach` of `angles`.

        The result is a first-order Taylor expansion in the angle, with a bound on its remainder.
        """
        z, reach = np.exp(1j * angles)[:, None, None], reach[:, None, None]
        exactly, identity, step = Balls.exactly, np.eye(len(self.A)), np.expm1(reach)
        # With R the resolvent, R(z + e) = R - e R R + e^2 R R(z + e) R, where |e| <= step.
        R = exactly(z * identity - self.A).inverse(0.9)
        R_bound = Balls(z * identity - self.A, step * identity).inverse(0.9).size
        CR, RB = exactly(self.C) @ R, R @ exactly(self.B)
        value, slope = CR @ exactly(self.B) + exactly(self.D), CR @ RB
        remainder = value.radius + step * slope.radius + step**2 * (CR.size @ R_bound @ RB.size)
        remainder += (step - reach) * slope.size
        # A dead time multiplies that by exp(-i delay angle), which is expanded likewise.
        phase = reach * np.abs(self.delay)
        remainder = remainder * np.exp(phase) + reach * slope.size * np.expm1(phase)
        remainder += value.size * (np.expm1(phase) - phase + 1e-14 * (1 + np.abs(self.delay)))
        lags = np.exp(-1j * angles[:, None, None] * self.delay)
        linear = -1j * reach * (z * slope.centre + self.delay * value.centre) * lags
        parts = value.centre * lags, remainder, linear
        return Expansion(*(part @ self.selection for part in parts))

    @property
    def stable(self) -> bool:
        """Whether the response is bounded outside the unit circle, infinity included."""
        causal = self.delay.min(initial=0) >= -1 and not self.D[:, self.delay < 0].any()
        return bool(causal and np.abs(np.linalg.eigvals(self.A)).max(initial=0) < 1)


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """The plants ``(nominal - Delta) [u; y] = 0``, for signals in units of `scale`.

    Delta is any stable system whose response, at each frequency, is a sum with one term from each
    of `blocks`: ``left (sum of t[k] block[k]) right``, with t real and of length at most 1.
    """

    nominal: DelayedStateSpace
    left: DelayedStateSpace
    right: DelayedStateSpace
    blocks: tuple[Array, ...]
    scale: Array

    def deviations(self, angles: Array) -> list[Array]:
        """Return each block's responses, shaped (angles, terms, outputs, signals)."""
        left, right = self.left.at(angles)[:, None], self.right.at(angles)[:, None]
        return [left @ block @ right for block in self.blocks]

    def size_around(self, angles: Array, reach: Array) -> Array:
        """Bound each entry of Delta at all complex angles within `reach` of `angles`."""
        left, right = (each.around(angles, reach).size for each in (self.left, self.right))
        sizes = [left @ np.linalg.norm(block, axis=0) @ right for block in self.blocks]
        return np.asarray(np.sum(sizes, axis=0))

    @property
    def stable(self) -> bool:
        """Whether all of the set's filters are stable and causal."""
        return self.nominal.stable and self.left.stable and self.right.stable
