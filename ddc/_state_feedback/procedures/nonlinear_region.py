"""A law ``u = -K x - N q(x)`` and its region of attraction, for terms, limits or `enlarge`.

The objective is first met on the linearised loop. The region then grows from that loop's Lyapunov
function. The ellipsoid that encloses the plants is best chosen to suit the law and its region, so
the two are found in turn.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddc._arguments import listing
from ddc._errors import InfeasibleError, SolverError
from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array, block_diagonal
from ddc._progress import working
from ddc._proof.certificate import Certificate
from ddc._proof.nonlinear_region import TermsClaim
from ddc._state_feedback.analysis.fitted_terms import FittedTerms
from ddc._state_feedback.analysis.region_of_attraction import RegionOfAttraction
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.proving import LinearisedProblem
from ddc._state_feedback.procedures.within_bound import obstacle, tightest
from ddc._state_feedback.synthesis.ellipsoid_search import (
    FAR,
    FINE,
    ROUGH,
    Ellipsoid,
    largest_ellipsoid,
    sensible_gains,
)
from ddc._state_feedback.synthesis.goal import Solution
from ddc._state_feedback.synthesis.invariant_ellipsoid import (
    EllipsoidProgramme,
    Nonlinearity,
    linear_part,
)
from ddc._state_feedback.synthesis.pole_regions import Region
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.synthesis.routes import Routes
from ddc._state_feedback.synthesis.stabilisability import sensitivities
from ddc._state_feedback.uncertainty.remainder import Remainder
from ddc._state_feedback.uncertainty.term_sets import TermSets

#: The enclosure and the linearised loop depend on each other, and are found in turn this often.
_TUNING_ROUNDS = 4

#: The searches for a region where each can have an enclosure that suits the one before.
_PER_SAMPLE_SEARCHES = (ROUGH, FINE)

#: At this share of the experiment's size, only a remainder's linear part still counts.
_NEAR = 1e-8

#: A region that reaches more than this many times as far as the samples gets a remark.
_NEAR_SAMPLES = 2.0

_TOO_STIFF = (
    "No region of attraction passed its check, though the linearised loop is proved stable. This "
    "is a numerical failure. Ask for less decay, or use milder weights."
)


def nonlinear_region(
    routes: Routes,
    problem: Problem,
    sets: TermSets,
    remainder: Remainder | None,
    limits: Array | None,
    enlarge: bool,
    centre: Array,
) -> Outcome:
    """Return a law with a checked region around the state `centre`.

    `limits` holds the lowest and the highest deviation of each input, in the user's units.
    """
    where, n = problem.coordinates, len(centre)
    m = len(where.inputs)
    method, linear, plants = _for_objective(routes, problem, sets)
    K = where.scaled_gain(linear.K)
    terms = None
    if sets.terms is not None:
        terms = TermsClaim(sets.terms, sets.term_scale, np.ones(n), np.ones(len(sets.terms)))
    programme = EllipsoidProgramme(
        plants=plants,
        nonlinearity=Nonlinearity(where.states, m, n, terms, remainder),
        limits=np.full(m, np.inf) if limits is None else np.abs(limits).min(axis=0) / where.inputs,
    )
    if enlarge:
        regions = [each for each in problem.goal.regions if each != Region(sets.discrete)]
        programme = replace(programme, largest_gains=sensible_gains(plants, K), regions=regions)
    found = sorted(_ellipsoids(programme, sets, K), key=lambda each: -each.volume)
    if not found:
        raise _no_region(remainder)
    for ellipsoid in found:
        if certificate := _certificate(problem, sets, linear, ellipsoid):
            break
    else:
        raise SolverError(_TOO_STIFF)
    if remainder is not None:
        assert ellipsoid.claim.remainder is not None
        for box in programme.nonlinearity.boxes_used(ellipsoid.claim.remainder.box):
            remainder.require_shape(box)
    P = certificate._grounds.region_matrix(n)
    return Outcome(
        certificate.K,
        method if np.array_equal(ellipsoid.K, K) else "lmi",
        certificate,
        remarks=_remarks(problem, ellipsoid) or _beyond_samples(sets, P),
        formulation=sets.formulation,
        region=RegionOfAttraction(P, centre),
        N=certificate._N,
        terms=None if sets.terms is None else FittedTerms(sets.terms, sets.coefficients),
    )


def _no_region(remainder: Remainder | None) -> Exception:
    """Blame the remainder only if it does not vanish faster than the state."""
    if remainder is not None:
        size = np.full(len(remainder.transitions.scale), _NEAR)
        if remainder(size).max() > np.sqrt(_NEAR) * _NEAR:
            return InfeasibleError(
                "No region of attraction was found: even close to the equilibrium, the remainder "
                "outweighs the contraction that could be proved. Reduce its linear terms, or ask "
                "for a faster loop with objective=ddc.StateFeedback(decay=...)."
            )
    return SolverError(_TOO_STIFF)


def _linear_enclosures(problem: Problem, sets: TermSets) -> Iterator[PlantSet]:
    """Yield sets that are tightest where a robust linearised loop is most sensitive."""
    m, plants = len(problem.coordinates.inputs), sets.enclosure()
    if not sets.per_sample or sets.exact:
        yield plants
        return
    unused = np.zeros((len(sets.term_scale),) * 2)
    for turn in (True, False):
        for index in range(_TUNING_ROUNDS):
            linear = problem.goal.regions[0].map(linear_part(plants, m))
            found = sensitivities(linear)
            if found is None:
                break
            use = block_diagonal(found[1], unused)
            plants = sets.enclosure(found[0], use, turn=turn and index == 1)
        yield plants


def _proposals(
    routes: Routes, problem: Problem, plants: PlantSet, exact: bool
) -> Iterator[tuple[str, Solution]]:
    """Yield gains for the objective. For exact data they serve the fit, and are proved anew."""
    for method, solution in routes.proposals(problem.goal, plants.centre() if exact else plants):
        yield method, Solution(solution.K) if exact else solution


@working("meeting the objective on the linearised loop")
def _for_objective(
    routes: Routes, problem: Problem, sets: TermSets
) -> tuple[str, Certificate, PlantSet]:
    """Return the route, the linearised loop's certificate, and the set that it holds for."""
    tried = []
    for plants in _linear_enclosures(problem, sets):
        linear = linear_part(plants, len(problem.coordinates.inputs))
        tried.append(linear)
        proposals = _proposals(routes, problem, linear, sets.exact)
        if found := tightest(problem, linear, proposals, sets.assumption, 1.0):
            return *found, plants
    if sets.bound is None:
        problem.require_reachable()
        raise routes.failure()
    names = ["energy", "per_sample"] if sets.per_sample else ["energy"]
    raise obstacle(problem, sets.bound, routes, tried, names)


