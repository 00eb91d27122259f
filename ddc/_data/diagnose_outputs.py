"""What input/output data say about their experiment."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ddc._checks.excitation import no_spare_samples, weak_inputs
from ddc._checks.table import doubt_about, findings_of, refusal
from ddc._checks.trust import is_exact
from ddc._data.diagnosis import Diagnosis
from ddc._errors import DDCError
from ddc._finding import Finding
from ddc._identification.description import describe
from ddc._identification.excitation import rank, singular_values
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.model import IdentifiedModel
from ddc._records.excitation import joint_order


def diagnose(past: ARXFit, identified: Callable[[], IdentifiedModel]) -> Diagnosis:
    """Assemble the report. `identified` returns the compact model, which only noisy data need."""
    diagnosis = _of_arx_fit(past)
    if not diagnosis.informative:
        return diagnosis
    next_step = f"The data call for lag {past.lag}. Next: ddc.OutputFeedback().design(data)."
    if past.fits_exactly:
        return replace(diagnosis, advice=(*diagnosis.advice, next_step))
    try:
        model = identified()
    except DDCError as error:
        no_model = Finding("no_model", str(error))
        advice = (*diagnosis.advice, f"ddc.Tracking and ddc.PID refuse this log. {no_model}")
        return replace(diagnosis, advice=advice, findings=(*diagnosis.findings, no_model))
    return _with_model(diagnosis, model)


def _with_model(diagnosis: Diagnosis, model: IdentifiedModel) -> Diagnosis:
    """Lead with the compact model's findings, and keep what only the ARX fit shows."""
    findings = findings_of(model)
    codes = {finding.code for finding in findings} | {"offset"}  # the model has its own offset
    findings += tuple(finding for finding in diagnosis.findings if finding.code not in codes)
    advice = [finding.message for finding in findings if finding not in diagnosis._record.notes]
    if any(finding.code == "offset" for finding in diagnosis.findings):
        advice.append(
            "The data show a constant offset. Tracking and PID allow for it; before "
            "OutputFeedback, call data.remove_offset()."
        )
    withheld = doubt_about(model) is not None
    designers = "ddc.Tracking().design(data), or ddc.PID().design(data)"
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
    return Diagnosis(
        informative=not refused,
        exact=is_exact(past),
        rank=rank(values),
        required_rank=required,
        singular_values=values,
        excitation_order=joint_order((u for u, _ in record.experiments()), 2 * needed),
        required_order=needed,
        spare_samples=max(past.columns - required, 0),
        residual_noise=noise,
        weak_channels=tuple(weak),
        advice=tuple(finding.message for finding in findings if finding not in record.notes),
        findings=findings,
        _record=record,
    )
