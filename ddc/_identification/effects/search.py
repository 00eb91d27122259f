"""Forward selection of effects: each is kept only if it clearly lowers the model's BIC."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ddc._identification.effects.backlash import Backlash
from ddc._identification.effects.disturbance_outliers import DisturbanceOutliers
from ddc._identification.effects.effect import Effect
from ddc._identification.effects.friction import Friction
from ddc._identification.effects.load_step import LoadStep
from ddc._identification.effects.outliers import Outliers
from ddc._identification.effects.periodic import Periodic
from ddc._identification.effects.static_curve import StaticCurve
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.input_origin import origin
from ddc._identification.prediction_error.outputs import best_model, refitted
from ddc._identification.prediction_error.path_search import with_new_paths, with_paths
from ddc._identification.prediction_error.samples import Samples
from ddc._identification.prediction_error.search import best_order
from ddc._progress import working
from ddc._records.record import Record

#: The kinds of effect that are looked for.
KINDS: tuple[type[Effect], ...] = (
    Outliers,
    Periodic,
    Backlash,
    StaticCurve,
    LoadStep,
    Friction,
)

#: The most effects on one log, for each of its signals.
_MOST_PER_SIGNAL = 2

#: Each proposal costs a search for the model, so only the strongest few are sure of a try.
_TRIED = 2

#: An effect must lower the BIC by this much, as it is the best of many tries.
_LEAST_GAIN = 10.0

#: The effects and the linear model are refitted in turn, at most this often.
_MOST_TURNS = 4

#: A turn that gains less than this is the last.
_SMALL_GAIN = 2.0

#: New paths call for a new search for the plant if they lower the errors' variance by this share.
_NEW_PLANT_GAIN = 0.02

#: The most such searches in a row.
_MOST_SEARCHES = 3


def without(effects: Iterable[Effect], record: Record) -> Record:
    """Return the log as a linear plant would have given it."""
    for effect in sorted(effects, key=lambda effect: effect.stage):
        record = effect.removed_from(record)
    return record


@dataclass(frozen=True, eq=False)
class Explanation:
    """A log, its effects, and the linear model of what they leave."""

    logged: Record
    effects: tuple[Effect, ...]
    fit: PredictionError

    @cached_property
    def record(self) -> Record:
        """The log without the effects."""
        return without(self.effects, self.logged)

    @cached_property
    def criterion(self) -> float:
        """The BIC, in the log's own units, so that it compares across effects. Less is better."""
        samples = self.fit.samples
        units = 2 * samples.count * np.log(samples.scale[samples.m :]).sum()
        return self.fit.merit + units + sum(effect.cost(self.logged) for effect in self.effects)


def explain(logged: Record) -> Explanation | None:
    """Return the best explanation found, or None if the samples are too few for any."""
    evident = tuple(effect for kind in KINDS for effect in kind.evident_in(logged))
    disturbed = logged.d is not None
    best = _first_with_disturbances(logged, evident) if disturbed else _searched(logged, evident)
    if best is None:
        return None
    best = _polished(best)
    for _ in range(_MOST_PER_SIGNAL * (len(logged.u) + len(logged.v))):
        with working("looking for friction, curves and disturbances"):
            better = _with_one_more(best)
        if better is None:
            break
        best = _with_disturbances(better)
    return best


def _first_with_disturbances(logged: Record, evident: tuple[Effect, ...]) -> Explanation | None:
    """Find the disturbances' paths beside a small plant, since a large one would imitate them."""
    glitches = tuple(DisturbanceOutliers.candidates(logged))
    choices = [evident, (*evident, *glitches)] if glitches else [evident]
    with working("fitting the measured disturbances"):
        smalls = [each for effects in choices if (each := _small(logged, effects))]
        starts = {
            each: replace(each, fit=with_paths(each.fit, first_order=True)) for each in smalls
        }
    small = min(starts, key=lambda each: starts[each].criterion, default=None)
    if small is None:
        return _searched(logged, evident)

    def completed(start: PredictionError) -> Explanation | None:
        found = _searched(logged, small.effects, start)
        return found and _with_disturbances(_polished(found))

    best = completed(starts[small].fit)
    if best is None or not _may_cancel(best.fit):
        return best
    return _best([best, completed(with_paths(small.fit, first_order=True, at_inputs=False))])


