"""Gains on the past as output-feedback controllers (Theorem 8, Corollary 2)."""

from dataclasses import dataclass

import control as ct
import numpy as np

from ddc._errors import warn
from ddc._linalg import Array
from ddc._records.laguerre import bank
from ddc._runtime.wiring import Wiring


@dataclass(frozen=True, eq=False)
class HistoryWiring(Wiring):
    """``u = -K [past y; past u; q]``, oldest first, where q sums the past outputs if present."""

    lag: int
    #: The pole of the filters that hold the past. At 0 they are delays.
    pole: float = 0.0

    def matrices(self, K: Array) -> tuple[Array, Array, Array, Array]:
        # The observer form: block j of the state holds what the past already contributes to the
        # input j steps from now.
        m, p, lag = len(K), len(self.measured), self.lag
        on_y, on_u, on_q = np.hsplit(K, [p * lag, (p + m) * lag])
        on_y, on_u = (np.vstack(np.hsplit(gains, lag)[::-1]) for gains in (on_y, on_u))
        count = on_q.shape[1]
        filters = np.kron(bank(lag, self.pole)[::-1, ::-1].T, np.eye(m))
        C = np.hstack([filters[:m], -on_q])
        shift = np.hstack([filters[m:], np.zeros((m * lag, count))])
        A = np.vstack([shift - on_u @ C, np.eye(count, m * lag + count, m * lag)])
        return A, np.vstack([on_y, -np.eye(count, p)]), C, np.zeros((m, p))

    def polynomials(self, K: Array) -> tuple[Array, Array]:
        A, B, C, _ = self.matrices(K)
        denominator = np.poly(A)
        markov = np.array([C @ np.linalg.matrix_power(A, k) @ B for k in range(self.lag + 1)])
        sizes = np.abs(markov).max(axis=0)
        numerators = np.zeros((*sizes.shape, len(denominator)))
        # det(zI - A + b c) - det(zI - A) is the numerator. Scaling b c to unit gain first keeps
        # the difference from cancelling, whatever the units.
        for i, j in np.argwhere(sizes > 0):
            closed = np.poly(A - np.outer(B[:, j], C[i]) / sizes[i, j])
            numerators[i, j] = (closed - denominator) * sizes[i, j]
        return numerators, denominator

    def transfer_function(self, K: Array) -> ct.TransferFunction:
        ratio, system = super().transfer_function(K), self.controller(K)
        points = np.exp(1j * np.geomspace(1e-3, 3, 8))
        exact = system(points, squeeze=False)
        error = np.abs(ratio(points, squeeze=False) - exact).max(axis=(0, 1))
        if (error > 0.01 * np.abs(exact).max(axis=(0, 1))).any():
            warn(
                f"Polynomials of degree {system.nstates} lose too many digits: this transfer "
                "function is off by more than 1%. Use design.controller, or a smaller lag."
            )
        return ratio

    def reads_states(self, plant: ct.NonlinearIOSystem) -> bool:
        return False
