"""A record's samples, scaled and stacked so that equally long runs are filtered together.

The rest of the package reads a log through `Samples`. Its arrays are shaped (signals, runs, time),
where a run is one experiment or a piece of a long one.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ddc._numerics.linalg import Array, positive
from ddc._records.record import Group, Record

#: Longer runs are cut into pieces, and larger stacks are split, which bounds the memory.
_MOST_BATCH_SAMPLES = 30_000

#: A run with at most this many changes per input is a step test, presumed to start at rest.
_STEP_TEST_CHANGES = 3

#: A run needs this many samples to say anything beyond its own initial state and offset.
_SHORTEST_RUN = 3


class Tap(NamedTuple):
    """One input with a dead time of `delay` samples. An input may have several taps.

    At a delay of 0 the input first shows in the next output sample. At -1 it shows in the output of
    its own sample, which is direct feedthrough.
    """

    input: int
    delay: int


@dataclass(frozen=True, eq=False)
class Batch:
    """Equally long runs, shaped (signals, runs, time), each as deviations from its own start."""

    u: Array
    y: Array
    #: What was subtracted from ``[u; y]``, shaped (signals, runs).
    start: Array
    #: Whether the inputs before the run are known: they were those subtracted.
    known: bool
    #: Whether the plant also rested there, so that its first state is known.
    resting: bool
    #: The measured disturbances, each less its first reading in the run. There may be none.
    d: Array
    #: Those first readings, shaped (disturbances, runs).
    d_start: Array
    #: Further regressors for a linear regression, each shaped (runs, time) and already delayed.
    loads: tuple[Array, ...] = ()

    def calm(self, disturbance: int) -> bool:
        """Tell whether a disturbance stands still as the runs start, so that it may have before."""
        return not self.d[disturbance, :, :_SHORTEST_RUN].any()

    def first(self, taps: tuple[Tap, ...]) -> int:
        """Return the first sample that does not depend on inputs which were not logged."""
        return 0 if self.known else max(0, *(tap.delay for tap in taps))

    def tapped(self, taps: tuple[Tap, ...]) -> Array:
        """Return, for each sample, the tapped inputs of the sample before it."""
        return np.array([lagged(self.u[tap.input], tap.delay + 1) for tap in taps])


def lagged(signals: Array, by: int = 1) -> Array:
    """Return `signals` delayed along their last axis, with zeros before them."""
    late = np.zeros(signals.shape)
    late[..., by:] = signals[..., : max(signals.shape[-1] - by, 0)]
    return late


@dataclass(frozen=True, eq=False)
class Samples:
    """All runs of a record. Each signal is divided by its entry of `scale`."""

    batches: tuple[Batch, ...]
    scale: Array
    m: int
    p: int
    #: Whether a step test is presumed to start at rest, although the user did not say so.
    presumed: bool
    #: What each measured disturbance is divided by.
    d_scale: Array

    @classmethod
    def of(cls, record: Record, scale: Array | None = None) -> Self:
        """Stack the runs of `record`, by default in units of each signal's deviation."""
        m, groups = len(record.u), defaultdict(list)
        signals = m + len(record.v)
        d_scale = np.ones(0) if record.d is None else positive(record.d.std(axis=1))
        for each in record.runs():
            u, y = each[Group.INPUTS], each[Group.MEASURED]
            d = each.get(Group.DISTURBANCES, u[:0]) / d_scale[:, None]
            run = np.vstack([u, y[:, : u.shape[1]], d])
            pieces = np.array_split(run, -(-run.shape[1] // _MOST_BATCH_SAMPLES), axis=1)
            changes = int(np.count_nonzero(np.diff(u).any(axis=0)))
            stepped = changes <= min(_STEP_TEST_CHANGES * m, u.shape[1] // 20)
            for k, piece in enumerate(pieces):
                known = k == 0 and (stepped or record.rest is not None)
                if piece.shape[1] >= _SHORTEST_RUN:
                    groups[piece.shape[1], known].append(piece)
        batches = []
        for (length, known), runs in groups.items():
            size = max(_MOST_BATCH_SAMPLES // length, 1)
            for k in range(0, len(runs), size):
                stack, d = np.split(np.stack(runs[k : k + size], 1), [signals])
                batches.append(_centred_batch(stack, d, m, known, record.rest))
        scale = _root_mean_squares(batches, signals) if scale is None else scale
        by = scale[:, None, None]
        scaled = tuple(
            replace(b, u=b.u / by[:m], y=b.y / by[m:], start=b.start / by[..., 0]) for b in batches
        )
        presumed = record.rest is None and any(batch.known for batch in batches)
        return cls(scaled, scale, m, len(record.v), presumed, d_scale)

    @property
    def count(self) -> int:
        """The number of samples."""
        return sum(batch.y[0].size for batch in self.batches)

    @property
    def runs(self) -> int:
        """The number of runs."""
        return sum(batch.y.shape[1] for batch in self.batches)

    @property
    def longest(self) -> int:
        """The number of samples in the longest run."""
        return max(batch.y.shape[2] for batch in self.batches)

    def of_output(self, output: int) -> Self:
        """Return the samples of all inputs and one output, in the same scale."""
        kept = [*range(self.m), self.m + output]
        batches = tuple(
            replace(batch, y=batch.y[output : output + 1], start=batch.start[kept])
            for batch in self.batches
        )
        return replace(self, batches=batches, scale=self.scale[kept], p=1)

    def of_inputs(self, inputs: list[int]) -> Self:
        """Return the samples of these inputs, in this order, and of all outputs."""
        kept = [*inputs, *range(self.m, self.m + self.p)]
        batches = tuple(
            replace(batch, u=batch.u[inputs], start=batch.start[kept]) for batch in self.batches
        )
        return replace(self, batches=batches, scale=self.scale[kept], m=len(inputs))

    def restless(self) -> Self:
        """Return the same samples without the presumption that the plant rested."""
        batches = tuple(replace(batch, resting=False) for batch in self.batches)
        return replace(self, batches=batches, presumed=False)


def _centred_batch(runs: Array, d: Array, m: int, known: bool, rest: Array | None) -> Batch:
    """Subtract from each run its starting point if that is known, and otherwise its mean."""
    start = runs[..., 0].copy() if known else runs.mean(axis=2)
    if known and rest is not None:
        start[:m] = rest[:, None]
    runs = runs - start[..., None]
    return Batch(runs[:m], runs[m:], start, known, known, d - d[..., :1], d[..., 0])


def _root_mean_squares(batches: list[Batch], signals: int) -> Array:
    """Return the RMS value of each signal over all batches, or 1 for a signal that is zero."""
    squares = np.zeros(signals)
    for batch in batches:
        squares += np.sum(np.concatenate([batch.u, batch.y]) ** 2, axis=(1, 2))
    return positive(np.sqrt(squares / max(sum(batch.y[0].size for batch in batches), 1)))
