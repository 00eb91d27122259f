"""Logs whose rows pair each input with the measurement that came after it.

A program that writes the input, waits, reads, and stores both in one row makes the plant look one
sample faster than any controller will find it. Without dead time, that shows as a direct term.
Behind dead time nothing shows it, so loops are also proved with one more sample of delay.
"""

from dataclasses import replace

import numpy as np

from ddc import _wording as wording
from ddc._checks.feedback import may_be_fed_back
from ddc._checks.table import doubt_about
from ddc._checks.trust import checked_model
from ddc._errors import DDCError
from ddc._finding import Finding
from ddc._identification.model import IdentifiedModel
from ddc._identification.prediction_error.input_origin import origin
from ddc._identification.prediction_error.samples import Samples
from ddc._models.plant import realisation
from ddc._records.record import Record
from ddc._records.shift import shifted, steps_from_rest

#: The impulse response h of lags in series has ``h[1]^2 >= h[0] h[2]``, which a true jump at its
#: start breaks. This share of the right side must be reached; the rest allows for the fit's errors.
_LEAST_SMOOTHNESS = 0.8

#: Entries of a direct term below this share of the largest are too uncertain to judge by.
_LEAST_ENTRY = 0.2


def no_spare_sample_finding() -> Finding:
    return Finding(
        "no_spare_sample",
        "This loop may be unstable with one more sample of delay than the log shows, so check "
        "your logger's order. Each row must hold a measurement and the input that was written "
        "just after it. If the logger writes the input, waits, reads, and stores both in one "
        f"row, start again from {wording.SHIFT}.",
    )


def shifted_finding() -> Finding:
    return Finding(
        "logger_order",
        "In this log the outputs follow the inputs of their own sample, as when a logger writes "
        f"the input, waits, reads, and stores both in one row. The design is for {wording.SHIFT}, "
        "which is what a loop meets that reads, steps, writes and waits. If your logger works "
        f"that way, use {wording.SHIFT} yourself. If the plant truly answers at once, give the "
        "controller the previous sample's measurement.",
    )


#: For its code. A message is worded anew for each reader.
SHIFTED = shifted_finding()


STEP_IN_FIRST_ROW = Finding(
    "step_in_first_row",
    "The step is in the log's first row, and the plant is fast. If the logger wrote the input and "
    "waited before it read, the first measurement is not the one at rest, and the true gain may be "
    "several times the fitted one. Start the log a few samples before the step.",
)

_SHIFTED_FEEDBACK = Finding(
    "shifted_feedback",
    "Before the shift, this log's inputs followed the outputs of their own row, as they do under "
    "feedback alone. Such a log shows the controller and not the plant, and no shift mends that, "
    "so there is no certificate. Record steps that are held for a while.",
)

#: A missed first sample hides little of the gain if the response's next rise is this share of it.
_SLOW_RISE = 0.7


def shifted_with_doubts(record: Record, samples: int) -> Record:
    """Shift a user's log, and keep the marks of feedback alone, which a shift would hide."""
    moved = shifted(record, samples)
    if samples <= 0 or record.test_signal or not may_be_fed_back(record):
        return moved
    with np.errstate(all="ignore"):
        source = origin(Samples.of(record))
    if source.held or not (source.direct or source.slaved):
        return moved
    return replace(moved, notes=(*moved.notes, _SHIFTED_FEEDBACK))


def may_hide_first_rise(model: IdentifiedModel) -> bool:
    """Tell whether much of a step's response could have passed before the first measurement."""
    if not steps_from_rest(model.record, 1):
        return False
    A, B, C, _ = realisation(model.plant)
    return bool(np.linalg.norm(C @ A @ B) < _SLOW_RISE * np.linalg.norm(C @ B))


def in_loop_order(model: IdentifiedModel) -> IdentifiedModel:
    """Return the model of the shifted log if the direct term looks like a lag's first sample."""
    if not model.plant.D.any():
        return model
    A, B, C, D = realisation(model.plant)
    judged = np.abs(D) >= _LEAST_ENTRY * np.abs(D).max()
    first, second, third = D[judged], (C @ B)[judged], (C @ A @ B)[judged]
    smooth = (first * second >= 0) & (second**2 >= _LEAST_SMOOTHNESS * first * third)
    return one_sample_later(model) if smooth.all() else model


def one_sample_later(model: IdentifiedModel) -> IdentifiedModel:
    """Return the model of the log with its outputs a sample later, or `model` if there is none.

    A log in doubt stays as it is: the shift would hide the marks of feedback and of ramped inputs.
    """
    if doubt_about(model):
        return model
    record = shifted(model.logged, 1)
    try:
        return checked_model(replace(record, notes=(*record.notes, shifted_finding())))
    except DDCError:
        return model
