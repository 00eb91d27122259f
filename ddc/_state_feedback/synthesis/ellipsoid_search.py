"""The search for the largest ellipsoid: a start from the linearised loop, and its growth."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array, loop_map, positive, row_norms
from ddc._numerics.scalar_search import largest
from ddc._proof.inequality import holds
from ddc._proof.nonlinear_region import RegionClaim, converges
from ddc._state_feedback.synthesis.barrier import central_path
from ddc._state_feedback.synthesis.invariant_ellipsoid import (
    Candidate,
    EllipsoidProgramme,
    linear_part,
)
from ddc._state_feedback.synthesis.lyapunov import pole_proof
from ddc._state_feedback.synthesis.pole_regions import Region, decay_region
from ddc._state_feedback.synthesis.stabilisability import stabilisable

#: The weights of the volume against the barrier. Each step up leaves a fifth as much to gain.
ROUGH = (4.0, 20.0)
FINE = (4.0, 20.0, 100.0, 500.0)

#: A start may be this many times the experiment's size, if nothing limits it.
_FARTHEST_START = 1e6

#: Growth ends at this multiple of the experiment's size. A direction without a limit would
#: otherwise make the ellipsoid too thin to check.
FAR = 1e3

#: Shares of the fastest provable contraction to start from. The later ones are for a remainder
#: with a linear part, which the first may not outweigh.
_SHARES = (0.5, 0.8, 0.95)

#: Up to the region's rim, the loop keeps this share of its starting contraction. The largest
#: volume alone would leave it at the edge of stability.
_KEPT_FALL = 0.01

#: A row of K may grow to this multiple of the objective's, or of one that matches the plant's own
#: speed. In continuous time nothing else bounds it. In discrete time stability does.
_GAIN_GROWTH = {False: 3.0, True: 100.0}

#: With exact data, the set's multiplier may span more decades than the search for it covers.
_WIDEST_RANGE = 1e24

#: A start's multiplier is at most this many times the least that serves.
_MULTIPLIER_ROOM = 1e3

#: A start's box is this much wider than its ellipsoid.
_CLEARANCE = 1.05

#: Rounding can fail a candidate on the edge. It is then tried at these shares of its width.
_RETREATS = (1.0, 0.99, 0.9, 0.5, 0.1, 0.01)


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """A law in scaled coordinates, and a claim for it that has passed the check."""

    K: Array
    N: Array
    claim: RegionClaim
    #: The logarithm of the squared volume, but for a constant.
    volume: float
    #: The second moment of ``[u; x; q]`` over the region.
    use: Array
    #: The states in which the search, and not the plant, set the limit.
    unlimited: Array


def sensible_gains(plants: PlantSet, K: Array) -> Array:
    """Return the largest norm that each row of the gain may take, given the objective's `K`."""
    linear = linear_part(plants, len(K))
    speed = max(np.abs(np.linalg.eigvals(A)).max() for A in (linear.A, linear.closed(K).Z))
    matching = (1.0 if plants.discrete else speed) / positive(row_norms(linear.B.T))
    return _GAIN_GROWTH[plants.discrete] * np.maximum(row_norms(K), matching)


def largest_ellipsoid(
    programme: EllipsoidProgramme, K: Array, weights: Sequence[float]
) -> Ellipsoid | None:
    """Return the largest checked region that is found from the gain `K`, if there is any."""
    started = next(_starts(programme, K), None)
    if started is None:
        return None
    programme, start = started
    programme = replace(programme, farthest=np.maximum(2 * FAR, 2 * start.reach))
    path = [start]
    steps = central_path(programme, start, tuple(weights))
    while (whole := _whole_space(programme, path[-1])) is None:
        n = programme.nonlinearity.n
        if np.linalg.eigvalsh(path[-1].Y[0, :n, :n])[0] > FAR**2 or not (step := next(steps, None)):
            break
        path.append(step)
    else:
        return whole
    path.sort(key=lambda point: -_volume(programme, point))
    # If rounding fails the best, go back along the path in ever longer strides.
    places = sorted({min(2**stride - 1, len(path) - 1) for stride in range(10)})
    tried = [path[place].scaled(share) for place in places for share in _RETREATS]
    tried.sort(key=lambda point: -_volume(programme, point))
    checked = (_checked(programme, point, programme.claim(point)) for point in tried)
    return next(filter(None, checked), None)


def _volume(programme: EllipsoidProgramme, point: Candidate) -> float:
    n, Y = programme.nonlinearity.n, point.Y[0]
    return float(np.linalg.slogdet(Y)[1] - np.linalg.slogdet(Y[n:, n:])[1])


def _checked(
    programme: EllipsoidProgramme, point: Candidate, claim: RegionClaim
) -> Ellipsoid | None:
    known, K, N, Y = programme.nonlinearity, point.K[0], point.N[0], point.Y[0]
    if not converges(claim, K, N, known.states):
        return None
    middle, radius, shapes = known.sectors(point.box[0])
    V = np.vstack([loop_map(K + N @ middle), middle])
    W = np.vstack([-N, np.zeros((len(Y), len(middle))), np.eye(len(middle))])
    use = V @ Y @ V.T + W * radius**2 * np.sum(shapes * Y, axis=(1, 2)) @ W.T
    volume = np.inf if claim.whole_space else _volume(programme, point)
    return Ellipsoid(K, N, claim, volume, use, point.reach[: known.n] >= FAR)


