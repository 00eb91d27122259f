"""The verdict on a finished design, from a log other than its own."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ddc._checks.logger_order import one_sample_later
from ddc._checks.table import doubt_about
from ddc._checks.trust import checked_model
from ddc._design.design import Design
from ddc._design.metrics import Metrics
from ddc._errors import DDCError, SolverError, collected
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.disturbance_steps import reading_noise
from ddc._loops.analysis.step_response import closed, unstable_metrics
from ddc._loops.certification import Certification, assess_law, certify_law
from ddc._loops.curve_mismatch import MismatchedModel, as_met_by, describe_mismatch
from ddc._loops.design.compensated import in_logged_units
from ddc._loops.design.drives import drive_rows
from ddc._loops.design.law_design import AssessedLoop, LawDesign
from ddc._loops.matching import matched_record
from ddc._loops.specification import USUAL_LEVEL
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._proof.certificate import Certificate
from ddc._proof.joined_set import PlantSet
from ddc._proof.robust_stability import LoopGrounds
from ddc._proof.uncertainty_set import DelayedStateSpace
from ddc._records.signals import describe_frequency

#: A gain that changed by a smaller factor is not worth naming as the reason for anything.
_LEAST_GAIN_CHANGE = 1.2

#: Gains are compared at these frequencies, in radians per settling time. A loop of first order
#: has its bandwidth at 3.
_WORKING_FREQUENCIES = np.array([0.5, 1.0, 2.0, 3.0])

_CHANGED_OR_MISFITTED = (
    "If the plant has changed, design again. A log that is short beside the plant's slowest "
    "response can also mislead the fit."
)

_TERMS = (
    "This design cancels nonlinear terms, or is proved for a region of a nonlinear plant. A new "
    "log could judge only its linear part. Design again with ddc.NonlinearLocal on the new log."
)


class Obstacle(Enum):
    """Why a design has no certificate on a log."""

    #: The log has other signals or another period, or the design is no discrete, linear law.
    NOT_APPLICABLE = auto()
    #: A check of the log failed, so its fit can neither clear nor condemn a controller.
    DOUBTFUL_LOG = auto()
    UNSTABLE = auto()
    GAIN_CHANGED = auto()
    CURVES_DIFFER = auto()
    #: The loop is stable on the fit, but not proved for all plants that the log allows.
    UNPROVED = auto()


@dataclass(frozen=True, eq=False, kw_only=True)
class Judgement:
    """What a log says of a design. Without a certificate, it has an `obstacle` and a `reason`."""

    obstacle: Obstacle | None
    reason: str | None
    #: The log's model in the law's order of signals, with all its effects. None if not applicable.
    model: IdentifiedModel | None = None
    #: The law on the log's model. None unless it is stable there.
    loop: AssessedLoop | None = None
    #: What a designer would warn of. It is among the loop's remarks too.
    cautions: tuple[str, ...] = ()
    #: True if rounding errors defeated the analysis, so that the verdict proves nothing.
    numerical: bool = False

    @property
    def stable(self) -> bool:
        """Whether the loop is stable on the fitted plant."""
        return self.loop is not None

    @property
    def certificate(self) -> Certificate[LoopGrounds] | None:
        """The proof from this log, if there is one."""
        return self.loop.certificate if self.loop else None

    @property
    def metrics(self) -> Metrics | None:
        """The figures on the fitted plant: infinite if unstable, and None if not applicable."""
        if self.loop:
            return self.loop.metrics
        return unstable_metrics(self.model.m) if self.model else None


def own_level(design: Design) -> float:
    """Return the confidence level that a design has or was asked for, or else the usual one."""
    for level in (design.confidence, design._settings.get("confidence")):
        if isinstance(level, float) and 0 < level < 1:
            return level
    return USUAL_LEVEL


def linear_law(design: Design) -> Law:
    """Return the design's law, or raise a `ValueError` if a linear model cannot judge all of it."""
    require_linear(design)
    return design._law


