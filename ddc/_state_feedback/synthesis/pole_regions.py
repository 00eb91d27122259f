"""Regions of the complex plane for the closed-loop poles.

These are LMI regions (Chilali and Gahinet, H-infinity design with pole placement constraints: an
LMI approach, 1996). Each is stored as the affine map that takes it onto the unit disc or the left
half-plane. Placing the poles in a region is then the same as stabilising the mapped plant.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array


@dataclass(frozen=True)
class Region:
    """The poles p for which ``gain * p + shift`` is stable: a disc or a half-plane.

    A real matrix has its poles in conjugate pairs, so complex coefficients describe the
    intersection of the disc or half-plane with its mirror image.
    """

    discrete: bool
    gain: complex = 1.0
    shift: complex = 0.0

    def real_form(self) -> tuple[Array, Array]:
        """Return `gain` and `shift` as real matrices: 1x1, or 2x2 if either is complex."""
        g, s = complex(self.gain), complex(self.shift)
        if not (g.imag or s.imag):
            return np.array([[g.real]]), np.array([[s.real]])
        gain, shift = (np.array([[z.real, -z.imag], [z.imag, z.real]]) for z in (g, s))
        return gain, shift

    def map(self, plants: PlantSet) -> PlantSet:
        """Return plants that are stable when these have their poles in the region.

        With complex coefficients, the inputs and the states are each doubled.
        """
        if (self.gain, self.shift, self.discrete) == (1, 0, plants.discrete):
            return plants
        gain, shift = self.real_form()
        copies = np.eye(len(gain))
        A = np.kron(gain, plants.A) + np.kron(shift, np.eye(plants.n))
        R = [np.kron(copies, part) for part in np.hsplit(plants.R, [plants.m])]
        Z = np.hstack([np.kron(gain, plants.B), A])
        return PlantSet(Z, np.kron(gain, plants.L), np.hstack(R), self.discrete)

    def excess(self, poles: Array) -> Array:
        """Return how far each pole is outside the region, negative if it is inside."""
        mapped = self.gain * np.stack([poles, np.conj(poles)]) + self.shift
        return (np.abs(mapped) - 1 if self.discrete else mapped.real).max(axis=0)


def decay_region(decay: float | None, discrete: bool) -> Region:
    """Return the disc of radius `decay`, or the half-plane left of ``-decay``."""
    if decay is None:
        return Region(discrete)
    return Region(True, gain=1 / decay) if discrete else Region(False, shift=decay)


def damping_region(damping: float, discrete: bool) -> Region:
    """Return poles with at least this damping ratio: a cone, or in discrete time a lens.

    The exact discrete region lies within two spirals, and is not convex. The lens has the
    spirals' ends on the real axis for its corners, and their slope at z = 1.
    """
    sine = np.sqrt(1 - damping**2)
    if not discrete:
        return Region(False, gain=complex(sine, damping))
    half = (1 + np.exp(-np.pi * damping / sine)) / 2
    centre, radius = complex(1 - half, half * damping / sine), half / sine
    return Region(True, gain=1 / radius, shift=-centre / radius)


def inscribed_discs(regions: Sequence[Region], plants: PlantSet) -> Iterator[Region]:
    """Yield discs on the real axis that lie within all regions. A disc has a Riccati equation."""
    if plants.discrete:
        choices = [np.linspace(-1, 1, 2001)]
    else:  # the regions are unbounded, so try a few distances near the plant's own speed
        decay = max(abs(region.shift) for region in regions)
        speed = np.abs(np.linalg.eigvals(plants.A)).max() or np.linalg.norm(plants.Z, 2) or 1.0
        choices = [np.array([-2 * decay - factor * speed]) for factor in (1.0, 3.0, 0.3, 10.0)]
    for centres in choices:
        radii = np.min([-region.excess(centres) / abs(region.gain) for region in regions], axis=0)
        best = np.argmax(radii)
        yield Region(True, gain=1 / radii[best], shift=-centres[best] / radii[best])
