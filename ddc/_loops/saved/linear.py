"""The kind "linear": a controller that is given by its matrices."""

from typing import Any

import numpy as np

from ddc._loops.design.law_design import LawDesign
from ddc._loops.saved.laws import read_law, write_law
from ddc._models.law import Law
from ddc._storage.common import Frame, Kind, Opened, runnable
from ddc._storage.section import Section, rows

_COLUMNS = ("state", "measured", "set_points", "past_inputs", "inputs")
_ORIGINS = ("operating point", "first measurement")


def written_matrices(law: Law) -> dict[str, Any]:
    """Return a law's entries for the section "controller"."""
    m, blocks = len(law.inputs), list(zip(_COLUMNS, law.blocks, strict=True))
    return {
        "tracked": [law.measured[i] for i in law.tracked],
        "origin": _ORIGINS[law.from_first],
        "states": len(law.matrix) - m,
        "set_point_states": law.shaping,
        "memory": law.memory,
        "inputs_from": {name: rows(block[:m]) for name, block in blocks[:-1]},
        "next_state_from": {name: rows(block[m:]) for name, block in blocks},
    }


def read_matrices(section: Section, frame: Frame) -> Law:
    """Return the law that `written_matrices` wrote."""
    inputs, measured, dt, unit, limits, point = frame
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
    first = section.choice("origin", _ORIGINS) == _ORIGINS[1]
    tracked = tuple(map(measured.index, names))
    return Law(matrix, inputs, measured, tracked, memory, dt, point, limits, first, shaping, unit)


def _read(opened: Opened) -> LawDesign:
    return read_law(opened, read_matrices(opened.file["controller"], opened.frame))


LINEAR = Kind(
    "linear",
    lambda design: type(design) is LawDesign,
    lambda design: write_law(design, written_matrices(design._law)),
    _read,
    fixed=("origin", "states", "set_point_states", "memory"),
)
