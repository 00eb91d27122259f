"""Control from measured outputs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import positive_integer, semidefinite, square_for
from ddc._data.closed_loop import feedback_advice
from ddc._data.dataset import Dataset
from ddc._data.faults import NO_SPARE_SAMPLES, OFFSET_ADVICE
from ddc._data.input_output import InputOutputData
from ddc._data.lags import settled
from ddc._data.past import Past
from ddc._data.past_diagnosis import weak_advice, weak_inputs
from ddc._designers.base import Designer, dataset_of
from ddc._designers.nominal import nominal_design, nominal_goal
from ddc._designers.stacking import response_time, stacked_setting
from ddc._errors import ExcitationError, InfeasibleError, warn
from ddc._linalg import Array, is_positive_definite
from ddc._results.design import Design
from ddc._results.evidence import Evidence
from ddc._results.setting import Setting

if TYPE_CHECKING:
    import cvxpy as cp

#: By default the integrators act this many times more slowly than the loop without them.
_INTEGRAL_SLOWNESS = 3.0

#: A given lag is too small if a longer one cuts the residuals by this factor.
_BETTER = 1.5


class OutputFeedback(Designer):
    """A controller from the measured outputs alone (Theorem 8, Corollary 2).

    It is the regulator ``u = -K [past y; past u]`` for the cost ``y'Qy + u'Ru``, with `lag`
    samples of each, oldest first. Exact data give a certificate. On noisy data the design is
    cautious and uncertified, and ``design.evidence`` says how far to trust it.

    Parameters
    ----------
    lag : int, optional
        How many past samples the controller uses. For one output it is the plant's order, or
        more. By default it comes from the data.
    Q, R : float or array_like, optional
        Weights on the outputs and the inputs, in the user's units. By default each signal is
        measured against its size in the data.
    integral_action : bool, float or array_like, optional
        True, or a weight on the summed outputs, gives zero steady-state error to steps in the
        reference and the load. The gain then has a last column for each output.
    trust_feedthrough : bool
        A log taken under feedback alone looks like a plant with a direct term: the controller's
        inverse. So a suspicious direct term gets a warning and no certificate. Pass True if the
        input had an exciting signal of its own.
    method, solver, solver_options
        See `Designer`.

    Raises
    ------
    ExcitationError
        From `design`, if the experiment does not determine a plant of this lag.
    InfeasibleError
        From `design`, if the plant allows no integral action, or cannot be stabilised.

    Examples
    --------
    >>> plant = ddc.plants.two_carts()
    >>> run = ct.forced_response(plant, U=ddc.excitation(1, 40, seed=0))
    >>> design = ddc.OutputFeedback().design(ddc.InputOutputData.from_response(run))
    >>> design.certified, design.controller.nstates
    (True, 4)
    """

    def __init__(
        self,
        lag: int | None = None,
        *,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        integral_action: bool | ArrayLike | None = None,
        trust_feedthrough: bool = False,
        method: str = "auto",
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(method=method, solver=solver, solver_options=solver_options)
        self.lag = None if lag is None else positive_integer(lag, "lag")
        if not isinstance(trust_feedthrough, bool):
            raise TypeError(f"trust_feedthrough must be True or False, not {trust_feedthrough!r}.")
        self.trust_feedthrough = trust_feedthrough
        self.Q = None if Q is None else semidefinite(Q, "Q")
        self.R = None if R is None else semidefinite(R, "R")
        self.integral_action: bool | Array | None
        if integral_action is None or isinstance(integral_action, bool | np.bool_):
            self.integral_action = True if integral_action else None
        else:
            self.integral_action = semidefinite(integral_action, "integral_action")

    def _regression(self, data: Dataset) -> tuple[InputOutputData, Past]:
        data = dataset_of(InputOutputData, self, data)
        past = data._best if self.lag is None else settled(data._past(self.lag))
        if past.fault:
            raise ExcitationError(past.fault)
        if self.trust_feedthrough:
            past = settled(data._past(past.lag), trusted=True)
        if not past.offset_evident:
            return data, past
        if not past.fits_exactly:
            warn(OFFSET_ADVICE)
            return data, past
        warn(f"{OFFSET_ADVICE} Here it was removed, as no controller could move it.")
        return self._regression(data.remove_offset())

    def _setting(self, data: InputOutputData, past: Past) -> Setting:
        m, p = past.m, past.p

        def scaled(weight: Array | None, names: list[str], sizes: Array, name: str) -> Array:
            if weight is None:
                return np.eye(len(names))
            return square_for(weight, names, name) * np.outer(sizes, sizes)

        Q = scaled(self.Q, data.outputs, past.sizes[m:], "Q")
        R = scaled(self.R, data.inputs, past.sizes[:m], "R")
        if not (Q.any() or R.any()):
            raise ValueError("Q and R are both zero, so there is nothing to optimise.")
        if self.integral_action is None:
            return stacked_setting(data, past, Q, R, None)
        if p > m:
            raise InfeasibleError(
                f"Integral action on {p} outputs needs as many inputs, but the plant has {m}. "
                "Design without it, or for fewer outputs."
            )
        if isinstance(self.integral_action, bool):
            plain = stacked_setting(data, past, Q, R, None)
            plant = plain.spread.centre()
            solution = next(nominal_goal(plain, "auto").riccati(plant), None)
            time = 1.0 if solution is None else response_time(past, plant, solution.K)
            shape = Q if is_positive_definite(Q) else np.eye(p) * (Q.max() or 1.0)
            integral = shape / (_INTEGRAL_SLOWNESS * time) ** 2
        else:
            integral = scaled(self.integral_action, data.outputs, past.sizes[m:], "integral_action")
            if not is_positive_definite(integral):
                raise ValueError("integral_action must give every output a positive weight.")
        return stacked_setting(data, past, Q, R, integral)

    def design(self, data: Dataset) -> Design:
        data, past = self._regression(data)
        setting = self._setting(data, past)
        try:
            design = nominal_design(self, setting)
        except InfeasibleError as error:
            if past.unconfirmed is None or past.unconfirmed == NO_SPARE_SAMPLES:
                raise
            raise InfeasibleError(
                f"{error} But the data may be to blame. {past.unconfirmed}"
            ) from None
        plant, K = setting.spread.centre(), design._gain
        horizon = round(min(response_time(past, plant, K), 50))
        design.lag = past.lag
        design.evidence = Evidence(past, plant, K, design._plausible, horizon)
        if not past.fits_exactly:
            for concern in (*self._concerns(data, past, design), *design.evidence._concerns()):
                design._caution(concern)
        return design

    def _concerns(self, data: InputOutputData, past: Past, design: Design) -> Iterator[str]:
        if weak := weak_inputs(past):
            yield weak_advice(weak)
        if advice := feedback_advice(past):
            yield advice
        if self.integral_action is not None and not past.clear_at_dc:
            yield (
                "Integral action may be impossible: the fitted steady-state gain is singular to "
                "within the noise, as with a zero at DC. Design without it, or record an "
                "experiment that holds each input until the outputs settle."
            )
        with suppress(ExcitationError):
            best = data._best
            noise = [each.fit.noise[-past.p :] for each in (past, best)]
            if best.lag > past.lag and (
                (noise[0] > _BETTER * noise[1]).any() or not _stabilises(design, best)
            ):
                yield (
                    f"lag={past.lag} is too small: lag {best.lag} explains the data better, so "
                    "this controller ignores part of the plant. Leave out lag."
                )

    def problem(self, data: Dataset) -> cp.Problem:
        setting = self._setting(*self._regression(data))
        return nominal_goal(setting, "auto").problem(setting.spread.centre())


def _stabilises(design: Design, past: Past) -> bool:
    """Tell whether the controller stabilises the plant of another regression."""
    plant = ct.ss(*past.realise(past.fit.Z), past.record.dt)
    return bool(np.abs(ct.feedback(plant, design.controller).poles()).max() < 1)
