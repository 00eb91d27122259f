"""Design for noise of unknown size: the controller most likely to work."""

from __future__ import annotations

import numpy as np

from ddc._designers.base import Designer
from ddc._designers.nominal import uncertified
from ddc._designers.routes import Routes
from ddc._linalg import row_norms
from ddc._progress import working
from ddc._results.design import Design
from ddc._results.setting import Setting
from ddc._synthesis.robustness import tolerance
from ddc._uncertainty.plant_set import PlantSet

#: Design for half the largest noise energy that any gain tolerates. At the very limit the gain
#: would depend on one direction of the noise alone.
_SHARE = 0.5**0.5


def likely_plants(setting: Setting) -> PlantSet:
    """Return the set of plants to design for."""
    fit = setting.fit
    noise = np.maximum(row_norms(fit.deviation), fit.rounding)
    shape = np.ones_like(noise) if fit.exact else noise + 0.1 * noise.mean()
    plants = setting.embed(PlantSet(fit.Z, np.diag(shape), fit.whitener, setting.discrete))
    factor = _SHARE * min(tolerance(region.map(plants)) for region in setting.goal.regions)
    if setting.goal.reported or len(setting.goal.regions) > 1:
        # An objective should not be given up for more noise than the residuals make plausible.
        plausible = 2 * (np.sqrt(fit.regressors) + np.sqrt(len(noise))) * (noise / shape).max()
        factor = min(factor, plausible)
    return plants.widened(factor) if 0 < factor < np.inf else plants.centre()


@working("searching for the most tolerant gain")
def unbounded_design(designer: Designer, setting: Setting, why: str) -> Design:
    """Return the uncertified design for `likely_plants`."""
    routes, goal, plants = Routes(designer), setting.goal, likely_plants(setting)
    if setting.fit.exact:
        setting.require_reachable()
    # Regions that can each be met may still be too much together. Then ask for less caution.
    smaller = [plants.widened(0.5), plants.widened(0.1), plants.centre()]
    for each in [plants, *smaller] if len(goal.regions) > 1 else [plants]:
        for method, solution in routes.proposals(goal, each):
            return uncertified(type(designer).__name__, setting, method, solution, why)
    setting.require_reachable()
    raise routes.failure()
