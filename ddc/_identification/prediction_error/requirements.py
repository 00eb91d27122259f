"""Logs to which no prediction-error model can be fitted, and the experiment that would do."""

from dataclasses import replace

import numpy as np

from ddc._arguments import listing
from ddc._errors import DataError, ExcitationError
from ddc._identification.excitation import (
    dead_channels,
    experiment_advice,
    single_sine,
    starts_at_step_advice,
)
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.joined import parts_of
from ddc._identification.prediction_error.refine import refined
from ddc._identification.prediction_error.samples import Samples
from ddc._records.record import Record
from ddc._records.rest import with_rest

#: Inputs count as moving together if a mix of them has less than this share of their size.
_TOGETHER = 1e-3

#: Samples needed beyond one for each signal and run.
_FEWEST = 10

#: The inputs must lower the deviance by this many times what their parameters cost. The search over
#: dead times and poles finds less than that in pure noise.
_RESPONDS = 1.5


def too_few(record: Record) -> str:
    """Say that the log is too short."""
    return (
        f"The log's {record.u.shape[1]} samples are too few to fit a model. {experiment_advice()}"
    )


def require_excitation(record: Record, samples: Samples) -> None:
    """Refuse a log whose inputs could not show the plant, whatever it is."""
    if record.dt == 0:
        raise DataError(
            "This needs sampled data, but dt=0 means continuous time. Give the samples without "
            "xdot, and their period as dt."
        )
    if dead := dead_channels(with_rest(record, 1)):
        raise ExcitationError(dead.message)
    if samples.count < _FEWEST + samples.m + samples.p:
        raise ExcitationError(too_few(record))
    stepped = all(batch.known for batch in samples.batches)
    if not stepped and (sine := single_sine(record, exact=False)):
        raise ExcitationError(sine.message)
    gram = np.zeros((samples.m, samples.m))
    for batch in samples.batches:
        gram += np.tensordot(batch.u, batch.u, ((1, 2), (1, 2))) / samples.count
    values, vectors = np.linalg.eigh(gram)
    if values[0] < _TOGETHER**2:
        names = [name for name, v in zip(record.inputs, vectors[:, 0], strict=True) if abs(v) > 0.1]
        if len(names) > 1:
            fault = "move together."
        else:
            fault = f"never changes within a run. {starts_at_step_advice()}"
        raise ExcitationError(
            f"The log cannot show what each input does: {listing(names)} {fault} "
            f"{experiment_advice()}"
        )


def require_response(record: Record, fit: PredictionError) -> None:
    """Refuse a log whose outputs are explained as well without the inputs."""
    if not any(_responds(part) for part in parts_of(fit)):
        raise ExcitationError(
            f"The log does not show {listing(record.measured)} responding to "
            f"{listing(record.inputs)}: noise alone explains it as well. {experiment_advice()}"
        )


def _responds(fit: PredictionError) -> bool:
    model, samples = fit.model, fit.samples
    simulated = not model.noise.size and model.K is None
    if fit.covariance.diagonal().min() < 1e-3 and simulated and not model.paths:
        return True
    order = max(model.noise.shape[2], 1)
    noise = model.noise if model.noise.size else np.array([-0.9, -0.5])[:, None, None]
    B = model.B if model.paths else 0 * model.B  # a path may enter where the inputs do
    idle = replace(model, B=B, noise=noise * np.ones((samples.p, order)))
    batches = tuple(replace(batch, u=0 * batch.u) for batch in samples.batches)
    rival = fit.score + _RESPONDS * model.B.size * np.log(samples.count) + 15
    without = refined(
        PredictionError(idle, replace(samples, batches=batches), fit.whitener), 10, rival
    )
    return bool(without.score >= rival)
