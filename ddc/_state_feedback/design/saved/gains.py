"""The kinds "state feedback" and "output feedback": a gain, and how it becomes a controller."""

from typing import Any, NamedTuple

import control as ct
import numpy as np

from ddc._design.design import OperatingPoint
from ddc._loops.saved.metrics import read_metrics, written_metrics
from ddc._models.wiring import StateWiring, Wiring
from ddc._numerics.linalg import Array
from ddc._proof.certificate import Certificate, Grounds
from ddc._records.record import fingerprint
from ddc._state_feedback.analysis.evidence import Evidence, RecordedEvidence
from ddc._state_feedback.analysis.fitted_terms import FittedTerms
from ddc._state_feedback.analysis.gain_model import GainModel
from ddc._state_feedback.analysis.loop import Posed
from ddc._state_feedback.analysis.noise_margin import RecordedAllowance
from ddc._state_feedback.analysis.region_of_attraction import RegionOfAttraction
from ddc._state_feedback.design.display import remarks as shown_remarks
from ddc._state_feedback.design.gain_design import GainDesign
from ddc._state_feedback.design.saved.plant import read_model, written_goal, written_plant
from ddc._state_feedback.design.saved.proof import proved, within_limits, written_proof
from ddc._state_feedback.design.saved.terms import read_terms, written_terms
from ddc._state_feedback.design.snapshots import snapshot
from ddc._state_feedback.output_controller import HistoryWiring
from ddc._storage.entries import (
    Frame,
    read_findings,
    read_level,
    read_state_space,
    runnable,
    state_space,
    written_findings,
)
from ddc._storage.kind import Contents, Kind, Opened
from ddc._storage.remarks import Remark
from ddc._storage.section import Section, figure, rows

#: The metrics of a larger gain take seconds to minutes, so they are left to be computed on demand.
_QUICK_STATES = 50

_LAPSED = "The design was edited before it was saved, and lost its certificate by that."


class _RecordedFigures(NamedTuple):
    """The figures that cannot be found again without the log."""

    noise_margin: float | None = None
    alpha: float | None = None
    snr_threshold: float | None = None
    formulation: str | None = None
    evidence: Evidence | None = None


def _write(design: GainDesign, structure: dict[str, Any]) -> Contents:
    model, posed, K = design._model, design._posed, np.asarray(design.K)
    wiring, shape = model.wiring, (model.spread.m, len(model.coordinates.used))
    if K.shape != shape or K.dtype.kind not in "fiu" or not np.isfinite(K).all():
        raise ValueError(
            f"design.K must be {shape[0]} by {shape[1]} finite, real numbers to be saved. Correct "
            "the edit that changed it."
        )
    structure = structure | _written_nonlinear(design)
    system, proof, allowance = design._system, design.certificate, design._allowance
    point, certified = np.concatenate(design.operating_point), design.certified
    intact, evidence = design._claims == design._issued.claims, design.evidence
    quick = model.matrices is not None and len(model.matrices[0]) <= _QUICK_STATES
    remarks = list(design._remarks) if design._rewired else shown_remarks(design)
    if proof is not None and not certified:
        remarks.insert(0, Remark(_LAPSED))
    log = fingerprint(posed.samples) if isinstance(posed, Posed) else model.fingerprint
    frame = Frame(
        wiring.inputs, wiring.measured, wiring.dt, model.unit, design._input_limits, point
    )
    return Contents(
        frame=frame,
        controller={
            "gain": rows(K),
            **structure,
            "replaced_by": state_space(ct.ssdata(system)) if design._rewired else None,
            "anti_windup": rows(design._law.blocks.u[len(K) :]) if wiring.dt else None,
        },
        metrics=written_metrics(design.metrics, certified) if quick else None,
        figures={
            "performance": figure(design.performance),
            "noise_margin": figure(design.noise_margin) if allowance else None,
            "formulation": design._formulation,
            "alpha": figure(design.alpha) if intact else None,
            "snr_threshold": figure(design.snr_threshold) if intact else None,
            "evidence": _written_evidence(evidence)
            if evidence is design._issued.evidence
            else None,
        },
        remarks=remarks,
        data={
            "fingerprint": log,
            "samples": model.samples,
            "confidence": allowance.level if allowance else None,
            "findings": written_findings(design.findings),
        },
        proof=written_proof(proof) if proof and certified else None,
        goal=written_goal(model.goal),
        plant=written_plant(model),
    )