def require_linear(design: Design) -> None:
    """Raise a `ValueError` if the design is for a plant with nonlinear terms."""
    if design.N is not None or design.region_of_attraction is not None:
        raise ValueError(_TERMS)


def judge_design(design: Design, model: IdentifiedModel, level: float | None = None) -> Judgement:
    """Judge a design on a log's `_loop_model`, by default at its own level.

    It neither raises nor warns. A log whose signals are in another order is fitted again.
    """
    try:
        law = linear_law(design)
    except ValueError as error:
        return Judgement(obstacle=Obstacle.NOT_APPLICABLE, reason=str(error))
    earlier = design._loop if isinstance(design, LawDesign) else None
    return judge_law(law, model, level or own_level(design), earlier)


def judge_law(
    law: Law, model: IdentifiedModel, level: float, earlier: AssessedLoop | None = None
) -> Judgement:
    """Do the same for a law. Its `earlier` loop, if any, tells whether the gain has changed."""
    with collected() as caught:
        try:
            record = matched_record(law, model.logged)
            if record is not model.logged:
                model = checked_model(record)
        except DDCError as error:
            return Judgement(obstacle=Obstacle.NOT_APPLICABLE, reason=str(error))
        if (np.abs(law.blocks.y[: model.m]) @ np.abs(model.plant.D)).any():
            # No rig closes a loop within one sample, so suspect the logger's order.
            model = one_sample_later(model)
        judgement = _judged(law, model, level, earlier)
    return replace(judgement, cautions=tuple(caught))


def describe_instability(model: IdentifiedModel, law: Law) -> str | None:
    """Say how the loop is unstable on the fitted plant, if it is."""
    try:
        pole = max(np.linalg.eigvals(closed(model.unscaled, law)[0]), key=abs)
    except np.linalg.LinAlgError:
        pole = np.inf  # the direct terms of plant and controller cancel
    if abs(pole) < 1:
        return None
    record = model.record
    frequency = abs(np.angle(pole)) / float(record.dt)
    return (
        "This controller does not stabilise the plant that fits the data: the loop has a pole "
        f"of magnitude {abs(pole):.6g}, at a frequency of "
        f"{frequency:.2g} {describe_frequency(record.dt, record.unit)}."
    )


def _judged(
    law: Law, model: IdentifiedModel, level: float, earlier: AssessedLoop | None
) -> Judgement:
    met = as_met_by(law.compensation, model)
    doubt, unstable = doubt_about(met), describe_instability(met, law)
    change = _gain_change(earlier, met, level) if earlier and not doubt else None
    differing = met if isinstance(met, MismatchedModel) and met.mismatch.any() else None
    certificate, obstacle, said = None, None, []
    if doubt:
        obstacle, said = Obstacle.DOUBTFUL_LOG, [doubt.message]
    elif unstable:
        curves = describe_mismatch(differing) if differing else None
        obstacle = Obstacle.UNSTABLE
        remedy = "Design again from this log." if change or met.exact else _CHANGED_OR_MISFITTED
        said = [*filter(None, [unstable, change, curves]), remedy]
    else:
        proof = Certification(None)
        if not (differing and differing.beyond_proof):
            proof = certify_law(met, law, level)
        certificate = proof.certificate
        if certificate is None:
            obstacle, said = _why_unproved(proof, law, differing, change, level)
    reason = " ".join(said) or None
    verdict = Judgement(obstacle=obstacle, reason=reason, model=model)
    if unstable:
        return verdict
    remarks = tuple(filter(None, [reason or change, _point_beyond_log(law, model)]))
    facts = tuple(drive_rows(model)) if law.compensation.drives else ()
    try:
        loop = assess_law(met, law, level, certificate, remarks=remarks, facts=facts)
    except SolverError:
        reason = "On the plant that fits the data, this loop is within rounding of instability."
        return replace(verdict, obstacle=Obstacle.UNSTABLE, reason=reason, numerical=True)
    return replace(verdict, loop=_as_it_runs(loop))


