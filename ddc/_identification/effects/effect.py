"""The interface of an effect: something in a log that no linear plant explains.

An effect is fitted, taken out of the log, and the linear model is fitted to what is left. A new
kind is a subclass of `Effect` in a file of its own, and an entry in `KINDS` in search.py.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from enum import IntEnum, auto
from typing import ClassVar, NamedTuple, Self

from ddc._finding import Finding
from ddc._identification.prediction_error.criterion import PredictionError
from ddc._models.curve import Curve
from ddc._numerics.linalg import Array
from ddc._records.record import Record


class Stage(IntEnum):
    """The order in which effects are taken out of a log: from the logger in to the plant."""

    GLITCH = auto()
    HUM = auto()
    PLAY = auto()
    CURVE = auto()
    LOAD = auto()
    FRICTION = auto()


class Sketch(NamedTuple):
    """An effect as a small plot, in the log's units."""

    x_label: str
    y_label: str
    x: Array
    y: Array
    #: Whether the points stand alone, and no line joins them.
    scattered: bool = False


class Proposal(NamedTuple):
    """An effect that is worth a new fit."""

    effect: "Effect"
    #: By about how much it would lower the deviance. The strongest proposal is tried first.
    evidence: float


class Effect(ABC):
    """One fitted effect on one signal. Its numbers are absolute, in the log's units.

    A `Record` holds deviations from its `origin`, if it has one. Below, `record` is the log without
    all the other effects, and `fit` is the best linear model so far.
    """

    stage: ClassVar[Stage]
    #: True if it belongs to the plant, and so holds in another log. False for events in this one.
    lasting: ClassVar[bool]
    #: The signal's position in ``[u; y]``.
    signal: int

    @classmethod
    def evident_in(cls, record: Record) -> Iterator["Effect"]:
        """Yield effects so plain that they need no model, and would mislead the first fit."""
        return iter(())

    @classmethod
    @abstractmethod
    def proposals(cls, record: Record, fit: PredictionError) -> Iterator[Proposal]:
        """Yield what the log clearly supports. It runs on every noisy log, so must be quick."""

    def refitted(self, record: Record, fit: PredictionError) -> Self:
        """Return a better estimate, given a `fit` to the log without this effect as well."""
        return self

    @abstractmethod
    def removed_from(self, record: Record) -> Record:
        """Return the log as it would have been without this effect."""

    def restored(self, outputs: Array, record: Record) -> Array:
        """Undo `removed_from` on a model's outputs, which are shaped like those of `record`."""
        return outputs

    @abstractmethod
    def cost(self, record: Record) -> float:
        """Return what it adds to the BIC: its parameters, and any change of the outputs' scale."""

    @abstractmethod
    def finding(self, record: Record) -> Finding:
        """Name the effect and its size."""

    @abstractmethod
    def sketch(self, record: Record) -> Sketch:
        """Return what `validate().plot()` draws of it."""

    def proviso(self, record: Record) -> str | None:
        """Return a sentence for certificates: what they assume of this effect, or leave open."""
        return None

    @property
    def curve(self) -> Curve | None:
        """The map from the logged signal to the linear plant's, if a controller should undo it."""
        return None

    @property
    def friction(self) -> float:
        """The input that friction takes, if a controller should allow for it."""
        return 0.0
