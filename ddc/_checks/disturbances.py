"""Measured disturbances that say nothing, hide the inputs' effect, or are no disturbances."""

from collections.abc import Iterator

import numpy as np

from ddc import _wording as wording
from ddc._arguments import listing
from ddc._finding import Finding
from ddc._identification.disturbance_noise import following_inputs, stand_ins
from ddc._identification.excitation import only
from ddc._identification.model import IdentifiedModel
from ddc._identification.moved_disturbances import moved_disturbances
from ddc._identification.prediction_error.disturbance_origin import (
    shares_of_inputs,
)
from ddc._identification.prediction_error.input_origin import origin
from ddc._identification.prediction_error.samples import Samples

#: A disturbance without a path is said to repeat others if they leave this share of its variance.
_REPEATED_SHARE = 0.01

#: An input is said to follow a disturbance that explains this share of its variance.
_FOLLOWING_SHARE = 0.8

#: Under feedback, an input has no excitation to speak of if the outputs leave this share of what
#: its own past and the disturbances do not explain. Rounding in a log leaves about as much.
_LEAST_EXCITATION = 0.05


def _remedy() -> str:
    return (
        f"Record again with steps in the set point, or with {wording.RANDOM_STEPS} added to the "
        "input."
    )


def unused(model: IdentifiedModel) -> Iterator[Finding]:
    """Name each disturbance that has no path, and say why."""
    if model.disturbances is None:
        return
    names, acts = model.disturbances.names, model.disturbances.acts
    batches = Samples.of(model.record).batches
    d = np.hstack(
        [(b.d - b.d.mean(axis=2, keepdims=True)).reshape(len(names), -1) for b in batches]
    )
    for j in np.flatnonzero(~acts):
        mix = np.linalg.lstsq(d[acts].T, d[j], rcond=None)[0]
        if not d[j].any():
            reason = "it never changes within an experiment"
        elif (d[j] - mix @ d[acts]).var() < _REPEATED_SHARE * d[j].var():
            repeated = np.flatnonzero(acts)[np.abs(mix) > 0.1 * np.abs(mix).max()]
            reason = f"it only repeats {listing([names[k] for k in repeated])}"
        else:
            reason = f"the log shows no effect of it on {listing(model.logged.measured)}"
        message = f"The disturbance {names[j]} is left out of the model: {reason}."
        yield Finding("unused_disturbance", message, names[j])


def passes_for_excitation(model: IdentifiedModel) -> Finding | None:
    """Doubt a log in which an input follows a disturbance, with little excitation of its own."""
    record = model.record
    if model.disturbances is None or model.exact:
        return None
    samples = Samples.of(record)
    doubted = {*following_inputs(samples).biased, *stand_ins(samples, model.disturbances.acts)}
    names = [record.inputs[j] for j in sorted(doubted)]
    if not names:
        return None
    return Finding(
        "confounded",
        f"There is no certificate: {listing(names)} follows {listing(record.disturbances)}, "
        "and what sets them apart may in good part be sensor noise. So the fit may credit the "
        "input with the disturbance's effect. Record again with larger steps in the input alone.",
        only(names),
    )


def follows_an_input(model: IdentifiedModel) -> Iterator[Finding]:
    """Name each disturbance that an input seems to move, directly or through an output."""
    for name, causes in moved_disturbances(model).items():
        yield Finding(
            "moved_disturbance",
            f"There is no certificate: {name} follows earlier moves of {listing(causes)}. A signal "
            "that the plant moves is an output. The model leaves that path out, and feeding the "
            "signal forward would close a loop that nothing proves. Give it among the outputs, or "
            "leave it out. If instead its reading comes later than the input or the output "
            "answers it, or is noisier than what they answer, log a better reading.",
            name,
        )


def feedback_at_one_set_point(model: IdentifiedModel) -> Finding | None:
    """Doubt a log in which the inputs did nothing but answer the disturbances and the noise."""
    record = model.record
    if record.d is None:
        return None
    source = origin(Samples.of(record))
    shares = zip(record.inputs, source.excitation, strict=False)
    names = [name for name, share in shares if share < _LEAST_EXCITATION]
    if source.held or not names:
        return None
    return Finding(
        "confounded",
        f"There is no certificate: {listing(names)} did little but answer the outputs and "
        f"{listing(record.disturbances)}, as under feedback at a constant set point. So the log "
        f"cannot tell the inputs' effect from that of the disturbances. {_remedy()}",
        only(names),
    )


def inputs_follow(model: IdentifiedModel) -> Iterator[Finding]:
    """Name each input that mostly moves with a disturbance."""
    record = model.record
    if record.d is None:
        return
    for name, shares in zip(record.inputs, shares_of_inputs(Samples.of(record)).T, strict=True):
        if shares.max() > _FOLLOWING_SHARE:
            yield Finding(
                "correlated_disturbance",
                f"{name} mostly moves with {record.disturbances[int(shares.argmax())]}, so only a "
                "small part of the log tells their effects apart. The uncertainty allows for that. "
                f"More steps in {name} alone would narrow it.",
                name,
            )
