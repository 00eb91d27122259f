"""Extra cost on the directions that a noisy experiment says little about."""

from dataclasses import replace

import numpy as np

from ddc._identification.least_squares.plant_set import PlantSet
from ddc._state_feedback.synthesis.goal import Goal
from ddc._state_feedback.synthesis.riccati import regulator

_MOST_ROUNDS = 12
_SETTLED = 0.02


def regularised(goal: Goal, spread: PlantSet, weight: float) -> Goal:
    """Add ``weight * (W W')^-1`` to the goal's cost."""
    return replace(goal, cost=goal.cost + weight * spread.R.T @ spread.R)


def cautious(goal: Goal, spread: PlantSet) -> Goal:
    """Add the cost that the fit's errors are expected to cause.

    At ``v = [u; x]`` the error of the predicted next state has covariance ``v' (W W')^-1 v``
    times that of the residuals, ``L L'``. It costs ``trace(P L L')`` times the former, where P
    depends on the weight in turn. If the iteration grows without end, the gain still settles,
    on the one that relies least on the fit.
    """
    plants, weight = goal.regions[0].map(spread), 0.0
    for _ in range(_MOST_ROUNDS):
        found = regulator(plants.Z, regularised(goal, spread, weight).cost, plants.discrete)
        if found is None:
            break
        K, P = found
        previous, weight = weight, float(np.vdot(plants.L, P @ plants.L))
        if not plants.discrete:  # an error in the rate acts for about one time constant
            weight /= float(np.abs(np.linalg.eigvals(plants.A - plants.B @ K)).max())
        if weight <= (1 + _SETTLED) * previous:
            break
    return regularised(goal, spread, weight)
