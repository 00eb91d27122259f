"""Design by the paper's own conditions: Theorems 5 and 6, and Corollary 1."""

from __future__ import annotations

from functools import partial

import numpy as np

from ddc._data import faults
from ddc._data.fit import Fit
from ddc._data.transitions import Transitions
from ddc._designers.base import Designer
from ddc._designers.certify import certify
from ddc._designers.margins import PRECISION
from ddc._designers.nominal import uncertified
from ddc._designers.routes import Routes
from ddc._errors import DataError, ExcitationError, InfeasibleError, SolverError
from ddc._linalg import Array, row_norms
from ddc._results.design import Design
from ddc._results.setting import Setting
from ddc._search import largest
from ddc._synthesis.goal import Solution
from ddc._synthesis.snr import SignalToNoiseProgramme, threshold
from ddc._uncertainty.bound import Bound


def plain_fit(transitions: Transitions) -> Fit:
    """Return the data as the paper uses them, with unweighted columns, if they suit it."""
    if not transitions.discrete:
        raise DataError("formulation='snr' is for discrete time only. Use 'energy'.")
    plain = transitions.weighted_for(np.inf)
    for rows in np.split(plain.matrix, [plain.regressors]):
        if faults.rank(faults.singular_values(rows, row_norms(rows))) < len(rows):
            raise ExcitationError(
                "formulation='snr' needs [U0; X0] and X1 to have full row rank as recorded "
                "(Assumption 1), but a state is redundant or the run grows too much. Record "
                "short runs, or use formulation='auto'."
            )
    return plain


def _margin(bound: Bound, plain: Fit, limit: float, K: Array) -> float:
    return largest(lambda factor: bound.times(factor).gamma(plain) < limit, 1.0, PRECISION)


def snr_design(
    designer: Designer, setting: Setting, transitions: Transitions, bound: Bound | None, why: str
) -> Design:
    """Maximise alpha, and certify the gain if the bound's gamma is below the threshold."""
    routes, plain, title = Routes(designer), plain_fit(transitions), type(designer).__name__
    if bound is not None:
        bound.require_consistent()
    setting.require_reachable()
    K, alpha = SignalToNoiseProgramme(plain).solve(routes.solver)
    limit = threshold(alpha)
    if bound is None:
        design = uncertified(title, setting, "lmi", Solution(K), why)
    else:
        gamma = bound.gamma(plain)
        if not gamma < limit:
            raise InfeasibleError(
                f"The paper's condition does not hold, assuming {bound.assumption}: gamma is "
                f"{gamma:.3g}, and must be below {limit:.3g} (alpha = {alpha:.3g}). It is very "
                "conservative: formulation='auto' certifies far more noise."
            )
        # The theorem implies the exact test, so the usual check must pass as well.
        plants = bound.energy_set
        certificate = plants and certify(setting, plants, Solution(K), bound.assumption)
        if not certificate:
            raise SolverError(
                "The paper's condition holds, but rounding errors defeat the certificate's "
                "check. Use formulation='auto'."
            )
        design = Design(
            K=certificate.K,
            certificate=certificate,
            method="lmi",
            _title=title,
            _setting=setting,
            _margin=partial(_margin, bound, plain, limit),
        )
    design.alpha, design.snr_threshold, design._formulation = alpha, limit, "snr"
    return design
