"""The base of the designers that serve every plant within a bound."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from ddc._arguments import one_of
from ddc._checks.held_inputs import ramped_steps
from ddc._checks.hidden_states import too_short_for_any_sensor
from ddc._checks.offsets import offset_advice
from ddc._checks.sensors import not_measured
from ddc._checks.table import findings_of, run
from ddc._checks.trust import blind_spot, shows_offset, trust_in
from ddc._data.dataset import Dataset
from ddc._data.input_state import InputStateData
from ddc._design.design import Design
from ddc._designers.designer import Designer, dataset_of, overrides, own_lmi, warn_of_own_problem
from ddc._designers.lmi import LMI, Procedure, with_gain
from ddc._designers.objective import Objective
from ddc._designers.state_feedback import StateFeedback
from ddc._errors import DataError, ExcitationError, InfeasibleError, warn
from ddc._finding import Finding
from ddc._identification.least_squares.transitions import Transitions
from ddc._state_feedback.analysis.loop import Posed
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.amending import (
    Attempt,
    bounded_attempts,
    likely_attempts,
    theorem_5_attempts,
)
from ddc._state_feedback.procedures.most_likely import likely_plants, most_likely
from ddc._state_feedback.procedures.signal_to_noise import by_theorem_5, plain_fit
from ddc._state_feedback.procedures.within_bound import formulations, within_bound
from ddc._state_feedback.synthesis.amended import Answer
from ddc._state_feedback.synthesis.enclosures import enclosures
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.synthesis.signal_to_noise import SignalToNoiseProgramme
from ddc._state_feedback.synthesis.stabilisability import stabilisable
from ddc._state_feedback.uncertainty.bound import Bound

if TYPE_CHECKING:
    import cvxpy as cp


def require_boundable(steps: Transitions) -> None:
    """Refuse samples about whose errors no bound on the noise says anything."""
    if unboundable := run(ramped_steps, steps) or run(not_measured, steps):
        raise DataError(unboundable[0].message)


def with_caveats(steps: Transitions, bound: Bound, blind: Finding | None) -> Bound:
    """Warn if the plant may lie outside the bound's set, and state what the runs cannot test."""
    if short := too_short_for_any_sensor(steps):
        if steps.balanced.exact:  # a token bound must not earn what exact data are denied
            raise ExcitationError(short.message)
        untested = "that every state was logged, which runs this short cannot test"
        bound = replace(bound, assumption=f"{bound.assumption}, and {untested}")
    if doubt := short or blind:
        warn(f"A certificate holds only for the plants that the bound allows. {doubt}")
    return bound