def _small(logged: Record, effects: tuple[Effect, ...]) -> Explanation | None:
    samples = Samples.of(without(effects, logged))
    source = origin(samples)
    fit = best_order(samples, -source.direct, source.feedback, (), samples.p + 1)
    return None if fit is None else Explanation(logged, effects, fit)


def _may_cancel(fit: PredictionError) -> bool:
    """Tell whether the plant may hold modes that only serve a path at an input.

    Where an input moves with a disturbance, that is a common local minimum.
    """
    return any(path.at_input for path in fit.model.paths) and fit.model.n > fit.samples.p


def _with_disturbances(best: Explanation) -> Explanation:
    """Choose the paths of the measured disturbances, and the plant beside them, in turn."""
    if best.logged.d is None:
        return best
    with working("fitting the measured disturbances"):
        fit = with_new_paths(best.fit)
        for _ in range(_MOST_SEARCHES):
            if fit.merit > best.fit.merit - _LEAST_GAIN - _NEW_PLANT_GAIN * fit.samples.count:
                break
            best = replace(best, fit=fit)
            best = _best([best, _searched(best.logged, best.effects, fit)]) or best
            fit = with_new_paths(best.fit)
    return replace(best, fit=fit)


def _with_one_more(present: Explanation) -> Explanation | None:
    proposals = [each for kind in KINDS for each in kind.proposals(present.record, present.fit)]
    lasting = {(type(effect), effect.signal) for effect in present.effects if effect.lasting}
    proposals = [
        each for each in proposals if (type(each.effect), each.effect.signal) not in lasting
    ]
    proposals.sort(key=lambda each: -each.evidence)
    best = _best(_tried(present, each) for each in _shortlist([p.effect for p in proposals]))
    return best if best and best.criterion < present.criterion - _LEAST_GAIN else None


def _shortlist(ranked: list[Effect]) -> list[Effect]:
    """Return the first few effects, and their rivals: other lasting ones on the same signal.

    Each kind measures its evidence against a model of its own, so only a full fit can tell a curve
    from play or friction. The one that is kept first would shut the others out.
    """
    contested = {each.signal for each in ranked[:_TRIED] if each.lasting}
    rivals = [each for each in ranked[_TRIED:] if each.lasting and each.signal in contested]
    return ranked[:_TRIED] + rivals


def _best(candidates: Iterable[Explanation | None]) -> Explanation | None:
    return min(filter(None, candidates), key=lambda each: each.criterion, default=None)


def _tried(present: Explanation, effect: Effect) -> Explanation | None:
    """Add an effect. The criterion has local minima, so start both from here and afresh."""
    effects = (*present.effects, effect)
    trial = _best(
        [_searched(present.logged, effects, present.fit), _refined(present, effects, retime=True)]
    )
    if trial is None:
        return None
    polished = _polished(trial)
    if polished.criterion > trial.criterion - _LEAST_GAIN:
        return polished
    # The effects have moved, so the linear model may need fewer states or another dead time.
    return _best([polished, _searched(present.logged, polished.effects, polished.fit)])


def _searched(
    logged: Record, effects: tuple[Effect, ...], near: PredictionError | None = None
) -> Explanation | None:
    """Search afresh for the order and the dead times, which an effect may have distorted.

    The disturbances' paths start from those of `near`.
    """
    paths = near.model.paths if near else ()
    samples = Samples.of(without(effects, logged), near.samples.scale if near and paths else None)
    fit = best_model(samples, paths, near)
    return None if fit is None else Explanation(logged, effects, fit)


def _polished(best: Explanation) -> Explanation:
    """Refit each effect and the linear model in turn."""
    for _ in range(_MOST_TURNS):
        before = best.criterion
        for k, effect in enumerate(best.effects):
            others = best.effects[:k] + best.effects[k + 1 :]
            refit = effect.refitted(without(others, best.logged), best.fit)
            if refit is not effect:
                trial = _refined(best, (*others[:k], refit, *others[k:]))
                best = trial if trial and trial.criterion < best.criterion else best
        if best.criterion > before - _SMALL_GAIN:
            break
    return best


def _refined(
    near: Explanation, effects: tuple[Effect, ...], *, retime: bool = False
) -> Explanation | None:
    """Refit the linear model's parameters for slightly different effects."""
    earlier = near.fit.samples
    samples = Samples.of(without(effects, near.logged), earlier.scale)
    if samples.presumed and not earlier.presumed:
        samples = samples.restless()
    fit = refitted(near.fit, samples, retime=retime)
    return None if fit is None else Explanation(near.logged, effects, fit)
