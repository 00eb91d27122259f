"""Design under a noise bound: a certificate, or an error."""

from __future__ import annotations

from functools import partial

from ddc._designers.base import Designer
from ddc._designers.certify import certify
from ddc._designers.enclosures import enclosures
from ddc._designers.margins import bound_margin
from ddc._designers.routes import Routes
from ddc._errors import DDCError, InfeasibleError
from ddc._results.design import Design
from ddc._results.setting import Setting
from ddc._synthesis.robustness import stabilisable, tolerance
from ddc._uncertainty.bound import QUICK_ENTRIES, Bound
from ddc._uncertainty.energy import Contradiction
from ddc._uncertainty.plant_set import PlantSet

#: Beyond this many entries of ``[B A]`` the per-sample programmes would take hours.
_MOST_ENTRIES = 5000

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


def bounded_design(designer: Designer, setting: Setting, bound: Bound, formulation: str) -> Design:
    """Return a design that is certified for every plant within `bound`."""
    routes, tried = Routes(designer), []
    names = formulations(bound, formulation)
    bound.require_consistent()
    for name in names:
        try:
            for plants in enclosures(setting, bound, name):
                tried.append(plants)
                for method, solution in routes.proposals(setting.goal, plants):
                    certificate = certify(setting, plants, solution, bound.assumption, bounded=True)
                    if certificate is not None:
                        return Design(
                            K=certificate.K,
                            certificate=certificate,
                            method=method,
                            _title=type(designer).__name__,
                            _setting=setting,
                            _formulation=name,
                            _margin=partial(bound_margin, setting, bound, name),
                        )
        except Contradiction:
            raise bound.contradiction() from None
    raise _obstacle(setting, bound, routes, tried, names)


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
    mapped = [goal.regions[0].map(plants) for plants in tried]
    if any(stabilisable(plants, thorough=True) for plants in mapped):
        return routes.failure()
    share = max(map(tolerance, mapped))
    if share == 0:
        return routes.failure()
    advice = WHAT_HELPS
    if goal.regions[0].gain != 1 or goal.regions[0].shift != 0:
        advice += " So would asking for less decay."
    if "per_sample" not in names and bound.amplitude is not None:
        advice += " formulation='per_sample' makes more of an amplitude bound."
    return InfeasibleError(
        f"{lead} the plants that explain the data are spread {1 / share:.3g} times too widely "
        f"for one Lyapunov function to cover. {advice} With no bound, RobustNoise() gives the "
        "uncertified controller that is most likely to work."
    )
