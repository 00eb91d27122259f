"""Which input should serve which output, and in which direction.

Pairings are ranked by the relative gain array (Bristol, 1966, "On a new measure of interaction for
multivariable process control").
"""

from itertools import islice, permutations
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ddc._numerics.linalg import Array
from ddc._proof.uncertainty_set import DelayedStateSpace

#: Up to this many pairings are listed. Beyond that, the likeliest are found by assignment.
_MOST_LISTED = 24

#: In an assignment, a negative relative gain counts as this distance: more than any positive one.
_REVERSED_DISTANCE = 50.0

#: A relative gain below this is as good as none, and keeps its logarithm finite.
_LEAST_RELATIVE_GAIN = 1e-9


class Pairing(NamedTuple):
    """The input of each tracked output, and the sign of that loop's gains."""

    inputs: tuple[int, ...]
    signs: tuple[float, ...]
    #: How far its relative gains are from 1: the sum of their logarithms' sizes.
    distance: float


def pairings(
    plant: DelayedStateSpace, tracked: tuple[int, ...], slowest: float
) -> list[list[Pairing]]:
    """Return the pairings whose relative gains are all positive, and then the others; best first.

    With a negative relative gain, one loop is upset when another reaches its limit. The gains are
    read just off the steady state, so that an integrator has one, and beyond any unstable pole,
    which reverses the sign that feedback needs.
    """
    poles = np.linalg.eigvals(plant.A)
    growth = np.log(poles.real[poles.imag == 0].max(initial=1.0))
    found: dict[object, tuple[bool, Pairing]] = {}
    for rate in dict.fromkeys((slowest + 1.1 * growth, slowest)):
        gain = plant.at(np.array([-1j * rate]))[0].real[list(tracked)]
        # With inputs to spare, the relative gains of the whole plant favour the strong ones.
        relative = gain * np.linalg.pinv(gain).T
        distance = np.abs(np.log(np.abs(relative) + _LEAST_RELATIVE_GAIN))
        for inputs in _choices(distance + np.where(relative < 0, _REVERSED_DISTANCE, 0)):
            square = gain[:, inputs]
            alone, together = square.diagonal(), np.linalg.pinv(square).diagonal()
            risky, total = (
                bool((alone * together <= _LEAST_RELATIVE_GAIN).any()),
                distance[:, inputs].trace(),
            )
            for direction in (alone, together):
                signs = tuple(np.where(direction < 0, -1.0, 1.0).tolist())
                found.setdefault((inputs, signs), (risky, Pairing(inputs, signs, float(total))))
    order = sorted(found.values(), key=lambda each: each[1].distance)
    return [[each for risky, each in order if risky == group] for group in (False, True)]


def _choices(distance: Array) -> list[tuple[int, ...]]:
    """Return all pairings if they are few, or else the nearest and its runners-up."""
    t, m = distance.shape
    listed: list[tuple[int, ...]] = list(islice(permutations(range(m), t), _MOST_LISTED + 1))
    if len(listed) <= _MOST_LISTED:
        return listed
    nearest = linear_sum_assignment(distance)[1]
    found = [nearest]
    for output, paired in enumerate(nearest):
        without = distance.copy()
        without[output, paired] = np.inf
        found.append(linear_sum_assignment(without)[1])
    return [tuple(inputs.tolist()) for inputs in found]
