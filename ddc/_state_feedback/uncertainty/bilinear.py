"""The exact relation between the samples of a continuous plant, and the way back from it.

With period h and ``M = h A``, the samples obey the trapezoidal rule without any error::

    (x+ - x) / h = At (x+ + x) / 2 + Bt (u+ + u) / 2 + C (u+ - u)

for the plant's bilinear (Tustin) image ``[Bt At] = tanh(M / 2) (M / 2)^-1 [B A]``. Only C depends
on how the inputs moved between samples. See docs/mathematics.md.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import matrix_balance

from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array, row_norms, triangular
from ddc._numerics.tolerances import EPS
from ddc._records.record import Record

#: The most that ``norm(h At / 2)`` may be over a set. The way back is a series that diverges at 1.
MOST_STEP = 0.95


@dataclass(frozen=True, eq=False)
class Trapezoids:
    """The terms of the relation, in scaled coordinates, with a column per period."""

    #: ``(x+ - x) / h``.
    rates: Array
    #: The mean of ``[u; x]`` at the period's two ends.
    means: Array
    #: ``u+ - u``.
    moves: Array
    #: The experiment that each column is from, counting only those that have a column.
    run: Array
    period: float
    #: Whether each experiment has an unknown constant as well.
    offset: bool
    #: For each signal in ``[u; x]``, the norm of its samples before anything was subtracted.
    magnitude: Array

    @classmethod
    def of(cls, record: Record, scale: Array) -> Self:
        """Return the terms for every period with both inputs and states at both its ends."""
        assert record.period is not None
        m, runs = len(record.u), []
        for u, x in record.experiments():
            count = min(u.shape[1], x.shape[1])
            runs.append(np.vstack([u[:, :count], x[:, :count]]) / scale[:, None])
        starts = np.hstack([run[:, :-1] for run in runs])
        ends = np.hstack([run[:, 1:] for run in runs])
        counts = [run.shape[1] - 1 for run in runs if run.shape[1] > 1]
        magnitude = row_norms(starts) + row_norms(ends)
        if record.subtracted is not None:
            magnitude += np.abs(record.subtracted) / scale * np.sqrt(sum(counts))
        return cls(
            rates=(ends - starts)[m:] / record.period,
            means=(ends + starts) / 2,
            moves=(ends - starts)[:m],
            run=np.repeat(np.arange(len(counts)), counts),
            period=record.period,
            offset=record.offset,
            magnitude=magnitude,
        )


def _in_units(plants: PlantSet, units: Array) -> PlantSet:
    """Return the same plants with the states ``x / units``."""
    rows, columns = units[:, None], np.append(np.ones(plants.m), units)
    return PlantSet(plants.Z * columns / rows, plants.L / rows, plants.R * columns, plants.discrete)


def _balanced(images: PlantSet) -> tuple[PlantSet, Array]:
    """Return the set in units for the states that keep the norm of At small, and those units."""
    balancing = matrix_balance(images.A, permute=False, separate=True)[1][0]
    choices = [(_in_units(images, units), units) for units in (np.ones(images.n), balancing)]
    return min(choices, key=lambda choice: sum(_step_norms(choice[0], 1.0)))


def noise_sets_the_step(images: PlantSet) -> bool:
    """Tell whether the set's width adds more to the norm of At than its centre does."""
    centre, spread = _step_norms(_balanced(images)[0], 1.0)
    return spread >= centre


def _step_norms(images: PlantSet, period: float) -> tuple[float, float]:
    """Return the norm of ``h At / 2`` at the set's centre, and how far it can be from there."""
    spread = np.linalg.norm(images.L, 2) * np.linalg.norm(images.R[:, images.m :], 2)
    return float(np.linalg.norm(images.A, 2) * period / 2), float(spread * period / 2)


def _stretch(size: float) -> float:
    """Return ``atanh(size) / size``."""
    return float(np.arctanh(size) / size) if size else 1.0


def largest_ramp_effect(images: PlantSet, period: float) -> float:
    """Bound the norm of C under linear inputs, over a set that `originals` accepts.

    ``C = c(h At / 2) Bt`` with ``c(s) = (1 / atanh(s) - 1 / s) / 2``. No coefficient of its series
    is positive, so ``-c(s) / s`` rises with s.
    """
    images, units = _balanced(images)
    step = sum(_step_norms(images, period))
    per_step = (1 / MOST_STEP - 1 / np.arctanh(MOST_STEP)) / 2 / MOST_STEP
    spread = np.linalg.norm(images.L, 2) * np.linalg.norm(images.R[:, : images.m], 2)
    return float(units.max() * per_step * step * (np.linalg.norm(images.B, 2) + spread))


def may_oscillate(images: PlantSet) -> bool:
    """Tell whether some plant in the set may have complex or repeated poles.

    Only such a plant shares its samples with faster ones (Culver, Proc. AMS 17, 1966). There is
    none if Gershgorin's discs, in the centre's modal coordinates, lie apart on the real axis.
    """
    poles, modes = np.linalg.eig(images.A)
    if np.iscomplex(poles).any() or np.linalg.matrix_rank(modes) < images.n:
        return True
    left = row_norms(np.linalg.solve(modes.real, images.L))
    right = row_norms((images.R[:, images.m :] @ modes.real).T)
    # Scaled so that the perturbation's entry (i, j) is at most size[i] * size[j].
    size, order = np.sqrt(left * right), np.argsort(poles.real)
    radii = size[order] * size.sum()
    return bool((np.diff(poles.real[order]) <= radii[:-1] + radii[1:]).any())


def originals(images: PlantSet, period: float) -> PlantSet | None:
    """Enclose the plants without aliased modes whose images are in a set; None if it is too wide.

    ``[B A] = g(h At / 2) [Bt At]``, with ``g(s) = atanh(s) / s``. The series of g has no negative
    coefficient, so the same series in the norms bounds how much g varies over the set.
    """
    images, units = _balanced(images)
    centre, spread = _step_norms(images, period)
    if centre + spread > MOST_STEP:
        return None
    square = np.linalg.matrix_power(images.A * period / 2, 2)
    g, power, order = np.eye(images.n), square, 3
    while centre ** (order - 1) > EPS:
        g, power, order = g + power / order, power @ square, order + 2
    variation = _stretch(centre + spread) - _stretch(centre) + order * EPS
    L, R = g @ images.L, images.R
    # The variation acts on the whole image, whose Gram matrix is at most that of `whole`.
    whole = np.sqrt(2) * np.vstack([images.Z, np.linalg.norm(images.L, 2) * R])
    # Any positive balance joins the two terms validly. This one widens L and R by like shares.
    balance = np.sqrt(np.linalg.norm(whole @ np.linalg.inv(R)) / np.linalg.norm(np.linalg.inv(L)))
    left = np.hstack([L, np.sqrt(variation) * balance * np.eye(images.n)])
    right = np.vstack([R, np.sqrt(variation) / balance * whole])
    plants = PlantSet(g @ images.Z, triangular(left.T).T, triangular(right), discrete=False)
    return _in_units(plants, 1 / units)
