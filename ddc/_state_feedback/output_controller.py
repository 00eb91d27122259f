"""Gains on the past as output-feedback controllers (Theorem 8, Corollary 2)."""

from dataclasses import dataclass

import control as ct
import numpy as np

from ddc._models.wiring import Wiring
from ddc._numerics.linalg import Array
from ddc._records.laguerre import bank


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

    def reads_states(self, plant: ct.NonlinearIOSystem) -> bool:
        return False
