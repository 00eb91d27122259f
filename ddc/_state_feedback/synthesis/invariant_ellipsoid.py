"""The inequalities that make an ellipsoid a region of attraction of a nonlinear loop.

The plants are ``x+ = (Z + L D R) [u; x; q] + d``, and the law is ``u = -K x - N q``. Within a box,
each term keeps to a sector and d to its bound. The S-procedure and Petersen's lemma then give one
matrix inequality for the ellipsoid ``x' inv(Y) x <= 1`` (Boyd, El Ghaoui, Feron and Balakrishnan,
Linear Matrix Inequalities in System and Control Theory, 1994). The sectors depend on the box, so
the box is an unknown like the others, and a barrier method moves them all together.

Everything is in scaled coordinates, where the experiment has a size of about 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ddc._identification.least_squares.plant_set import PlantSet
from ddc._numerics.linalg import Array, positive, row_norms, symmetric, triangular
from ddc._proof.nonlinear_region import (
    WIDE,
    RegionClaim,
    RemainderClaim,
    TermsClaim,
    scaled_sectors,
)
from ddc._state_feedback.synthesis.barrier import Evaluation
from ddc._state_feedback.synthesis.pole_regions import Region

#: Added to a correlation matrix, so that one of low rank has a smooth Cholesky factor.
_RIDGE = 1e-4

#: The terms' multipliers together take at least this share of the least fall.
_LEAST_TAKEN = 0.1

#: Inputs do not cancel along directions in which they have less than this share of their effect.
_LEAST_AUTHORITY = 1e-3

#: An entry of N departs from cancellation by at most this many times the term's own effect. In
#: continuous time a term could otherwise serve as an unlimited gain.
_MOST_DEPARTURE = 2.0


@dataclass(frozen=True, eq=False)
class Nonlinearity:
    """What is known of the terms and of the remainder, for any box."""

    #: The scale of each state, integrators included.
    states: Array
    #: The numbers of inputs and of the plant's own states.
    m: int
    n: int
    #: Its box and multipliers are still to be filled in.
    terms: TermsClaim | None
    remainder: Callable[[Array], Array] | None
    #: The sectors found so far. Most steps of the search leave their box as it is.
    _sectors: dict[bytes, tuple[Array, Array, Array]] = field(default_factory=dict, init=False)

    def sectors(self, box: Array) -> tuple[Array, Array, Array]:
        """Return the sectors' middles, radii and shapes, where ``abs([u; x]) <= box``.

        Each term is ``middle x + radius w``, with ``w^2 <= x' shape x``. A shape has unit trace.
        """
        sides = np.where(self._held, box[self.m :], 1.0)
        if (key := sides.tobytes()) not in self._sectors:
            terms = None if self.terms is None else replace(self.terms, box=sides)
            middle, S = scaled_sectors(terms, self.states)
            radius = positive(np.sqrt(np.trace(S, axis1=1, axis2=2)))
            self._sectors[key] = middle, radius, S / radius[:, None, None] ** 2
        return self._sectors[key]

    @cached_property
    def _held(self) -> Array:
        """Whether any term holds each of the plant's states."""
        if self.terms is None:
            return np.zeros(self.n, bool)
        return np.asarray(self.terms.dictionary.holds.any(axis=0))

    @cached_property
    def involved(self) -> Array:
        """For each term and state, whether the state bounds the term."""
        return np.diagonal(self.sectors(np.ones(self.m + self.n))[2], axis1=1, axis2=2) > 0

    @cached_property
    def global_sectors(self) -> bool:
        """Whether every term keeps to one sector over the whole space."""
        with np.errstate(all="ignore"):
            return bool(np.isfinite(self.sectors(np.full(self.m + self.n, np.inf))[2]).all())

    @cached_property
    def pushed(self) -> Array:
        """The states on which the remainder acts."""
        return np.flatnonzero(self._remainder(np.full(self.m + self.n, WIDE)))

    @cached_property
    def follows(self) -> Array:
        """For each row of the remainder, the one state that it depends on, or else -1.

        This is a guess from a few values. A wrong one makes `bound` larger, and never false.
        """
        follows = np.full(self.n, -1)
        if self.remainder is not None:
            boxes = [np.full(self.m + self.n, size) for size in (1.0, 30.0)]
            values = np.array([self._remainder(box) for box in boxes])
            for state in range(self.n):
                wide = np.array([self._remainder(self._widened(box, state)) for box in boxes])
                follows[((wide == values) & (values > 0) & (values < np.inf)).all(axis=0)] = state
        return follows

    def _widened(self, box: Array, state: int) -> Array:
        """Return a box that is much wider but for one state's side; for -1, the box itself."""
        if state < 0:
            return box
        wide = WIDE * box
        wide[self.m + state] = box[self.m + state]
        return wide

    def boxes_used(self, box: Array) -> list[Array]:
        """Return the boxes on which `bound` relies on the remainder's shape."""
        return [self._widened(box, state) for state in np.unique(self.follows)]

    def bound(self, box: Array) -> Array:
        """Return the remainder's bound for each of the plant's states."""
        bound = np.zeros(self.n)
        for state in np.unique(self.follows):
            rows = self.follows == state
            bound[rows] = self._remainder(self._widened(box, state))[rows]
        return bound

    def _remainder(self, box: Array) -> Array:
        """Return the remainder, or infinity where it overflows, as an exponential does far out."""
        if self.remainder is None:
            return np.zeros(self.n)
        try:
            with np.errstate(all="ignore"):
                return self.remainder(box)
        except (OverflowError, ValueError):  # its faults within the experiment were raised there
            return np.full(self.n, np.inf)


