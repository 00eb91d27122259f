"""The check that a dynamic controller stabilises a whole `UncertaintySet`, at every frequency.

This file shares no code with the tuning whose results it checks. The argument is the
multivariable Nyquist criterion, with a condition on the perturbation that is weaker than the
small-gain theorem's (Zhou, Doyle and Glover, Robust and Optimal Control, 1996).

Stack the nominal plant's equations on the controller's: ``Phi(z) [u; y] = 0``. All entries are
stable, so the loop is stable if and only if ``det Phi`` does not wind around 0 on the unit circle.
Let X be the columns of ``inv(Phi)`` that belong to the plant. Another plant multiplies the
determinant by ``det(I - E)``, with ``E = Delta X``. If the Hermitian part of E stays below 1, no
eigenvalue of ``I - E`` reaches the imaginary axis, and so the winding stays zero.

The circle is covered by arcs. Ball arithmetic bounds each function on a complex disc around an arc.
That fixes the winding along the arc, and limits the error of a Chebyshev interpolant on it. An arc
whose bounds are too wide is halved. The interpolation bound is Theorem 8.2 of Trefethen,
Approximation Theory and Approximation Practice, 2013.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ddc._proof.ball_arithmetic import HUGE, Balls
from ddc._proof.inequality import Array
from ddc._proof.joined_set import PlantSet
from ddc._proof.uncertainty_set import DelayedStateSpace

#: The degree n of the Chebyshev interpolant on each arc.
_DEGREE = 13

#: The parameter r of the Bernstein ellipse around an arc, on which each function is bounded.
_ELLIPSE = 6.0

#: That ellipse lies within this many half-lengths of the arc's middle.
_REACH = (_ELLIPSE + 1 / _ELLIPSE) / 2

#: The interpolant misses by at most 4 r^-n / (r - 1) times the function's bound on the ellipse.
_INTERPOLATION_ERROR = 4 * _ELLIPSE**-_DEGREE / (_ELLIPSE - 1)

#: The Chebyshev points on [-1, 1].
_NODES = np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)

#: The matrix from a function's values at those points to its Chebyshev coefficients.
_TO_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _DEGREE))

#: The check refuses after this many arcs, which bounds its time.
_MOST_ARCS = 20_000

#: It also refuses if an arc's half-length falls below this: a pole is then all but on the circle.
_SHORTEST_ARC = 1e-10

#: Arcs are halved until the bound on the peak is this close to the best that can be had.
_PEAK_SLACK = 1.03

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


def _enclosed(
    plants: PlantSet, rows: DelayedStateSpace, angles: Array, reach: Array
) -> tuple[Array, ...]:
    """Return ``det Phi`` at `angles`, and one bound on the norms of all that `_sampled` returns."""
    plant, law = plants.nominal.around(angles, reach), rows.around(angles, reach)
    centre, radius, linear = (np.concatenate(pair, 1) for pair in zip(plant, law, strict=True))
    # By Schwarz's lemma, the eigenvalues of inv(centre) Phi are `_REACH` times nearer to 1 on the
    # arc than on its disc. The determinant then turns by under a quarter circle from the middle.
    most = min(_REACH * np.sin(1.4 / centre.shape[1]), 0.9)
    inverse = Balls(centre, radius).inverse(most, linear).size
    delta = plants.size_around(angles, reach)
    X, on_law = np.split(inverse, [delta.shape[1]], axis=2)
    both = np.concatenate([X, on_law @ law.size], axis=2)
    size = len(centre[0]) + np.sum(both, axis=(1, 2)) + np.sum(delta @ both, axis=(1, 2))
    return np.linalg.det(centre), size


def _sampled(plants: PlantSet, rows: DelayedStateSpace, angles: Array) -> list[list[Array]]:
    """Return lists of functions, each shaped (angles, terms, rows, columns), whose norms add up.

    First comes the Hermitian part of E. Then, for each side: the nominal sensitivity S, those rows
    of X, and ``Delta w``, where w is the nominal response of ``[u; y]`` behind S.
    """
    law, p = rows.at(angles), len(plants.nominal.D)
    inverse = np.linalg.inv(np.concatenate([plants.nominal.at(angles), law], 1))[:, None]
    X, deltas = inverse[..., :p], plants.deviations(angles)
    found = [[(E + E.conj().swapaxes(2, 3)) / 2 for E in (delta @ X for delta in deltas)]]
    for side in _sides(law.shape[1], p):
        w = inverse[..., p:] @ law[:, None, :, side]
        S = w[:, :, side]
        if side.start > 0:  # at the outputs, w is the complementary sensitivity
            S = S - np.eye(w.shape[3])
        found += [[S], [X[:, :, side]], [delta @ w for delta in deltas]]
    return found


def _norm_bound(terms: Array) -> Array:
    """Bound the norm of any sum of `terms` with real weights of length 1."""
    if terms.shape[1] == 1:
        return np.linalg.norm(terms[:, 0], 2, axis=(1, 2))
    flat = terms.reshape(*terms.shape[:2], -1)
    return np.linalg.norm(np.concatenate([flat.real, flat.imag], 2), 2, axis=(1, 2))


def _bound_on_arcs(functions: list[Array], tail: Array) -> Array:
    """Return the sum of the norms near each arc's middle, and a bound on it along the arc."""
    total = np.zeros((2, len(tail)))
    for values in functions:
        flat = _TO_COEFFICIENTS @ values.reshape(len(tail), len(_NODES), -1)
        middle = _norm_bound(flat[:, 0].reshape(-1, *values.shape[1:]))
        total += middle, middle + np.linalg.norm(flat[:, 1:], axis=2).sum(axis=1) + tail
    return total


