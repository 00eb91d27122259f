"""Design without a noise bound: certified on exact data, cautious on any other."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
import scipy.linalg

from ddc._checks.trust import Trust
from ddc._errors import DDCError, ExcitationError, InfeasibleError, warn
from ddc._numerics.linalg import Array, loop_map
from ddc._progress import working
from ddc._state_feedback.analysis.plausible import Plausible
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.proving import prove
from ddc._state_feedback.synthesis.goal import Goal, Solution
from ddc._state_feedback.synthesis.problem import Problem, require_weighted
from ddc._state_feedback.synthesis.regularisation import cautious, regularised
from ddc._state_feedback.synthesis.routes import Routes

#: Up to this size, a Riccati design is over before a progress thread would have started.
_QUICK_STATES = 40

_ILL_CONDITIONED = (
    "The data are exact, but the data or the loop are so ill-conditioned that rounding errors "
    "could hide an instability. Combine short runs from different initial states, or ask for "
    "less; see data.diagnose()."
)

_UNSTABLE_IF_SAMPLED = (
    "Run at the log's period, the gain would not stabilise the plant, so it relies on what happens "
    "between samples, where held inputs cannot show an aliased mode. Sample faster, record with "
    "linear inputs, or ask for a slower loop."
)


def _stable_if_sampled(problem: Problem, K: Array, period: float) -> bool:
    """Tell whether a continuous gain works with a hold, and with sums for its integrators."""
    Z = problem.plant.spread.Z
    m, n = len(K), len(problem.plant.fit.Z)
    rates = period * np.vstack([np.zeros((m, Z.shape[1])), Z])
    step = np.eye(len(rates)) + rates
    step[: m + n] = scipy.linalg.expm(rates)[: m + n]
    return bool(np.abs(np.linalg.eigvals(step[m:] @ loop_map(K))).max() < 1)


@contextmanager
def blaming(trust: Trust, kind: type[DDCError] = InfeasibleError) -> Iterator[None]:
    """Blame this kind of error on the experiment, if the fit may not be the plant."""
    try:
        yield
    except kind as error:
        if not trust.blind:
            raise
        raise ExcitationError(
            f"These data support no controller. {trust.doubt} For the plant that was fitted to "
            f"them: {error}"
        ) from None


def nominal_goal(problem: Problem, regularization: float | str) -> Goal:
    """Return the goal with the regularisation that was asked for."""
    goal, plant = problem.goal, problem.plant
    if not isinstance(regularization, str):
        return regularised(goal, plant.spread, regularization)
    return goal if plant.fit.exact else cautious(goal, plant.spread)


def nominal(
    routes: Routes, problem: Problem, trust: Trust, regularization: float | str = "auto"
) -> Outcome:
    """Design for the fitted plant, and certify the result if the data are exact."""
    plant = problem.plant.spread.centre()
    with working("designing") if plant.n > _QUICK_STATES else nullcontext(), blaming(trust):
        goal = nominal_goal(problem, regularization)
        require_weighted(problem.plant.rounding, goal, problem.states)
        outcome = best_of(problem, trust, routes.proposals(goal, plant))
        if outcome is None:
            problem.require_reachable()
            raise routes.failure()
    return outcome


def best_of(
    problem: Problem, trust: Trust, proposals: Iterable[tuple[str, Solution]]
) -> Outcome | None:
    """Return the first proposal that can be certified, or else the first of all, if any."""
    first: tuple[str, Solution] | None = None
    for method, solution in proposals:
        first = first or (method, solution)
        if trust.doubt:
            break
        if trust.alias_period and not _stable_if_sampled(problem, solution.K, trust.alias_period):
            warn(f"The controller is not certified. {_UNSTABLE_IF_SAMPLED}")
            K = problem.coordinates.user_gain(solution.K)
            return Outcome(K, method, remarks=(_UNSTABLE_IF_SAMPLED,))
        if certificate := prove(problem, problem.plant.rounding, solution, trust.assumption):
            return Outcome(certificate.K, method, certificate)
    if first is None:
        return None
    if problem.plant.fit.exact:
        problem.require_reachable()
    method, solution = first
    if trust.doubt:
        return uncertified(problem, trust, method, solution.K, trust.doubt.message)
    warn(f"The controller is not certified. {_ILL_CONDITIONED}")
    return Outcome(problem.coordinates.user_gain(solution.K), method, remarks=(_ILL_CONDITIONED,))


def uncertified(problem: Problem, trust: Trust, method: str, K: Array, why: str) -> Outcome:
    """Return a scaled gain without a certificate, with a warning if little speaks for it."""
    outcome = Outcome(problem.coordinates.user_gain(K), method, remarks=(why,))
    plausible = Plausible(problem.plant.spread.closed(K), problem.plant.fit.spare)
    if trust.blind and trust.told:
        warn("The controller is not certified, for the reason already given: see data.diagnose().")
    elif trust.blind:
        warn(f"The controller is not certified. {trust.doubt}")
    elif plausible.doubtful():
        return outcome.cautioned(
            f"The controller stabilises only {plausible.stable_share():.0%} of the plants that "
            "are plausible given the noise. Do not rely on it: record a longer experiment with "
            "larger, independent inputs (see data.diagnose())."
        )
    return outcome
