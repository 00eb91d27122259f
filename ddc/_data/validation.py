"""Whether to believe the compact model: how well it reproduces samples that it has not seen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from ddc._arguments import listing
from ddc._checks.table import remarks_about
from ddc._checks.trust import checked_model
from ddc._errors import DataError, ExcitationError, warn
from ddc._identification.description import describe
from ddc._identification.effects.effect import Effect, Sketch, Stage
from ddc._identification.effects.outliers import Outliers
from ddc._identification.model import IdentifiedModel
from ddc._identification.replay import Replay, replay_with_effects
from ddc._identification.score import Grade, ModelFit, events_of, head_lengths, score
from ddc._models.closed_loop import same_period
from ddc._numerics.linalg import Array
from ddc._records.record import Record
from ddc._report import Displayed, Report


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Displayed):
    """How well the compact model reproduces samples that it was not fitted to.

    `InputOutputData.validate` makes these; print one for the verdict.

    Attributes
    ----------
    fit : ndarray
        One percentage per output. 100 is perfect, and 0 is an error as large as the output's
        standard deviation over the log. Noise lowers it, even for a perfect model; outliers and
        modelled disturbances count in neither. It is NaN if
        nothing could be held out, and for an output that never moves.
    """

    fit: Array
    _record: Record
    _replay: Replay
    #: Whether the scored samples are a part of the model's own log.
    _split: bool
    _summary: Report
    #: Each effect's picture, under the code of its finding.
    _sketches: tuple[tuple[str, Sketch], ...]

    def plot(self, *, ax: Any = None, title: str | None = None) -> ct.ControlPlot:
        """Plot the model's outputs over the log's, above the inputs and any disturbances.

        Held-out samples are shaded, and outliers are marked.
        A new figure also has a small panel for each other effect, such as a
        curve, friction or a periodic disturbance.

        Parameters
        ----------
        ax : array of matplotlib.axes.Axes, optional
            Where to draw: one per output, one for the inputs and one for any disturbances, or fewer
            for the first of these. By default, a new figure.
        title : str, optional
            The figure's title.
        """
        from ddc._plots.validation import plot_validation

        played = self._replay
        return plot_validation(
            self._record,
            modelled=played.y,
            held_out=played.scored & self._split,
            wrong=played.wrong,
            sketches=self._sketches,
            ahead=played.ahead,
            fit=self.fit,
            verdict=self._summary.verdict,
            ax=ax,
            title=title,
        )

    def _report(self) -> Report:
        return self._summary


def against(compact: IdentifiedModel, other: Record) -> Validation:
    """Score the model on a log that `matched` has accepted."""
    played = replay_with_effects(compact, other, _events_in(other), [0] * len(other.lengths))
    if not played.scored.any():
        raise DataError(
            "The other log's experiments are too short to test the model: their dead time, start "
            "and offset would explain them whole. Record a longer one."
        )
    return _scored(compact, compact, other, played, split=False)


def held_out(compact: IdentifiedModel) -> Validation:
    """Fit a model to the head of the log that gave `compact`, and score it on the rest."""
    record = compact.logged
    lengths = [length for length, _ in record.lengths]
    seen = head_lengths(record)
    kept = np.concatenate([np.arange(n) < k for n, k in zip(lengths, seen, strict=True)])
    spans = tuple((k, k) for k in seen if k)
    try:
        d = None if record.d is None else record.d[:, kept]
        head = checked_model(
            replace(record, u=record.u[:, kept], v=record.v[:, kept], d=d, lengths=spans)
        )
    except ExcitationError:
        return _untested(compact, record, "The first three quarters of the log support no model")
    played = replay_with_effects(head, record, events_of(compact), seen)
    if not played.scored.any():
        return _untested(compact, record, "The experiments are too short")
    return _scored(compact, head, record, played, split=True)


def _events_in(log: Record) -> tuple[Effect, ...]:
    """Find another log's events with a model of its own, so they cannot excuse the tested one."""
    try:
        return events_of(checked_model(log))
    except ExcitationError:
        return tuple(Outliers.evident_in(log))


