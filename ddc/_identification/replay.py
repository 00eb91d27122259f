"""A compact model run over a log, with each experiment's own start and offset."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ddc._identification.effects.effect import Effect
from ddc._identification.effects.outliers import Outliers
from ddc._identification.effects.search import without
from ddc._identification.model import IdentifiedModel
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.prediction_error.predictor import Predictor, radius
from ddc._identification.prediction_error.samples import lagged
from ddc._models.observers import observer_gain
from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace
from ddc._records.record import Group, Record

#: A mode that grows more than this over a run cannot be simulated: it would magnify the noise.
_GROWTH = 10.0

#: If disturbances reach the state, neither can a mode that keeps this share of its size over a
#: run: it sums them.
_KEPT = 0.5

#: A prediction looks about as far ahead as its plant takes to grow by e, but at least this far.
_NEAREST = 3

#: It looks at most this many samples ahead.
_FARTHEST = 100

#: A run whose inputs each change no more often than this is a step test.
_FEW_CHANGES = 3

#: Outputs whose slope is within this many standard errors of zero are at rest.
_STILL = 4.0

#: A disturbance that keeps its value for this many first samples is taken to have done so before.
_CALM_SAMPLES = 3


class Replay(NamedTuple):
    """The model's outputs, shaped like the log's, and NaN where it has none."""

    y: Array
    #: Which samples count for the score, and how many of those went into starts and offsets.
    scored: Array
    spent: float
    #: How many samples ahead the model predicted, or None if it saw the inputs alone.
    ahead: int | None
    #: What happened in the log beside the plant's response. `y` includes all but the outliers.
    events: tuple[Effect, ...]
    #: Which readings are outliers, shaped like `y`.
    wrong: Array
    #: The log's outputs without the events.
    undisturbed: Array


def replay_with_effects(
    compact: IdentifiedModel, record: Record, events: tuple[Effect, ...], seen: Sequence[int]
) -> Replay:
    """Run the model, with its lasting effects, over a log in which `events` happened.

    It was fitted to the first `seen` samples of each experiment. Those fix the start and the
    offset, and the others are scored. An experiment with none has both fitted to all of it.
    """
    player = _player(compact, max(length for length, _ in record.lengths))
    lasting = [effect for effect in compact.effects if effect.lasting]
    effects = sorted([*lasting, *events], key=lambda effect: effect.stage)

    def logged(outputs: Array, present: list[Effect]) -> Array:
        for k in reversed(range(len(present))):
            outputs = present[k].restored(outputs, without(present[:k], record))
        return outputs

    linear = without(effects, record)
    y, scored, spent = _linear_replay(compact, player, linear, seen)
    plant_only = [effect for effect in effects if effect.lasting]
    undisturbed = logged(linear.v, plant_only) if events else record.v
    if events and not np.array_equal(inputs := without(plant_only, record).u, linear.u):
        # A load at an input acts through the plant.
        load = _load_response(compact, player, linear.u - inputs, record)
        undisturbed = logged(linear.v - load, plant_only)
    wrong = np.zeros(record.v.shape, bool)
    for event in events:
        if isinstance(event, Outliers):
            wrong[event.signal - compact.m, event.samples] = True
    return Replay(logged(y, effects), scored, spent, player.ahead, events, wrong, undisturbed)


def _load_response(
    compact: IdentifiedModel, player: "_Player", loads: Array, record: Record
) -> Array:
    """Return what `loads` at the inputs add to the outputs, or zero if that has no bound."""
    plant, outputs = player.plant, []
    if player.ahead:
        return np.zeros(record.v.shape)
    for u, _ in replace(record, u=loads / compact.scale[: compact.m, None]).experiments():
        u = np.pad(u - u[:, :1], ((0, plant.width - len(u)), (0, 0)))
        late = np.array([lagged(u[j], k) for j, k in zip(plant.source, plant.delay, strict=True)])
        outputs.append(player.response(plant.B, late) + plant.D @ late)
    return np.hstack(outputs) * compact.scale[compact.m :, None]


def _linear_replay(
    compact: IdentifiedModel, player: "_Player", record: Record, seen: Sequence[int]
) -> tuple[Array, Array, float]:
    """Return the first three fields of a `Replay`, for a log without effects."""
    (u_scale, y_scale), outputs, scored = np.split(compact.scale[:, None], [compact.m]), [], []
    rest, spent = None if record.rest is None else record.rest[:, None] / u_scale, 0.0
    for run, count in zip(record.runs(), seen, strict=True):
        u, y = run[Group.INPUTS], run[Group.MEASURED]
        d = run.get(Group.DISTURBANCES, u[:0])
        errors, terms = player.errors(u / u_scale, d, y / y_scale, rest, count or None)
        outputs.append(y - errors * y_scale)
        scored.append(np.isfinite(errors[0]) & (np.arange(y.shape[1]) >= count))
        spent += 0 if count else terms / len(y)
    return np.hstack(outputs), np.concatenate(scored), spent


@dataclass(frozen=True, eq=False)
class _Player:
    """The plant from ``[u; d]``, and its observer; which has no gain unless it predicts `ahead`."""

    plant: DelayedStateSpace
    observer: Predictor
    gain: Array
    ahead: int | None

    def errors(
        self, u: Array, d: Array, y: Array, rest: Array | None, stop: int | None
    ) -> tuple[Array, int]:
        """Return one run's errors, and the number of terms that were fitted up to `stop`."""
        plant, (p, length) = self.plant, y.shape
        rested = rest is not None or _rested(u, y)
        first = 0 if rested else int(plant.delay.max())
        d = d - d[:, :1]
        acting = plant.source[plant.source >= len(u)] - len(u)
        own_start = self.ahead is not None or not rested or bool(d[acting, :_CALM_SAMPLES].any())
        count, errors = p + own_start * len(plant.A), np.full(y.shape, np.nan)
        if p * ((stop or length) - first) < 2 * count:
            return errors, 0
        u, y = u - (u[:, :1] if rest is None else rest), (y - y[:, :1])[:, first:]
        u = np.vstack([u, d])
        late = np.array([lagged(u[j], k) for j, k in zip(plant.source, plant.delay, strict=True)])
        y = y - plant.D @ late[:, first:]
        raw = y - self.response(plant.B, late[:, first:])
        if self.ahead:
            raw -= self.response(self.gain, y)
        terms = np.repeat(np.eye(p)[:, None], y.shape[1], axis=1)
        if own_start:  # a constant push on the state stands for its start, and for a steady drift
            stages = self.observer.stages(lagged(np.ones(y.shape[1])))
            terms = np.dstack([terms, stages.T @ self.observer.weights.swapaxes(0, 1)])
        known = slice(None if stop is None else stop - first)
        columns = terms[:, known].reshape(-1, count)
        sizes = np.linalg.norm(columns, axis=0) + 1e-300
        amounts = np.linalg.lstsq(columns / sizes, raw[:, known].ravel(), rcond=None)[0] / sizes
        errors[:, first:] = self._further(raw - terms @ amounts)
        return errors, count

    def response(self, B: Array, signals: Array) -> Array:
        """Return the outputs, from rest, when `signals` enter the state through `B`."""
        weights, total = self.observer.weights @ B, np.zeros((len(self.plant.C), signals.shape[1]))
        for j, signal in enumerate(lagged(signals)):
            total += weights[..., j].T @ self.observer.stages(signal)
        return total

    def _further(self, errors: Array) -> Array:
        """Turn the errors of predicting one sample ahead into those of predicting `ahead`."""
        total, moved = errors.copy(), self.gain
        for k in range(1, self.ahead or 1):
            total += self.plant.C @ moved @ lagged(errors, k)
            moved = self.plant.A @ moved
        return total


