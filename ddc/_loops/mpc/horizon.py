"""The MPC's horizon, condensed: what the limited signals will do, as matrices.

Knots thin out with distance, so that the work of a step is bounded. There the inputs are limited on
average around each knot, and exactly once that time draws near. Outputs are watched for as long
again after the last knot, or the MPC could put off a violation for ever.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ddc._loops.mpc.problem import MPCProblem
from ddc._numerics.linalg import Array

#: Paths may use this share of the room for noise that steady states leave at an output limit. So
#: noise does not keep a loop that rests there bumping into it.
_NOISE_ROOM_USED = 2 / 3

#: After its first sample, the MPC counts on this share of the rates. A path that needed all
#: of them to brake would overshoot and ring at the least error in the model.
_RATE_SHARE = 0.5

#: A wary MPC also counts on only this share of the inputs' range, to catch an unstable mode with.
_RANGE_SHARE = 0.85

#: Passing a soft limit on an output costs this many times as much as the cheapest way to move that
#: output as far.
_OUTPUT_PRICE = 1e3

#: The same for an input, whose soft limits must give way only after the outputs'.
_INPUT_PRICE = 1e9

#: How many times the outputs are looked at after the last knot.
_CHECKS_AFTER_HORIZON = 8

#: An output that no correction moves by this much, in scaled units, is left out.
_UNMOVED = 1e-12


class Horizon(NamedTuple):
    """The limited quantities are rows, in scaled units, which must lie within `bounds`."""

    #: Their slopes in z, in the corrections at the knots, and in ``[u; y]`` at the origin.
    state: Array
    knots: Array
    origin: Array
    #: Their slopes in the set points at the knots, shaped (rows, set points, knots).
    setpoints: Array
    #: The weights that average the samples around each knot, shaped (knots, samples). Set points
    #: are averaged so, as no correction could offset a step between two knots.
    means: Array
    #: Their slopes in a correction that stays, and in the last input.
    steady: Array
    last: Array
    bounds: Array
    #: The bounds that a correction is chosen for, which keep some of the rates in hand.
    aimed: Array
    #: The cost of the corrections at the knots, as a quadratic form.
    cost: Array
    #: Passing a row's bound by s costs ``s^2 / give``. Zero marks a hard limit.
    give: Array
    #: Which input's rate each row limits, if any, as ones in a matrix shaped (inputs, rows).
    rate_rows: Array
    #: Their slopes in what is added to the next z at every sample.
    drift: Array
    #: Each row is a sum over the samples of one signal of ``[u; y]``, with these weights.
    signal: Array
    weights: Array


class _Rows(NamedTuple):
    """One signal of ``[u; y]``, its weights over time, and its bounds in the user's units."""

    signal: int
    weights: Array
    bounds: Array
    #: The price of passing each row's bound, and whether the rows are changes of the signal.
    price: Array | float = np.inf
    change: bool = False


def _limited(problem: MPCProblem, limits: Array, hats: Array) -> Iterator[_Rows]:
    (_, m, p, _), knots, clock = problem.sizes, problem.knots, np.arange(hats.shape[1])
    means = hats / hats.sum(axis=1, keepdims=True)
    changes = np.diff(means, axis=0, prepend=0) / np.diff(means @ clock, prepend=-1)[:, None]
    hard = 1 if problem.wary else len(knots)
    for j in range(m):
        span, rates = np.ptp(limits[:, j]), problem.rate_limits[:, j]
        inward = (1 - _RANGE_SHARE) / 2 * np.array([span, -span]) if np.isfinite(span) else 0
        yield _Rows(j, means[:hard], limits[:, j])
        yield _Rows(j, changes[:hard], rates, change=True)
        yield _Rows(j, means[hard:], limits[:, j] + inward, _INPUT_PRICE)
        yield _Rows(j, changes[hard:], _RATE_SHARE * rates, _INPUT_PRICE, change=True)
    after = (
        np.geomspace(1, len(clock) - 1 - knots[-1], _CHECKS_AFTER_HORIZON).astype(int) + knots[-1]
    )
    times = np.unique(np.concatenate([knots, (knots[1:] + knots[:-1]) // 2, after]))
    instants, widths = (times[:, None] == clock).astype(float), np.gradient(times)
    for i in range(p):
        yield _Rows(
            m + i, instants, problem.inside(1 - _NOISE_ROOM_USED)[:, i], _OUTPUT_PRICE * widths
        )


def condensed(problem: MPCProblem, limits: Array) -> Horizon:
    """Return the horizon of `problem`, for inputs within `limits`."""
    (n, m, p, t), knots, N = problem.sizes, problem.knots, 2 * (problem.knots[-1] + 1)
    hats = np.array([np.interp(range(N), knots, unit, right=0) for unit in np.eye(len(knots))])
    first_rows, *others = _limited(problem, limits, hats)
    groups = [first_rows, *(group for group in others if np.isfinite(group.bounds).any())]
    counts = [len(group.weights) for group in groups]
    signal = np.repeat([group.signal for group in groups], counts)
    change = np.repeat([group.change for group in groups], counts)
    bounds = np.repeat([group.bounds for group in groups], counts, axis=0)
    price = np.concatenate([np.resize(g.price, len(g.weights)) for g in groups])
    weights = np.vstack([group.weights for group in groups])

    shown, state = problem.loop[n:][signal], np.zeros((len(signal), n))
    slopes = np.empty((len(signal), t + m, N))
    drift = np.zeros_like(state)
    for k in reversed(range(N)):
        drift += state
        both = weights[:, k, None] * shown + state @ problem.loop[:n]
        state, slopes[..., k] = both[:, :n], both[:, n:]
    on_knots = (slopes[:, t:] @ hats.T).swapaxes(1, 2).reshape(len(signal), -1)
    kept = np.isfinite(bounds).any(axis=1) & (np.abs(on_knots).max(axis=1) > _UNMOVED)

    cost = np.kron(hats @ hats.T, problem.weight)
    reach = np.sum(on_knots.T * np.linalg.solve(cost, on_knots.T), axis=0)
    cheapest = np.repeat(
        [r.max(initial=0) for r in np.split(reach, np.cumsum(counts)[:-1])], counts
    )
    staying = hats.copy()
    staying[-1, knots[-1] :] = 1
    which = np.eye(m + p)[signal]
    first = np.rint(weights.sum(axis=1)) * change  # only the first change involves the last input
    bounds = bounds.T / problem.scale[signal]
    return Horizon(
        state=state[kept],
        knots=on_knots[kept],
        origin=(which * ~change[:, None])[kept],
        setpoints=slopes[kept, :t] @ staying.T,
        means=hats[:, : knots[-1] + 1] / hats.sum(axis=1, keepdims=True),
        steady=slopes[kept, t:].sum(axis=2),
        last=-(which * first[:, None])[kept, :m],
        bounds=bounds[:, kept],
        aimed=np.where(change & (first == 0) & (not problem.wary), _RATE_SHARE * bounds, bounds)[
            :, kept
        ],
        cost=cost,
        give=(cheapest / price)[kept],
        rate_rows=(which * change[:, None])[kept, :m].T,
        drift=drift[kept],
        signal=signal[kept],
        weights=weights[kept],
    )
