"""From a loop around the linear plant to one that runs on the log's signals."""

from dataclasses import replace

from ddc._design.metrics import Metrics
from ddc._identification.model import IdentifiedModel
from ddc._loops.design.drives import drive_rows, drives_for
from ddc._loops.design.law_design import AssessedLoop
from ddc._models.compensation import Compensation
from ddc._models.law import Law
from ddc._numerics.linalg import Array


def compensated(loop: AssessedLoop, model: IdentifiedModel, limits: Array) -> AssessedLoop:
    """Make a loop that was tuned for `model.plant` undo the model's effects.

    `limits` are the user's own, so that no rounding in a curve can move them.
    """
    loop = replace(loop, facts=(*loop.facts, *drive_rows(model)))
    compensation = Compensation(model.curves, drives_for(loop, model))
    if not compensation:
        return loop
    point = compensation.to_logged(loop.law.point)
    law = replace(loop.law, point=point, limits=limits, compensation=compensation)
    return replace(loop, law=law, metrics=in_logged_units(loop.metrics, law))


def in_logged_units(metrics: Metrics, law: Law) -> Metrics:
    """Convert the metrics of a law's matrix, at its operating point."""
    return replace(metrics, input_noise=metrics.input_noise / law.slopes[: len(law.inputs)])
