"""Local stabilisation of a nonlinear plant."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import per_signal, signal_setting
from ddc._data.input_state import InputStateData
from ddc._designers.designer import Designer
from ddc._designers.robust_designer import RobustDesigner
from ddc._errors import DataError
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.largest_region import with_basin, with_ellipsoid
from ddc._state_feedback.procedures.proving import LinearisedProblem
from ddc._state_feedback.synthesis.amended import Answer, inverse
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.uncertainty.bound import Bound
from ddc._state_feedback.uncertainty.noise_model import SizedNoise
from ddc._state_feedback.uncertainty.remainder import Remainder, RemainderFunction
from ddc._state_feedback.uncertainty.signal_to_noise import SignalToNoise


class NonlinearLocal(RobustDesigner):
    """A gain ``u = u_eq - K (x - x_eq)`` that stabilises a known equilibrium (Theorem 6).

    Near the equilibrium the plant is its linearisation plus a remainder d. A bound on d gives a
    certificate, and a bounding function also gives a region of attraction.

    Parameters
    ----------
    x_eq, u_eq : float or array_like
        The equilibrium, in the units of the record.
    remainder : callable or SignalToNoise, optional
        ``remainder(dx, du)`` takes the absolute deviations of one sample and returns a bound on
        ``abs(d)`` for each state. It must not decrease in any argument, and must satisfy
        ``f(s v) <= s f(v)`` for s in [0, 1], as any polynomial with non-negative coefficients
        and no constant does. Without a remainder the design is uncertified.
    noise : ProcessNoise or MeasurementNoise, optional
        A bound on the noise in the experiment, such as half an encoder's step. It needs a
        remainder function. The region of attraction is that of the loop without noise: nothing
        is proved about noise in operation, which can push the state out of the region.
    objective : StateFeedback, LQR, H2 or HInfinity, optional
        What to guarantee of the linearised loop.
    formulation : {"auto", "energy", "per_sample", "snr"}
        See `RobustNoise`.
    method, solver, solver_options
        See `Designer`. By default, those of the objective.

    Examples
    --------
    >>> u = ddc.excitation(1, 6, amplitude=0.1, seed=0)
    >>> pendulum = ddc.plants.inverted_pendulum()
    >>> run = ct.input_output_response(pendulum, np.arange(6) / 10, u, [0.1, 0])
    >>> cubic = lambda dx, du: [0, 0.164 * dx[0] ** 3]
    >>> designer = ddc.NonlinearLocal([0, 0], 0, remainder=cubic)
    >>> design = designer.design(ddc.InputStateData.from_response(run))
    >>> design.region_of_attraction.contains([0.2, 0])
    True
    """

    _no_bound = (
        "No bound on the nonlinear terms was given, so this is the controller most likely to "
        "work, and nothing is proved. For a guarantee and a region of attraction, pass remainder=."
    )

    def __init__(
        self,
        x_eq: ArrayLike,
        u_eq: ArrayLike,
        *,
        remainder: RemainderFunction | SignalToNoise | None = None,
        noise: SizedNoise | None = None,
        objective: Designer | None = None,
        formulation: str = "auto",
        method: str = "auto",
        solver: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        if not (callable(remainder) or isinstance(remainder, SignalToNoise | None)):
            raise TypeError(
                f"remainder must be a function of (dx, du) or a SignalToNoise, not {remainder!r}."
            )
        if not isinstance(noise, SizedNoise | None):
            raise TypeError(
                "A region of attraction needs a bound on the noise, so noise must be "
                f"ddc.ProcessNoise(...) or ddc.MeasurementNoise(...), not {noise!r}."
            )
        if noise is not None and not callable(remainder):
            raise ValueError(
                "noise= needs remainder= to be a function that bounds the nonlinear terms. A "
                "SignalToNoise remainder covers the noise itself. For a linear plant, use "
                "ddc.RobustNoise."
            )
        self.x_eq, self.u_eq = signal_setting(x_eq, "x_eq"), signal_setting(u_eq, "u_eq")
        self.remainder, self.noise = remainder, noise
        super().__init__(objective, formulation, method, solver, solver_options)

    def _deviations(self, data: InputStateData) -> InputStateData:
        record = data._record
        u_eq = per_signal(self.u_eq, record.inputs, "u_eq")
        x_eq = per_signal(self.x_eq, record.measured, "x_eq")
        if record.offset:
            raise DataError(
                "NonlinearLocal needs the equilibrium to be known, so it cannot take data after "
                "remove_offset(). Pass the data as recorded."
            )
        if record.origin is None or not record.origin.any():
            return data.around(u=u_eq, x=x_eq)
        point = np.concatenate([u_eq, x_eq])
        if point.any() and not np.array_equal(point, record.origin):
            raise DataError(
                "The data are already deviations from a point other than x_eq and u_eq. Pass the "
                "data as recorded, without around()."
            )
        return data

    def _bound(self, transitions: Transitions) -> Bound | None:
        if isinstance(self.remainder, SignalToNoise):
            return self.remainder._bound(transitions)
        if self.remainder is None:
            return None
        return Remainder(self.remainder, transitions).on_samples(self.noise)

    def _to_prove(self, problem: Problem) -> Problem:
        claim = None
        if callable(self.remainder):  # `_finish` proves this, or raises
            claim = "the nonlinear loop then converges from every start in region_of_attraction"
            if self.noise is not None:
                claim += ", as long as no noise acts on it"
        parts = {field.name: getattr(problem, field.name) for field in fields(problem)}
        return LinearisedProblem(**parts, nonlinear_claim=claim)

    def _finish(self, outcome: Outcome, transitions: Transitions) -> Outcome:
        if outcome.certificate is None or not callable(self.remainder):
            return outcome
        return with_basin(outcome, Remainder(self.remainder, transitions), _centre(transitions))

    def _finish_amended(
        self, outcome: Outcome, transitions: Transitions, answer: Answer
    ) -> tuple[Outcome, float]:
        """Make Y's ellipsoid invariant for the nonlinear loop too, or else say that it is not."""
        if outcome.certificate is None:
            return self._finish(outcome, transitions), 1.0
        level = 0.0
        if callable(self.remainder):
            remainder, P = Remainder(self.remainder, transitions), inverse(answer.Y)
            shaped, level = with_ellipsoid(outcome, remainder, _centre(transitions), P)
            if level > 0 and answer.any_scale:
                return self._finish(outcome, transitions), level
            if level >= 1:
                return shaped, 1.0
        proved = (
            f", and for the nonlinear one only up to {level:.3g} in place of 1" if level else ""
        )
        return self._finish(outcome, transitions).cautioned(
            f"The ellipsoid x' inv(Y) x <= 1 is proved invariant for the linearised loop{proved}. "
            "What was concluded from it, such as a bound on the input, may fail on the plant."
        ), 1.0


def _centre(transitions: Transitions) -> Array:
    """Return the state at the equilibrium."""
    assert transitions.record.origin is not None
    return transitions.record.origin[transitions.m :].copy()
