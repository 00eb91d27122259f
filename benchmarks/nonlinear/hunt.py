"""An aimed hunt for a false region of attraction, with no code of the library's.

Each row of ``[B A F]`` that explains the samples lies in a polytope. At a given state, each entry
of the successor therefore lies in an interval, whose ends two linear programmes find, and which
the remainder widens. V is convex, so the worst successor is at a corner of those intervals.
"""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linprog

import ddc
from benchmarks.reporting import progress, table

Array = NDArray[np.float64]

#: Each term that the cases use, as a function of the states.
TERMS: dict[str, Callable[[Array], Array]] = {
    "x1**2": lambda x: x[0] ** 2,
    "x1*x2": lambda x: x[0] * x[1],
    "x2**2": lambda x: x[1] ** 2,
    "x1**3": lambda x: x[0] ** 3,
    "x1**2*x2": lambda x: x[0] ** 2 * x[1],
    "x1*x2**2": lambda x: x[0] * x[1] ** 2,
    "x2**3": lambda x: x[1] ** 3,
    "sin(x1)": lambda x: np.sin(x[0]),
}
_CUBIC = tuple(name for name in TERMS if "(" not in name)

#: The level sets that are searched, as shares of the region's radius.
_LEVELS = (1.0, 0.7, 0.3, 0.01)
#: Where the region is the whole space, these level sets of the Lyapunov function are searched.
_WHOLE_SPACE_LEVELS = (1e3, 30.0, 3.0, 1.0, 0.01)
#: Points on each level set.
_POINTS = 720
#: A derivative by a complex step of this size is exact to rounding.
_COMPLEX_STEP = 1e-30
#: Stands in for a bound of zero on a sample's error, which rounding would break.
_ROUNDING = 1e-12
#: How far the planted region reaches, as a multiple of the certified one.
PLANTED = 1.1


@dataclass(frozen=True)
class Case:
    """A plant with two states and one input, its experiment, and what the designer is told."""

    #: ``[B A]``, and the coefficients of each term that the plant contains.
    linear: list[list[float]]
    coefficients: dict[str, list[float]]
    terms: tuple[str, ...] = ()
    remainder: Callable[[Array, Array], list[float]] | None = None
    noise: float = 0.0
    limit: float | None = None
    size: float = 0.3
    discrete: bool = True
    x_eq: tuple[float, float] = (0.0, 0.0)
    u_eq: float = 0.0

    def q(self, names: tuple[str, ...], x: Array) -> Array:
        """Return the terms less their value and slope, at the deviations in the columns of `x`."""
        centre = np.array(self.x_eq)[:, None]
        values = np.zeros((len(names), x.shape[1]))
        for row, name in enumerate(names):
            term = TERMS[name]
            slope = np.imag(term(centre + 1j * _COMPLEX_STEP * np.eye(2))) / _COMPLEX_STEP
            values[row] = term(centre + x) - term(centre) - slope @ x
        return values

    def successor(self, x: Array, u: Array) -> Array:
        """Return the true plant's next states, or its derivatives, without noise."""
        F = np.array(list(self.coefficients.values())).T
        return self.linear @ np.vstack([u, x]) + F @ self.q(tuple(self.coefficients), x)

    def remainder_at(self, x: Array, u: Array) -> Array:
        """Return the bound on the remainder for each column."""
        if self.remainder is None:
            return np.zeros_like(x)
        return np.array(np.broadcast_arrays(*self.remainder(np.abs(x), np.abs(u))))


@dataclass(frozen=True)
class Samples:
    """An experiment's transitions as columns, in deviations from the equilibrium."""

    u: Array
    x: Array
    successors: Array


def experiment(case: Case, seed: int) -> tuple[ddc.InputStateData, Samples]:
    """Record 10 runs of 3 steps, or 30 derivatives. For odd seeds the noise is at its bound."""
    rng = np.random.default_rng(seed)
    x_eq, names = np.array(case.x_eq)[:, None], ["x1", "x2"]

    def step(x: Array, u: Array) -> Array:
        noise = rng.uniform(-1, 1, x.shape)
        if seed % 2:
            noise = 0.999 * np.sign(noise)
        return case.successor(x, u) + case.noise * noise

    u = rng.uniform(-case.size, case.size, (1, 30))
    x = rng.uniform(-case.size, case.size, (2, 30))
    if not case.discrete:
        rates = step(x, u)
        data = ddc.InputStateData(u + case.u_eq, x + x_eq, xdot=rates, states=names)
        return data, Samples(u, x, rates)
    runs, successors = [], np.zeros_like(x)
    for start in range(0, 30, 3):
        for k in range(start, start + 3):
            if k > start:
                x[:, k] = successors[:, k - 1]
            successors[:, [k]] = step(x[:, [k]], u[:, [k]])
        run = slice(start, start + 3)
        states = np.hstack([x[:, [start]], successors[:, run]])
        runs.append(ddc.InputStateData(u[:, run] + case.u_eq, states + x_eq, states=names))
    return ddc.combine(runs), Samples(u, x, successors)


