"""A controller from the error to u, as a law that can run within limits."""

from collections.abc import Sequence

import control as ct
import numpy as np

from ddc._models.law import Columns, Law, unlimited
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
    """Return the same controller, with observer-based anti-windup.

    Its state follows the inputs as limited (Åström and Rundqwist, 1989, "Integrator windup and
    how to avoid it").

    `names` are those of the inputs and of the measured signals, and `scale` has their sizes.
    `windup` is the gain by which the state follows, if it was chosen before.
    """
    A, B, C, D = (np.array(M, float, order="C") for M in ct.ssdata(controller))
    (m, p), (u, y) = D.shape, np.split(scale, [len(D)])
    if windup is None:
        windup = windup_gain(A, B * y, C / u[:, None], D * y / u[:, None]) / u
    L = np.ascontiguousarray(windup)
    on_error = np.vstack([D, B - L @ D])
    columns = Columns.of(states=len(A), inputs=m, outputs=p, setpoints=p, memory=0)
    matrix = columns.join(
        state=np.vstack([C, A - L @ C]),
        y=-on_error,
        setpoint=on_error,
        u=np.vstack([np.zeros((m, m)), L]),
    )
    inputs, measured = names
    return Law(
        matrix=matrix,
        inputs=tuple(inputs),
        measured=tuple(measured),
        tracked=tuple(range(p)),
        memory=0,
        dt=controller.dt,
        point=point,
        limits=unlimited(m),
        from_first=False,
        unit=unit,
    )
