"""The entries of the section "plant" that a controller compensates for.

They lie under that section's digest, so no edit of them can keep a proof that was for others.
"""

from typing import Any

import numpy as np

from ddc._models.compensation import Compensation
from ddc._models.curve import Curve
from ddc._runtime.gate import LARGEST
from ddc._storage.entries import Frame, runnable
from ddc._storage.section import Section, rows


def written_compensation(compensation: Compensation) -> dict[str, Any]:
    """Return the entries. A linear controller has none."""
    entries = {}
    if compensation.curves:
        entries["curves"] = [
            {"signal": int(signal), "logged": rows(curve.x), "linear": rows(curve.y)}
            for signal, curve in compensation.curves.items()
        ]
    return entries


def read_compensation(plant: Section, frame: Frame) -> Compensation:
    """Return what `written_compensation` wrote."""
    curves: dict[int, Curve] = {}
    for entry in plant.each("curves") if plant.has_optional("curves") else ():
        signal = entry.count("signal", 0, len(frame.point) - 1)
        if signal in curves:
            raise entry.fault("signal", "one that has no other curve")
        curves[signal] = _curve(entry)
    return Compensation(curves)


def _curve(entry: Section) -> Curve:
    logged = runnable(entry, "logged", None)
    linear = runnable(entry, "linear", len(logged))
    run, rise = np.diff(logged), np.diff(linear)
    if not len(run) or not (run > 0).all():
        raise entry.fault("logged", "at least two numbers that rise")
    if not ((rise > run / LARGEST) & (rise < run * LARGEST)).all():
        raise entry.fault("linear", "numbers that rise")
    return Curve(logged, linear)