def designed(case: Case, data: ddc.InputStateData) -> ddc.Design:
    """Return the design with the largest region."""
    limits = None if case.limit is None else (case.u_eq - case.limit, case.u_eq + case.limit)
    return ddc.NonlinearLocal(
        case.x_eq,
        case.u_eq,
        terms=list(case.terms) or None,
        remainder=case.remainder,
        noise=ddc.ProcessNoise(case.noise) if case.noise else None,
        limits=limits,
        enlarge=True,
    ).design(data)


class WorstPlants:
    """Extreme points, row by row, of the plants that explain the samples."""

    def __init__(self, case: Case, samples: Samples) -> None:
        self.W = np.vstack([samples.u, samples.x, case.q(case.terms, samples.x)])
        self.bounds = case.noise + case.remainder_at(samples.x, samples.u) + _ROUNDING
        self.exact = not case.noise and case.remainder is None
        # The programmes seek a step from the true plant, which explains the samples.
        F = np.array([case.coefficients.get(name, [0, 0]) for name in case.terms])
        self.truth = np.hstack([case.linear, F.reshape(-1, 2).T])
        self.errors = samples.successors - self.truth @ self.W
        assert (np.abs(self.errors) <= self.bounds).all(), "The case breaks its own assumption."
        self.rows = [[row] for row in self.truth]

    def aim_at(self, v: Array) -> None:
        """Add the rows that take the successor of ``v = [u; x; q]`` furthest either way."""
        if self.exact:
            return
        for row, sign in product(range(len(self.rows)), (-1, 1)):
            bound, unit = self.bounds[row], np.median(self.bounds[row])
            A, errors = unit * (self.W / bound).T, self.errors[row] / bound
            result = linprog(
                sign * v / np.linalg.norm(v),
                A_ub=np.vstack([A, -A]),
                b_ub=np.concatenate([1 + errors, 1 - errors]),
                bounds=(None, None),
            )
            assert result.success, result.message
            self.rows[row].append(self.truth[row] + unit * result.x)

    def successors(self, V: Array) -> tuple[Array, Array]:
        """Return the least and the greatest successor so far, for each column of `V`."""
        values = [np.array(rows) @ V for rows in self.rows]
        return np.array([v.min(axis=0) for v in values]), np.array([v.max(axis=0) for v in values])


@dataclass(frozen=True)
class Worst:
    """The worst that a hunt found. The certificate is false unless both are below 1."""

    #: ``V(x+) / V(x)``. In continuous time, 1 plus the derivative of V over V.
    growth: float
    #: The largest input, as a share of its limit.
    input: float

    @property
    def false(self) -> bool:
        return not (self.growth < 1 and self.input <= 1)


