"""Experiments from python-control's time responses."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import control as ct
import numpy as np

from ddc._arguments import listing
from ddc._errors import DataError
from ddc._numerics.linalg import Array
from ddc._records.clock import regular_period
from ddc._records.record import Record
from ddc._records.signals import clean_name, require_distinct


def traces(response: ct.TimeResponseData, measured: str) -> Iterator[tuple[Array, Array]]:
    """Yield ``(u, x)`` or ``(u, y)`` for each trace.

    The attributes `u`, `x` and `y` are read because, unlike `inputs`, `states` and `outputs`,
    they do not depend on `squeeze` and `transpose`.
    """
    u, v = response.u, getattr(response, measured)
    if u is None or u.size == 0 or (u.dtype == object and any(x is None for x in u.flat)):
        raise DataError(
            "The response records no input. Simulate it with ct.forced_response or "
            "ct.input_output_response and an input such as ddc.excitation(...)."
        )
    if v is None or v.size == 0:
        raise DataError(
            "The response records no states. Simulate a state-space system, or use "
            "ddc.InputOutputData."
        )
    shape = (-1, max(response.ntraces, 1), len(response.t))
    return zip(u.reshape(shape).swapaxes(0, 1), v.reshape(shape).swapaxes(0, 1), strict=True)


def response_period(response: ct.TimeResponseData, dt: float | None) -> float:
    """Check the response, and return the period of its time axis, which `dt` must agree with."""
    if not isinstance(response, ct.TimeResponseData):
        raise TypeError(
            f"response must be a python-control TimeResponseData, not {type(response).__name__}."
        )
    return regular_period(np.asarray(response.t, dtype=float), dt)


def inputs_as_disturbances(record: Record, chosen: Sequence[str | int]) -> Record:
    """Return a simulation's record with these of its inputs, by name or position, set apart."""
    names, rows = record.inputs, []
    for each in chosen:
        if isinstance(each, str) and clean_name(each) in names:
            rows.append(names.index(clean_name(each)))
        elif isinstance(each, int) and 0 <= each < len(names):
            rows.append(each)
        else:
            raise DataError(
                f"The response has no input {each!r} to take as a disturbance. Its inputs are "
                f"{listing(names)}, and positions count from 0."
            )
    require_distinct([names[i] for i in rows])
    others = [i for i in range(len(names)) if i not in rows]
    if not others:
        raise DataError("disturbances= takes all of the response's inputs. Leave one to be set.")
    return replace(
        record,
        u=record.u[others],
        inputs=tuple(names[i] for i in others),
        d=record.u[rows],
        disturbances=tuple(names[i] for i in rows),
    )
