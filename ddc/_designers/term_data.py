"""From a log and a dictionary of terms to the sets of plants that explain it, or a refusal."""

from collections.abc import Iterator
from contextlib import contextmanager

from ddc._checks.hidden_states import UNLOGGED, unlogged_state
from ddc._checks.table import run
from ddc._checks.terms import (
    NOT_NOISE,
    findings_with_terms,
    misfit,
    no_equilibrium,
    remainder_explains,
    similar_terms,
)
from ddc._checks.trust import blind_spot, require_determined, trust_in
from ddc._designers.robust_designer import require_boundable, with_caveats
from ddc._errors import DataError, ExcitationError, InfeasibleError, warn
from ddc._finding import Finding
from ddc._identification.least_squares.terms import LinearPart, TermTransitions
from ddc._identification.least_squares.transitions import Transitions
from ddc._proof.terms import Dictionary
from ddc._state_feedback.uncertainty.bound import Bound
from ddc._state_feedback.uncertainty.noise_model import SizedNoise
from ddc._state_feedback.uncertainty.remainder import Remainder, RemainderFunction
from ddc._state_feedback.uncertainty.term_bound import term_bound

_ONLY_THESE_TERMS = "that the plant is linear but for multiples of the given terms"


class TermData:
    """A log in deviations from the equilibrium, fitted with the terms."""

    def __init__(
        self, steps: Transitions, terms: Dictionary, remainder: RemainderFunction | None
    ) -> None:
        if steps.logged.between is not None:
            raise DataError(
                "terms= cannot take the result of continuous(): nothing bounds what the terms did "
                "between samples. Log xdot, or design in discrete time, with a remainder for what "
                "the sampling adds."
            )
        if steps.spare >= 0:  # otherwise the count that is needed must include the terms
            require_determined(steps)
        self.terms, self.whole = terms, TermTransitions(steps.record, terms)
        if fault := self.whole.fault:
            raise ExcitationError(fault.message)
        require_boundable(self.whole)
        self.linear = LinearPart(steps.record, self.whole)
        self.remainder = None if remainder is None else Remainder(remainder, self.linear)
        self._allowed = None if self.remainder is None else self.remainder.at_samples()

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What the design's display is to say of the log."""
        return findings_with_terms(self.whole, self._allowed)

    def exact_assumption(self) -> str:
        """Return what a certificate without a bound assumes, if spare samples confirm the fit."""
        if not self.whole.fits_exactly:
            raise DataError(
                f"The terms do not explain the data: the best fit misses {misfit(self.whole)}. "
                f"{self._likely_cause()}"
            )
        if doubt := trust_in(self.whole).doubt:
            raise ExcitationError(doubt.message)
        exact = "that the data are exact to rounding, as spare samples confirm"
        return f"{_ONLY_THESE_TERMS}, {exact}, and {self.whole.untested}"

    def bound(self, noise: SizedNoise | None) -> Bound:
        """Return the bound on the fit's errors, unless the data contradict it."""
        whole = self.whole
        skip = [unlogged_state] if remainder_explains(whole, self._allowed) else []
        given = None if noise is None else noise._bound(whole)
        try:
            bound = term_bound(whole, self.terms, given, self.remainder, _ONLY_THESE_TERMS)
            bound.require_consistent()
        except DataError as error:
            raise DataError(f"{error} {self._likely_cause()}") from None
        if not whole.fits_exactly and self.remainder is None and (off := no_equilibrium(whole)):
            warn(off.message)
        blind = blind_spot(whole, skip)
        return with_caveats(whole, bound, NOT_NOISE if blind == UNLOGGED else blind)

    def _likely_cause(self) -> str:
        if off := no_equilibrium(self.whole):
            return off.message
        if UNLOGGED in run(unlogged_state, self.whole):
            return f"A term may be missing. {NOT_NOISE.message}"
        return (
            "Add the term that is missing, or cover the errors with noise= or remainder=. Check "
            "x_eq and u_eq too."
        )

    @contextmanager
    def naming_similar_terms(self, *, exact: bool) -> Iterator[None]:
        """Name any terms that are hard to tell apart: in the refusal, or else in a warning."""
        similar = similar_terms(self.whole, exact=exact)
        try:
            yield
        except InfeasibleError as error:
            if similar:
                raise InfeasibleError(f"{error} {similar.message}") from None
            raise
        if similar:
            warn(similar.message)
