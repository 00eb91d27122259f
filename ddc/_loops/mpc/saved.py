"""The kind "predictive": a linear law, and the plan that keeps it within limits."""

import numpy as np

from ddc._loops.mpc.design import PredictiveDesign
from ddc._loops.mpc.problem import LONGEST, MPCProblem
from ddc._loops.saved.laws import read_law, write_law
from ddc._loops.saved.linear import LINEAR, read_matrices, written_matrices
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._runtime.gate import LARGEST
from ddc._storage.entries import runnable
from ddc._storage.kind import Contents, Kind, Opened
from ddc._storage.section import Section, figure, rows

#: No plan has more knots. The size of the quadratic programme grows with them.
_MOST_KNOTS = 200

#: No output lags its set point by more samples.
_MOST_LEAD = 10**9


def _write(design: PredictiveDesign) -> Contents:
    law, plan = design._law, design._plan
    limits = {
        name: {"low": figure(sides[0]), "high": figure(sides[1])}
        for name, sides in (
            ("rate_limits", plan.rate_limits),
            ("output_limits", plan.output_limits),
        )
    }
    written = {
        "tracked": list(law.tracked),
        "knots": plan.knots.tolist(),
        "lead": plan.lead.tolist(),
        "dead_time": plan.dead_time,
        "room": rows(plan.room),
        "reserve": plan.reserve,
        "wary": plan.wary,
        "sizes": rows(plan.scale),
        "weight": rows(plan.weight),
        "reading": rows(plan.reading),
        "loop": rows(plan.loop),
    }
    return write_law(design, limits | written_matrices(law) | {"plan": written})


def _limits(section: Section, key: str, count: int) -> Array:
    return np.array([section[key].array(side, count, words=True) for side in ("low", "high")])


def _plan(controller: Section, law: Law) -> MPCProblem:
    section, m, p, t = controller["plan"], len(law.inputs), len(law.measured), len(law.tracked)
    if tuple(section.counts("tracked", t, 0, p - 1)) != law.tracked:
        raise controller.fault("tracked", "the signals that the plan was made for")
    knots, room = section.counts("knots", None, 0, LONGEST), runnable(section, "room", p)
    if not 0 < len(knots) <= _MOST_KNOTS or knots[0] or (np.diff(knots) <= 0).any():
        raise section.fault("knots", "a short list of rising samples, from 0")
    rates = _limits(controller, "rate_limits", m)
    if not ((rates[0] < 0) & (rates[1] > 0)).all():
        raise controller.fault("rate_limits", "negative at low, and positive at high")
    outputs = _limits(controller, "output_limits", p)
    low, high = law.compensation.to_linear(outputs, m)
    if not ((high - low > 2 * room) & (low < LARGEST) & (high > -LARGEST)).all():
        raise controller.fault("output_limits", "apart by more than twice plan.room")
    reading = runnable(section, "reading", None, law.matrix.shape[1] - m)
    dead_time = 0
    if section.has_optional("dead_time"):
        dead_time = section.count("dead_time", 0, law.memory)
    return MPCProblem(
        loop=runnable(section, "loop", len(reading) + m + p, len(reading) + t + m),
        reading=reading,
        weight=runnable(section, "weight", m, m),
        scale=section.sizes("sizes", m + p),
        knots=knots,
        lead=section.counts("lead", t, 0, _MOST_LEAD),
        rate_limits=rates,
        output_limits=outputs,
        room=room,
        reserve=section.number("reserve", 0, 1),
        wary=section.flag("wary"),
        dead_time=dead_time,
    )


def _read(opened: Opened) -> PredictiveDesign:
    law = read_matrices(opened.file["controller"], opened.frame)
    fields = read_law(opened, law)
    return PredictiveDesign(_plan=_plan(opened.file["controller"], fields["_loop"].law), **fields)


#: The plan predicts one law, so that cannot be edited.
PREDICTIVE = Kind(
    "predictive",
    _write,
    _read,
    fixed=(*LINEAR.fixed, "inputs_from", "next_state_from", "feedforward", "plan"),
)
