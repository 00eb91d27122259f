"""Whether the plant has changed, in a word and in sentences."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np

from ddc import _wording as wording
from ddc._checks.table import doubt_about, findings_of
from ddc._design.design import Design
from ddc._design.health import Health, Status
from ddc._errors import DataError, SolverError
from ddc._identification.model import IdentifiedModel
from ddc._loops.design.law_design import LawDesign
from ddc._loops.health.causes import likely_cause
from ddc._loops.health.differences import (
    COUPLING_TOLERANCE,
    GAIN_TOLERANCE,
    LEVEL,
    PHASE_TOLERANCE,
    Differences,
    LoopChange,
    differences,
    logged_signals,
)
from ddc._loops.health.second_fit import with_known_dead_times
from ddc._loops.judgement import Judgement, judge_design, own_level
from ddc._loops.matching import matched_record
from ddc._models.compensation import Compensation
from ddc._models.law import Law
from ddc._progress import working
from ddc._records.record import Record, fingerprint
from ddc._records.signals import describe_frequency, describe_time
from ddc._report import Report, percent

#: Play has grown if it is this many times what it was. Estimates of one play differ by up to 20%.
_PLAY_GROWTH = 1.5

#: Further play matters from this share of the input's typical move in the design's log.
_LEAST_PLAY = 0.1

#: A log ran elsewhere if a signal's mean is this many typical moves from the operating point.
_ELSEWHERE = 3.0

#: A curve is judged between these percentiles of its signal, since its ends rest on few samples.
_USUAL_RANGE = (10, 90)

_HEADLINES = {
    "unchanged": "the plant is unchanged",
    "changed": "the plant has changed",
    "unclear": "it is unclear whether the plant has changed",
}

_ONLY_LOOPS = (
    "check compares a new log with the model of a design from PID, Tracking or Predictive, or of a "
    "dynamic controller that was given to certify. A gain on the state or the past has no such "
    "model. ddc.certify(data, design) tells whether a new log still certifies it."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoopHealth(Health):
    """The health of a design with a dynamic controller."""

    _law: Law
    _title: str
    #: The level at which a certificate was sought.
    _level: float
    _sentences: tuple[str, ...]
    _facts: tuple[tuple[str, str], ...] = ()
    _loops: tuple[LoopChange, ...] = field(default=())

    def plot(self, *, ax: Any = None, title: str | None = None) -> ct.ControlPlot:
        from ddc._loops.health.plot import plot_changes

        return plot_changes(self._loops, self._law, "\n".join(self._verdicts), ax, title)

    @property
    def _verdicts(self) -> tuple[str, str]:
        proof = f"Not certified on the new log at {percent(self._level)} confidence"
        if self.confidence == 1:
            proof = "Certified on the new log"
        elif self.confidence:
            proof = f"Certified on the new log with {percent(self.confidence)} confidence"
        return f"{self._title}: {_HEADLINES[self.status]}", proof

    def _report(self) -> Report:
        good = None if self.status == "unclear" else self.status == "unchanged" and self.certified
        return Report(". ".join(self._verdicts), self._sentences, self._facts, good)


def check_design(
    design: Design, record: Record, identify: Callable[[Record], IdentifiedModel]
) -> Health:
    """Compare a log with a design's model. `identify` fits the log once its signals match."""
    if not isinstance(design, LawDesign):
        raise TypeError(_ONLY_LOOPS)
    law = design._law
    record = matched_record(law, record)
    try:
        judgement = judge_design(design, with_known_dead_times(identify(record), design._fitted))
    except (DataError, SolverError) as error:
        return _without_model(design, str(error))
    if judgement.model is None:
        return _without_model(design, judgement.reason or "")
    model = judgement.model
    if doubt := doubt_about(model):
        return _without_model(design, doubt.message)
    with working("comparing the models"):
        found = differences(law, design._fitted, model)
    changes = [*_changes(design, found), *_new_play(design, model)]
    doubts = list(_doubts(design, found, judgement, model))
    status: Status
    if changes:
        status, sentences = "changed", [*changes, *_other_point(design, model)]
    elif doubts:
        status, sentences = "unclear", doubts
    else:
        status = "unchanged"
        sentences = [
            f"With {percent(LEVEL)} confidence, gain and phase around the crossover are within the "
            "tolerance below. The new log shows no new backlash that matters."
        ]
    if fingerprint(model.logged) == design._fitted.fingerprint:
        sentences.append("This is the design's own log, so it says nothing of the plant since.")
    certificate = judgement.certificate
    sentences.append(certificate.statement if certificate else judgement.reason or "")
    return LoopHealth(
        status=status,
        certified=certificate is not None,
        confidence=certificate._level if certificate else None,
        _law=law,
        _title=design._title,
        _level=own_level(design),
        _sentences=tuple(sentences),
        _facts=tuple(_facts(design, found, judgement, model)),
        _loops=found.loops,
    )


def _without_model(design: LawDesign, reason: str) -> Health:
    return LoopHealth(
        status="unclear",
        certified=False,
        confidence=None,
        _law=design._law,
        _title=design._title,
        _level=own_level(design),
        _sentences=(f"The new log gives no model to compare. {reason}", _what_to_record(design)),
    )


def _what_to_record(design: LawDesign) -> str:
    law, settling = design._law, design.metrics.settling_time
    hold = "until the loop has settled"
    if np.isfinite(settling) and settling > 0:
        hold = f"for about {describe_time(float(f'{settling:.2g}'), law.dt, law.unit)}"
    return (
        "Record ten or more steps of each set point, up and down and well above the noise, and "
        f"hold each {hold}. Steps of each input in manual do as well."
    )


