"""The compact model of exact data, and the plants that only rounding tells from it."""

import numpy as np

from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.plant_set import FittedPlant
from ddc._identification.least_squares.prediction import minimal
from ddc._models.observers import observer_gain
from ddc._proof.uncertainty_set import DelayedStateSpace, UncertaintySet


def exact_plant(past: ARXFit) -> DelayedStateSpace:
    """Return the plant in the user's units, without the states that its outputs do not show."""
    return DelayedStateSpace.plain(*minimal(past))


def exact_uncertainty_set(past: ARXFit) -> UncertaintySet:
    """Write the regression's errors as errors in the equations of an observer of its plant."""
    m, p, system = past.m, past.p, past.system
    B, A, D, C = system[:-p, :m], system[:-p, m:], system[-p:, :m], system[-p:, m:]
    K = observer_gain(A, C, np.eye(len(A)) * (1 - past.pole) ** 2)
    F, errors = A - K @ C, FittedPlant(past.fit, None, True).rounding
    nominal = DelayedStateSpace.plain(F, np.hstack([B - K @ D, K]), -C, np.hstack([-D, np.eye(p)]))
    into = past.layout[1] @ errors.L
    left = DelayedStateSpace.plain(F, into[:-p] - K @ into[-p:], C, into[-p:])
    # Each row of the regression's error lies in a ball of its own.
    blocks = tuple(row[None, :, None] * errors.R[:, None, :] for row in np.eye(len(errors.L)))
    return UncertaintySet(nominal, left, _regressors(past), blocks, past.sizes)


def _regressors(past: ARXFit) -> DelayedStateSpace:
    """Return the filter from ``[u; y]`` to the regression's rows."""
    rows, width = past.regressors, past.m + past.p
    if not past.pole:
        ages = past.windows.per_row(np.zeros(past.m, int), np.zeros(past.p, int))
        for part, count in ((past.past_u, past.m), (past.past_y, past.p)):
            ages[part] = np.repeat(np.arange(past.lag, 0, -1), count)
        none, D = np.zeros((0, len(rows))), np.eye(len(rows))
        return DelayedStateSpace(none[:, :0], none, none.T, D, past.signal[rows], ages[rows], width)
    kept, now = np.append(past.past_u, past.past_y), np.append(past.now_u, past.now_y)
    step, shown = past.step[kept], np.eye(len(past.step))[rows]
    return DelayedStateSpace.plain(step[:, kept], step[:, now], shown[:, kept], shown[:, now])
