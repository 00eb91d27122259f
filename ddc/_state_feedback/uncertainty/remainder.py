"""The user's bound on a nonlinear plant's higher-order terms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import per_signal
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array
from ddc._state_feedback.uncertainty.bound import SizedBound
from ddc._state_feedback.uncertainty.measurement_noise import SensorBound
from ddc._state_feedback.uncertainty.noise_model import SizedNoise, require_derivatives
from ddc._state_feedback.uncertainty.process_noise import ProcessBound

RemainderFunction = Callable[[Array, Array], ArrayLike]


@dataclass(frozen=True, eq=False)
class Remainder:
    """Calls the user's function, in scaled coordinates, and checks what it returns."""

    function: RemainderFunction
    transitions: Transitions

    def __call__(self, size: Array) -> Array:
        """Return the bound at ``abs([u; x]) = size``."""
        m, scale = self.transitions.m, self.transitions.scale
        size = size * scale
        names = self.transitions.record.measured
        bound = per_signal(self.function(size[m:], size[:m]), names, "The remainder's value")
        if bound.min() < 0:
            raise ValueError(f"The remainder must not be negative, but it returned {bound}.")
        return bound / scale[m:]

    def require_shape(self, size: Array) -> None:
        """Spot-check, below `size`, the two properties that a region's proof rests on."""
        top = self(size) * (1 + 1e-9)
        shrinks = all((self(s * size) <= s * top).all() for s in (0.0, 0.01, 0.3, 0.6, 0.9))
        rises = all((self(size * (1 - step / 2)) <= top).all() for step in np.eye(len(size)))
        if not (shrinks and rises):
            raise ValueError(
                "The remainder must not decrease in any argument, and must satisfy "
                "f(s v) <= s f(v) for s in [0, 1], so it is zero at the equilibrium. Use a "
                "polynomial with non-negative coefficients and no constant."
            )

    def at_samples(self, sensor_error: Array | float = 0.0) -> Array:
        """Return the bound at each transition, whose true state is within `sensor_error`."""
        transitions, k = self.transitions, len(self.transitions.scale)
        sizes = np.abs(transitions.windows.cut(0, transitions.windows.columns)[:k].T)
        sizes /= transitions.scale
        sizes[:, transitions.m :] += sensor_error
        self.require_shape(sizes.max(axis=0))
        return np.array([self(size) for size in sizes]).T

    def on_samples(self, noise: SizedNoise | None) -> SizedBound:
        """Return the bound that the remainder, and any `noise`, put on each transition."""
        transitions = self.transitions
        require_derivatives(transitions, "A bound on the remainder")
        bound = None if noise is None else noise._bound(transitions)
        amplitude = self.at_samples(bound.largest_error if isinstance(bound, SensorBound) else 0.0)
        assumption = "that the nonlinear terms stay within the given remainder"
        if bound is None:
            return ProcessBound(transitions, transitions.balanced, assumption, amplitude)
        assert isinstance(bound, SizedBound)
        return bound.beside(amplitude, f"{assumption}, and {bound.assumption}")
