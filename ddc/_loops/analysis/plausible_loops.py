"""A law's loop with the plants of an uncertainty set: a sample, and the extremes. All is scaled."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ddc._loops.analysis.frequency_response import determinant, frequencies, inverse, law_response
from ddc._loops.analysis.step_response import scaled_matrix
from ddc._models.law import Law
from ddc._numerics.linalg import Array
from ddc._proof.joined_set import JoinedSet, PlantSet
from ddc._proof.uncertainty_set import DelayedStateSpace

#: So many plausible plants show the spread, and are still quick to follow.
DRAWS = 40

#: Enough frequencies for a smooth curve.
_POINTS_PER_DECADE = 50

#: The most frequencies that are added to resolve the ripple of a dead time.
_MOST_RIPPLE_POINTS = 1000

#: Steps are transformed over this many times their length, so that little wraps around.
_PADDING = 4

#: Over that time they are made to fade by this factor, for the same reason.
_FADE = 1e-4

#: Only so many of the lowest frequencies are kept, to bound the work.
_MOST_FREQUENCIES = 1024

#: The rounds of the search for an extreme. It is for a plot, so a few will do.
_CLIMB_ROUNDS = 5

#: The shares of the way to the set's edge that each round tries.
_CLIMB_SHARES = (1.0, 0.5, 0.2, 0.05)

#: Drawn plants are transformed in groups whose spectra have about so many entries, to bound memory.
_ENTRIES_AT_ONCE = 1_000_000

#: A function of the plant's equations E, at each angle.
Figure = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class PlausibleLoops:
    """The loops on a grid of angles. A plant is its equations E, with ``E [u; y] = 0``."""

    law: Law
    uncertainty: PlantSet
    angles: Array

    @cached_property
    def nominal(self) -> Array:
        """The fitted plant, shaped (angles, outputs, signals)."""
        return self.uncertainty.nominal.at(self.angles)

    @cached_property
    def _controller(self) -> tuple[Array, Array]:
        """Cy and Cr, with ``u = Cr r - Cy y``."""
        law = self.law
        matrix = scaled_matrix(law, self.uncertainty.scale)
        return law_response(matrix, law.columns, self.angles)

    def plants(self, draws: Array) -> Array:
        """Return the plants of `draw_plants`, shaped (draws, angles, outputs, signals)."""
        if isinstance(self.uncertainty, JoinedSet):
            plants = np.repeat(self.nominal[None], len(draws), axis=0)
            ends = np.cumsum([row.regressors for row in self.uncertainty.rows])
            for i, terms in enumerate(np.split(draws, ends[:-1], axis=1)):
                changes = self.uncertainty.rows[i].responses(terms, self.angles)
                plants[:, :, i, self.uncertainty.signals(i)] -= changes.swapaxes(0, 1)
            return plants
        left, right = self.uncertainty.left.at(self.angles), self.uncertainty.right.at(self.angles)
        return self.nominal - left @ draws[:, None] @ right

    def _closed(self, E: Array) -> tuple[Array, Array]:
        """Return the loop's equations in y, and the plant's coefficients of u."""
        on_u, on_y = np.split(E, [len(self.law.inputs)], axis=-1)
        return on_y - on_u @ self._controller[0], on_u

    def stable(self, E: Array) -> Array:
        """Tell which plants leave a stable nominal loop stable, by Nyquist's test on this grid."""
        ratio = determinant(self._closed(E)[0]) / determinant(self._closed(self.nominal)[0])
        phase = np.unwrap(np.angle(ratio))
        return np.asarray(np.abs(phase[..., -1] - phase[..., 0]) < np.pi / 2)

    def responses(self, E: Array) -> Array:
        """Return the maps from ``[r; load at the input]`` to ``[y; u]``."""
        (closed, on_u), (Cy, Cr) = self._closed(E), self._controller
        y = -np.linalg.solve(closed, np.concatenate([on_u @ Cr, on_u], axis=-1))
        u = np.pad(Cr, ((0, 0), (0, 0), (0, on_u.shape[-1]))) - Cy @ y
        return np.concatenate([y, u], axis=-2)

    def tracking(self, E: Array) -> Array:
        """Return the part of `responses` from each set point to its own output, as a last axis."""
        closed, on_u = self._closed(E)
        y = -inverse(closed) @ (on_u @ self._controller[1])
        return np.asarray(y[..., self.law.tracked, range(len(self.law.tracked))])

    def sensitivities(self, E: Array) -> list[Array]:
        """Return the sensitivity at the inputs or the outputs: where they are fewer, or at both."""
        (closed, on_u), Cy = self._closed(E), self._controller[0]
        (p, m), solved = on_u.shape[-2:], inverse(closed)
        sides = [np.eye(m) + Cy @ solved @ on_u] if m <= p else []
        return [*sides, solved @ E[..., m:]] if p <= m and m > 1 else sides

    def loop_sensitivity(self, E: Array, loop: int) -> Array:
        """Return one entry on the diagonal of the first of `sensitivities`."""
        (closed, on_u), Cy = self._closed(E), self._controller[0]
        p, m = on_u.shape[-2:]
        if m <= p:
            return np.asarray(1 + (Cy[:, [loop]] @ _solved(closed, on_u[..., [loop]]))[..., 0, 0])
        return np.asarray(_solved(closed, E[..., [m + loop]])[..., loop, 0])

    def sensitivity_changes(self, E: Array) -> list[tuple[Array, Array]]:
        """Return for each of `sensitivities` an L and an R, such that it changes by ``L dE R``."""
        (closed, on_u), Cy = self._closed(E), self._controller[0]
        (p, m), solved = on_u.shape[-2:], inverse(closed)
        from_y = np.concatenate([-Cy, np.broadcast_to(np.eye(p), closed.shape)], axis=-2)
        R = np.eye(m + p) - from_y @ solved @ E
        sides = [(Cy @ solved, R[..., :m])] if m <= p else []
        return [*sides, (solved, R[..., m:])] if p <= m and m > 1 else sides

    @cached_property
    def _terms(self) -> list[tuple[Array, Array]]:
        """Each block as the entries of E that it changes, and the fewest terms that give its set.

        The entries are counted row by row. The terms are shaped (angles, terms, entries).
        """
        plants, (_, p, width) = self.uncertainty, self.nominal.shape
        if not isinstance(plants, JoinedSet):
            blocks = plants.deviations(self.angles)
            return [(np.arange(p * width), _fewest_terms(block)) for block in blocks]
        return [
            (i * width + np.array(plants.signals(i)), _fewest_terms(block))
            for i, row in enumerate(plants.rows)
            for block in row.at(self.angles)
        ]

    def band(self, figure: Figure, gradient: Figure) -> tuple[Array, Array]:
        """Return the least and the largest that a figure of the plant is found to be, by angle.

        `gradient` gives a G, shaped like E, such that the figure changes in proportion to the real
        part of the sum of ``G * dE``.
        """
        lowest = -self._highest(lambda E: -figure(E), lambda E: -gradient(E))
        return lowest, self._highest(figure, gradient)

    def _highest(self, figure: Figure, gradient: Figure) -> Array:
        """Climb by Frank and Wolfe's method, which never leaves the uncertainty set."""
        E, best, each = self.nominal, figure(self.nominal), np.arange(len(self.angles))
        for _ in range(_CLIMB_ROUNDS):
            G, edge = gradient(E).reshape(len(E), -1), self.nominal.reshape(len(E), -1).copy()
            for entries, terms in self._terms:
                slopes = (terms @ G[:, entries, None]).real
                slopes /= np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300
                edge[:, entries] += (slopes.swapaxes(1, 2) @ terms)[:, 0]
            tried = E + np.multiply.outer(_CLIMB_SHARES, edge.reshape(E.shape) - E)
            values = figure(tried)
            better = values.max(axis=0) > best
            E = np.where(better[:, None, None], tried[values.argmax(axis=0), each], E)
            best = np.where(better, values.max(axis=0), best)
        return best


