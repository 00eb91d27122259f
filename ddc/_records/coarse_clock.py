"""Which of a clock's odd steps are only the clock's: coarse ticks, and stamps that come late.

A lost sample shifts all later stamps for good. The clock's own errors do not add up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddc._numerics.linalg import Array
from ddc._numerics.tolerances import JITTER

#: A kind of step that occurs this often is the clock's habit, and no accident.
_HABIT = 5

#: Steps, or ticks if they are longer, within which a late clock must have caught up.
_CATCH_UP_STEPS = 16

#: Passes in which the period and the gaps are found from each other.
_ROUNDS = 3

#: One tick more or less changes a step of two ticks by half, or a little more if it is rounded.
_ONE_TICK_OFF = 0.55

#: Steps this close to their mean are taken for a loop's jitter, even if they add up.
_LOOP_JITTER = 0.35

#: Rounded stamps stray from a line by at most half a tick (rms). Random losses stray by over one.
_MOST_STRAY = 0.65

#: Fewer ticks than this do not give a period.
_FEWEST_TICKS = 8

#: An error below this share of a signal's spread is arithmetic, and no jump.
_EXACT = 1e-9

#: Rows that are looked at, to judge the signals or a pattern.
_ROWS_SEEN = 2000


@dataclass(frozen=True)
class Samples:
    """The signals that a clock stamps. They can show whether a step has lost a sample."""

    inputs: Sequence[Array]
    measured: Sequence[Array]

    @property
    def all(self) -> list[Array]:
        """The inputs, and then the measured signals."""
        return [*self.inputs, *self.measured]


def ordinary_steps(steps: Array, open_: Array, usual: float, signals: Samples) -> Array | None:
    """Mark the steps that lose no sample, or return None if the sampling does not look even.

    Only the steps in `open_` are in question, and `usual` is the median of those that advance.
    """
    open_ = open_ & (steps >= 0)
    core = open_ & (np.abs(steps - usual) < JITTER * usual)
    odd = np.flatnonzero(open_ & ~core)
    size = steps[odd] / usual
    near, double = np.abs(size - 1) <= _ONE_TICK_OFF, np.abs(size - 2) < JITTER
    still = size < 1 - _ONE_TICK_OFF
    repeats = bool(np.count_nonzero(still) >= _HABIT) and not _rows_are_copies(
        signals.all, odd[still]
    )
    if repeats and np.count_nonzero(open_) - np.count_nonzero(still) < _FEWEST_TICKS:
        return None
    core[odd[still]] = repeats

    # A clock that rounds has steps on one side of the usual one. Those on the other are suspect.
    longer = np.count_nonzero(near & (size > 1)) > np.count_nonzero(near & (size < 1))
    side = near & ((size > 1) == longer)
    if np.count_nonzero(side) < _HABIT:
        ticks = 1 / np.abs(size[side] - 1)
        side[side] = np.abs(ticks - np.round(ticks)) < 0.2
        side &= not _signals_jump(signals, odd[side], core)
    core[odd[side]] = True
    if not side.any() and _beats(steps, core, odd[double], usual, repeats):
        core[odd[double]] = not _signals_jump(signals, odd[double], core)
    if not core.any():
        return None

    # Steps as far above the usual one as many are below it belong in the first mean.
    below = 1 - size[(size < 1) & (repeats | ~still)]
    ordinary = core.copy()
    if len(below) >= _HABIT:
        ordinary[odd[np.abs(size - 1) < np.percentile(below, 90) + JITTER]] = True
    suspects = odd[~core[odd]]
    if (size < 1).any():
        # Where stamps are often off, only a shift that could be a sample counts.
        least = usual if np.count_nonzero(near) >= _HABIT else 0.0
        limits = np.clip(np.abs(steps[suspects] - usual), least, usual) / 2
        ordinary[suspects] = _caught_up(steps, open_, suspects, limits, ordinary, usual)
    if not ordinary[odd].any():
        return ordinary
    kept = steps[ordinary][: 20 * _ROWS_SEEN]
    mean = kept.mean()
    wide = np.count_nonzero(np.abs(kept - mean) > _LOOP_JITTER * mean) >= _HABIT
    limit = usual if repeats else _MOST_STRAY * usual  # bursts also vary in length
    return None if wide and _stray(kept, _catch_up_window(usual, mean)) > limit else ordinary


def short_ticks(steps: Array, ordinary: Array, usual: float) -> Array:
    """Mark the rows of each tick that has too few, where a clock ticks less often than samples.

    A sample is missing among or beside them, but the stamps cannot tell where.
    """
    rows = np.zeros(len(steps) + 1, bool)
    edges = np.flatnonzero((steps > (1 - _ONE_TICK_OFF) * usual) | ~ordinary)
    counts = np.diff(edges)
    whole = ordinary[edges[:-1]] & ordinary[edges[1:]]
    if not whole.any() or np.ptp(steps[edges][ordinary[edges]]) > JITTER * usual:
        return rows
    typical = np.median(counts[whole])
    lack = np.where(whole, typical - counts, 0)
    # One row more or less is rounding if it is a habit, and jitter if a neighbour makes up for it.
    habit = np.count_nonzero(lack == 1) >= min(_HABIT, len(lack) / 10 + 1) or typical % 1
    net = np.convolve(np.minimum(lack, 0), [1, 0, 1])[1:-1] + lack
    for k in np.flatnonzero(net > max(bool(habit), 0.05 * typical)):
        rows[edges[k] + 1 : edges[k + 1] + 1] = True
    return rows


def _catch_up_window(usual: float, mean: float) -> int:
    return int(_CATCH_UP_STEPS * max(1, usual / mean))


def _stray(steps: Array, width: int) -> float:
    """Return how much the time that `width` steps take varies."""
    time, width = np.cumsum(steps), max(min(width, len(steps) // 3), 1)
    return float(np.std(time[width:] - time[:-width]))


def _beats(steps: Array, core: Array, doubles: Array, usual: float, repeats: bool) -> bool:
    """Tell whether double steps come as regularly as a period just over one tick makes them."""
    if len(doubles) < _HABIT:
        return False
    kept = core.copy()
    kept[doubles] = True
    apart = np.diff(np.cumsum(kept)[doubles], prepend=0, append=np.count_nonzero(kept))
    beat = float(np.median(apart[1:-1]))
    slack = 1 + 0.3 * beat
    regular = np.mean(np.abs(apart[1:-1] - beat) <= slack) > 0.8 and apart.max() < 2 * beat + slack
    if len(doubles) < 2 * _HABIT and beat < 2 * _HABIT:  # a few close ones look regular by chance
        return False
    width = max(_CATCH_UP_STEPS, int(2 * beat))
    return bool(regular or repeats) and _stray(steps[kept], width) < _MOST_STRAY * usual


def _caught_up(
    steps: Array, open_: Array, suspects: Array, limits: Array, ordinary: Array, usual: float
) -> Array:
    """Tell for each suspect step whether the stamps after it are in line with those before."""
    if not len(suspects):
        return ordinary[suspects]
    open_, ordinary = open_.copy(), ordinary.copy()
    for _ in range(_ROUNDS):
        mean = steps[ordinary].mean()
        width = _catch_up_window(usual, mean)
        ordinary[suspects] = open_[suspects] & (
            _shifts(steps, open_, suspects, mean, width) < limits
        )
        # A gap shifts its neighbours' stamps too, so the worst step around is set aside first.
        failed = suspects[open_[suspects] & ~ordinary[suspects]]
        excess = np.abs(steps[failed] - mean)
        for apart in range(1, min(width, len(failed))):
            close = np.flatnonzero(failed[apart:] - failed[:-apart] <= width)
            sizes = np.abs(steps[[failed[close], failed[close + apart]]] - mean)
            excess[np.where(sizes[0] < sizes[1], close, close + apart)] = 0
        open_[failed[excess > 0]] = False
    return ordinary[suspects]


def _shifts(steps: Array, open_: Array, at: Array, mean: float, width: int) -> Array:
    """Return how far the stamps move across these steps: their mean, or their earliest if less."""
    offsets, shifts = np.arange(-width, width + 1), []
    for part in np.array_split(at, 1 + len(at) * width // 2**20):
        around = part[:, None] + offsets
        inside = around.clip(0, len(steps) - 1)
        lag = np.where(open_[inside] & (inside == around), steps[inside] - mean, 0).cumsum(axis=1)
        before, after = lag[:, :width], lag[:, width:]
        moves = [after.min(axis=1) - before.min(axis=1), after.mean(axis=1) - before.mean(axis=1)]
        shifts.append(np.abs(moves).min(axis=0))
    return np.concatenate(shifts)


def _rows_are_copies(signals: Sequence[Array], steps: Array) -> bool:
    """Tell whether these steps only repeat the row before, though the signals mostly move."""
    steps = steps[:_ROWS_SEEN]
    if any((row[steps + 1] != row[steps]).any() for row in signals):
        return False
    moves = np.any([np.diff(row[: steps[-1] + 2]) != 0 for row in signals], axis=0)
    return bool(moves.mean() * len(steps) > 3)


def _signals_jump(signals: Samples, steps: Array, core: Array) -> bool:
    """Tell whether the signals jump at these steps, by a short regression on the other steps."""
    if not len(steps):
        return False
    steps, others = steps[:_ROWS_SEEN], np.flatnonzero(core[1:] & core[:-1]) + 1
    others = others[:: 1 + len(others) // _ROWS_SEEN]
    if len(others) < 4 * len(signals.all) + 4:
        return False
    at = np.concatenate([others, steps])
    past = np.array([row[np.maximum(at - lag, 0)] for row in signals.all for lag in (0, 1)]).T
    future = np.array([row[at + 1] for row in signals.measured]).T
    past, future = ((a - a.mean(axis=0)) / (a.std(axis=0) + 1e-300) for a in (past, future))
    past, known = np.column_stack([past, np.ones(len(at))]), len(others)
    errors = np.abs(future - past @ np.linalg.lstsq(past[:known], future[:known])[0])
    limit = 1.5 * np.percentile(errors[:known], 90, axis=0) + _EXACT
    return bool(((errors[known:] > limit).mean(axis=0) > 0.5).any())
