"""The result of `compare`: a table, the conditions of its trial, and a plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from ddc._arguments import listing
from ddc._checks.logger_order import SHIFTED, one_sample_later, shifted_finding
from ddc._identification.effects.backlash import Backlash
from ddc._identification.model import IdentifiedModel
from ddc._loops.comparison.contenders import DERIVATIVE_GAIN_LIMIT, contenders_for
from ddc._loops.comparison.rows import Row, Verdict, tried
from ddc._loops.comparison.trial import Trial
from ddc._numerics.linalg import Array
from ddc._records.signals import describe_time
from ddc._report import Displayed, Report

if TYPE_CHECKING:
    import pandas as pd

#: The width of the figure, and the height of each row of its axes, in inches.
_FIGURE_WIDTH = 10.0
_ROW_HEIGHT = 2.6


def compare_on_model(model: IdentifiedModel, controllers: Mapping[str, object]) -> "Comparison":
    """Put all the controllers through one trial on `model`."""
    contenders = contenders_for(model, controllers)
    for each in contenders:
        m, law = model.m, each.linearised(model.logged_point, model.record)
        if (np.abs(law.blocks.y[:m]) @ np.abs(model.plant.D[:, model.plant.delay == 0])).any():
            # No rig closes a loop within one sample, so suspect the logger's order.
            model = one_sample_later(model)
            break
    with np.errstate(all="ignore"):
        trial, rows = tried(model, contenders)
    return Comparison(trial, rows)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """Controllers side by side. `ddc.compare` makes one; print it for the table and its terms."""

    _trial: Trial
    _rows: Sequence[Row]

    @property
    def table(self) -> "pd.DataFrame":
        """The figures, with a row for each name. `ddc.compare` explains the columns."""
        import pandas as pd

        rows, record = self._rows, self._trial.model.record
        columns: dict[str, list[Any]] = {
            "setpoint_error": [row.setpoint_error.sum() for row in rows],
            "load_error": [row.load_error.sum() for row in rows],
            "overshoot": [row.overshoot.max() for row in rows],
            "peak": [row.metrics.peak for row in rows],
            "input_noise": [row.input_noise.sum() for row in rows],
            "travel": [row.travel.sum() for row in rows],
            "stable": [bool(np.isfinite(row.metrics.peak)) for row in rows],
            "certified": [row.verdict is Verdict.CERTIFIED for row in rows],
            "verdict": [row.verdict_text for row in rows],
        }
        for figure, signals in (
            ("setpoint_error", self._outputs),
            ("load_error", self._outputs),
            ("input_noise", record.inputs),
            ("travel", record.inputs),
        ):
            if len(signals) > 1:
                for i, signal in enumerate(signals):
                    columns[f"{figure}[{signal}]"] = [getattr(row, figure)[i] for row in rows]
        return pd.DataFrame(columns, index=pd.Index([row.name for row in rows], name="controller"))

    def plot(self, *, ax: Any = None, title: str | None = None) -> ct.ControlPlot:
        """Plot all the responses: to set points on the left, and to loads on the right.

        Parameters
        ----------
        ax : array of matplotlib.axes.Axes, optional
            Two columns, with a row for each tracked output and then for each input. By default, a
            new figure.
        title : str, optional
            The figure's title.
        """
        import matplotlib.pyplot as plt

        from ddc._loops.comparison.plot import draw_responses
        from ddc._plots.canvas import Canvas

        count, axes = self._plot_rows, ax
        if ax is None:
            size = _FIGURE_WIDTH, _ROW_HEIGHT * count + 0.6
            axes = plt.subplots(count, 2, figsize=size, sharex="col", layout="constrained")[1]
            title = "Responses on the log's model" if title is None else title
        canvas = Canvas(axes, 2 * count)
        if len(canvas.axes) < 2 * count:
            raise ValueError(f"ax must hold {count} rows of 2 axes, not {len(canvas.axes)} axes.")
        draw_responses(canvas.axes, self._trial, self._rows)
        drawn = canvas.finish(title, "")
        return ct.ControlPlot(drawn.lines.reshape(-1, 2), drawn.axes.reshape(-1, 2), drawn.figure)

    @property
    def _outputs(self) -> list[str]:
        return [self._trial.model.record.measured[i] for i in self._trial.tracked]

    @property
    def _plot_rows(self) -> int:
        return len(self._trial.tracked) + self._trial.model.m

    def _cells(self) -> list[list[str]]:
        """Return the table as plain text, with its head first."""
        head = ["", "set-point error", "load error", "overshoot", "peak", "input noise", "travel"]
        cells = [[*head, "verdict"]]
        for row in self._rows:
            overshoot = f"{row.overshoot.max():.0%}" if row.runs else "-"
            errors = [_figure(row.setpoint_error.sum()), _figure(row.load_error.sum())]
            effort = [_figure(row.input_noise.sum()), _figure(row.travel.sum())]
            peak = _figure(row.metrics.peak)
            cells.append([row.name, *errors, overshoot, peak, *effort, row.verdict_text])
        return cells

    @property
    def _reasons(self) -> list[str]:
        """What the table's rows need said, each after the controller's name."""
        trial, sentences = self._trial, []
        duration = trial.samples * float(trial.model.record.dt)
        for row in self._rows:
            if row.reason:
                sentences.append(f"{row.name}: {row.reason}")
            if row.runs is None and np.isfinite(row.metrics.peak):
                sentences.append(
                    f"{row.name}: It is stable for small signals, but runs away in this trial, "
                    "with the limits and the plant's effects."
                )
            elif row.runs and any(
                duration < time < np.inf
                for time in (row.metrics.settling_time, row.metrics.recovery_time)
            ):
                sentences.append(
                    f"{row.name}: It has not settled when the trial ends, so its errors go on."
                )
        return sentences

    @property
    def _conditions(self) -> list[str]:
        """The trial, and what the figures mean, as sentences."""
        trial, model = self._trial, self._trial.model
        record, m = model.record, model.m
        duration = describe_time(trial.samples * float(record.dt), record.dt, record.unit)
        rest = _each(trial.rest, record.inputs + record.measured, "{name} = {size:.4g}")
        steps = _each(trial.steps, self._outputs, "{size:+g} in {name}")
        loads = _each(trial.loads, record.inputs, "{size:+g} added to {name}")
        sentences = [
            f"Each run starts from rest at {rest}. One has a set-point step of {steps}, and one a "
            f"load of {loads}. Each step is followed for {duration}."
        ]
        noise = np.hypot(trial.noise, trial.resolution / np.sqrt(12))
        if noise.any():
            sizes = _each(noise, record.measured, "{size:.2g} in {name}")
            sentences.append(f"All meet the same sensor noise, with a deviation of {sizes}.")
        if effects := _effects(model):
            sentences.append(f"The model has {listing(effects)}.")
        # A certified row has this among its own cautions.
        if record.noted(SHIFTED.code) and all(row.level is None for row in self._rows):
            sentences.append(shifted_finding().message)
        sentences.append(self._limits_sentence())
        if any(row.contender.standard_form for row in self._rows):
            sentences.append(
                "(Kc, Ti, Td) is the standard form, with anti-windup. Its derivative acts on the "
                f"measurement, through a filter of Td / {DERIVATIVE_GAIN_LIMIT}."
            )
        if any(row.contender.continuous for row in self._rows):
            sentences.append(
                "A continuous system is sampled with a zero-order hold, or with backward "
                "differences if it has a pure derivative."
            )
        meaning = (
            "Errors are integrated absolute errors, and peak is the sensitivity's. Input noise is "
            "the input's standard deviation at rest, and travel is all its movement in both runs."
        )
        if m > 1:
            meaning += " Errors, noise and travel are summed over the signals, in their own units."
        return [*sentences, meaning]

    def _limits_sentence(self) -> str:
        limits, names = self._trial.limits, self._trial.model.record.inputs
        ranges = [
            f"{name} from {low:g} to {high:g}"
            for name, (low, high) in zip(names, limits.T, strict=True)
            if np.isfinite(low) or np.isfinite(high)
        ]
        if not ranges:
            return "No input is limited, since no design with limits is among the controllers."
        own = [row.contender.limits for row in self._rows]
        if all(((each == limits) | np.isinf(each)).all() for each in own):
            return f"All are limited to {listing(ranges)}."
        return f"Designs keep their own limits. The others have the tightest: {listing(ranges)}."

    def _report(self) -> Report:
        count = len(self._rows)
        heading = f"{count} controller{'' if count == 1 else 's'} on the model of this log"
        return Report(heading, [*self._reasons, *self._conditions], ())

    def __repr__(self) -> str:
        cells, (heading, *sentences) = self._cells(), self._report().text().split("\n")
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = []
        for name, *figures, verdict in cells:
            aligned = map(str.rjust, figures, widths[1:-1])
            lines.append("  ".join(["", name.ljust(widths[0]), *aligned, verdict]))
        return "\n".join([heading, *lines, "", *sentences])

    def _repr_html_(self) -> str:
        head, *body = self._cells()
        rows = ["".join(f"<th>{escape(cell)}</th>" for cell in head)]
        rows += ["".join(f"<td>{escape(cell)}</td>" for cell in cells) for cells in body]
        table = "".join(f"<tr>{row}</tr>" for row in rows)
        # The classes keep MathJax from typesetting the dollar signs in a name.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore">{table}</table>{self._report().html()}'
        )


def _figure(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}" if np.isfinite(value) else "-"


def _each(sizes: Array, names: Sequence[str], template: str) -> str:
    pairs = zip(sizes, names, strict=True)
    return listing([template.format(size=size, name=name) for size, name in pairs], len(names))


def _effects(model: IdentifiedModel) -> list[str]:
    """Name the effects that the simulated plant has."""
    names, effects = model.record.inputs + model.record.measured, []
    for effect in model.effects:
        if isinstance(effect, Backlash):
            effects.append(f"{effect.play:.3g} of backlash in {names[effect.signal]}")
        elif effect.friction:
            effects.append(f"{effect.friction:.3g} of friction in {names[effect.signal]}")
        elif effect.curve:
            effects.append(f"a curve in {names[effect.signal]}")
    return effects
