"""Play between an input and the plant: backlash, or a valve that sticks and slips.

The actuator stays put until the input has crossed a dead band. A sticking valve needs a little more
to break free, and then jumps by that much (Choudhury, Thornhill and Shah, Modelling valve stiction,
2005). For given sizes the actuator's position follows from the input, and the rest is linear. So
the sizes are found by a scan, with a linear fit at each point (Jelali, Estimation of valve stiction
in control loops using separable least-squares and global search algorithms, 2008).

Play distorts the poles and the dead time of a linear model, so the scan uses a high-order ARX
model. The compact model then has to confirm what that has found.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import final

import numpy as np
from scipy.ndimage import median_filter

from ddc._finding import Finding
from ddc._identification.effects.effect import Effect, Proposal, Sketch, Stage
from ddc._identification.effects.screening import traces
from ddc._identification.effects.trial_fit import rejoined, samples_of_parts, simulating, trial_fit
from ddc._identification.prediction_error.criterion import FLOOR, PredictionError
from ddc._identification.prediction_error.input_origin import origin
from ddc._identification.prediction_error.joined import JoinedFit, parts_of
from ddc._identification.prediction_error.long_arx import LongFit, best_long_fit
from ddc._identification.prediction_error.outputs import best_model
from ddc._identification.prediction_error.paths import undisturbed
from ddc._identification.prediction_error.refine import CONVERGED, retimed
from ddc._identification.prediction_error.samples import Samples, Tap
from ddc._identification.prediction_error.search import best_fit
from ddc._numerics.linalg import Array
from ddc._records.record import Record

#: The plays that are tried first, as shares of the input's range. A valve that cycles at a constant
#: set point takes up most of that range.
_FIRST_SHARES = (0.015, 0.04, 0.08, 0.13, 0.2, 0.3, 0.43, 0.6, 0.8)

#: Less play than this share of the input's range does not matter to a loop.
_LEAST_SHARE = 0.005

#: With more play than this share, the actuator hardly moves, and the plant's gain is a guess.
_MOST_SHARE = 0.95

#: The slip jumps that are tried first, as shares of the play.
_FIRST_JUMPS = (0.1, 0.2, 0.35, 0.5, 0.7, 1.0)

#: An input has two levels if it is always within this share of its range from one of its ends.
_LEVEL_TOLERANCE = 0.05

#: In open loop, the scan is made only if one of those plays leaves this trace in the errors. It is
#: a third of the evidence that a proposal needs.
_LEAST_TRACE = 5.0

#: A fall in the deviance by which the first, coarse scan earns a closer look.
_HINT = 7.0

#: A play of this share of the range clearly spoils a linear log's fit, so any fall is a hint.
_LARGE_SHARE = 0.1

#: A fall in the ARX model's deviance that is worth a new search for the compact model.
_STRONG_HINT = 12.0

#: The fall that earns a proposal. Chance gives as much in about one in 1000 linear logs.
_LEAST_EVIDENCE = 15.0

#: The deviance that a slip jump must gain. It is the best of many tries on a rugged criterion.
_JUMP_COST = 15.0

#: In open loop, play may raise the variance of the simulation's errors by at most this factor,
#: which allows for drift. Under feedback those errors are mostly the load, and say nothing.
_MOST_SIMULATION_RATIO = 1.2

#: The lengths of the running medians that would take noise out of a logged input.
_MEDIAN_WINDOWS = (5, 15)


@final
@dataclass(frozen=True)
class Backlash(Effect):
    """Play at one input."""

    stage = Stage.PLAY
    lasting = True

    signal: int
    #: How far the input must turn back before the actuator follows: dead band plus slip jump.
    play: float
    #: The share of the play that is a slip jump. It is zero for plain backlash.
    jump_share: float = 0.0
    #: Whether a freed valve slides for as long as the input goes on, or else sticks again at once.
    slides: bool = True
    #: Where in the dead band the actuator starts, from -1 (below the input) to 1 (above it).
    start: float = 0.0

    @classmethod
    def proposals(cls, record: Record, fit: PredictionError) -> Iterator[Proposal]:
        inputs = [j for j in range(fit.samples.m) if _can_show_play(record, j)]
        if not inputs or fit.covariance.max() < 2 * FLOOR**2:
            return
        # Under feedback the compact model has local minima, which the ARX model has not.
        feedback = not isinstance(fit, JoinedFit) and origin(fit.samples).feedback
        if not feedback:
            found = traces(record, fit, {j: _slacks(record, j) for j in inputs})
            inputs = [j for j in inputs if found[j].max() > _LEAST_TRACE]
            if not inputs:
                return
        arx_deviance = _arx_deviance(fit)
        linear = arx_deviance(record)
        for j in inputs:
            deviance = cache(lambda effect: arx_deviance(effect.removed_from(record)))
            span = float(np.ptp(record.u[j]))
            hints = [
                cls(j, share * span)
                for share in _FIRST_SHARES
                if deviance(cls(j, share * span)) < linear - (_HINT if share < _LARGE_SHARE else 0)
            ]
            if not hints:
                continue
            best = min(hints, key=deviance)
            best = _with_best_jump(_descended(best, deviance, span), deviance, span)
            changed, promise = best.removed_from(record), linear - deviance(best)
            trial = _compact_fit(changed, fit, afresh=promise > _STRONG_HINT)
            if trial is None:
                continue
            if feedback:
                evidence = max(fit.score - trial.score, promise - _STRONG_HINT)
            elif _simulates_worse(trial, fit):
                continue
            else:
                evidence = _score_without_play(record, j, fit) - _score(trial)
            if evidence > _LEAST_EVIDENCE:
                yield Proposal(best, evidence)

    def refitted(self, record: Record, fit: PredictionError) -> "Backlash":
        @cache
        def deviance(effect: Backlash) -> float:
            trial = trial_fit(effect.removed_from(record), fit, steps=2)
            return np.inf if trial is None else trial.score

        span = float(np.ptp(record.u[self.signal]))
        return _descended(self, deviance, span, strides=(0.15, 0.05, 0.015, 0.004))

    @property
    def jump(self) -> float:
        """The slip jump, in the input's units."""
        return self.jump_share * self.play

    def with_jump(self, jump: float) -> "Backlash":
        """Return the same dead band with another slip jump."""
        jump = max(jump, 0.0)
        play = self.play - self.jump + jump
        return replace(self, play=play, jump_share=jump / play if jump else 0.0)

    def positions(self, commands: Array, before: float) -> Array:
        """Return the actuator's positions, if the input had rested at `before`."""
        jump = self.jump
        half_band = (self.play - jump) / 2
        position, direction = before + self.start * half_band, 0
        # Once a command has been repeated, nothing changes until the next one.
        news = np.diff(commands, prepend=np.nan) != 0
        news[1:] |= news[:-1].copy()
        positions = []
        for command in commands[news].tolist():
            pull = command - position
            sliding = self.slides and pull * direction > half_band
            if sliding or abs(pull) > half_band + jump:
                direction = 1 if pull > 0 else -1
                position = command - direction * half_band
            else:
                direction = 0
            positions.append(position)
        return np.array(positions)[np.cumsum(news) - 1]

    def removed_from(self, record: Record) -> Record:
        j, rest = self.signal, record.rest
        u = record.u.copy()
        u[j] = np.concatenate(
            [
                self.positions(inputs[j], float(inputs[j, 0] if rest is None else rest[j]))
                for inputs, _ in record.experiments()
                if inputs.size
            ]
        )
        if rest is not None:
            rest = rest.astype(float)
            rest[j] = self.positions(rest[j : j + 1], float(rest[j]))[0]
        return replace(record, u=u, rest=rest)

    def cost(self, record: Record) -> float:
        # The start matters only until the first move, much like an initial state, and is free.
        return float(np.log(record.u.shape[1])) + (_JUMP_COST if self.jump_share else 0.0)

    def finding(self, record: Record) -> Finding:
        name = record.inputs[self.signal]
        size = f"{name}: {self.play:.3g} of backlash"
        if self.jump_share:
            size += f", of which it sticks and then jumps {self.jump:.2g}"
        return Finding(
            "backlash",
            f"{size}. The input must turn back by the whole play before the plant feels it. The "
            "model describes the plant behind the play. Service the actuator if the loop cycles.",
            name,
            self.play,
        )

    def sketch(self, record: Record) -> Sketch:
        j = self.signal
        offset = 0.0 if record.origin is None else record.origin[j]
        low, high = offset + record.u[j].min(), offset + record.u[j].max()
        rising = np.linspace(low, high, 200)
        there_and_back = np.concatenate([rising, rising[::-1]])
        positions = replace(self, start=1.0).positions(there_and_back, low)
        return Sketch(record.inputs[j], "position of the actuator", there_and_back, positions)

    def proviso(self, record: Record) -> str:
        return (
            f"It holds for the plant behind the play of {self.play:.3g} in "
            f"{record.inputs[self.signal]}, and does not rule out small cycles from that play."
        )


