"""What the inputs of a log were made of: a signal of their own, or feedback."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ddc._identification.prediction_error.long_arx import solved
from ddc._identification.prediction_error.samples import Samples
from ddc._numerics.linalg import Array

#: The samples of each signal that an input is predicted from.
_MEMORY = 6

#: Feedback is evident if chance explains the outputs' help less often than this.
_CHANCE = 1e-4

#: Inputs that stay put through this share of the outputs' changes do not follow them.
_HELD = 0.4

#: An input acts at once if it removes this share of an output's error, and significantly.
_DIRECT = 0.2

#: An input with less than this share of its own came from feedback alone.
_OWN = 1e-6


class Origin(NamedTuple):
    """How the inputs and the outputs of a log depend on each other."""

    feedback: bool
    #: Whether the outputs seem to follow the inputs within the same sample.
    direct: bool
    #: Whether the inputs mostly stay put while the outputs move, as in steps.
    held: bool
    #: The inputs that had no signal of their own.
    slaved: tuple[int, ...]
    #: The outputs' error in a short regression on the past, as a share of their size.
    error: float


def origin(samples: Samples) -> Origin:
    """Regress the present samples on each other and on the past."""
    m, size = samples.m, samples.m + samples.p
    memory = max(1, min(_MEMORY, samples.longest // 4, samples.count // (4 * size)))
    gram, count, held, moves = np.zeros((size * (memory + 1),) * 2), 0, 0, 0
    for batch in samples.batches:
        w = np.concatenate([batch.u, batch.y])
        if (length := w.shape[2] - memory) > 1:
            rows = np.concatenate([w[..., k : k + length] for k in range(memory, -1, -1)])
            rows = (rows - rows.mean(axis=2, keepdims=True)).reshape(len(rows), -1)
            gram, count = gram + rows @ rows.T, count + w.shape[1] * (length - 1)
        news = np.diff(batch.y).any(axis=0)
        held += int(np.count_nonzero((np.diff(batch.u) == 0) & news))
        moves += m * int(np.count_nonzero(news))
    spare = count - len(gram)
    if spare < 1:
        return Origin(True, False, False, (), 1.0)
    rows = np.arange(len(gram))
    u, y, past = rows[:m], rows[m:size], rows[size:]
    past_u = past[past % size < m]

    def left(targets: Array, *given: Array) -> Array:
        known = np.concatenate(given)
        side = gram[np.ix_(known, targets)]
        explained = np.sum(side * solved(gram[np.ix_(known, known)], side), axis=0)
        return np.maximum(
            gram[targets, targets] - explained, 1e-12 * gram[targets, targets] + 1e-30
        )

    def helps(before: Array, after: Array, added: int) -> Array:
        return fdtrc(added, spare, np.maximum(before / after - 1, 0) * spare / added) < _CHANCE

    alone, own = left(u, past_u), left(u, past, y)
    open_loop = held > _HELD * moves
    feedback = not open_loop and helps(alone, left(u, past), len(past) - len(past_u)).any()
    before, after = left(y, past), left(y, past, u)
    direct = not feedback and (helps(before, after, m) & (after < (1 - _DIRECT) * before)).any()
    slaved = np.flatnonzero(own < _OWN * alone) if not open_loop else ()
    error = np.sqrt((after / count).max())
    return Origin(bool(feedback), bool(direct), open_loop, tuple(map(int, slaved)), float(error))