def _written_nonlinear(design: GainDesign) -> dict[str, Any]:
    """Return the entries of "controller" that only a law with terms or limits has."""
    entries: dict[str, Any] = {}
    if (cancellation := design._cancellation) is not None:
        assert design._terms is not None
        entries["term_gain"] = rows(cancellation.N)
        entries["terms"] = written_terms(design._terms)
    if design._limits is not None:
        entries["limited"] = True
    return entries


def _written_evidence(evidence: Evidence | None) -> dict[str, Any] | None:
    if evidence is None:
        return None
    fit, ahead = evidence._held_out or (None, None)
    return {
        "held_out_fit": figure(fit),
        "steps_ahead": ahead and int(ahead),
        "stable_share": figure(evidence.stable_share),
        "disk_margin": figure(evidence._disk),
    }


def _read(
    opened: Opened,
    wiring: Wiring,
    K: Array,
    sums: int,
    *,
    N: Array | None = None,
    terms: FittedTerms | None = None,
    limited: bool = False,
) -> GainDesign:
    file, frame, section, m = opened.file, opened.frame, opened.file["controller"], len(K)
    if not limited and np.isfinite(frame.limits).any():
        raise file.fault("limits", "infinite for a gain. Give them to design.runner(limits=...)")
    model, own = read_model(file, frame, wiring, K.shape[1], sums), None
    if section.has("replaced_by"):
        matrices = read_state_space(section["replaced_by"], m, len(frame.measured))
        own = ct.ss(*matrices, frame.dt, remove_useless_states=False, **wiring._names())

    def prove(claims: Section) -> Certificate[Grounds] | None:
        proof = proved(claims, model, K, N, terms, opened.version)
        return proof if own is None else None

    proof = opened.verdict(model.equilibrium, prove)
    if proof is not None and limited and not within_limits(proof, frame):
        opened.withhold("The inputs may pass the file's limits within the region of attraction")
        proof = None
    # Figures that were recorded beside a certificate do not outlast it.
    stale = opened.stale or bool(opened.warnings)
    file.skip("metrics", "figures")
    figures = _RecordedFigures() if stale else _read_figures(file["figures"], wiring)
    data, allowance = file["data"], None
    if data.has("confidence"):
        allowance = RecordedAllowance(read_level(data), figures.noise_margin)
    provenance = opened.provenance()
    design = GainDesign(
        K=K,
        N=N,
        certificate=proof,
        method=provenance.method,
        findings=read_findings(data),
        alpha=figures.alpha,
        snr_threshold=figures.snr_threshold,
        region_of_attraction=_region(proof, model),
        lag=getattr(wiring, "lag", None),
        evidence=figures.evidence,
        _title=provenance.title,
        _settings=provenance.settings,
        _made_by=provenance.made_by,
        _kind=opened.kind,
        _posed=model,
        _terms=terms,
        _limits=frame.limits if limited else None,
        _allowance=allowance,
        _formulation=figures.formulation,
        _remarks=opened.remarks(),
    )
    design.operating_point = OperatingPoint(*np.split(frame.point, [m]))
    if own is not None:
        design.controller = own
    system = design._system
    if section.has("anti_windup") and not opened.edited:
        design._windup = snapshot(system), runnable(section, "anti_windup", system.nstates, m)
    if not stale and file.has("metrics"):
        design._known["metrics"] = read_metrics(file["metrics"], m, lambda: design.metrics)
    if not stale:
        performance = file["figures"].figure_or_none("performance")
        if design._norm_bound is None:
            design._known["performance"] = performance
    return design


