"""A noise bound, applied to one dataset."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ddc._arguments import listing
from ddc._errors import DataError
from ddc._linalg import Array
from ddc._regression.fit import Fit
from ddc._regression.transitions import Transitions
from ddc._uncertainty.energy import Contradiction, amplitude_energy
from ddc._uncertainty.plant_set import PlantSet
from ddc._uncertainty.polytope import Polytope
from ddc._uncertainty.samples import Box, Samples, kept_offsets

#: The linear programmes take seconds up to this many entries of ``[B A]``, offsets included.
QUICK_ENTRIES = 700


def rounded_up(value: float) -> str:
    """Print a least bound with three digits, so that the printed number also fits."""
    if not 0 < value < math.inf:
        return f"{value:g}"
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return f"{math.ceil(value * (1 + 1e-4) / unit) * unit:.3g}"


def describe_size(size: Array) -> str:
    """Print a bound as the user gave it."""
    if size.ndim == 2 and size.size != max(size.shape):
        return "the given matrix"
    numbers = listing([f"{value:g}" for value in size.ravel()])
    return numbers if size.ndim == 0 else f"[{numbers}]"


@dataclass(frozen=True, eq=False)
class Bound(ABC):
    """The noise's size in scaled coordinates: either `amplitude` or `energy`."""

    transitions: Transitions
    fit: Fit
    #: Completes the sentence "..., assuming".
    assumption: str
    #: A row per state, and one column or a column per transition.
    amplitude: Array | None = None
    energy: Array | None = None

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
        if self.amplitude.shape[1] == 1:
            return amplitude_energy(self.amplitude[:, 0] ** 2 * fit.factor.mass)
        weights = 1.0 if fit.factor.weights is None else fit.factor.weights
        return amplitude_energy(np.sum((self.amplitude * weights) ** 2, axis=1))

    @property
    def entries(self) -> int:
        """The number of unknowns in the linear programmes."""
        return self.transitions.n * (self.fit.regressors + kept_offsets(self.transitions))

    @property
    def units(self) -> Array:
        """The states' scale, which turns an amplitude into the user's units."""
        return self.fit.scale[self.fit.regressors :]

    @cached_property
    def energy_set(self) -> PlantSet | None:
        """The plants that the bound's energy allows, or None if they are unbounded."""
        return self._energy_set()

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

    @abstractmethod
    def gamma(self, plain: Fit) -> float:
        """Return a gamma for the paper's Assumption 2, from the fit with unweighted columns."""

    @cached_property
    @abstractmethod
    def samples(self) -> Samples:
        """The samples, with a bound on the error of each."""

    @cached_property
    @abstractmethod
    def polytopes(self) -> list[Polytope]:
        """Where each row of the plant can lie."""

    @abstractmethod
    def _energy_set(self) -> PlantSet | None: ...

    @abstractmethod
    def _amplitude_contradicted(self) -> bool: ...

    @abstractmethod
    def _least_bound(self) -> str:
        """Say, in a sentence, what the smallest bound is that fits."""

    def __getstate__(self) -> dict[str, object]:
        # The polytopes hold a solver, which cannot be pickled.
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
