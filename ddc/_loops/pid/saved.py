"""The kind "pid". The file holds the gains alone, so they are what runs and what is judged."""

from typing import Any

from ddc._errors import DataError
from ddc._loops.pid.design import PIDDesign
from ddc._loops.pid.gains import PIDGains, pid_law
from ddc._loops.saved.laws import read_law, write_law
from ddc._runtime.runner import LARGEST
from ddc._storage.kind import Contents, Kind, Opened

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


def _write(design: PIDDesign) -> Contents:
    gains = design.gains
    loops = [
        {"measured": y, "input": u} | {name: float(getattr(gains, name)[i]) for name in _NUMBERS}
        for i, (y, u) in enumerate(gains.pairing)
    ]
    return write_law(design, {"loops": loops, "delayed": bool(gains.delayed)})


def _read(opened: Opened) -> PIDDesign:
    section = opened.file["controller"]
    loops, delayed = section.each("loops"), section.flag("delayed")
    pairing = tuple((loop.text("measured"), loop.text("input")) for loop in loops)
    numbers: dict[str, Any] = {
        name: [loop.number(name, -LARGEST, LARGEST) for loop in loops] for name in _NUMBERS
    }
    try:
        gains = PIDGains(**numbers, pairing=pairing, delayed=delayed)
        law = pid_law(gains, **opened.frame._asdict())
    except ValueError as error:
        raise DataError(f"It is damaged: in controller.loops, {error}") from None
    if not (abs(law.matrix) < LARGEST).all():
        raise section.fault("loops", "gains whose products do not overflow")
    return PIDDesign(gains=gains, **read_law(opened, law))


PID_LOOPS = Kind("pid", _write, _read)
