"""Control from measured outputs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import positive_integer, semidefinite
from ddc._checks.offsets import offset_advice
from ddc._checks.table import findings_of
from ddc._checks.trust import is_exact, require_determined, shows_offset, trust_in
from ddc._data.dataset import Dataset
from ddc._data.input_output import InputOutputData
from ddc._design.design import Design
from ddc._designers.designer import Designer, dataset_of, level_of, refuse_disturbances
from ddc._designers.lmi import LMI, Procedure, with_gain
from ddc._errors import ExcitationError, InfeasibleError, warn
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.order import clearest, settled
from ddc._loops.given_controller import design_for_given_controller
from ddc._numerics.linalg import Array
from ddc._state_feedback.analysis.loop import Posed
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.amending import Attempt, nominal_attempt
from ddc._state_feedback.procedures.nominal import nominal_goal
from ddc._state_feedback.procedures.output_feedback import (
    assessed,
    from_outputs,
    if_certified,
    regulated,
)
from ddc._state_feedback.procedures.pose_outputs import pose_outputs
from ddc._state_feedback.synthesis.amended import Answer
from ddc._state_feedback.synthesis.goal import Solution
from ddc._state_feedback.uncertainty.random_noise import RandomNoise

if TYPE_CHECKING:
    import cvxpy as cp

#: The factors on the inputs' cost that are tried for a statistical certificate.
_SLOWINGS = (1.0, 10.0, 1e2, 1e3, 1e4)


class OutputFeedback(Designer):
    """A controller from the measured outputs alone (Theorem 8, Corollary 2).

    It is the regulator ``u = -K [past y; past u]`` for the cost ``y'Qy + u'Ru``, with `lag`
    samples of each, oldest first. Exact data give a certificate. On noisy data the design is
    cautious and uncertified, and ``design.evidence`` says how far to trust it.

    Exact data can be sampled so fast that plain samples give no certificate. Then `lag` filters
    of each signal take their place, `K` acts on those, and the design's display says so.
    ``design.controller`` is the controller either way.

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
        inverse. So does a log whose input was ramped between samples. A suspicious direct term
        gets a warning and no certificate. Pass True if the input was held, and had an exciting
        signal of its own.
    noise : RandomNoise, optional
        Asks for a certificate at this confidence. Unless `R` is given, the design is slowed until
        it earns one. The result is like one of `Tracking`: it cannot be edited, and its `K` is the
        runner's.
    method, solver, solver_options
        See `Designer`.

    Raises
    ------
    DataError
        From `design`, if the data have measured disturbances, which it cannot use.
    ExcitationError
        From `design`, if the experiment does not determine a plant of this lag.
    InfeasibleError
        From `design`, if the plant allows no integral action, or cannot be stabilised, or if
        no certificate is found under `noise`.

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
        noise: RandomNoise | None = None,
        method: str = "auto",
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(method=method, solver=solver, solver_options=solver_options)
        self.lag = None if lag is None else positive_integer(lag, "lag")
        if not isinstance(trust_feedthrough, bool):
            raise TypeError(f"trust_feedthrough must be True or False, not {trust_feedthrough!r}.")
        self.trust_feedthrough = trust_feedthrough
        level_of(noise, "OutputFeedback")
        self.noise = noise
        self.Q = None if Q is None else semidefinite(Q, "Q")
        self.R = None if R is None else semidefinite(R, "R")
        self.integral_action: bool | Array | None
        if integral_action is None or isinstance(integral_action, bool | np.bool_):
            self.integral_action = True if integral_action else None
        else:
            self.integral_action = semidefinite(integral_action, "integral_action")

    def _regression(self, data: Dataset) -> tuple[InputOutputData, ARXFit]:
        data = dataset_of(InputOutputData, self, data)
        refuse_disturbances(self, data)
        past = (
            data._best
            if self.lag is None
            else settled(clearest(data._past(self.lag), partial(data._past, self.lag)))
        )
        require_determined(past)
        if self.trust_feedthrough:
            past = settled(data._past(past.lag, past.pole), trusted=True)
        if not shows_offset(past):
            return data, past
        if not past.fits_exactly:
            warn(offset_advice())
            return data, past
        warn(f"{offset_advice()} Here it was removed, as no controller could move it.")
        return self._regression(data.remove_offset())

    def _pose(self, past: ARXFit) -> Posed:
        return pose_outputs(past, self.Q, self.R, self.integral_action)

    def _on_plain_samples(self, plain: ARXFit, filtered: ARXFit) -> Design | None:
        """Return a certified design whose gain needs no filters, if there is one."""
        if plain.fault or not plain.fits_exactly or plain.order != filtered.order:
            return None
        posed = self._pose(plain)
        outcome = if_certified(self._routes(), posed, plain, trust_in(filtered))
        if outcome is None:
            return None
        outcome = replace(outcome, findings=findings_of(filtered))
        return outcome.design(type(self).__name__, posed, self._settings)

    def design(self, data: Dataset) -> Design:
        return self._solve(*self._regression(data))[0]

    def _solve(self, data: InputOutputData, past: ARXFit) -> tuple[Design, Array]:
        """Return the design, and the gain on the past that is behind it."""
        if self.noise is None:
            return with_gain(self._regulator(data, past))
        if is_exact(past) and (design := self._regulator(data, past)).certified:
            return with_gain(design)
        failures = []
        for posed in self._ever_slower(past):
            outcome = regulated(self._routes(), posed.problem, past)
            try:
                return self._with_confidence(data, past, posed, outcome), outcome.K
            except InfeasibleError as error:
                failures.append(error)
        raise InfeasibleError(
            f"OutputFeedback found no controller that it can certify. {failures[-1]} ddc.Tracking "
            "is tuned for a certificate, and may find one."
        )

    def _ever_slower(self, past: ARXFit) -> Iterator[Posed]:
        """Yield the problems to try for a statistical certificate, with ever dearer inputs."""
        slowed = [np.diag(factor / past.sizes[: past.m] ** 2) for factor in _SLOWINGS]
        for R in [self.R] if self.R is not None else slowed:
            yield pose_outputs(past, self.Q, R, self.integral_action)

    def _with_confidence(
        self, data: InputOutputData, past: ARXFit, posed: Posed, outcome: Outcome
    ) -> Design:
        """Certify the gain's controller at the confidence of `noise`, or raise."""
        assert self.noise is not None
        origin = past.record.origin
        return design_for_given_controller(
            data._model,
            posed.wiring.controller(outcome.K),
            self.noise.confidence,
            past.equilibrium() + (0 if origin is None else origin),
            title=type(self).__name__,
            method=outcome.method,
            settings=self._settings,
            lag=past.lag,
        )

    def _regulator(self, data: InputOutputData, past: ARXFit) -> Design:
        if past.pole and (design := self._on_plain_samples(data._past(past.lag), past)):
            return design
        posed = self._pose(past)
        return from_outputs(self._routes(), posed, past, _best_if_noisy(data, past)).design(
            type(self).__name__, posed, self._settings
        )

    def lmi(self, data: Dataset) -> LMI:
        return copy(self)._lmi(*self._regression(data))

    def _lmi(self, data: InputOutputData, chosen: ARXFit) -> LMI:
        past, trust = chosen, trust_in(chosen)
        if chosen.pole and self._on_plain_samples(data._past(chosen.lag), chosen):
            past = data._past(chosen.lag)
        posed = self._pose(past)
        designs: list[Design] = []
        failures: list[InfeasibleError] = []

        def judge(attempt: Attempt, solution: Solution) -> Outcome | None:
            outcome = attempt.judge(solution)
            if outcome is None or outcome.certificate is not None:
                return outcome
            try:
                designs.append(self._with_confidence(data, past, posed, outcome))
            except InfeasibleError as error:
                failures.append(error)
                return None
            return outcome

        def attempts() -> Iterator[Attempt]:
            designs.clear()
            failures.clear()
            if self.noise is None:
                yield nominal_attempt(posed.problem, trust, "auto")
                return
            for slower in self._ever_slower(past):
                attempt = nominal_attempt(slower.problem, trust, "auto")
                yield replace(attempt, judge=partial(judge, attempt))
            if failures:
                raise InfeasibleError(
                    f"The LMI has solutions, but none that was found is certified. {failures[-1]}"
                )

        def finish(outcome: Outcome, answer: Answer) -> tuple[Design, float]:
            if designs:
                return designs[-1], 1.0
            outcome = assessed(outcome, posed, past, _best_if_noisy(data, past))
            if past is not chosen:
                outcome = replace(outcome, findings=findings_of(chosen))
            return outcome.design(type(self).__name__, posed, self._settings), 1.0

        where = posed.coordinates
        columns = past.sizes[past.signal[np.append(past.past_y, past.past_u)]]
        columns = np.append(columns, np.ones(posed.problem.integrators))
        columns[where.used] = where.states
        unamended = partial(self._solve, data, chosen)
        solver = self._routes().solver
        return LMI(Procedure(posed.problem, solver, unamended, attempts, finish, columns))

    def problem(self, data: Dataset) -> cp.Problem:
        problem = self._pose(self._regression(data)[1]).problem
        return nominal_goal(problem, "auto").problem(problem.plant.spread.centre())


def _best_if_noisy(data: InputOutputData, past: ARXFit) -> ARXFit | None:
    """Return the regression that noisy data would have chosen, if there is one."""
    if not past.fits_exactly:
        with suppress(ExcitationError):
            return data._best
    return None