def matched(other: Record, record: Record) -> Record:
    """Return `other` with its signals in the order of `record`, if it is a log of the same kind."""
    crossed = (set(other.inputs) & set(record.measured)) | (
        set(other.measured) & set(record.inputs)
    )
    if crossed:
        raise DataError(
            f"{listing(sorted(crossed))}: an input of one log is an output of the other. Give "
            "both logs the same inputs and outputs."
        )
    if not same_period(other.dt, record.dt):
        raise DataError(
            f"The other log has dt={other.dt:g}, but the model has dt={record.dt:g}. Give both in "
            "one unit, and resample the faster log to the period of the slower."
        )
    u = _counterparts("inputs", other.inputs, record.inputs)
    y = _counterparts("outputs", other.measured, record.measured)
    d = None
    if record.disturbances:
        if other.d is None:
            raise DataError(
                f"The model needs the disturbances {listing(record.disturbances)}, and the other "
                "log has none. Read it with the same disturbances."
            )
        d = other.d[_counterparts("disturbances", other.disturbances, record.disturbances)]
    rest = None if other.rest is None else other.rest[u]
    order = u + [len(u) + place for place in y]
    return replace(
        other,
        u=other.u[u],
        v=other.v[y],
        d=d,
        disturbances=record.disturbances,
        inputs=record.inputs,
        measured=record.measured,
        origin=None if other.origin is None else other.origin[order],
        subtracted=None if other.subtracted is None else other.subtracted[order],
        rest=rest,
    )


def _counterparts(kind: str, theirs: tuple[str, ...], ours: tuple[str, ...]) -> list[int]:
    """Return the place in `theirs` of each of `ours`: by name, and for the rest by position."""
    if len(theirs) != len(ours):
        raise DataError(
            f"The other log's {kind} are {listing(theirs)}, but the model's are {listing(ours)}. "
            f"Give both logs the same number of {kind}."
        )
    places: dict[str, int] = {}
    for spelling in (str, str.casefold):
        for place, their_name in enumerate(theirs):
            for name in ours:
                free = name not in places and place not in places.values()
                if free and spelling(name) == spelling(their_name):
                    places[name] = place
    unmatched = [name for name in ours if name not in places]
    left = [place for place in range(len(theirs)) if place not in places.values()]
    places.update(zip(unmatched, left, strict=True))
    if unmatched and len(ours) > 1:  # a single signal leaves no choice
        pairs = listing([f"{theirs[places[name]]} as {name}" for name in unmatched])
        warn(
            f"The other log's {kind} have other names, so they were taken by position: {pairs}. "
            "If that is wrong, give both logs the same names."
        )
    return [places[name] for name in ours]


def _untested(compact: IdentifiedModel, record: Record, reason: str) -> Validation:
    sentence = (
        f"{reason}, so nothing could be held out, and the fit is NaN. The plot shows the model on "
        "its own samples. Record a second log, and call validate(other)."
    )
    facts = [("model", describe(compact))]
    report = Report(
        "Validation: not tested", [sentence, *map(str, remarks_about(compact))], facts, False
    )
    seen = [length for length, _ in record.lengths]
    played = replay_with_effects(compact, record, events_of(compact), seen)
    fit = np.full(len(record.v), np.nan)
    return Validation(fit, record, played, False, report, _sketches(compact, record, played))


def _sketches(
    model: IdentifiedModel, log: Record, played: Replay
) -> tuple[tuple[str, Sketch], ...]:
    """Picture the model's lasting effects and the log's events. Outliers show on the trace."""
    shown = [(effect, model.logged) for effect in model.effects if effect.lasting]
    shown += [(event, log) for event in played.events if not isinstance(event, Outliers)]
    return tuple((effect.finding(record).code, effect.sketch(record)) for effect, record in shown)


