"""The fit of ``x+ = B u + F q(x) + A x``, with the terms q as further inputs of a record.

So posed, a nonlinear plant is a linear regression, and every bound on ``[B A]`` applies to it.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ddc._arguments import listing
from ddc._errors import DataError
from ddc._finding import Finding
from ddc._identification.excitation import rank, singular_values, weakest_rows
from ddc._identification.least_squares.fit import Fit
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import Array, row_norms, triangular
from ddc._numerics.tolerances import RANK
from ddc._proof.terms import Dictionary
from ddc._records.record import Record

TELL_TERMS_APART = (
    "Leave out a term that the plant does not need, or start short runs from states that are "
    "more varied, and further from the equilibrium."
)


def _cancelled(terms: Dictionary, states: Array) -> Array:
    """Return the typical size of the numbers whose rounding errors each q inherits.

    The plant works with the whole term at the absolute state, of which q is a small part.
    """
    size, centre = np.median(np.abs(states), axis=0), np.abs(terms.centre)
    bend = terms.steepest(np.zeros_like(size), size) @ centre
    return np.abs(terms.offsets) + np.abs(terms.slopes) @ (centre + size) + bend


class TermTransitions(Transitions):
    """Transitions whose regressors are ``[u; q; x]``, so that `m` counts the terms too.

    The record holds deviations from the equilibrium that the terms are centred on.
    """

    def __init__(self, record: Record, terms: Dictionary) -> None:
        names = terms.names
        states = np.hstack([x[:, : u.shape[1]] for u, x in record.experiments()]).T
        with np.errstate(over="ignore", invalid="ignore"):
            values = terms.values(states).T
        if overflowed := [names[i] for i in np.flatnonzero(~np.isfinite(values).all(axis=1))]:
            raise DataError(
                f"The term {listing(overflowed)} overflows at the logged states. Change their "
                "units, or use lower powers."
            )
        m = len(record.u)
        subtracted = np.zeros(m + len(record.v)) if record.subtracted is None else record.subtracted
        wider = replace(
            record,
            u=np.vstack([record.u, values]),
            inputs=record.inputs + names,
            origin=np.insert(record.zero, m, np.zeros(len(names))),
            subtracted=np.insert(subtracted, m, _cancelled(terms, states)),
            rest=None,
            later_inputs=len(names),  # like those, the terms drive no state of their own
        )
        super().__init__(wider)
        self.terms = len(names)

    @property
    def term_columns(self) -> slice:
        """Where the terms stand among the regressors."""
        return slice(self.m - self.terms, self.m)

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each regressor."""
        return self.record.inputs + self.record.measured

    @cached_property
    def rank_fault(self) -> Finding | None:
        """Why the terms cannot be told apart, given that ``[U0; X0]`` has full rank."""
        k, columns = self.m + self.n, self.windows.columns
        if self.spare < 0:
            return Finding(
                "too_few_samples",
                f"Too few samples: with {self.terms} terms, each state has {k} coefficients. They "
                f"need as many transitions, and one more to certify, but the data hold {columns}. "
                "Record more, or use fewer terms.",
            )
        W, magnitude = self.regressors()
        where = self.term_columns
        flat = np.flatnonzero(row_norms(W[where]) <= RANK * magnitude[where])
        if len(flat):
            return Finding(
                "dependent_signals",
                f"The term {listing([self.names[where][i] for i in flat])} does not depart from "
                "its tangent at the equilibrium in any sample, so the experiment cannot tell it "
                f"from the linear part. {TELL_TERMS_APART}",
            )
        if rank(singular_values(W, magnitude)) == k:
            return None
        together = weakest_rows(W, magnitude)
        terms = [i for i in together if where.start <= i < where.stop]
        term = terms[-1] if terms else together[-1]
        return Finding(
            "dependent_signals",
            f"The experiment cannot tell the term {self.names[term]} from "
            f"{listing([self.names[i] for i in together if i != term]) or 'the others'}: over "
            f"these samples it is a fixed combination of them. {TELL_TERMS_APART}",
        )

    @cached_property
    def fault(self) -> Finding | None:
        """Why no designer should take these data, given that one could without the terms."""
        return self.rank_fault


class LinearPart(Transitions):
    """The ``[B A]`` of a fit with terms, as the transitions of a linear plant.

    Projecting the terms out of every signal leaves the coefficients, their uncertainty and the
    residuals as they are in the whole fit (the Frisch-Waugh-Lovell theorem).
    """

    def __init__(self, record: Record, whole: TermTransitions) -> None:
        super().__init__(record)
        self.spare = whole.spare
        self.scale = np.delete(whole.scale, whole.term_columns)
        self.balanced = self._without_terms(whole, whole.balanced)
        self.fit = self._without_terms(whole, whole.fit)

    def _without_terms(self, whole: TermTransitions, fit: Fit) -> Fit:
        factor, where = fit.factor, whole.term_columns
        others = np.delete(factor.F, where, axis=0)
        stack = np.vstack([factor.F[where], others, factor.ones])
        F = triangular(stack.T).T[whole.terms :, whole.terms :]
        magnitude = np.delete(factor.magnitude, where)
        magnitude[-self.n :] += np.abs(fit.unscaled[:, where]) @ factor.magnitude[where]
        return self._fit(replace(factor, F=F[:-1], ones=F[-1], magnitude=magnitude))
