"""A noise bound, applied to one dataset."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from ddc._arguments import listing
from ddc._errors import DataError
from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array
from ddc._state_feedback.uncertainty.energy import Contradiction, weighted_energy
from ddc._state_feedback.uncertainty.polytope import Polytope
from ddc._state_feedback.uncertainty.sample_bounds import Box, Samples, kept_offsets

#: The linear programmes take seconds up to this many entries of ``[B A]``, offsets included.
QUICK_ENTRIES = 700


def describe_size(size: Array) -> str:
    """Print a bound as the user gave it."""
    if size.ndim == 2 and size.size != max(size.shape):
        return "the given matrix"
    numbers = listing([f"{value:g}" for value in size.ravel()])
    return numbers if size.ndim == 0 else f"[{numbers}]"


@dataclass(frozen=True, eq=False)
class Bound(ABC):
    """What a noise model makes of one dataset: the plants that it allows."""

    transitions: Transitions
    fit: Fit
    #: Completes the sentence "..., assuming".
    assumption: str

    @property
    def level(self) -> float:
        """The confidence that the true plant is among those allowed. 1 is the worst case."""
        return 1.0

    @property
    def per_sample(self) -> bool:
        """Whether each sample's error has a bound of its own."""
        return False

    @property
    def scalable(self) -> bool:
        """Whether `times` changes anything, as it does unless the bound is zero."""
        return True

    @property
    def entries(self) -> int:
        """The number of unknowns in the linear programmes."""
        return self.transitions.n * (self.fit.regressors + kept_offsets(self.transitions))

    @cached_property
    def energy_set(self) -> PlantSet | None:
        """The plants that the noise's energy allows, or None if they are unbounded."""
        return self._energy_set()

    def box(self, turn: Array | None = None) -> Box | None:
        """Return a box around the plants that the amplitudes allow, or None if there is none."""
        return None

    def contradiction(self) -> DataError:
        """Return the error for an assumption that the data contradict."""
        return DataError(f"The data contradict the assumption {self.assumption}.")

    @abstractmethod
    def times(self, factor: float) -> Self:
        """Return the bound for noise `factor` times as large."""

    @abstractmethod
    def require_consistent(self) -> None:
        """Raise a `DataError` if the data speak against the assumption."""

    @abstractmethod
    def gamma(self, plain: Fit) -> float:
        """Return a gamma for the paper's Assumption 2, from the fit with unweighted columns."""

    @abstractmethod
    def _energy_set(self) -> PlantSet | None: ...

    def __getstate__(self) -> dict[str, object]:
        # What is cached may hold a solver, which cannot be pickled.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


@dataclass(frozen=True, eq=False)
class SizedBound(Bound):
    """The noise's size in scaled coordinates: either `amplitude` or `energy`."""

    #: A row per state, and one column or a column per transition.
    amplitude: Array | None = None
    energy: Array | None = None

    @property
    def per_sample(self) -> bool:
        return self.amplitude is not None

    @property
    def scalable(self) -> bool:
        return bool(self.total_energy(self.fit).any())

    def times(self, factor: float) -> Self:
        """Return the bound for noise `factor` times as large."""
        if self.amplitude is not None:
            return replace(self, amplitude=factor * self.amplitude)
        return replace(self, energy=factor**2 * self.total_energy(self.fit))

    def total_energy(self, fit: Fit) -> Array:
        """Bound the Gram matrix of the noise, with its columns weighted as in `fit`."""
        if self.amplitude is None:
            assert self.energy is not None
            return self.energy
        return weighted_energy(self.amplitude, fit)

    @property
    def units(self) -> Array:
        """The states' scale, which turns an amplitude into the user's units."""
        return self.fit.scale[self.fit.regressors :]

    def box(self, turn: Array | None = None) -> Box | None:
        """Return a box around the plants that the amplitudes allow, or None if there is none."""
        if self.energy_set is None:
            return None
        return self.samples.box(self.polytopes, turn)

    def require_consistent(self) -> None:
        """Raise a `DataError` if no plant explains the data within this bound."""
        if self.contradicted():
            raise self.contradiction()

    def contradiction(self) -> DataError:
        """Return the error for a bound that the data contradict."""
        return DataError(
            f"The data contradict the assumption {self.assumption}: no linear plant explains "
            f"them so closely. {self._least_bound()} The true noise is larger still. If it "
            "cannot be, look for an offset (remove_offset) or a state that was left out."
        )

    def contradicted(self) -> bool:
        """Tell whether it is proved that no plant explains the data within this bound."""
        try:
            if self.energy_set is None or self.amplitude is None:
                return False
            return self._amplitude_contradicted()
        except Contradiction:
            return True

    def _rows_to_test(self) -> list[int]:
        """Return the rows worth a linear programme: on a large plant, only the most doubtful."""
        samples = self.samples
        return samples.unwitnessed() if self.entries <= QUICK_ENTRIES else samples.suspects()

    @cached_property
    @abstractmethod
    def samples(self) -> Samples:
        """The samples, with a bound on the error of each."""

    @cached_property
    @abstractmethod
    def polytopes(self) -> list[Polytope]:
        """Where each row of the plant can lie."""

    @abstractmethod
    def beside(self, errors: Array, assumption: str) -> Self:
        """Return the bound with further `errors` in the dynamics, a column per transition."""

    @abstractmethod
    def _amplitude_contradicted(self) -> bool: ...

    @abstractmethod
    def _least_bound(self) -> str:
        """Say, in a sentence, what the smallest bound is that fits."""
