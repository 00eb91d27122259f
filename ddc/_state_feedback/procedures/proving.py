"""Certificates for a gain: each is checked before it is returned."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

from ddc._identification.least_squares.plant_set import PlantSet
from ddc._proof.certificate import Certificate, Grounds
from ddc._proof.inequality import NormClaim
from ddc._report import percent, rounded_up
from ddc._state_feedback.synthesis.goal import Goal, Solution
from ddc._state_feedback.synthesis.lyapunov import own_proof, pole_claim, pole_proof, pole_proofs
from ddc._state_feedback.synthesis.problem import Problem


@dataclass(frozen=True, eq=False)
class LinearisedProblem(Problem):
    """A problem whose plant is the linearisation of a nonlinear one."""

    #: What the caller goes on to prove of the nonlinear loop, as a clause, if anything.
    nonlinear_claim: str | None = None


def _wording(problem: Problem, assumption: str, level: float) -> tuple[str, str]:
    """Return the two halves of a certificate's statement: what is claimed, and for which plants."""
    sure = "" if level == 1 else f" with {percent(level)} confidence"
    scope = f"for every plant that explains the data{sure}, assuming {assumption}"
    if not isinstance(problem, LinearisedProblem):
        return f"The closed loop {problem.claim}", f"{scope}."
    if problem.nonlinear_claim is not None:
        scope = f"{scope}; {problem.nonlinear_claim}"
    return f"The linearised loop {problem.claim}", f"{scope}."


def _norm_proofs(goal: Goal, plants: PlantSet, solution: Solution) -> Iterator[Solution]:
    if solution.P is not None:
        yield solution
    yield from goal.closed(solution.K).riccati(plants.closed(solution.K))


def prove(
    problem: Problem,
    plants: PlantSet,
    solution: Solution,
    assumption: str,
    *,
    bounded: bool = False,
    level: float = 1.0,
) -> Certificate | None:
    """Return a certificate whose check has passed on the gain in the user's units, or None.

    Under a noise bound, a goal's norm is part of the claim. `level` is the confidence that
    `plants` holds the true one.
    """
    K, where, goal = solution.K, problem.coordinates, problem.goal
    first, *others = goal.regions
    further = []
    for region in others:
        found = pole_proof(plants, K, region)
        if found is None:
            return None
        further.append(found)
    claimed, scope = _wording(problem, assumption, level)
    bounded = bounded and goal.reported
    proofs: Iterable[Solution] = chain(own_proof(plants, solution), pole_proofs(plants, K, first))
    for proof in _norm_proofs(goal, plants, solution) if bounded else proofs:
        assert proof.P is not None
        claim = pole_claim(first, proof)
        statement, around_norm = f"{claimed} {scope}", None
        if bounded:
            assert proof.bound is not None
            claim = replace(claim, norm=NormClaim(goal.cost, goal.E, goal.peak, proof.bound))
            around_norm = f"{claimed}, with an {goal.norm} norm of at most ", f", {scope}"
            statement = rounded_up(proof.bound).join(around_norm)
        certificate = Certificate(
            where.user_gain(K),
            where.user_form(proof.P),
            statement,
            _grounds=Grounds((plants.Z, plants.L, plants.R), where, claim, tuple(further)),
            _level=level,
            _around_norm=around_norm,
        )
        if certificate.check():
            return certificate
    return None
