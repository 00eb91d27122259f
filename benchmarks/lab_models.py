"""Models of the laboratory rigs, fitted by simulation error without any of ddc's code."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import control as ct
import numpy as np
import scipy.signal
from numpy.typing import NDArray
from scipy.optimize import least_squares

#: For each log: the header rows, and the number of inputs, which is also that of the outputs.
LOGS = {
    "tclab_mimo_1s.txt": (1, 2),
    "tclab_mimo_3s.txt": (1, 2),
    "tclab_step_noheader.csv": (0, 1),
    "buck_converter.csv": (1, 1),
}


def heaters(parameters: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Return A, B, C of heaters that lose and exchange heat, each with a lagging sensor."""
    gain, loss, sensing = np.exp(parameters[:-1]).reshape(3, -1)
    count = len(gain)
    exchange = np.exp(parameters[-1]) * (np.ones((count, count)) - count * np.eye(count))
    zero = np.zeros((count, count))
    A = np.block([[exchange - np.diag(loss), zero], [np.diag(sensing), -np.diag(sensing)]])
    return A, np.vstack([np.diag(gain), zero]), np.hstack([zero, np.eye(count)])


def converter(parameters: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Return A, B, C of a damped filter with a zero, with time counted in samples."""
    (frequency, damping), (gain, zero) = np.exp(parameters[:2]), parameters[2:]
    A = frequency * np.array([[0, 1], [-1, -2 * damping]])
    return A, np.array([[0], [frequency]]), np.array([[gain, zero]])


def _fitted(
    structure: Callable, start: NDArray, u: NDArray, y: NDArray, step: float, free_start: bool
) -> tuple[NDArray, ...]:
    def sampled(parameters: NDArray) -> tuple[NDArray, ...]:
        A, B, C = structure(parameters)
        return scipy.signal.cont2discrete((A, B, C, np.zeros((len(C), len(u)))), step)[:4]

    def errors(parameters: NDArray) -> NDArray:
        A, B, C, _ = sampled(parameters)
        X, responses = np.hstack([np.zeros((len(A), 1)), np.eye(len(A))]), []
        for inputs in u.T:
            responses.append(C @ X)
            X = A @ X
            X[:, 0] += B @ inputs
        stacked = np.vstack(responses)
        offsets = np.tile(np.eye(len(y)), (y.shape[1], 1))
        free = np.hstack([offsets, stacked[:, 1:]]) if free_start else offsets
        error = y.T.ravel() - stacked[:, 0]
        return error - free @ np.linalg.lstsq(free, error, rcond=None)[0]

    return sampled(least_squares(errors, start, bounds=(-12, 12), ftol=1e-5).x)


def lab_model(path: Path) -> ct.StateSpace:
    """Return the physical model of the rig behind one of `LOGS`, with an unspecified period."""
    header, count = LOGS[path.name]
    table = np.loadtxt(path, delimiter=",", skiprows=header).T
    u, y = table[1 : 1 + count], table[1 + count : 1 + 2 * count]
    if "buck" in path.name:
        matrices = _fitted(converter, np.array([-3, -1, -8, 0]), u - u.mean(), y, 1, True)
    else:
        start = np.log([*np.repeat([0.003, 0.006, 0.05], count), 0.002])
        matrices = _fitted(heaters, start, u, y, np.diff(table[0]).mean(), False)
    return ct.ss(*matrices, True)
