"""The sampling period of a time axis, and the places where it breaks."""

import numpy as np

from ddc import _wording as wording
from ddc._errors import DataError
from ddc._finding import Finding
from ddc._numerics.linalg import Array
from ddc._numerics.tolerances import EPS, JITTER
from ddc._records import signals
from ddc._records.coarse_clock import Samples, ordinary_steps, short_ticks
from ddc._records.time_axis import SECONDS

#: A given period may miss the clock's by this share.
AGREEMENT = 0.05

#: A coarse clock's period is rounded by at most this share, however short the log.
_MOST_ROUNDING = 0.005

#: Rows that arrive in bursts follow each other at no fixed step: over this share are off.
_RAGGED = 0.2

#: The day numbers of 1 January 2000 in Excel and in MATLAB.
_YEAR_2000 = (36526, 730486)
_DAYS_PER_CENTURY = 36525

#: A step of more periods than this is nearly as close to two periods as to one.
_COULD_HIDE_GAP = 1.4

#: The usual step is the median of this many.
_STEPS_SAMPLED = 10_000

#: A loop's pace is the median of this many steps.
_PACE_STEPS = 15

#: A step within this share of the pace loses no sample.
_LOOP_JITTER = 0.3

#: A loop may slow by this factor. Nearer to two, it may as well be losing every other sample.
_MOST_DRIFT = 1.8

#: Fewer odd steps than this are accidents, and no drift.
_FEWEST_DRIFTED = 8

#: A drift moves the pace by this many standard deviations of the jitter.
_BEYOND_JITTER = 5

#: Steps that differ by less than this share differ by the stamps' last digit.
_LAST_DIGIT = 1e-5

_UNITS = np.array(list(SECONDS.values()))


def hold_hint() -> str:
    return f"If the log was written on change or at several rates, pass {wording.HOLD}."


