"""The plant that a record describes, for uses that can do without one."""

from dataclasses import replace
from functools import cache, partial

import control as ct

from ddc._checks.closed_loop import feedback_advice
from ddc._errors import ExcitationError
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.order import best_arx_fit
from ddc._identification.least_squares.transitions import Transitions
from ddc._records.record import Record


def sound_model(record: Record, *, states: bool) -> ct.StateSpace | str:
    """Return the fitted plant, whatever the offset, or else why the data may be hiding it."""
    record = replace(record, offset=True)
    if states:
        steps = Transitions(record)
        return steps.fault or steps.unconfirmed or steps.model()
    try:
        past = best_arx_fit(record, cache(partial(ARXFit, record)))
    except ExcitationError as error:
        return str(error)
    doubt = past.fault or past.unconfirmed or (not past.fits_exactly and feedback_advice(past))
    return doubt or past.model()
