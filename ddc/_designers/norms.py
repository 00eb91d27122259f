"""Designers that minimise a norm from a disturbance to a performance output."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import matrix_for, real_array
from ddc._designers.objective import Objective
from ddc._state_feedback.procedures.pose_states import Signals
from ddc._state_feedback.synthesis.goal import Goal
from ddc._state_feedback.synthesis.h2 import QuadraticGoal
from ddc._state_feedback.synthesis.h_infinity import PeakGoal
from ddc._state_feedback.synthesis.pole_regions import Region


class NormObjective(Objective):
    """The least norm from w to z, with ``x+ = A x + B u + E w`` and ``z = C x + D u``."""

    _kind: ClassVar[type[Goal]]

    def __init__(
        self,
        C: ArrayLike,
        D: ArrayLike,
        E: ArrayLike | None = None,
        *,
        method: str = "auto",
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(method=method, solver=solver, solver_options=solver_options)
        self.C, self.D = real_array(C, "C"), real_array(D, "D")
        self.E = None if E is None else real_array(E, "E")
        if self.E is not None and not self.E.any():
            raise ValueError("E is zero, so no disturbance enters and every norm is zero.")

    def _goal(self, signals: Signals) -> Goal:
        m, n = len(signals.inputs), len(signals.states)
        rows = len(self.D) if self.C.ndim == 0 and self.D.ndim == 2 else None
        C = matrix_for(self.C, rows, n, "C", "a column per state")
        D = matrix_for(self.D, len(C), m, "D", "a row per row of C and a column per input")
        E = None if self.E is None else matrix_for(self.E, n, None, "E", "a row per state")
        output = np.hstack([D, C])
        cost = signals.cost(output.T @ output, "D must have full column rank")
        return self._kind(cost, signals.disturbance(E), (Region(signals.discrete),))


class H2(NormObjective):
    """The gain ``u = -K x`` with the least H2 norm from w to z (Theorem 4).

    The plant is ``x+ = A x + B u + E w``, and ``z = C x + D u``.

    Parameters
    ----------
    C, D : array_like
        The performance output. In continuous time `D` must have full column rank.
    E : array_like, optional
        How the disturbance enters. The identity by default.
    method, solver, solver_options
        See `Designer`.

    Examples
    --------
    >>> run = ct.forced_response(ddc.plants.batch_reactor(), U=ddc.excitation(2, 20, seed=0))
    >>> designer = ddc.H2(C=np.eye(6, 4), D=np.eye(6, 2, -4))
    >>> round(designer.design(ddc.InputStateData.from_response(run)).performance, 3)
    5.397
    """

    _kind = QuadraticGoal


class HInfinity(NormObjective):
    """The gain ``u = -K x`` with the least H-infinity norm from w to z.

    The plant is ``x+ = A x + B u + E w``, and ``z = C x + D u``. The least norm may take an
    infinite gain, so the design stays a little above it, typically 0.2%. `performance` is
    the norm that it reaches.

    Parameters
    ----------
    C, D : array_like
        The performance output. In continuous time `D` must have full column rank.
    E : array_like, optional
        How the disturbance enters. The identity by default.
    method, solver, solver_options
        See `Designer`.

    Examples
    --------
    >>> run = ct.forced_response(ddc.plants.batch_reactor(), U=ddc.excitation(2, 20, seed=0))
    >>> designer = ddc.HInfinity(C=np.eye(6, 4), D=np.eye(6, 2, -4))
    >>> round(designer.design(ddc.InputStateData.from_response(run)).performance, 1)
    7.5
    """

    _kind = PeakGoal