def _changes(design: LawDesign, found: Differences) -> Iterator[str]:
    """Yield a sentence for each difference that is significant and matters."""
    law = design._law
    changed = [loop for loop in found.loops if found.shown(loop.gain) or found.shown(loop.phase)]
    for loop in changed:
        cause = likely_cause(loop, law, design._fitted)
        if cause:
            yield f"The loop of {loop.name} has changed. It looks most like {cause}."
        else:
            yield (
                f"The loop of {loop.name} has changed, in a way that no one gain, lag or dead "
                f"time explains.{wording.SEE_PLOT}"
            )
    for source, target, size in found.couplings:
        if found.shown(size):
            yield f"The loop of {source} acts differently on that of {target}."
    if found.local_change and not changed:
        yield f"The response has changed near {_frequency(found.local_change, law)}."


def _plays(design: LawDesign, model: IdentifiedModel) -> Iterator[tuple[int, float, float]]:
    """Yield each input that has play in either log, with the old play and the new."""
    old, new = (
        {each.signal: each.size or 0.0 for each in findings if each.code == "backlash"}
        for findings in (design.findings, findings_of(model))
    )
    for j, name in enumerate(design._law.inputs):
        if name in old or name in new:
            yield j, old.get(name, 0.0), new.get(name, 0.0)


def _new_play(design: LawDesign, model: IdentifiedModel) -> Iterator[str]:
    law = design._law
    moves = law.logged_scale(design._scale)
    for j, old, new in _plays(design, model):
        if new > max(_PLAY_GROWTH * old, old + _LEAST_PLAY * moves[j]):
            known = f"{old:.2g}" if old else "none"
            yield (
                f"{law.inputs[j]} has {new:.2g} of backlash, where the design knew of {known}. "
                "Service the actuator."
            )


def _doubts(
    design: LawDesign, found: Differences, judgement: Judgement, model: IdentifiedModel
) -> Iterator[str]:
    """Yield what keeps the plant from being called unchanged."""
    if not found.loops:
        yield "The controller closes no loop, so no frequency matters to it."
    if not all(each.ruled_out for each in found.estimates):
        yield (
            "The logs neither show a change beyond the tolerance nor rule one out. "
            f"{_what_to_record(design)} If that does not settle it, the design's own log said too "
            "little, or the change is near the tolerance: design again from the new log."
        )
    elif not judgement.stable:
        yield "The differences are within the tolerance, but this loop has no margin for them."
    law = design._law
    spanned = {each.signal for each in design.findings if each.code == "curve"}
    for i, (name, values) in enumerate(
        zip(law.inputs + law.measured, logged_signals(model), strict=True)
    ):
        if i not in model.curves or (name in spanned and i not in law.compensation.curves):
            continue
        at = np.linspace(*np.percentile(values, _USUAL_RANGE))[:, None]
        ratios = Compensation(model.curves).slopes(at, i) / law.compensation.slopes(at, i)
        if ratios.max() > GAIN_TOLERANCE**2 * ratios.min():
            yield (
                f"The new log shows a curve in {name} that is not the design's, so the gain is "
                "beyond the tolerance in part of the range. Design again from a log of that range."
            )


def _other_point(design: LawDesign, model: IdentifiedModel) -> Iterator[str]:
    """Say so if a change may be no more than the plant's nonlinearity."""
    law, means = design._law, logged_signals(model).mean(axis=1)
    distances = np.abs(means - law.point) / law.logged_scale(design._scale)
    if distances.max() > _ELSEWHERE:
        i = int(distances.argmax())
        yield (
            f"The new log ran with {(law.inputs + law.measured)[i]} near {means[i]:.3g}, and the "
            f"design is for {law.point[i]:.3g}. The plant may always have differed there."
        )


def _facts(
    design: LawDesign, found: Differences, judgement: Judgement, model: IdentifiedModel
) -> Iterator[tuple[str, str]]:
    law = design._law
    for loop in found.loops:
        gain, phase = loop.gain, loop.phase
        with np.errstate(over="ignore"):
            low, factor, high = np.exp(gain.value + gain.reach * np.array([-1, 0, 1]))
        yield (
            f"loop of {loop.name}",
            f"{factor:.2f} times the gain ({low:.2f} to {high:#.3g})\n"
            f"{phase.value:+z.0f}° of phase lag ({phase.value - phase.reach:+z.0f} to "
            f"{phase.value + phase.reach:+z.0f}), around {_frequency(loop.centre, law)}",
        )
    tolerance = f"a factor of {GAIN_TOLERANCE:g} in gain, {PHASE_TOLERANCE:g}° in phase"
    if found.couplings:
        source, target, size = max(found.couplings, key=lambda each: each.size.value)
        yield (
            "coupling",
            f"largest change {size.value:.2f} (up to {size.value + size.reach:.2f}), from the "
            f"loop of {source} to that of {target}",
        )
        tolerance += f", {COUPLING_TOLERANCE:g} in coupling"
    yield "tolerance", f"{tolerance}\neach bound in brackets has {percent(LEVEL)} confidence"
    for j, old, new in _plays(design, model):
        before, now = (f"{play:.2g}" if play else "none found" for play in (old, new))
        yield f"backlash in {law.inputs[j]}", f"{now} (design: {before})"
    if judgement.stable and judgement.metrics:
        yield (
            "sensitivity peak",
            f"{judgement.metrics.peak:.2f} (design: {design.metrics.peak:.2f})",
        )
    if law.feedforward:
        yield "not compared", "the disturbances' effects, on which the feedforward rests"
    if law.compensation.drives:
        yield "not compared", "the friction that the controller pushes against"


def _frequency(angle: float, law: Law) -> str:
    return f"{angle / float(law.dt):.2g} {describe_frequency(law.dt, law.unit)}"
