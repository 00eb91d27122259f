"""Simulated experiments and model-based references, shared by the benchmarks and the tests."""

from __future__ import annotations

import control as ct
import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

import ddc

REACTOR = ddc.plants.batch_reactor()


def simulate(A: NDArray, B: NDArray, u: NDArray, x0: NDArray, w: NDArray | None = None) -> NDArray:
    """Return the states of ``x+ = A x + B u + w``, one more than there are inputs."""
    x = np.empty((len(A), u.shape[1] + 1))
    x[:, 0] = x0
    drive = B @ u if w is None else B @ u + w
    for k in range(u.shape[1]):
        x[:, k + 1] = A @ x[:, k] + drive[:, k]
    return x


def experiment(
    A: NDArray,
    B: NDArray,
    seed: int | np.random.Generator,
    samples: int = 15,
    runs: int = 1,
    *,
    process: ArrayLike = 0.0,
    sensor: ArrayLike = 0.0,
    units: ArrayLike = 1.0,
    decimals: int | None = None,
) -> ddc.InputStateData:
    """Record runs with inputs and initial states uniform in ±1, and uniform noise."""
    rng, (n, m) = np.random.default_rng(seed), B.shape
    process, sensor, units = (np.reshape(a, (-1, 1)) for a in (process, sensor, units))
    parts = []
    for _ in range(runs):
        u, x0 = rng.uniform(-1, 1, (m, samples)), rng.uniform(-1, 1, n)
        x = simulate(A, B, u, x0, process * rng.uniform(-1, 1, (n, samples)))
        x = units * (x + sensor * rng.uniform(-1, 1, x.shape))
        if decimals is not None:
            u, x = u.round(decimals), x.round(decimals)
        parts.append(ddc.InputStateData(u, x))
    return ddc.combine(parts)


def derivative_experiment(
    A: NDArray, B: NDArray, seed: int, samples: int = 30, process: float = 0.0
) -> ddc.InputStateData:
    """Record a continuous plant's derivatives at points uniform in ±1."""
    rng, (n, m) = np.random.default_rng(seed), B.shape
    u, x, w = (rng.uniform(-1, 1, (rows, samples)) for rows in (m, n, n))
    return ddc.InputStateData(u, x, xdot=A @ x + B @ u + process * w)


def random_plant(
    seed: int | np.random.Generator, n: int, m: int, radius: float = 1.1
) -> tuple[NDArray, NDArray]:
    """Return Gaussian A and B, with A scaled to the given spectral radius."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((n, n))
    return A * radius / spectral_radius(A), rng.standard_normal((n, m))


def spectral_radius(A: NDArray) -> float:
    """Return the largest magnitude of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(A)).max())


def riccati_gain(
    A: NDArray, B: NDArray, Q: NDArray, R: NDArray, N: NDArray | None = None, discrete: bool = True
) -> NDArray:
    """Return the optimal gain of the true plant, from scipy."""
    cross = np.zeros(B.shape) if N is None else N
    if not discrete:
        X = scipy.linalg.solve_continuous_are(A, B, Q, R, s=N)
        return np.linalg.solve(R, B.T @ X + cross.T)
    X = scipy.linalg.solve_discrete_are(A, B, Q, R, s=N)
    return np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A + cross.T)


def h2_norm(A: NDArray, E: NDArray, C: NDArray, discrete: bool = True) -> float:
    """Return the H2 norm of a stable loop, from scipy."""
    if discrete:
        P = scipy.linalg.solve_discrete_lyapunov(A.T, C.T @ C)
    else:
        P = scipy.linalg.solve_continuous_lyapunov(A.T, -C.T @ C)
    return float(np.sqrt(np.trace(E.T @ P @ E)))


def relative_error(K: NDArray, reference: NDArray) -> float:
    """Return the distance between two gains, relative to the reference."""
    return float(np.linalg.norm(K - reference) / np.linalg.norm(reference))


def cubic(dx: NDArray, du: NDArray) -> list[float]:
    """Bound the pendulum's remainder, ``0.98 (sin x - x)``."""
    return [0.0, 0.164 * dx[0] ** 3]


