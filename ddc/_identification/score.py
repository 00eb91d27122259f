"""How much of a log a model reproduces, and whether that is enough to believe it."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ddc._identification.effects.effect import Effect
from ddc._identification.model import IdentifiedModel
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._identification.replay import Replay, replay_with_effects
from ddc._numerics.linalg import Array
from ddc._records.record import Record

#: The share of a log that the model is fitted to, when the rest is held out.
_SEEN = 0.75

#: Experiments with fewer samples than this are held out whole, if there are enough of them.
_SHORT = 40

#: This many experiments are enough for that.
_ENOUGH = 4

#: A model is good from this fit, in percent. A gain that is wrong by a fifth gives it.
_GOOD = 80.0

#: A model is rough from this fit. A gain that is wrong by half gives it.
_ROUGH = 50.0

#: Errors within this factor of the log's noise are that noise.
_JUST_NOISE = 1.25


class Grade(Enum):
    """The verdict on a fit."""

    UNTESTED = auto()
    GOOD = auto()
    #: The fit is low, but only because of the noise.
    NOISY = auto()
    ROUGH = auto()
    POOR = auto()


@dataclass(frozen=True, eq=False)
class ModelFit:
    """A model's score. The arrays have an entry for each output."""

    #: 100 is perfect, and 0 is an error as large as the output's spread. NaN if that never moves.
    percent: Array
    #: Whether the error is no more than the noise.
    just_noise: Array
    #: How many samples ahead the model predicted, or None if it saw the inputs alone.
    ahead: int | None

    @property
    def worst(self) -> int:
        """The output with the lowest fit, among those that noise does not excuse."""
        return int(np.argmin(np.where(self.just_noise, np.inf, self.percent)))

    @property
    def grade(self) -> Grade:
        """The verdict, which goes by the worst output."""
        if np.isnan(self.percent).any():
            return Grade.UNTESTED
        if self.percent.min() >= _GOOD:
            return Grade.GOOD
        if self.just_noise[self.worst] or self.percent[self.worst] >= _GOOD:
            return Grade.NOISY
        return Grade.ROUGH if self.percent[self.worst] >= _ROUGH else Grade.POOR


class Score(NamedTuple):
    """A fit, and each output's root-mean-square error in the log's units."""

    fit: ModelFit
    error: Array


def events_of(model: IdentifiedModel) -> tuple[Effect, ...]:
    """Return the effects that belong to the model's log, and not to the plant."""
    return tuple(effect for effect in model.effects if not effect.lasting)


def head_lengths(log: Record) -> list[int]:
    """Return how many samples of each experiment come before the part that is held out."""
    lengths = [length for length, _ in log.lengths]
    if len(lengths) >= _ENOUGH and np.median(lengths) < _SHORT:
        return [length * (k < int(_SEEN * len(lengths))) for k, length in enumerate(lengths)]
    return [int(_SEEN * length) for length in lengths]


def score(model: IdentifiedModel, log: Record, played: Replay) -> Score:
    """Compare the model's replay with the log, on the samples that count."""
    counted = played.scored & ~played.wrong
    errors = np.where(counted, log.v - played.y, 0.0)
    error = np.sqrt(np.sum(errors**2, axis=1) / np.maximum(counted.sum(axis=1) - played.spent, 1))
    # The whole log gives the yardstick, because the tail of a step test is flat.
    runs = [y - y[:, :1] for _, y in replace(log, v=played.undisturbed).experiments()]
    moves = np.hstack([y - y.mean(axis=1, keepdims=True) for y in runs])
    spread = np.where(moves.any(axis=1), moves.std(axis=1), np.nan)
    noise = np.sqrt(model.covariance.diagonal()) * model.scale[model.m :]
    fit = ModelFit(100 * (1 - error / spread), error <= _JUST_NOISE * noise, played.ahead)
    return Score(fit, error)


def fit_on_own_log(model: IdentifiedModel) -> ModelFit | None:
    """Score a model as `validate` does, but with no second fit. None if the runs are too short.

    Each output gets the lower of its fits to the whole log and to the part that `validate` holds
    out. That part alone would miss a poor start, and the whole log would dilute a late drift.
    """
    if isinstance(model.source, PredictionError):
        # `for_linear_controller` folds the curves' gains into the scale, but a replay applies them.
        model = model.rescaled(model.source.samples.scale)
    log, fits = model.logged, []
    for seen in ([0] * len(log.lengths), head_lengths(log)):
        played = replay_with_effects(model, log, events_of(model), seen)
        if played.scored.any():
            fits.append(score(model, log, played).fit)
    if not fits:
        return None
    percent = np.array([fit.percent for fit in fits])
    just_noise = np.array([fit.just_noise for fit in fits])
    lower = percent.argmin(axis=0), np.arange(len(log.v))
    return ModelFit(percent[lower], just_noise[lower], fits[0].ahead)
