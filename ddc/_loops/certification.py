"""The certificate of a dynamic controller, or what would earn one; and its assessment."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddc._checks.table import doubt_about, findings_of, remarks_about
from ddc._errors import SolverError, warn
from ddc._identification.description import describe
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.frequency_response import LoopAnalysis, frequencies
from ddc._loops.analysis.step_response import measure, scaled_matrix
from ddc._loops.design.law_design import AssessedLoop, Fitted
from ddc._loops.specification import USUAL_LEVEL, analysis_for
from ddc._models.law import Law
from ddc._progress import working
from ddc._proof.certificate import Certificate
from ddc._proof.robust_stability import LoopGrounds, circular, examine
from ddc._proof.uncertainty_set import UncertaintySet
from ddc._records.record import fingerprint
from ddc._records.signals import describe_frequency, describe_time
from ddc._report import percent, rounded_up
from ddc._storage.remarks import Remark

#: The claimed peak leaves this much room, so that the check also passes on other machines.
_PEAK_ROOM = 1.005

#: The advice aims for this share of the loop's margin to be taken by the uncertainty. 1 would only
#: just earn a certificate.
_AIMED_SHARE = 0.9

#: Where the part that more data cannot shrink leaves less of the margin, they are not advised.
_LEAST_ROOM = 0.05

#: The least factor on the excitation that is worth advising.
_LEAST_FACTOR = 1.1

_CIRCULAR = (
    "There is no certificate: the outputs follow the inputs of their own sample, and the "
    "controller answers them within that sample too. No rig can close such a loop. If the logger "
    "wrote each input beside the next measurement, shift the inputs by one sample. Otherwise "
    "delay the controller by one sample."
)


class Certification(NamedTuple):
    """A certificate, or the reason why there is none."""

    certificate: Certificate[LoopGrounds] | None
    reason: str | None = None


def certify_law(model: IdentifiedModel, law: Law, level: float) -> Certification:
    """Prove that `law` stabilises every plant that the log allows."""
    if doubt := doubt_about(model):
        return Certification(None, doubt.message)
    family = model.family(level)
    if circular(family, law.matrix):
        return Certification(None, _CIRCULAR)
    with working("checking the certificate"):
        verdict = examine(family, law.matrix, law.memory)
    if not verdict.stable:
        return Certification(None, " ".join(_advice(model, law, level)))
    if isinstance(model.source, ARXFit):
        level = 1.0
    peak = claimed_peak(verdict.peak)
    statement = loop_statement(peak, level, _assumption(model))
    return Certification(loop_certificate(law, family, peak, level, statement))


def claimed_peak(proved: float) -> float:
    """Return the bound on the sensitivity peak that is claimed, for one that was just proved."""
    return float(rounded_up(proved * _PEAK_ROOM))


def loop_certificate(
    law: Law, family: UncertaintySet, peak: float, level: float, statement: str
) -> Certificate[LoopGrounds]:
    """Return the certificate of a law that `examine` has found stable, and within `peak`."""
    grounds = LoopGrounds(family, law.memory, law.matrix.shape, peak)
    return Certificate(-law.matrix, np.zeros((0, 0)), statement, _grounds=grounds, _level=level)


def loop_statement(peak: float, level: float, assumption: str) -> str:
    """Put a certificate into words. A `level` of 1 is the worst case."""
    claim = (
        f"closed loop is stable, with a sensitivity peak of at most {peak:.3g}, while no input is "
        "at its limit"
    )
    if level == 1:
        return f"The {claim}, for every plant that explains the data, assuming {assumption}."
    return (
        f"With {percent(level)} confidence, the {claim}. The level is approximate: it rests "
        f"on large samples. It assumes {assumption}."
    )


def _assumption(model: IdentifiedModel) -> str:
    """Return what a certificate from this model assumes, as `loop_statement` takes it."""
    if isinstance(model.source, ARXFit):
        return model.source.assumption
    plant = "linear, stable plant" if model.band.stable else "linear plant"
    return (
        f"a {plant} that does not change, has no mode that the log hides, and is logged with "
        "stationary noise, as the controller will read it"
    )


def _advice(model: IdentifiedModel, law: Law, level: float) -> Iterator[str]:
    """Say where the log says too little, and what would mend that."""
    if model.exact:
        yield "There is no certificate: rounding errors in the data could upset this loop."
        return
    record, band = model.record, model.band
    angles = frequencies(model.plant, record.u.shape[1], 40)
    silent = np.zeros((len(law.measured), 1))
    analysis = LoopAnalysis(model.plant, law.tracked, angles, silent, band.unit, band.radius(level))
    Cy, Cr = analysis.response(scaled_matrix(law, model.scale), law.memory)
    figures = analysis(Cy, Cr)
    failing = np.flatnonzero(figures.share >= min(1, figures.share.max()))
    worst, dt = int(figures.share.argmax()), float(record.dt)
    low, high = angles[failing[[0, -1]]] / dt
    span = f"up to {high:.2g}" if failing[0] == 0 else f"from {low:.2g} to {high:.2g}"
    yield (
        f"There is no certificate at {percent(level)} confidence: the log says too little at "
        f"frequencies {span} {describe_frequency(record.dt, record.unit)}."
    )
    room = _AIMED_SHARE - (figures.share - figures.random)
    if room.min() < _LEAST_ROOM:
        cause = "nonlinear" if model.variation.any() else "not described well by a compact model"
        yield (
            f"More of the same data may not help, as the plant seems {cause}, or the loop has "
            "little margin. Record smaller steps around the operating point, or slow the loop."
        )
        return
    factor = max(float((figures.random / room).max()), _LEAST_FACTOR)
    period = 2 * np.pi / max(angles[worst], 2 * np.pi / record.u.shape[1])
    yield (
        f"About {float(f'{factor**2:.2g}'):g} times as much data would earn one, or steps "
        f"{float(f'{factor:.2g}'):g} times as large. Above all, excite "
        f"{record.inputs[analysis.weakest_input(Cy, worst)]} with steps that last about "
        f"{describe_time(max(round(period / 2), 1) * dt, record.dt, record.unit)}."
    )


def assess_tuned_law(
    model: IdentifiedModel,
    law: Law,
    level: float | None,
    *,
    cautions: tuple[str, ...],
    limited_by: str,
) -> AssessedLoop:
    """Certify and measure a designer's law, and warn of what needs it. No `level`, no proof."""
    certificate, remarks = None, ["No certificate was asked for."]
    if level is not None:
        certificate, reason = certify_law(model, law, level)
        remarks = []
        if reason:
            cautions = (reason, *cautions)
    loop = assess_law(
        model,
        law,
        level,
        certificate,
        remarks=(*remarks, *cautions),
        facts=(("speed limited by", limited_by),),
    )
    for caution in cautions:
        warn(caution)
    return loop


