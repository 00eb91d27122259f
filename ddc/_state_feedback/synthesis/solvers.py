"""The choice of a semidefinite solver, and the only place that calls one through cvxpy.

It refuses programmes that are too large, and keeps a solver's failure apart from infeasibility.
"""

from __future__ import annotations

import importlib.util
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from ddc._errors import SolverError
from ddc._progress import working

if TYPE_CHECKING:
    import cvxpy as cp

#: The solvers known to cvxpy that accept semidefinite programmes.
_SEMIDEFINITE = ("CLARABEL", "MOSEK", "SCS", "CVXOPT", "COPT", "SDPA", "COSMO")

#: Our programmes are dense and already scaled. Clarabel fails more often if it redoes either.
_DEFAULTS = {"CLARABEL": {"chordal_decomposition_enable": False, "equilibrate_enable": False}}

#: The solver's time grows with the cube of the distinct entries in all matrix inequalities, and its
#: memory with their square. At this many it takes about a minute.
MOST_ENTRIES = 3000

#: With this many unknowns and constraints, a solver is done before a progress thread would pay.
_QUICK_SIZE = 100


class TooLarge(ValueError):
    """A programme would take the solver minutes and gigabytes."""


@cache
def _mosek_obstacle() -> str | None:
    """Say why Mosek cannot be used, if it cannot. cvxpy picks it even without a licence."""
    # Mosek's licence lies in a folder "mosek". In the working directory, Python takes that for a
    # namespace package, which has no origin.
    spec = importlib.util.find_spec("mosek")
    if spec is None or spec.origin is None:
        return "it is not installed (it comes with the 'mosek' extra, and needs a licence)"
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        return f"it has no valid licence ({error})"
    return None


def _require_size(problem: cp.Problem) -> None:
    orders = [each.shape[0] for each in problem.variables() if each.attributes["PSD"]]
    orders += [each.shape[0] for each in problem.constraints if len(each.shape) == 2]
    entries = sum(order * (order + 1) // 2 for order in orders)
    if entries > MOST_ENTRIES:
        raise TooLarge(
            f"This LMI is too large for the solver: its matrices have {entries:,} distinct "
            f"entries, where the limit is {MOST_ENTRIES:,}. Leave method and formulation at 'auto'."
        )


def _is_quick(problem: cp.Problem) -> bool:
    return sum(each.size for each in [*problem.variables(), *problem.constraints]) <= _QUICK_SIZE


def _unpack(problem: cp.Problem, answer: Any, chain: Any, inverse: Any) -> None:
    """Stand in for `Problem.unpack_results`, which warns of answers that we check anyway."""
    import cvxpy as cp

    solution = chain.invert(answer, inverse)
    if solution.status in cp.settings.ERROR:
        raise cp.SolverError(f"it stopped with the status {solution.status!r}.")
    problem.unpack(solution)


@dataclass(frozen=True)
class Solver:
    """A choice of solver and its options. Without a name: Mosek if licensed, else Clarabel."""

    name: str | None
    options: Mapping[str, Any]

    def resolve(self) -> str:
        """Return cvxpy's name for the solver, or raise if it cannot be used."""
        if self.name is None:
            return "CLARABEL" if _mosek_obstacle() else "MOSEK"
        name = self.name.upper()
        if name == "MOSEK" and _mosek_obstacle():
            raise SolverError(
                f"MOSEK cannot be used: {_mosek_obstacle()}. Leave out solver= to use Clarabel."
            )
        if name not in ("CLARABEL", "MOSEK"):
            import cvxpy as cp

            usable = [solver for solver in cp.installed_solvers() if solver in _SEMIDEFINITE]
            if name not in usable:
                raise ValueError(
                    f"solver={self.name!r} is not an installed solver for semidefinite "
                    f"programmes. Choose from {', '.join(usable)}."
                )
        return name

    def solve(self, problem: cp.Problem) -> bool:
        """Solve `problem`, and tell whether the solver found it feasible.

        Neither answer proves anything: callers check what comes back.
        """
        import cvxpy as cp

        name = self.resolve()
        _require_size(problem)
        vars(problem)["unpack_results"] = partial(_unpack, problem)
        try:
            with nullcontext() if _is_quick(problem) else working(f"solving the LMI with {name}"):
                problem.solve(solver=name, **{**_DEFAULTS.get(name, {}), **self.options})
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Clarabel is not an Exception
            if self.options and isinstance(error, TypeError | ValueError | AttributeError):
                raise ValueError(f"{name} rejected solver_options: {error}") from error
            raise SolverError(f"The solver {name} failed: {error}") from error
        finally:
            del vars(problem)["unpack_results"]
        if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            return False
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverError(f"The solver {name} stopped with the status {problem.status!r}.")
        return True
