"""Design under a noise bound: a certificate, or an error."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial

from ddc._designers.base import Designer
from ddc._designers.certify import certify
from ddc._designers.enclosures import enclosures
from ddc._designers.margins import bound_margin
from ddc._designers.routes import Routes
from ddc._errors import DDCError, InfeasibleError, SolverError
from ddc._linalg import Array
from ddc._progress import working
from ddc._results.certificate import Certificate
from ddc._results.design import Design
from ddc._results.setting import Setting
from ddc._synthesis.goal import Solution
from ddc._synthesis.regions import Region
from ddc._synthesis.robustness import stabilisable, tolerance
from ddc._uncertainty.bound import QUICK_ENTRIES, Bound
from ddc._uncertainty.energy import Contradiction
from ddc._uncertainty.plant_set import PlantSet

#: Beyond this many entries of ``[B A]`` the per-sample programmes would take hours.
_MOST_ENTRIES = 5000

#: Rounding errors can make a stiff loop's proved norm far worse than its route promised.
_PROMISE_KEPT = 1.02

WHAT_HELPS = (
    "Larger inputs, more samples from short runs, a tighter noise bound or a better sensor "
    "would help."
)


def formulations(bound: Bound, formulation: str) -> list[str]:
    """Return the formulations to try, cheapest first."""
    if formulation == "auto":
        quick = bound.amplitude is not None and bound.entries <= QUICK_ENTRIES
        return ["energy", "per_sample"][: 1 + quick]
    if formulation == "per_sample" and bound.amplitude is None:
        raise ValueError(
            "formulation='per_sample' needs an amplitude bound. Use 'energy' for any other."
        )
    if formulation == "per_sample" and bound.entries > _MOST_ENTRIES:
        raise ValueError(
            f"formulation='per_sample' is limited to {_MOST_ENTRIES} unknowns in [B A] and the "
            f"offsets, but here there are {bound.entries}. Use 'energy'."
        )
    return [formulation]


@working("certifying within the bound")
def certified_design(
    title: str,
    setting: Setting,
    bound: Bound,
    formulation: str,
    proposals: Callable[[PlantSet], Iterable[tuple[str, Solution]]],
    K: Array | None = None,
) -> Design | None:
    """Return the first proposal that is certified within `bound`. `K` is the gain, if known."""
    names = formulations(bound, formulation)
    bound.require_consistent()
    try:
        for name in names:
            for plants in enclosures(setting, bound, name, K):
                if found := _tightest(setting, plants, proposals(plants), bound.assumption):
                    method, certificate = found
                    return Design(
                        K=certificate.K,
                        certificate=certificate,
                        method=method,
                        _title=title,
                        _setting=setting,
                        _formulation=name,
                        _margin=partial(bound_margin, setting, bound, name),
                    )
    except Contradiction:
        raise bound.contradiction() from None
    return None


def _tightest(
    setting: Setting, plants: PlantSet, proposals: Iterable[tuple[str, Solution]], assumption: str
) -> tuple[str, Certificate] | None:
    """Certify proposals until one proves about the least norm that any of them promised."""
    best, least, promised = None, math.inf, math.inf
    for method, solution in proposals:
        promised = min(promised, solution.bound or math.inf)
        certificate = certify(setting, plants, solution, assumption, bounded=True)
        if certificate is not None:
            norm = certificate._grounds.claim.norm
            if (proved := 0.0 if norm is None else norm.bound) < least:
                best, least = (method, certificate), proved
            if least <= _PROMISE_KEPT * promised:
                break
    return best


def bounded_design(designer: Designer, setting: Setting, bound: Bound, formulation: str) -> Design:
    """Return a design that is certified for every plant within `bound`."""
    routes, tried = Routes(designer), []

    def proposals(plants: PlantSet) -> Iterable[tuple[str, Solution]]:
        tried.append(plants)
        return routes.proposals(setting.goal, plants)

    design = certified_design(type(designer).__name__, setting, bound, formulation, proposals)
    if design is None:
        raise _obstacle(setting, bound, routes, tried, formulations(bound, formulation))
    return design


@working("looking for the reason")
def _obstacle(
    setting: Setting, bound: Bound, routes: Routes, tried: list[PlantSet], names: list[str]
) -> DDCError:
    """Tell too much noise from a numerical failure, by the Riccati equation's verdict."""
    goal = setting.goal
    setting.require_reachable()
    lead = f"No controller can be certified, assuming {bound.assumption}:"
    if not tried:
        return InfeasibleError(
            f"{lead} noise of that size could account for the states' whole movement in some "
            f"direction. {WHAT_HELPS}"
        )
    shares = []
    for plants in tried:
        mapped = [region.map(plants) for region in goal.regions]
        blocked = [each for each in mapped if not stabilisable(each, thorough=True)]
        if not blocked and not routes.refute(goal, plants):
            return SolverError(f"{routes.failure()} Less noise, decay or damping may also help.")
        shares.append(min(map(tolerance, blocked), default=1.0))
    share = max(shares)
    if share == 0:
        return routes.failure()
    excess = f"{1 / share:.3g} times " if share < 1 else ""
    advice = WHAT_HELPS
    if goal.regions != (Region(setting.discrete),):
        advice += " So would asking for less decay or damping."
    if share == 1 and routes.settles_for_less(goal, tried[0]):
        advice += " Only a disc within the region was tried: method='lmi' is exact, but slow."
    if "per_sample" not in names and bound.amplitude is not None:
        advice += " formulation='per_sample' makes more of an amplitude bound."
    return InfeasibleError(
        f"{lead} the plants that explain the data are spread {excess}too widely "
        f"for one Lyapunov function to cover. {advice} With no bound, RobustNoise() gives the "
        "uncertified controller that is most likely to work."
    )