def assess_law(
    model: IdentifiedModel,
    law: Law,
    level: float | None,
    certificate: Certificate[LoopGrounds] | None,
    *,
    remarks: tuple[str, ...] = (),
    facts: tuple[tuple[str, str], ...] = (),
) -> AssessedLoop:
    """Measure `law` on the fitted plant, and gather what a design keeps of the log."""
    metrics = measure(law, analysis_for(model, law.tracked, level, final=True), model.scale)
    if not np.isfinite(metrics.peak):
        raise SolverError(
            "The loop that was designed is not stable on the fitted plant, as rounding errors have "
            "upset it. Resample the log, or leave out signals that repeat others."
        )
    level = level or USUAL_LEVEL
    fitted = Fitted(
        plant=model.plant,
        scale=model.scale,
        family=certificate._grounds.family if certificate else model.family(level),
        radius=1.0 if model.exact else model.band.radius(level),
        samples=model.record.u.shape[1],
        fingerprint=fingerprint(model.record),
    )
    remarks += tuple(finding.message for finding in remarks_about(model))
    return AssessedLoop(
        law=law,
        fitted=fitted,
        metrics=replace(metrics, worst_peak=certificate._grounds.peak if certificate else None),
        certificate=certificate,
        assumption=_assumption(model) if certificate else None,
        findings=findings_of(model),
        remarks=tuple(Remark(text) for text in remarks),
        facts=(*facts, ("model", describe(model))),
    )
