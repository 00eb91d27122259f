"""Designs at the largest bound that they can bear, against the worst plants within that bound.

Any plant that explains a record could be the true one. Whether a plant does is decided here from
the raw samples and the noise model's definition, with no code of the library's.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

import ddc
from benchmarks.rigs import random_plant, simulate

KINDS = ("energy", "amplitude", "sensor energy", "sensor amplitude", "relative", "remainder")


@dataclass(frozen=True)
class Record:
    """Runs that the plant ``Z = [B A]`` explains, and a bound of `size` on their noise."""

    kind: str
    Z: NDArray
    runs: list[tuple[NDArray, NDArray]]
    size: NDArray

    @property
    def data(self) -> ddc.InputStateData:
        """The runs as a dataset."""
        return ddc.combine(ddc.InputStateData(u, x) for u, x in self.runs)

    @property
    def W(self) -> NDArray:
        """``[U0; X0]``."""
        return np.hstack([np.vstack([u, x[:, :-1]]) for u, x in self.runs])

    @property
    def noise(self) -> ddc.ProcessNoise | ddc.MeasurementNoise | ddc.SignalToNoise:
        """The bound, as a noise model."""
        if self.kind == "relative":
            return ddc.SignalToNoise(self.size[0] ** 2)
        model = ddc.MeasurementNoise if "sensor" in self.kind else ddc.ProcessNoise
        return model(energy=self.size**2) if "energy" in self.kind else model(self.size)

    def remainder(self, dx: NDArray, du: NDArray) -> NDArray:
        """The bound, as one on nonlinear terms."""
        return np.multiply.outer(self.size, np.sum(dx**2, axis=0) + np.sum(du**2, axis=0))

    def times(self, factor: float) -> Record:
        """Return the record with a bound `factor` times as large."""
        return replace(self, size=factor * self.size)

    def explained_by(self, Z: NDArray) -> bool:
        """Tell whether noise within the bound is found that makes `Z` the true plant."""
        W, m = self.W, Z.shape[1] - len(Z)
        X1 = np.hstack([x[:, 1:] for _, x in self.runs])
        w = X1 - Z @ W
        if "sensor" in self.kind:
            w = np.hstack([_sensor_noise(Z[:, m:], Z[:, :m], u, x) for u, x in self.runs])
        if self.kind == "remainder":
            return bool((np.abs(w) <= self.remainder(W[m:], W[:m])).all())
        if self.kind == "relative":
            return bool(np.linalg.eigvalsh(self.size[0] ** 2 * X1 @ X1.T - w @ w.T)[0] >= 0)
        w = w / self.size[:, None]
        return bool((np.linalg.norm(w, 2) if "energy" in self.kind else np.abs(w).max()) <= 1)

    def edge(self, direction: NDArray) -> NDArray:
        """Return about the farthest plant in `direction` that explains the record."""
        direction, low, high = direction / np.linalg.norm(direction), 1e-6, 4.0
        for _ in range(12):
            step = np.sqrt(low * high)
            low, high = (
                (step, high) if self.explained_by(self.Z + step * direction) else (low, step)
            )
        return self.Z + (low > 1e-6) * low * direction

    def worst_plants(self, K: NDArray, P: NDArray) -> Iterator[NDArray]:
        """Yield plants on the edge: where the loop is most sensitive, and along each input."""
        V, inverse = np.vstack([-K, np.eye(len(P))]), np.linalg.pinv(self.W)
        loop, m = self.Z @ V, len(K)
        # The state at which x' P x falls least, and the one that relies most on the fit.
        for form in (loop.T @ P @ loop, V.T @ inverse.T @ inverse @ V):
            x = scipy.linalg.eigh(form, P)[1][:, -1]
            push, use = self.size * (P @ loop @ x), inverse @ V @ x
            corner = np.where(use < 0, -1, 1)
            if self.kind == "remainder":
                corner = corner * np.sum(self.W**2, axis=0)
            for w in (np.outer(push, use), np.outer(np.sign(push), corner)):
                if w.any():
                    yield from (self.edge(s * self.size[:, None] * w @ inverse) for s in (1, -1))
        yield from (self.edge(np.outer(self.size, row)) for row in np.eye(m, len(V)))


def _sensor_noise(A: NDArray, B: NDArray, u: NDArray, x: NDArray) -> NDArray:
    """Return the sensor noise for the initial state that fits best."""
    w, powers = x - simulate(A, B, u, x[:, 0]), [np.eye(len(A))]
    for _ in u.T:
        powers.append(A @ powers[-1])
    free = np.vstack(powers)
    return w - (free @ np.linalg.lstsq(free, w.T.ravel())[0]).reshape(-1, len(A)).T


def record(rng: np.random.Generator, kind: str) -> Record:
    """Draw a plant and an experiment. Half are those on which the library's sets waste nothing."""
    tight = rng.random() < 0.5
    n, m = (1, 1) if tight else (int(rng.integers(1, 4)), int(rng.integers(1, 3)))
    A, B = random_plant(rng, n, m, rng.uniform(0.97, 1.03) if tight else rng.uniform(0.7, 1.3))
    if not tight:
        starts = [(rng.uniform(-1, 1, (m, 4)), rng.uniform(-1, 1, n)) for _ in range(n + m)]
    elif "sensor" in kind:  # noise that changes sign against the plant's own motion adds up
        u = (-np.sign(A)) ** np.arange(24.0) * rng.uniform(0.99, 1.01, 24)
        starts = [(u, rng.uniform(1, 2, 1))]
    else:  # each run moves one signal alone
        starts = [(v[:1, None], v[1:]) for v in np.vstack([np.eye(2), -np.eye(2)])]
        starts.append((1e-3 * np.eye(1, 3), np.zeros(1)))  # single steps alone get no certificate
    runs = [(u, simulate(A, B, u, x0)) for u, x0 in starts]
    return Record(kind, np.hstack([B, A]), runs, 1e-3 * rng.uniform(0.5, 2, n))


def outside(design: ddc.Design, Z: NDArray) -> bool:
    """Tell whether the set of plants that the certificate covers misses `Z`."""
    (centre, L, R), where = (
        design.certificate._grounds.plants,
        design.certificate._grounds.coordinates,
    )
    scaled = Z * np.append(where.inputs, where.states) / where.states[:, None]
    return bool(np.linalg.norm(np.linalg.solve(L, scaled - centre) @ np.linalg.inv(R), 2) > 1)


def escapes(case: Record, design: ddc.Design, loop: NDArray, rng: np.random.Generator) -> bool:
    """Tell whether the worst remainder carries a state from the region's edge out of it."""
    P = design.region_of_attraction.P
    x = rng.standard_normal((len(P), 200))
    x /= np.sqrt(np.sum(x * (P @ x), axis=0))
    d = case.remainder(x, design.K @ x)
    following = (loop @ x + np.c_[list(signs)] * d for signs in product((1, -1), repeat=len(P)))
    return not all(design.region_of_attraction.contains(each).all() for each in following)
