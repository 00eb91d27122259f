"""What the files of all dynamic controllers share: the plant, its family and the proof."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypedDict

import numpy as np

from ddc._checks.logger_order import no_spare_sample_finding
from ddc._design.metrics import Metrics
from ddc._identification.score import ModelFit
from ddc._loops.analysis.disturbance_steps import reading_noise
from ddc._loops.analysis.frequency_response import LoopAnalysis, frequencies
from ddc._loops.analysis.hum import resolving
from ddc._loops.analysis.step_response import measure, unstable_metrics
from ddc._loops.certification import claimed_peak, loop_certificate, loop_statement
from ddc._loops.design.compensated import in_logged_units
from ddc._loops.design.law_design import AssessedLoop, LawDesign
from ddc._loops.saved.compensation import read_compensation, written_compensation
from ddc._loops.saved.metrics import read_metrics, written_metrics
from ddc._loops.saved.plant import StoredFit, read_plant, roots, written_plant
from ddc._models.law import Law
from ddc._proof.certificate import Certificate
from ddc._proof.joined_set import PlantSet
from ddc._proof.robust_stability import Examiner, LoopGrounds
from ddc._storage import version_1
from ddc._storage.entries import Frame, read_findings, read_level, written_findings
from ddc._storage.kind import Contents, Kind, Opened
from ddc._storage.remarks import Remark
from ddc._storage.section import Section, figure

#: The facts of the display that stay true of an edited controller.
_LASTING = ("model", "drive")

#: Frequencies per decade at which an edited controller is measured, as a designed one is.
_DENSITY = 70


class LawFields(TypedDict):
    """The keywords that every kind of `LawDesign` takes."""

    method: str
    lag: int | None
    _title: str
    _settings: Mapping[str, Any]
    _made_by: str | None
    _kind: Kind[Any]
    _loop: AssessedLoop


def write_law(design: LawDesign, controller: dict[str, Any]) -> Contents:
    """Return the sections of a design, given that of its controller."""
    loop, proof = design._loop, design.certificate
    law = loop.law
    claims = None
    if proof is not None and design.certified:
        claims = {
            "statement": proof.statement,
            "confidence": proof._level,
            "peak": proof._grounds.peak,
            "spare_sample": proof._grounds.spare_sample,
            "assumption": loop.assumption,
        }
    details = [{"label": label, "text": text} for label, text in loop.facts]
    named = law.feedforward or loop.fitted.disturbances
    disturbances = named.names if named else ()
    return Contents(
        frame=Frame(
            law.inputs, law.measured, law.dt, law.unit, law.limits, law.point, disturbances
        ),
        controller=controller,
        metrics=written_metrics(design.metrics, design.certified),
        figures={"lag": design.lag, "details": details},
        remarks=loop.remarks,
        data={
            "fingerprint": loop.fitted.fingerprint,
            "samples": loop.fitted.samples,
            "findings": written_findings(design.findings),
            "fit": _written_fit(loop.fit),
        },
        proof=claims,
        plant=written_plant(design) | written_compensation(law.compensation),
    )


def read_law(opened: Opened, law: Law) -> LawFields:
    """Judge `law` by the file's proof, and return the keywords of the design around it."""
    file = opened.file
    if law.dt == 0:
        raise file.fault("period.dt", "positive or null for this kind of controller")
    fitted = read_plant(file, opened.frame)
    law = replace(law, compensation=read_compensation(file["plant"], law))
    assumption = _assumption(opened)
    proof = opened.verdict(
        fitted.point, lambda claims: _proved(claims, assumption, fitted.family, law)
    )
    if opened.stale:
        metrics = _measured(law, fitted)
    else:
        metrics = read_metrics(file["metrics"], len(law.inputs), lambda: _measured(law, fitted))
    lag = None
    facts: tuple[tuple[str, str], ...] = ()
    if "figures" not in opened.changed:
        lag, facts = _figures(file["figures"], opened.edited)
    findings = read_findings(file["data"])
    if proof and _claims_spare_sample(file["proof"]) and not proof._grounds.spare_sample:
        opened.warnings.append(Remark(no_spare_sample_finding().message))
        findings = (*findings, no_spare_sample_finding())
    loop = AssessedLoop(
        law=law,
        fitted=fitted,
        metrics=replace(metrics, worst_peak=proof._grounds.peak if proof else None),
        certificate=proof,
        assumption=assumption,
        findings=findings,
        remarks=opened.remarks(),
        facts=facts,
        fit=_read_fit(file["data"], len(law.measured)),
    )
    provenance = opened.provenance()
    return LawFields(
        method=provenance.method,
        lag=lag,
        _title=provenance.title,
        _settings=provenance.settings,
        _made_by=provenance.made_by,
        _kind=opened.kind,
        _loop=loop,
    )


