"""What input/output data say about their experiment."""

from __future__ import annotations

import numpy as np
from scipy.special import fdtrc

from ddc._arguments import listing
from ddc._data import faults
from ddc._data.closed_loop import feedback_advice
from ddc._data.diagnosis import Diagnosis
from ddc._data.excitation import joint_order
from ddc._data.past import Past
from ddc._linalg import row_norms

#: An input counts as having an effect if noise alone would show one this rarely.
_CHANCE = 1e-3


def weak_inputs(past: Past) -> list[str]:
    """Name the inputs whose effect on every output could be noise (an F-test)."""
    fit, weak = past.fit, []
    if fit.exact:
        return []
    noise = row_norms(fit.deviation) + fit.rounding
    for i, name in enumerate(past.record.inputs):
        own = past.signal[past.regressors] == i
        T = fit.whitener[:, own]
        effect = row_norms(np.linalg.solve(np.linalg.qr(T)[1].T, fit.Z[:, own].T).T)
        count = np.count_nonzero(own)
        if fdtrc(count, max(fit.spare, 1), (effect / noise).max() ** 2 / count) > _CHANCE:
            weak.append(name)
    return weak


def weak_advice(weak: list[str]) -> str:
    """Say what experiment would show the effect of the weak inputs."""
    return (
        f"The effect of {listing(weak)} does not stand out from the noise. Repeat the experiment "
        "for longer, with larger inputs held for about a third of the plant's rise time, such as "
        "ddc.excitation(..., kind='prbs', hold=...)."
    )


def diagnose(past: Past) -> Diagnosis:
    """Assemble the report for the regression of one lag."""
    record, advice, weak, noise = past.record, [past.fault], [], None
    required = past.m * (past.lag + 1) + past.p * past.lag
    values, order = np.zeros(required), past.p * past.lag
    if past.columns > 0:
        rows = np.append(past.now_u, past.state)
        values = faults.singular_values(past.factor.F[rows], past.factor.magnitude[rows])
    if not past.fault:
        required, order, weak = len(values), past.order, weak_inputs(past)
        noise = None if past.unconfirmed == faults.NO_SPARE_SAMPLES else past.fit.noise[-past.p :]
        advice = [
            past.unconfirmed,
            faults.OFFSET_ADVICE if past.offset_evident else None,
            weak_advice(weak) if weak else None,
            None if past.fits_exactly else feedback_advice(past),
            f"The data call for lag {past.lag}. Next: ddc.OutputFeedback().design(data).",
        ]
    needed = past.lag + order + 1
    return Diagnosis(
        informative=not past.fault,
        exact=past.exact,
        rank=faults.rank(values),
        required_rank=required,
        singular_values=values,
        excitation_order=joint_order((u for u, _ in record.experiments()), 2 * needed),
        required_order=needed,
        spare_samples=max(past.columns - required, 0),
        residual_noise=noise,
        weak_channels=tuple(weak),
        advice=tuple(filter(None, advice)),
        _record=record,
    )
