"""A designer's LMI, solved together with the constraints and the objective that a user adds.

The Lyapunov inequality holds for every multiple of Y, and the designer's cost is a ratio: that of
the loop under a disturbance, to the disturbance's strength. Fixing the strength, as the designers
do, would also fix Y's scale, and wrongly rule out constraints such as ``x0' Y^-1 x0 <= 1``. So the
constants in the user's constraints are multiplied by a further unknown, and the solution is divided
by it afterwards. That finds the least ratio over all scales in one programme (Charnes and Cooper,
Programming with linear fractional functionals, 1962).

A user's objective is minimised in a second programme, which starts from the scale of the first.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ddc._errors import InfeasibleError, SolverError
from ddc._numerics.linalg import Array, is_positive_definite, symmetric
from ddc._numerics.scalar_search import minimiser
from ddc._state_feedback.synthesis.conic import Conic, Kind, Scaled
from ddc._state_feedback.synthesis.lmi import Inequalities
from ddc._state_feedback.synthesis.solvers import Solver

#: The room by which matrix inequalities must hold, as a share of Y. The later ones are for when the
#: solver's errors use up the earlier. Only the designer's own cost keeps clear of the boundary
#: unaided, so a user's objective starts at the second.
_ROOMS = (0.0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3)

#: Y may exceed the level that the constants suggest by the inverse of this. Without a limit,
#: constants that contradict each other would vanish beside it.
_LEAST_WEIGHT = 1e-4

#: The share of the designer's cost in a user's objective. It picks one of several optima, and
#: keeps the gain finite.
_TIE_BREAK = 1e-6

#: A user's objective is minimised again if Y is off its expected size by more than this factor.
_WELL_SCALED = 30.0

#: In one such round, Y's expected size changes by at most this factor.
_LARGEST_STEP = 1e4

#: A Y that still shrinks or grows after this many rounds does so without end.
_MOST_ROUNDS = 6

#: The disturbance's strength is searched within this factor of the one that gave the least cost.
_STRENGTHS = 4.0**6

#: That search ends when the user's objective is known to this share.
_SEARCHED = 2e-3

#: The relative violation up to which a user's constraint counts as met.
_TOLERANCE = 1e-6

#: A matrix inequality is held to this if possible, since the inverse of Y magnifies its violation.
_MATRIX_TOLERANCE = 1e-11

#: An entry of Y or KY below this share of its expected size is the solver's way to write zero.
_ZERO = 1e-11

#: A margin up to this is the solver's way to write that there is none.
_NO_MARGIN = 2e-8

#: That only speaks against the user's constraints if the margin without them is this much.
_AMPLE_MARGIN = 1e-6


def entries(Y: Any, KY: Any, cost: Any) -> Any:
    """Return the cvxpy vector of all that a user's constraints can refer to."""
    import cvxpy as cp

    upper = np.triu_indices(Y.shape[0])
    return cp.hstack([Y[upper], cp.vec(KY, order="C"), cp.reshape(cost, (1,), order="C")])


@dataclass(frozen=True, eq=False)
class Amendments:
    """What the user has added, on the `entries` in the user's units."""

    #: The constraints that do not refer to the designer's cost.
    constraints: Conic
    #: All constraints and the objective, if there is more to them than the above.
    whole: Conic | None
    #: Whether `whole` refers to the designer's cost.
    uses_cost: bool
    #: The scale of each input, and of each column of the gain.
    inputs: Array
    states: Array
    #: Whether each column of the gain acts on a state.
    used: Array


@dataclass(frozen=True, eq=False)
class Answer:
    """A solution that meets the user's constraints, in the user's units."""

    Y: Array
    KY: Array
    K: Array
    #: The designer's cost, if the programme bounded it.
    cost: float | None
    #: The values of all columns of `conic`.
    values: Array
    conic: Conic
    #: The user's objective, as it is minimised, but for a constant.
    objective: float
    #: Whether the matrix inequalities hold to rounding error, and not just to the tolerance.
    strict: bool
    #: Whether every multiple of Y would do as well.
    any_scale: bool


