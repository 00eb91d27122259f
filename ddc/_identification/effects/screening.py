"""A cheap first look at effects on the inputs, so that a linear plant's log needs no search.

An effect changes the input that the plant feels. If the linear model's errors hold no trace of the
response to that change, there is nothing to fit. This is the score test (Rao, 1948), which needs
only the fit without the effect.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.joined import parts_of
from ddc._identification.prediction_error.long_arx import solved
from ddc._identification.prediction_error.nonlinearity import response_of_errors
from ddc._identification.prediction_error.samples import Samples
from ddc._numerics.linalg import Array
from ddc._records.record import Record

#: If the model's own parameters can imitate all but this share of a response, that is rounding.
_LEAST_DISTINCT_SHARE = 1e-9

#: A model whose simulation misses more than this share of an output's variance may have the wrong
#: response to its inputs, and so rules nothing out.
_MOST_MISSED_SHARE = 0.1


def sample_numbers(record: Record, samples: Samples) -> list[Array]:
    """Return, for each batch, where its samples are in the record, shaped (runs, time)."""
    numbers = np.arange(float(record.v.shape[1]))[None]
    stacked = Samples.of(replace(record, v=numbers), np.ones(samples.m + 1))
    return [np.rint(b.y[0] + b.start[-1, :, None]).astype(int) for b in stacked.batches]


def traces(record: Record, fit: PredictionError, changes: Mapping[int, Array]) -> dict[int, Array]:
    """Return by about how much the best multiple of each change would lower the deviance.

    `changes` holds, by input, some courses that might add to it, shaped (any, samples). For a
    linear plant, each result is chi-squared with one degree of freedom. It is infinite if
    the model is too poor to tell.
    """
    if not all(_shows_response(part) for part in parts_of(fit)):
        return {j: np.full(len(courses), np.inf) for j, courses in changes.items()}
    numbers = sample_numbers(record, fit.samples)
    count = sum(len(each) for each in changes.values())
    products, distinct = np.zeros(count), np.zeros(count)
    for part in parts_of(fit):
        part = PredictionError(part.model, part.samples, part.whitener)
        numbering = dict(zip(part.samples.batches, numbers, strict=True))
        gram, side, shared, energy = np.zeros(()), np.zeros(()), np.zeros(()), np.zeros(count)
        for errors in part.errors():
            white, slopes = part.slopes(errors)
            responses = []
            for j, courses in changes.items():
                moves = courses[:, numbering[errors.batch]] / fit.samples.scale[j]
                responses.append(response_of_errors(part.model, errors, j, moves - moves[..., :1]))
            rows = part.weighted(errors, np.concatenate(responses))
            gram, side = gram + slopes @ slopes.T, side + slopes @ white
            shared = shared + slopes @ rows.T
            energy += np.einsum("kt,kt->k", rows, rows)
            products += rows @ white
        imitation = solved(gram, shared)
        products -= side @ imitation
        distinct += np.maximum(
            energy - np.sum(shared * imitation, axis=0), _LEAST_DISTINCT_SHARE * energy
        )
    ends = np.cumsum([len(each) for each in changes.values()])
    falls = products**2 / (distinct + 1e-300)
    return dict(zip(changes, np.split(falls, ends[:-1]), strict=True))


def _shows_response(fit: PredictionError) -> bool:
    """Tell whether the inputs alone, with no past outputs or disturbances, explain the outputs."""
    if fit.model.K is not None or fit.model.paths:
        return False
    missed, whole = np.zeros(()), np.zeros(())
    for errors in fit.errors():
        missed = missed + errors.raw.var(axis=2).sum(axis=1)
        whole = whole + errors.y.var(axis=2).sum(axis=1)
    return bool((missed < _MOST_MISSED_SHARE * whole).all())
