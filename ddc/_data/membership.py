"""Whether a given plant lies in an uncertainty set.

A plant G is a member if some perturbation Delta of the set gives ``(nominal - Delta) [I; G] = 0``.
At one frequency, that asks whether a point lies in a sum of ellipsoids. A response does not tell
how many poles are unstable, so the plant must also meet a winding-number condition, like that of
the nu-gap metric (Vinnicombe, Uncertainty and Feedback, 2001). These two conditions are all that a
certificate's proof uses of a member. Unlike that proof, this test looks at a grid of frequencies.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from ddc._numerics.linalg import Array
from ddc._proof.joined_set import JoinedSet, PlantSet
from ddc._proof.uncertainty_set import DelayedStateSpace

#: A plant may miss the set's equations by this share of their size, as rounding in its own
#: coefficients does. It matters only for exact data.
_ROUNDING = 1e-8

#: Frequencies per decade.
_DENSITY = 40

#: The grid starts at this share of the slowest pole's rate, where every response is level.
_BELOW_SLOWEST = 1e-2

#: A pole that is nearer than this to the unit circle is treated as if it were this far away.
_LEAST_RATE = 1e-5

#: Frequencies for each sample of dead time: 16 for each turn of its phase.
_PER_SAMPLE_OF_DELAY = 8

#: A pole of less magnitude than this makes no peak that the rest of the grid could miss.
_SHARP_POLE = 0.8

#: Offsets from a resonance, in half-widths, that step evenly through its phase.
_ACROSS_RESONANCE = np.tan(np.linspace(-1.5, 1.5, 24))

#: Poles beyond this magnitude are divided out before windings are counted. A stable one among them
#: adds no winding, so this only has to lie safely below 1.
_NEARLY_UNSTABLE = 0.999

#: A pole this near to the unit circle is on it, but for rounding.
_ON_THE_CIRCLE = 1e-12

#: The most rounds in the search for a perturbation. Only plants on the set's edge need many.
_MOST_ROUNDS = 200

#: No block's weight falls below this, so that it can be divided by.
_LEAST_WEIGHT = 1e-12

#: The number of frequencies that are examined together, which bounds the memory.
_BATCH = 500


def contains(
    plants: PlantSet, plant: DelayedStateSpace, *, plants_are_stable: bool = False
) -> bool:
    """Tell whether the set holds a plant that is given in the user's units.

    A set that assumes a stable plant holds none with a pole on the circle, however faint its mode.
    """
    m = plant.width
    plant = _triangular(plant.scaled(1 / plants.scale[m:], plants.scale[:m]))
    poles, angles = plant.A.diagonal(), _frequencies(plants, plant)
    if plants_are_stable and np.abs(poles).max(initial=0) >= 1 - _ON_THE_CIRCLE:
        return False
    phases = []
    for batch in np.array_split(angles, -(-len(angles) // _BATCH)):
        identity = np.broadcast_to(np.eye(m), (len(batch), m, m))
        graph = np.concatenate([identity, _response(plant, batch)], axis=1)
        equations = _equations_met(plants, batch, np.linalg.qr(graph)[0])
        if equations is None:
            return False
        stacked = np.concatenate([equations, graph.conj().swapaxes(1, 2)], axis=1)
        phases.append(np.angle(np.linalg.slogdet(stacked)[0]))
    # With its unstable poles divided out, the graph is a pair of right coprime factors. The stack's
    # determinant then has no winding exactly if the equations are the plant's left coprime ones.
    factors = 1 - np.outer(np.exp(-1j * angles), poles[np.abs(poles) > _NEARLY_UNSTABLE])
    phase = np.unwrap(np.concatenate(phases) - np.angle(factors).sum(axis=1))
    return bool(abs(phase[-1] - phase[0]) < np.pi / 4)


def _triangular(plant: DelayedStateSpace) -> DelayedStateSpace:
    """Return the plant in complex Schur form."""
    if not len(plant.A):
        return plant
    A, (sizes, _) = scipy.linalg.matrix_balance(plant.A, permute=False, separate=True)
    T, U = scipy.linalg.schur(A, output="complex")
    return replace(plant, A=T, B=U.conj().T @ (plant.B / sizes[:, None]), C=plant.C * sizes @ U)


def _response(plant: DelayedStateSpace, angles: Array) -> Array:
    """Return `plant.at(angles)` by back substitution, which is quick with many states too."""
    A, z = plant.A, np.exp(1j * angles)[:, None]
    states = np.zeros((len(A), len(angles), plant.B.shape[1]), complex)
    for i in reversed(range(len(A))):
        states[i] = (plant.B[i] + np.tensordot(A[i, i + 1 :], states[i + 1 :], 1)) / (z - A[i, i])
    lags = z[:, None] ** -plant.delay[:, None] * plant.selection
    return (plant.C @ states.swapaxes(0, 1) + plant.D) @ lags


def _frequencies(plants: PlantSet, plant: DelayedStateSpace) -> Array:
    """Return angles that resolve the lags, resonances and dead times of the set and the plant."""
    systems, spare_poles, spare_delay = [plants.nominal, plant], [], 0
    if isinstance(plants, JoinedSet):
        spare_poles = [row.spare_pole for row in plants.rows]
        spare_delay = max(row.spare_delay.max() + 1 for row in plants.rows)
    else:
        systems += [plants.left, plants.right]
    poles = np.concatenate(
        [np.linalg.eigvals(each.A) for each in systems] + spare_poles, dtype=complex
    )
    poles = poles[np.abs(poles) > _SHARP_POLE]
    lowest = _BELOW_SLOWEST * max(np.abs(np.log(poles)).min(initial=0.1), _LEAST_RATE)
    # Any state of the plant may be a sample of dead time.
    delay = max(spare_delay, *(each.delay.max() for each in systems)) + len(plant.A)
    grids = [
        np.geomspace(lowest, np.pi, int(_DENSITY * np.log10(np.pi / lowest))),
        np.linspace(0, np.pi, _DENSITY + _PER_SAMPLE_OF_DELAY * delay),
    ]
    for pole in np.unique(poles[poles.imag >= 0].round(12)):
        half_width = max(abs(1 - abs(pole)), _LEAST_RATE)
        if abs(np.angle(pole)) > half_width:
            grids.append(abs(np.angle(pole)) + half_width * _ACROSS_RESONANCE)
    angles = np.unique(np.concatenate(grids))
    angles = angles[(angles >= lowest) & (angles <= np.pi)]
    at_a_pole = np.abs(np.exp(1j * angles)[:, None] - poles) < _BELOW_SLOWEST * _LEAST_RATE / 2
    return angles[~at_a_pole.any(axis=1)]


def _equations_met(plants: PlantSet, angles: Array, graph: Array) -> Array | None:
    """Return ``nominal - Delta`` for a Delta of the set that makes it vanish on `graph`, if any."""
    if not isinstance(plants, JoinedSet):
        return _perturbed(plants.nominal.at(angles), plants.deviations(angles), graph)
    equations = np.zeros((len(angles), len(plants.rows), len(plants.scale)), complex)
    for i, row in enumerate(plants.rows):
        own, blocks = plants.signals(i), [block[:, :, None] for block in row.at(angles)]
        equation = _perturbed(row.equation.at(angles), blocks, graph[:, own])
        if equation is None:
            return None
        equations[:, i, own] = equation[:, 0]
    return equations


def _perturbed(nominal: Array, blocks: list[Array], graph: Array) -> Array | None:
    """Return `nominal` less a term from each block, such that it vanishes on `graph`, or None."""
    residual = _real(nominal @ graph)
    size = np.linalg.norm(nominal, axis=(1, 2), keepdims=True)
    rounding = _ROUNDING * size * np.eye(residual.shape[1])
    weights = _weights(residual, [*(_real(block @ graph[:, None]) for block in blocks), rounding])
    if weights is None:
        return None
    for t, block in zip(weights[:-1], blocks, strict=True):
        nominal = nominal - np.einsum("fk,fkij->fij", t, block)
    return nominal


def _real(matrices: Array) -> Array:
    """Return each complex matrix of a stack as a real vector."""
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    return np.concatenate([flat.real, flat.imag], axis=-1)


def _weights(points: Array, ellipsoids: list[Array]) -> list[Array] | None:
    """Write each point as a sum of ``t @ ellipsoid``, with no t longer than 1, or return None.

    An ellipsoid is shaped (points, terms, coordinates). The longest t is minimised by Lawson's
    iteration: least squares, in which each t gains importance in proportion to its length. The
    weighted mean of the squared lengths is a lower bound on the square of that minimum.
    """
    bases, axes = zip(*(np.linalg.qr(each) for each in ellipsoids), strict=True)
    counts = [each.shape[1] for each in axes]
    starts, stacked = np.cumsum([0, *counts[:-1]]), np.concatenate(axes, axis=1)
    importance = np.full((len(points), len(axes)), 1 / len(axes))
    t, undecided = np.zeros(stacked.shape[:2]), np.arange(len(points))
    for _ in range(_MOST_ROUNDS):
        roots = np.repeat(np.sqrt(importance), counts, axis=1)
        Q, R = np.linalg.qr(stacked[undecided] / roots[..., None])
        shortest = (Q @ np.linalg.solve(R.swapaxes(1, 2), points[undecided, :, None]))[..., 0]
        if not (np.linalg.norm(shortest, axis=1) <= 1).all():
            return None
        t[undecided] = shortest / roots
        lengths = np.sqrt(np.add.reduceat(t[undecided] ** 2, starts, axis=1))
        too_long = lengths.max(axis=1) > 1
        undecided, importance = undecided[too_long], (importance * lengths)[too_long]
        if not len(undecided):
            break
        importance = np.maximum(importance / importance.sum(axis=1, keepdims=True), _LEAST_WEIGHT)
    parts = np.split(t, starts[1:], axis=1)
    return [np.einsum("fkd,fd->fk", basis, part) for basis, part in zip(bases, parts, strict=True)]
