"""What the user knows about the noise."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import per_signal, real_array, semidefinite, square_for
from ddc._errors import DataError
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array
from ddc._state_feedback.uncertainty.bound import Bound, SizedBound, describe_size


def require_derivatives(steps: Transitions, subject: str) -> None:
    """Refuse the result of `continuous`, whose rows are averages with errors of their own."""
    if steps.logged.between is not None:
        raise DataError(
            f"{subject} cannot take the result of continuous(): it does not bound what the states "
            "did between samples. For a linear plant with noisy sensors, use "
            "RobustNoise(ddc.MeasurementNoise(...)). Otherwise log xdot, or design in discrete "
            "time."
        )


class NoiseModel(ABC):
    """The base of all noise models."""

    @abstractmethod
    def _bound(self, transitions: Transitions) -> Bound:
        """Apply the model to the data."""


class SizedNoise(NoiseModel):
    """Noise with a bound on either its amplitude or its energy."""

    def __init__(self, amplitude: ArrayLike | None = None, *, energy: ArrayLike | None = None):
        if (amplitude is None) == (energy is None):
            raise ValueError(f"{type(self).__name__} takes exactly one of amplitude and energy.")
        self.amplitude = None if amplitude is None else real_array(amplitude, "amplitude")
        self.energy = None if energy is None else semidefinite(energy, "energy")
        if self.amplitude is not None:
            if self.amplitude.size != max(self.amplitude.shape, default=1):
                raise ValueError(
                    "amplitude must be a scalar or hold one bound per state, but has shape "
                    f"{self.amplitude.shape}. A matrix bound goes in energy=."
                )
            if self.amplitude.min() < 0:
                raise ValueError(f"amplitude must not be negative, but is {amplitude!r}.")

    def _size(self, steps: Transitions, kind: str) -> tuple[str, Array | None, Array | None]:
        """Return the assumption in words, and the amplitude or the energy in scaled coordinates."""
        names, units = steps.record.measured, steps.scale[steps.m :]
        if self.amplitude is not None:
            amplitude = per_signal(self.amplitude, names, "The noise amplitude") / units
            assumption = f"that the {kind} has amplitude at most {describe_size(self.amplitude)}"
            return assumption, amplitude, None
        assert self.energy is not None
        energy = square_for(self.energy, names, "The noise energy") / np.outer(units, units)
        return f"that the {kind} has energy at most {describe_size(self.energy)}", None, energy

    def _scaled(self, steps: Transitions, kind: str, bound: type[SizedBound]) -> SizedBound:
        """Return a `bound` of this size, in scaled coordinates."""
        assumption, amplitude, energy = self._size(steps, kind)
        if amplitude is not None:
            return bound(steps, steps.weighted_for(amplitude.max()), assumption, amplitude[:, None])
        assert energy is not None
        fit = steps.weighted_for(np.sqrt(energy.max() / steps.windows.columns))
        return bound(steps, fit, assumption, None, energy)

    def __repr__(self) -> str:
        if self.amplitude is not None:
            return f"{type(self).__name__}({self.amplitude.tolist()})"
        return f"{type(self).__name__}(energy={np.asarray(self.energy).tolist()})"
