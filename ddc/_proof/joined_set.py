"""An uncertainty set that is joined from one small set for each output.

Each term of a perturbation then touches one row of the plant's equations, and is a combination of
a few scalar filters. So the set's size, and the work of evaluating it, grow slowly with the number
of signals.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ddc._proof.ball_arithmetic import HUGE
from ddc._proof.inequality import Array
from ddc._proof.uncertainty_set import DelayedStateSpace, UncertaintySet

#: A bound on a sum of magnitudes grows by this factor, which is far more than its rounding.
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class RowSet:
    """One output's equation in the inputs and that output, and the terms that may perturb it.

    The perturbation is a sum of ``t @ block @ regressors`` over the `blocks`, each with its own
    real t of length at most 1. With ``R = inv(z - A)`` from the equation, the regressors are:

    1. each entry of ``-C R``, times each of the equation's delayed signals: errors of B;
    2. each entry of ``-C R``, and then the equation's factor on the output, times each of the
       equation's states: errors of A and C;
    3. that factor times each spare lag, ``(1 - pole) / (z - pole)`` on a delayed signal.
    """

    equation: DelayedStateSpace
    spare_source: Array
    spare_delay: Array
    spare_pole: Array
    #: Each is shaped (terms, regressors).
    blocks: tuple[Array, ...]

    @property
    def regressors(self) -> int:
        """The number of regressors."""
        n, columns = self.equation.B.shape
        return int(n * columns + (n + 1) * n + len(self.spare_pole))

    @property
    def stable(self) -> bool:
        """Whether the equation and all regressors are stable and causal."""
        spares = (np.abs(self.spare_pole) < 1).all() and (self.spare_delay >= -1).all()
        return bool(spares and self.equation.stable)

    @cached_property
    def _from_states(self) -> DelayedStateSpace:
        """``-C R``."""
        A, C = self.equation.A, self.equation.C
        return DelayedStateSpace.plain(A, np.eye(len(A)), -C, np.zeros(C.shape))

    @cached_property
    def _to_states(self) -> DelayedStateSpace:
        """The system from the signals to the equation's states."""
        B = self.equation.B
        return replace(self.equation, C=np.eye(len(B)), D=np.zeros(B.shape))

    def at(self, angles: Array) -> list[Array]:
        """Return each block's responses, shaped (angles, terms, signals)."""
        ends = np.cumsum([len(block) for block in self.blocks])
        return np.split(self.responses(np.vstack(self.blocks), angles), ends[:-1], axis=1)

    def responses(self, terms: Array, angles: Array) -> Array:
        """Return the responses of any `terms`, shaped like a block, as (angles, terms, signals)."""
        poles, z = self.spare_pole[:, None], np.exp(1j * angles)
        delays, each = np.unique(self.spare_delay, return_inverse=True)
        spares = (1 - poles) / (z - poles) * np.exp(-1j * np.outer(delays, angles))[each]
        return self._combined(
            terms,
            from_states=self._from_states.at(angles)[:, 0].T,
            on_output=self.equation.at(angles)[:, 0, -1],
            states=self._to_states.at(angles),
            delays=np.exp(-1j * np.outer(self.equation.delay, angles)),
            spares=spares,
        )

    def size_around(self, angles: Array, reach: Array) -> Array:
        """Bound the responses at all complex angles within `reach` of `angles`.

        The bound is on each block's root sum of squares over its terms, summed over the blocks. It
        is shaped (angles, signals).
        """
        poles = self.spare_pole[:, None]
        distance = np.abs(np.exp(1j * angles) - poles) / _ROUNDING - np.expm1(reach)
        lags = np.abs(1 - poles) / np.maximum(distance, 1 / HUGE)
        sizes = self._combined(
            np.sum([np.linalg.norm(block, axis=0) for block in self.blocks], axis=0)[None],
            from_states=self._from_states.around(angles, reach).size[:, 0].T,
            on_output=self.equation.around(angles, reach).size[:, 0, -1],
            states=self._to_states.around(angles, reach).size,
            delays=np.exp(np.outer(np.abs(self.equation.delay), reach)),
            spares=lags * np.exp(np.outer(np.abs(self.spare_delay), reach)),
        )
        return _ROUNDING * sizes[:, 0]

    def _combined(
        self,
        terms: Array,
        *,
        from_states: Array,
        on_output: Array,
        states: Array,
        delays: Array,
        spares: Array,
    ) -> Array:
        """Form the regressors from their factors, and weight them by `terms`.

        `states` is shaped (angles, states, signals). The other factors end with the angles.
        """
        n, columns = self.equation.B.shape
        count, width = len(on_output), self.equation.width
        of_B, of_states, of_spares = np.split(terms, [n * columns, n * (columns + n + 1)], axis=1)
        # Regressors of the first and the last kind read one signal each.
        weights = np.hstack([of_B, of_spares])
        single = np.vstack([(from_states[:, None] * delays).reshape(-1, count), on_output * spares])
        source = np.append(np.tile(self.equation.source, n), self.spare_source)
        left = np.vstack([from_states, on_output])[:, None]
        responses = np.empty((width, len(terms), count), single.dtype)
        for signal in range(width):
            own = source == signal
            products = (left * states[..., signal].T).reshape(-1, count)
            regressors = np.ascontiguousarray(np.vstack([single[own], products]))
            # The weights are real, so they act on the real and the imaginary parts alike.
            np.matmul(
                np.hstack([weights[:, own], of_states]),
                regressors.view(float),
                out=responses[signal].view(float),
            )
        return responses.transpose(2, 1, 0)


