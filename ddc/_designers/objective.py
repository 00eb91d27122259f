"""The base of the designers that state a goal for state feedback."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ddc._checks.offsets import offset_advice
from ddc._checks.table import findings_of
from ddc._checks.trust import require_determined, shows_offset, trust_in
from ddc._data.dataset import Dataset
from ddc._data.input_state import InputStateData
from ddc._design.design import Design
from ddc._designers.designer import Designer, dataset_of
from ddc._designers.lmi import LMI, Procedure, with_gain
from ddc._errors import warn
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array
from ddc._state_feedback.analysis.loop import Posed
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.amending import nominal_attempt
from ddc._state_feedback.procedures.nominal import nominal, nominal_goal
from ddc._state_feedback.procedures.pose_states import Signals, pose_states
from ddc._state_feedback.synthesis.goal import Goal

if TYPE_CHECKING:
    import cvxpy as cp


class Objective(Designer):
    """A designer that only states its goal.

    The goal then works on exact data, under a noise bound and around an equilibrium.
    """

    #: On the copy that serves as another designer's objective, what makes that designer's LMI.
    _outer_lmi: Callable[[Dataset], LMI] | None = None

    @abstractmethod
    def _goal(self, signals: Signals) -> Goal:
        """Return the goal in scaled coordinates."""

    def _claim(self, discrete: bool) -> str:
        """Complete the sentence 'The closed loop ...'."""
        return "is stable"

    def _integrand(self, n: int) -> Array:
        """Return the combinations of states to integrate, as rows."""
        return np.zeros((0, n))

    def _require_route(self, method: str) -> None:
        """Raise if the goal cannot be met by this method."""

    def _regularization(self) -> float | str:
        return "auto"

    def _pose(self, steps: Transitions) -> Posed:
        require_determined(steps)
        return pose_states(steps, self._integrand(steps.n), self._goal, self._claim(steps.discrete))

    def _prepare(self, data: Dataset) -> tuple[Posed, Transitions]:
        steps = dataset_of(InputStateData, self, data)._transitions
        posed = self._pose(steps)
        if shows_offset(steps):
            warn(offset_advice())
        return posed, steps

    def _solve(self, posed: Posed, steps: Transitions) -> Design:
        outcome = nominal(self._routes(), posed.problem, trust_in(steps), self._regularization())
        return self._deliver(outcome, posed, steps)

    def _deliver(self, outcome: Outcome, posed: Posed, steps: Transitions) -> Design:
        if (findings := findings_of(steps)) != outcome.findings:
            outcome = replace(outcome, findings=findings)
        return outcome.design(type(self).__name__, posed, self._settings)

    def design(self, data: Dataset) -> Design:
        return self._solve(*self._prepare(data))

    def lmi(self, data: Dataset) -> LMI:
        if self._outer_lmi is not None:
            return self._outer_lmi(data)
        designer = copy(self)  # later changes to the settings must not reach the LMI
        posed, steps = self._prepare(data)
        problem, regularization = posed.problem, self._regularization()
        procedure = Procedure(
            problem,
            self._routes().solver,
            unamended=lambda: with_gain(designer._solve(posed, steps)),
            attempts=lambda: [nominal_attempt(problem, trust_in(steps), regularization)],
            finish=lambda outcome, _: (designer._deliver(outcome, posed, steps), 1.0),
        )
        return LMI(procedure)

    def problem(self, data: Dataset) -> cp.Problem:
        problem = self._pose(dataset_of(InputStateData, self, data)._transitions).problem
        return nominal_goal(problem, self._regularization()).problem(problem.plant.spread.centre())
