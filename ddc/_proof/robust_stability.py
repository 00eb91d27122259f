"""The check that a dynamic controller stabilises a whole `UncertaintySet`, at every frequency.

This file shares no code with the tuning whose results it judges.

Stack the nominal plant's equations on the controller's: ``Phi(z) [u; y] = 0``. All entries are
stable, so the loop is stable if and only if ``det Phi`` does not wind around 0 on the unit circle.
Let X be the columns of ``inv(Phi)`` that belong to the plant. Another plant multiplies the
determinant by ``det(I - E)``, with ``E = Delta X``. If the Hermitian part of E stays below 1, no
eigenvalue of ``I - E`` reaches the imaginary axis, and so the winding stays zero.

The circle is covered by arcs. Ball arithmetic bounds each function on a complex disc around an arc.
That fixes the winding along the arc, and limits the error of a Chebyshev interpolant on it. An arc
whose bounds are too wide is halved.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddc._proof.ball_arithmetic import HUGE, Balls
from ddc._proof.inequality import Array
from ddc._proof.uncertainty_set import DelayedStateSpace, UncertaintySet

#: An interpolant of degree n misses a function that is at most M on the Bernstein ellipse with
#: parameter r by at most 4 M r^-n / (r - 1). The ellipse lies within `_REACH` half-arcs.
_DEGREE, _ELLIPSE = 13, 6.0
_REACH = (_ELLIPSE + 1 / _ELLIPSE) / 2
_TAIL = 4 * _ELLIPSE**-_DEGREE / (_ELLIPSE - 1)
_NODES = np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _DEGREE))

#: The check gives up, and so refuses, beyond this many arcs or on arcs this short.
_MOST_ARCS, _SHORTEST = 20_000, 1e-10

#: Arcs are halved until the bound on the peak is this close to the best that can be had.
_TIGHT = 1.03

#: A gain around the loop, within one sample, that is smaller than this is rounding in the fit.
_INSTANT = 1e-6


class Verdict(NamedTuple):
    """What the check found."""

    #: Whether every loop is stable, and then a bound on every loop's sensitivity.
    stable: bool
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


def _direct(equations: DelayedStateSpace) -> Array:
    """Return the weights of the equations on the signals of their own sample."""
    early = equations.C @ equations.B * (equations.delay == -1)
    return (equations.D * (equations.delay == 0) + early) @ equations.selection


def circular(family: UncertaintySet, matrix: Array) -> bool:
    """Tell whether a law needs a measurement that already answers the input of its own sample.

    No rig can close that loop. It would add a delay, and so run a loop that was not examined.
    """
    p = len(family.nominal.D)
    m = len(family.scale) - p
    first = len(matrix) - m
    law = matrix[:m, first : first + p] * family.scale[m:] / family.scale[:m, None]
    on_u, on_y = np.hsplit(_direct(family.nominal), [m])
    return bool((np.abs(law) @ np.abs(np.linalg.pinv(on_y) @ on_u)).max() > _INSTANT)


def _sides(m: int, p: int) -> list[slice]:
    """Return the signals at which the sensitivity is taken: the fewer, or both."""
    return [slice(0, m)] * (m <= p) + [slice(m, m + p)] * (p <= m)


def _enclosed(
    family: UncertaintySet, rows: DelayedStateSpace, angles: Array, reach: Array
) -> tuple[Array, ...]:
    """Return ``det Phi`` at `angles`, and one bound on the norms of all that `_sampled` returns."""
    plant, law = family.nominal.around(angles, reach), rows.around(angles, reach)
    centre, radius, linear = (np.concatenate(pair, 1) for pair in zip(plant, law, strict=True))
    # By Schwarz's lemma, the eigenvalues of inv(centre) Phi are `_REACH` times nearer to 1 on the
    # arc than on its disc. The determinant then turns by under a quarter circle from the middle.
    most = min(_REACH * np.sin(1.4 / centre.shape[1]), 0.9)
    inverse = Balls(centre, radius).inverse(most, linear).size
    left, right = (f.around(angles, reach).size for f in (family.left, family.right))
    delta = sum(left @ np.sqrt(np.sum(block**2, axis=0)) @ right for block in family.blocks)
    X, on_law = np.split(inverse, [left.shape[1]], axis=2)
    both = np.concatenate([X, on_law @ law.size], axis=2)
    size = len(centre[0]) + np.sum(both, axis=(1, 2)) + np.sum(delta @ both, axis=(1, 2))
    return np.linalg.det(centre), size


def _sampled(family: UncertaintySet, rows: DelayedStateSpace, angles: Array) -> list[list[Array]]:
    """Return lists of functions, each shaped (angles, terms, rows, columns), whose norms add up.

    First comes the Hermitian part of E. Then, for each side: the nominal sensitivity S, those rows
    of X, and ``Delta w``, where w is the nominal response of ``[u; y]`` behind S.
    """
    law, p = rows.at(angles), len(family.nominal.D)
    inverse = np.linalg.inv(np.concatenate([family.nominal.at(angles), law], 1))[:, None]
    X, deltas = inverse[..., :p], family.deviations(angles)
    found = [[(E + E.conj().swapaxes(2, 3)) / 2 for E in (delta @ X for delta in deltas)]]
    for side in _sides(law.shape[1], p):
        w = inverse[..., p:] @ law[:, None, :, side]
        S = w[:, :, side] - np.eye(w.shape[3]) * (side.start > 0)
        found += [[S], [X[:, :, side]], [delta @ w for delta in deltas]]
    return found


def _largest(terms: Array) -> Array:
    """Bound the norm of any sum of `terms` with real weights of length 1."""
    if terms.shape[1] == 1:
        return np.linalg.norm(terms[:, 0], 2, axis=(1, 2))
    flat = terms.reshape(*terms.shape[:2], -1)
    return np.linalg.norm(np.concatenate([flat.real, flat.imag], 2), 2, axis=(1, 2))


def _on_arcs(functions: list[Array], tail: Array) -> Array:
    """Return the sum of the norms near each arc's middle, and a bound on it along the arc."""
    total = np.zeros((2, len(tail)))
    for values in functions:
        flat = _TO_COEFFICIENTS @ values.reshape(len(tail), len(_NODES), -1)
        middle = _largest(flat[:, 0].reshape(-1, *values.shape[1:]))
        total += middle, middle + np.linalg.norm(flat[:, 1:], axis=2).sum(axis=1) + tail
    return total


