"""Design from an LMI that the user has amended: what to solve, and how to check its answer."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ddc._checks.trust import Trust
from ddc._errors import InfeasibleError, SolverError
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._identification.least_squares.transitions import Transitions
from ddc._state_feedback.analysis.noise_margin import Allowance
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.most_likely import likely_plants
from ddc._state_feedback.procedures.nominal import best_of, nominal_goal, uncertified
from ddc._state_feedback.procedures.proving import prove
from ddc._state_feedback.procedures.signal_to_noise import judged_by_theorem_5, plain_fit
from ddc._state_feedback.procedures.within_bound import formulations
from ddc._state_feedback.synthesis.amended import Amended, Amendments, Answer, inverse
from ddc._state_feedback.synthesis.enclosures import enclosures
from ddc._state_feedback.synthesis.goal import Solution
from ddc._state_feedback.synthesis.lmi import Inequalities
from ddc._state_feedback.synthesis.lyapunov import proof_with
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.synthesis.signal_to_noise import SignalToNoiseProgramme, least_alpha
from ddc._state_feedback.synthesis.solvers import Solver
from ddc._state_feedback.uncertainty.bound import Bound
from ddc._state_feedback.uncertainty.energy import Contradiction

#: Two readings of one solver's answer give gains that agree to this share.
_SAME_GAIN = 1e-6

_AMENDED = "The gain comes from an LMI with constraints or an objective of the user's own."

_ELLIPSOID_UNCHECKED = (
    "Rounding errors defeat the check that x' inv(Y) x falls along the loop. A certificate then "
    "rests on another Lyapunov matrix, and what was concluded from Y's ellipsoid is not proved."
)


@dataclass(frozen=True, eq=False)
class Attempt:
    """One programme that may give a design."""

    problem: Problem
    #: Returns the programme in the designer's coordinates, or if told so in neutral ones.
    inequalities: Callable[[bool], Inequalities]
    #: The plants for which the inverse of Y has to be a Lyapunov matrix.
    plants: PlantSet
    #: Applies the designer's usual check to a scaled gain. None stands for a failure.
    judge: Callable[[Solution], Outcome | None]


def nominal_attempt(problem: Problem, trust: Trust, regularization: float | str) -> Attempt:
    """Return the programme for the fitted plant."""
    plant = problem.plant.spread.centre()
    return Attempt(
        problem,
        partial(nominal_goal(problem, regularization).inequalities, plant),
        plant if trust.doubt else problem.plant.rounding,
        lambda solution: best_of(problem, trust, [("lmi", solution)]),
    )


def likely_attempts(problem: Problem, trust: Trust, why: str) -> Iterator[Attempt]:
    """Yield programmes for noise of unknown size, each less cautious than the last."""
    likely = likely_plants(problem.plant, problem.goal)

    def judge(solution: Solution) -> Outcome:
        return uncertified(problem, trust, "lmi", solution.K, why)

    for plants in (likely, likely.widened(0.5), likely.widened(0.1), likely.centre()):
        yield Attempt(problem, partial(problem.goal.inequalities, plants), plants.centre(), judge)


def bounded_attempts(problem: Problem, bound: Bound, formulation: str) -> Iterator[Attempt]:
    """Yield a programme for each set that encloses the plants within `bound`."""

    def judge(plants: PlantSet, name: str, solution: Solution) -> Outcome | None:
        # A bound on the norm needs a Lyapunov matrix of its own. Y's has been checked already.
        offered = Solution(solution.K) if problem.goal.reported else solution
        proof = prove(problem, plants, offered, bound.assumption, bounded=True, level=bound.level)
        if proof is None:
            return None
        return Outcome(proof.K, "lmi", proof, (), Allowance(bound, name), name)

    names = formulations(bound, formulation)
    bound.require_consistent()
    try:
        for name in names:
            for plants in enclosures(problem.plant, problem.goal.regions[0], bound, name):
                inequalities = partial(problem.goal.inequalities, plants)
                yield Attempt(problem, inequalities, plants, partial(judge, plants, name))
    except Contradiction:
        raise bound.contradiction() from None


def theorem_5_attempts(
    problem: Problem, transitions: Transitions, bound: Bound | None, why: str
) -> Iterator[Attempt]:
    """Yield the paper's own programme, with an alpha that suffices for `bound`."""
    plain = plain_fit(transitions)
    plants, gamma = problem.plant.spread.centre(), 0.0
    try:
        if bound is not None:
            bound.require_consistent()
            gamma = bound.gamma(plain)
            if bound.energy_set is None or not np.isfinite(gamma):
                return
            plants = bound.energy_set
        programme = SignalToNoiseProgramme(plain)
    except np.linalg.LinAlgError:  # the designer's own route says that the data are to blame
        return

    def judge(solution: Solution) -> Outcome | None:
        try:
            K, alpha = programme.attained()
            if np.linalg.norm(K - solution.K) > _SAME_GAIN * np.linalg.norm(K):
                return None  # this alpha belongs to a later answer
            return judged_by_theorem_5(problem, transitions, bound, why, solution, alpha, gamma)
        except (InfeasibleError, SolverError):  # the programme had promised otherwise
            return None

    yield Attempt(problem, lambda _: programme.inequalities(least_alpha(gamma)), plants, judge)


def amended_outcome(
    attempts: Iterable[Attempt], added: Amendments, solver: Solver, unamended: Callable[[], object]
) -> tuple[Outcome, Answer]:
    """Return the first answer that passes its check.

    If there is none, `unamended` is called, which raises if the data alone are to blame.
    """
    trouble = None
    for attempt in attempts:
        own, neutral = (
            Amended(attempt.inequalities(each), added, solver) for each in (False, True)
        )
        designers_cost = added.whole is None or added.uses_cost
        if found := _checked(attempt, [own, neutral] if designers_cost else [neutral, own]):
            outcome, answer = found
            return replace(outcome, remarks=(*outcome.remarks, _AMENDED)), answer
        if not neutral.refuted():
            trouble = neutral.trouble
    unamended()
    if trouble is not None:
        raise SolverError(
            f"{trouble} This is a numerical failure: the added constraints may still have a "
            "solution. Loosen them a little, or try another solver."
        )
    raise InfeasibleError(
        "The added constraints make the LMI infeasible, to the solver's precision: without them it "
        "has a solution. Loosen or remove some. They are asked of one Lyapunov matrix, so a gain "
        "that does what they aim at may exist all the same."
    )


def _checked(attempt: Attempt, programmes: list[Amended]) -> tuple[Outcome, Answer] | None:
    """Judge the first answer whose Y is proved. Failing that, settle for the best of the others."""
    problem, plants = attempt.problem, attempt.plants
    where, region = problem.coordinates, problem.goal.regions[0]
    proved, unproved = [], []
    for programme, answer in ((each, found) for each in programmes for found in each.answers()):
        K = where.scaled_gain(answer.K)
        programme.trouble = "The LMI solver gave no gain that passes the checks."
        if not problem.goal.met_by(plants, K):
            continue
        P = where.scaled_form(inverse(answer.Y[np.ix_(where.used, where.used)]))
        proof = proof_with(plants, K, P, region)
        if proof is None:
            unproved.append((Solution(K), answer))
        elif not answer.strict:
            proved.append((proof, answer))
        elif outcome := attempt.judge(proof):
            return outcome, answer
    for solution, answer in (*proved, *unproved):
        if outcome := attempt.judge(solution):
            if solution.P is None:
                outcome = outcome.cautioned(_ELLIPSOID_UNCHECKED)
            return outcome, answer
    return None