def _can_show_play(record: Record, j: int) -> bool:
    """Tell whether input `j` turns back, and has more than two levels.

    Between two levels, play has the same effect as a lower gain.
    """
    u = record.u[j]
    between = np.minimum(u - u.min(), u.max() - u) > _LEVEL_TOLERANCE * np.ptp(u)
    moves = (np.diff(inputs[j]) for inputs, _ in record.experiments())
    return bool(between.any()) and any((move > 0).any() and (move < 0).any() for move in moves)


def _slacks(record: Record, j: int) -> Array:
    """Return what each of the plays that are tried first would add to input `j`."""
    plays = [Backlash(j, share * float(np.ptp(record.u[j]))) for share in _FIRST_SHARES]
    return np.array([play.removed_from(record).u[j] - record.u[j] for play in plays])


def _arx_deviance(fit: PredictionError) -> Callable[[Record], float]:
    """Return the function that gives a high-order ARX model's deviance on a changed log."""
    samples = undisturbed(fit.samples.restless(), fit.model.paths)
    structures = []
    for part, own in zip(parts_of(fit), samples_of_parts(fit, samples), strict=True):
        # A linear model takes play for dead time, so each input also enters without any.
        undelayed = {Tap(tap.input, min(tap.delay, 0)) for tap in part.model.taps}
        taps = tuple(sorted(undelayed.union(part.model.taps)))
        structures.append((taps, best_long_fit(own, taps).pole))

    def deviance(record: Record) -> float:
        changed = undisturbed(Samples.of(record, samples.scale).restless(), fit.model.paths)
        parts = zip(samples_of_parts(fit, changed), structures, strict=True)
        return samples.count * sum(LongFit(own, taps, pole).loss for own, (taps, pole) in parts)

    return deviance


