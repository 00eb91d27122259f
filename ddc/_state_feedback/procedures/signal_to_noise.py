"""Design by the paper's own conditions: Theorems 5 and 6, and Corollary 1."""

from dataclasses import replace

import numpy as np

from ddc._checks.trust import trust_in
from ddc._errors import DataError, ExcitationError, InfeasibleError, SolverError
from ddc._identification.excitation import rank, singular_values
from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import row_norms
from ddc._state_feedback.analysis.noise_margin import Allowance
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.procedures.nominal import blaming, uncertified
from ddc._state_feedback.procedures.proving import prove
from ddc._state_feedback.synthesis.goal import Solution
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.synthesis.signal_to_noise import SignalToNoiseProgramme, threshold
from ddc._state_feedback.synthesis.solvers import Solver
from ddc._state_feedback.uncertainty.bound import Bound


def plain_fit(transitions: Transitions) -> Fit:
    """Return the data as the paper uses them, with unweighted columns, if they suit it."""
    if not transitions.discrete:
        raise DataError("formulation='snr' is for discrete time only. Use 'energy'.")
    plain = transitions.weighted_for(np.inf)
    for rows in np.split(plain.matrix, [plain.regressors]):
        if rank(singular_values(rows, row_norms(rows))) < len(rows):
            raise ExcitationError(
                "formulation='snr' needs [U0; X0] and X1 to have full row rank as recorded "
                "(Assumption 1), but a state is redundant or the run grows too much. Record "
                "short runs, or use formulation='auto'."
            )
    return plain


def by_theorem_5(
    solver: Solver, problem: Problem, transitions: Transitions, bound: Bound | None, why: str
) -> Outcome:
    """Maximise alpha, and certify the gain if the bound's gamma is below the threshold."""
    plain = plain_fit(transitions)
    if bound is not None:
        bound.require_consistent()
    with blaming(trust_in(transitions)):
        problem.require_reachable()
    try:
        K, alpha = SignalToNoiseProgramme(plain).solve(solver)
        gamma = 0.0 if bound is None else bound.gamma(plain)
    except np.linalg.LinAlgError:  # the theorem squares the data's condition number
        raise SolverError(
            "The data are too ill-conditioned for the paper's condition. Use formulation='auto'."
        ) from None
    return judged_by_theorem_5(problem, transitions, bound, why, Solution(K), alpha, gamma)


def judged_by_theorem_5(
    problem: Problem,
    transitions: Transitions,
    bound: Bound | None,
    why: str,
    solution: Solution,
    alpha: float,
    gamma: float,
) -> Outcome:
    """Certify a gain that attains `alpha`, if the bound's `gamma` is below the threshold."""
    limit = threshold(alpha)
    if bound is None:
        outcome = uncertified(problem, trust_in(transitions), "lmi", solution.K, why)
        return replace(outcome, formulation="snr", snr=(alpha, limit))
    if not gamma < limit:
        raise InfeasibleError(
            f"The paper's condition does not hold, assuming {bound.assumption}: gamma is "
            f"{gamma:.3g}, and must be below {limit:.3g} (alpha = {alpha:.3g}). It is very "
            "conservative: formulation='auto' certifies far more noise."
        )
    # The theorem implies the exact test, so the usual check must pass as well.
    plants = bound.energy_set
    certificate = plants and prove(problem, plants, solution, bound.assumption)
    if not certificate:
        raise SolverError(
            "The paper's condition holds, but rounding errors defeat the certificate's "
            "check. Use formulation='auto'."
        )
    allowance = Allowance(bound, "snr", limit)
    return Outcome(certificate.K, "lmi", certificate, (), allowance, "snr", (alpha, limit))
