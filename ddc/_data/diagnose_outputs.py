"""What input/output data say about their experiment."""

import numpy as np

from ddc._checks import faults
from ddc._checks.closed_loop import feedback_advice
from ddc._checks.weak_inputs import weak_advice, weak_inputs
from ddc._data.diagnosis import Diagnosis
from ddc._identification.least_squares.arx import ARXFit
from ddc._records.excitation import joint_order


def diagnose(past: ARXFit) -> Diagnosis:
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