@dataclass(frozen=True, eq=False)
class Candidate:
    """Values of the unknowns. The first axis of each array runs over a stack of candidates."""

    Y: Array
    K: Array
    N: Array
    #: Half-widths for the inputs and the plant's states.
    box: Array
    #: The S-procedure's multipliers: of the set of plants, of each term's sector, and of each row
    #: of the remainder that is not zero.
    plant_multiplier: Array
    sector_multipliers: Array
    remainder_multipliers: Array
    #: For each input that must be bounded, how its range is shared between K and each term.
    shares: Array
    #: For each region that the poles must keep to, a Y and a multiplier of its own.
    poles: tuple[tuple[Array, Array], ...] = ()

    @property
    def reach(self) -> Array:
        """How far the first candidate extends in each state."""
        return np.sqrt(self.Y[0].diagonal())

    def scaled(self, factor: float) -> "Candidate":
        """Return the candidate with its ellipsoid and its box `factor` times as wide."""
        return replace(
            self,
            Y=self.Y * factor**2,
            box=self.box * factor,
            plant_multiplier=self.plant_multiplier / factor**2,
            sector_multipliers=self.sector_multipliers / factor**2,
        )


@dataclass(frozen=True, eq=False)
class _Bounds:
    """The sectors and the remainder on the box of each candidate in a stack."""

    middle: Array
    radius: Array
    shapes: Array
    remainder: Array


def linear_part(plants: PlantSet, m: int) -> PlantSet:
    """Return the sets of ``[B A]`` within those of ``[B A F]``."""
    columns = m + plants.n
    R = plants.R[:, :columns]
    return PlantSet(
        plants.Z[:, :columns], plants.L, triangular(R) if len(R) > columns else R, plants.discrete
    )


def _exponential(entries: Array, order: int) -> Array:
    """Return the exponentials of the symmetric matrices with these upper triangles."""
    S, (rows, columns) = np.zeros((len(entries), order, order)), np.triu_indices(order)
    S[:, rows, columns] = S[:, columns, rows] = entries
    values, vectors = np.linalg.eigh(S)
    return (vectors * np.exp(values)[:, None]) @ _transposed(vectors)