class RobustDesigner(Designer):
    """Meets an objective for every plant within a bound, which a subclass supplies."""

    #: Why a design without a bound is uncertified.
    _no_bound: ClassVar[str]

    def __init__(
        self,
        objective: Designer | None,
        formulation: str,
        method: str,
        solver: str | None,
        solver_options: Mapping[str, Any] | None,
    ) -> None:
        if not isinstance(objective, Objective | None):
            raise TypeError(
                "objective must be an instance of StateFeedback, LQR, H2 or HInfinity, not "
                f"{objective!r}."
            )
        if objective is not None:  # what is not chosen here, the objective may have chosen
            method = objective.method if method == "auto" else method
            objective._require_route(method)
            if solver is None and solver_options is None:
                solver, solver_options = objective.solver, objective.solver_options
        super().__init__(method=method, solver=solver, solver_options=solver_options)
        self.objective = objective
        options = ("auto", "energy", "per_sample", "snr")
        self.formulation = one_of(formulation, options, "formulation")
        if formulation == "snr" and (objective is not None or method == "riccati"):
            raise ValueError(
                "formulation='snr' is the paper's LMI for stability alone: it takes no objective "
                "and has no Riccati route. Use formulation='auto'."
            )

    @abstractmethod
    def _bound(self, transitions: Transitions) -> Bound | None:
        """Return the bound on these data, or None if the user gave none."""

    def _deviations(self, data: InputStateData) -> InputStateData:
        """Return the data that a linear plant is to explain."""
        return data

    def _to_prove(self, problem: Problem) -> Problem:
        """Return the problem as its certificate is to state it."""
        return problem

    def _prepare(self, data: Dataset) -> tuple[Posed, Transitions, Bound | None]:
        steps = self._deviations(dataset_of(InputStateData, self, data))._transitions
        if self.objective is not None:
            warn_of_own_problem(self.objective)
        posed, bound = (self.objective or StateFeedback())._pose(steps), self._bound(steps)
        if bound is None:
            return posed, steps, None
        require_boundable(steps)
        return posed, steps, with_caveats(steps, bound, blind_spot(steps))

    def _finish(self, outcome: Outcome, transitions: Transitions) -> Outcome:
        if outcome.certificate is None and shows_offset(transitions):
            warn(offset_advice())
        return outcome

    def _finish_amended(
        self, outcome: Outcome, transitions: Transitions, answer: Answer
    ) -> tuple[Outcome, float]:
        """Finish the outcome of an amended LMI. Also return a factor for its Y."""
        return self._finish(outcome, transitions), 1.0

    @property
    def _objective_amends(self) -> bool:
        return self.objective is not None and overrides(type(self.objective), "lmi")

    def design(self, data: Dataset) -> Design:
        if self._objective_amends:
            return self.lmi(data).solve()
        return self._solve(*self._prepare(data))

    def lmi(self, data: Dataset) -> LMI:
        if not self._objective_amends:
            return copy(self)._lmi(data)
        made = []

        def outer_lmi(data: Dataset) -> LMI:
            made.append(copy(self)._lmi(data))
            return made[-1]

        assert self.objective is not None
        objective = copy(self.objective)
        objective.method, objective._outer_lmi = self.method, outer_lmi
        lmi = own_lmi(objective, data)
        if lmi not in made:
            raise TypeError(
                f"As an objective, {type(objective).__name__} must return the LMI that it gets "
                f"from super().lmi(data). Any other would ignore {type(self).__name__}'s settings."
            )
        return lmi

    def _lmi(self, data: Dataset) -> LMI:
        posed, steps, bound = self._prepare(data)
        problem = self._to_prove(posed.problem)

        def attempts() -> Iterator[Attempt]:
            if self.formulation == "snr":
                return theorem_5_attempts(problem, steps, bound, self._no_bound)
            if bound is None:
                return likely_attempts(problem, trust_in(steps), self._no_bound)
            return bounded_attempts(problem, bound, self.formulation)

        def finish(outcome: Outcome, answer: Answer) -> tuple[Design, float]:
            outcome = replace(outcome, findings=findings_of(steps))
            outcome, factor = self._finish_amended(outcome, steps, answer)
            return outcome.design(type(self).__name__, posed, self._settings), factor

        procedure = Procedure(
            problem,
            self._routes().solver,
            unamended=lambda: with_gain(self._solve(posed, steps, bound)),
            attempts=attempts,
            finish=finish,
        )
        return LMI(procedure)

    def _solve(self, posed: Posed, steps: Transitions, bound: Bound | None) -> Design:
        problem, routes = self._to_prove(posed.problem), self._routes()
        if self.formulation == "snr":
            outcome = by_theorem_5(routes.solver, problem, steps, bound, self._no_bound)
        elif bound is None:
            outcome = most_likely(routes, problem, trust_in(steps), self._no_bound)
        else:
            outcome = within_bound(routes, problem, bound, self.formulation)
        outcome = replace(outcome, findings=findings_of(steps))
        return self._finish(outcome, steps).design(type(self).__name__, posed, self._settings)

    def problem(self, data: Dataset) -> cp.Problem:
        posed, transitions, bound = self._prepare(data)
        plant, goal = posed.problem.plant, posed.problem.goal
        if self.formulation == "snr":
            return SignalToNoiseProgramme(plain_fit(transitions)).problem
        if bound is None:
            return goal.problem(likely_plants(plant, goal))
        names, plants, region = formulations(bound, self.formulation), None, goal.regions[0]
        bound.require_consistent()
        for plants in (each for name in names for each in enclosures(plant, region, bound, name)):
            if stabilisable(region.map(plants)):
                break
        if plants is None:
            raise InfeasibleError(f"The data bound no set of plants, assuming {bound.assumption}.")
        return goal.problem(plants)