def _descended(
    effect: Backlash,
    deviance: Callable[[Backlash], float],
    span: float,
    strides: Iterable[float] = (0.25, 0.1, 0.03),
) -> Backlash:
    """Return the best sizes nearby, by a compass search. The deviance has no useful gradient."""

    def penalised(each: Backlash) -> float:
        if not _LEAST_SHARE * span <= each.play <= _MOST_SHARE * span:
            return np.inf
        return deviance(each) + (_JUMP_COST if each.jump_share else 0.0)

    for stride in strides:
        while True:
            plays = (effect.play * (1 + stride), effect.play / (1 + stride))
            near = [replace(effect, play=play) for play in plays]
            for sign in (-1, 1):
                start = float(np.clip(effect.start + 4 * sign * stride, -1, 1))
                near.append(replace(effect, start=start))
                if effect.jump_share:
                    share = min(effect.jump_share * (1 + stride) ** sign, 1.0)
                    near.append(replace(effect, jump_share=share))
                    near.append(effect.with_jump(effect.jump + sign * stride * effect.play))
            if effect.jump_share:
                near.append(effect.with_jump(0.0))
            best = min(near, key=penalised)
            if not penalised(best) < penalised(effect) - CONVERGED:
                break
            effect = best
    return effect


def _with_best_jump(
    plain: Backlash, deviance: Callable[[Backlash], float], span: float
) -> Backlash:
    """Return a sticking valve if that fits clearly better than `plain` backlash."""
    # Plain backlash, fitted to a sticking valve, comes out between its dead band and its play.
    valves = [
        replace(plain, play=play, jump_share=share, slides=slides)
        for share in _FIRST_JUMPS
        for play in (plain.play, plain.play * (1 + share / 2), plain.play * (1 + 1.5 * share))
        for slides in (True, False)
        if play <= _MOST_SHARE * span
    ]
    starts = sorted(valves, key=deviance)[:2]
    best = min((_descended(each, deviance, span) for each in starts), key=deviance, default=plain)
    if best.jump_share:
        # One slip at the wrong time spoils the fit long after, so the true minimum is narrow.
        grid = [
            replace(best, play=best.play * factor, jump_share=min(best.jump_share * other, 1.0))
            for factor in np.linspace(0.75, 1.25, 21).tolist()
            for other in (0.8, 0.9, 1.0, 1.1, 1.2)
        ]
        starts = [best, *sorted(grid, key=deviance)[:3]]
        best = min(
            (_descended(each, deviance, span, (0.03, 0.01)) for each in starts), key=deviance
        )
    cost = _JUMP_COST if best.jump_share else 0.0
    return best if deviance(best) + cost < deviance(plain) else plain


