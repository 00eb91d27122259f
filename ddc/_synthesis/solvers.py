"""The one door to cvxpy's solvers."""

from __future__ import annotations

import importlib.util
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

from ddc._errors import SolverError
from ddc._progress import working

if TYPE_CHECKING:
    import cvxpy as cp

_SEMIDEFINITE = ("CLARABEL", "MOSEK", "SCS", "CVXOPT", "COPT", "SDPA", "COSMO")

#: Our programmes are dense and already scaled. Clarabel fails more often if it redoes either.
_DEFAULTS = {"CLARABEL": {"chordal_decomposition_enable": False, "equilibrate_enable": False}}


@cache
def _mosek_obstacle() -> str | None:
    """Say why Mosek cannot be used, if it cannot. cvxpy picks it even without a licence."""
    if importlib.util.find_spec("mosek") is None:
        return "it is not installed (it comes with the 'mosek' extra, and needs a licence)"
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        return f"it has no valid licence ({error})"
    return None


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
        try:
            with warnings.catch_warnings(), working(f"solving the LMI with {name}"):
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=name, **{**_DEFAULTS.get(name, {}), **self.options})
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Clarabel is not an Exception
            if self.options and isinstance(error, TypeError | ValueError | AttributeError):
                raise ValueError(f"{name} rejected solver_options: {error}") from error
            raise SolverError(f"The solver {name} failed: {error}") from error
        if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            return False
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverError(f"The solver {name} stopped with the status {problem.status!r}.")
        return True
