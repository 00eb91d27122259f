"""The sampling period of a time axis, and the places where it breaks."""

import re

import numpy as np

from ddc._errors import DataError
from ddc._linalg import Array
from ddc._records import signals
from ddc._tolerances import EPS, JITTER

#: A given period may miss the clock's by this share.
_AGREEMENT = 0.05

#: The day numbers of 1 January 2000 in Excel and in MATLAB.
_YEAR_2000 = (36526, 730486)

#: The usual step is the median of this many.
_SAMPLE = 10_000

#: Seconds per unit of the clocks that rigs have.
_UNITS = np.array([1, 1e-3, 1e-6, 1e-9, 60, 3600, 86400])


class Clock:
    """Time stamps, of which the steps marked as `broken` are already known to lose a sample."""

    def __init__(self, time: Array, broken: Array, name: str) -> None:
        self.name, self.steps, self._start = name, np.diff(time), float(time[0])
        sample = self.steps[~broken] if broken.any() else self.steps
        if len(sample) > _SAMPLE:
            sample = sample[np.random.default_rng(0).integers(len(sample), size=_SAMPLE)]
        forward = sample[sample > 0]
        if len(forward) <= len(sample) / 3:
            raise DataError(
                f"The stamps in the {name} mostly repeat or run backwards. Put the rows in "
                "order, or if the clock is too coarse, leave out time= and give dt=."
            )
        self.usual = float(np.percentile(forward, 50, method="lower"))
        even = (self.steps > (1 - JITTER) * self.usual) & (self.steps < (1 + JITTER) * self.usual)
        if np.count_nonzero(even) < np.count_nonzero(~broken) / 3:
            raise DataError(
                f"The {name} is not evenly spaced: its steps run from {forward.min():.6g} to "
                f"{forward.max():.6g}. Sample at a fixed period; or if only the stamps are "
                "wrong, leave out time= and give dt=."
            )
        #: The steps that break the record, apart from those already known.
        self.uneven = ~even & ~broken
        self._even = self.steps if even.all() else self.steps[even]
        self._rounding = 4 * EPS * float(max(time.max(), -time.min()))
        self._stretches = 1 + len(self.steps) - len(self._even)

    def fault(self, step: int) -> str:
        """Say what is wrong with one step."""
        size = self.steps[step]
        if size <= 0:
            return "repeats the time stamp before it" if size == 0 else "goes backwards in time"
        kind = "follows a gap" if size > self.usual else "comes early"
        return f"{kind}, a step of {size:.6g} where {self.usual:.6g} is usual"

    def period(self, given: float | None) -> float:
        """Return the mean step, or the `given` period if the clock agrees with it."""
        mean = float(self._even.mean())
        if given is None:
            # Drop the stamps' rounding error, so that the period equals the plant's own.
            error = max(self._rounding * self._stretches / len(self._even), 1e-12 * mean)
            short = (float(f"{mean:.{digits}g}") for digits in range(1, 18))
            return next(value for value in short if abs(value - mean) <= error)
        given = signals.period(given)
        counts_samples = (self._even == 1).all()
        if given is True or given == 0 or counts_samples:
            return given
        if np.abs(mean * _UNITS / given - 1).min() > _AGREEMENT:
            raise DataError(
                f"dt={given:g} contradicts the {self.name}, whose step is {mean:.6g}. Leave out "
                "one of them."
            )
        return given

    def remarks(self) -> list[str]:
        """Report jitter, and a unit other than seconds."""
        low, high, remarks = self._even.min(), self._even.max(), []
        if high - low > max(1e-6 * self.usual, 2 * self._rounding):
            remarks.append(f"The clock jitters: steps run from {low:.4g} to {high:.4g}.")
        if unit := re.search(r"[ _(\[/](ms|us|µs|ns|min|h)[)\]]?'$", self.name):
            remarks.append(f"The clock is in {unit[1]}. Unless dt= is given, so is the period.")
        return remarks

    def counts_days(self) -> bool:
        """Tell whether the stamps look like a spreadsheet's dates, which are in days."""
        step = float(self._even.mean())
        as_is, in_seconds = (abs(float(f"{x:.2g}") / x - 1) < 1e-4 for x in (step, 86400 * step))
        recent = any(0 < self._start - origin < 36525 for origin in _YEAR_2000)
        return recent and step < 0.01 and in_seconds and not as_is


def regular_period(time: Array, given: float | None = None) -> float:
    """Return the period of a time axis that has at most jitter, or the `given` one if it agrees."""
    if len(time) < 2:
        raise DataError("A single sample is no experiment. Record more samples.")
    clock = Clock(time, np.zeros(len(time) - 1, bool), "time axis")
    if clock.uneven.any():
        step = int(np.argmax(clock.uneven))
        raise DataError(
            f"The time axis is not evenly spaced: sample {step + 1} {clock.fault(step)}. Sample "
            "at a fixed period."
        )
    return clock.period(given)