def _transposed(M: Array) -> Array:
    return np.swapaxes(M, -1, -2)


def _diagonal(entries: Array) -> Array:
    return entries[:, :, None] * np.eye(entries.shape[1])


def _as_outputs(forms: Array) -> tuple[Array, Array]:
    """Return C and levels for which ``C' diag(1 / levels) C`` just exceeds each form."""
    sizes = np.sqrt(np.diagonal(forms, axis1=1, axis2=2))
    correlation = forms / sizes[:, None] / sizes[:, :, None]
    if not np.isfinite(correlation).all():  # a bound has overflowed, and nothing is feasible
        return correlation, sizes
    root = _transposed(np.linalg.cholesky(correlation + _RIDGE * np.eye(forms.shape[1])))
    return root * sizes[:, None] / sizes[:, :, None], sizes**-2


def _decrease(
    G: Array, H: Array, D: Array, levels: Array, push: Array, spare: Array, discrete: bool
) -> Array:
    """Return matrices that are positive definite if ``V = x' inv(Y) x`` falls by `spare` times V.

    The loop is ``x+ = G [x; w] + p``. D is the block diagonal of Y and the inverse multipliers of
    w. `push` is the spread of p, and the outputs ``H [x; w]`` that bound w and p have the inverse
    multipliers `levels`.
    """
    n, known = G.shape[1:]
    outputs = known + levels.shape[1]
    order = outputs + n if discrete else outputs
    Y, GD, HD = D[:, :n, :n], G @ D, H @ D
    M = np.zeros((len(G), order, order))
    M[:, :known, :known] = D
    M[:, known:outputs, :known], M[:, :known, known:outputs] = HD, _transposed(HD)
    M[:, known:outputs, known:outputs] = _diagonal(levels)
    if discrete:
        M[:, outputs:, :known], M[:, :known, outputs:] = GD, _transposed(GD)
        M[:, outputs:, outputs:] = Y - push
    else:
        M[:, :n, :n] = -push
        M[:, :n, :known] -= GD
        M[:, :known, :n] -= _transposed(GD)
    M[:, :n, :n] -= spare[:, None, None] * Y
    return M


