"""A controller from the error to u, as a law that can run within limits."""

from collections.abc import Sequence

import control as ct
import numpy as np

from ddc._models.law import Law, unlimited
from ddc._models.observers import windup_gain
from ddc._numerics.linalg import Array


def law_of(
    controller: ct.StateSpace,
    names: tuple[Sequence[str], Sequence[str]],
    point: Array,
    scale: Array,
    unit: str | None,
    windup: Array | None = None,
) -> Law:
    """Return the same controller, with a state that follows the inputs as limited.

    `names` are those of the inputs and of the measured signals, and `scale` has their sizes.
    `windup` is the gain by which the state follows, if it was chosen before.
    """
    A, B, C, D = (np.array(M, float, order="C") for M in ct.ssdata(controller))
    (m, p), (u, y) = D.shape, np.split(scale, [len(D)])
    if windup is None:
        windup = windup_gain(A, B * y, C / u[:, None], D * y / u[:, None]) / u
    L = np.ascontiguousarray(windup)
    on_error = np.vstack([D, B - L @ D])
    matrix = np.hstack(
        [np.vstack([C, A - L @ C]), -on_error, on_error, np.vstack([0 * np.eye(m), L])]
    )
    matrix, (inputs, measured) = np.ascontiguousarray(matrix), map(tuple, names)
    return Law(
        *(matrix, inputs, measured, tuple(range(p)), 0, controller.dt, point, unlimited(m)),
        from_first=False,
        unit=unit,
    )
