"""The sections "plant" and "goal" of a gain's file."""

from typing import Any

import numpy as np

from ddc._identification.least_squares.plant_set import PlantSet
from ddc._models.wiring import Wiring
from ddc._numerics.linalg import Array
from ddc._proof.certificate import Coordinates, Ties
from ddc._state_feedback.analysis.gain_model import GainModel
from ddc._state_feedback.synthesis.goal import Goal
from ddc._state_feedback.synthesis.h2 import QuadraticGoal
from ddc._state_feedback.synthesis.h_infinity import PeakGoal
from ddc._state_feedback.synthesis.pole_regions import Region
from ddc._storage.entries import MOST_SAMPLES, Frame, read_state_space, state_space
from ddc._storage.section import Section, rows

_NORMS: dict[str, type[Goal]] = {"H2": QuadraticGoal, "H-infinity": PeakGoal}


def written_plant(model: GainModel) -> dict[str, Any]:
    """Return the section "plant"."""
    where, spread = model.coordinates, model.spread
    return {
        "equilibrium": rows(model.equilibrium),
        "sizes": rows(model.sizes),
        **_written_open_loop(model),
        "residuals": rows(model.noise),
        "scaling": {
            "inputs": rows(where.inputs),
            "states": rows(where.states),
            "columns": np.flatnonzero(where.used).tolist(),
        },
        "fit": {
            "exact": bool(model.exact),
            "spare_samples": int(model.spare),
            **written_set(spread.Z, spread.L, spread.R),
            "outputs": rows(model.outputs[0]),
            "outputs_left": rows(model.outputs[1]),
            "left_per_amplitude": rows(model.per_amplitude),
        },
    }


def _written_open_loop(model: GainModel) -> dict[str, Any]:
    """Return the fitted plant, or the ties of a log that does not determine one."""
    if model.matrices is not None:
        return {"model": state_space(model.matrices)}
    ties = model.coordinates.ties
    assert ties is not None
    return {"model": None, "ties": {"rows": rows(ties.rows), "slack": rows(ties.slack)}}


def _ties(section: Section, columns: int) -> Ties:
    tied = section.array("rows", None, columns)
    return Ties(tied, section.array("slack", len(tied), columns))


def read_model(file: Section, frame: Frame, wiring: Wiring, columns: int, sums: int) -> GainModel:
    """Return the plant of a gain with so many `columns`, of which the last `sums` integrate."""
    plant, data, m, p = file["plant"], file["data"], len(frame.inputs), len(frame.measured)
    scaling, fit, discrete = plant["scaling"], plant["fit"], frame.dt != 0
    used = np.isin(np.arange(columns), scaling.counts("columns", None, 0, columns - 1))
    n = int(used.sum())
    if n <= sums:
        raise scaling.fault("columns", "at least one state of the plant")
    spread = PlantSet(*read_set(fit, n, m), discrete)
    errors = spread.L.shape[1]
    ties = None if plant.has("model") else _ties(plant["ties"], m + n)
    return GainModel(
        wiring=wiring,
        coordinates=Coordinates(scaling.sizes("inputs", m), scaling.sizes("states", n), used, ties),
        goal=_goal(file["goal"], n, m, discrete),
        unit=frame.unit,
        samples=data.count("samples", 1, MOST_SAMPLES),
        matrices=None if ties else read_state_space(plant["model"], p, m),
        equilibrium=plant.array("equilibrium", m + p),
        sizes=plant.sizes("sizes", m + p),
        noise=plant.array("residuals", p),
        spread=spread,
        integrators=sums,
        outputs=(fit.array("outputs", p, m + n), fit.array("outputs_left", p, errors)),
        per_amplitude=fit.array("left_per_amplitude", n, errors),
        spare=fit.count("spare_samples", 0, MOST_SAMPLES),
        exact=fit.flag("exact"),
        fingerprint=data.text("fingerprint"),
    )


def written_set(Z: Array, L: Array, R: Array) -> dict[str, Any]:
    """Return the entries for the plants ``Z + L D R``."""
    return {"centre": rows(Z), "left": rows(L), "right": rows(R)}


def read_set(section: Section, n: int, m: int, terms: int = 0) -> tuple[Array, Array, Array]:
    """Return Z, L and R for plants with `n` states, `m` inputs and so many `terms`."""
    Z, L = section.array("centre", n, m + n + terms), section.array("left", n, None)
    return Z, L, section.array("right", None, m + n + terms)


def written_goal(goal: Goal) -> dict[str, Any]:
    """Return the section "goal"."""
    regions = [
        {name: rows([z.real, z.imag]) for name, z in (("gain", each.gain), ("shift", each.shift))}
        for each in goal.regions
    ]
    return {
        "pole_regions": regions,
        "norm": goal.norm,
        "reported": goal.reported,
        "cost": rows(goal.cost),
        "disturbance": rows(goal.E),
    }


def _goal(section: Section, n: int, m: int, discrete: bool) -> Goal:
    regions = tuple(
        Region(discrete, complex(*each.array("gain", 2)), complex(*each.array("shift", 2)))
        for each in section.each("pole_regions")
    )
    if not regions:
        raise section.fault("pole_regions", "at least one region")
    cost, E = section.array("cost", m + n, m + n), section.array("disturbance", n, None)
    return _NORMS[section.choice("norm", list(_NORMS))](cost, E, regions, section.flag("reported"))
