"""What the files of all dynamic controllers share: the plant, its family and the proof."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ddc._loops.analysis.frequency_response import LoopAnalysis, frequencies
from ddc._loops.analysis.step_response import Metrics, measure
from ddc._loops.certification import ROOM
from ddc._loops.design.law_design import AssessedLoop, LawDesign
from ddc._loops.saved.plant import StoredFit, read_plant, roots, written_plant
from ddc._models.law import Law
from ddc._proof.certificate import Certificate
from ddc._proof.robust_stability import LoopGrounds, examine
from ddc._proof.uncertainty_set import UncertaintySet
from ddc._report import rounded_up
from ddc._storage.common import Frame, Opened, read_level, read_metrics, written_metrics
from ddc._storage.section import Section

_CLAIMED_PEAK = re.compile(r"(?<=sensitivity peak of at most )[^,]+(?=,)")

#: The facts of the display that stay true of an edited controller.
_LASTING = ("model",)

#: Frequencies per decade at which an edited controller is measured, as a designed one is.
_DENSITY = 70


def write_law(design: LawDesign, controller: dict[str, Any]) -> tuple[Frame, dict[str, Any]]:
    """Return the frame and the sections of a design, given the section of its controller."""
    law, fitted, proof = design._law, design._fitted, design.certificate
    claims = None
    if proof is not None and design.certified:
        peak = proof._grounds.peak
        claims = {"statement": proof.statement, "confidence": proof._level, "peak": peak}
    details = [{"label": label, "text": text} for label, text in design._loop.facts]
    return Frame(law.inputs, law.measured, law.dt, law.unit, law.limits, law.point), {
        "controller": controller,
        "metrics": written_metrics(design.metrics, design.certified),
        "figures": {"lag": design.lag, "details": details},
        "remarks": list(design._loop.remarks),
        "data": {"fingerprint": fitted.fingerprint, "samples": fitted.samples},
        "proof": claims,
        "plant": written_plant(design),
    }


def read_law(opened: Opened, law: Law, make: Callable[..., LawDesign] = LawDesign) -> LawDesign:
    """Return the design around `law`, which `make` builds from a `LawDesign`'s fields."""
    file = opened.file
    if law.dt == 0:
        raise file.fault("period.dt", "positive or null for this kind of controller")
    fitted = read_plant(file, opened.frame)
    proof = opened.verdict(fitted.point, lambda claims: _proved(claims, fitted.family, law))
    metrics = (
        _measured(law, fitted) if opened.stale else read_metrics(file["metrics"], len(law.inputs))
    )
    lag, facts = (
        (None, ()) if "figures" in opened.changed else _figures(file["figures"], opened.edited)
    )
    fields = opened.fields()
    loop = AssessedLoop(
        law=law,
        fitted=fitted,
        certificate=proof,
        findings=(),
        facts=facts,
        remarks=fields.pop("_remarks"),
        metrics=replace(metrics, worst_peak=proof._grounds.peak if proof else None),
    )
    return make(lag=lag, _loop=loop, **fields)


def _figures(section: Section, edited: bool) -> tuple[int | None, tuple[tuple[str, str], ...]]:
    facts = [(row.text("label"), row.text("text")) for row in section.each("details")]
    lag = section.count("lag", 1) if section.has("lag") else None
    return lag, tuple(row for row in facts if row[0] in _LASTING or not edited)


def _proved(claims: Section, family: UncertaintySet, law: Law) -> Certificate[LoopGrounds] | None:
    """Examine the law that will run. If it needs a higher peak than is claimed, claim that."""
    statement, level, peak = claims.text("statement"), read_level(claims), claims.number("peak", 1)
    verdict = examine(family, law.matrix, law.memory)
    if not verdict.stable:
        return None
    if not verdict.peak <= peak:
        peak = float(rounded_up(verdict.peak * ROOM))
        statement, found = _CLAIMED_PEAK.subn(f"{peak:.3g}", statement)
        if found != 1 or not np.isfinite(peak):
            return None
    grounds = LoopGrounds(family, law.memory, law.matrix.shape, peak)
    return Certificate(-law.matrix, np.zeros((0, 0)), statement, _grounds=grounds, _level=level)


def _measured(law: Law, fitted: StoredFit) -> Metrics:
    angles = frequencies(fitted.plant, fitted.samples, _DENSITY)
    analysis = LoopAnalysis(fitted.plant, law.tracked, angles, roots(fitted.spectrum, angles))
    try:
        return measure(law, analysis, fitted.scale)
    except np.linalg.LinAlgError:  # the loop has no solution, or overflows
        return Metrics(np.inf, np.inf, np.inf, np.full(len(law.inputs), np.inf))
