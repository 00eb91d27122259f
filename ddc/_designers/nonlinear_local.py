"""Local stabilisation of a nonlinear plant."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ddc._arguments import limit_pair, limits_for, per_signal, signal_setting
from ddc._checks.table import findings_of
from ddc._data.dataset import Dataset
from ddc._data.input_state import InputStateData
from ddc._design.design import Design
from ddc._designers.designer import Designer, dataset_of, warn_of_own_problem
from ddc._designers.lmi import LMI
from ddc._designers.robust_designer import RobustDesigner
from ddc._designers.state_feedback import StateFeedback
from ddc._designers.term_data import TermData
from ddc._errors import DataError, InfeasibleError
from ddc._identification.least_squares.transitions import Transitions
from ddc._models.term_parser import parse_terms, terms_setting
from ddc._numerics.linalg import Array
from ddc._proof.terms import Dictionary
from ddc._state_feedback.analysis.fitted_terms import FittedTerms
from ddc._state_feedback.analysis.loop import Posed
from ddc._state_feedback.analysis.noise_margin import TermAllowance
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.largest_region import with_basin, with_ellipsoid
from ddc._state_feedback.procedures.nonlinear_region import nonlinear_region
from ddc._state_feedback.procedures.proving import LinearisedProblem
from ddc._state_feedback.procedures.within_bound import WHAT_HELPS, formulations
from ddc._state_feedback.synthesis.amended import Answer, inverse
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.uncertainty.bound import Bound
from ddc._state_feedback.uncertainty.noise_model import SizedNoise
from ddc._state_feedback.uncertainty.remainder import Remainder, RemainderFunction
from ddc._state_feedback.uncertainty.signal_to_noise import SignalToNoise
from ddc._state_feedback.uncertainty.term_sets import TermSets

if TYPE_CHECKING:
    import cvxpy as cp


class NonlinearLocal(RobustDesigner):
    """A gain ``u = u_eq - K (x - x_eq)`` that stabilises a known equilibrium (Theorem 6).

    Near the equilibrium the plant is its linearisation plus a remainder d. A bound on d gives a
    certificate, and a bounding function also gives a region of attraction.

    With `terms`, the plant is ``x+ = A x + B u + F q(x) + d``, or the same for xdot, and the data
    bound F as they do A and B. The law is then ``u = u_eq - K (x - x_eq) - N q(x)``, where q
    holds the terms less their value and slope at the equilibrium.

    Parameters
    ----------
    x_eq, u_eq : float or array_like
        The equilibrium, in the units of the record.
    remainder : callable or SignalToNoise, optional
        ``remainder(dx, du)`` takes the absolute deviations of one sample and returns a bound on
        ``abs(d)`` for each state. It must not decrease in any argument, and must satisfy
        ``f(s v) <= s f(v)`` for s in [0, 1], as any polynomial with non-negative coefficients
        and no constant does. Without a remainder or terms the design is uncertified.
        Beside `terms` it must be a function, and bounds only what they leave out.
    noise : ProcessNoise or MeasurementNoise, optional
        A bound on the noise in the experiment, such as half an encoder's step. It needs terms or
        a remainder function. The region of attraction is that of the loop without noise: nothing
        is proved about noise in operation, which can push the state out of the region.
    terms : sequence of str or int, optional
        The functions that the plant may contain, with unknown coefficients. Each is a product of
        powers, ``sin``, ``cos`` and ``tanh`` of the states, by name and in the units of the
        record, such as ``"x1**3"`` or ``"sin(angle)"``. An integer stands for all monomials up to
        that degree. Data that the terms, `noise` and `remainder` cannot explain are refused.
        Under noise, each needless term shrinks the region.
    limits : (low, high), optional
        Absolute limits of the inputs, each a number or one per input, with `u_eq` strictly
        between them. The law keeps within them on the whole region of attraction. It needs terms
        or a remainder function.
    enlarge : bool
        Whether to seek the law with the largest region of attraction. That law is often nearly
        deadbeat, so give `limits` too. It needs terms or a remainder function.
    objective : StateFeedback, LQR, H2 or HInfinity, optional
        What to guarantee of the linearised loop.
    formulation : {"auto", "energy", "per_sample", "snr"}
        See `RobustNoise`. "snr" takes no `terms`, `limits` or `enlarge`.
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
        terms: Sequence[str] | int | None = None,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        enlarge: bool = False,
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
        if not isinstance(enlarge, bool | np.bool_):
            raise TypeError(f"enlarge must be True or False, not {enlarge!r}.")
        if terms is not None and isinstance(remainder, SignalToNoise):
            raise ValueError(
                "Beside terms=, remainder= must be a function of (dx, du): a SignalToNoise says "
                "nothing about the plant away from the samples, and so proves no region."
            )
        if noise is not None and terms is None and not callable(remainder):
            raise ValueError(
                "noise= needs remainder= to be a function that bounds the nonlinear terms, or "
                "else terms=. A SignalToNoise remainder covers the noise itself. For a linear "
                "plant, use ddc.RobustNoise."
            )
        if (enlarge or limits is not None) and terms is None and not callable(remainder):
            raise ValueError(
                f"{'enlarge' if enlarge else 'limits'}= concerns the region of attraction, which "
                "needs terms=, or remainder= to be a function that bounds the nonlinear terms."
            )
        self.x_eq, self.u_eq = signal_setting(x_eq, "x_eq"), signal_setting(u_eq, "u_eq")
        self.remainder, self.noise = remainder, noise
        self.terms = None if terms is None else terms_setting(terms)
        self.limits = (
            None if limits is None else tuple(side.tolist() for side in limit_pair(limits))
        )
        self.enlarge = bool(enlarge)
        super().__init__(objective, formulation, method, solver, solver_options)
        if self._shapes_region and (formulation == "snr" or self.method == "riccati"):
            given = "formulation='snr'" if formulation == "snr" else "method='riccati'"
            raise ValueError(
                f"terms=, limits= and enlarge= need an LMI of their own, which {given} rules out. "
                "Use 'auto'."
            )

    @property
    def _shapes_region(self) -> bool:
        """Whether the law and its region are sought together, or else the gain comes first."""
        return self.terms is not None or self.limits is not None or self.enlarge

    @property
    def _settings(self) -> dict[str, Any]:
        settings = super()._settings
        if not self._shapes_region:
            del settings["terms"], settings["limits"], settings["enlarge"]
        return settings

    def design(self, data: Dataset) -> Design:
        if not self._shapes_region or self._objective_amends:
            return super().design(data)
        if self.terms is not None:
            return self._design_with_terms(data)
        posed, steps, bound = self._prepare(data)
        assert bound is not None and callable(self.remainder)
        limits = self._limits(steps)
        sets = self._sets(posed, steps, None, bound, bound.assumption)
        outcome = self._with_region(posed, sets, Remainder(self.remainder, steps), limits)
        outcome = replace(outcome, findings=findings_of(steps))
        return outcome.design(type(self).__name__, posed, self._settings)

    def _design_with_terms(self, data: Dataset) -> Design:
        assert self.terms is not None and not isinstance(self.remainder, SignalToNoise)
        steps = self._deviations(dataset_of(InputStateData, self, data))._transitions
        limits = self._limits(steps)
        terms = parse_terms(self.terms, steps.record.measured, _centre(steps))
        fitted = TermData(steps, terms, self.remainder)
        if self.objective is not None:
            warn_of_own_problem(self.objective)
        posed = (self.objective or StateFeedback())._pose(fitted.linear)
        exact = self.noise is None and self.remainder is None
        with fitted.naming_similar_terms(exact=exact):
            if exact:
                bound, assumption = None, fitted.exact_assumption()
            else:
                bound = fitted.bound(self.noise)
                assumption = bound.assumption
            sets = self._sets(posed, fitted.whole, terms, bound, assumption)
            outcome = self._with_region(posed, sets, fitted.remainder, limits)
        outcome = replace(
            outcome, terms=FittedTerms(terms, sets.coefficients), findings=fitted.findings
        )
        return outcome.design(type(self).__name__, posed, self._settings)

    def _limits(self, steps: Transitions) -> Array | None:
        """Return the absolute limits, low above high, which must leave room on both sides."""
        if self.limits is None:
            return None
        record = steps.record
        limits = limits_for(self.limits, record.inputs)
        for name, (low, high), rest in zip(record.inputs, limits.T, record.zero, strict=False):
            if not low < rest < high:
                raise ValueError(
                    f"The limits of {name}, {low:g} to {high:g}, must hold its equilibrium "
                    f"{rest:g} strictly between them. Limits are absolute, not deviations."
                )
        return limits

    def _sets(
        self,
        posed: Posed,
        steps: Transitions,
        terms: Dictionary | None,
        bound: Bound | None,
        assumption: str,
    ) -> TermSets:
        per_sample = False
        if bound is not None:
            per_sample = "per_sample" in formulations(bound, self.formulation)
            bound.require_consistent()
            if bound.energy_set is None:
                raise InfeasibleError(
                    f"No controller can be certified, assuming {assumption}: noise of that size "
                    f"could account for the states' whole movement in some direction. {WHAT_HELPS}"
                )
        return TermSets(steps, terms, posed.problem.plant.embedding, bound, per_sample, assumption)

    def _with_region(
        self, posed: Posed, sets: TermSets, remainder: Remainder | None, limits: Array | None
    ) -> Outcome:
        steps = posed.regression
        assert isinstance(steps, Transitions)
        room = None if limits is None else limits - steps.record.zero[: steps.m]
        problem = self._to_prove(posed.problem)
        outcome = nonlinear_region(
            self._routes(), problem, sets, remainder, room, self.enlarge, _centre(steps)
        )
        allowance = TermAllowance.of(sets)
        return replace(outcome, limits=limits, formulation=sets.formulation, allowance=allowance)

    def lmi(self, data: Dataset) -> LMI:
        self._require_one_programme()
        return super().lmi(data)

    def problem(self, data: Dataset) -> "cp.Problem":
        self._require_one_programme()
        return super().problem(data)

    def _require_one_programme(self) -> None:
        if self._shapes_region:
            raise NotImplementedError(
                "With terms=, limits= or enlarge=, NonlinearLocal searches over many LMIs, so it "
                "has no single one to show or to amend, also not for an objective that overrides "
                "lmi(). Leave those arguments out, or call design() with a built-in objective."
            )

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
        if callable(self.remainder) or self.terms is not None:  # no design is returned without it
            claim = "the nonlinear loop then converges from every start in region_of_attraction"
            if self.noise is not None:
                claim += ", as long as no noise acts on it and x_eq, u_eq is an equilibrium"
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