def _written_fit(fit: ModelFit | None) -> dict[str, Any] | None:
    if fit is None:
        return None
    return {
        "percent": figure(fit.percent),
        "just_noise": fit.just_noise.astype(int).tolist(),
        "ahead": fit.ahead,
    }


def _read_fit(data: Section, outputs: int) -> ModelFit | None:
    if not data.has_optional("fit"):
        return None
    fit = data["fit"]
    return ModelFit(
        percent=fit.array("percent", outputs, words=True),
        just_noise=fit.counts("just_noise", outputs, 0, 1).astype(bool),
        ahead=fit.count("ahead", 1) if fit.has("ahead") else None,
    )


def _assumption(opened: Opened) -> str | None:
    """Return what the file's certificate assumes, if it has one."""
    if not opened.file.has("proof"):
        return None
    claims = opened.file["proof"]
    if opened.version == 1:
        return version_1.assumption_in(claims.text("statement"))
    return claims.text("assumption") if claims.has("assumption") else None


def _figures(section: Section, edited: bool) -> tuple[int | None, tuple[tuple[str, str], ...]]:
    facts = [(row.text("label"), row.text("text")) for row in section.each("details")]
    lag = section.count("lag", 1) if section.has("lag") else None
    return lag, tuple(row for row in facts if row[0] in _LASTING or not edited)


def _proved(
    claims: Section, assumption: str | None, family: PlantSet, law: Law
) -> Certificate[LoopGrounds] | None:
    """Examine the law that will run. If it bears out less than is claimed, claim only that."""
    statement, level, peak = claims.text("statement"), read_level(claims), claims.number("peak", 1)
    claimed = _claims_spare_sample(claims)
    examiner = Examiner(family)
    verdict = examiner.examine(law.matrix, law.memory)
    if not verdict.stable:
        return None
    spare_sample = claimed and examiner.examine(law.matrix, law.memory, late=True).stable
    if not verdict.peak <= peak or spare_sample != claimed:
        if not verdict.peak <= peak:
            peak = claimed_peak(verdict.peak)
        if assumption is None or not np.isfinite(peak):
            return None
        statement = loop_statement(peak, level, assumption, spare_sample)
    return loop_certificate(law, family, peak, level, statement, spare_sample)


def _claims_spare_sample(claims: Section) -> bool:
    """Tell whether the proof covers one more sample of delay. None of version 1 does."""
    return claims.has_optional("spare_sample") and claims.flag("spare_sample")


def _measured(law: Law, fitted: StoredFit) -> Metrics:
    angles = resolving(frequencies(fitted.plant, fitted.samples, _DENSITY), fitted.hum)
    analysis = LoopAnalysis(
        fitted.plant, law.tracked, angles, roots(fitted.spectrum, angles), hum=fitted.hum
    )
    try:
        metrics = measure(law, analysis, fitted.scale)
        noise = np.hypot(metrics.input_noise, reading_noise(law, fitted.disturbances))
        return in_logged_units(replace(metrics, input_noise=noise), law)
    except np.linalg.LinAlgError:  # the loop has no solution, or overflows
        return unstable_metrics(len(law.inputs))