def _solved(M: Array, right: Array) -> Array:
    """Solve a stack of equations. Scalar ones are quicker to divide."""
    return np.asarray(right / M if M.shape[-1] == 1 else np.linalg.solve(M, right))


def _fewest_terms(block: Array) -> Array:
    """Return as few terms as give the set of a block (angles, terms, ...), each as a flat row."""
    flat = block.reshape(*block.shape[:2], -1)
    R: Any = np.linalg.qr(np.concatenate([flat.real, flat.imag], axis=2), mode="r")
    real, imaginary = np.split(R, 2, axis=2)
    return np.asarray(real + 1j * imaginary)


def nyquist_angles(plant: DelayedStateSpace, samples: int) -> Array:
    """Return a grid that is fine enough to follow a loop's phase, for a log of so many samples."""
    ripple = np.linspace(0, np.pi, min(8 * int(plant.delay.max()), _MOST_RIPPLE_POINTS) + 2)[1:]
    return np.union1d(frequencies(plant, samples, _POINTS_PER_DECADE), ripple)


def draw_plants(uncertainty: PlantSet, radius: float, count: int) -> Array:
    """Draw plausible plants, the same at each call. The first block is `radius` standard errors."""
    rng = np.random.default_rng(0)
    if isinstance(uncertainty, JoinedSet):
        return np.hstack([_drawn(row.blocks, radius, count, rng) for row in uncertainty.rows])
    return _drawn(uncertainty.blocks, radius, count, rng)


def _drawn(blocks: tuple[Array, ...], radius: float, count: int, rng: np.random.Generator) -> Array:
    first, *others = blocks
    draws = np.tensordot(rng.standard_normal((count, len(first))) / radius, first, 1)
    for block in others:
        draws += np.tensordot(rng.uniform(-1, 1, (count, len(block))) / len(block) ** 0.5, block, 1)
    return draws


def step_changes(
    law: Law,
    uncertainty: PlantSet,
    draws: Array,
    samples: Array,
    maps: Callable[[PlausibleLoops, Array], Array] = PlausibleLoops.responses,
) -> Array:
    """Return how each drawn plant, whose loop must be stable, changes the loop's step responses.

    They are shaped (draws, samples, ...), with the last axes of `maps`. Going by way of the
    spectrum makes dead time free, and the cost independent of the responses' length.
    """
    length = _PADDING * (int(samples[-1]) + 1)
    lines, rate = min(length // 2, _MOST_FREQUENCIES), -np.log(_FADE) / length
    angles = 2 * np.pi * np.arange(lines + 1) / length - 1j * rate
    loops = PlausibleLoops(law, uncertainty, angles)
    nominal, step = maps(loops, loops.nominal), 2 * lines / length / (1 - np.exp(-1j * angles))
    before, share = np.divmod(samples * (2 * lines / length), 1)
    found = np.empty((len(draws), len(samples), *nominal.shape[1:]))
    at_once = max(1, _ENTRIES_AT_ONCE // loops.nominal.size)
    for start in range(0, len(draws), at_once):
        some = slice(start, start + at_once)
        changes = np.moveaxis(maps(loops, loops.plants(draws[some])) - nominal, 1, -1)
        faded = np.fft.irfft(changes * step)
        first, second = faded[..., before.astype(int)], faded[..., before.astype(int) + 1]
        between = first + share * (second - first)
        found[some] = np.moveaxis(between * np.exp(rate * samples), -1, 1)
    return found
