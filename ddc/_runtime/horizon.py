"""A plan's horizon, condensed: what the limited signals will do, as matrices.

Corrections run in straight lines between knots. A short horizon has a knot at every sample. In a
long one they thin out with distance, so that the work of a step is bounded. There the inputs are
limited on average around each knot, and exactly once that time draws near.
"""

from typing import NamedTuple

import numpy as np

from ddc._linalg import Array
from ddc._runtime.plan import Plan

#: The most knots, and how many of them a longer horizon spends on its first samples.
_KNOTS, _DENSE = 40, 10

#: Paths may use this share of the room for noise that steady states leave at an output limit. So
#: noise does not keep a loop that rests there bumping into it.
_USED = 2 / 3


class Horizon(NamedTuple):
    """The limited quantities are rows, in scaled units, which must lie within `bounds`."""

    #: Their slopes in z, in the corrections at the knots, and in ``[u; y]`` at the origin.
    state: Array
    knots: Array
    origin: Array
    #: Their slopes in each sample's set points, shaped (rows, set points, samples).
    setpoints: Array
    #: Their slopes in a correction that stays, and in the last input.
    steady: Array
    last: Array
    bounds: Array
    #: The output that each row limits, or -1 for a hard limit on an input.
    output: Array
    #: The cost of the corrections at the knots, as a quadratic form.
    cost: Array


def knots_for(horizon: int) -> Array:
    """Return the samples at which the corrections are chosen."""
    if horizon <= _KNOTS:
        return np.arange(horizon)
    spread = np.rint(np.geomspace(_DENSE, horizon - 1, _KNOTS - _DENSE))
    return np.unique(np.append(np.arange(_DENSE), spread)).astype(int)


def condensed(plan: Plan, limits: Array) -> Horizon:
    """Return the horizon of `plan`, for inputs within `limits`."""
    (n, m, p, t), N, knots = plan.sizes, plan.horizon, knots_for(plan.horizon)
    hats = np.array([np.interp(np.arange(N), knots, unit) for unit in np.eye(len(knots))])
    means = hats / hats.sum(axis=1, keepdims=True)
    changes = np.diff(means, axis=0, prepend=0) / np.diff(means @ np.arange(N), prepend=-1)[:, None]
    times = np.unique(np.append(knots, (knots[1:] + knots[:-1]) // 2))
    instants = (times[:, None] == np.arange(N)).astype(float)
    inside, inf = plan.inside(1 - _USED), np.inf

    # Each group is a signal of [u; y], its weights over time, and its bounds.
    groups = [(j, means, limits[:, j]) for j in range(m)]
    groups += [(j, changes, plan.rate_limits[:, j]) for j in range(m)]
    groups += [(m + i, instants, np.array([inside[0, i], inf])) for i in range(p)]
    groups += [(m + i, instants, np.array([-inf, inside[1, i]])) for i in range(p)]
    groups = [group for group in groups if np.isfinite(group[2]).any()]
    counts = [len(group[1]) for group in groups]
    signal = np.repeat(np.array([group[0] for group in groups], int), counts)
    weights = np.vstack([np.zeros((0, N)), *(group[1] for group in groups)])
    bounds = np.repeat(np.reshape([group[2] for group in groups], (-1, 2)), counts, axis=0)
    rates = np.repeat(np.array([group[1] is changes for group in groups], bool), counts)

    shown, slopes = plan.loop[n:][signal], np.empty((len(signal), t + m, N))
    state = np.zeros((len(signal), n))
    for k in reversed(range(N)):
        both = weights[:, k, None] * shown + state @ plan.loop[:n]
        state, slopes[..., k] = both[:, :n], both[:, n:]
    which, total = np.eye(m + p)[signal], weights.sum(axis=1, keepdims=True)
    return Horizon(
        state=state,
        knots=(slopes[:, t:] @ hats.T).swapaxes(1, 2).reshape(len(signal), m * len(knots)),
        origin=which * ~rates[:, None],
        setpoints=np.ascontiguousarray(slopes[:, :t]),
        steady=slopes[:, t:].sum(axis=2),
        last=-(which * np.rint(total) * rates[:, None])[:, :m],
        bounds=bounds.T / plan.scale[signal],
        output=np.maximum(signal - m, -1),
        cost=np.kron(hats @ hats.T, plan.weight),
    )
