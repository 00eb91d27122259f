"""Ellipsoids that enclose all plants consistent with the data, for the synthesis to work on.

A bound on the noise's energy gives an ellipsoid directly. Bounds on each sample give a box, which
many ellipsoids enclose. The one chosen is tightest in the directions to which the closed loop is
most sensitive.
"""

from collections.abc import Iterator

import numpy as np

from ddc._identification.least_squares.plant_set import FittedPlant, PlantSet
from ddc._numerics.linalg import Array, loop_map
from ddc._state_feedback.synthesis.pole_regions import Region
from ddc._state_feedback.synthesis.stabilisability import sensitivities
from ddc._state_feedback.uncertainty.bound import Bound
from ddc._state_feedback.uncertainty.sample_bounds import Box

#: The ellipsoid and the loop depend on each other, so they are computed in turn this many times.
_TUNING_ROUNDS = 5

#: Directions that the reference loop does not use keep this share of the mean weight, so that the
#: final gain is free to differ from it.
_LEAST_WEIGHT = 0.01


def enclosures(
    plant: FittedPlant, region: Region, bound: Bound, formulation: str, K: Array | None = None
) -> Iterator[PlantSet]:
    """Yield sets that each hold every plant that explains the data; tuned to `K` if it is given."""
    if formulation == "energy":
        if bound.energy_set is not None:
            yield plant.embed(bound.energy_set)
        return
    box = bound.box()
    if box is None:
        return
    plants, use = _tuned_ellipsoid(plant, region, box, K)
    yield plants
    if use is not None:
        # A box that is aligned with the loop's motion wastes less in its corners.
        turned = bound.box(np.linalg.eigh(use)[1].T)
        assert turned is not None
        yield _tuned_ellipsoid(plant, region, turned, K)[0]


def _tuned_ellipsoid(
    plant: FittedPlant, region: Region, box: Box, K: Array | None
) -> tuple[PlantSet, Array | None]:
    """Enclose the box most tightly where a robust loop is most sensitive.

    Also return that loop's covariance in the box's coordinates.
    """
    n, k = box.H.shape
    plants, use = plant.embed(box.ellipsoid(np.ones(n), np.ones(k))), None
    for _ in range(_TUNING_ROUNDS):
        found = sensitivities(region.map(plants if K is None else plants.closed(K)))
        if found is None:
            break
        P, covariance = found
        if K is not None:
            covariance = loop_map(K) @ covariance @ loop_map(K).T
        use = box.T @ covariance[:k, :k] @ box.T.T  # any integrators come last
        columns = np.sqrt(np.abs(use.diagonal()) / abs(use.trace()) + _LEAST_WEIGHT / k)
        plants = plant.embed(box.ellipsoid(np.sqrt(P.diagonal()[:n] / P.trace()), columns))
    return plants, use
