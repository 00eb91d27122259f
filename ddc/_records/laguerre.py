"""The filtered past: a bank of Laguerre filters in place of a row of delays.

At fast sampling, neighbouring samples are nearly equal, and what tells them apart drowns in
rounding error. The filters reach as far back as the plant's own memory with as few states. Each
has unit gain at DC, and at pole 0 they are the plain delays.
"""

from collections.abc import Iterator

import numpy as np

from ddc._numerics.linalg import Array, positive, row_norms, triangular
from ddc._records.record import Record
from ddc._records.windows import GROWTH, Factor

#: Samples that are filtered at once.
_CHUNK = 4096


def bank(lag: int, pole: float) -> Array:
    """Return the matrix from ``[filters; sample]`` to the next filters, oldest first."""
    step = np.zeros((lag, lag + 1))
    step[-1, -2:] = pole, 1 - pole
    for i in reversed(range(lag - 1)):
        step[i] = -pole * step[i + 1]
        step[i, i : i + 2] += pole, 1
    return step


def _filtered(signals: Array, lag: int, pole: float) -> Iterator[tuple[slice, Array]]:
    """Yield ``[filters; sample]`` in chunks, shaped (lag + 1, signals, time), from rest."""
    from scipy.signal import lfilter

    memory = np.zeros((lag, len(signals), 1))
    for start in range(0, signals.shape[1], _CHUNK):
        stages = [signals[:, start : start + _CHUNK]]
        for j in range(lag):
            numerator = [-pole, 1] if j else [0, 1 - pole]
            stage, memory[j] = lfilter(numerator, [1, -pole], stages[-1], zi=memory[j])
            stages.append(stage)
        yield slice(start, start + _CHUNK), np.array(stages[::-1])


def _weights(record: Record, span: int) -> list[Array]:
    """Shrink the samples of runs that still grow after `span` samples: their rounding grows too."""
    runs = [np.abs(v) for _, v in record.experiments()]
    early = positive(np.max([v[:, :span].max(axis=1) for v in runs], axis=0))[:, None]
    envelopes = [np.maximum.accumulate((v / early).max(axis=0)) for v in runs]
    return [1 / np.maximum(envelope / GROWTH, 1) for envelope in envelopes]


def compress_filtered(record: Record, lag: int, pole: float) -> Factor:
    """Return what `Windows.compress` does for shifts 0 to `lag`, with filters for the delays.

    The filters start from rest, and the plant need not. The difference is a sum of the filters'
    own free responses, which is eliminated from each run at the cost of `lag` samples.
    """
    m, p = len(record.u), len(record.v)
    # Eliminated from each run: the free responses, and the constant if there is an offset.
    skip = lag + 1 if record.offset else lag
    rows = (m + p) * (lag + 1)
    R = np.zeros((0, rows + 1))
    squares = np.zeros(rows)
    mass = 0.0
    means = np.zeros((rows, 1))
    weights = _weights(record, round(3 * lag / (1 - pole)))
    for (u, v), weight in zip(record.experiments(), weights, strict=True):
        if len(weight) <= skip:
            continue
        # The response to a pulse one sample before the start spans the free responses.
        signals = np.zeros((m + p + 1, len(weight) + 1))
        signals[:m, 1:], signals[m:-1, 1:], signals[-1, 0] = u, v, 1
        run, weight = np.zeros((0, skip + rows + 1)), np.append(0.0, weight)
        for where, stages in _filtered(signals, lag, pole):
            ones = np.ones((1, stages.shape[2]))
            data = [*stages[:, :m], *stages[:, m:-1]]
            chunk = np.vstack([stages[:-1, -1], ones[: skip - lag], *data, ones]) * weight[where]
            squares += row_norms(chunk[skip:-1]) ** 2
            run = triangular(np.vstack([run, chunk.T]))
        if record.offset:
            means = run[lag, skip:-1, None] / run[lag, lag]
        R = triangular(np.vstack([R, run[skip:, skip:]]))
        mass += weight @ weight
    F = np.zeros((rows + 1, rows + 1))
    F[:, : len(R)] = R.T
    subtracted = np.zeros(m + p) if record.subtracted is None else record.subtracted
    subtracted = np.concatenate([np.tile(part, lag + 1) for part in np.split(subtracted, [m])])
    magnitude = np.sqrt(squares) + subtracted * np.sqrt(mass)
    return Factor(
        F=F[:-1],
        ones=F[-1],
        magnitude=magnitude,
        mass=mass,
        weights=None,
        means=means if record.offset else None,
    )
