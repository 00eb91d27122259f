"""The search for a law and its region of attraction together."""

from ddc._numerics.linalg import Array
from ddc._state_feedback.design.outcome import Outcome
from ddc._state_feedback.synthesis.problem import Problem
from ddc._state_feedback.synthesis.routes import Routes
from ddc._state_feedback.uncertainty.remainder import Remainder
from ddc._state_feedback.uncertainty.term_sets import TermSets


def nonlinear_region(
    routes: Routes,
    problem: Problem,
    sets: TermSets,
    remainder: Remainder | None,
    limits: Array | None,
    enlarge: bool,
    centre: Array,
) -> Outcome:
    """Return a certified law with its region. `limits` are deviations, in the user's units."""
    raise NotImplementedError
