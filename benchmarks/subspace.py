"""Output feedback beside a subspace fit with LQG, which is told the true order."""

from __future__ import annotations

import importlib.util
import warnings
from functools import partial

import control as ct
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import block_diag

import ddc
from benchmarks.lab_models import LOGS, lab_model
from benchmarks.reporting import Skipped, in_parallel, public_data, table
from benchmarks.rigs import h2_norm, output_experiment, random_system, riccati_gain, stabilises

SEEDS, ORDER, BLOCK_ROWS = 200, 5, 10

#: The plant's spectral radius, the samples, and the noise as a share of each output's spread.
CASES = [
    (0.9, 400, 0.1),
    (0.9, 100, 0.1),
    (0.9, 400, 0.5),
    (1.005, 400, 0.1),
    (1.01, 400, 0.1),
    (1.02, 400, 0.1),
]


def _require_nfoursid() -> None:
    if importlib.util.find_spec("nfoursid") is None:
        raise Skipped("nfoursid is missing; it comes with the 'benchmarks' extra")


def subspace_lqg(u: NDArray, y: NDArray, order: int) -> ct.StateSpace | None:
    """Return N4SID's Kalman predictor with an LQ gain, weighing each signal by its size."""
    from nfoursid.nfoursid import NFourSID

    (m, p), sizes = (len(u), len(y)), np.vstack([u, y]).std(axis=1)
    frame = pd.DataFrame(np.vstack([u, y]).T / sizes)
    fit = NFourSID(frame, list(range(m, m + p)), list(range(m)), num_block_rows=BLOCK_ROWS)
    fit.subspace_identification()
    model, noise = fit.system_identification(rank=order)
    A, B, C, D = model.a, model.b, model.c, model.d
    try:
        K = riccati_gain(A, B, C.T @ C, np.eye(m) + D.T @ D, C.T @ D)
        L = riccati_gain(A.T, C.T, noise[p:, p:], noise[:p, :p], noise[p:, :p]).T
    except (np.linalg.LinAlgError, ValueError):
        return None
    return ct.ss(A - L @ C - (B - L @ D) @ K, L / sizes[m:], sizes[:m, None] * K, 0, True)


def _cost(
    plant: ct.StateSpace, controller: ct.StateSpace | None, data: ddc.InputOutputData, noise: float
) -> float:
    """Return the loop's H2 norm under a load like the test signal, and the sensors' noise."""
    if controller is None or not stabilises(controller, plant):
        return np.inf
    u, y = np.diag(data.u.std(axis=1)), np.diag(data.y.std(axis=1))
    A = np.block([[plant.A, plant.B @ controller.C], [-controller.B @ plant.C, controller.A]])
    E = block_diag(plant.B @ u, noise * controller.B @ y)
    return h2_norm(A, E, block_diag(np.linalg.solve(y, plant.C), np.linalg.solve(u, controller.C)))


def _trial(case: tuple[float, int, float], seed: int) -> tuple[float, float, bool]:
    radius, samples, noise = case
    plant = random_system(seed, ORDER, 2, 2, radius)
    data = output_experiment(plant, seed + SEEDS, samples, noise)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            ours = ddc.OutputFeedback().design(data).controller
        except ddc.DDCError:
            ours = None
    told = ours is None or any(each.category is ddc.DDCWarning for each in caught)
    theirs = subspace_lqg(data.u, data.y, ORDER)
    return _cost(plant, ours, data, noise), _cost(plant, theirs, data, noise), told


def report() -> str:
    """Return both methods' success on random plants."""
    _require_nfoursid()
    rows = []
    for case in CASES:
        ours, theirs, told = np.array(
            in_parallel(partial(_trial, case), range(SEEDS), "subspace")
        ).T
        both = np.isfinite(ours) & np.isfinite(theirs)
        shares = [np.isfinite(ours), np.isfinite(theirs), np.isinf(ours) & (told == 0)]
        ratio = f"{np.median(ours[both] / theirs[both]):.2f}" if both.any() else ""
        rows.append([*case[:2], f"{case[2]:.0%}", *(f"{s.mean():.1%}" for s in shares), ratio])
    head = ["Radius", "Samples", "Noise", "ddc stabilises", "N4SID + LQG stabilises"]
    return table([*head, "ddc fails unwarned", "Cost, ddc over N4SID"], rows)


def report_logs() -> str:
    """Return whether each controller from a real log stabilises the rig's physical model."""
    _require_nfoursid()
    rows = []
    for name, (_, count) in LOGS.items():
        path, columns = public_data() / "logs" / name, np.arange(1, 1 + count)
        data = ddc.InputOutputData.from_file(path, inputs=columns, outputs=columns + count)
        u, y = (each - each.mean(axis=1, keepdims=True) for each in (data.u, data.y))
        with warnings.catch_warnings(action="ignore"):
            designers = (ddc.OutputFeedback(integral_action=each) for each in (False, True))
            controllers = [each.design(data.remove_offset()).controller for each in designers]
        controllers.append(subspace_lqg(u, y, 2 * count))
        rig = lab_model(path)
        rows.append(
            [f"`{name}`", *("yes" if c and stabilises(c, rig) else "no" for c in controllers)]
        )
    return table(["Log", "ddc", "ddc, integral action", "N4SID + LQG"], rows)
