"""Regularised LQR: an extra cost on the directions that a noisy experiment hardly excites.

With ``W = [U0; X0]``, the covariance of the least-squares fit is proportional to ``(W W')^-1``.
Adding a multiple of that to the stage cost keeps the closed loop where the fit is accurate.
"""

from dataclasses import replace

import numpy as np

from ddc._identification.least_squares.plant_set import PlantSet
from ddc._state_feedback.synthesis.goal import Goal
from ddc._state_feedback.synthesis.riccati import regulator

#: The weight and the cost matrix are computed in turn at most this many times.
_MOST_ROUNDS = 12

#: The iteration has converged when the weight grows by less than this share.
_WEIGHT_TOLERANCE = 0.02


def regularised(goal: Goal, covariance: PlantSet, weight: float) -> Goal:
    """Add ``weight * (W W')^-1`` to the goal's cost."""
    return replace(goal, cost=goal.cost + weight * covariance.R.T @ covariance.R)


def cautious(goal: Goal, covariance: PlantSet) -> Goal:
    """Add the cost that the fit's errors are expected to cause.

    At ``v = [u; x]`` the error of the predicted next state has covariance ``v' (W W')^-1 v``
    times that of the residuals, ``L L'``. It costs ``trace(P L L')`` times the former, where P
    depends on the weight in turn. If the iteration grows without end, the gain still settles,
    on the one that relies least on the fit.
    """
    plants, weight = goal.regions[0].map(covariance), 0.0
    for _ in range(_MOST_ROUNDS):
        found = regulator(plants.Z, regularised(goal, covariance, weight).cost, plants.discrete)
        if found is None:
            break
        K, P = found
        previous, weight = weight, float(np.vdot(plants.L, P @ plants.L))
        if not plants.discrete:  # an error in the rate acts for about one time constant
            weight /= float(np.abs(np.linalg.eigvals(plants.A - plants.B @ K)).max())
        if weight <= (1 + _WEIGHT_TOLERANCE) * previous:
            break
    return regularised(goal, covariance, weight)
