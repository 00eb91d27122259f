"""Whether the samples next to a transition explain what its own fit leaves over.

Noise cannot be explained that way. The next input can if it was ramped, and the sample before can
if a state was not logged.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import fdtrc

from ddc._numerics.linalg import Array, positive, row_norms
from ddc._numerics.tolerances import EXACT, RANK
from ddc._records.record import Record

#: The residual must shrink by this factor. Sensor noise, which two transitions share, gives 1.4.
_SHRINKS = 5.0

#: Noise alone may shrink it that much this rarely. Ramped data are refused under a bound, so
#: their test is the stricter.
_CHANCE_RAMPED, _CHANCE_UNLOGGED = 1e-7, 1e-4

#: Runs that start at exactly zero have no sensor noise, and are often few, so less will do there.
_SHRINKS_AT_REST, _CHANCE_AT_REST = 1.5, 0.05

#: Next inputs that are new by this share would leave far more than rounding, had they an effect.
_NEWS = 1e-4

#: Transitions looked at, besides eight per signal. An effect this large needs no more.
_SAMPLE = 200


class Steps(NamedTuple):
    """Some transitions of a record."""

    #: Where each starts in `u`, and in `v`.
    i: Array
    j: Array
    #: The experiment that each is from, and its place there.
    run: Array
    place: Array


def steps_of(record: Record, ahead: int = 0) -> Steps:
    """Return the transitions that have `ahead` more inputs after their own."""
    lengths = np.array(record.lengths)
    counts = np.maximum(np.minimum(lengths[:, 0] - ahead, lengths[:, 1] - (record.vdot is None)), 0)
    run = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(run)) - (np.cumsum(counts) - counts)[run]
    starts = np.cumsum(lengths, axis=0) - lengths
    return Steps(starts[run, 0] + place, starts[run, 1] + place, run, place)


def from_rest(record: Record) -> bool:
    """Tell whether there are several runs, all of which start at exactly zero."""
    return len(record.lengths) > 1 and not any(v[:, 0].any() for _, v in record.experiments())


def levelled(D: Array, run: Array | None) -> tuple[Array, int]:
    """Give the rows of `D` one size, shrink its large columns, and eliminate each `run`'s offset.

    Also return the number of columns that still count. No row has a norm above 1.
    """
    size = np.abs(D)
    typical = np.exp(np.log(positive(size)).sum(axis=1) / positive((size > 0).sum(axis=1)))
    weights = 1 / np.maximum((size / typical[:, None]).max(axis=0), 1)
    norms = positive(row_norms(D * weights))[:, None]
    if run is None:
        return D * weights / norms, D.shape[1]
    _, first, which = np.unique(run, return_index=True, return_inverse=True)
    means = np.add.reduceat(D * weights**2, first, axis=1) / np.add.reduceat(weights**2, first)
    return (D - means[:, which]) * weights / norms, D.shape[1] - len(first)


def regress(W: Array, Y: Array) -> tuple[Array, Array, int]:
    """Return the coefficients of `Y` on `W`, each row's residual, and the rank of `W`."""
    Z, _, rank, _ = np.linalg.lstsq(W.T, Y.T, rcond=RANK)
    return Z.T, row_norms(Y - Z.T @ W), int(rank)


def _both_ends(record: Record) -> tuple[Array, int] | None:
    """Return ``[u; x; next u; next x]`` for some transitions, as `levelled` does, if enough."""
    m, n = len(record.u), len(record.v)
    i, j, run, _ = steps_of(record, 1)
    if len(i) > (most := _SAMPLE + 8 * (m + n)):
        moves = np.flatnonzero((record.u[:, 1:] != record.u[:, :-1]).any(axis=0)[i])[: most // 4]
        near = np.clip(moves[:, None] + np.arange(-1, 3), 0, len(i) - 1)
        keep = np.union1d(near, np.arange(most // 2))
        i, j, run = i[keep], j[keep], run[keep]
    if len(i) <= m + 1:
        return None
    u, x = record.u, record.v
    D = np.vstack([u[:, i], x[:, j], u[:, i + 1], x[:, j + 1]])
    return levelled(D, run if record.offset else None)


def seen_held(record: Record) -> bool:
    """Tell whether the states follow exactly without the next inputs, which would have shown."""
    m, n, ends = len(record.u), len(record.v), _both_ends(record)
    if ends is None:
        return False
    D, columns = ends
    Z, left, rank = regress(D[: m + n], D[m + n :])
    news = np.linalg.svd(D[m + n : -n] - Z[:m] @ D[: m + n], compute_uv=False)
    return bool(columns > rank + m and left[m:].max() <= EXACT and news.min() > _NEWS)


def ramped(record: Record) -> bool:
    """Tell whether the state depends on the input at the end of each step."""
    m, n, ends = len(record.u), len(record.v), _both_ends(record)
    if ends is None:
        return False
    D, columns = ends
    Z, before, after, added, spare = _extended(D, m + n, n, columns)
    if spare < 1:
        return False
    # A ramp shares an input's effect between both ends of the step. The inverse of a controller,
    # which also fits the next input, gives the two ends opposite signs.
    start, end = Z[:, :m], Z[:, m + n :]
    shared = ((start + 0.1 * end) * end).sum(axis=1) > 0
    return bool((shared & _explained(before, after, added, spare, _CHANCE_RAMPED, _SHRINKS)).any())


def unlogged(record: Record) -> bool | None:
    """Tell whether the sample before explains the residuals; None if too few samples can tell."""
    m, n, u, x = len(record.u), len(record.v), record.u, record.v
    i, j, run, place = steps_of(record)
    keep = np.flatnonzero((place > 0) | (~x[:, j].any(axis=0) & (not record.offset)))
    moving = int(np.argmax(u[:, i[keep]].any(axis=0))) if len(keep) else 0
    keep = keep[moving : moving + _SAMPLE + 8 * (m + n)]
    if not len(keep):
        return None
    i, j, started = i[keep], j[keep], place[keep] > 0
    D = np.vstack([u[:, i], x[:, j], u[:, i - 1] * started, x[:, j - 1] * started, x[:, j + 1]])
    D, columns = levelled(D, run[keep] if record.offset else None)
    _, before, after, added, spare = _extended(D, m + n, n, columns)
    if spare < 1:
        return None
    # All states together: one that is measured well can reveal the sensor noise of another.
    total = np.linalg.norm(before), np.linalg.norm(after)
    limits = (
        (_CHANCE_AT_REST, _SHRINKS_AT_REST) if from_rest(record) else (_CHANCE_UNLOGGED, _SHRINKS)
    )
    return bool(_explained(*total, added, spare, *limits))


def _extended(D: Array, k: int, n: int, columns: int) -> tuple[Array, Array, Array, int, int]:
    """Fit the last `n` rows to the first `k`, and then to all the others."""
    _, before, rank = regress(D[:k], D[-n:])
    if before.max() <= EXACT:
        return np.zeros((n, len(D) - n)), before, before, 1, columns - rank
    Z, after, wider = regress(D[:-n], D[-n:])
    return Z, before, after, max(wider - rank, 1), columns - wider


def _explained(
    before: Any, after: Any, added: int, spare: int, chance: float, shrinks: float
) -> Array:
    ratio = (before / np.maximum(after, EXACT)) ** 2 - 1
    rare = fdtrc(added, spare, np.maximum(ratio, 0) * spare / added) < chance
    return np.asarray(rare & (ratio * spare / (spare + added) > shrinks**2 - 1))
