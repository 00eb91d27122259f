"""What a comparison finds for each controller: its figures and its verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ddc._checks.table import doubt_about
from ddc._design.metrics import Metrics
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.step_response import measure, unstable_metrics
from ddc._loops.certification import Certification, certify_law
from ddc._loops.comparison.contenders import Contender
from ddc._loops.comparison.simulated_plant import SimulatedPlant
from ddc._loops.comparison.trial import Run, Runs, Trial, common_limits, resting_point, trial_for
from ddc._loops.specification import USUAL_LEVEL, analysis_for
from ddc._models.compensation import Compensation
from ddc._numerics.linalg import Array
from ddc._report import percent


class Verdict(Enum):
    """What the log says of a loop's stability."""

    CERTIFIED = auto()
    UNCERTIFIED = auto()
    UNSTABLE = auto()


@dataclass(frozen=True, eq=False)
class Row:
    """One controller's results. Those of a loop that is unstable or runs away are infinite."""

    contender: Contender
    verdict: Verdict
    #: The certificate's level, which is 1 for exact data, or else why there is no certificate.
    level: float | None
    reason: str | None
    #: Those of the linearised loop.
    metrics: Metrics
    runs: Runs | None
    #: For each scored output.
    setpoint_error: Array
    load_error: Array
    overshoot: Array
    #: For each input.
    input_noise: Array
    travel: Array

    @property
    def name(self) -> str:
        """The user's name for the controller."""
        return self.contender.name

    @property
    def verdict_text(self) -> str:
        """The verdict, with its level if it is a statistical one."""
        if self.level is None:
            return "unstable" if self.verdict is Verdict.UNSTABLE else "not certified"
        return "certified" if self.level == 1 else f"certified at {percent(self.level)}"


def tried(model: IdentifiedModel, contenders: Sequence[Contender]) -> tuple[Trial, list[Row]]:
    """Return a trial that suits all the contenders, and how each does in it."""
    limits = common_limits(contenders)
    point = resting_point(model, limits)
    rest = SimulatedPlant(model, point).rest
    metrics = [_linear_metrics(model, each, rest) for each in contenders]
    trial = trial_for(model, contenders, point, limits, metrics)
    return trial, [_row(trial, *each) for each in zip(contenders, metrics, strict=True)]


def _linear_metrics(model: IdentifiedModel, contender: Contender, rest: Array) -> Metrics:
    law = replace(contender.linearised(rest), dt=model.record.dt)
    scale = model.scale / Compensation(model.curves).slopes(rest)
    try:
        return measure(law, analysis_for(model, law.tracked, None, final=True), scale)
    except np.linalg.LinAlgError:  # the direct terms of plant and controller cancel
        return unstable_metrics(model.m)


def _certification(model: IdentifiedModel, contender: Contender) -> Certification:
    law = contender.in_log_order(contender.law)
    if contender.law.compensation.curves:
        return Certification(None, "Its curves cannot be checked against this log.")
    return certify_law(model.for_linear_controller(), law, USUAL_LEVEL)


def _row(trial: Trial, contender: Contender, metrics: Metrics) -> Row:
    model, runs, level = trial.model, None, None
    if np.isfinite(metrics.peak):
        certification = _certification(model, contender)
        runs, reason, verdict = trial.runs(contender), certification.reason, Verdict.UNCERTIFIED
        if certification.certificate:
            verdict, level = Verdict.CERTIFIED, certification.certificate._level
    elif doubt := doubt_about(model):  # such a fit cannot condemn a controller either
        verdict = Verdict.UNCERTIFIED
        reason = f"It is unstable on the model, but the model is in doubt. {doubt.message}"
    else:
        verdict = Verdict.UNSTABLE
        reason = (
            "It does not stabilise the model. Check its sign, which is for the error r - y, and "
            "the unit of its times."
        )
    per_output, per_input = np.full(len(trial.tracked), np.inf), np.full(model.m, np.inf)
    return Row(
        contender=contender,
        verdict=verdict,
        level=level,
        reason=reason,
        metrics=metrics,
        runs=runs,
        setpoint_error=_absolute_error(trial, runs.setpoint) if runs else per_output,
        load_error=_absolute_error(trial, runs.load) if runs else per_output,
        overshoot=_overshoot(trial, runs.setpoint) if runs else per_output,
        input_noise=runs.quiet.u.std(axis=0) if runs else per_input,
        travel=_travel(trial, runs.setpoint) + _travel(trial, runs.load) if runs else per_input,
    )


def _absolute_error(trial: Trial, run: Run) -> Array:
    errors = (run.y - run.setpoints)[:, trial.tracked]
    return np.asarray(np.abs(errors).sum(axis=0) * float(trial.model.record.dt))


def _overshoot(trial: Trial, run: Run) -> Array:
    """Return how far each output passes its set point after its own step, as a share of that."""
    shares = (run.y - run.setpoints)[:, trial.tracked] / trial.steps
    by_step = shares.reshape(len(trial.steps), trial.samples, -1)
    return np.asarray(by_step.max(axis=1, initial=0).diagonal())


def _travel(trial: Trial, run: Run) -> Array:
    moves = np.diff(run.u, axis=0, prepend=trial.rest[None, : trial.model.m])
    return np.asarray(np.abs(moves).sum(axis=0))
