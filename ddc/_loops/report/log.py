"""The part of a page that shows the log, with the model over it."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ddc._arguments import listing
from ddc._design.design import Design
from ddc._design.logged import Logged
from ddc._errors import DataError, DDCError
from ddc._identification.effects.effect import Sketch
from ddc._identification.effects.outliers import Outliers
from ddc._identification.model import IdentifiedModel
from ddc._identification.replay import replay_with_effects
from ddc._identification.score import Grade, events_of, fit_on_own_log
from ddc._loops.report.figures import FULL_WIDTH, HALF_WIDTH, Picture, picture
from ddc._models.closed_loop import same_period
from ddc._plots.canvas import label_axes
from ddc._plots.experiment import MOST_SIGNALS, plot_samples
from ddc._plots.validation import plot_validation
from ddc._records.record import Record, fingerprint

#: The height of each signal's panel, in inches.
_PANEL_HEIGHT = 1.5

#: A figure of many panels still fits on a sheet of paper at this height, in inches.
_GREATEST_HEIGHT = 10.0

_GRADES = {
    Grade.GOOD: "The model reproduces this log well.",
    Grade.NOISY: "The model reproduces this log as well as its noise allows.",
    Grade.ROUGH: "The model reproduces this log only roughly.",
    Grade.POOR: "The model reproduces this log poorly, so do not rely on what it predicts.",
    Grade.UNTESTED: "An output never moves in this log, so the model could not be tested.",
}


@dataclass(frozen=True)
class LogSection:
    """What a page says and shows of a log."""

    sentences: list[str]
    pictures: list[Picture]
    #: Whether a model is drawn over the samples.
    modelled: bool = False


def require_same_shape(design: Design, record: Record) -> None:
    """Refuse a log that cannot be of the design's plant."""
    m, p = map(len, design.operating_point)
    if (len(record.inputs), len(record.measured)) != (m, p):
        raise DataError(
            f"data has the inputs {listing(record.inputs)} and the measurements "
            f"{listing(record.measured)}, but the design has {m} and {p} of them. Pass a log of "
            "the design's own signals, or leave data out."
        )


def is_own_log(data: Logged, digest: str | None, dt: float, *, tuned: bool) -> bool:
    """Tell whether `data` has this `digest` and period. If `tuned`, so may its model."""
    if not same_period(data._record.dt, dt):
        return False
    if fingerprint(data._record) == digest:
        return True
    if not tuned:
        return False
    try:  # a designer may have dropped the last state, or shifted the outputs by a sample
        return fingerprint(data._loop_model.logged) == digest
    except DDCError:
        return False


def samples_alone(record: Record, *sentences: str) -> LogSection:
    """Show a log without a model."""
    rows = len(record.inputs + record.measured + record.disturbances)
    if rows > MOST_SIGNALS:
        rows = 3 if record.disturbances else 2
    shown = picture(
        lambda axes: plot_samples(record, "measurements", axes, None, None),
        "The measurements, above the inputs that moved them.",
        width=FULL_WIDTH,
        height=_height(rows),
        rows=rows,
    )
    return LogSection([_extent(record), *sentences], [shown])


def model_over_log(data: Logged) -> LogSection:
    """Show a log with its own compact model, or say why it has none."""
    try:
        model = data._loop_model
    except DDCError as error:
        return samples_alone(data._record, f"No model could be fitted to it. {error}")
    record, fit = model.logged, fit_on_own_log(model)
    if fit is None:
        return samples_alone(record, "Its experiments are too short to run the model over them.")
    played = replay_with_effects(model, record, events_of(model), [0] * len(record.lengths))

    def draw(axes: Any) -> None:
        plot_validation(
            record,
            modelled=played.y,
            held_out=np.zeros_like(played.scored),
            wrong=played.wrong,
            sketches=(),
            ahead=played.ahead,
            fit=fit.percent,
            verdict="",
            ax=axes,
            title=None,
        )

    rows = len(record.measured) + (2 if record.disturbances else 1)
    caption = (
        "Grey is what was measured, and blue is the model's answer to the inputs below. A fit of "
        "100% is perfect, and 0% is no better than a flat line. The model was fitted to these "
        "same samples."
    )
    shown = picture(draw, caption, width=FULL_WIDTH, height=_height(rows), rows=rows)
    sentences = [_extent(record), _GRADES[fit.grade]]
    return LogSection(sentences, [shown, *_effects(model)], modelled=True)


def _height(rows: int) -> float:
    return min(_PANEL_HEIGHT * (rows + 0.5), _GREATEST_HEIGHT)


def _extent(record: Record) -> str:
    runs = len(record.lengths)
    parts = f", in {runs} experiments" if runs > 1 else ""
    return (
        f"The log holds {record.u.shape[1]} samples of {listing(record.inputs)} and of the "
        f"measured {listing(record.measured)}{parts}."
    )


def _effects(model: IdentifiedModel) -> list[Picture]:
    """Picture each effect beside the linear plant. Outliers show on the trace instead."""
    pictures = []
    for effect in model.effects:
        if not isinstance(effect, Outliers):
            name = effect.finding(model.logged).code.replace("_", " ")
            draw = partial(_draw_sketch, effect.sketch(model.logged))
            pictures.append(picture(draw, f"Also modelled: {name}.", width=HALF_WIDTH, height=2.6))
    return pictures


def _draw_sketch(sketch: Sketch, axes: Any) -> None:
    ax = axes[0, 0]
    ax.plot(sketch.x, sketch.y, "." if sketch.scattered else "-", color="navy")
    ax.grid(True, alpha=0.3)
    label_axes(ax, sketch.x_label, sketch.y_label)
