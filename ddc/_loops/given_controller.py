"""The verdict on a dynamic controller that was designed elsewhere, or from another log."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import control as ct

from ddc._checks.table import doubt_about
from ddc._design.design import Design
from ddc._errors import DataError, InfeasibleError, SolverError, warn
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.given_law import law_of
from ddc._loops.certification import Certification, assess_law, certify_law
from ddc._loops.design.law_design import LawDesign, TunedFor
from ddc._loops.judgement import Obstacle, describe_instability, judge_design
from ddc._loops.saved.linear import LINEAR
from ddc._numerics.linalg import Array

_NOT_EXACT = (
    "The data are noisy, so a certificate needs a level: pass noise=ddc.RandomNoise(0.99). The "
    "figures below are those of the fitted plant."
)


def design_for_given_controller(
    model: IdentifiedModel,
    controller: ct.StateSpace,
    level: float | None,
    point: Array | None = None,
    remark: str | None = None,
    *,
    title: str = "Given controller",
    method: str = "given",
    settings: Mapping[str, Any] | None = None,
    lag: int | None = None,
) -> LawDesign:
    """Return the design around `controller`. With a `level`, it is certified or there is an error.

    `point` is the operating point, by default the model's, and `remark` is for the display. The
    keywords are for a designer that made the controller itself.
    """
    model = model.for_linear_controller()
    record, point = model.record, model.point if point is None else point
    law = law_of(controller, (record.inputs, record.measured), point, model.scale, record.unit)
    if level is not None and (doubt := doubt_about(model)):
        # A fit that is in doubt cannot condemn the controller either.
        raise InfeasibleError(doubt.message)
    if unstable := describe_instability(model, law):
        raise InfeasibleError(
            f"{unstable} Lower its gain, and check that it leads from the error r - y to u."
        )
    certification = Certification(None, _NOT_EXACT)
    if level is not None or model.exact:
        certification = certify_law(model, law, level or 1.0)
    if level is not None and certification.reason:
        raise InfeasibleError(certification.reason)
    remarks = tuple(text for text in (certification.reason, remark) if text)
    return LawDesign(
        method=method,
        lag=lag,
        _title=title,
        _settings={"confidence": level} if settings is None else settings,
        _kind=LINEAR,
        _loop=assess_law(model, law, level, certification.certificate, remarks=remarks),
    )


def certified_again(design: Design, model: IdentifiedModel, level: float) -> LawDesign:
    """Return the same controller with the certificate, figures and model of another log."""
    judgement = judge_design(design, model, level)
    loop = judgement.loop
    if judgement.obstacle is Obstacle.NOT_APPLICABLE:
        raise DataError(judgement.reason)
    if judgement.numerical:
        raise SolverError(f"{judgement.reason} This is a numerical failure.")
    if loop is None or loop.certificate is None:
        raise InfeasibleError(judgement.reason)
    for caution in judgement.cautions:
        warn(caution)
    if isinstance(design, LawDesign):
        loop = replace(loop, fitted=replace(loop.fitted, tuned_for=design._tuned_for))
        settings = {**design._settings, "confidence": level}
        return replace(design, method="given", _settings=settings, _made_by=None, _loop=loop)
    return LawDesign(
        method="given",
        lag=design.lag,
        _title=design._title,
        _settings={"confidence": level},
        _kind=LINEAR,
        _loop=replace(loop, fitted=replace(loop.fitted, tuned_for=TunedFor(design._scale, None))),
    )
