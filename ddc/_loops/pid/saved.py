"""The kind "pid". The file holds gains and paths alone, so they are what runs and is judged."""

from dataclasses import asdict, replace
from itertools import chain, islice, permutations
from typing import Any

from ddc._arguments import listing
from ddc._errors import DataError
from ddc._loops.feedforward.lead_lag import LeadLag, lead_lag_filter
from ddc._loops.pid.design import PIDDesign
from ddc._loops.pid.gains import PIDGains, pid_law
from ddc._loops.saved.feedforward import (
    read_feedforward,
    written_readings,
)
from ddc._loops.saved.laws import read_law, write_law
from ddc._proof.uncertainty_set import DelayedStateSpace
from ddc._runtime.gate import LARGEST
from ddc._storage.digests import controller_digest
from ddc._storage.entries import Frame
from ddc._storage.kind import SET_POINTS_MOVED, Contents, Kind, Opened
from ddc._storage.remarks import About, Remark
from ddc._storage.section import Section

#: The numbers of a loop. These names belong to the format, and so never change.
_NUMBERS = (
    "kp",
    "ki",
    "kd",
    "derivative_filter",
    "proportional_weight",
    "derivative_weight",
    "setpoint_filter",
    "antiwindup_time",
)

#: So many earlier arrangements of the loops are tried, which is all of them for up to six loops.
_MOST_ARRANGEMENTS = 2000


def _write(design: PIDDesign) -> Contents:
    gains = design.gains
    loops = [
        {"measured": y, "input": u} | {name: float(getattr(gains, name)[i]) for name in _NUMBERS}
        for i, (y, u) in enumerate(gains.pairing)
    ]
    for loop, period in zip(loops, gains.notch_period, strict=True):
        if period:
            loop["notch_period"] = float(period)
    law = design._law
    controller: dict[str, Any] = {"loops": loops, "delayed": bool(gains.delayed)}
    if law.feedforward:
        paths = [asdict(path) for path in design._paths]
        controller["feedforward"] = {"paths": paths} | written_readings(law.feedforward)
    return write_law(design, controller)


def _read(opened: Opened) -> PIDDesign:
    section, frame = opened.file["controller"], opened.frame
    loops, delayed = section.each("loops"), section.flag("delayed")
    pairing = tuple((loop.text("measured"), loop.text("input")) for loop in loops)
    numbers: dict[str, Any] = {
        name: [loop.number(name, -LARGEST, LARGEST) for loop in loops] for name in _NUMBERS
    }
    numbers["notch_period"] = [
        loop.number("notch_period", 0, LARGEST) if loop.has_optional("notch_period") else 0.0
        for loop in loops
    ]
    try:
        gains = PIDGains(**numbers, pairing=pairing, delayed=delayed)
        law = pid_law(
            gains,
            inputs=frame.inputs,
            measured=frame.measured,
            dt=frame.dt,
            point=frame.point,
            limits=frame.limits,
            unit=frame.unit,
        )
    except ValueError as error:
        raise DataError(f"It is damaged: in controller.loops, {error}") from None
    if not (abs(law.matrix) < LARGEST).all():
        raise section.fault("loops", "gains whose products do not overflow")
    if opened.edited and not opened.file["digests"].has_optional("tracked"):
        _check_order_without_digest(opened)
    law = replace(law, feedforward=read_feedforward(section, frame, _filter))
    paths = _paths(section["feedforward"]) if law.feedforward else ()
    return PIDDesign(gains=gains, _paths=paths, **read_law(opened, law))


def _paths(feedforward: Section) -> tuple[LeadLag, ...]:
    return tuple(
        LeadLag(
            disturbance=path.text("disturbance"),
            input=path.text("input"),
            gain=path.number("gain", -LARGEST, LARGEST),
            lead=path.number("lead", 0, LARGEST),
            lag=path.number("lag", 0, LARGEST),
            dead_time=path.number("dead_time", 0, LARGEST),
        )
        for path in feedforward.each("paths")
    )


def _filter(feedforward: Section, frame: Frame) -> DelayedStateSpace:
    """Return the filter that the paths stand for."""
    paths = _paths(feedforward)
    if len({(path.disturbance, path.input) for path in paths}) < len(paths):
        raise feedforward.fault("paths", "at most one from each disturbance to each input")
    try:
        system = lead_lag_filter(
            paths,
            disturbances=frame.disturbances,
            inputs=frame.inputs,
            outputs=len(frame.measured),
            dt=frame.dt,
        )
    except ValueError as error:
        raise DataError(f"It is damaged: in controller.feedforward.paths, {error}") from None
    if not (abs(system.D) < LARGEST).all():
        raise feedforward.fault("paths", "gains and leads whose products do not overflow")
    return system


def _tracked(controller: Section) -> list[str]:
    return [loop.text("measured") for loop in controller.each("loops")]


def _check_order_without_digest(opened: Opened) -> None:
    """Refuse moved loops in a file of version 1, which has no digest of the tracked signals.

    They were moved if moving them back restores the controller's digest. A second edit hides
    that, so the user is then told the order that applies.
    """
    file, measured = opened.file, opened.frame.measured
    controller, saved = file["controller"].content, file["digests"].text("controller")
    loops = controller["loops"]
    reordered = (list(order) for order in permutations(loops))
    reassigned = (
        [loop | {"measured": name} for loop, name in zip(loops, names, strict=True)]
        for names in permutations(measured, len(loops))
    )
    for earlier in islice(chain(reordered, reassigned), _MOST_ARRANGEMENTS):
        if controller_digest(file["signals"].content, controller | {"loops": earlier}) == saved:
            raise DataError(SET_POINTS_MOVED)
    if len(measured) > 1:
        notice = (
            "The file does not record whether the edit moved a loop. Check that your set points "
            f"are for {listing(_tracked(file['controller']))}, in that order."
        )
        opened.warnings.append(Remark(notice, About.EDIT))


PID_LOOPS = Kind("pid", _write, _read, tracked=_tracked)
