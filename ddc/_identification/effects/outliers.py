"""Isolated wrong readings, which are replaced by what the model and their neighbours predict."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ddc._finding import Finding
from ddc._identification.effects.effect import Effect, Proposal, Sketch, Stage
from ddc._identification.effects.wrong_readings import Residuals, far_out
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._numerics.linalg import Array
from ddc._records.record import Record

#: A finding lists this many samples, and counts the rest.
_MOST_NAMED = 10

#: What is taken out before the first fit stays out, so it must be this many times clearer.
_CAUTION = 2.0


@dataclass(frozen=True, eq=False)
class Outliers(Effect):
    """The wrong readings of one output. Each is replaced by its anchor plus its shift."""

    stage = Stage.GLITCH
    lasting = False

    signal: int
    #: Their numbers, rising, with the experiments laid end to end.
    samples: Array
    #: A value from the neighbours, for a reading such as 9.9e37 that no subtraction could mend.
    #: NaN stands for the reading itself.
    anchors: Array
    shifts: Array

    @classmethod
    def evident_in(cls, record: Record) -> Iterator[Self]:
        """Yield the readings far outside the range of all others, and any lesser ones with them."""
        for output in range(len(record.v)):
            samples, guesses = far_out(record, output)
            if len(samples):
                signal = len(record.u) + output
                found = cls(signal, samples, guesses + record.zero[signal], 0 * guesses)
                for _ in range(2):  # the second regression is free of the lesser ones too
                    mended = found.removed_from(record)
                    residuals = Residuals.of_regression(mended, output, found.samples)
                    found = found._improved(mended, residuals, _CAUTION)
                yield found

    @classmethod
    def proposals(cls, record: Record, fit: PredictionError) -> Iterator[Proposal]:
        """Yield the readings that stand out of the fit's errors."""
        for output, residuals in enumerate(Residuals.of_fit(record, fit)):
            samples, evidence = residuals.outliers(record, output)
            if len(samples):
                anchors = np.full(len(samples), np.nan)
                shifts = _corrections(residuals, samples)
                yield Proposal(cls(len(record.u) + output, samples, anchors, shifts), evidence)

    def refitted(self, record: Record, fit: PredictionError) -> Self:
        """Predict the readings anew, and add those that only the better fit shows."""
        mended = self.removed_from(record)
        return self._improved(mended, Residuals.of_fit(mended, fit)[self._output(record)])

    def _improved(self, mended: Record, residuals: Residuals, caution: float = 1.0) -> Self:
        more, _ = residuals.outliers(mended, self._output(mended), caution)
        samples = np.union1d(self.samples, more)
        known = np.searchsorted(samples, self.samples)
        anchors, shifts = np.full(len(samples), np.nan), _corrections(residuals, samples)
        anchors[known] = self.anchors
        shifts[known] += self.shifts
        return replace(self, samples=samples, anchors=anchors, shifts=shifts)

    def removed_from(self, record: Record) -> Record:
        """Return the log with these readings replaced."""
        v, output = record.v.copy(), self._output(record)
        anchors = self.anchors - record.zero[self.signal]
        readings = v[output, self.samples]
        v[output, self.samples] = np.where(np.isnan(anchors), readings, anchors) + self.shifts
        return replace(record, v=v)

    def cost(self, record: Record) -> float:
        """Charge each reading for its place and its value."""
        return float(2 * len(self.samples) * np.log(record.v.shape[1]))

    def finding(self, record: Record) -> Finding:
        """Name the samples, their times, and the largest error."""
        name, count = record.measured[self._output(record)], len(self.samples)
        size, named = float(np.abs(self._errors(record)).max()), self.samples[:_MOST_NAMED]
        where = ", ".join(str(k) for k in named)
        if record.dt is not True:
            times = [f"{k * record.dt:.8g}" for k in named]
            where += f" (time {', '.join(times)}{f' {record.unit}' if record.unit else ''})"
        if count > len(named):
            where += f" and {count - len(named)} more"
        if count == 1:
            what = f"the reading at sample {where} is wrong by {size:.3g}. It was"
        else:
            what = f"the readings at samples {where} are wrong by up to {size:.3g}. They were"
        return Finding("outliers", f"{name}: {what} left out of the fit.", signal=name, size=size)

    def sketch(self, record: Record) -> Sketch:
        """Return each reading's error against its sample number."""
        name = record.measured[self._output(record)]
        return Sketch("Sample", f"Error of {name}", self.samples, self._errors(record), True)

    def _errors(self, record: Record) -> Array:
        return np.asarray(record.v - self.removed_from(record).v)[
            self._output(record), self.samples
        ]

    def _output(self, record: Record) -> int:
        return self.signal - len(record.u)


def _corrections(residuals: Residuals, samples: Array) -> Array:
    """Return what moves each reading to one standard deviation from its prediction.

    The prediction itself would have no error, and so make the noise look smaller than it is.
    """
    excess, scatter = residuals.excess(samples)
    return scatter * (-1.0) ** np.arange(len(samples)) - excess
