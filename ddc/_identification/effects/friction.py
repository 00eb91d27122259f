"""Friction."""

from collections.abc import Iterator

from ddc._identification.effects.effect import Effect, Proposal
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._records.record import Record


class Friction(Effect):
    @classmethod
    def proposals(cls, record: Record, fit: PredictionError) -> Iterator[Proposal]:
        return iter(())
