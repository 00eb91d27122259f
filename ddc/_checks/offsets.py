"""A constant offset that a fit lacks, or would absorb."""

from dataclasses import replace

from ddc import _wording as wording
from ddc._checks.between_samples import not_convertible
from ddc._finding import Finding
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.continuous import ContinuousTransitions
from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.transitions import Transitions
from ddc._records.record import Record

#: A quadrature's errors are smooth, so a constant explains some of them, but not by this factor.
_SHRINKS = 2.0


def offset_advice() -> str:
    return f"The data show a constant offset, {wording.REMOVE_OFFSET}"


def _offset() -> Finding:
    return Finding("offset", offset_advice())


def absorbed_offset(steps: Transitions) -> Finding | None:
    """Say so if the fit would absorb an offset without leaving any residual."""
    fit, record = steps.balanced, steps.record
    if record.offset or record.origin is not None or not fit.absorbs_constant():
        return None
    if any(not v[:, 0].any() for _, v in record.experiments()):
        return None  # a start at exactly zero shows that the signals are deviations
    return Finding(
        "absorbed_offset",
        "The inputs add up to a constant, so an offset in the measurements cannot be told from "
        f"their effect. Record a rest period too{wording.OR_GIVE_EQUILIBRIUM}.",
    )


def _constant_helps(fit: Fit, record: Record) -> bool:
    """Tell whether a constant term would explain significantly more of the data."""
    chance = fit.constant_significance()
    if chance > 0.05:
        return False
    # A measurement that never comes near zero makes an offset likely beforehand.
    low, high = record.v.min(axis=1), record.v.max(axis=1)
    far = (low > 0.2 * high) | (high < 0.2 * low)
    return chance < 1e-5 or (bool(far.any()) and fit.spare >= 50 and fit.factor.mass >= 50)


def offset(regression: Transitions | ARXFit) -> Finding | None:
    """Say so if the data need a constant term. An exact ARX fit mimics one with a mode at 1."""
    fit, record = regression.fit, regression.record
    if record.offset:
        return None
    if isinstance(regression, ARXFit) and regression.fits_exactly:
        return _offset() if fit.absorbs_constant() else None
    if not _constant_helps(fit, record):
        return None
    if isinstance(regression, ContinuousTransitions) and (
        regression.between == "smooth" or not_convertible(regression)
    ):
        level = Transitions(replace(record, offset=True))
        if level.rank_fault or (_SHRINKS * level.fit.noise > fit.noise).all():
            return None
    return _offset()
