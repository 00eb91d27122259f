"""The entry "feedforward" of the section "controller".

Feedforward from a set point's motion has no entry: it follows from the law and the plant.
"""

from collections.abc import Callable
from typing import Any

from ddc._loops.saved.plant import read_system, written_system
from ddc._models.feedforward import DisturbanceFeedforward
from ddc._proof.uncertainty_set import DelayedStateSpace
from ddc._storage.entries import Frame, runnable
from ddc._storage.section import Section, rows


def written_readings(feedforward: DisturbanceFeedforward) -> dict[str, Any]:
    """Return the part of "feedforward" that tells an absurd reading, which every kind has."""
    return {"means": rows(feedforward.point), "sizes": rows(feedforward.sizes)}


def read_feedforward(
    controller: Section, frame: Frame, read_filter: Callable[[Section, Frame], DelayedStateSpace]
) -> DisturbanceFeedforward | None:
    """Return the feedforward, if there is one. Each kind states its filter in its own way."""
    if not controller.has_optional("feedforward"):
        return None
    if not frame.disturbances:
        raise controller.fault("feedforward", "left out, as the file names no disturbances")
    section, count = controller["feedforward"], len(frame.disturbances)
    sizes = runnable(section, "sizes", count)
    if (sizes < 0).any():
        raise section.fault("sizes", "zero or more")
    return DisturbanceFeedforward(
        names=frame.disturbances,
        filter=read_filter(section, frame),
        point=runnable(section, "means", count),
        sizes=sizes,
    )


def written_filter(feedforward: DisturbanceFeedforward | None) -> dict[str, Any]:
    """Return the entry "feedforward" of a law that is given by its matrices, if it has one."""
    if feedforward is None:
        return {}
    entry = written_readings(feedforward) | {"filter": written_system(feedforward.filter)}
    return {"feedforward": entry}


def read_filter(feedforward: Section, frame: Frame) -> DelayedStateSpace:
    """Return the filter that `written_filter` wrote."""
    outputs = len(frame.inputs) + len(frame.measured)
    system = read_system(feedforward["filter"], outputs, len(frame.disturbances), earliest=0)
    if not system.stable:
        raise feedforward.fault("filter", "stable, with A's eigenvalues inside the unit circle")
    return system