@dataclass(frozen=True, eq=False)
class EllipsoidProgramme:
    """The largest ellipsoid, as a programme for `central_path`."""

    #: With columns ``[u; x; q]``.
    plants: PlantSet
    nonlinearity: Nonlinearity
    #: The largest ``abs(u)`` for each input. It may be infinite.
    limits: Array
    #: The share by which ``x' P x`` must fall at each step, or its rate.
    least_fall: float = 0.0
    #: How far the ellipsoid may extend in each state.
    farthest: Array | float = np.inf
    #: The largest norm of each row of K, or None if K is fixed.
    largest_gains: Array | None = None
    #: Where K must keep the poles of the linearised loop.
    regions: Sequence[Region] = ()

    @cached_property
    def cancelling(self) -> Array:
        """The N that cancels as much of each term as the inputs can reach."""
        m, Z = self.nonlinearity.m, self.plants.Z
        F = Z[:, m + len(Z) :] * self._evident
        return (
            np.linalg.lstsq(Z[:, :m] / self._authority, F, _LEAST_AUTHORITY)[0]
            / self._authority[:, None]
        )

    @cached_property
    def _evident(self) -> Array:
        """Whether the data tell each term from none. If not, cancelling it would act on noise."""
        plants, terms = self.plants, slice(self.nonlinearity.m + self.plants.n, None)
        widths = np.outer(row_norms(plants.L), row_norms(plants.R.T)[terms])
        return np.asarray((np.abs(plants.Z[:, terms]) > widths).any(axis=0))

    @cached_property
    def _authority(self) -> Array:
        """How strongly each input can act, on any plant of the set."""
        return self._column_sizes[: self.nonlinearity.m]

    @cached_property
    def _column_sizes(self) -> Array:
        plants = self.plants
        return positive(row_norms(plants.Z.T) + np.linalg.norm(plants.L) * row_norms(plants.R.T))

    @cached_property
    def _departures(self) -> Array:
        """How far each entry of N may be from `cancelling`."""
        effects = self._column_sizes[self.nonlinearity.m + self.plants.n :]
        return _MOST_DEPARTURE * effects * self._evident / self._authority[:, None]

    @cached_property
    def _mapped(self) -> list[PlantSet]:
        linear = linear_part(self.plants, self.nonlinearity.m)
        return [region.map(linear) for region in self.regions]

    def _sizes(self, point: Candidate) -> list[int]:
        """Return the number of unknowns in each part of a step, in the order of `moved`."""
        n = self.plants.n
        sizes = [n * (n + 1) // 2, 0 if self.largest_gains is None else point.K.size, point.N.size]
        sizes += [
            point.box.size,
            1,
            point.sector_multipliers.size,
            point.remainder_multipliers.size,
        ]
        sizes.append(point.shares.size)
        for Y, _ in point.poles:
            sizes += [Y.shape[1] * (Y.shape[1] + 1) // 2, 1]
        return sizes

    def unknowns(self, point: Candidate) -> int:
        """Return the length of a step."""
        return sum(self._sizes(point))

    def moved(self, point: Candidate, steps: Array) -> Candidate:
        """Return a candidate for each row of `steps`. What is positive moves by factors."""
        count, (m, n) = len(steps), point.K.shape[1:]
        parts = iter(np.split(steps, np.cumsum(self._sizes(point))[:-1], axis=1))
        root, stretch = np.linalg.cholesky(point.Y[0]), _exponential(next(parts), n)

        # A step of 1 in a gain changes the loop by about its own size, as the ellipsoid sees it.
        back = np.linalg.inv(root)
        speed = 1.0
        if not self.plants.discrete:
            loop = self.plants.Z[:, m : m + n] - self.plants.Z[:, :m] @ point.K[0]
            speed = float(np.abs(np.linalg.eigvals(loop)).max())
        inputs = speed / positive(row_norms((back @ self.plants.Z[:, :m]).T))
        inputs = np.minimum(inputs, self.limits)[:, None]
        K, change = np.repeat(point.K, count, axis=0), next(parts)
        if self.largest_gains is not None:  # the inequality is linear in K Y, so that is what moves
            K = K + inputs * change.reshape(count, m, n) @ np.linalg.solve(stretch, back[None])
        _, radius, shapes = self.nonlinearity.sectors(point.box[0])
        terms = positive(radius * np.sqrt(np.sum(shapes * point.Y, axis=(1, 2))))
        N = point.N + np.minimum(inputs / terms, self._departures) * next(parts).reshape(
            count, *point.N.shape[1:]
        )

        box = point.box * np.exp(next(parts))
        plant_multiplier = point.plant_multiplier * np.exp(next(parts))
        sector_multipliers = point.sector_multipliers * np.exp(next(parts))
        remainder_multipliers = point.remainder_multipliers * np.exp(next(parts))
        shares = point.shares * np.exp(next(parts)).reshape(count, *point.shares.shape[1:])
        poles = []
        for Y, multiplier in point.poles:  # its scale is free, so its determinant is held
            own_root, own = np.linalg.cholesky(Y[0]), _exponential(next(parts), Y.shape[1])
            own /= np.linalg.det(own)[:, None, None] ** (1 / Y.shape[1])
            poles.append((own_root @ own @ own_root.T, multiplier * np.exp(next(parts))))
        return Candidate(
            Y=root @ stretch @ root.T,
            K=K,
            N=N,
            box=box,
            plant_multiplier=plant_multiplier,
            sector_multipliers=sector_multipliers,
            remainder_multipliers=remainder_multipliers,
            shares=shares / shares.sum(axis=2, keepdims=True),
            poles=tuple(poles),
        )

    @cached_property
    def bounded_inputs(self) -> Array:
        """The inputs that have a limit, or on which the remainder may depend."""
        return np.flatnonzero(np.isfinite(self.limits) | (self.nonlinearity.remainder is not None))

    def evaluate(self, points: Candidate) -> Evaluation:
        """Return the logarithm of the volume, and the inequalities."""
        known, Y = self.nonlinearity, points.Y
        with np.errstate(all="ignore"):
            distinct = {box.tobytes(): box for box in points.box}
            found = {key: (*known.sectors(box), known.bound(box)) for key, box in distinct.items()}
            each = [found[box.tobytes()] for box in points.box]
            bounds = _Bounds(*(np.array(part) for part in zip(*each, strict=True)))
            # Integrators start at zero, so the volume is that of a slice.
            volume = np.linalg.slogdet(Y)[1] - np.linalg.slogdet(Y[:, known.n :, known.n :])[1]
            matrices = [self._attraction(points, bounds), *self._inputs(points, bounds)]
            return Evaluation(volume, matrices + self._poles(points), self._slacks(points, bounds))

    def _attraction(self, points: Candidate, bounds: _Bounds) -> Array:
        """Return the inequality that the ellipsoid is invariant and attracted."""
        plants, known, count, n = self.plants, self.nonlinearity, len(points.Y), self.plants.n
        m, q = known.m, np.concatenate([bounds.middle, _diagonal(bounds.radius)], axis=2)
        x = np.eye(n, q.shape[2])

        def closed(M: Array) -> Array:
            linear = M[:, m : m + n] - M[:, :m] @ points.K
            return linear @ x + (M[:, m + n :] - M[:, :m] @ points.N) @ q

        D = np.zeros((count, x.shape[1], x.shape[1]))
        D[:, :n, :n], D[:, n:, n:] = points.Y, _diagonal(1 / points.sector_multipliers)
        push = plants.L @ plants.L.T / points.plant_multiplier[:, :, None]
        # What the terms and the remainder may take of V's fall: x' allowed x + spare V.
        allowed = np.einsum("cj,cjab->cab", points.sector_multipliers, bounds.shapes)
        spare, used = np.full(count, self.least_fall), np.array(known.involved.any(axis=0))
        for row, multiplier in zip(known.pushed, points.remainder_multipliers.T, strict=True):
            push[:, row, row] += bounds.remainder[:, row] ** 2 / multiplier
            if (state := known.follows[row]) < 0:
                spare += multiplier
            else:
                spare += multiplier / WIDE**2
                allowed[:, state, state] += multiplier / points.box[:, m + state] ** 2
                used[state] = True
        outputs, levels = _as_outputs(allowed[:, used][:, :, used])
        H = np.concatenate([closed(plants.R), outputs @ x[used]], axis=1)
        levels = np.hstack([1 / points.plant_multiplier.repeat(len(plants.R), 1), levels])
        return _decrease(closed(plants.Z), H, D, levels, push, spare, plants.discrete)

    def _input_forms(self, points: Candidate, bounds: _Bounds) -> Array:
        """Return matrices whose largest eigenvalues bound each input's square on the ellipsoid.

        By Cauchy and Schwarz, a sum's square is at most the sum of each square over its share.
        """
        rows = self.bounded_inputs
        gains = (points.K + points.N @ bounds.middle)[:, rows]
        forms = gains[..., None] * gains[:, :, None] / points.shares[:, :, :1, None]
        weights = (points.N[:, rows] * bounds.radius[:, None]) ** 2 / points.shares[:, :, 1:]
        forms += np.einsum("cij,cjab->ciab", weights, bounds.shapes)
        root = np.linalg.cholesky(points.Y)[:, None]
        return _transposed(root) @ forms @ root

    def input_reach(self, point: Candidate) -> Array:
        """Return a bound on each of `bounded_inputs` over the first candidate's ellipsoid."""
        known, box = self.nonlinearity, point.box[0]
        bounds = _Bounds(*(part[None] for part in (*known.sectors(box), known.bound(box))))
        return np.sqrt(np.linalg.eigvalsh(self._input_forms(point, bounds)[0])[:, -1])

    def _inputs(self, points: Candidate, bounds: _Bounds) -> list[Array]:
        """Return the inequalities that the inputs keep to their limits and to the box."""
        forms, identity, matrices = self._input_forms(points, bounds), np.eye(self.plants.n), []
        for place, row in enumerate(self.bounded_inputs):
            if np.isfinite(self.limits[row]):
                matrices.append(identity - forms[:, place] / self.limits[row] ** 2)
            if self.nonlinearity.remainder is not None:
                matrices.append(identity - forms[:, place] / points.box[:, row, None, None] ** 2)
        return matrices

    def _poles(self, points: Candidate) -> list[Array]:
        """Return the inequalities that the linearised loop has its poles in the regions."""
        matrices = []
        for plants, (Y, multiplier) in zip(self._mapped, points.poles, strict=True):
            K, m = np.kron(np.eye(plants.n // self.plants.n)[None], points.K), plants.m
            G, H = plants.A - plants.B @ K, plants.R[:, m:] - plants.R[:, :m] @ K
            levels = 1 / multiplier.repeat(len(plants.R), 1)
            push = plants.L @ plants.L.T / multiplier[:, :, None]
            matrices.append(_decrease(G, H, Y, levels, push, np.zeros(len(Y)), plants.discrete))
        return matrices

    def _slacks(self, points: Candidate, bounds: _Bounds) -> Array:
        """Return the room within the box, and within the bounds on gains and multipliers."""
        known, count = self.nonlinearity, len(points.Y)
        squares = np.diagonal(points.Y, axis1=1, axis2=2)
        used = [
            squares[:, : known.n] / points.box[:, known.m :] ** 2,
            squares / self.farthest**2,
            ((points.N - self.cancelling) / positive(self._departures)) ** 2,
        ]
        if self.largest_gains is not None:
            used.append((points.K**2).sum(axis=2) / self.largest_gains**2)
        room = 1 - np.hstack([part.reshape(count, -1) for part in used])
        # The barrier of `_attraction` counts each sector's inverse multiplier twice. Unopposed, it
        # would drive a cancelled term's multiplier to zero, and N could never move again.
        taken = points.sector_multipliers * np.sum(bounds.shapes * points.Y[:, None], axis=(2, 3))
        above = taken * len(known.involved) / (_LEAST_TAKEN * self.least_fall) - 1
        return np.hstack([room, above, above])

    def claim(self, point: Candidate) -> RegionClaim:
        """Return what the first candidate claims, for the independent check."""
        known, plants, box = self.nonlinearity, self.plants, point.box[0]
        terms, remainder = known.terms, None
        if terms is not None:
            multipliers = point.sector_multipliers[0] / known.sectors(box)[1] ** 2
            terms = replace(terms, box=box[known.m :], multipliers=multipliers)
        if known.remainder is not None:
            multipliers = np.ones(known.n)
            multipliers[known.pushed] = point.remainder_multipliers[0]
            remainder = RemainderClaim(box, known.bound(box), multipliers, follows=known.follows)
        scale = np.outer(point.reach, point.reach)
        return RegionClaim(
            plants=(plants.Z, plants.L, plants.R),
            discrete=plants.discrete,
            P=symmetric(np.linalg.inv(point.Y[0] / scale) / scale),
            multiplier=float(point.plant_multiplier[0, 0]),
            terms=terms,
            remainder=remainder,
            limits=self.limits if np.isfinite(self.limits).any() else None,
        )
