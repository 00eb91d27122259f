"""The linear-quadratic regulator."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import matrix_for, real_array, real_number, semidefinite, square_for
from ddc._data.dataset import Dataset
from ddc._designers.objective import Objective
from ddc._errors import DataError, warn
from ddc._numerics.doubling import doubling
from ddc._numerics.linalg import Array, block_diagonal
from ddc._state_feedback.analysis.loop import Posed
from ddc._state_feedback.design.gain_design import GainDesign
from ddc._state_feedback.procedures.pose_states import Signals
from ddc._state_feedback.synthesis.goal import Goal
from ddc._state_feedback.synthesis.h2 import QuadraticGoal
from ddc._state_feedback.synthesis.pole_regions import Region


class LQR(Objective):
    """The gain ``u = -K x`` that minimises the sum of ``x'Qx + u'Ru + 2x'Nu`` (Theorem 4).

    On exact data the gain equals that of least squares followed by `control.dlqr`, and comes
    with a certificate. On other data it is cautious and uncertified.

    Parameters
    ----------
    Q, R : float or array_like
        Positive semidefinite weights in the user's units: a scalar, a diagonal or a matrix.
        In continuous time `R` must be definite.
    N : array_like, optional
        The cross weight, shaped (states, inputs).
    integral_action : array_like, optional
        A matrix C, as in `control.dlqr`: the controller integrates ``C x``. `Q` and `N` then
        cover the states followed by the integrators, and so does the gain.
    regularization : "auto", float or None
        Adds this multiple of ``(W W')^-1`` to the weight on ``[u; x]``, where ``W = [U0; X0]``,
        to stay out of directions that the experiment barely visited. "auto" takes the cost that
        the fit's errors are expected to cause, which is zero on exact data. 0 or None adds none.
    method, solver, solver_options
        See `Designer`.

    Raises
    ------
    ExcitationError
        From `design`, if the experiment does not determine the plant.
    InfeasibleError
        From `design`, if the plant cannot be stabilised, or the weights ignore a mode on the
        stability boundary.

    Examples
    --------
    >>> plant = ddc.plants.batch_reactor()
    >>> run = ct.forced_response(plant, U=ddc.excitation(2, 20, seed=0))
    >>> design = ddc.LQR(Q=1, R=1).design(ddc.InputStateData.from_response(run))
    >>> design.certified, np.allclose(design.K, ct.dlqr(plant, np.eye(4), np.eye(2))[0])
    (True, True)
    """

    def __init__(
        self,
        Q: ArrayLike,
        R: ArrayLike,
        N: ArrayLike | None = None,
        *,
        integral_action: ArrayLike | None = None,
        regularization: float | str | None = "auto",
        method: str = "auto",
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(method=method, solver=solver, solver_options=solver_options)
        self.Q, self.R = semidefinite(Q, "Q"), semidefinite(R, "R")
        self.N = None if N is None else real_array(N, "N")
        self.integral_action = None
        if isinstance(integral_action, bool):
            raise TypeError(
                "integral_action must be the matrix C whose product with the state is "
                "integrated, as in ct.dlqr; np.eye(n) integrates every state."
            )
        if integral_action is not None:
            self.integral_action = real_array(integral_action, "integral_action")
            if not np.atleast_2d(self.integral_action).any(axis=1).all():
                raise ValueError("integral_action has a row of zeros, which integrates nothing.")
        self.regularization: float | str = "auto"
        if not isinstance(regularization, str):
            given = 0.0 if regularization is None else regularization
            self.regularization = real_number(given, "regularization")
        if regularization != "auto" and (isinstance(regularization, str) or given < 0):
            raise ValueError(
                f"regularization must be 'auto', None or at least 0, not {regularization!r}."
            )

    def _regularization(self) -> float | str:
        return self.regularization

    def _integrand(self, n: int) -> Array:
        if self.integral_action is None:
            return super()._integrand(n)
        return matrix_for(self.integral_action, None, n, "integral_action", "a column per state")

    def _goal(self, signals: Signals) -> Goal:
        m, n = len(signals.inputs), len(signals.states)
        Q, R = square_for(self.Q, signals.states, "Q"), square_for(self.R, signals.inputs, "R")
        weight = block_diagonal(R, Q)
        if self.N is not None:
            N = matrix_for(self.N, n, m, "N", "states by inputs")
            whole = np.block([[R, N.T], [N, Q]])
            weight = semidefinite(whole, "The weight [[Q, N], [N', R]]", rounded_as=N)
        cost = signals.cost(weight, "R must be positive definite")
        return QuadraticGoal(cost, signals.disturbance(), (Region(signals.discrete),))


def lqr(
    data: Dataset,
    Q: ArrayLike,
    R: ArrayLike,
    N: ArrayLike | None = None,
    *,
    integral_action: ArrayLike | None = None,
) -> tuple[Array, Array, Array]:
    """Return ``K, S, E`` like `control.lqr`, from data in continuous or discrete time.

    The tuple cannot carry a verdict, so an uncertified gain comes with a `DDCWarning`.

    Parameters
    ----------
    data : InputStateData
        The recorded experiments.
    Q, R, N, integral_action
        See `LQR`.

    Returns
    -------
    K : ndarray
        The gain in ``u = -K x``.
    S : ndarray
        Its cost matrix, which on exact data solves the Riccati equation.
    E : ndarray
        The closed-loop poles.
    """
    design = LQR(Q, R, N, integral_action=integral_action).design(data)
    assert isinstance(design, GainDesign)
    assert isinstance(design._posed, Posed)
    problem, K = design._posed.problem, design._gain
    loop = problem.plant.spread.closed(K)
    if not design.certified:
        warn(f"The gain is not certified. {design._remarks[0]}")
    S = doubling(loop.Z, None, problem.goal.closed(K).cost, loop.discrete)
    S = np.full_like(loop.Z, np.inf) if S is None else problem.coordinates.user_form(S)
    return design.K, S, np.linalg.eigvals(loop.Z)


def dlqr(
    data: Dataset,
    Q: ArrayLike,
    R: ArrayLike,
    N: ArrayLike | None = None,
    *,
    integral_action: ArrayLike | None = None,
) -> tuple[Array, Array, Array]:
    """Return ``K, S, E`` like `control.dlqr`: `lqr`, for discrete-time data only.

    Parameters
    ----------
    data : InputStateData
        The recorded experiments.
    Q, R, N, integral_action
        See `LQR`.
    """
    if isinstance(data, Dataset) and data.dt == 0:
        raise DataError("dlqr needs discrete-time data, but these are continuous. Use ddc.lqr.")
    return lqr(data, Q, R, N, integral_action=integral_action)
