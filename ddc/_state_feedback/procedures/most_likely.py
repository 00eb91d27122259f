"""Design for noise of unknown size: the controller most likely to work."""

import numpy as np

from ddc._checks.trust import Trust
from ddc._identification.least_squares.plant_set import FittedPlant, PlantSet
from ddc._numerics.linalg import row_norms
from ddc._progress import working
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.nominal import blaming, uncertified
from ddc._state_feedback.synthesis.goal import Goal
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.synthesis.routes import Routes
from ddc._state_feedback.synthesis.stabilisability import tolerance

#: Design for half the largest noise energy that any gain tolerates. At the very limit the gain
#: would depend on one direction of the noise alone.
_SHARE = 0.5**0.5


def likely_plants(plant: FittedPlant, goal: Goal) -> PlantSet:
    """Return the set of plants to design for."""
    fit = plant.fit
    noise = np.maximum(row_norms(fit.deviation), fit.rounding)
    shape = np.ones_like(noise) if fit.exact else noise + 0.1 * noise.mean()
    plants = plant.embed(PlantSet(fit.Z, np.diag(shape), fit.whitener, plant.discrete))
    factor = _SHARE * min(tolerance(region.map(plants)) for region in goal.regions)
    if goal.reported or len(goal.regions) > 1:
        # An objective should not be given up for more noise than the residuals make plausible.
        plausible = 2 * (np.sqrt(fit.regressors) + np.sqrt(len(noise))) * (noise / shape).max()
        factor = min(factor, plausible)
    return plants.widened(factor) if 0 < factor < np.inf else plants.centre()


@working("searching for the most tolerant gain")
def most_likely(routes: Routes, problem: Problem, trust: Trust, why: str) -> Outcome:
    """Return the uncertified design for `likely_plants`."""
    goal, plants = problem.goal, likely_plants(problem.plant, problem.goal)
    if problem.plant.fit.exact:
        with blaming(trust):
            problem.require_reachable()
    # Regions that can each be met may still be too much together. Then ask for less caution.
    smaller = [plants.widened(0.5), plants.widened(0.1), plants.centre()]
    for each in [plants, *smaller] if len(goal.regions) > 1 else [plants]:
        for method, solution in routes.proposals(goal, each):
            return uncertified(problem, trust, method, solution.K, why)
    with blaming(trust):
        problem.require_reachable()
    raise routes.failure()
