"""What a comparison finds for each controller: its figures and its verdict."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from ddc._design.metrics import Metrics
from ddc._identification.model import IdentifiedModel
from ddc._loops.analysis.step_response import measure, unstable_metrics
from ddc._loops.comparison.contenders import Contender
from ddc._loops.comparison.simulated_plant import SimulatedPlant
from ddc._loops.comparison.trial import Run, Runs, Trial, common_limits, resting_point, trial_for
from ddc._loops.judgement import Obstacle, judge_design, judge_law
from ddc._loops.specification import USUAL_LEVEL, analysis_for
from ddc._models.compensation import Compensation
from ddc._numerics.linalg import Array
from ddc._report import percent

_UNSTABLE = "It does not stabilise the model at the operating point."

_CHECK_THE_SETTINGS = (
    "Its gain may be too high. Also check its sign, which is for the error r - y, and the unit of "
    "its times."
)

_UNSTABLE_ELSEWHERE = (
    "It is stable at the operating point, but not at all the gains that the plant's curves give."
)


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
    law = contender.linearised(rest, model.record)
    scale = model.scale / Compensation(model.curves).slopes(rest)
    try:
        return measure(law, analysis_for(model, law.tracked, None, final=True), scale)
    except np.linalg.LinAlgError:  # the direct terms of plant and controller cancel
        return unstable_metrics(model.m)


def _verdict(
    model: IdentifiedModel, contender: Contender, *, stable: bool
) -> tuple[Verdict, float | None, str | None]:
    """Return the verdict, level and reason of a `Row`. `stable` is at the operating point."""
    if contender.design is None:
        judgement = judge_law(contender.law, model, USUAL_LEVEL)
    else:
        judgement = judge_design(contender.design, model, USUAL_LEVEL)
    # A fit that is in doubt cannot condemn a controller, nor can one that lacks a design's terms.
    if judgement.obstacle in (Obstacle.DOUBTFUL_LOG, Obstacle.NOT_APPLICABLE):
        aside = "" if stable else "It is unstable on the model, which may not be the plant. "
        return Verdict.UNCERTIFIED, None, f"{aside}{judgement.reason}"
    if not stable and contender.design is None:
        return Verdict.UNSTABLE, None, f"{_UNSTABLE} {_CHECK_THE_SETTINGS}"
    if not stable:
        reason = judgement.reason if judgement.obstacle is Obstacle.UNSTABLE else _UNSTABLE
        return Verdict.UNSTABLE, None, reason
    if judgement.certificate:
        return Verdict.CERTIFIED, judgement.certificate._level, " ".join(judgement.cautions) or None
    if judgement.obstacle is Obstacle.UNSTABLE and model.curves:
        return Verdict.UNCERTIFIED, None, _UNSTABLE_ELSEWHERE
    return Verdict.UNCERTIFIED, None, judgement.reason


def _row(trial: Trial, contender: Contender, metrics: Metrics) -> Row:
    model, stable = trial.model, bool(np.isfinite(metrics.peak))
    verdict, level, reason = _verdict(model, contender, stable=stable)
    runs = trial.runs(contender) if stable else None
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
        input_noise=_input_noise(trial, runs.quiet) if runs else per_input,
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


def _input_noise(trial: Trial, run: Run) -> Array:
    if not (trial.noise.any() or trial.resolution.any()):
        return np.zeros(trial.model.m)  # the run holds rounding errors alone
    return np.asarray((run.u - run.u[0]).std(axis=0))


def _travel(trial: Trial, run: Run) -> Array:
    moves = np.diff(run.u, axis=0, prepend=trial.rest[None, : trial.model.m])
    return np.asarray(np.abs(moves).sum(axis=0))
