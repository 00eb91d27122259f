"""Design from outputs alone, with the evidence and the concerns that noisy data call for."""

from collections.abc import Iterator
from dataclasses import replace

import control as ct
import numpy as np

from ddc._checks.held_inputs import held_twin
from ddc._checks.table import findings_of, remarks_about, unconfirmed
from ddc._checks.trust import Trust, trust_in
from ddc._errors import SolverError
from ddc._finding import Finding
from ddc._identification.least_squares.arx import ARXFit
from ddc._identification.least_squares.arx_regression import ARXRegression
from ddc._numerics.linalg import Array, block_diagonal, triangular
from ddc._state_feedback.analysis.evidence import Evidence
from ddc._state_feedback.analysis.loop import Loop, Posed
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.nominal import best_of, blaming, nominal, uncertified
from ddc._state_feedback.procedures.pose_outputs import response_time
from ddc._state_feedback.procedures.proving import prove
from ddc._state_feedback.synthesis.goal import Solution
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.synthesis.riccati import regulator
from ddc._state_feedback.synthesis.routes import Routes

#: Weights on every whitened state, to try in turn. They move modes that the outputs hardly show.
_WEIGHTS = (0.0, 1e-6, 1e-3, 1.0)


def whitened_gain(problem: Problem, past: ARXRegression) -> Array | None:
    """Return a scaled gain that stabilises the fitted plant, or None."""
    plant, m = problem.plant.spread.centre(), past.m
    states = past.factor.F[past.state] / past.sizes[past.signal[past.state], None]
    colour = triangular(states.T).T / np.sqrt(past.factor.mass)
    colour = block_diagonal(colour, np.eye(problem.integrators))
    both = block_diagonal(np.eye(m), colour)
    Z, cost = np.linalg.solve(colour, plant.Z @ both), both.T @ problem.goal.cost @ both
    for weight in _WEIGHTS:
        if found := regulator(Z, cost + weight * np.eye(len(cost)), True):
            return np.linalg.solve(colour.T, found[0].T).T
    return None


#: A given lag is too small if a longer one cuts the residuals by this factor.
_BETTER = 1.5

_MAYBE_RAMPED = Finding(
    "ramped_input",
    "The fit has a direct term, of which a part may come from an input that was ramped between "
    "samples, as forced_response does to a continuous plant. The loop would then be unstable. Hold "
    "the input in the experiment: simulate plant.sample(dt). If it was held, pass "
    "trust_feedthrough=True to OutputFeedback.",
)


def from_outputs(routes: Routes, posed: Posed, past: ARXFit, best: ARXFit | None) -> Outcome:
    """Design for `past`. `best` is the regression that noisy data would have chosen."""
    if best is not None and best.told and unconfirmed(best) == unconfirmed(past):
        past.told = True
    with blaming(trust_in(past), SolverError):
        outcome = regulated(routes, posed.problem, past)
    return assessed(outcome, posed, past, best)


def assessed(outcome: Outcome, posed: Posed, past: ARXFit, best: ARXFit | None) -> Outcome:
    """Add the findings, the evidence and any concerns to a gain for `past`."""
    if outcome.certificate and _needs_hold(posed, past, outcome.K):
        trust, K = Trust(_MAYBE_RAMPED, "", True), posed.problem.coordinates.scaled_gain(outcome.K)
        outcome = uncertified(posed.problem, trust, outcome.method, K, _MAYBE_RAMPED.message)
        outcome = replace(outcome, findings=(_MAYBE_RAMPED,))
    outcome = replace(outcome, findings=(*findings_of(past), *outcome.findings))
    outcome = _with_evidence(outcome, posed, past)
    if not past.fits_exactly:
        assert outcome.evidence is not None
        loop = Loop(posed, outcome.K)
        for concern in (*_concerns(loop, past, best), *outcome.evidence._concerns()):
            outcome = outcome.cautioned(concern)
    return outcome


def _needs_hold(posed: Posed, past: ARXFit, K: Array) -> bool:
    """Tell whether the loop would be unstable if the experiment's input had been ramped."""
    in_doubt = past.direct and not (past.trusted or past.record.seen_held)
    twin = held_twin(past) if in_doubt else None
    return twin is not None and _radius(ct.ss(*twin, past.record.dt), posed, K) >= 1


def _radius(plant: ct.StateSpace, posed: Posed, K: Array) -> float:
    return float(np.abs(ct.feedback(plant, posed.wiring.controller(K)).poles()).max())


def regulated(routes: Routes, problem: Problem, past: ARXFit) -> Outcome:
    try:
        return nominal(routes, problem, trust_in(past))
    except SolverError:
        K = None if routes.method == "lmi" else whitened_gain(problem, past)
        if K is None or not (
            outcome := best_of(problem, trust_in(past), [("riccati", Solution(K))])
        ):
            raise
        return outcome


def if_certified(routes: Routes, posed: Posed, past: ARXFit, trust: Trust) -> Outcome | None:
    """Design for `past`, or return None without a word if that earns no certificate."""
    problem = posed.problem
    if trust.doubt:
        return None
    for method, solution in routes.proposals(problem.goal, problem.plant.spread.centre()):
        if certificate := prove(problem, problem.plant.rounding, solution, trust.assumption):
            if _needs_hold(posed, past, certificate.K):
                return None
            return _with_evidence(Outcome(certificate.K, method, certificate), posed, past)
    return None


def _with_evidence(outcome: Outcome, posed: Posed, past: ARXFit) -> Outcome:
    plant, loop = posed.problem.plant.spread.centre(), Loop(posed, outcome.K)
    horizon = round(min(response_time(past, plant, loop.gain), 50))
    return replace(outcome, evidence=Evidence(past, plant, loop.gain, loop.plausible, horizon))


def _concerns(loop: Loop, past: ARXFit, best: ARXFit | None) -> Iterator[str]:
    for remark in remarks_about(past):
        if remark.code != "offset":  # the designer has warned of that one
            yield remark.message
    if loop.posed.problem.integrators and not past.clear_at_dc:
        yield (
            "Integral action may be impossible: the fitted steady-state gain is singular to "
            "within the noise, as with a zero at DC. Design without it, or record an "
            "experiment that holds each input until the outputs settle."
        )
    if best is None or best.lag <= past.lag:
        return
    plant = ct.ss(*best.realise(best.fit.Z), best.record.dt)
    radius = _radius(plant, loop.posed, loop.K)
    if (past.fit.noise[-past.p :] > _BETTER * best.fit.noise[-past.p :]).any() or radius >= 1:
        yield (
            f"lag={past.lag} is too small: lag {best.lag} explains the data better, so this "
            "controller ignores part of the plant. Leave out lag."
        )
