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


def _statement(problem: Problem, claim: str, assumption: str, level: float) -> str:
    """Put a certificate into words."""
    sure = "" if level == 1 else f" with {percent(level)} confidence"
    body = f"{claim} for every plant that explains the data{sure}, assuming {assumption}"
    if not isinstance(problem, LinearisedProblem):
        return f"The closed loop {body}."
    if problem.nonlinear_claim is None:
        return f"The linearised loop {body}."
    return f"The linearised loop {body}; {problem.nonlinear_claim}."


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
    bounded = bounded and goal.reported
    proofs: Iterable[Solution] = chain(own_proof(plants, solution), pole_proofs(plants, K, first))
    for proof in _norm_proofs(goal, plants, solution) if bounded else proofs:
        assert proof.P is not None
        claim, words = pole_claim(first, proof), problem.claim
        if bounded:
            assert proof.bound is not None
            claim = replace(claim, norm=NormClaim(goal.cost, goal.E, goal.peak, proof.bound))
            words += f", with an {goal.norm} norm of at most {rounded_up(proof.bound)},"
        certificate = Certificate(
            where.user_gain(K),
            where.user_form(proof.P),
            _statement(problem, words, assumption, level),
            _grounds=Grounds((plants.Z, plants.L, plants.R), where, claim, tuple(further)),
            _level=level,
        )
        if certificate.check():
            return certificate
    return None
