"""What input/state data say about their experiment."""

import numpy as np

from ddc._checks.excitation import weak_signals
from ddc._checks.table import doubt_about, findings_of, refusal, remarks_about, unconfirmed
from ddc._checks.tied_inputs import use_without_full_rank
from ddc._checks.trust import is_exact
from ddc._data.diagnosis import Diagnosis
from ddc._identification.excitation import rank, singular_values, weakest_rows
from ddc._identification.least_squares.transitions import Transitions
from ddc._records.excitation import joint_order


def diagnose(steps: Transitions) -> Diagnosis:
    """Assemble the report."""
    k, record = steps.m + steps.n, steps.logged
    names = record.inputs + record.measured
    values, weak, noise = np.zeros(k), [], None
    refused = refusal(steps)
    advice = [refused.message] if refused else []
    if use := use_without_full_rank(steps):
        advice.insert(0, use)
    if steps.windows.columns:
        values = singular_values(*steps.regressors())
        if steps.rank_fault and steps.spare >= 0:
            weak = [names[i] for i in weakest_rows(*steps.regressors())]
    if not steps.rank_fault:
        weak = weak_signals(steps)
        doubt = unconfirmed(steps)
        advice += [finding.message for finding in (*remarks_about(steps), doubt) if finding]
        if not (doubt_about(steps) or steps.fits_exactly):
            advice.append("For a guarantee, state a noise bound: ddc.RobustNoise(noise).")
        noise = steps.fit.noise if steps.has_spare else None
    return Diagnosis(
        informative=not refused,
        exact=is_exact(steps),
        rank=rank(values),
        required_rank=k,
        singular_values=values,
        excitation_order=joint_order((u for u, _ in record.experiments()), 2 * steps.n + 2),
        required_order=steps.n + 1,
        spare_samples=max(steps.spare, 0),
        residual_noise=noise,
        weak_channels=tuple(weak),
        advice=tuple(advice),
        findings=findings_of(steps),
        _record=record,
        _shows_a_loop=use is not None,
    )
