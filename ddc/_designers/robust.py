"""The base of the designers that serve every plant within a bound."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from ddc._arguments import one_of
from ddc._data.dataset import Dataset
from ddc._data.faults import OFFSET_ADVICE
from ddc._data.input_state import InputStateData
from ddc._data.transitions import Transitions
from ddc._designers.base import Designer, dataset_of
from ddc._designers.bounded import bounded_design, formulations
from ddc._designers.enclosures import enclosures
from ddc._designers.objective import Objective
from ddc._designers.state_feedback import StateFeedback
from ddc._designers.theorem5 import plain_fit, snr_design
from ddc._designers.unbounded import likely_plants, unbounded_design
from ddc._errors import InfeasibleError, warn
from ddc._results.design import Design
from ddc._results.setting import Setting
from ddc._synthesis.robustness import stabilisable
from ddc._synthesis.snr import SignalToNoiseProgramme
from ddc._uncertainty.bound import Bound

if TYPE_CHECKING:
    import cvxpy as cp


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

    def _prepare(self, data: Dataset) -> tuple[Setting, Transitions, Bound | None]:
        data = self._deviations(dataset_of(InputStateData, self, data))
        setting = (self.objective or StateFeedback())._setting(data)
        return setting, data._transitions, self._bound(data._transitions)

    def _finish(self, design: Design, transitions: Transitions) -> Design:
        if design.certificate is None and transitions.offset_evident:
            warn(OFFSET_ADVICE)
        return design

    def design(self, data: Dataset) -> Design:
        setting, transitions, bound = self._prepare(data)
        if self.formulation == "snr":
            design = snr_design(self, setting, transitions, bound, self._no_bound)
        elif bound is None:
            design = unbounded_design(self, setting, self._no_bound)
        else:
            design = bounded_design(self, setting, bound, self.formulation)
        return self._finish(design, transitions)

    def problem(self, data: Dataset) -> cp.Problem:
        setting, transitions, bound = self._prepare(data)
        if self.formulation == "snr":
            return SignalToNoiseProgramme(plain_fit(transitions)).problem
        if bound is None:
            return setting.goal.problem(likely_plants(setting))
        names, plants = formulations(bound, self.formulation), None
        bound.require_consistent()
        for plants in (each for name in names for each in enclosures(setting, bound, name)):
            if stabilisable(setting.goal.regions[0].map(plants)):
                break
        if plants is None:
            raise InfeasibleError(f"The data bound no set of plants, assuming {bound.assumption}.")
        return setting.goal.problem(plants)
