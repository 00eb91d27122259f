"""Feedback and disturbance feedforward, tuned within one limit on the input noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, Protocol, TypeVar

import numpy as np
import scipy.linalg

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._errors import DDCError
from ddc._identification.disturbance_model import DisturbanceModel
from ddc._identification.model import IdentifiedModel
from ddc._identification.moved_disturbances import moved_disturbances
from ddc._loops.analysis.step_response import scaled_matrix
from ddc._loops.feedforward.lead_lag import LeadLag, lead_lag_filter
from ddc._loops.feedforward.lead_lag_tuning import LeadLagSolution, lead_lags
from ddc._loops.feedforward.problem import FeedforwardProblem, Solution, problems_for
from ddc._loops.feedforward.reference_model import reference_model
from ddc._loops.specification import NOISE_FLOOR, Specification, analysis_for
from ddc._models.feedforward import DisturbanceFeedforward
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._progress import working
from ddc._proof.uncertainty_set import DelayedStateSpace

#: Feedback gives up at most this share of the input noise's variance to feedforward.
_FEEDFORWARD_SHARE = 0.5

#: It gives up none if what it leaves anyway makes the squared error at most this factor larger.
_RETUNING_WORTH = 1.1

#: A budget of nothing counts as this share of the limit, so that it can be divided by.
_LEAST_BUDGET = 1e-6


class Feedback(Protocol):
    """What the tuning of any structure of controller returns."""

    @property
    def law(self) -> Law: ...

    @property
    def cautions(self) -> tuple[str, ...]: ...

    @property
    def limited_by(self) -> str: ...


T = TypeVar("T", bound=Feedback)
T_co = TypeVar("T_co", bound=Feedback, covariant=True)

#: From a problem and its budget of input noise to a feedforward, if one is worth having.
_Solver = Callable[[FeedforwardProblem, Array], Solution | None]


@dataclass(frozen=True, eq=False)
class TunedLoop(Generic[T_co]):
    """A tuned feedback, and its law with any feedforward."""

    feedback: T_co
    law: Law
    #: The standard deviation that the disturbances' sensors cause in each input.
    input_noise: Array
    #: The blocks of a PID's feedforward, in the user's units.
    paths: tuple[LeadLag, ...] = ()
    #: What the user should be warned of, beyond the feedback's cautions.
    cautions: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Feedforward:
    """Each disturbance's problem with its solution, in scaled signals."""

    solved: list[tuple[FeedforwardProblem, Solution | None]]

    @property
    def used(self) -> list[tuple[FeedforwardProblem, Solution]]:
        return [(problem, solution) for problem, solution in self.solved if solution]

    @property
    def costs(self) -> Array:
        return np.array([solution.cost if solution else 1.0 for _, solution in self.solved])

    def variance(self, inputs: int, least_noise: float = NOISE_FLOOR) -> Array:
        """Return the variance that sensors with at least this noise cause in each input."""
        total = np.zeros(inputs)
        for problem, solution in self.used:
            total += (max(problem.sensor_noise, least_noise) * solution.noise_gain) ** 2
        return total


def tune_with_feedforward(
    model: IdentifiedModel,
    specification: Specification,
    tune: Callable[[Specification], T],
    *,
    as_lead_lags: bool = False,
) -> TunedLoop[T]:
    """Tune the feedback with `tune`, and add a feedforward for the model's disturbances.

    The feedback comes first. If it leaves too little of the input noise, it is tuned again within
    less, unless it then misses a part of the specification.
    """
    feedback, disturbances, m = tune(specification), model.disturbances, model.m
    if disturbances is None:
        return TunedLoop(feedback, feedback.law, np.zeros(m))
    limit = (specification.input_noise / model.scale[:m]) ** 2
    outputs_in_truth = list(moved_disturbances(model))

    def designed(law: Law, variance: Array) -> _Feedforward:
        solver: _Solver = reference_model
        if as_lead_lags:
            moved = np.flatnonzero(law.blocks.y[:m].any(axis=1) | law.blocks.state[:m].any(axis=1))
            solver = partial(lead_lags, inputs=law.inputs, moved=moved.tolist())
        with working("tuning the feedforward"):
            budget = np.maximum(variance, _LEAST_BUDGET**2 * limit)
            problems = problems_for(model, disturbances, law)
            problems = [each for each in problems if each.name not in outputs_in_truth]
            return _shared_out(problems, budget, solver)

    taken = _feedback_variance(model, feedback.law)
    if not specification.noise_given:  # a plant that needs more than the default has been said to
        limit = np.where(taken > limit, taken / (1 - _FEEDFORWARD_SHARE), limit)
    forward = wanted = designed(feedback.law, np.maximum(limit - taken, _FEEDFORWARD_SHARE * limit))
    if (wanted.variance(m) > np.maximum(limit - taken, 0)).any():
        forward = designed(feedback.law, limit - taken)
        if (forward.costs > _RETUNING_WORTH * wanted.costs).any():
            rest = np.sqrt(limit - wanted.variance(m)) * model.scale[:m]
            if quieter := _retuned(tune, replace(specification, input_noise=rest), feedback):
                feedback = quieter
                forward = designed(quieter.law, limit - _feedback_variance(model, quieter.law))

    paths = _in_users_units(forward, model, disturbances) if as_lead_lags else ()
    if as_lead_lags:
        law = feedback.law
        filter = lead_lag_filter(
            paths,
            disturbances=disturbances.names,
            inputs=law.inputs,
            outputs=len(law.measured),
            dt=law.dt,
        )
    else:
        filter = _joined(forward, model, disturbances)
    feedforward = DisturbanceFeedforward(
        names=disturbances.names, filter=filter, point=disturbances.point, sizes=disturbances.sizes
    )
    return TunedLoop(
        feedback,
        replace(feedback.law, feedforward=feedforward),
        input_noise=np.sqrt(forward.variance(m, least_noise=0)) * model.scale[:m],
        paths=paths,
        cautions=_crowded_out(forward, wanted) + _left_out(outputs_in_truth),
    )


