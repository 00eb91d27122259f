"""The verdict on a dynamic controller that was designed elsewhere."""

from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from ddc._checks.table import doubt_about
from ddc._errors import InfeasibleError
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.given_law import law_of
from ddc._loops.analysis.step_response import closed
from ddc._loops.certification import Certification, assess_law, certify_law
from ddc._loops.design.law_design import LawDesign
from ddc._loops.saved.linear import LINEAR
from ddc._numerics.linalg import Array
from ddc._records.signals import describe_frequency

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
    try:
        pole = max(np.linalg.eigvals(closed(model.unscaled, law)[0]), key=abs)
    except np.linalg.LinAlgError:
        pole = np.inf  # the direct terms of plant and controller cancel
    if abs(pole) >= 1:
        frequency = abs(np.angle(pole)) / float(record.dt)
        raise InfeasibleError(
            "This controller does not stabilise the plant that fits the data: the loop has a pole "
            f"of magnitude {abs(pole):.6g}, at a frequency of "
            f"{frequency:.2g} {describe_frequency(record.dt, record.unit)}. "
            "Lower its gain, and check that it leads from the error r - y to u."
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