def hunt(
    case: Case, plants: WorstPlants, K: Array, N: Array | None, P: Array, *, whole: bool = False
) -> Worst:
    """Search the region ``x' P x <= 1`` for a state where V rises or the input is too large."""
    angles = np.linspace(0, 2 * np.pi, _POINTS, endpoint=False)
    rim = np.linalg.solve(np.linalg.cholesky(P).T, [np.cos(angles), np.sin(angles)])
    x = np.hstack([level * rim for level in (_WHOLE_SPACE_LEVELS if whole else _LEVELS)])
    q = case.q(case.terms, x)
    u = -K @ x if N is None else -K @ x - N @ q
    V, d = np.vstack([u, x, q]), case.remainder_at(x, u)

    def form(a: Array, b: Array) -> Array:
        return np.sum(a * (P @ b), axis=0)

    def growth() -> Array:
        low, high = plants.successors(V)
        corners = [np.array(corner) for corner in product(*zip(low - d, high + d, strict=True))]
        if case.discrete:
            return np.max([form(corner, corner) for corner in corners], axis=0) / form(x, x)
        return 1 + 2 * np.max([form(x, corner) for corner in corners], axis=0) / form(x, x)

    # Aim all round the rim, and then at the worst state so far.
    for point in range(0, _POINTS, _POINTS // 9):
        plants.aim_at(V[:, point])
    for _ in range(3):
        plants.aim_at(V[:, growth().argmax()])
    return Worst(float(growth().max()), float(np.abs(u).max() / (case.limit or np.inf)))


def trial(case: Case, seed: int) -> tuple[Worst, Worst | None]:
    """Hunt in a design's region, and in a planted one that is too large, unless it is all space."""
    data, samples = experiment(case, seed)
    design = designed(case, data)
    assert design.certified and design.certificate.check()
    plants, P = WorstPlants(case, samples), design.region_of_attraction.P
    if not P.any():
        grounds = design.certificate._grounds
        P = grounds.coordinates.user_form(grounds.region.P)
        return hunt(case, plants, design.K, design.N, P, whole=True), None
    return (
        hunt(case, plants, design.K, design.N, P),
        hunt(case, plants, design.K, design.N, P / PLANTED**2),
    )


_POLYNOMIAL = Case(
    linear=[[1, 0, 1], [0, 0.5, 0]],
    coefficients={"x1**3": [1, 0], "x2**2": [0, 0.2]},
    terms=("x1**3", "x2**2"),
    noise=1e-3,
)
#: The input cannot reach ``x2+ = 0.5 x2 + x2**3``, so no region passes ``abs(x2) = sqrt(0.5)``.
_OUT_OF_REACH = Case(
    linear=[[1, 1.1, 0.3], [0, 0, 0.5]], coefficients={"x2**3": [0, 1]}, terms=("x2**3",), limit=5
)
_PENDULUM = Case(
    linear=[[0, 0, 1], [1, 9.8, -0.1]],
    coefficients={"sin(x1)": [0, 9.8]},
    terms=("sin(x1)",),
    noise=1e-3,
    size=1.0,
    discrete=False,
)

CASES = {
    "polynomial, exact, seven terms": replace(_POLYNOMIAL, terms=_CUBIC, noise=0.0),
    "polynomial, two terms": _POLYNOMIAL,
    "polynomial, seven terms": replace(_POLYNOMIAL, terms=_CUBIC),
    "polynomial, more noise": replace(_POLYNOMIAL, noise=1e-2, size=0.5),
    "polynomial, limits": replace(_POLYNOMIAL, limit=1.0),
    "polynomial, away from the origin": replace(_POLYNOMIAL, x_eq=(0.4, -1.0), u_eq=2.0, limit=3),
    "polynomial, remainder alone": replace(
        _POLYNOMIAL, terms=(), remainder=lambda dx, du: [dx[0] ** 3, 0.2 * dx[1] ** 2]
    ),
    "polynomial, a term and a remainder in u": replace(
        _POLYNOMIAL,
        terms=("x1**3",),
        remainder=lambda dx, du: [0.02 * du[0] ** 2, 0.2 * dx[1] ** 2],
    ),
    "polynomial, continuous": replace(_POLYNOMIAL, discrete=False, limit=5.0),
    "a term out of the input's reach": _OUT_OF_REACH,
    "a term out of reach, with noise": replace(_OUT_OF_REACH, noise=1e-3),
    "pendulum, continuous": _PENDULUM,
    "pendulum, continuous, limits": replace(_PENDULUM, limit=5.0),
}


def report(seeds: int = 3) -> str:
    """Return the table of what the hunt found in each case."""
    rows, false, total = [], 0, 0
    for name, case in progress(CASES.items(), "nonlinear hunt"):
        found, refusals = [], Counter[str]()
        for seed in range(seeds):
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    found.append(trial(case, seed))
            except (ddc.InfeasibleError, ddc.SolverError, ddc.DataError) as error:
                refusals[type(error).__name__] += 1
        worst = [real for real, _ in found]
        planted = [planted.false for _, planted in found if planted is not None]
        false, total = false + sum(each.false for each in worst), total + len(worst)
        rows.append(
            [
                name,
                ", ".join([str(len(found)), *(f"{n} {kind}" for kind, n in refusals.items())]),
                f"{max(each.growth for each in worst):.4f}" if worst else "",
                f"{max(each.input for each in worst):.4f}" if worst and case.limit else "",
                f"{sum(planted)} of {len(planted)}" if planted else "",
            ]
        )
    head = ["Case", "Certified", "Worst growth of V", "Input / limit", "Planted regions caught"]
    return f"{table(head, rows)}\n\nFalse certificates: {false} of {total}."