@dataclass(frozen=True, eq=False)
class JoinedSet:
    """The plants ``(nominal - Delta) [u; y] = 0``, for signals in units of `scale`.

    Delta is any stable system of which, at each frequency, row i is a perturbation of ``rows[i]``.
    The rows vary independently, and have equally many blocks.
    """

    rows: tuple[RowSet, ...]
    scale: Array

    def signals(self, output: int) -> list[int]:
        """Return the positions in ``[u; y]`` of the signals that one row reads."""
        m = len(self.scale) - len(self.rows)
        return [*range(m), m + output]

    @cached_property
    def nominal(self) -> DelayedStateSpace:
        """The rows' equations, one below the other."""
        equations = [row.equation for row in self.rows]
        read = [
            np.column_stack([np.array(self.signals(i))[each.source], each.delay])
            for i, each in enumerate(equations)
        ]
        columns, n = np.unique(np.vstack(read), axis=0), sum(len(each.A) for each in equations)
        A, B = np.zeros((n, n)), np.zeros((n, len(columns)))
        C, D = np.zeros((len(equations), n)), np.zeros((len(equations), len(columns)))
        start = 0
        for i, each in enumerate(equations):
            own, placed = slice(start, start + len(each.A)), (read[i][:, None] == columns).all(2)
            A[own, own], B[own] = each.A, each.B @ placed
            C[i, own], D[i] = each.C[0], each.D[0] @ placed
            start = own.stop
        return DelayedStateSpace(A, B, C, D, columns[:, 0], columns[:, 1], len(self.scale))

    @property
    def stable(self) -> bool:
        """Whether all of the set's filters are stable and causal."""
        return all(row.stable for row in self.rows)

    def widened(self, factor: float) -> Self:
        """Return the set in which each row's first block is `factor` times as large."""
        rows = [replace(row, blocks=(factor * row.blocks[0], *row.blocks[1:])) for row in self.rows]
        return replace(self, rows=tuple(rows))

    def weights(self, angles: Array) -> list[Array]:
        """Return for each block a W, such that ``|Delta x| <= |W x|`` for its part of any Delta.

        Each is shaped (angles, signals, signals).
        """
        width = len(self.scale)
        grams = np.zeros((len(self.rows[0].blocks), len(angles), width, width), complex)
        for i, row in enumerate(self.rows):
            own = np.array(self.signals(i))
            for gram, terms in zip(grams, row.at(angles), strict=True):
                gram[:, own[:, None], own] += covering_gram(terms)
        # With a unit diagonal, rounding cannot understate a signal whose terms are small.
        sizes = np.sqrt(np.diagonal(grams, axis1=-2, axis2=-1).real)[..., None, :]
        divisors = np.where(sizes > 0, sizes, 1.0)
        values, V = np.linalg.eigh(grams / divisors / divisors.swapaxes(-1, -2))
        values = np.maximum(values, 0) + 8 * width**2 * np.finfo(float).eps
        return list(np.sqrt(values)[..., None] * V.conj().swapaxes(-1, -2) * sizes)

    def deviations(self, angles: Array) -> list[Array]:
        """Return the responses of each block of each row, as (angles, terms, outputs, signals).

        The first blocks of all rows come first.
        """
        by_row = [row.at(angles) for row in self.rows]
        return [
            self.placed(i, terms)
            for block in zip(*by_row, strict=True)
            for i, terms in enumerate(block)
        ]

    def placed(self, output: int, responses: Array) -> Array:
        """Return responses of one row, shaped (..., its signals), as (..., outputs, signals)."""
        whole = np.zeros((*responses.shape[:-1], len(self.rows), len(self.scale)), complex)
        whole[..., output, self.signals(output)] = responses
        return whole


#: The plants that a log allows, in either form.
PlantSet = UncertaintySet | JoinedSet


def covering_gram(terms: Array) -> Array:
    """Return an M with ``|t @ terms @ v|^2 <= v* M v``, for all v and all real t of length 1.

    `terms` is shaped (..., terms, columns). Write it as Q R, and let ``w = R v``. The largest left
    side is ``(|w|^2 + |w' P w|) / 2`` with ``P = Q' Q``, where ' transposes without conjugating.
    By Takagi's factorisation of the symmetric P, ``|w' P w| <= w* sqrt(P* P) w``.
    """
    if terms.shape[-2] == 1:
        return np.asarray(terms.conj().swapaxes(-1, -2) @ terms)
    Q, R = np.linalg.qr(terms)
    _, sizes, V = np.linalg.svd(Q.swapaxes(-1, -2) @ Q)
    root = np.sqrt((1 + sizes) / 2)[..., None] * V @ R
    return np.asarray(root.conj().swapaxes(-1, -2) @ root)
