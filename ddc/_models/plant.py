"""A plant with dead time, as matrices and as a python-control system."""

from collections.abc import Sequence

import control as ct
import numpy as np

from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace


def realisation(plant: DelayedStateSpace) -> tuple[Array, Array, Array, Array]:
    """Return A, B, C and D. The plant's own states come first, then past inputs, newest first."""
    n, m = len(plant.A), plant.width
    longest = [plant.delay[plant.source == j].max(initial=0) for j in range(m)]
    held = [(j, age) for age in range(1, max(longest) + 1) for j in range(m) if age <= longest[j]]
    size = n + len(held)
    place = {pair: n + k for k, pair in enumerate(held)} | {(j, 0): size + j for j in range(m)}
    step, output = np.zeros((size, size + m)), np.zeros((len(plant.C), size + m))
    step[:n, :n], output[:, :n] = plant.A, plant.C
    for j, age in held:
        step[place[j, age], place[j, age - 1]] = 1
    for k, pair in enumerate(zip(plant.source, plant.delay, strict=True)):
        step[:n, place[pair]] += plant.B[:, k]
        output[:, place[pair]] += plant.D[:, k]
    return step[:, :size], step[:, size:], output[:, :size], output[:, size:]


def system(
    plant: DelayedStateSpace, dt: float, inputs: Sequence[str], outputs: Sequence[str]
) -> ct.StateSpace:
    """Return the plant with its signals' names."""
    A, B, C, D = realisation(plant)
    return ct.ss(
        A, B, C, D, dt, remove_useless_states=False, inputs=list(inputs), outputs=list(outputs)
    )


def steady_states(plant: DelayedStateSpace) -> tuple[Array, Array, Array]:
    """Return x, u and y of a basis of the plant's states of rest, each as columns."""
    n, B, D = len(plant.A), plant.B @ plant.selection, plant.D @ plant.selection
    drift = np.hstack([plant.A - np.eye(n), B])
    x, u = np.split(np.linalg.svd(drift)[2][n:].T, [n])
    y = plant.C @ x + D @ u
    mix = np.linalg.pinv(np.linalg.qr(np.vstack([u, y]), mode="r"))
    return x @ mix, u @ mix, y @ mix
