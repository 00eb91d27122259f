"""State feedback, posed in scaled coordinates and with any integrators."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ddc._errors import InfeasibleError
from ddc._identification.least_squares.plant_set import Embedding, FittedPlant
from ddc._identification.least_squares.transitions import Transitions
from ddc._models.wiring import StateWiring
from ddc._numerics.linalg import Array, identity, is_positive_definite, row_norms
from ddc._proof.certificate import Coordinates
from ddc._state_feedback.analysis.loop import Posed
from ddc._state_feedback.synthesis.goal import Goal
from ddc._state_feedback.synthesis.problem import Problem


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
        if not np.count_nonzero(weight):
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
        return identity(len(inverse)) * inverse if E is None else inverse[:, None] * E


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


def pose_states(
    transitions: Transitions, integrand: Array, goal: Callable[[Signals], Goal], claim: str
) -> Posed:
    """Return the problem of meeting `goal` while integrating ``integrand @ x``."""
    record, m, discrete = transitions.record, transitions.m, transitions.discrete
    scale, states, embedding = transitions.scale, record.measured, None
    if len(integrand):
        embedding, more = _integrators(transitions, integrand)
        scale = np.concatenate([scale, more])
        states += tuple(f"integrator[{i}]" for i in range(len(more)))
    plant = FittedPlant(transitions.fit, embedding, discrete)
    where = Coordinates(scale[:m], scale[m:], np.ones(len(states), dtype=bool))
    signals = Signals(record.inputs, states, scale, discrete)
    problem = Problem(plant, goal(signals), claim, where, states, len(integrand))
    wiring = StateWiring(record.inputs, record.measured, record.dt, integrand)
    return Posed(problem, transitions, wiring)