def _compact_fit(changed: Record, fit: PredictionError, afresh: bool) -> PredictionError | None:
    """Refit `fit` to the changed log. With `afresh`, also search if that gains little."""
    earliest = min(0, *(tap.delay for tap in fit.model.taps))
    trial = trial_fit(changed, fit, steps=10)
    if trial is not None:
        parts = (retimed(part, earliest) for part in parts_of(trial))
        trial = rejoined(parts, trial, trial.samples)
    if afresh and (trial is None or _score(trial) > _score(fit) - 2 * _LEAST_EVIDENCE):
        samples = Samples.of(changed, fit.samples.scale)
        if isinstance(fit, JoinedFit):
            searched = best_model(samples)
        else:
            searched = best_fit(samples, earliest, origin(samples).feedback, fit.model.paths)
        return min(filter(None, (trial, searched)), key=_score, default=None)
    return trial


def _score(fit: PredictionError) -> float:
    """Return the BIC, with no charge for the zeros between the blocks of a joined model."""
    return fit.merit - sum(part.merit - part.score for part in parts_of(fit))


def _score_without_play(record: Record, j: int, fit: PredictionError) -> float:
    """Return the best score of a linear model, with input `j` as it was logged, or smoothed.

    Play also hides noise on a logged input, which the plant never felt. A running median does so
    too, and leaves the steps as they are. It looks ahead, so is of no use under feedback.
    """
    scores = [_score(fit)]
    for window in _MEDIAN_WINDOWS:
        u = record.u.copy()
        u[j] = median_filter(u[j], window, mode="nearest")
        if smoothed := trial_fit(replace(record, u=u), fit, steps=2):
            scores.append(_score(smoothed))
    return min(scores)


def _simulates_worse(trial: PredictionError, fit: PredictionError) -> bool:
    """Tell whether `trial` is clearly worse in the long run, which one-step errors hardly show."""
    with_play, without = simulating(trial), simulating(fit)
    if with_play is None or without is None:
        return False
    ratios = with_play.covariance.diagonal() / without.covariance.diagonal()
    return bool(ratios.prod() > _MOST_SIMULATION_RATIO)
