"""A controller from the error to u, as a law that can run within limits."""

from collections.abc import Sequence

import control as ct
import numpy as np

from ddc._linalg import Array
from ddc._runtime.law import Law, unlimited
from ddc._synthesis.observers import windup_gain


def law_of(
    controller: ct.StateSpace,
    names: tuple[Sequence[str], Sequence[str]],
    point: Array,
    scale: Array,
    unit: str | None,
) -> Law:
    """Return the same controller, with a state that follows the inputs as limited.

    `names` are those of the inputs and of the measured signals, and `scale` has their sizes.
    """
    A, B, C, D = (np.array(M, float) for M in ct.ssdata(controller))
    (m, p), (u, y) = D.shape, np.split(scale, [len(D)])
    L = windup_gain(A, B * y, C / u[:, None], D * y / u[:, None]) / u
    on_error = np.vstack([D, B - L @ D])
    matrix = np.hstack(
        [np.vstack([C, A - L @ C]), -on_error, on_error, np.vstack([0 * np.eye(m), L])]
    )
    inputs, measured = map(tuple, names)
    return Law(
        *(matrix, inputs, measured, tuple(range(p)), 0, controller.dt, point, unlimited(m)),
        from_first=False,
        unit=unit,
    )
