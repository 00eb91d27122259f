"""Design under a noise bound: a certificate, or an error."""

import math
from collections.abc import Callable, Iterable

from ddc._errors import DDCError, InfeasibleError, SolverError
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array
from ddc._progress import working
from ddc._proof.certificate import Certificate
from ddc._state_feedback.analysis.noise_margin import Allowance
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.more_data import too_little_data
from ddc._state_feedback.procedures.proving import prove
from ddc._state_feedback.synthesis.enclosures import enclosures
from ddc._state_feedback.synthesis.goal import Solution
from ddc._state_feedback.synthesis.pole_regions import Region
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.synthesis.routes import Routes
from ddc._state_feedback.synthesis.stabilisability import confirmed_tolerance, stabilisable
from ddc._state_feedback.uncertainty.bound import QUICK_ENTRIES, Bound
from ddc._state_feedback.uncertainty.energy import Contradiction
from ddc._state_feedback.uncertainty.random_noise import RandomBound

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
        quick = bound.per_sample and bound.entries <= QUICK_ENTRIES
        return ["energy", "per_sample"][: 1 + quick]
    if formulation == "per_sample" and not bound.per_sample:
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
def first_certified(
    problem: Problem,
    bound: Bound,
    formulation: str,
    proposals: Callable[[PlantSet], Iterable[tuple[str, Solution]]],
    K: Array | None = None,
) -> Outcome | None:
    """Return the first proposal that is certified within `bound`. `K` is the gain, if known."""
    names = formulations(bound, formulation)
    bound.require_consistent()
    try:
        for name in names:
            for plants in enclosures(problem.plant, problem.goal.regions[0], bound, name, K):
                if found := tightest(
                    problem, plants, proposals(plants), bound.assumption, bound.level
                ):
                    method, certificate = found
                    allowance = Allowance(bound, name)
                    return Outcome(certificate.K, method, certificate, (), allowance, name)
    except Contradiction:
        raise bound.contradiction() from None
    return None


def tightest(
    problem: Problem,
    plants: PlantSet,
    proposals: Iterable[tuple[str, Solution]],
    assumption: str,
    level: float,
) -> tuple[str, Certificate] | None:
    """Certify proposals until one proves about the least norm that any of them promised."""
    best, least, promised = None, math.inf, math.inf
    for method, solution in proposals:
        promised = min(promised, solution.bound or math.inf)
        certificate = prove(problem, plants, solution, assumption, bounded=True, level=level)
        if certificate is not None:
            norm = certificate._grounds.claim.norm
            if (proved := 0.0 if norm is None else norm.bound) < least:
                best, least = (method, certificate), proved
            if least <= _PROMISE_KEPT * promised:
                break
    return best


def within_bound(routes: Routes, problem: Problem, bound: Bound, formulation: str) -> Outcome:
    """Return a design that is certified for every plant within `bound`."""
    tried = []

    def proposals(plants: PlantSet) -> Iterable[tuple[str, Solution]]:
        tried.append(plants)
        return routes.proposals(problem.goal, plants)

    outcome = first_certified(problem, bound, formulation, proposals)
    if outcome is None:
        raise obstacle(problem, bound, routes, tried, formulations(bound, formulation))
    return outcome


@working("looking for the reason")
def obstacle(
    problem: Problem, bound: Bound, routes: Routes, tried: list[PlantSet], names: list[str]
) -> DDCError:
    """Tell too much noise from a numerical failure, by the Riccati equation's verdict."""
    goal = problem.goal
    problem.require_reachable()
    if isinstance(bound, RandomBound) and (shortfall := too_little_data(problem, bound)):
        return shortfall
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
        shares.append(
            min(filter(None, map(confirmed_tolerance, blocked)), default=float(not blocked))
        )
    share = max(shares)
    if min(shares) == 0:
        return SolverError(f"{routes.failure()} Less noise, decay or damping may also help.")
    if share == 1 and routes.settles_for_less(goal, tried[0]):
        return SolverError(
            "Only a disc within the pole region was tried, and the noise is too large for that. "
            f"A controller may still exist: method='lmi' is exact, but slow. {WHAT_HELPS}"
        )
    excess = f"{1 / share:.3g} times " if share < 1 else ""
    advice = WHAT_HELPS
    if goal.regions != (Region(problem.plant.discrete),):
        advice += " So would asking for less decay or damping."
    if "per_sample" not in names and bound.per_sample:
        advice += " formulation='per_sample' makes more of an amplitude bound."
    return InfeasibleError(
        f"{lead} the plants that explain the data are spread {excess}too widely "
        f"for one Lyapunov function to cover. {advice} With no bound, RobustNoise() gives the "
        "uncertified controller that is most likely to work."
    )