def _feedback_variance(model: IdentifiedModel, law: Law) -> Array:
    analysis = analysis_for(model, law.tracked, None, final=True)
    figures = analysis(*analysis.response(scaled_matrix(law, model.scale), law.memory))
    return figures.input_noise**2


def _retuned(tune: Callable[[Specification], T], quieter: Specification, first: T) -> T | None:
    """Return the feedback for a lower input noise, unless it falls short where `first` did not."""
    try:
        second = tune(replace(quieter, noise_given=True))
    except DDCError:
        return None
    return second if len(second.cautions) <= len(first.cautions) else None


def _shared_out(
    problems: list[FeedforwardProblem], variance: Array, solve: _Solver
) -> _Feedforward:
    """Give each disturbance an equal part of what is left, from the quietest sensor on."""
    forward = _Feedforward([])
    for done, problem in enumerate(sorted(problems, key=lambda each: each.sensor_noise)):
        left = np.maximum(variance - forward.variance(len(variance)), _LEAST_BUDGET * variance)
        solution = solve(problem, np.sqrt(left / (len(problems) - done)))
        forward = _Feedforward([*forward.solved, (problem, solution)])
    return forward


def _crowded_out(forward: _Feedforward, wanted: _Feedforward) -> tuple[str, ...]:
    """Say which disturbances would be fed forward, if the feedback left room for their noise."""
    kept = {problem.name for problem, _ in forward.used}
    names = [problem.name for problem, _ in wanted.used if problem.name not in kept]
    if not names:
        return ()
    return (
        f"There is no feedforward from {listing(names)}, as the feedback needs nearly all of the "
        f"input noise that is allowed. Raise {wording.setting('input_noise')}.",
    )


def _left_out(moved: list[str]) -> tuple[str, ...]:
    return tuple(
        f"There is no feedforward from {name}, as the plant seems to move it." for name in moved
    )


def _joined(
    forward: _Feedforward, model: IdentifiedModel, disturbances: DisturbanceModel
) -> DelayedStateSpace:
    """Return the sum of the solutions' filters, in the user's units."""
    A = B = np.zeros((0, 0))
    C = D = np.zeros((len(model.scale), 0))
    source = delay = np.zeros(0, int)
    for problem, solution in forward.used:
        j = disturbances.names.index(problem.name)
        part = solution.filter.scaled(model.scale, 1 / disturbances.sizes[[j]])
        A, B = scipy.linalg.block_diag(A, part.A), scipy.linalg.block_diag(B, part.B)
        C, D = np.hstack([C, part.C]), np.hstack([D, part.D])
        source, delay = np.append(source, part.source + j), np.append(delay, part.delay)
    return DelayedStateSpace(A, B, C, D, source, delay, len(disturbances.names))


def _in_users_units(
    forward: _Feedforward, model: IdentifiedModel, disturbances: DisturbanceModel
) -> tuple[LeadLag, ...]:
    """Return the solutions' blocks, in the order of the disturbances."""
    names, inputs, h = disturbances.names, model.record.inputs, float(model.record.dt)
    paths = []
    for _, solution in sorted(forward.used, key=lambda pair: names.index(pair[0].name)):
        assert isinstance(solution, LeadLagSolution)
        for path in solution.paths:
            size = disturbances.sizes[names.index(path.disturbance)]
            gain = float(path.gain * model.scale[inputs.index(path.input)] / size)
            lead, lag, dead_time = path.lead * h, path.lag * h, path.dead_time * h
            paths.append(replace(path, gain=gain, lead=lead, lag=lag, dead_time=dead_time))
    return tuple(paths)
