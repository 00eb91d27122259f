"""The path of a measured disturbance: a small transfer function of its own, with a dead time.

A path adds to one output, or to one input of the plant. One at an input shares the plant's modes,
which is how a disturbance fills a tank or tips a pendulum. The path itself is always stable. So the
plant from the inputs holds no mode that only a disturbance drives. A disturbance may have several
paths, and their effects add.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.signal import lfilter

from ddc._identification.prediction_error.samples import Batch, Samples, lagged
from ddc._numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class Path:
    """``(b[0] + b[1] / q + ...) / (1 + a[0] / q + ...)`` on a delayed disturbance, scaled."""

    disturbance: int
    at_input: bool
    #: The position of that input, or else of that output.
    entry: int
    #: The dead time to the outputs, counted as a `Tap` does. The input's own does not add to it.
    delay: int
    b: Array
    a: Array

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return len(self.b) + len(self.a)

    @property
    def reach(self) -> int:
        """The age of the oldest reading that the path uses."""
        return self.delay + len(self.b)

    @property
    def earliest(self) -> int:
        """The least dead time. Only a path to an output can have direct feedthrough."""
        return 0 if self.at_input else -1

    @property
    def gain(self) -> float:
        """The steady-state gain, up to where the path enters."""
        return float(self.b.sum() / (1 + self.a.sum()))

    @cached_property
    def poles(self) -> Array:
        """The roots of the denominator."""
        return np.roots([1, *self.a]) if len(self.a) > 1 else -self.a

    def moved(self, step: Array) -> Self:
        """Return the path after a step in ``[b; a]``."""
        return replace(self, b=self.b + step[: len(self.b)], a=self.a + step[len(self.b) :])

    def course(self, batch: Batch, first: int = 0) -> Array:
        """Return what the path adds from sample `first` on, if it is at rest there."""
        return self._lag(np.tensordot(self.b, self._readings(batch, first), 1))

    def free_responses(self, length: int, unread: int = 0) -> Array:
        """Return a basis of what its initial state adds, shaped (terms, 1, time).

        The first `unread` samples also depend on readings from before the log.
        """
        return self._lag(np.eye(max(len(self.a), unread), length))[:, None]

    def gradients(self, batch: Batch, first: int, course: Array) -> Array:
        """Return the derivatives of the path's `course` by ``[b; a]``."""
        past = [-lagged(course, age + 1) for age in range(len(self.a))]
        return self._lag(np.array([*self._readings(batch, first), *past]))

    def _readings(self, batch: Batch, first: int) -> Array:
        ages = range(self.delay + 1, self.reach + 1)
        return np.array([lagged(batch.d[self.disturbance], age)[:, first:] for age in ages])

    def _lag(self, signals: Array) -> Array:
        return np.asarray(lfilter([1.0], [1, *self.a], signals)) if len(self.a) else signals


def undisturbed(samples: Samples, paths: tuple[Path, ...]) -> Samples:
    """Return the samples for a linear regression that knows nothing of paths.

    Those to outputs are subtracted, and those to inputs become the batches' `loads`.
    """
    if not paths:
        return samples
    batches = []
    for batch in samples.batches:
        y, loads = batch.y.copy(), []
        for path in paths:
            if path.at_input:
                loads.append(path.course(batch))
            else:
                y[path.entry] -= path.course(batch)
        resting = batch.resting and all(batch.calm(path.disturbance) for path in paths)
        batches.append(replace(batch, y=y, loads=tuple(loads), resting=resting))
    return replace(samples, batches=tuple(batches))
