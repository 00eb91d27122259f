"""What input/output data say about their experiment."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ddc import _wording as wording
from ddc._checks.excitation import no_spare_samples, weak_inputs
from ddc._checks.table import doubt_about, findings_of, refusal
from ddc._checks.trust import is_exact
from ddc._data.diagnosis import Diagnosis
from ddc._errors import DDCError, ExcitationError
from ddc._finding import Finding
from ddc._identification.description import describe
from ddc._identification.effects.outliers import Outliers
from ddc._identification.effects.search import without
from ddc._identification.excitation import rank, singular_values
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.order import best_arx_fit
from ddc._identification.model import IdentifiedModel
from ddc._records.excitation import joint_order
from ddc._records.record import Record

#: Larger Hankel matrices take seconds each, so are tested only if they may show the needed order.
_MOST_HANKEL_ROWS = 1000


def diagnose(past: ARXFit, identified: Callable[[], IdentifiedModel]) -> Diagnosis:
    """Assemble the report. `identified` returns the compact model, which only noisy data need."""
    diagnosis = _of_arx_fit(past)
    if past.record.d is not None:
        return _with_disturbances(diagnosis, identified)
    if diagnosis.exact and not diagnosis.advice:
        return _for_output_feedback(diagnosis, past)
    if evident := tuple(Outliers.evident_in(past.record)):
        # A reading such as 9.9e37 would be all that the ARX fit sees.
        mended = _arx_fit(without(evident, past.record))
        diagnosis = replace(_of_arx_fit(mended), exact=False)
    if not diagnosis.informative:
        return diagnosis
    if past.fits_exactly and not evident:
        return _for_output_feedback(diagnosis, past)
    try:
        model = identified()
    except DDCError as error:
        return _without_model(diagnosis, error)
    return _with_model(diagnosis, model)


def _without_model(diagnosis: Diagnosis, error: DDCError) -> Diagnosis:
    no_model = Finding("no_model", str(error))
    advice = (*diagnosis.advice, f"{wording.LOOP_DESIGNERS_REFUSE} this log. {no_model}")
    return replace(diagnosis, advice=advice, findings=(*diagnosis.findings, no_model))


def _with_disturbances(plain: Diagnosis, identified: Callable[[], IdentifiedModel]) -> Diagnosis:
    """Go by the compact model. `plain` is of an ARX fit, which takes the disturbances for noise."""
    diagnosis = replace(
        plain, exact=False, advice=(), findings=plain._record.notes, weak_channels=()
    )
    try:
        model = identified()
    except DDCError as error:
        informative = plain.informative and not isinstance(error, ExcitationError)
        return _without_model(replace(diagnosis, informative=informative), error)
    noise = np.sqrt(model.covariance.diagonal()) * model.scale[model.m :]
    diagnosis = replace(diagnosis, informative=True, exact=model.exact, residual_noise=noise)
    return _with_model(diagnosis, model)


def _for_output_feedback(diagnosis: Diagnosis, past: ARXFit) -> Diagnosis:
    next_step = f"The data call for lag {past.lag}. Next: {wording.NEXT_FOR_EXACT_DATA}."
    return replace(diagnosis, advice=(*diagnosis.advice, next_step))


def _arx_fit(record: Record) -> ARXFit:
    try:
        return best_arx_fit(record, cache(partial(ARXFit, record)))
    except ExcitationError:
        return ARXFit(record, 1)


def _with_model(diagnosis: Diagnosis, model: IdentifiedModel) -> Diagnosis:
    """Lead with the compact model's findings, and keep what only the ARX fit shows."""
    findings = findings_of(model)
    if model.effects and not model.disturbances:
        # What the ARX fit says of the log without the effects, they do not explain.
        left = _of_arx_fit(_arx_fit(replace(model.record, offset=diagnosis._record.offset)))
        remaining = {finding.code for finding in left.findings}
        diagnosis = replace(
            diagnosis,
            findings=tuple(each for each in diagnosis.findings if each.code in remaining),
            weak_channels=tuple(n for n in diagnosis.weak_channels if n in left.weak_channels),
            residual_noise=left.residual_noise if left.informative else diagnosis.residual_noise,
        )
    codes = {finding.code for finding in findings} | {"offset"}  # the model has its own offset
    findings += tuple(finding for finding in diagnosis.findings if finding.code not in codes)
    advice = [finding.message for finding in findings if finding not in diagnosis._record.notes]
    if any(finding.code == "offset" for finding in diagnosis.findings):
        advice.append(f"The data show a constant offset. {wording.OFFSET_ALLOWED_FOR}")
    withheld = doubt_about(model) is not None
    designers = f"{wording.LOOP_DESIGNERS}"
    if withheld:
        advice.append(f"Next: mend the log. Until then, {designers} can give no certificate.")
    else:
        advice.append(f"Next: {designers}.")
    return replace(
        diagnosis,
        advice=tuple(advice),
        findings=findings,
        _model=describe(model),
        _withheld=withheld,
    )


def _highest_order(record: Record, needed: int) -> int:
    """Return the order of excitation up to which the search bears on the one that is `needed`."""
    m, runs = len(record.u), [u for u, _ in record.experiments()]
    limit = min(2 * needed, max(_MOST_HANKEL_ROWS // m, 2))
    if sum(max(u.shape[1] - needed + 1, 0) for u in runs) >= m * needed:
        limit = max(limit, needed)
    return limit


def _of_arx_fit(past: ARXFit) -> Diagnosis:
    record, weak, noise = past.record, [], None
    refused, findings = refusal(past), findings_of(past)
    required = past.m * (past.lag + 1) + past.p * past.lag
    values, order = np.zeros(required), past.p * past.lag
    if past.columns > 0:
        rows = np.append(past.now_u, past.state)
        values = singular_values(past.factor.F[rows], past.factor.magnitude[rows])
    if not refused:
        required, order, weak = len(values), past.order, weak_inputs(past)
        noise = None if no_spare_samples(past) else past.fit.noise[-past.p :]
    needed = past.lag + order + 1
    limit = _highest_order(record, needed)
    return Diagnosis(
        informative=not refused,
        exact=is_exact(past),
        rank=rank(values),
        required_rank=required,
        singular_values=values,
        excitation_order=joint_order((u for u, _ in record.experiments()), limit),
        required_order=needed,
        spare_samples=max(past.columns - required, 0),
        residual_noise=noise,
        weak_channels=tuple(weak),
        advice=tuple(finding.message for finding in findings if finding not in record.notes),
        findings=findings,
        _record=record,
        _highest_order=limit,
    )