class Amended:
    """One programme of a designer's, with the user's amendments."""

    def __init__(self, own: Inequalities, added: Amendments, solver: Solver) -> None:
        self.own, self.added, self.solver = own, added, solver
        used = added.used
        spread = np.ones(len(used))
        spread[used] = own.state_sizes
        # A column that the gain does not use gets an entry on Y's diagonal, and zeros elsewhere.
        place = np.eye(len(used))[:, used] / own.state_sizes
        Y = place @ own.Y @ place.T + own.size * np.diag(~used).astype(float)
        KY = np.diag(1 / own.input_sizes) @ own.KY @ place.T
        self._entries = entries(Y, KY, own.cost)
        self._states, inputs = spread * added.states, own.input_sizes * added.inputs
        self._upper = np.triu_indices(len(used))
        self._sizes = np.append(
            np.outer(self._states, self._states)[self._upper], np.outer(inputs, self._states)
        )
        #: What went wrong last, for when there is no answer.
        self.trouble = "The solver found no point that meets the added constraints."

    @cached_property
    def _levels(self) -> list[float]:
        return self.added.constraints.levels(np.append(self._sizes, 1.0))

    def _scaled(self, conic: Conic, level: float, strength: float = 1.0) -> Scaled:
        return conic.scaled(np.append(level * self._sizes, self.own.cost_unit / strength))

    def _unknowns(self, scaled: Scaled, weight: Any) -> Any:
        """Return the known entries, a variable for the other columns, and the constants' weight."""
        import cvxpy as cp

        others = len(scaled.columns) - self._entries.size
        parts = [self._entries, cp.Variable(others)] if others else [self._entries]
        return cp.hstack([*parts, cp.reshape(weight, (1,), order="C")])

    def answers(self) -> Iterator[Answer]:
        """Yield solutions, each with more room for rounding than the last."""
        for level in self._levels or [1.0]:
            scaled = self._scaled(self.added.constraints, level)
            for room in _ROOMS:
                try:
                    found = self._least_cost(scaled, room)
                except SolverError as error:
                    self.trouble = str(error)
                    if room >= _ROOMS[2]:
                        break
                    continue
                if found is None:
                    break
                answer = self._answer(self.added.constraints, scaled, found)
                if answer is None:
                    continue
                if self.added.whole is None:
                    yield answer
                else:
                    yield from self._optima(self.added.whole, level / found[-1])
                    return

    def _least_cost(self, scaled: Scaled, room: float) -> Array | None:
        """Minimise the designer's cost over all scales of Y. None stands for infeasible."""
        import cvxpy as cp

        own = self.own
        weight = cp.Variable() if self._levels else cp.Constant(1.0)
        unknowns = self._unknowns(scaled, weight)
        constraints = own.constraints(1.0, room * own.size, True)
        constraints += scaled.constraints(unknowns, room * own.size)
        if self._levels:
            constraints.append(weight >= _LEAST_WEIGHT * own.size)
        problem = cp.Problem(cp.Minimize(own.cost + room * own.effort), constraints)
        return _value(unknowns) if self.solver.solve(problem) else None

    def _optima(self, whole: Conic, level: float) -> Iterator[Answer]:
        """Yield optima of the user's objective. `level` is that of the least cost."""
        # The disturbance stays if nothing else sets Y's scale, or to give the cost its meaning.
        strength = float(self.added.uses_cost or not self._levels)
        size = float(self.own.size.value)
        level, strength = level * size, strength / size
        for room in _ROOMS[1:]:
            try:
                answer = self._best_optimum(whole, level, strength, room)
            except SolverError as error:
                self.trouble = str(error)
                continue
            if answer is not None:
                yield answer

    def _best_optimum(
        self, whole: Conic, level: float, strength: float, room: float
    ) -> Answer | None:
        """Search over the disturbance's strength, which ties Y's scale to the designer's cost."""
        found: list[Answer] = []

        def objective(factor: float) -> float:
            if 1 / _STRENGTHS <= factor <= _STRENGTHS:
                with suppress(InfeasibleError, SolverError, ValueError):
                    if answer := self._optimum(whole, level, factor * strength, room):
                        found.append(answer)
                        return answer.objective
            return np.inf

        refusal = None
        try:
            first = self._optimum(whole, level, strength, room)
            if not (first and self.added.uses_cost and self._levels):
                return first
        except InfeasibleError as error:
            refusal = error
        factors = np.geomspace(1 / _STRENGTHS, _STRENGTHS, 13)
        values = [objective(factor) for factor in factors]
        if not found:
            if refusal:
                raise refusal
            return first
        # The search wants positive values, of a size that its tolerance suits.
        least = min(values)
        size = abs(least) or 1.0
        minimiser(
            lambda x: max(2 + (objective(x) - least) / size, 1),
            factors[np.argmin(values)],
            _SEARCHED,
        )
        return min(found, key=lambda answer: answer.objective)

    def _optimum(self, whole: Conic, level: float, strength: float, room: float) -> Answer | None:
        """Minimise the user's objective, and follow Y's size until it is the expected one."""
        import cvxpy as cp

        own, uses_cost = self.own, self.added.uses_cost
        for _ in range(_MOST_ROUNDS):
            scaled = self._scaled(whole, level, strength or 1.0)
            unknowns = self._unknowns(scaled, cp.Constant(1.0))
            constraints = own.constraints(strength, room * own.size, uses_cost)
            constraints += scaled.constraints(unknowns, (room - _ROOMS[1]) * own.size)
            constraints.append(own.size / _LARGEST_STEP <= 1)
            objective = scaled.cost @ unknowns[:-1] + _TIE_BREAK * own.effort
            problem = cp.Problem(cp.Minimize(objective), constraints)
            try:
                feasible = self.solver.solve(problem)
            except SolverError:
                if problem.status == cp.UNBOUNDED:
                    raise ValueError(
                        "lmi.objective has no optimum: nothing limits it. Bound your own variables."
                    ) from None
                raise
            if not feasible:
                if uses_cost and room == _ROOMS[1] and problem.status == cp.INFEASIBLE:
                    raise InfeasibleError(
                        "The added constraints ask for a lower cost than the LMI can guarantee. "
                        "Without those on lmi.objective.expr, it has a solution."
                    )
                return None
            size = max(float(own.size.value), 1 / _LARGEST_STEP)
            if 1 / _WELL_SCALED < size < _WELL_SCALED:
                return self._answer(whole, scaled, _value(unknowns))
            level, strength = level * size, strength / size
        change, remedy = ("grows", "above") if size > 1 else ("shrinks", "below")
        raise ValueError(
            f"lmi.objective has no optimum: it keeps improving as Y {change}, and every multiple "
            f"of Y and KY gives the same gain. Add a constraint that bounds Y from {remedy}."
        )

    def _answer(self, conic: Conic, scaled: Scaled, unknowns: Array) -> Answer | None:
        """Make zeros exact, and return the solution if it then meets the user's constraints."""
        size = float(self.own.size.value)
        if not (np.isfinite(unknowns).all() and size > 0 and unknowns[-1] > 0):
            return None
        unknowns = unknowns / size
        known = unknowns[: conic.known]
        known[conic.zeros() | (np.abs(known) < _ZERO)] = 0.0
        violations = list(scaled.violations(unknowns))
        if not all(violation <= _TOLERANCE for _, violation in violations):
            self.trouble = "The solver's answer violates the added constraints."
            return None
        values = unknowns[:-1] / unknowns[-1] * scaled.columns
        n, count = len(self._states), len(self._upper[0])
        Y = np.zeros((n, n))
        Y[self._upper] = Y.T[self._upper] = values[:count]
        KY = values[count : conic.known - 1].reshape(-1, n)
        if not is_positive_definite(Y):
            self.trouble = "The solver returned a singular Lyapunov matrix."
            return None
        strict = all(v <= _MATRIX_TOLERANCE for kind, v in violations if kind is Kind.SEMIDEFINITE)
        any_scale = self.added.whole is None and not conic.matrix[:, -1].any()
        cost = None
        if self.added.whole is None:
            cost = self.own.cost_unit * float(self.own.cost.value)
        elif self.added.uses_cost:
            cost = float(values[conic.known - 1])
        K = KY @ inverse(Y) + 0.0  # the sum turns -0.0 into 0.0
        return Answer(Y, KY, K, cost, values, conic, float(conic.cost @ values), strict, any_scale)

    def refuted(self) -> bool:
        """Tell whether the user's constraints clearly leave the LMI no solution.

        The programme for the margin is bounded and well scaled, so that a failure to solve the
        LMI cannot pass for the answer.
        """
        with suppress(SolverError):
            levels = self._levels or [1.0]
            scalings = (self._scaled(self.added.constraints, level) for level in levels)
            if all(self._margin(scaled) <= _NO_MARGIN for scaled in scalings):
                return not -_AMPLE_MARGIN < self._margin(None) < _AMPLE_MARGIN
        return False

    def _margin(self, scaled: Scaled | None) -> float:
        """Return the most room that the Lyapunov inequality can have, with Y of unit size."""
        import cvxpy as cp

        own, margin, weight = self.own, cp.Variable(), cp.Variable(nonneg=True)
        constraints = [*own.constraints(0.0, margin, False), own.size == 1, margin <= 1]
        if scaled is not None:
            constraints += scaled.constraints(self._unknowns(scaled, weight), 0.0)
            constraints.append(weight >= _LEAST_WEIGHT)
        problem = cp.Problem(cp.Maximize(margin), constraints)
        return float(problem.value) if self.solver.solve(problem) else -np.inf


def _value(unknowns: Any) -> Array:
    """Return an expression's value. A variable that the programme did not need is zero."""
    for variable in unknowns.variables():
        if variable.value is None:
            variable.value = np.zeros(variable.shape)
    return np.array(unknowns.value)


def inverse(Y: Array) -> Array:
    """Invert a positive definite matrix in any units. Zeros between its blocks stay exact."""
    sizes = np.sqrt(Y.diagonal())
    scale = np.outer(sizes, sizes)
    return symmetric(np.linalg.inv(Y / scale)) / scale