def _ellipsoids(programme: EllipsoidProgramme, sets: TermSets, K: Array) -> Iterator[Ellipsoid]:
    """Yield checked regions, each from an enclosure that suits the one before."""
    searches = _PER_SAMPLE_SEARCHES if sets.per_sample and not sets.exact else (FINE,)
    best, best_plants = None, programme.plants
    for weights in searches:
        plants = best_plants if best is None else sets.enclosure(best.claim.P, best.use)
        with working("growing the region of attraction"):
            found = largest_ellipsoid(replace(programme, plants=plants), K, weights)
            worse = best is not None and (found is None or found.volume < best.volume)
            if worse and weights is FINE:
                found = largest_ellipsoid(replace(programme, plants=best_plants), K, weights)
        if found is None:
            continue
        yield found
        if found.unlimited.all() or found.claim.whole_space:
            return
        if best is None or found.volume > best.volume:
            best, best_plants = found, plants


def _promise(ellipsoid: Ellipsoid) -> str:
    """Say what is proved of the nonlinear loop, as a clause."""
    claim = ellipsoid.claim
    starts = "every start in region_of_attraction"
    if claim.whole_space:
        starts = "every start, for region_of_attraction is the whole space"
    kept = "" if claim.limits is None else ", with every input within its limits"
    return (
        f"the nonlinear loop then converges from {starts}{kept}, as long as no noise acts on it "
        "and x_eq, u_eq is an equilibrium"
    )


def _certificate(
    problem: Problem, sets: TermSets, linear: Certificate, ellipsoid: Ellipsoid
) -> Certificate | None:
    """Return one checked certificate for the objective and the region, if they both hold."""
    assert isinstance(problem, LinearisedProblem)
    problem = replace(problem, nonlinear_claim=_promise(ellipsoid))
    where, K, grounds = problem.coordinates, ellipsoid.K, linear._grounds
    solution = Solution(K)
    if np.array_equal(K, where.scaled_gain(linear.K)):  # the objective's own proof stands
        (Z, L, R), claim = grounds.plants, grounds.claim
        plants = PlantSet(Z, L, R, sets.discrete)
        bound = None if claim.norm is None else claim.norm.bound
        solution = Solution(K, where.scaled_form(linear.P), claim.multiplier, bound)
    else:
        plants = linear_part(PlantSet(*ellipsoid.claim.plants, sets.discrete), len(K))
    found = tightest(problem, plants, [("lmi", solution)], sets.assumption, 1.0)
    if found is None:
        return None
    N = None if sets.terms is None else ellipsoid.N * where.inputs[:, None] / sets.term_scale
    proof = replace(found[1], _N=N, _grounds=replace(found[1]._grounds, region=ellipsoid.claim))
    return proof if proof.check() else None


def _beyond_samples(sets: TermSets, P: Array) -> tuple[str, ...]:
    """Say so if the region, ``x' P x <= 1``, reaches where the plant was not tested."""
    record, extent = sets.transitions.record, "The region extends far beyond the samples."
    if P.any():
        ratios = np.sqrt(np.linalg.inv(P).diagonal()) / np.abs(record.v).max(axis=1)
        if ratios.max() <= _NEAR_SAMPLES:
            return ()
        name = record.measured[int(ratios.argmax())]
        extent = f"In {name}, the region extends {ratios.max():.3g} times as far as the samples."
    return (
        f"{extent} Out there it rests on the assumed form of the plant alone: an effect that was "
        "too small to show in the log can take over. Bound any such effect in remainder=.",
    )


def _remarks(problem: Problem, ellipsoid: Ellipsoid) -> tuple[str, ...]:
    """Say where the region ends only because the search did."""
    if ellipsoid.claim.whole_space or not ellipsoid.unlimited.any():
        return ()
    names = listing([problem.states[state] for state in np.flatnonzero(ellipsoid.unlimited)])
    return (
        f"In {names}, the region reaches over {FAR:g} times as far as the experiment did, and the "
        "search ended there. It holds only as far as the plant keeps to the assumed form.",
    )
