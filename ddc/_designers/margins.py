"""How much more noise a gain would tolerate."""

from __future__ import annotations

import numpy as np

from ddc._designers.certify import pole_proof
from ddc._designers.enclosures import enclosures
from ddc._linalg import Array
from ddc._results.setting import Setting
from ddc._search import largest
from ddc._synthesis.regions import Region
from ddc._synthesis.robustness import stabilisable
from ddc._uncertainty.bound import Bound
from ddc._uncertainty.energy import Contradiction
from ddc._uncertainty.plant_set import PlantSet

PRECISION = 0.02


def _proved_stable(plants: PlantSet, K: Array) -> bool:
    stable = Region(plants.discrete)
    return stabilisable(plants.closed(K)) and pole_proof(plants, K, stable) is not None


def bound_margin(setting: Setting, bound: Bound, formulation: str, K: Array) -> float:
    """Return the factor by which `bound` can grow with stability under `K` still proved."""

    def proved(factor: float) -> bool:
        if factor <= 1:
            return True  # the certificate itself
        try:
            sets = enclosures(setting, bound.times(factor), formulation, K)
            return any(_proved_stable(plants, K) for plants in sets)
        except Contradiction:
            return False

    if not bound.total_energy(bound.fit).any():
        return np.inf
    return largest(proved, 1.0, PRECISION)


def tolerated_amplitude(setting: Setting, K: Array) -> float:
    """Return the amplitude of process noise in the data up to which `K` is proved to stabilise.

    The energy that the residuals have used up is not deducted, so that there is an answer even
    when it is below the noise that the data evidently hold.
    """
    fit = setting.fit
    units = fit.scale[fit.regressors :]
    L = np.diag(np.sqrt(len(units) * fit.factor.mass) / units)
    plants = setting.embed(PlantSet(fit.Z, L, fit.whitener, setting.discrete))
    guess = 0.1 / float(np.linalg.norm(plants.L) * np.linalg.norm(plants.R))
    return largest(lambda amplitude: _proved_stable(plants.widened(amplitude), K), guess, PRECISION)
