"""The certificate of a dynamic controller, or what would earn one; and its assessment."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddc import _wording as wording
from ddc._checks.logger_order import (
    SHIFTED,
    STEP_IN_FIRST_ROW,
    may_hide_first_rise,
    no_spare_sample_finding,
    shifted_finding,
)
from ddc._checks.table import doubt_about, findings_of, remarks_about
from ddc._errors import SolverError, warn
from ddc._finding import Finding
from ddc._identification.description import describe
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.model import IdentifiedModel
from ddc._identification.score import fit_on_own_log
from ddc._loops.analysis.disturbance_steps import kept_disturbances
from ddc._loops.analysis.frequency_response import LoopAnalysis, frequencies
from ddc._loops.analysis.step_response import measure, scaled_matrix, stable_when_late
from ddc._loops.design.law_design import AssessedLoop, Fitted
from ddc._loops.specification import USUAL_LEVEL, analysis_for, band_to_tune_by
from ddc._models.law import Law
from ddc._progress import working
from ddc._proof.certificate import Certificate
from ddc._proof.joined_set import PlantSet
from ddc._proof.robust_stability import Examiner, LoopGrounds, circular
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

#: A proved peak above this leaves the worst plant's Nyquist curve within a tenth of -1.
_THIN_MARGIN_PEAK = 10.0

_UNPROVED_DIRECTION = (
    "The design trusts the fitted model for which way the inputs move the outputs in the long run. "
    "This log cannot rule out a drift or a slow response that turns that round, so watch the first "
    "run."
)


def _circular_remark() -> str:
    return (
        "There is no certificate: the outputs follow the inputs of their own sample, and the "
        "controller answers them within that sample too. No rig can close such a loop. If the "
        f"logger wrote each input beside the next measurement, use {wording.SHIFT}. Otherwise "
        "delay the controller by one sample."
    )


class Certification(NamedTuple):
    """A certificate, or the reason why there is none."""

    certificate: Certificate[LoopGrounds] | None
    reason: str | None = None
    #: Whether the reason is that the log says too little, and names the experiment to run.
    advises: bool = False


def certify_law(model: IdentifiedModel, law: Law, level: float) -> Certification:
    """Prove that `law` stabilises every plant that the log allows."""
    if doubt := doubt_about(model):
        return Certification(None, doubt.message)
    family = model.family(level)
    if circular(family, law.matrix):
        return Certification(None, _circular_remark())
    with working("checking the certificate"):
        examiner = Examiner(family)
        verdict = examiner.examine(law.matrix, law.memory)
        spare = verdict.stable and examiner.examine(law.matrix, law.memory, late=True).stable
    if not verdict.stable:
        return Certification(None, " ".join(_advice(model, law, level)), advises=not model.exact)
    if isinstance(model.source, ARXFit):
        level = 1.0
    peak = claimed_peak(verdict.peak)
    statement = loop_statement(peak, level, _assumption(model), spare)
    return Certification(loop_certificate(law, family, peak, level, statement, spare))


def claimed_peak(proved: float) -> float:
    """Return the bound on the sensitivity peak that is claimed, for one that was just proved."""
    return float(rounded_up(proved * _PEAK_ROOM))


def loop_certificate(
    law: Law, family: PlantSet, peak: float, level: float, statement: str, spare_sample: bool
) -> Certificate[LoopGrounds]:
    """Return the certificate of a law that `examine` has found stable, and within `peak`."""
    grounds = LoopGrounds(family, law.memory, law.matrix.shape, peak, spare_sample)
    return Certificate(-law.matrix, np.zeros((0, 0)), statement, _grounds=grounds, _level=level)


def loop_statement(peak: float, level: float, assumption: str, spare_sample: bool) -> str:
    """Put a certificate into words. A `level` of 1 is the worst case."""
    claim = (
        f"closed loop is stable, with a sensitivity peak of at most {peak:.3g}, while no input is "
        "at its limit"
    )
    delay = " It also covers stability with one more sample of delay." if spare_sample else ""
    if level == 1:
        return f"The {claim}, for every plant that explains the data, assuming {assumption}.{delay}"
    return (
        f"With {percent(level)} confidence, the {claim}. The level is approximate: it rests "
        f"on large samples. It assumes {assumption}.{delay}"
    )


def _assumption(model: IdentifiedModel) -> str:
    """Return what a certificate from this model assumes, as `loop_statement` takes it."""
    if isinstance(model.source, ARXFit):
        assumption = model.source.assumption
    else:
        plant = "linear, stable plant" if model.band.stable else "linear plant"
        assumption = (
            f"a {plant} that does not change, has no mode that the log hides, and is logged with "
            "stationary noise, as the controller will read it, and that the inputs did not answer "
            "an unlogged disturbance, except through the logged outputs"
        )
    if model.record.noted(SHIFTED.code):
        assumption += ", and that the controller gets each measurement one row later than logged"
    # `loop_statement` ends the last sentence.
    return ". ".join([assumption, *(proviso.removesuffix(".") for proviso in model.provisos)])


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
    period = 2 * np.pi / max(angles[worst], 2 * np.pi / record.u.shape[1])
    steps = (
        f"excite {record.inputs[analysis.weakest_input(Cy, worst)]} with steps that last about "
        f"{describe_time(max(round(period / 2), 1) * dt, record.dt, record.unit)}"
    )
    room = _AIMED_SHARE - (figures.share - figures.random)
    if room.min() >= _LEAST_ROOM:
        factor = max(float((figures.random / room).max()), _LEAST_FACTOR)
        yield (
            f"About {float(f'{factor**2:.2g}'):g} times as much data would earn one, or steps "
            f"{float(f'{factor:.2g}'):g} times as large. Above all, {steps}."
        )
    elif model.variation.any():
        yield (
            "More of the same data may not help, as the plant seems nonlinear, or the loop has "
            f"little margin. Record smaller steps around the operating point: {steps}, many times "
            "up and down. Or slow the loop."
        )
    else:
        yield (
            "More of the same data may not help, as they leave the form of the model open, or the "
            f"loop has little margin. Slow the loop, or {steps}, many times up and down."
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
    certificate, remarks, findings = None, ["No certificate was asked for."], []
    if level is not None:
        certificate, reason, advises = certify_law(model, law, level)
        remarks = []
        if reason:
            cautions = (reason, *cautions)
            if advises:
                findings.append(Finding("uncertain_response", reason))
    elif doubt := doubt_about(model):
        remarks.append(doubt.message)
    only_noise_in_the_way = certificate is None and not (model.exact or doubt_about(model))
    if only_noise_in_the_way and band_to_tune_by(model, law.tracked, level) is not model.band:
        cautions = (*cautions, _UNPROVED_DIRECTION)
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
    return replace(loop, findings=(*loop.findings, *findings))


def _findings_on_margin(certificate: Certificate[LoopGrounds] | None) -> tuple[Finding, ...]:
    """Say so if the proof succeeds with next to nothing to spare."""
    if certificate is None or certificate._grounds.peak <= _THIN_MARGIN_PEAK:
        return ()
    message = (
        "The certificate leaves no margin: on some plant that the log allows, the sensitivity may "
        f"peak at {certificate._grounds.peak:.3g}. The least effect that the log did not test "
        "would break it. Slow the loop, or record a longer log with more steps."
    )
    return (Finding("thin_margin", message),)


def _findings_on_order(
    model: IdentifiedModel, law: Law, certificate: Certificate[LoopGrounds] | None
) -> tuple[Finding, ...]:
    """Return what the user must know of the order in which the logger wrote and read."""
    if model.record.noted(SHIFTED.code):
        return (shifted_finding(),)  # the sample that a logger can hide is already in the model
    if may_hide_first_rise(model):
        return (STEP_IN_FIRST_ROW,)
    if certificate:
        spare_sample = certificate._grounds.spare_sample
    else:
        spare_sample = stable_when_late(model.unscaled, law)
    return () if spare_sample else (no_spare_sample_finding(),)


def assess_law(
    model: IdentifiedModel,
    law: Law,
    level: float | None,
    certificate: Certificate[LoopGrounds] | None,
    *,
    remarks: tuple[str, ...] = (),
    facts: tuple[tuple[str, str], ...] = (),
) -> AssessedLoop:
    """Measure `law` on the fitted plant, and gather what a design keeps of the log.

    It warns where the logger's order matters, and of a certificate without margin.
    """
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
        fingerprint=fingerprint(model.logged),
        disturbances=kept_disturbances(model.disturbances),
    )
    on_loop = (*_findings_on_margin(certificate), *_findings_on_order(model, law, certificate))
    for finding in on_loop:
        warn(finding.message)
    remarks += tuple(finding.message for finding in (*on_loop, *remarks_about(model)))
    return AssessedLoop(
        law=law,
        fitted=fitted,
        fit=fit_on_own_log(model),
        metrics=replace(metrics, worst_peak=certificate._grounds.peak if certificate else None),
        certificate=certificate,
        assumption=_assumption(model) if certificate else None,
        findings=tuple(dict.fromkeys([*findings_of(model), *on_loop])),
        remarks=tuple(Remark(text) for text in remarks),
        facts=(*facts, ("model", describe(model))),
    )
