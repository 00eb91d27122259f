"""Bounded sensor noise on the samples of a continuous plant, whose derivatives were not measured.

In the relation of `bilinear`, noise w causes the errors ``(w+ - w) / h - At (w+ + w) / 2``. The
first term is large over one period but cancels over many, so the relation is averaged over a window
before it is fitted. C is left free: the set holds the plant whichever way the inputs were held.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded

from ddc._errors import DataError, ExcitationError, InfeasibleError, warn
from ddc._identification.excitation import rank, singular_values
from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array, triangular
from ddc._numerics.tolerances import ROUNDING
from ddc._state_feedback.uncertainty.bilinear import (
    Trapezoids,
    largest_ramp_effect,
    may_oscillate,
    noise_sets_the_step,
    originals,
)
from ddc._state_feedback.uncertainty.bound import Bound
from ddc._state_feedback.uncertainty.energy import (
    Contradiction,
    amplitude_energy,
    noisy_regressor_set,
    shares,
    widened_by_rounding,
)

#: A simulation rounds at every step, so its samples are granted this many times their own rounding.
_ROUNDING_ROOM = 30

_MAY_BE_ALIASED = (
    "The plant may have an oscillating mode, and under held inputs no samples can tell that from "
    "an aliased one above the Nyquist frequency, which a continuous-time gain may destabilise. A "
    "certificate assumes that there is none. If you cannot rule it out, design in discrete time, "
    "or check the model against a log at another sampling rate."
)


@dataclass(frozen=True, eq=False)
class _WindowFit:
    """The least-squares fit of the bilinear image to terms that were averaged over a window."""

    #: The window's time constant.
    length: float
    #: ``[moves; means; rates]`` without the part that any offsets explain; lower triangular.
    matrix: Array

    @classmethod
    def of(cls, terms: Trapezoids, length: float) -> Self:
        """Average with V such that ``[length D; S] V`` has orthonormal columns.

        D and S take the samples of a signal to its rates and its means. V is the inverse Cholesky
        factor of a tridiagonal matrix, which makes it a first-order low-pass filter.
        """
        square, run = (length / terms.period) ** 2, terms.run
        neighbours = np.append((1 / 4 - square) * (np.diff(run) == 0), 0)
        factor = cholesky_banded([np.full(len(run), 1 / 2 + 2 * square), neighbours], lower=True)
        rows = np.vstack([np.ones(len(run)), terms.moves, terms.means, terms.rates])
        averaged = solve_banded((1, 0), factor, rows.T).T
        ones, signals = averaged[0], averaged[1:]
        if terms.offset:
            for signal in signals:
                signal -= (np.bincount(run, signal * ones) / np.bincount(run, ones**2))[run] * ones
        return cls(length, _compressed(signals))

    def images(self, terms: Trapezoids, energy: Array) -> PlantSet | None:
        """Return the images that explain the data with some C, or None if they are unbounded."""
        m = len(terms.moves)
        return self._images(terms, self.matrix[m:, m:], energy, 0.0)

    def require_held(self, terms: Trapezoids, energy: Array) -> None:
        """Raise `Contradiction` if no image explains the data with ``C = -Bt / 2``."""
        m = len(terms.moves)
        rows = self.matrix[m:].copy()
        rows[:m] -= self.matrix[:m] / 2
        self._images(terms, _compressed(rows), energy, 0.0)

    def require_small_moves(self, terms: Trapezoids, energy: Array, most: float) -> None:
        """Raise `Contradiction` if no image explains the data with ``norm(C) <= most``."""
        m = len(terms.moves)
        further = most * float(np.linalg.norm(self.matrix[:m], 2))
        self._images(terms, _compressed(self.matrix[m:]), energy, further)

    def _images(
        self, terms: Trapezoids, matrix: Array, energy: Array, further: float
    ) -> PlantSet | None:
        """Return the images that explain a triangular ``[means; rates]``.

        The noise's part of the errors has a Gram matrix within ``energy / length^2 + At energy
        At'``. `further` bounds the norm of any other part.
        """
        k, m = len(terms.means), len(terms.moves)
        whitener = np.linalg.inv(matrix[:k, :k].T).T
        Z, residual = matrix[k:, :k] @ whitener, matrix[k:, k:]
        magnitude = terms.magnitude[m:] / terms.period + np.abs(Z) @ terms.magnitude
        rounding = _ROUNDING_ROOM * ROUNDING * magnitude
        own, other = energy / self.length**2, further**2 * np.eye(len(energy))
        a, b = shares(own + Z[:, m:] @ energy @ Z[:, m:].T, other)

        def unspent(more: Array) -> Array:
            return widened_by_rounding(a * own + b * other + more, rounding) - residual @ residual.T

        return noisy_regressor_set(Z, whitener, a * energy, unspent, discrete=False)


def _compressed(rows: Array) -> Array:
    """Return a square, lower triangular matrix with the same Gram matrix."""
    R = np.zeros((len(rows), len(rows)))
    R[: rows.shape[1]] = triangular(rows.T)
    return R.T


def _window_fits(terms: Trapezoids) -> list[_WindowFit]:
    """Fit with windows from half a period to the longest run, each twice the last."""
    doublings = int(np.log2(np.bincount(terms.run).max())) + 2
    return [_WindowFit.of(terms, terms.period * 2.0**i / 2) for i in range(doublings)]


@dataclass(frozen=True, eq=False)
class ContinuousSensorBound(Bound):
    """The record is ``x + w`` at the samples of a continuous plant."""

    terms: Trapezoids
    windows: list[_WindowFit]
    #: A bound on ``W W'``, in scaled coordinates.
    energy: Array

    @classmethod
    def of(
        cls, steps: Transitions, assumption: str, amplitude: Array | None, energy: Array | None
    ) -> Self:
        """Apply one of the two bounds, in scaled coordinates, to the result of `continuous`."""
        if steps.logged.between == "smooth":
            raise DataError(
                "A noise bound cannot cover inputs that were only 'smooth': nothing limits what "
                "they did between samples. If they were held, or ran straight from each sample to "
                "the next, say so with continuous('held') or continuous('linear')."
            )
        terms = Trapezoids.of(steps.logged, steps.scale)
        runs, m, k = len(np.unique(terms.run)), steps.m, steps.m + steps.n
        needed = k + m + (runs if terms.offset else 0)
        if len(terms.run) < needed:
            raise ExcitationError(
                f"Too few samples: MeasurementNoise needs {needed} periods with the inputs and "
                f"states logged at both ends, but the data hold {len(terms.run)}. Record more."
            )
        windows = _window_fits(terms)
        if rank(singular_values(windows[0].matrix[m : m + k, m : m + k], terms.magnitude)) < k:
            raise ExcitationError(
                "The inputs' changes from sample to sample follow from the inputs and states, so "
                "noisy samples cannot tell their effect from the plant's. Add a random signal, or "
                "more frequencies, to every input."
            )
        if energy is None:
            assert amplitude is not None
            energy = amplitude_energy(amplitude**2 * (len(terms.run) + runs))
        assumption += (
            ", that every state was logged, that the inputs were held or ran straight between "
            "samples, and that no mode oscillates at or above the Nyquist frequency "
            f"({np.pi / terms.period:.4g} rad per unit of time)"
        )
        return cls(steps, steps.fit, assumption, terms, windows, energy)

    @property
    def scalable(self) -> bool:
        return bool(self.energy.any())

    def times(self, factor: float) -> Self:
        return replace(self, energy=factor**2 * self.energy)

    @cached_property
    def _images(self) -> PlantSet | None:
        """The smallest of the windows' sets. Each holds the true image, so any choice is valid."""
        sets = [window.images(self.terms, self.energy) for window in self.windows]
        return min(
            filter(None, sets),
            key=lambda each: float(np.linalg.norm(each.L) * np.linalg.norm(each.R)),
            default=None,
        )

    def _energy_set(self) -> PlantSet | None:
        return None if self._images is None else originals(self._images, self.terms.period)

    def _require_stated_hold(self, images: PlantSet) -> None:
        """Refuse data whose C is not that of the stated hold, which is how aliasing shows too."""
        between = self.transitions.logged.between
        try:
            for window in self.windows:
                if between == "held":
                    window.require_held(self.terms, self.energy)
                else:
                    most = largest_ramp_effect(images, self.terms.period)
                    window.require_small_moves(self.terms, self.energy, most)
        except Contradiction:
            raise DataError(
                f"The data contradict continuous({between!r}), assuming {self.assumption}: the "
                "states answer to the inputs' changes in another way. Check how the inputs moved "
                "between samples. Otherwise the noise is larger, the inputs are delayed, or a mode "
                "is too fast for the sampling."
            ) from None

    def require_consistent(self) -> None:
        try:
            images = self._images
        except Contradiction:
            raise self.contradiction() from None
        if images is None:
            return
        if self.energy_set is not None:
            self._require_stated_hold(images)
            if self.transitions.logged.between == "held" and may_oscillate(images):
                warn(_MAY_BE_ALIASED)
            return
        if not noise_sets_the_step(images):
            raise InfeasibleError(
                f"No controller can be certified, assuming {self.assumption}: the states may "
                "change too much within one period for noisy samples to bound a continuous plant. "
                "Sample faster, or design in discrete time."
            )

    def contradiction(self) -> DataError:
        return DataError(
            f"The data contradict the assumption {self.assumption}: no linear plant explains them "
            "so closely. The noise is larger than that, or else look for inputs that curved "
            "between samples, an offset (remove_offset) or a state that was left out."
        )

    def gamma(self, plain: Fit) -> float:
        raise DataError(
            "formulation='snr' needs measured derivatives, which the result of continuous() lacks. "
            "Use formulation='auto'."
        )
