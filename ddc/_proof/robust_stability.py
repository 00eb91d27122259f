"""The check that a dynamic controller stabilises a whole set of plants, at every frequency.

This file shares no code with the tuning whose results it checks. The argument is the
multivariable Nyquist criterion, with a condition on the perturbation that is weaker than the
small-gain theorem's (Zhou, Doyle and Glover, Robust and Optimal Control, 1996).

Stack the nominal plant's equations on the controller's: ``Phi(z) [u; y] = 0``. All entries are
stable, so the loop is stable if and only if ``det Phi`` does not wind around 0 on the unit circle.
Let X be the columns of ``inv(Phi)`` that belong to the plant. Another plant multiplies the
determinant by ``det(I - E)``, with ``E = Delta X``. If the Hermitian part of E stays below 1, no
eigenvalue of ``I - E`` reaches the imaginary axis, and so the winding stays zero.

The circle is covered by arcs. Ball arithmetic bounds each function on a complex disc around an arc.
That fixes the winding along the arc, and yields bounds on the function's derivatives (see `arcs`).
Norms are then computed at single angles. Between two of them, a function is within ``h^2 / 2``
times its second derivative of the chord, where h is half their distance. A norm is convex, so along
the chord it is at most the chord of the two norms. Angles are added until the bounds are sharp.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ddc._proof.arcs import REACH, ROUNDING, Arcs, NoCoverError, coefficients, cover
from ddc._proof.ball_arithmetic import HUGE, Balls
from ddc._proof.inequality import Array
from ddc._proof.joined_set import PlantSet
from ddc._proof.perturbation import Perturbation, spectral_norm
from ddc._proof.uncertainty_set import DelayedStateSpace

#: An arc is halved until the allowance for rounding, in the bounds along it, is below this.
_MOST_ROUNDING = 0.01

#: On an arc's disc, the phase of det Phi must stay within this of its value at the middle. It is a
#: harmonic function, so its slope is at most 4 / pi times that, over the distance to the disc's
#: edge. From one of the arc's nodes to the next, it then turns by at most 2.7, which is below pi.
_MOST_PHASE = 15.0

#: The check refuses if it needs norms at more than this many angles, which bounds its time.
_MOST_ANGLES = 100_000

#: It also refuses if it needs them closer together than this.
_CLOSEST_ANGLES = 1e-12

#: Angles are added until the bound on the peak is this close to the best that can be had.
_PEAK_SLACK = 1.004

#: The bound on the sensitivity combines three chords, which are compared at these shares of them.
_ALONG_CHORD = np.linspace(0, 1, 17)

#: The loop is evaluated at so few angles at once that no array has many more entries than this.
_MOST_ENTRIES = 200_000

#: A gain around the loop, within one sample, that is smaller than this is rounding in the fit.
_NEGLIGIBLE_FEEDTHROUGH = 1e-6


class Verdict(NamedTuple):
    """What the check found."""

    #: Whether the loop is proved stable for every plant in the set.
    stable: bool
    #: If so, a bound on the peak of every such loop's sensitivity.
    peak: float = np.inf


def controller_rows(matrix: Array, m: int, p: int, memory: int) -> DelayedStateSpace:
    """Return the equations, in ``[u; y]``, of a law whose set points are zero.

    The law is ``[u; next s] = matrix @ [s; y; r; u(k-1); ...; u(k-memory); u]``.
    """
    n, first = len(matrix) - m, matrix.shape[1] - m * (memory + 1)
    on_signals = np.hstack([matrix[:, n : n + p], matrix[:, first:]])
    source = np.concatenate([m + np.arange(p), np.tile(np.arange(m), memory + 1)])
    delay = np.concatenate([np.zeros(p, int), np.repeat([*range(1, memory + 1), 0], m)])
    D = np.eye(m, len(source), len(source) - m) - on_signals[:m]
    return DelayedStateSpace(
        matrix[m:, :n], on_signals[m:], -matrix[:m, :n], D, source, delay, m + p
    )


def _driven_part(system: DelayedStateSpace) -> DelayedStateSpace:
    """Drop the states to which no chain of nonzero entries leads, such as a set point's filter."""
    driven = np.count_nonzero(system.B, axis=1) > 0
    while (more := system.A[:, driven].any(axis=1) & ~driven).any():
        driven |= more
    return replace(
        system, A=system.A[np.ix_(driven, driven)], B=system.B[driven], C=system.C[:, driven]
    )