def _whole_space(programme: EllipsoidProgramme, point: Candidate) -> Ellipsoid | None:
    """Return the whole space as the region, if the candidate's own matrices prove that."""
    known = programme.nonlinearity
    if (
        known.remainder is not None
        or np.isfinite(programme.limits).any()
        or not known.global_sectors
    ):
        return None
    claim = replace(programme.claim(point), whole_space=True)
    if claim.terms is not None:
        claim = replace(claim, terms=replace(claim.terms, box=np.full(known.n, np.inf)))
    return _checked(programme, point, claim)


def _contracting(room: float, discrete: bool) -> Region:
    return decay_region(1 - room if discrete else room, discrete)


def _starts(
    programme: EllipsoidProgramme, K: Array
) -> Iterator[tuple[EllipsoidProgramme, Candidate]]:
    """Yield feasible candidates, each a level set of a Lyapunov function of the linearised loop."""
    linear = linear_part(programme.plants, len(K))
    loops, discrete = linear.closed(K), linear.discrete

    def provable(room: float) -> bool:
        return (room < 1 or not discrete) and stabilisable(_contracting(room, discrete).map(loops))

    fastest = largest(provable, 0.1, 0.1)
    poles = [_pole_start(linear, K, region) for region in programme.regions]
    if not fastest or None in poles:
        return
    for share in _SHARES:
        room = share * fastest
        found = _pole_start(linear, K, _contracting(room, discrete))
        if found is None:
            continue
        Y, multiplier = found
        fall = 1 - (1 - room) ** 2 if discrete else 2 * room
        if discrete:  # the proof is for the loop divided by its decay
            multiplier = multiplier * (1 - fall)
        kept = replace(programme, least_fall=_KEPT_FALL * fall)
        shape = _shape(kept, K, Y, multiplier)
        shape = replace(shape, poles=tuple(filter(None, poles)))
        if start := _widest(kept, shape, fall):
            yield kept, start


def _pole_start(plants: PlantSet, K: Array, region: Region) -> tuple[Array, Array] | None:
    """Return a Y and a multiplier that prove the poles to lie in `region`, as stacks of one."""
    found = pole_proof(plants, K, region)
    if found is None:
        return None
    P, claim = found

    def suffices(factor: float) -> bool:
        return holds(
            plants.Z, plants.L, plants.R, K, P, replace(claim, multiplier=claim.multiplier / factor)
        )

    # Stay well within the multiplier's range, but low: the terms add to what it multiplies.
    excess = np.clip(largest(suffices, 1.0, 1.0), 1.0, _WIDEST_RANGE)
    multiplier = claim.multiplier / excess * min(np.sqrt(excess), _MULTIPLIER_ROOM)
    Y = np.linalg.inv(P)
    size = Y.diagonal().max()
    return Y[None] / size, np.full((1, 1), multiplier * size)


def _shape(programme: EllipsoidProgramme, K: Array, Y: Array, multiplier: Array) -> Candidate:
    """Return a candidate that cancels what it can. `_widest` sets all that depends on its size."""
    known, squares = programme.nonlinearity, Y[0].diagonal()
    terms = len(known.involved)
    return Candidate(
        Y=Y,
        K=K[None],
        N=programme.cancelling[None],
        box=_CLEARANCE * np.sqrt(np.append(np.ones(known.m), squares[: known.n]))[None],
        plant_multiplier=multiplier,
        sector_multipliers=np.ones((1, terms)),
        remainder_multipliers=np.ones((1, len(known.pushed))),
        shares=np.full((1, len(programme.bounded_inputs), 1 + terms), 1 / (1 + terms)),
    )


def _widest(programme: EllipsoidProgramme, shape: Candidate, fall: float) -> Candidate | None:
    """Return a multiple of `shape` that is feasible with room to spare, if any is."""
    known = programme.nonlinearity

    def sized(size: float) -> Candidate:
        point = shape.scaled(size)
        box, rows = point.box.copy(), programme.bounded_inputs
        box[0, rows] = _CLEARANCE * positive(programme.input_reach(point))
        # The terms and the remainder's rows share half of the fall equally.
        sizes = np.sum(known.sectors(box[0])[2] * point.Y, axis=(1, 2))
        share = fall / 2 / max(len(sizes) + len(known.pushed), 1)
        return replace(
            point,
            box=box,
            sector_multipliers=share / positive(sizes)[None],
            remainder_multipliers=np.full((1, len(known.pushed)), share),
        )

    def feasible(size: float) -> bool:
        try:
            with np.errstate(all="ignore"):
                return size <= _FARTHEST_START and programme.evaluate(sized(size)).feasible
        except np.linalg.LinAlgError:  # a bound has overflowed
            return False

    size = largest(feasible, 1.0, 0.5)
    return next((sized(each) for each in (0.8 * size, size) if each and feasible(each)), None)
