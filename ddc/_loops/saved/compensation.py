"""The entries of the section "plant" that a controller compensates for.

They lie under that section's digest, so no edit of them can keep a proof that was for others.
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from ddc._models.compensation import Compensation, Drive
from ddc._models.curve import Curve
from ddc._models.law import Law
from ddc._runtime.gate import LARGEST
from ddc._storage.entries import runnable
from ddc._storage.section import Section, rows


def written_compensation(compensation: Compensation) -> dict[str, Any]:
    """Return the entries. A linear controller has none."""
    entries = {}
    if compensation.curves:
        entries["curves"] = [
            {"signal": int(signal), "logged": rows(curve.x), "linear": rows(curve.y)}
            for signal, curve in compensation.curves.items()
        ]
    if compensation.drives:
        entries["drives"] = [asdict(drive) for drive in compensation.drives]
    return entries


def read_compensation(plant: Section, law: Law) -> Compensation:
    """Return what `written_compensation` wrote."""
    curves: dict[int, Curve] = {}
    for entry in plant.each("curves") if plant.has_optional("curves") else ():
        signal = entry.count("signal", 0, len(law.point) - 1)
        if signal in curves:
            raise entry.fault("signal", "one that has no other curve")
        curves[signal] = _curve(entry)
    entries = plant.each("drives") if plant.has_optional("drives") else []
    drives = tuple(_drive(entry, law) for entry in entries)
    if len({d.input for d in drives}) + len({d.output for d in drives}) < 2 * len(drives):
        raise plant.fault("drives", "each on an input and an output of its own")
    return Compensation(curves, drives)


def _drive(entry: Section, law: Law) -> Drive:
    output, band = entry.count("output"), entry.number("band", 0, LARGEST)
    if output not in law.tracked:
        raise entry.fault("output", "the position of a tracked signal")
    return Drive(
        input=entry.count("input", 0, len(law.inputs) - 1),
        output=output,
        friction=entry.number("friction", -LARGEST, LARGEST),
        ramp=entry.number("ramp", 0, 1),
        band=band,
        widest_band=entry.number("widest_band", band, LARGEST),
    )


def _curve(entry: Section) -> Curve:
    logged = runnable(entry, "logged", None)
    linear = runnable(entry, "linear", len(logged))
    run, rise = np.diff(logged), np.diff(linear)
    if not len(run) or not (run > 0).all():
        raise entry.fault("logged", "at least two numbers that rise")
    if not ((rise > run / LARGEST) & (rise < run * LARGEST)).all():
        raise entry.fault("linear", "numbers that rise")
    return Curve(logged, linear)