class Clock:
    """Time stamps, of which the steps marked as `broken` are already known to lose a sample.

    With the `samples` that they stamp, the stamps may be coarse or late. Without, they are exact.
    """

    def __init__(
        self,
        time: Array,
        broken: Array,
        name: str,
        samples: Samples | None = None,
        unit: str | None = None,
        given: float | None = None,
        *,
        may_drift: bool = False,
    ) -> None:
        self.name, self.steps, self._start = name, np.diff(time), float(time[0])
        self._unit, self._given = unit, None if given is None else signals.period(given)
        self._rounding = 4 * EPS * float(max(time.max(), -time.min()))
        sample = self.steps[~broken] if broken.any() else self.steps
        if len(sample) > _STEPS_SAMPLED:
            sample = sample[np.random.default_rng(0).integers(len(sample), size=_STEPS_SAMPLED)]
        forward = sample[sample > 0]
        usual = self.usual = (
            float(np.percentile(forward, 50, method="lower")) if len(forward) else 0
        )
        even = (self.steps > (1 - JITTER) * usual) & (self.steps < (1 + JITTER) * usual)
        #: The rows beside which a sample is missing, though the clock cannot tell just where.
        self.doubtful = np.zeros(len(time), bool)
        #: The period of a clock that is too coarse or too unsteady for each step to show it.
        self._coarse: float | None = None
        odd = self.steps[~(even | broken)]
        # Even steps between long pauses are what they seem: short runs.
        if samples and ((odd >= 0) & (odd < (2 + JITTER) * usual)).any():
            even = self._forgiving(even, broken, samples, forward)
        self._drifts = False
        if may_drift and np.count_nonzero(~(even | broken)) >= _FEWEST_DRIFTED:
            even = self._drifting(even, broken)
        if self._coarse is None:
            self._require_even(even, broken, forward, len(sample), samples is not None)
        #: The steps that break the record, apart from those already known.
        self.uneven = ~even & ~broken
        self._even = self.steps if even.all() else self.steps[even]
        self._stretches = 1 + len(self.steps) - len(self._even)

    def _forgiving(self, even: Array, broken: Array, samples: Samples, forward: Array) -> Array:
        """Return the even steps, with those added that only the clock has made uneven."""
        tick = self.usual
        pause = forward > forward.mean()
        ragged = np.mean(np.abs(forward[~pause] / tick - 1) > JITTER) > _RAGGED
        if ragged and np.percentile(forward, 95) > 10 * tick and pause.any():
            tick = float(np.median(forward[pause]))  # rows arrive in bursts
        ordinary = ordinary_steps(self.steps, ~broken, tick, samples)
        if ordinary is None or 2 * np.count_nonzero(ordinary) < np.count_nonzero(~broken):
            return even
        if not (ordinary & ~even).any():
            return even
        counted, doubtful = ordinary, self.doubtful
        if self.steps[ordinary].mean() < (1 - JITTER) * tick:
            doubtful = short_ticks(self.steps, ordinary, tick)
            ordinary = ordinary & ~doubtful[1:] & ~doubtful[:-1]
            counted = _whole_ticks(self.steps > tick / 2, ordinary)
        if not counted.any():
            return even
        mean = float(self.steps[counted].mean())
        if self._given and not self._agrees(mean) and self._agrees(self.usual):
            return even
        stretches = 1 + np.count_nonzero(counted[1:] & ~counted[:-1])
        error = np.ptp(self.steps[counted]) * np.sqrt(stretches) / np.count_nonzero(counted)
        self._coarse = _shortest(mean, min(error, _MOST_ROUNDING * mean), rates=True)
        self.usual, self.doubtful = self._coarse, doubtful
        return ordinary

    def _drifting(self, even: Array, broken: Array) -> Array:
        """Return the steps that are like their neighbours, if a free-running loop changes pace."""
        from scipy.ndimage import median_filter

        pace = median_filter(self.steps, _PACE_STEPS, mode="mirror")
        if not (1 + JITTER) * pace.min() < pace.max() < _MOST_DRIFT * pace.min():
            return even
        ordinary = (np.abs(self.steps / pace - 1) < _LOOP_JITTER) & ~broken
        if np.count_nonzero(ordinary) < np.count_nonzero(even) + _FEWEST_DRIFTED:
            return even
        # Jitter alone also moves the median, but not by more than it moves the steps around it.
        if np.ptp(pace) < _BEYOND_JITTER * np.std((self.steps - pace)[ordinary]):
            return even
        mean = float(self.steps[ordinary].mean())
        self.usual = self._coarse = _shortest(mean, _MOST_ROUNDING * mean)
        self._drifts, self.doubtful = True, np.zeros_like(self.doubtful)
        return ordinary

    def _require_even(
        self, even: Array, broken: Array, forward: Array, sampled: int, logged: bool
    ) -> None:
        hint = f" {hold_hint()}" if logged else ""
        if len(forward) <= sampled / 3:
            raise DataError(
                f"The stamps in the {self.name} mostly repeat or run backwards. Put the rows in "
                f"order.{hint} If the sampling was even and only the clock is too coarse, leave "
                f"out {wording.option('time')} and give {wording.option('dt')}."
            )
        if np.count_nonzero(even) < np.count_nonzero(~broken) / 3:
            raise DataError(
                f"The {self.name} is not evenly spaced: its steps run from {forward.min():.6g} to "
                f"{forward.max():.6g}.{hint} If the sampling was even and only the stamps are "
                f"wrong, leave out {wording.option('time')} and give {wording.option('dt')}."
            )

    def fault(self, step: int) -> str:
        """Say what is wrong with one step."""
        size = self.steps[step]
        if self.doubtful[step : step + 2].any():
            return "is in a tick of the clock that has a gap, and whose rows are left out"
        if size <= 0:
            return "repeats the time stamp before it" if size == 0 else "goes backwards in time"
        kind = "follows a gap" if size > self.usual else "comes early"
        return (
            f"{kind}, a step of {self.with_unit(size)} where {self.with_unit(self.usual)} is usual"
        )

    def with_unit(self, time: float) -> str:
        """Put a stretch of the clock's own time into words."""
        return f"{time:.6g} {self._unit or ''}".rstrip()

    @property
    def step(self) -> float:
        """The period in the clock's own unit."""
        if self._coarse is not None:
            return self._coarse
        # Drop the stamps' rounding error, so that the period equals the plant's own.
        mean = float(self._even.mean())
        spread = float(np.ptp(self._even))
        rounding = max(self._rounding, spread if spread < _LAST_DIGIT * mean else 0)
        return _shortest(mean, max(rounding * self._stretches / len(self._even), 1e-12 * mean))

    def _agrees(self, step: float) -> bool:
        return bool(np.abs(step * _UNITS / self._given - 1).min() <= AGREEMENT)

    def period(self) -> tuple[float, str | None]:
        """Return the step, or the given period if the clock agrees with it, and the unit."""
        step, given = self.step, self._given
        if given is None:
            return step, self._unit
        if given is True or given == 0:
            return given, None
        if not self._agrees(step) and not (self._even == 1).all():  # which counts samples
            raise DataError(
                f"{wording.option('dt', format(given, 'g'))} contradicts the {self.name}, whose "
                f"step is {self.with_unit(step)}. Leave out one of them."
            )
        if self._unit is None:
            return given, None
        ratios = step * SECONDS[self._unit] / (given * _UNITS)
        fits = np.flatnonzero(np.abs(ratios - 1) <= AGREEMENT)
        return given, list(SECONDS)[fits[0]] if len(fits) else None

    def remarks(self) -> list[Finding]:
        """Report jitter, and a unit other than seconds."""
        low, high, remarks = self._even.min(), self._even.max(), []
        steps = f"steps run from {low:.4g} to {high:.4g}"
        if self._coarse is not None and not self._drifts:
            message = (
                f"The clock is coarse or jitters: {steps}. The sampling is taken to be even, "
                f"every {self.with_unit(self._coarse)}."
            )
            if high > _COULD_HIDE_GAP * self._coarse:
                message += " A very short gap could hide in such steps."
            remarks.append(Finding("clock_jitter", message))
        elif not self._drifts and high - low > max(1e-6 * self.usual, 2 * self._rounding):
            remarks.append(Finding("clock_jitter", f"The clock jitters: {steps}."))
        if self._unit not in (None, "s") and self._given is None:
            message = (
                f"The clock is in {self._unit}, and so is the period. For seconds, load it with "
                f"{wording.option('dt', format(self.step * SECONDS[self._unit], '.6g'))}."
            )
            remarks.append(Finding("time_unit", message))
        return remarks

    def doubts(self) -> list[Finding]:
        """Report a drift, which makes the plant seem faster in some stretches than in others."""
        if not self._drifts:
            return []
        message = (
            f"The loop's pace drifts: steps run from {self._even.min():.4g} to "
            f"{self._even.max():.4g}. The sampling is taken to be even, every "
            f"{self.with_unit(self.step)}. For a closer model, log at a fixed period."
        )
        return [Finding("clock_drift", message)]

    def counts_days(self) -> bool:
        """Tell whether the stamps look like a spreadsheet's dates, which are in days."""
        if not any(0 < self._start - origin < _DAYS_PER_CENTURY for origin in _YEAR_2000):
            return False
        step = float(self._even.mean())
        as_is, in_seconds = (abs(float(f"{x:.2g}") / x - 1) < 1e-4 for x in (step, 86400 * step))
        return step < 0.01 and in_seconds and not as_is