def pendulum_experiment(seed: int, size: float, samples: int = 5) -> ddc.InputStateData:
    """Record the pendulum with its initial state and inputs uniform in ±size."""
    rng, plant = np.random.default_rng(seed), ddc.plants.inverted_pendulum()
    u, x = rng.uniform(-size, size, (1, samples)), [rng.uniform(-size, size, 2)]
    for k in range(samples):
        x.append(plant.dynamics(0, x[-1], u[:, k]))
    return ddc.InputStateData(u, np.array(x).T, dt=plant.dt)


def random_system(
    seed: int | np.random.Generator, n: int, m: int, p: int, radius: float, direct: bool = False
) -> ct.StateSpace:
    """Return a Gaussian plant with outputs, and with a direct term if asked."""
    rng = np.random.default_rng(seed)
    A, B = random_plant(rng, n, m, radius)
    return ct.ss(A, B, rng.standard_normal((p, n)), direct * rng.standard_normal((p, m)), True)


def output_experiment(
    plant: ct.StateSpace, seed: int | np.random.Generator, samples: int, noise: float = 0.0
) -> ddc.InputOutputData:
    """Record one run, with Gaussian sensor noise of `noise` times each output's spread."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1, 1, (plant.ninputs, samples))
    y = plant.C @ simulate(plant.A, plant.B, u, rng.uniform(-1, 1, plant.nstates))[:, :-1]
    y += plant.D @ u
    y += noise * y.std(axis=1, keepdims=True) * rng.standard_normal(y.shape)
    return ddc.InputOutputData(u, y, dt=plant.dt)


def stabilises(controller: ct.StateSpace, plant: ct.StateSpace) -> bool:
    """Tell whether python-control's loop of the two is stable."""
    return spectral_radius(ct.feedback(plant, controller).A) < 1


def swept_norm(A: NDArray, E: NDArray, C: NDArray, discrete: bool = True) -> float:
    """Return the largest gain on a fine grid of frequencies: a lower bound on the peak."""
    poles = np.linalg.eigvals(A)
    if discrete:
        grid = np.concatenate([np.linspace(0, np.pi, 600), np.geomspace(1e-4, 1, 200)])
        points = np.exp(1j * np.append(grid, np.angle(poles)))
    else:
        grid = np.geomspace(np.abs(poles).min() / 100, np.abs(poles).max() * 10, 800)
        points = 1j * np.concatenate([[0], grid, poles.imag])
    responses = C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, E[None])
    return float(np.linalg.norm(responses, 2, axis=(1, 2)).max())


def least_peak(
    A: NDArray, B: NDArray, C: NDArray, D: NDArray, E: NDArray, discrete: bool = True
) -> float:
    """Return the least H-infinity norm of the true plant, by bisection on scipy's solvers.

    A level counts as reached only if a frequency sweep of the resulting loop says so.
    """
    m, wide = B.shape[1], np.hstack([B, E])

    def reached(level: float) -> float:
        R = scipy.linalg.block_diag(D.T @ D, -(level**2) * np.eye(E.shape[1]))
        try:
            K = riccati_gain(A, wide, C.T @ C, R, np.hstack([C.T @ D, 0 * E]), discrete)[:m]
        except (np.linalg.LinAlgError, ValueError):
            return np.inf
        poles = np.linalg.eigvals(A - B @ K)
        stable = np.abs(poles).max() < 1 if discrete else poles.real.max() < 0
        return swept_norm(A - B @ K, E, C - D @ K, discrete) if stable else np.inf

    K = riccati_gain(A, B, C.T @ C, D.T @ D, C.T @ D, discrete)
    low, high = 0.0, swept_norm(A - B @ K, E, C - D @ K, discrete)
    for _ in range(16):
        level = (low + high) / 2
        low, high = (low, level) if reached(level) <= level * (1 + 1e-6) else (level, high)
    return high


def least_damping(A: NDArray, discrete: bool = True) -> float:
    """Return the smallest damping ratio of the poles of A."""
    poles = np.linalg.eigvals(A).astype(complex)
    poles = np.log(poles[np.abs(poles) > 1e-12]) if discrete else poles
    return float((-poles.real / np.abs(poles)).min(initial=1.0))
