"""A model of several outputs, joined from one fit to each output alone.

In open loop, each output of a stable plant can be fitted without the others (Ljung 1999, chapter
17). Every path from an input to an output then has a dead time of its own, and the work grows only
in proportion to the number of outputs.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ddc._identification.prediction_error.criterion import Errors, PredictionError
from ddc._identification.prediction_error.predictor import Predictor
from ddc._identification.prediction_error.samples import Batch, Samples, Tap


class JoinedFit(PredictionError):
    """The block-diagonal predictor of all outputs, with the errors of its `parts`.

    Part i is a fit to ``samples.of_output(i)``, with neither an observer gain nor measured
    disturbances. It has no tap for an input that does nothing to its output.
    """

    def __init__(self, parts: Sequence[PredictionError], samples: Samples) -> None:
        self.parts = tuple(parts)
        super().__init__(_joined([part.model for part in parts], samples.m), samples)

    def states(self, output: int) -> slice:
        """Return where the states of one part lie among those of the joined model."""
        start = sum(part.model.n for part in self.parts[:output])
        return slice(start, start + self.parts[output].model.n)

    def columns(self, output: int) -> list[int]:
        """Return where the taps of one part lie among those of the joined model."""
        return [self.model.taps.index(tap) for tap in self.parts[output].model.taps]

    @cached_property
    def merit(self) -> float:
        """The parts' merits, less what the correlation between their errors explains."""
        sizes = np.sqrt(self.covariance.diagonal())
        correlation = np.linalg.slogdet(self.covariance / sizes / sizes[:, None])[1]
        return float(sum(part.merit for part in self.parts) + self.samples.count * correlation)

    def _compute_errors(self) -> Iterator[Errors]:
        # A part skips a batch that is shorter than its dead time, and then so does the whole.
        streams = [part.errors() for part in self.parts]
        heads = [next(stream, None) for stream in streams]
        for k, batch in enumerate(self.samples.batches):
            present = []
            for i, (part, head) in enumerate(zip(self.parts, heads, strict=True)):
                if head is not None and head.batch is part.samples.batches[k]:
                    present.append(head)
                    heads[i] = next(streams[i], None)
            if len(present) == len(self.parts):
                yield _stacked(present, batch)


def parts_of(fit: PredictionError) -> tuple[PredictionError, ...]:
    """Return the fits that `fit` was joined from, or `fit` alone."""
    return fit.parts if isinstance(fit, JoinedFit) else (fit,)


def _joined(models: list[Predictor], m: int) -> Predictor:
    """Set the predictors side by side. An input that none of them reads gets a column of zeros."""
    read = {tap for model in models for tap in model.taps}
    idle = set(range(m)) - {tap.input for tap in read}
    taps = tuple(sorted(read | {Tap(j, 0) for j in idle}))
    noise = np.zeros((2, len(models), max(model.noise.shape[2] for model in models)))
    rows = []
    for i, model in enumerate(models):
        noise[:, i, : model.noise.shape[2]] = model.noise[:, 0]
        rows.append(np.zeros((model.n, len(taps))))
        rows[i][:, [taps.index(tap) for tap in model.taps]] = model.B
    F = block_diag(*(model.F for model in models))
    C = block_diag(*(model.C for model in models))
    return Predictor(F, np.vstack(rows), None, C, taps, noise)


def _stacked(parts: list[Errors], batch: Batch) -> Errors:
    """Stack the outputs' errors, from the first sample that all of them predict."""
    first = max(part.first for part in parts)
    spans = []
    for i, part in enumerate(parts):
        own = np.linalg.qr(part.span[:, 0, first - part.first :].T)[0].T
        spans.append(np.zeros((len(own), len(parts), own.shape[1])))
        spans[i][:, i] = own
    return Errors(
        batch=batch,
        first=first,
        raw=np.concatenate([part.raw[..., first - part.first :] for part in parts]),
        white=np.concatenate([part.white[..., first - part.first :] for part in parts]),
        offset=np.concatenate([part.offset for part in parts]),
        push=np.concatenate([part.push for part in parts]),
        span=np.concatenate(spans),
        courses=(),
        disturbed=0.0,
    )
