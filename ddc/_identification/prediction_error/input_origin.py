"""Tests of whether a log was taken in closed loop, and whether the plant has feedthrough.

Both are F-tests between nested ARX regressions. There is feedback if past outputs help to predict
the inputs (Granger causality). Without feedback, there is direct feedthrough if the present inputs
help to predict the present outputs. Every regression is also given the measured disturbances,
present and past, since they may move both the inputs and the outputs.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ddc._identification.prediction_error.long_arx import solved
from ddc._identification.prediction_error.samples import Samples
from ddc._numerics.linalg import Array

#: The samples of each signal that an input is predicted from.
_ARX_ORDER = 6

#: The significance level of the F-tests.
_SIGNIFICANCE = 1e-4

#: Inputs that stay constant through this share of the outputs' changes are not set by feedback.
_HELD_SHARE = 0.4

#: Feedthrough must be significant, and also remove this share of an output's squared error.
_FEEDTHROUGH_SHARE = 0.2

#: An input has no external excitation if the outputs explain all but this share of the variance
#: that the inputs' own past leaves.
_LEAST_EXCITATION = 1e-6

#: There is feedback if, away from the inputs' largest jump, the outputs leave this share of them.
_CALM_SHARE = 0.05

#: That test needs this many samples for each regressor.
_CALM_PER_REGRESSOR = 3


class Origin(NamedTuple):
    """How the inputs and the outputs of a log depend on each other."""

    feedback: bool
    #: Whether the outputs seem to follow the inputs within the same sample.
    direct: bool
    #: Whether the inputs mostly stay put while the outputs move, as in steps.
    held: bool
    #: The inputs that came from feedback alone, with no external excitation.
    slaved: tuple[int, ...]
    #: The outputs' error in a short regression on the past, as a share of their size.
    error: float
    #: The inputs that the measured disturbances alone account for, as under pure feedforward.
    fed_forward: tuple[int, ...] = ()
    #: For each input, the share that the outputs leave of what nothing else explains.
    excitation: tuple[float, ...] = ()


def origin(samples: Samples) -> Origin:
    """Regress the present samples on each other and on the past."""
    m, own_signals = samples.m, samples.m + samples.p
    size = own_signals + len(samples.d_scale)
    memory = max(1, min(_ARX_ORDER, samples.longest // 4, samples.count // (4 * size)))
    calm_gram, largest_jump = None, 0.0
    gram, count, held, moves = np.zeros((size * (memory + 1),) * 2), 0, 0, 0
    for batch in samples.batches:
        w = np.concatenate([batch.u, batch.y, batch.d])
        if (length := w.shape[2] - memory) > 1:
            rows = np.concatenate([w[..., k : k + length] for k in range(memory, -1, -1)])
            jumps = np.abs(rows[:m] - rows[size : size + m]).max(axis=0)
            run, time = np.unravel_index(jumps.argmax(), jumps.shape)
            if jumps[run, time] > largest_jump and length > _CALM_PER_REGRESSOR * len(rows):
                largest_jump = jumps[run, time]
                calm = np.delete(rows[:, run], np.s_[time : time + memory + 1], axis=1)
                calm_gram = np.cov(calm) * length
            rows = (rows - rows.mean(axis=2, keepdims=True)).reshape(len(rows), -1)
            gram, count = gram + rows @ rows.T, count + w.shape[1] * (length - 1)
        output_changed = np.diff(batch.y).any(axis=0)
        held += int(np.count_nonzero((np.diff(batch.u) == 0) & output_changed))
        moves += m * int(np.count_nonzero(output_changed))
    freedom = count - len(gram)
    if freedom < 1:
        return Origin(True, False, False, (), 1.0)
    rows = np.arange(len(gram))
    u, y, d = rows[:m], rows[m:own_signals], rows[rows % size >= own_signals]
    past = rows[(rows >= size) & (rows % size < own_signals)]
    past_u = past[past % size < m]

    def squared_errors(targets: Array, *given: Array, gram: Array = gram, d: Array = d) -> Array:
        known = np.concatenate([*given, d])
        side = gram[np.ix_(known, targets)]
        explained = np.sum(side * solved(gram[np.ix_(known, known)], side), axis=0)
        return np.maximum(
            gram[targets, targets] - explained, 1e-12 * gram[targets, targets] + 1e-30
        )

    def significant(before: Array, after: Array, added: int) -> Array:
        return (
            fdtrc(added, freedom, np.maximum(before / after - 1, 0) * freedom / added)
            < _SIGNIFICANCE
        )

    alone, own = squared_errors(u, past_u), squared_errors(u, past, y)
    open_loop = held > _HELD_SHARE * moves
    feedback = (
        not open_loop and significant(alone, squared_errors(u, past), len(past) - len(past_u)).any()
    )
    if not open_loop and calm_gram is not None:
        # A set point's one step hides the feedback from the test above. Away from that step, the
        # outputs explain the inputs, which they do not over the whole log.
        calm = squared_errors(u, past, y, gram=calm_gram)
        unaided = squared_errors(u, past_u, gram=calm_gram)
        feedback = feedback or (calm < _CALM_SHARE * np.minimum(own, unaided)).any()
    if not open_loop and len(d):
        # There is feedback if the disturbances reach an input, but only by way of the outputs.
        blind = squared_errors(u, past_u, d=d[:0])
        fed = significant(squared_errors(u, past, y, d=d[:0]), own, len(d))
        feedback = feedback or (significant(blind, alone, len(d)) & ~fed).any()
    before, after = squared_errors(y, past), squared_errors(y, past, u)
    direct = (
        not feedback
        and (significant(before, after, m) & (after < (1 - _FEEDTHROUGH_SHARE) * before)).any()
    )
    least = _LEAST_EXCITATION * squared_errors(u, past_u, d=d[:0])
    fed_forward = np.flatnonzero(alone < least)
    slaved = np.flatnonzero((own < least) & (alone >= least)) if not open_loop else ()
    error = np.sqrt((after / count).max())
    return Origin(
        bool(feedback),
        bool(direct),
        open_loop,
        tuple(map(int, slaved)),
        float(error),
        tuple(map(int, fed_forward)),
        tuple(own / alone),
    )
