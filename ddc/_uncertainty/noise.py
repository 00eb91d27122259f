"""What the user knows about the noise."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import real_array, real_number, semidefinite


class SizedNoise:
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

    def __repr__(self) -> str:
        if self.amplitude is not None:
            return f"{type(self).__name__}({self.amplitude.tolist()})"
        return f"{type(self).__name__}(energy={np.asarray(self.energy).tolist()})"


class ProcessNoise(SizedNoise):
    """Bounded noise in the dynamics: ``x+ = A x + B u + w``, or ``xdot = A x + B u + w``.

    The states themselves are recorded exactly. Give one of the two bounds.

    Parameters
    ----------
    amplitude : float or array_like, optional
        A bound on every ``abs(w_i(k))``: one number, or one per state. Zero is allowed.
    energy : float or array_like, optional
        A bound on ``W W'``, where W has a column for each transition of all experiments: a
        scalar, a diagonal or a matrix.

    Examples
    --------
    >>> ddc.ProcessNoise([0, 0.01])
    ProcessNoise([0.0, 0.01])
    """


class MeasurementNoise(SizedNoise):
    """Bounded noise on the sensors: the record is ``x + w``. Discrete time only.

    The inputs are recorded exactly. Give one of the two bounds.

    Parameters
    ----------
    amplitude : float or array_like, optional
        A bound on every ``abs(w_i(k))``: one number, or one per state. Zero is allowed.
    energy : float or array_like, optional
        A bound on ``W W'``, where W has a column for each state sample of all experiments: a
        scalar, a diagonal or a matrix.
    """


class SignalToNoise:
    """The paper's Assumptions 2 and 5: the errors ``D = X1 - A X0 - B U0`` are relatively small.

    Parameters
    ----------
    gamma : float
        ``D D' <= gamma X1 X1'``. After `Dataset.remove_offset`, both sides are taken about each
        experiment's mean.
    """

    def __init__(self, gamma: float) -> None:
        self.gamma = real_number(gamma, "gamma")
        if self.gamma < 0:
            raise ValueError(f"gamma must not be negative, but is {gamma}.")

    def __repr__(self) -> str:
        return f"SignalToNoise({self.gamma})"