def _feedthrough(equations: DelayedStateSpace) -> Array:
    """Return the weights of the equations on the signals of their own sample."""
    early = equations.C @ equations.B * (equations.delay == -1)
    return (equations.D * (equations.delay == 0) + early) @ equations.selection


def circular(plants: PlantSet, matrix: Array) -> bool:
    """Tell whether the law and the plant's direct feedthrough form an algebraic loop.

    The law would need a measurement that already responds to the input of the same sample. Real
    hardware would add a delay, and so run a loop that was not examined.
    """
    p = len(plants.nominal.D)
    m = len(plants.scale) - p
    first = len(matrix) - m
    law = matrix[:m, first : first + p] * plants.scale[m:] / plants.scale[:m, None]
    on_u, on_y = np.hsplit(_feedthrough(plants.nominal), [m])
    return bool((np.abs(law) @ np.abs(np.linalg.pinv(on_y) @ on_u)).max() > _NEGLIGIBLE_FEEDTHROUGH)


def _sides(m: int, p: int) -> list[slice]:
    """Return where the loop is broken: at the inputs or outputs, whichever are fewer, or both."""
    sides = []
    if m <= p:
        sides.append(slice(0, m))
    if p <= m:
        sides.append(slice(m, m + p))
    return sides


def examine(plants: PlantSet, matrix: Array, memory: int, *, late: bool = False) -> Verdict:
    """Decide whether a law, in the user's units, stabilises every plant in the set.

    With `late`, each measurement reaches the law one sample later. That is the same loop as with
    one more sample of delay on every input. Its peak is then not bounded.
    """
    return Examiner(plants).examine(matrix, memory, late=late)


class Examiner:
    """Examines several loops with one set of plants, whose own bounds it finds only once."""

    def __init__(self, plants: PlantSet) -> None:
        self._plants, self._delta = plants, Perturbation.of(plants)
        #: The arcs of the last loop, which are a good start for a similar one.
        self._arcs: Arcs | None = None

    def examine(self, matrix: Array, memory: int, *, late: bool = False) -> Verdict:
        """Return the verdict of the function `examine`."""
        plants, p = self._plants, len(self._plants.nominal.D)
        m = len(plants.scale) - p
        rows = controller_rows(matrix, m, p, memory).scaled(1 / plants.scale[:m], plants.scale)
        if late:
            rows = replace(rows, delay=rows.delay + (rows.source >= m))
        try:
            with np.errstate(all="ignore"):
                stable = rows.stable and plants.stable
                if not stable or (not late and circular(plants, matrix)):
                    return Verdict(False)
                sides = [] if late else _sides(m, p)
                loop = _Loop(plants.nominal, _driven_part(rows), self._delta, sides)
                self._arcs, sizes = loop.cover_from(self._arcs or self._delta.columns.arcs)
                return loop.prove(self._arcs, sizes)
        except (np.linalg.LinAlgError, NoCoverError):
            return Verdict(False)


