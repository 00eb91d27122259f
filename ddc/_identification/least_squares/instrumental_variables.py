"""The fit by instruments, and how far chance moves the sums ``errors @ instruments.T``."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ddc._identification.least_squares.instruments import Equations, orthonormal
from ddc._numerics.linalg import Array, symmetric

#: The errors' correlation is followed for at most this many lags.
_MOST_LAGS = 200

#: Each of those lags needs this many samples in the log.
_SAMPLES_PER_LAG = 10

#: With fewer degrees of freedom than this, Student's t has no variance.
_LEAST_LOOKS = 3.0


def _raised(M: Array, floor: float) -> Array:
    """Return a square root of the symmetric `M`, with no eigenvalue of `M` left below `floor`."""
    values, vectors = np.linalg.eigh(M)
    return np.asarray(vectors * np.sqrt(np.maximum(values, floor)) @ vectors.T)


class Scatter(NamedTuple):
    """What some signals contribute to the covariance of their sums with the errors."""

    #: A factor of at least 1, which widens it where large errors meet large signals.
    uneven: Array
    #: The signals' own correlation at each lag from 1.
    own: list[Array]
    #: An allowance for the error of the errors' estimated correlations.
    doubt: float


@dataclass(frozen=True, eq=False)
class InstrumentedFit:
    """The plant whose errors are orthogonal to the instruments `Q`, of which it has enough."""

    equations: Equations
    #: Errors that are further apart than this many samples are taken to be unrelated.
    memory: int
    Q: Array
    #: A variance for each row of the errors, which stands for rounding.
    floor: Array

    @cached_property
    def strength(self) -> Array:
        """``W Q'``: how the regressors move with the instruments."""
        return self.equations.W @ self.Q.T

    @property
    def unexplained(self) -> Array:
        """The part of the regressors that the instruments do not predict."""
        return self.equations.W - self.strength @ self.Q

    @cached_property
    def D(self) -> Array:
        """The estimate, in the coordinates of `Equations`."""
        return np.linalg.solve(self.strength.T, self.Q @ self.equations.errors.T).T

    @cached_property
    def errors(self) -> Array:
        """The estimate's errors."""
        return self.equations.errors - self.D @ self.equations.W

    @property
    def spare(self) -> int:
        """The number of equations beyond those that the estimate needs."""
        return self.equations.count - len(self.Q)

    @cached_property
    def covariance(self) -> Array:
        """The errors' covariance."""
        return self.errors @ self.errors.T / self.spare + np.diag(self.floor)

    @cached_property
    def whitener(self) -> Array:
        """The matrix that gives the errors unit covariance."""
        size = np.sqrt(self.covariance.diagonal())
        return np.linalg.inv(_raised(self.covariance / np.outer(size, size), 1e-14)) / size

    @cached_property
    def white(self) -> Array:
        """The errors with unit covariance."""
        return self.whitener @ self.errors

    @cached_property
    def correlations(self) -> list[Array]:
        """The mean of ``white(t) white(t - lag)'`` for each lag from 1."""
        equations, time = self.equations, self.equations.time
        reach = 1 + 2 * equations.offset if self.memory == 1 else min(2 * self.memory, _MOST_LAGS)
        found = []
        for lag in range(1, min(reach, max(equations.count // _SAMPLES_PER_LAG, 1)) + 1):
            if not (pairs := np.vdot(equations.used, time.delayed(equations.used[None], lag))):
                break
            found.append(self.white @ time.delayed(self.white, lag).T / pairs)
        return found

    @property
    def freedom(self) -> float:
        """The number of independent errors that would give `covariance` as precisely."""
        shared = sum(np.sum(each**2) for each in self.correlations) / len(self.white)
        return float(self.spare / (1 + 2 * shared))

    @property
    def looks(self) -> float:
        """The number of independent errors that tell the noise's size in the instruments' band."""
        shared = sum(np.sum(each**2, axis=1) for each in self.scatter(self.Q).own)
        return max(self.spare / (1 + 2 * float(np.max(shared))) - 1, _LEAST_LOOKS)

    def scatter(self, rows: Array) -> Scatter:
        """Describe the covariance of ``white @ rows.T``, for orthonormal `rows`."""
        time, lags = self.equations.time, range(1, len(self.correlations) + 1)
        sizes = np.mean(self.white**2, axis=0)
        own = [rows @ time.delayed(rows, lag).T for lag in lags]
        doubt = 2 * np.sqrt(sum(np.sum(each**2) for each in own) / len(rows) / self.freedom)
        return Scatter(_raised(symmetric(rows * sizes @ rows.T), 1.0), own, float(doubt))

    def root(self, scatter: Scatter, states: Sequence[int]) -> Array:
        """Return F such that ``(white[states] @ rows.T).ravel()`` has the covariance ``F F'``."""
        uneven, own, doubt = scatter
        V = (1 + doubt) * np.eye(len(states) * len(uneven))
        if own:
            errors = np.array(self.correlations)[:, states][:, :, states]
            lagged = np.tensordot(errors, np.array(own), (0, 0)).transpose(0, 2, 1, 3)
            V += 2 * symmetric(lagged.reshape(V.shape))
        return np.kron(np.eye(len(states)), uneven) @ _raised(V, doubt)

    def beyond(self, rows: Array) -> Array:
        """Remove from `rows` what the estimate has absorbed, so that they can test it."""
        rows = rows * self.equations.used
        return rows - np.linalg.solve(self.strength, self.equations.W @ rows.T).T @ self.Q


def _fitted(equations: Equations, memory: int, floor: Array) -> InstrumentedFit | None:
    Q = equations.instruments(equations.candidates(memory))
    if len(Q) < len(equations.W) or len(orthonormal(equations.W @ Q.T)) < len(Q):
        return None
    return InstrumentedFit(equations, memory, Q, floor)


def instrumented(equations: Equations, memory: int, floor: Array) -> InstrumentedFit | None:
    """Return the fit for errors of this `memory`, or None if there are too few instruments.

    No instrument predicts a run's first state, so it weakens the instruments as noise does. The
    first equations are therefore left out where they would outweigh the noise.
    """
    whole = _fitted(equations, memory, floor)
    later = _fitted(equations.after_starts(), memory, floor) if memory == 1 else None
    if whole is None or later is None:
        return whole or later
    return whole if np.sum(whole.unexplained**2) < 2 * np.sum(later.unexplained**2) else later
