"""Certificates for a gain that came from elsewhere."""

from dataclasses import replace

from ddc._checks.trust import Trust
from ddc._errors import InfeasibleError, SolverError
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.more_data import too_little_data
from ddc._state_feedback.procedures.nominal import best_of
from ddc._state_feedback.procedures.within_bound import WHAT_HELPS, first_certified
from ddc._state_feedback.synthesis.goal import Solution
from ddc._state_feedback.synthesis.h_infinity import peak_gain
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.uncertainty.bound import Bound
from ddc._state_feedback.uncertainty.random_noise import RandomBound


def given_gain(problem: Problem, trust: Trust, bound: Bound | None, K: Array) -> Outcome:
    """Judge `K`, in the user's units, by the rules of every designer."""
    gain = problem.coordinates.scaled_gain(K)
    tried: list[PlantSet] = []

    def proposals(plants: PlantSet) -> list[tuple[str, Solution]]:
        tried.append(plants)
        return [("given", Solution(gain))] if problem.goal.met_by(plants, gain) else []

    if bound is None:
        outcome = best_of(problem, trust, proposals(problem.plant.spread))
    else:
        outcome = first_certified(problem, bound, "auto", proposals, gain)
    if outcome is not None:
        return _holding(outcome, K)
    if isinstance(bound, RandomBound) and (shortfall := too_little_data(problem, bound, gain)):
        raise shortfall
    claim = problem.claim.rstrip(",")
    if bound is None or not problem.goal.met_by(problem.plant.spread, gain):
        raise InfeasibleError(
            f"Under this gain it is not true that the closed loop {claim}, even for the plant "
            "that fits the data best. Mind the sign: u = -K x."
        )
    for loops in (plants.closed(gain) for plants in tried):
        # A frequency at which the gain around the set reaches 1 rules out any Lyapunov matrix.
        mapped = (region.map(loops) for region in problem.goal.regions)
        if all(peak_gain(each.Z, each.L, each.R, each.discrete) < 1 for each in mapped):
            raise SolverError(
                "The gain serves every plant that explains the data, but the loop is too stiff for "
                "the proof to pass its check. This is a numerical failure. Leave out any "
                "objective, or lower the gain."
            )
    raise InfeasibleError(
        f"It cannot be proved that the closed loop {claim} for every plant that explains the "
        f"data, assuming {bound.assumption}. {WHAT_HELPS} RobustNoise may find a gain that can."
    )


def _holding(outcome: Outcome, K: Array) -> Outcome:
    """Put the user's very numbers back, which scaling has changed in the last digit."""
    if outcome.certificate is None:
        return replace(outcome, K=K)
    certificate = replace(outcome.certificate, K=K)
    return replace(outcome, K=K, certificate=certificate) if certificate.check() else outcome
