"""The certificate of a dynamic controller, or what would earn one; and its finished design."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ddc._analysis.judge import Judge, frequencies
from ddc._analysis.metrics import measure, scaled_matrix
from ddc._errors import SolverError, warn
from ddc._identification.compact import Compact
from ddc._identification.description import describe, remarks_on
from ddc._procedures.wishes import USUAL_LEVEL, judge_for
from ddc._progress import working
from ddc._proof.certificate import Certificate
from ddc._proof.feedback import LoopGrounds, circular, examine
from ddc._records.record import Record
from ddc._records.signals import describe_frequency, describe_time
from ddc._regression.past import Past
from ddc._report import percent
from ddc._results.law_design import Fitted
from ddc._runtime.law import Law
from ddc._uncertainty.bound import rounded_up

#: The claimed peak leaves this much room, so that the check also passes on other machines.
ROOM = 1.005

_CIRCULAR = (
    "There is no certificate: the outputs follow the inputs of their own sample, and the "
    "controller answers them within that sample too. No rig can close such a loop. If the logger "
    "wrote each input beside the next measurement, shift the inputs by one sample. Otherwise "
    "delay the controller by one sample."
)


class Vouched(NamedTuple):
    """A certificate, or the reason why there is none."""

    certificate: Certificate[LoopGrounds] | None
    reason: str | None = None


def vouch(compact: Compact, law: Law, level: float) -> Vouched:
    """Prove that `law` stabilises every plant that the log allows."""
    if compact.doubt:
        return Vouched(None, compact.doubt)
    family = compact.family(level)
    if circular(family, law.matrix):
        return Vouched(None, _CIRCULAR)
    with working("checking the certificate"):
        verdict = examine(family, law.matrix, law.memory)
    if not verdict.stable:
        return Vouched(None, " ".join(_advice(compact, law, level)))
    peak = float(rounded_up(verdict.peak * ROOM))
    claim = (
        f"closed loop is stable, with a sensitivity peak of at most {peak:.3g}, while no input is "
        "at its limit"
    )
    if isinstance(compact.source, Past):
        level, assumption = 1.0, compact.source.trust.assumption
        statement = f"The {claim}, for every plant that explains the data, assuming {assumption}."
    else:
        statement = (
            f"With {percent(level)} confidence, the {claim}. The level is approximate: it rests "
            f"on large samples. It assumes a linear{', stable' * compact.band.stable} plant that "
            "does not change, has no mode that the log hides, and is logged with stationary noise, "
            "as the controller will read it."
        )
    grounds = LoopGrounds(family, law.memory, law.matrix.shape, peak)
    return Vouched(
        Certificate(-law.matrix, np.zeros((0, 0)), statement, _grounds=grounds, _level=level)
    )


def _advice(compact: Compact, law: Law, level: float) -> Iterator[str]:
    """Say where the log says too little, and what would mend that."""
    if compact.exact:
        yield "There is no certificate: rounding errors in the data could upset this loop."
        return
    record, band = compact.record, compact.band
    angles = frequencies(compact.plant, record.u.shape[1], 40)
    silent = np.zeros((len(law.measured), 1))
    judge = Judge(compact.plant, law.tracked, angles, silent, band.unit, band.radius(level))
    Cy, Cr = judge.response(scaled_matrix(law, compact.scale), law.memory)
    figures = judge(Cy, Cr)
    failing = np.flatnonzero(figures.share >= min(1, figures.share.max()))
    worst, dt = int(figures.share.argmax()), float(record.dt)
    low, high = angles[failing[[0, -1]]] / dt
    span = f"up to {high:.2g}" if failing[0] == 0 else f"from {low:.2g} to {high:.2g}"
    yield (
        f"There is no certificate at {percent(level)} confidence: the log says too little at "
        f"frequencies {span} {describe_frequency(record.dt, record.unit)}."
    )
    room = 0.9 - (figures.share - figures.random)
    if room.min() < 0.05:
        cause = "nonlinear" if compact.variation.any() else "not described well by a compact model"
        yield (
            f"More of the same data may not help, as the plant seems {cause}, or the loop has "
            "little margin. Record smaller steps around the operating point, or slow the loop."
        )
        return
    factor = max(float((figures.random / room).max()), 1.1)
    period = 2 * np.pi / max(angles[worst], 2 * np.pi / record.u.shape[1])
    yield (
        f"About {float(f'{factor**2:.2g}'):g} times as much data would earn one, or steps "
        f"{float(f'{factor:.2g}'):g} times as large. Above all, excite "
        f"{record.inputs[judge.weakest_input(Cy, worst)]} with steps that last about "
        f"{describe_time(max(round(period / 2), 1) * dt, record.dt, record.unit)}."
    )


def fingerprint(record: Record) -> str:
    """Return a digest of the samples, and of how they divide into experiments."""
    digest = hashlib.sha256(repr(record.lengths).encode())
    for signals in (record.u, record.v):
        digest.update(np.ascontiguousarray(signals, "<f8").tobytes())
    return f"sha256:{digest.hexdigest()}"


def finished(
    compact: Compact,
    law: Law,
    level: float | None,
    vouched: Vouched | None = None,
    *,
    cautions: tuple[str, ...] = (),
    facts: tuple[tuple[str, str], ...] = (),
    settings: Mapping[str, Any],
) -> dict[str, Any]:
    """Certify and measure `law`, warn of what needs it, and return a `LawDesign`'s fields."""
    unasked = ("No certificate was asked for.",) * (level is None and vouched is None)
    if vouched is None:
        vouched = Vouched(None) if level is None else vouch(compact, law, level)
    proof, record = vouched.certificate, compact.record
    metrics = measure(law, judge_for(compact, law.tracked, level, final=True), compact.scale)
    if not np.isfinite(metrics.peak):
        raise SolverError(
            "The loop that was designed is not stable on the fitted plant, as rounding errors have "
            "upset it. Resample the log, or leave out signals that repeat others."
        )
    cautions = (*filter(None, [vouched.reason]), *cautions)
    for caution in cautions:
        warn(caution)
    level = level or USUAL_LEVEL
    family = compact.family(level) if proof is None else proof._grounds.family
    radius = 1.0 if compact.exact else compact.band.radius(level)
    return {
        "certificate": proof,
        "_runs": law,
        "_fitted": Fitted(
            compact.plant, compact.scale, family, radius, record.u.shape[1], fingerprint(record)
        ),
        "_metrics": replace(metrics, worst_peak=proof._grounds.peak if proof else None),
        "_settings": settings,
        "_remarks": (*unasked, *cautions, *remarks_on(compact)),
        "_facts": (*facts, ("model", describe(compact))),
    }