def _bounds(
    plants: PlantSet, rows: DelayedStateSpace, angles: Array, half: Array, size: Array
) -> Array:
    """Return four rows, with a column for each arc.

    They are the norm of E's Hermitian part near the arc's middle, a bound on it along the arc, and
    the same two for the worst sensitivity.
    """
    found = _sampled(plants, rows, (angles[:, None] + half[:, None] * _NODES).ravel())
    share, *rest = (_bound_on_arcs(functions, _INTERPOLATION_ERROR * size) for functions in found)
    room = np.maximum(1 - share, 1 / HUGE)  # the norm of inv(I - E) is at most 1 / room
    sides = zip(rest[0::3], rest[1::3], rest[2::3], strict=True)
    peaks = [S + X * perturbation / room for S, X, perturbation in sides]
    return np.concatenate([share, np.max(peaks, axis=0)])


def examine(plants: PlantSet, matrix: Array, memory: int, *, late: bool = False) -> Verdict:
    """Decide whether a law, in the user's units, stabilises every plant in the set.

    With `late`, each measurement reaches the law one sample later. That is the same loop as with
    one more sample of delay on every input. Its peak is then bounded, but not sharply.
    """
    p = len(plants.nominal.D)
    m = len(plants.scale) - p
    rows = controller_rows(matrix, m, p, memory).scaled(1 / plants.scale[:m], plants.scale)
    if late:
        rows = replace(rows, delay=rows.delay + (rows.source >= m))
    try:
        with np.errstate(all="ignore"):
            stable = rows.stable and plants.stable
            runs = stable and (late or not circular(plants, matrix))
            return _cover_circle(plants, rows, sharp_peak=not late) if runs else Verdict(False)
    except np.linalg.LinAlgError:
        return Verdict(False)


def _cover_circle(plants: PlantSet, rows: DelayedStateSpace, *, sharp_peak: bool) -> Verdict:
    """Bound the loop on arcs that cover the upper half circle, and count the windings."""
    edges = np.append(0, np.geomspace(1e-3, np.pi, 17))
    middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    chunk = max(1, 40_000 // (len(rows.delay) + plants.entries // 8 + 50))
    done, count, least, peak = [], 0, 1.0, 0.0
    while len(middle):
        count += min(chunk, len(middle))
        if count > _MOST_ARCS or half.min() < _SHORTEST_ARC:
            return Verdict(False)
        at, by, middle, half = middle[:chunk], half[:chunk], middle[chunk:], half[chunk:]
        determinant, size = _enclosed(plants, rows, at, _REACH * by)
        good = size * _INTERPOLATION_ERROR < 0.01
        if good.any():
            share, most, typical, highest = _bounds(plants, rows, at[good], by[good], size[good])
            sharp = most - share < 0.02
            if (sharp & ~(share < 1)).any():
                return Verdict(False)
            least = max(least, typical[sharp].max(initial=0))
            passed = most < 1
            if sharp_peak:
                passed &= highest <= _PEAK_SLACK * least
            good[good] = passed
            peak = max(peak, highest[passed].max(initial=0))
            done.append(np.array([at[good], determinant[good]]))
        # Halve the arcs whose bounds were too wide.
        at, by = at[~good], by[~good] / 2
        middle, half = np.concatenate([middle, at - by, at + by]), np.concatenate([half, by, by])
    # The lower half of the circle mirrors the upper half.
    at, determinant = np.hstack(done)
    determinant = determinant[np.argsort(at.real)]
    circle = np.concatenate([determinant, determinant[::-1].conj()])
    winding = np.angle(np.roll(circle, -1) / circle).sum() / (2 * np.pi)
    return Verdict(True, float(peak)) if abs(winding) < 0.5 else Verdict(False)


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
        verdict = examine(self.family, -K, self.memory)
        return verdict.stable and verdict.peak <= self.peak and self.holds_late(-K)
