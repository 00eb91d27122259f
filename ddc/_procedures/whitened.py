"""A second try at a regulator on the past, in coordinates where the data's states are white.

Past samples of a badly scaled plant can be so nearly dependent that the Riccati equation fails on
them, although the same equation is harmless in these coordinates.
"""

import numpy as np

from ddc._linalg import Array, block_diagonal, triangular
from ddc._regression.past_fit import PastFit
from ddc._synthesis.problem import Problem
from ddc._synthesis.riccati import regulator

#: Weights on every whitened state, to try in turn. They move modes that the outputs hardly show.
_WEIGHTS = (0.0, 1e-6, 1e-3, 1.0)


def whitened_gain(problem: Problem, past: PastFit) -> Array | None:
    """Return a scaled gain that stabilises the fitted plant, or None."""
    plant, m = problem.plant.spread.centre(), past.m
    states = past.factor.F[past.state] / past.sizes[past.signal[past.state], None]
    colour = triangular(states.T).T / np.sqrt(past.factor.mass)
    colour = block_diagonal(colour, np.eye(problem.integrators))
    both = block_diagonal(np.eye(m), colour)
    Z, cost = np.linalg.solve(colour, plant.Z @ both), both.T @ problem.goal.cost @ both
    for weight in _WEIGHTS:
        if found := regulator(Z, cost + weight * np.eye(len(cost)), True):
            return np.linalg.solve(colour.T, found[0].T).T
    return None