def _read_figures(section: Section, wiring: Wiring) -> _RecordedFigures:
    alpha = section.figure_or_none("alpha")
    snr_threshold = section.figure_or_none("snr_threshold")
    if (alpha is None) != (snr_threshold is None):
        raise section.fault("alpha", "null if and only if snr_threshold is")
    return _RecordedFigures(
        noise_margin=section.figure_or_none("noise_margin"),
        alpha=alpha,
        snr_threshold=snr_threshold,
        formulation=section.text("formulation") if section.has("formulation") else None,
        evidence=_read_evidence(section["evidence"], wiring) if section.has("evidence") else None,
    )


def _read_evidence(section: Section, wiring: Wiring) -> Evidence:
    held_out = None
    if section.has("held_out_fit") or section.has("steps_ahead"):
        fit = section.array("held_out_fit", len(wiring.measured), words=True)
        held_out = fit, section.count("steps_ahead")
    stable_share, disk_margin = section.figure("stable_share"), section.figure("disk_margin")
    pole = getattr(wiring, "pole", 0.0)
    return RecordedEvidence(wiring.measured, pole, held_out, stable_share, disk_margin)


def _region(proof: Certificate[Grounds] | None, model: GainModel) -> RegionOfAttraction | None:
    """Return the region that the proof is about. The file does not state it a second time."""
    centre = model.equilibrium[model.spread.m :].copy()
    P = None if proof is None else proof._grounds.region_matrix(len(centre))
    return None if P is None else RegionOfAttraction(P, centre)


def _write_state_feedback(design: GainDesign) -> Contents:
    wiring = design._posed.wiring
    assert isinstance(wiring, StateWiring)
    return _write(design, {"integrated": rows(wiring.integrand)})


def _read_state_feedback(opened: Opened) -> GainDesign:
    section, (inputs, states, dt, *_) = opened.file["controller"], opened.frame
    integrand = runnable(section, "integrated", None, len(states))
    K = runnable(section, "gain", len(inputs), len(states) + len(integrand))
    terms, N = None, None
    if section.has_optional("terms"):
        terms = read_terms(section["terms"], len(states))
        N = runnable(section, "term_gain", len(inputs), len(terms.names))
    limited = section.has_optional("limited") and section.flag("limited")
    wiring = StateWiring(inputs, states, dt, integrand)
    return _read(opened, wiring, K, len(integrand), N=N, terms=terms, limited=limited)


def _write_output_feedback(design: GainDesign) -> Contents:
    wiring, sums = design._posed.wiring, bool(design._model.integrators)
    assert isinstance(wiring, HistoryWiring)
    return _write(design, {"lag": int(wiring.lag), "pole": float(wiring.pole), "integral": sums})


def _read_output_feedback(opened: Opened) -> GainDesign:
    section, (inputs, outputs, dt, *_) = opened.file["controller"], opened.frame
    m, p, lag = len(inputs), len(outputs), section.count("lag", 1)
    sums = p if section.flag("integral") else 0
    pole = section.number("pole", 0, 1)
    K = runnable(section, "gain", m, (m + p) * lag + sums)
    return _read(opened, HistoryWiring(inputs, outputs, dt, lag, pole), K, sums)


STATE_FEEDBACK = Kind(
    "state feedback",
    _write_state_feedback,
    _read_state_feedback,
    fixed=("integrated", "anti_windup", "terms", "limited"),
)
OUTPUT_FEEDBACK = Kind(
    "output feedback",
    _write_output_feedback,
    _read_output_feedback,
    fixed=("lag", "pole", "integral", "anti_windup"),
)


def kind_for(wiring: Wiring) -> Kind[GainDesign]:
    """Return the kind of file for a gain that is connected in this way."""
    return OUTPUT_FEEDBACK if isinstance(wiring, HistoryWiring) else STATE_FEEDBACK