def _bounds(
    family: UncertaintySet, rows: DelayedStateSpace, angles: Array, half: Array, size: Array
) -> Array:
    """Return E's share and the peak, each as `_on_arcs` does."""
    found = _sampled(family, rows, (angles[:, None] + half[:, None] * _NODES).ravel())
    share, *rest = (_on_arcs(functions, _TAIL * size) for functions in found)
    room = np.maximum(1 - share, 1 / HUGE)  # the norm of inv(I - E) is at most 1 / room
    peaks = [S + X * push / room for S, X, push in zip(*[iter(rest)] * 3, strict=True)]
    return np.concatenate([share, np.max(peaks, axis=0)])


def examine(family: UncertaintySet, matrix: Array, memory: int) -> Verdict:
    """Decide whether a law, in the user's units, stabilises all of `family`."""
    p = len(family.nominal.D)
    m = len(family.scale) - p
    rows = controller_rows(matrix, m, p, memory).scaled(1 / family.scale[:m], family.scale)
    try:
        with np.errstate(all="ignore"):
            stable = all(f.stable for f in (rows, family.nominal, family.left, family.right))
            runs = stable and not circular(family, matrix)
            return _examine(family, rows) if runs else Verdict(False)
    except np.linalg.LinAlgError:
        return Verdict(False)


def _examine(family: UncertaintySet, rows: DelayedStateSpace) -> Verdict:
    edges = np.append(0, np.geomspace(1e-3, np.pi, 17))
    middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    chunk = max(1, 40_000 // (len(rows.delay) + sum(map(np.size, family.blocks)) // 8 + 50))
    done, count, least, peak = [], 0, 1.0, 0.0
    while len(middle):
        count += min(chunk, len(middle))
        if count > _MOST_ARCS or half.min() < _SHORTEST:
            return Verdict(False)
        at, by, middle, half = middle[:chunk], half[:chunk], middle[chunk:], half[chunk:]
        determinant, size = _enclosed(family, rows, at, _REACH * by)
        good = size * _TAIL < 0.01
        if good.any():
            share, most, typical, highest = _bounds(family, rows, at[good], by[good], size[good])
            sharp = most - share < 0.02
            if (sharp & ~(share < 1)).any():
                return Verdict(False)
            least = max(least, typical[sharp].max(initial=0))
            good[good] = passed = (most < 1) & (highest <= _TIGHT * least)
            peak = max(peak, highest[passed].max(initial=0))
            done.append(np.array([at[good], determinant[good]]))
        at, by = at[~good], by[~good] / 2
        middle, half = np.concatenate([middle, at - by, at + by]), np.concatenate([half, by, by])
    at, determinant = np.hstack(done)
    determinant = determinant[np.argsort(at.real)]
    circle = np.concatenate([determinant, determinant[::-1].conj()])
    winding = np.angle(np.roll(circle, -1) / circle).sum() / (2 * np.pi)
    return Verdict(True, float(peak)) if abs(winding) < 0.5 else Verdict(False)


@dataclass(frozen=True, eq=False)
class LoopGrounds:
    """What the certificate of a dynamic controller evaluates, apart from the controller."""

    family: UncertaintySet
    memory: int
    #: The shape of the law's matrix.
    shape: tuple[int, int]
    #: The claimed bound on every loop's sensitivity.
    peak: float

    def support(self, K: Array, P: Array) -> bool:
        """Tell whether the claims hold for the law whose matrix is ``-K``. `P` has no part."""
        if K.shape != self.shape or K.dtype.kind != "f" or not np.isfinite(K).all():
            return False
        verdict = examine(self.family, -K, self.memory)
        return verdict.stable and verdict.peak <= self.peak