def _point_beyond_log(law: Law, model: IdentifiedModel) -> str | None:
    """Say so if the law undoes a curve at an operating point where the log never went."""
    record = model.logged
    signals, names = [*record.u, *record.v], record.inputs + record.measured
    for i in law.compensation.curves:
        low, high = record.zero[i] + signals[i].min(), record.zero[i] + signals[i].max()
        if not low <= law.point[i] <= high:
            return (
                f"The design's operating point has {names[i]} at {law.point[i]:.4g}, outside this "
                f"log's {low:.4g} to {high:.4g}. Its curve is undone with another slope there, so "
                "this log says nothing of the loop at that point."
            )
    return None


def _why_unproved(
    proof: Certification,
    law: Law,
    differing: MismatchedModel | None,
    change: str | None,
    level: float,
) -> tuple[Obstacle, list[str]]:
    """Return what keeps a loop that is stable on the fit from its certificate."""
    remedy = (
        "The loop is stable on the plant that fits the data, but there is no certificate. Design "
        "again from this log."
    )
    if change:
        return Obstacle.GAIN_CHANGED, [change, remedy]
    if differing:
        matching = replace(differing, mismatch=np.zeros_like(differing.mismatch))
        if differing.beyond_proof or certify_law(matching, law, level).certificate:
            return Obstacle.CURVES_DIFFER, [describe_mismatch(differing), remedy]
    curves = describe_mismatch(differing) if differing else None
    return Obstacle.UNPROVED, list(filter(None, [proof.reason, curves]))


def _as_it_runs(loop: AssessedLoop) -> AssessedLoop:
    """Add the noise that is fed forward, and convert the figures to the log's units."""
    law, disturbances = loop.law, loop.fitted.disturbances
    if law.feedforward and disturbances and disturbances.names != law.feedforward.names:
        disturbances = None  # a design has one list of disturbances, which is its law's
    noise = np.hypot(loop.metrics.input_noise, reading_noise(law, disturbances))
    return replace(
        loop,
        fitted=replace(loop.fitted, disturbances=disturbances),
        metrics=in_logged_units(replace(loop.metrics, input_noise=noise), law),
    )


def _gain_change(earlier: AssessedLoop, model: IdentifiedModel, level: float) -> str | None:
    """Name the gain that has changed most, if one has by more than both logs leave open."""
    law, fitted = earlier.law, earlier.fitted
    settling = np.clip(earlier.metrics.settling_time / float(law.dt), 1, fitted.samples)
    angles = _WORKING_FREQUENCIES / settling
    with np.errstate(all="ignore"):
        old, old_error = _gains(fitted.unscaled, fitted.family, angles)
        new, new_error = _gains(model.unscaled, model.family(level), angles)
        ratios = new / old
        clear = np.abs(new - old) > old_error + new_error
        clear &= np.isfinite(np.log(ratios)) & (np.abs(np.log(ratios)) > np.log(_LEAST_GAIN_CHANGE))
    if not clear.any():
        return None
    sizes = np.abs(new - old) * model.scale[: model.m] / model.scale[model.m :, None]
    k, i, j = np.unravel_index(np.where(clear, sizes, 0).argmax(), ratios.shape)
    return (
        f"The plant has changed: at frequencies where this loop works, the gain from "
        f"{law.inputs[j]} to {law.measured[i]} is about {ratios[k, i, j]:.2g} times what it was "
        "in the design's log."
    )


def _gains(plant: DelayedStateSpace, family: PlantSet, angles: Array) -> tuple[Array, Array]:
    """Return the size of each response, and to first order how far the family's may be from it."""
    m, equations = plant.width, family.nominal.at(angles)
    inverse = np.linalg.pinv(equations[..., m:])
    response = -inverse @ equations[..., :m]
    signals = np.concatenate([np.broadcast_to(np.eye(m), (len(angles), m, m)), response], axis=1)
    errors = sum(
        np.linalg.norm(inverse[:, None] @ block @ signals[:, None], axis=1)
        for block in family.deviations(angles)
    )
    units, fitted = family.scale[m:, None] / family.scale[:m], plant.at(angles)
    return np.abs(fitted), errors * units + np.abs(response * units - fitted)
