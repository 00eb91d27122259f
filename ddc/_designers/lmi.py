"""A designer's linear matrix inequality, open to the user's constraints and objective."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ddc._design.design import Design
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import Array
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.amending import Attempt, amended_outcome
from ddc._state_feedback.synthesis.amended import Amendments, Answer, entries, inverse
from ddc._state_feedback.synthesis.conic import Conic
from ddc._state_feedback.synthesis.lmi import require_size
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.synthesis.solvers import Solver

if TYPE_CHECKING:
    import cvxpy as cp

#: The attribute that tells an LMI's unknowns from the user's own variables.
_MARK = "_of_ddc_lmi"


@dataclass(frozen=True, eq=False)
class Procedure:
    """What a designer does with one dataset, in the steps that an `LMI` needs."""

    problem: Problem
    solver: Solver
    #: The designer's own result, and the gain behind it.
    unamended: Callable[[], tuple[Design, Array]]
    #: The programmes to try with the user's additions.
    attempts: Callable[[], Iterable[Attempt]]
    #: Turns a checked gain into the design. It also returns a factor for Y and KY.
    finish: Callable[[Outcome, Answer], tuple[Design, float]]
    #: The scale of each column of the gain, if some do not act on a state.
    columns: Array | None = None


def with_gain(design: Design) -> tuple[Design, Array]:
    """Pair a design with its own gain."""
    return design, design.K


class LMI:
    """A designer's linear matrix inequality (LMI), for you to add to. `Designer.lmi` makes these.

    Everything is in the units of the data. The designer's own inequalities always apply, and are
    not listed in `constraints`. What you add is rescaled for the solver, and verified afterwards.

    Every multiple of `Y` and `KY` gives the same gain, so their scale is yours to set, with any
    constraint that holds a constant. If there is none, `Y` bounds the state's covariance under the
    designer's disturbance.

    Attributes
    ----------
    constraints : list of cvxpy constraints
        Empty at first. Append any convex constraints on `Y`, `KY` and variables of your own.
    objective : cvxpy.Minimize or cvxpy.Maximize
        At first the designer's cost: for `LQR`, `H2` and `HInfinity` a bound on the squared norm,
        whatever the scale of `Y`. Replace it, or use ``objective.expr`` in your own terms.

    Examples
    --------
    >>> run = ct.forced_response(ddc.plants.batch_reactor(), U=ddc.excitation(2, 20, seed=0))
    >>> lmi = ddc.LQR(1, 1).lmi(ddc.InputStateData.from_response(run))
    >>> lmi.constraints += [lmi.Y[3, :3] == 0, lmi.KY[:, 3] == 0]  # do without the last sensor
    >>> design = lmi.solve()
    >>> design.certified, design.K[:, 3].tolist()
    (True, [0.0, 0.0])
    """

    # A misspelt attribute would otherwise be accepted, and its constraints lost.
    __slots__ = ("_KY", "_Y", "_cost", "_procedure", "constraints", "objective")

    def __init__(self, _procedure: Procedure) -> None:
        import cvxpy as cp

        where = _procedure.problem.coordinates
        m, n = len(where.inputs), len(where.used)
        require_size(len(where.states), m)
        self._procedure = _procedure
        self._Y = cp.Variable((n, n), symmetric=True, name="Y")
        self._KY = cp.Variable((m, n), name="KY")
        self._cost = cp.Variable(name="cost")
        for unknown in self._unknowns:
            setattr(unknown, _MARK, True)
        self.constraints: list[cp.Constraint] = []
        self.objective: cp.Minimize | cp.Maximize = cp.Minimize(self._cost)

    @property
    def Y(self) -> cp.Expression:
        """The inverse of the Lyapunov matrix: the ellipsoid ``x' inv(Y) x <= 1`` is invariant.

        It has a row for each column of the gain, so any integrators follow the plant's states.
        """
        return self._Y

    @property
    def KY(self) -> cp.Expression:
        """The product ``K @ Y``, with ``u = -K x``."""
        return self._KY

    @property
    def _unknowns(self) -> tuple[cp.Variable, ...]:
        return self._Y, self._KY, self._cost

    def solve(self) -> Design:
        """Return the design, checked like any other, and give every variable its `value`.

        It may be called again after further changes.

        Raises
        ------
        InfeasibleError
            If there is no solution. The message says whether the added constraints are the cause.
        SolverError
            If the numerics fail. There may still be a solution.
        TypeError, ValueError
            If an addition is not a convex cvxpy constraint or objective, or has no optimum.
        """
        for unknown in self._unknowns:
            unknown.value = None
        procedure, added = self._procedure, self._amendments()
        if added is None:
            design, K = procedure.unamended()
            self._adopt(design, K)
            return design
        outcome, answer = amended_outcome(
            procedure.attempts(), added, procedure.solver, procedure.unamended
        )
        design, factor = procedure.finish(outcome, answer)
        answer.conic.assign(factor * answer.values)
        self._cost.value = answer.cost
        return design

    @property
    def _columns(self) -> Array:
        procedure = self._procedure
        given = procedure.columns
        return procedure.problem.coordinates.states if given is None else given

    def _amendments(self) -> Amendments | None:
        """Return the user's additions in conic form, or None if there are none."""
        import cvxpy as cp

        self._require_convex()
        objective = self.objective
        own = isinstance(objective, cp.Minimize) and objective.expr is self._cost
        if not objective.variables():  # every solution is optimal, so take the designer's choice
            objective, own = cp.Minimize(self._cost), True
        if own and not self.constraints:
            return None
        known = entries(*self._unknowns)
        plain = [each for each in self.constraints if not self._uses_cost(each)]
        limits_cost = len(plain) < len(self.constraints)
        where = self._procedure.problem.coordinates
        return Amendments(
            constraints=Conic(known, plain),
            whole=None if own and not limits_cost else Conic(known, self.constraints, objective),
            uses_cost=limits_cost or self._uses_cost(objective),
            inputs=where.inputs,
            states=self._columns,
            used=where.used,
        )

    def _uses_cost(self, part: Any) -> bool:
        return any(variable is self._cost for variable in part.variables())

    def _require_convex(self) -> None:
        """Raise unless the additions form a convex programme in this LMI's unknowns."""
        import cvxpy as cp

        if not isinstance(self.constraints, list | tuple):
            raise TypeError(
                f"lmi.constraints must be a list, not {type(self.constraints).__name__}."
            )
        if not isinstance(self.objective, cp.Minimize | cp.Maximize):
            raise TypeError(
                "lmi.objective must be cvxpy.Minimize(...) or cvxpy.Maximize(...), not "
                f"{type(self.objective).__name__}."
            )
        parts: dict[str, Any] = {"lmi.objective": self.objective}
        for i, constraint in enumerate(self.constraints):
            if not isinstance(constraint, cp.Constraint):
                raise TypeError(
                    f"lmi.constraints[{i}] must be a cvxpy constraint, such as lmi.KY[0, 1] == 0, "
                    f"not {type(constraint).__name__}. To add a list of them, use +=."
                )
            parts[f"lmi.constraints[{i}]"] = constraint
        for name, part in parts.items():
            if not part.is_dcp():
                raise ValueError(
                    f"{name} is not convex by cvxpy's rules (DCP). Products of unknowns and the "
                    "inverse of Y are not allowed: a Schur complement often removes them."
                )
            if any(parameter.value is None for parameter in part.parameters()):
                raise ValueError(f"{name} has a cvxpy Parameter without a value.")
            for variable in part.variables():
                if variable.attributes["boolean"] or variable.attributes["integer"]:
                    raise ValueError(f"{name} has an integer variable, which is not convex.")
                if hasattr(variable, _MARK) and all(variable is not v for v in self._unknowns):
                    raise ValueError(
                        f"{name} uses the {variable.name()} of another LMI. Each call of "
                        "designer.lmi(data) makes new unknowns, so call it only once."
                    )

    def _adopt(self, design: Design, K: Array) -> None:
        """Give the unknowns the values that belong to the designer's own gain."""
        problem = self._procedure.problem
        where, proof = problem.coordinates, design.certificate
        gain, plant = where.scaled_gain(K), problem.plant.spread.centre()
        if proof is not None and design.region_of_attraction is not None:
            Y = inverse(proof._grounds.basin.P)
        elif proof is not None and proof.P.size:
            Y = inverse(where.scaled_form(proof.P))
        else:
            loop = problem.goal.regions[0].map(plant.closed(gain))
            covariance = doubling(loop.Z.T, None, np.eye(loop.n), loop.discrete)
            if covariance is None:
                return
            Y = covariance
        whole = np.eye(len(where.used)) * Y.diagonal().mean()
        whole[np.ix_(where.used, where.used)] = Y
        whole *= np.outer(self._columns, self._columns)
        self._Y.value, self._KY.value = (whole + whole.T) / 2, K @ whole
        norm = design.performance or problem.goal.closed(gain).value(plant.closed(gain))
        if np.isfinite(norm):
            self._cost.value = norm**2

    def __repr__(self) -> str:
        m, n = self._KY.shape
        return f"LMI(Y: {n} x {n}, KY: {m} x {n}, added constraints: {len(self.constraints)})"
