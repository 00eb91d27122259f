"""The base of the designers that state a goal for state feedback."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ddc._arguments import listing
from ddc._data.dataset import Dataset
from ddc._data.faults import OFFSET_ADVICE
from ddc._data.input_state import InputStateData
from ddc._data.transitions import Transitions
from ddc._designers.base import Designer, dataset_of
from ddc._designers.nominal import nominal_design, nominal_goal
from ddc._errors import ExcitationError, InfeasibleError, warn
from ddc._linalg import Array, is_positive_definite, row_norms
from ddc._results.certificate import Coordinates
from ddc._results.design import Design
from ddc._results.setting import EXACT_DATA, Setting
from ddc._results.wiring import StateWiring
from ddc._synthesis.goal import Goal
from ddc._uncertainty.plant_set import Embedding

if TYPE_CHECKING:
    import cvxpy as cp


@dataclass(frozen=True, eq=False)
class Signals:
    """The signals that a goal is stated on. The states include any integrators."""

    inputs: tuple[str, ...]
    states: tuple[str, ...]
    #: The typical size of each signal in ``[u; x]``.
    scale: Array
    discrete: bool

    def cost(self, weight: Array, inputs_weight: str) -> Array:
        """Scale a weight on ``[u; x]``. `inputs_weight` says what continuous time needs of it."""
        m = len(self.inputs)
        if not weight.any():
            raise ValueError("The weights are all zero, so there is nothing to optimise.")
        if not self.discrete and not is_positive_definite(
            weight[:m, :m] - 1e-14 * np.diag(weight.diagonal()[:m])
        ):
            raise ValueError(
                f"In continuous time {inputs_weight}: an input that costs nothing makes the "
                "problem singular, and its optimal gain infinite. Give every input a weight."
            )
        return weight * (self.scale * self.scale[:, None])

    def disturbance(self, E: Array | None = None) -> Array:
        """Scale a disturbance's input matrix, which is the identity by default."""
        inverse = 1 / self.scale[len(self.inputs) :]
        return np.diag(inverse) if E is None else inverse[:, None] * E


def _doubt(transitions: Transitions) -> str | None:
    if transitions.unconfirmed or transitions.exact:
        return transitions.unconfirmed
    pairs = zip(transitions.record.measured, transitions.fit.noise, strict=True)
    return (
        "The data are not exact: noise or nonlinearity leaves residuals of "
        f"{listing([f'{size:.2g} in {name}' for name, size in pairs], 4)}. For a guarantee, "
        "state a noise bound with ddc.RobustNoise(noise)."
    )


def _integrators(transitions: Transitions, integrand: Array) -> tuple[Embedding, Array]:
    """Return the plant's embedding next to its integrators, and their scale."""
    m, n, count = transitions.m, transitions.n, len(integrand)
    if count > m:
        raise InfeasibleError(
            f"Integral action on {count} signals needs as many inputs, but the plant has {m}. "
            "Integrate fewer signals."
        )
    C = integrand * transitions.scale[m:]
    rate = 1.0 if transitions.discrete else np.linalg.norm(transitions.fit.Z, 2) or 1.0
    scale = row_norms(C) / rate
    known = np.zeros((n + count, m + n + count))
    known[n:, m:] = np.hstack([C / scale[:, None], np.eye(count) * transitions.discrete])
    return Embedding(known, np.eye(n + count, n), np.eye(m + n, m + n + count)), scale


class Objective(Designer):
    """A designer that only states its goal.

    The goal then works on exact data, under a noise bound and around an equilibrium.
    """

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

    def _setting(self, data: InputStateData) -> Setting:
        transitions, record = data._transitions, data._record
        if transitions.fault:
            raise ExcitationError(transitions.fault)
        m, n, scale, states = transitions.m, transitions.n, transitions.scale, record.measured
        integrand, embedding = self._integrand(n), None
        if len(integrand):
            embedding, more = _integrators(transitions, integrand)
            scale = np.concatenate([scale, more])
            states += tuple(f"integrator[{i}]" for i in range(len(more)))
        return Setting(
            data=data,
            fit=transitions.fit,
            doubt=_doubt(transitions),
            assumption=EXACT_DATA,
            goal=self._goal(Signals(record.inputs, states, scale, transitions.discrete)),
            claim=self._claim(transitions.discrete),
            coordinates=Coordinates(scale[:m], scale[m:], np.ones(len(states), dtype=bool)),
            wiring=StateWiring(record, integrand),
            states=states,
            integrators=len(integrand),
            embedding=embedding,
            blind=transitions.unconfirmed is not None,
            signal=np.concatenate([np.arange(m + n), np.arange(m, m + n)]),
            model=data.model,
            realise=transitions.realise,
        )

    def design(self, data: Dataset) -> Design:
        data = dataset_of(InputStateData, self, data)
        setting = self._setting(data)
        if data._transitions.offset_evident:
            warn(OFFSET_ADVICE)
        return nominal_design(self, setting, self._regularization())

    def problem(self, data: Dataset) -> cp.Problem:
        setting = self._setting(dataset_of(InputStateData, self, data))
        return nominal_goal(setting, self._regularization()).problem(setting.spread.centre())
