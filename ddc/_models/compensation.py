"""What a controller does beside its linear law, for a plant that is not quite linear.

A curve at an input is undone by its inverse, and one at a sensor by the curve itself, so that the
law sees a linear plant. This is the usual control of a Hammerstein or a Wiener model. A drive
with friction is brought to rest by a band and a push.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ddc._models.curve import Curve
from ddc._numerics.linalg import Array


@dataclass(frozen=True, kw_only=True)
class Drive:
    """A position that is held against friction, in the linear plant's signals.

    ddc/_runtime/resting.py has the rules that use these numbers.
    """

    input: int
    #: The position, counted among the measured signals.
    output: int
    #: The input that friction takes while the position rises.
    friction: float
    #: How fast the push grows while the drive sticks, as a share of friction per sample.
    ramp: float
    #: The error within which the drive rests: at first, and at most.
    band: float
    widest_band: float


@dataclass(frozen=True, eq=False)
class Compensation:
    """It is false if there is nothing to do.

    Its methods take arrays whose last axis runs over ``[u; y]``, from the signal `first` on.
    """

    #: The curves from logged signals to the linear plant's, by position in ``[u; y]``.
    curves: Mapping[int, Curve] = field(default_factory=dict)
    drives: tuple[Drive, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.curves or self.drives)

    def to_linear(self, logged: Array, first: int = 0) -> Array:
        """Return the linear plant's signals, for some in the log's units."""
        linear = np.array(logged, float)
        for i, curve in self._among(linear, first):
            linear[..., i] = curve(linear[..., i])
        return linear

    def to_logged(self, linear: Array, first: int = 0) -> Array:
        """Undo `to_linear`."""
        logged = np.array(linear, float)
        for i, curve in self._among(logged, first):
            logged[..., i] = curve.inverse()(logged[..., i])
        return logged

    def slopes(self, logged: Array, first: int = 0) -> Array:
        """Return the slopes of `to_linear`."""
        slopes = np.ones(logged.shape)
        for i, curve in self._among(logged, first):
            slopes[..., i] = curve.slope(logged[..., i])
        return slopes

    def mean_slopes(self, count: int) -> Array:
        """Return each curve's slope from end to end, for the first `count` signals."""
        slopes = np.ones(count)
        for i, curve in self._among(slopes, 0):
            slopes[i] = np.ptp(curve.y) / np.ptp(curve.x)
        return slopes

    def _among(self, values: Array, first: int) -> list[tuple[int, Curve]]:
        """Return the curves that apply to `values`, each after its index there."""
        stop = first + values.shape[-1]
        return [(i - first, curve) for i, curve in self.curves.items() if first <= i < stop]
