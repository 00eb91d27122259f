"""The plant that a record describes, for uses that can do without one."""

from dataclasses import replace
from functools import cache, partial

import control as ct

from ddc._errors import ExcitationError
from ddc._records.record import Record
from ddc._regression.closed_loop import feedback_advice
from ddc._regression.lags import best_past
from ddc._regression.past import Past
from ddc._regression.transitions import Transitions


def sound_model(record: Record, *, states: bool) -> ct.StateSpace | str:
    """Return the fitted plant, whatever the offset, or else why the data may be hiding it."""
    record = replace(record, offset=True)
    if states:
        steps = Transitions(record)
        return steps.fault or steps.unconfirmed or steps.model()
    try:
        past = best_past(record, cache(partial(Past, record)))
    except ExcitationError as error:
        return str(error)
    doubt = past.fault or past.unconfirmed or (not past.fits_exactly and feedback_advice(past))
    return doubt or past.model()