def _scored(
    whole: IdentifiedModel, tested: IdentifiedModel, log: Record, played: Replay, split: bool
) -> Validation:
    model_fit, error = score(tested, log, played)
    fit = model_fit.percent
    verdict, advice, good = _judgement(model_fit, log)
    if _disturbed(played) and good is not False:
        verdict += ", apart from disturbances"
    if not _moved(log, played).any():
        verdict, good = f"{verdict}, but the test is weak", None if good else good

    def each(values: Array, form: str) -> str:
        return listing(
            [f"{name} {form.format(v)}" for name, v in zip(log.measured, values, strict=True)]
        )

    facts = [("fit", each(fit, "{:.1f}%")), ("typical error", each(error, "{:.2g}"))]
    facts.append(("model", describe(whole)))
    if split and _structure(tested) != _structure(whole):
        facts.append(("without the tail", describe(tested)))
    where = "held out from a second fit" if split else "of the other log"
    facts.append(("tested on", f"{played.scored.sum()} samples {where}"))
    sentences = [advice, *_caveats(log, played), *map(str, remarks_about(whole))]
    if not split:
        sentences += [f"In the other log, {event.finding(log)}" for event in played.events]
    report = Report(f"Validation: {verdict}", sentences, facts, good)
    return Validation(fit, log, played, split, report, _sketches(whole, log, played))


def _structure(model: IdentifiedModel) -> tuple[object, ...]:
    """Return what two fits of one plant should share: order, dead times and lasting effects."""
    effects = {(type(effect), effect.signal) for effect in model.effects if effect.lasting}
    delays = model.plant.delay
    return len(model.plant.A), delays.min(), delays.max(), effects


def _judgement(model_fit: ModelFit, log: Record) -> tuple[str, str, bool | None]:
    """Return the verdict, what follows from it, and whether that is good news."""
    fit, grade, worst = model_fit.percent, model_fit.grade, model_fit.worst
    if grade is Grade.UNTESTED:
        still = listing([log.measured[i] for i in np.flatnonzero(np.isnan(fit))])
        return "not tested", f"The output {still} never moves in this log. Check its sensor.", False
    if grade is Grade.GOOD:
        advice = (
            "It reproduces samples that it has not seen. Believe it over the range of this log."
        )
        return "the model fits well", advice, True
    if grade is Grade.NOISY:
        advice = (
            f"What it misses of {log.measured[int(np.argmin(fit))]} is no more than the noise. "
            "Larger or longer steps in the inputs would test it better."
        )
        return "the model fits as well as the noise allows", advice, None
    causes = (
        "Look at plot() for disturbances, drift or nonlinearity, and record a longer log near one "
        "operating point."
    )
    if grade is Grade.ROUGH:
        advice = f"It misses a part of {log.measured[worst]}, so start any controller with care."
        return "the model fits roughly", f"{advice} {causes}", None
    advice = f"It misses most of what {log.measured[worst]} does, so do not rely on it."
    return "the model fits poorly", f"{advice} {causes}", False


def _moved(log: Record, played: Replay) -> Array:
    """Tell which inputs change during the scored samples."""
    before = [u[:, :1] if log.rest is None else log.rest[:, None] for u, _ in log.experiments()]
    runs = zip(log.experiments(), before, strict=True)
    changes = np.hstack([np.diff(u, prepend=start) != 0 for (u, _), start in runs])
    return np.asarray(changes[:, played.scored].any(axis=1))


def _disturbed(played: Replay) -> bool:
    return any(event.stage is not Stage.GLITCH for event in played.events)


def _caveats(log: Record, played: Replay) -> Iterator[str]:
    if played.ahead:
        yield (
            "The model is unstable or integrates, so it cannot be simulated from the inputs alone. "
            f"It predicts {played.ahead} samples ahead instead, which is an easier test."
        )
    if _disturbed(played):
        yield (
            "The disturbances were estimated from the whole tested log. They count neither as "
            "errors nor as a part of the response."
        )
    if still := [log.inputs[j] for j in np.flatnonzero(~_moved(log, played))]:
        yield (
            f"The tested samples hold no change in {listing(still)}, so they say little of how "
            "fast the plant responds. For that, validate against a log with other steps."
        )