@dataclass(frozen=True, eq=False)
class _Loop:
    """A law's equations, `rows`, with a set of plants. The peak is bounded at each of `sides`.

    The loop's *responses* are X and, for each side, the response w of ``[u; y]`` behind the
    nominal sensitivity S. Its *norms* are that of the Hermitian part of E and then, for each side,
    those of S, of that side's rows of X, and of ``Delta w``.
    """

    nominal: DelayedStateSpace
    rows: DelayedStateSpace
    delta: Perturbation
    sides: list[slice]

    def cover_from(self, arcs: Arcs) -> tuple[Arcs, Array]:
        """Halve arcs, each of which lies within one of Delta's, until `_enclose` accepts all."""
        return cover(arcs, self._enclose, self._at_once)

    def prove(self, arcs: Arcs, sizes: Array) -> Verdict:
        """Count the nominal loop's windings, and bound its norms on the upper half circle."""
        determinants, magnitudes = [], []
        for part in arcs.in_parts(self._at_once):
            Phi = self._equations_at(part.nodes)
            determinants.append(np.linalg.det(Phi))
            rows = [np.linalg.norm(coefficients(each), axis=3) for each in self._responses(Phi)]
            magnitudes.append(np.concatenate(rows, axis=2))
        # The lower half of the circle mirrors the upper half.
        upper = np.concatenate(determinants)
        circle = np.concatenate([upper, upper[::-1].conj()])
        winding = np.angle(np.roll(circle, -1) / circle).sum() / (2 * np.pi)
        if not abs(winding) < 0.5:
            return Verdict(False)
        bounds = arcs.derivative_bounds(np.concatenate(magnitudes), sizes.reshape(len(sizes), -1))
        return self._bound_norms(arcs, self._curvatures(arcs, bounds), self._rounding(arcs, sizes))

    @property
    def _at_once(self) -> int:
        """The number of arcs that are handled together."""
        entries = sum((len(f.A) + len(f.D)) * (len(f.A) + len(f.delay)) for f in self._equations)
        return max(1, _MOST_ENTRIES // entries)

    @property
    def _equations(self) -> tuple[DelayedStateSpace, DelayedStateSpace]:
        return self.nominal, self.rows

    def _equations_at(self, angles: Array) -> Array:
        """Return Phi."""
        return np.concatenate([f.at(angles) for f in self._equations], axis=1)

    def _responses(self, Phi: Array) -> list[Array]:
        inverse, p = np.linalg.inv(Phi), len(self.nominal.D)
        return [inverse[..., :p], *(inverse[..., p:] @ Phi[:, p:, side] for side in self.sides)]

    def _enclose(self, arcs: Arcs) -> tuple[Array, Array]:
        """Tell on which arcs' discs Phi is invertible, and bound each row of each response."""
        plant, law = (f.around(arcs.middle, REACH * arcs.half) for f in self._equations)
        centre, radius, linear = (np.concatenate(pair, 1) for pair in zip(plant, law, strict=True))
        # On the disc, each eigenvalue of inv(centre) Phi has a phase of at most arcsin(most).
        most = np.sin(min(_MOST_PHASE / centre.shape[1], np.arcsin(0.9)))
        inverse = Balls(centre, radius).inverse(most, linear).size
        X, on_law = np.split(inverse, [len(self.nominal.D)], axis=2)
        responses = [X, *(on_law @ law.size[..., side] for side in self.sides)]
        sizes = np.stack([np.linalg.norm(each, axis=2) for each in responses], axis=1)
        # A ball that is not known has the radius `HUGE`, which a small Delta must not hide.
        bounded = ROUNDING * sizes.sum(axis=(1, 2)) < _MOST_ROUNDING
        return bounded & (self._rounding(arcs, sizes) < _MOST_ROUNDING).all(axis=1), sizes

    def _rounding(self, arcs: Arcs, sizes: Array) -> Array:
        """Return the allowance for rounding in each of the norms, on each arc."""
        wider, delta, _ = self.delta.columns
        alone, times_delta = (
            sizes.sum(axis=2),
            np.vecdot(delta[wider.holding(arcs.middle), None], sizes),
        )
        found = [times_delta[:, 0]]
        for side in range(1, 1 + len(self.sides)):
            found += [1 + alone[:, side], alone[:, 0], times_delta[:, side]]
        return np.asarray(ROUNDING * np.column_stack(found))

    def _curvatures(self, arcs: Arcs, bounds: Array) -> Array:
        """Bound the second derivative of the matrix under each of the norms, along each arc.

        `bounds` are `Arcs.derivative_bounds` for the rows of the responses.
        """
        X, *behind = np.split(bounds, 1 + len(self.sides), axis=2)
        wider, _, along = self.delta.columns
        delta = along[wider.holding(arcs.middle)]

        def times_delta(M: Array) -> Array:
            """Apply Leibniz's rule to each column of Delta and the row of M that it multiplies."""
            products = delta[:, 2] * M[:, 0] + 2 * delta[:, 1] * M[:, 1] + delta[:, 0] * M[:, 2]
            return np.asarray(products.sum(axis=1))

        found = [times_delta(X)]
        for side, w in zip(self.sides, behind, strict=True):
            found += [np.linalg.norm(M[:, 2, side], axis=1) for M in (w, X)]
            found.append(times_delta(w))
        return np.column_stack(found)

    def _norms(self, angles: Array) -> Array:
        """Return the norms, shaped (angles, norms)."""
        at_once, found = min(self.delta.at_once, self._at_once), []
        for some in np.split(angles, range(at_once, len(angles), at_once)):
            X, *behind = self._responses(self._equations_at(some))
            share, *perturbations = self.delta.through(some, X, behind)
            norms = [share]
            for side, w, perturbation in zip(self.sides, behind, perturbations, strict=True):
                S = w[:, side]
                if side.start > 0:  # at the outputs, w is the complementary sensitivity
                    S = S - np.eye(w.shape[2])
                norms += [spectral_norm(S), spectral_norm(X[:, side]), perturbation]
            found.append(np.column_stack(norms))
        return np.concatenate(found)

    def _bound_norms(self, arcs: Arcs, curvatures: Array, rounding: Array) -> Verdict:
        """Halve each arc into pieces, until the norms at their ends give sharp bounds on all."""
        edges = np.append(arcs.middle - arcs.half, np.pi)
        norms = self._norms(edges)
        arc, start, stop = np.arange(len(rounding)), edges[:-1], edges[1:]
        at_start, at_stop = norms[:-1], norms[1:]
        least, peak, count = 1.0, 0.0, len(edges)
        while (norms[:, 0] < 1).all():
            error = curvatures[arc] * ((stop - start) ** 2 / 8)[:, None] + rounding[arc]
            first, last = at_start + error, at_stop + error
            passed = np.maximum(first[:, 0], last[:, 0]) < 1
            if self.sides:
                # No piece can do better than the values at its ends, with their rounding.
                allowance = rounding[arc]
                ends = np.concatenate([at_start + allowance, at_stop + allowance])
                least = max(least, _sensitivity(ends).max())
                highest = _highest_sensitivity(first, last)
                passed &= highest <= _PEAK_SLACK * least
                peak = max(peak, highest[passed].max(initial=0))
            if passed.all():
                return Verdict(True, float(peak)) if self.sides else Verdict(True)
            arc, start, stop = arc[~passed], start[~passed], stop[~passed]
            at_start, at_stop = at_start[~passed], at_stop[~passed]
            count += len(arc)
            hopeless = not (np.maximum(at_start[:, 0], at_stop[:, 0]) + rounding[arc, 0] < 1).all()
            if hopeless or count > _MOST_ANGLES or (stop - start).min() < _CLOSEST_ANGLES:
                break
            middle = (start + stop) / 2
            norms = self._norms(middle)
            arc, start, stop = np.tile(arc, 2), np.append(start, middle), np.append(middle, stop)
            at_start, at_stop = np.vstack([at_start, norms]), np.vstack([norms, at_stop])
        return Verdict(False)


def _sensitivity(norms: Array) -> Array:
    """Bound the sensitivity on every plant, from bounds on the norms along the last axis."""
    room = np.maximum(1 - norms[..., :1], 1 / HUGE)  # the norm of inv(I - E) is at most 1 / room
    S, X, perturbation = norms[..., 1::3], norms[..., 2::3], norms[..., 3::3]
    return np.asarray(np.max(S + X * perturbation / room, axis=-1))


def _highest_sensitivity(first: Array, last: Array) -> Array:
    """Bound the sensitivity on pieces whose norms lie below the lines from `first` to `last`."""
    lines = first + _ALONG_CHORD[:, None, None] * (last - first)
    return np.asarray(_sensitivity(np.maximum(lines[:-1], lines[1:])).max(axis=0))


@dataclass(frozen=True, eq=False)
class LoopGrounds:
    """What the certificate of a dynamic controller evaluates, apart from the controller."""

    family: PlantSet
    memory: int
    #: The shape of the law's matrix.
    shape: tuple[int, int]
    #: The claimed bound on every loop's sensitivity.
    peak: float
    #: Whether every loop is also claimed stable with one more sample of delay.
    spare_sample: bool = False

    def holds_late(self, matrix: Array) -> bool:
        """Tell whether the claim about one more sample of delay, if any, holds for this law."""
        return not self.spare_sample or examine(self.family, matrix, self.memory, late=True).stable

    def support(self, K: Array, P: Array) -> bool:
        """Tell whether the claims hold for the law whose matrix is ``-K``. `P` has no part."""
        if K.shape != self.shape or K.dtype.kind != "f" or not np.isfinite(K).all():
            return False
        examiner = Examiner(self.family)
        verdict = examiner.examine(-K, self.memory)
        if not (verdict.stable and verdict.peak <= self.peak):
            return False
        return not self.spare_sample or examiner.examine(-K, self.memory, late=True).stable
