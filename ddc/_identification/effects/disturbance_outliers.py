"""Gross readings of a measured disturbance, such as a failed sensor's 9999.

A true pulse looks the same in the disturbance, but moves the outputs. So these are only candidates,
which the search keeps if the outputs are explained better without them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self, final

from ddc._finding import Finding
from ddc._identification.effects.effect import Effect, Proposal, Sketch, Stage
from ddc._identification.effects.outliers import Outliers
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._records.record import Record


@final
@dataclass(frozen=True, eq=False)
class DisturbanceOutliers(Effect):
    """Wrong readings of one disturbance. Its `signal` counts on after ``[u; y]``."""

    stage = Stage.GLITCH
    lasting = False

    signal: int
    #: The same readings, in a log whose outputs are the disturbances.
    readings: Outliers

    @classmethod
    def candidates(cls, record: Record) -> Iterator[Self]:
        """Yield the readings that stand far out of their neighbours."""
        for each in Outliers.evident_in(_as_outputs(record)):
            assert isinstance(each, Outliers)
            yield cls(each.signal + len(record.v), each)

    @classmethod
    def proposals(cls, record: Record, fit: PredictionError) -> Iterator[Proposal]:
        return iter(())

    def removed_from(self, record: Record) -> Record:
        return replace(record, d=self.readings.removed_from(_as_outputs(record)).v)

    def cost(self, record: Record) -> float:
        return self.readings.cost(_as_outputs(record))

    def finding(self, record: Record) -> Finding:
        return self.readings.finding(_as_outputs(record))

    def sketch(self, record: Record) -> Sketch:
        return self.readings.sketch(_as_outputs(record))


def _as_outputs(record: Record) -> Record:
    assert record.d is not None
    return replace(record, v=record.d, measured=record.disturbances, origin=None, subtracted=None)
