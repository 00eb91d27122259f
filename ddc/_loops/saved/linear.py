"""The kind "linear": a controller that is given by its matrices."""

from typing import Any

import numpy as np

from ddc._errors import DataError
from ddc._loops.design.law_design import LawDesign
from ddc._loops.saved.feedforward import (
    read_feedforward,
    read_filter,
    written_filter,
)
from ddc._loops.saved.laws import read_law, write_law
from ddc._models.law import Law
from ddc._storage.entries import Frame, runnable
from ddc._storage.kind import SET_POINTS_MOVED, Contents, Kind, Opened
from ddc._storage.section import Section, rows

#: The file's names for the blocks of a law's columns, in the order of `Law.blocks`.
_COLUMNS = ("state", "measured", "set_points", "past_inputs", "inputs")

#: What the measurements and the set points are taken as deviations from.
_OPERATING_POINT = "operating point"
_FIRST_MEASUREMENT = "first measurement"
_ORIGINS = (_OPERATING_POINT, _FIRST_MEASUREMENT)

#: A law's response at this value of z is its steady one, in which any integrator dominates.
_NEAR_STEADY = 1 + 1e-7j

#: A set point belongs to a measurement if their responses cancel to within this share.
_CANCELS = 0.25

#: Responses that differ by less than this share are the same, but for rounding.
_SAME = 1e-12


def written_matrices(law: Law) -> dict[str, Any]:
    """Return a law's entries for the section "controller"."""
    m, blocks = len(law.inputs), list(zip(_COLUMNS, law.blocks, strict=True))
    return {
        "tracked": [law.measured[i] for i in law.tracked],
        "origin": _FIRST_MEASUREMENT if law.from_first else _OPERATING_POINT,
        "states": len(law.matrix) - m,
        "set_point_states": law.shaping,
        "memory": law.memory,
        "inputs_from": {name: rows(block[:m]) for name, block in blocks[:-1]},
        "next_state_from": {name: rows(block[m:]) for name, block in blocks},
        **written_filter(law.feedforward),
    }


def read_matrices(section: Section, frame: Frame) -> Law:
    """Return the law that `written_matrices` wrote."""
    inputs, measured, dt, unit, limits, point, _ = frame
    names, m = section.texts("tracked"), len(inputs)
    if not 0 < len(names) == len(set(names) & set(measured)):
        raise section.fault("tracked", "names from signals.measured, each once")
    n, memory = section.count("states"), section.count("memory")
    columns = list(zip(_COLUMNS, (n, len(measured), len(names), m * memory, m), strict=True))
    now = [runnable(section["inputs_from"], name, m, size) for name, size in columns[:-1]]
    following = [runnable(section["next_state_from"], name, n, size) for name, size in columns]
    shaping = section.count("set_point_states", 0, n)
    state, y, _, past, u = (block[n - shaping :] for block in following)
    if any(block.any() for block in (state[:, : n - shaping], y, past, u)):
        raise section.fault(
            "next_state_from", "such that the set points' states follow those alone"
        )
    matrix = np.block([[*now, np.zeros((m, m))], following])
    from_first = section.choice("origin", _ORIGINS) == _FIRST_MEASUREMENT
    return Law(
        matrix=matrix,
        inputs=inputs,
        measured=measured,
        tracked=tuple(measured.index(name) for name in names),
        memory=memory,
        dt=dt,
        point=point,
        limits=limits,
        from_first=from_first,
        shaping=shaping,
        unit=unit,
        feedforward=read_feedforward(section, frame, read_filter),
    )


def _tracked(controller: Section) -> tuple[str, ...]:
    return controller.texts("tracked")


def _set_points_crossed(law: Law) -> bool:
    """Tell whether a set point is compared with another measurement than `law.tracked` says.

    At rest a law acts on ``r - y``, so its response to a set point cancels that to its signal.
    This needs no digest, and also finds an edit that exchanges the set points' columns.
    """
    m, z = len(law.inputs), _NEAR_STEADY
    state, measured, set_points, past, inputs = law.blocks
    from_inputs = inputs + past.reshape(len(past), law.memory, m).sum(axis=1)
    shift = np.diag([1] * m + [z] * state.shape[1])
    loop = shift - np.hstack([from_inputs, state])
    response = np.linalg.solve(loop, np.hstack([measured, set_points]))[:m]
    to_measured, to_set_points = np.hsplit(response, [len(law.measured)])
    for own, to_set_point in zip(law.tracked, to_set_points.T, strict=True):
        size = np.linalg.norm(to_set_point)
        left = np.linalg.norm(to_measured + to_set_point[:, None], axis=0)
        if left.min() < min(_CANCELS * size, left[own] - _SAME * size):
            return True
    return False


def _write(design: LawDesign) -> Contents:
    return write_law(design, written_matrices(design._law))


def _read(opened: Opened) -> LawDesign:
    law = read_matrices(opened.file["controller"], opened.frame)
    if opened.edited and _set_points_crossed(law):
        raise DataError(SET_POINTS_MOVED)
    return LawDesign(**read_law(opened, law))


LINEAR = Kind(
    "linear",
    _write,
    _read,
    fixed=("origin", "states", "set_point_states", "memory"),
    tracked=_tracked,
)
