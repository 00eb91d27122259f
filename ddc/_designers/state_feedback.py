"""Stabilisation, with the poles in a region."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ddc._arguments import real_number
from ddc._data.dataset import Dataset
from ddc._data.input_state import InputStateData
from ddc._design.design import Design
from ddc._designers.designer import dataset_of
from ddc._designers.objective import Objective
from ddc._identification.least_squares.tied_inputs import tied_inputs
from ddc._state_feedback.procedures.informative import TiedProblem
from ddc._state_feedback.procedures.pose_states import Signals
from ddc._state_feedback.synthesis.goal import Goal
from ddc._state_feedback.synthesis.h2 import QuadraticGoal
from ddc._state_feedback.synthesis.pole_regions import damping_region, decay_region


class StateFeedback(Objective):
    """A stabilising gain ``u = -K x`` (Theorem 3, and Remark 2 in continuous time).

    Of the gains that qualify, it returns the one with the least quadratic cost when each signal
    is measured against its size in the data. So the result does not depend on units.

    Exact data need no full rank. An input that only followed a feedback in the log keeps that
    feedback, and one that never moved is not used.

    Parameters
    ----------
    decay : float, optional
        The spectral radius is at most this, in (0, 1]. In continuous time, the poles' real
        parts are at most ``-decay``.
    damping : float, optional
        The least damping ratio, in [0, 1). In discrete time the poles are kept in a convex part
        of that region, a lens from 1 to just left of 0, so the damping may be higher than asked.
        No Riccati equation is equivalent to this, so it rules out ``method="riccati"``.
    method, solver, solver_options
        See `Designer`.

    Examples
    --------
    >>> plant = ddc.plants.batch_reactor()
    >>> run = ct.forced_response(plant, U=ddc.excitation(2, 20, seed=0))
    >>> design = ddc.StateFeedback(decay=0.7).design(ddc.InputStateData.from_response(run))
    >>> bool(max(abs(design.closed_loop(plant).poles())) < 0.7)
    True
    """

    def __init__(
        self,
        *,
        decay: float | None = None,
        damping: float | None = None,
        method: str = "auto",
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(method=method, solver=solver, solver_options=solver_options)
        self.decay = None if decay is None else real_number(decay, "decay")
        if self.decay is not None and self.decay < 0:
            raise ValueError(f"decay must not be negative, but is {decay}.")
        self.damping = None if damping is None else real_number(damping, "damping")
        if self.damping is not None and not 0 <= self.damping < 1:
            raise ValueError(f"damping must be at least 0 and below 1, but is {damping}.")
        self._require_route(method)

    def design(self, data: Dataset) -> Design:
        tied = self._tied_problem(dataset_of(InputStateData, self, data))
        if tied is None:
            return super().design(data)
        return tied.design(tied.search(self._routes()), type(self).__name__, self._settings)

    def _tied_problem(self, data: InputStateData) -> TiedProblem | None:
        """Return the problem for data that lack full rank only because some inputs are tied."""
        steps = data._transitions
        ties = tied_inputs(steps)
        return None if ties is None else TiedProblem(ties, self._goal, self._claim(steps.discrete))

    def _require_route(self, method: str) -> None:
        if self.damping and method == "riccati":
            raise ValueError(
                "damping has no equivalent Riccati equation. Use method='lmi' or 'auto'."
            )

    def _goal(self, signals: Signals) -> Goal:
        if signals.discrete and self.decay is not None and not 0 < self.decay <= 1:
            raise ValueError(
                f"In discrete time decay is a spectral radius, in (0, 1], not {self.decay:g}."
            )
        regions = [decay_region(self.decay, signals.discrete)]
        if self.damping:
            regions.append(damping_region(self.damping, signals.discrete))
        cost, E = np.eye(len(signals.scale)), np.eye(len(signals.states))
        return QuadraticGoal(cost, E, tuple(regions), reported=False)

    def _claim(self, discrete: bool) -> str:
        parts = []
        if self.decay:
            bound = "spectral radius below " if discrete else "poles left of -"
            parts.append(f"{bound}{self.decay:g}")
        if self.damping:
            parts.append(f"damping ratios above {self.damping:g}")
        return f"is stable, with {' and '.join(parts)}," if parts else "is stable"