def _player(compact: IdentifiedModel, length: int) -> _Player:
    plant, ahead = compact.plant, None
    if (disturbances := compact.disturbances) and disturbances.acts.any():
        u_scale, y_scale = np.split(compact.scale, [compact.m])
        plant = disturbances.scaled(1 / y_scale, u_scale).joint
    A, C, rate = plant.A, plant.C, np.log(max(radius(compact.plant.A), 1e-9))
    gain = np.zeros(C.T.shape)
    fitted = compact.source.model.K if isinstance(compact.source, PredictionError) else None
    if rate * length > np.log(_GROWTH if fitted is None else _KEPT):
        ahead = max(round(min(1 / max(rate, 1 / _FARTHEST), length / 10)), _NEAREST)
        if fitted is None:
            gain = observer_gain(A, C, np.eye(len(A)) / np.sum(C**2))
        else:
            gain[: len(fitted)] = fitted  # the states of the disturbances' paths come last
    observer = Predictor(A - gain @ C, plant.B, None, C, (), np.zeros((2, len(C), 0)))
    return _Player(plant, observer, gain, ahead)


def _rested(u: Array, y: Array) -> bool:
    """Tell whether this is a step test from rest, where a free start would hide a wrong gain."""
    changes = np.flatnonzero(np.diff(u).any(axis=0))
    if not 0 < len(changes) <= min(_FEW_CHANGES * len(u), u.shape[1] // 20):
        return False
    before = y[:, : changes[0] + 1] - y[:, :1]
    if before.shape[1] < 4:
        return True
    time = np.arange(before.shape[1]) - changes[0] / 2
    time /= np.linalg.norm(time)
    slopes = before @ time
    return bool((np.abs(slopes) <= _STILL * (before - np.outer(slopes, time)).std(axis=1)).all())