def _whole_ticks(ticks: Array, ordinary: Array) -> Array:
    """Mark the steps from each stretch's first tick to its last, which span whole ticks."""
    marks = np.flatnonzero(ticks | ~ordinary)
    whole = ordinary[marks[:-1]] & ordinary[marks[1:]]
    counted = np.zeros(len(ticks), bool)
    if len(marks):
        counted[marks[0] + 1 : marks[-1] + 1] = np.repeat(whole, np.diff(marks))
    return counted


def _shortest(value: float, error: float, rates: bool = False) -> float:
    """Return the number within `error` that has the fewest digits, or whose inverse has."""
    for digits in range(1, 17):
        options = [float(f"{value:.{digits}g}")]
        if rates:
            options.append(1 / float(f"{1 / value:.{digits}g}"))
        for option in options:
            if abs(option - value) <= error:
                return option
    return value


def regular_period(time: Array, given: float | None = None) -> float:
    """Return the period of a time axis that has at most jitter, or the `given` one if it agrees."""
    if len(time) < 2:
        raise DataError("A single sample is no experiment. Record more samples.")
    clock = Clock(time, np.zeros(len(time) - 1, bool), "time axis", given=given)
    if clock.uneven.any():
        step = int(np.argmax(clock.uneven))
        raise DataError(
            f"The time axis is not evenly spaced: sample {step + 1} {clock.fault(step)}. Sample "
            "at a fixed period."
        )
    return clock.period()[0]
