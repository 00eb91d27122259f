"""What input/state data say about their experiment."""

import numpy as np

from ddc._arguments import listing
from ddc._checks import faults
from ddc._data.diagnosis import Diagnosis
from ddc._identification.least_squares.transitions import Transitions
from ddc._numerics.linalg import positive, row_norms
from ddc._records.excitation import joint_order

#: A direction of the data that stands less than this far above the noise is poorly known.
_WEAK = 3.0


def diagnose(steps: Transitions) -> Diagnosis:
    """Assemble the report."""
    k, record = steps.m + steps.n, steps.record
    names = record.inputs + record.measured
    values, weak, noise = np.zeros(k), [], None
    advice = [steps.fault] if steps.fault else []
    if steps.windows.columns:
        values = faults.singular_values(*steps.regressors())
        if steps.rank_fault and steps.spare >= 0:
            weak = [names[i] for i in faults.weakest_rows(*steps.regressors())]
    if not steps.rank_fault:
        weak = [names[i] for i in _weak_rows(steps)]
        advice += _advice(steps, weak)
        noise = None if steps.unconfirmed == faults.NO_SPARE_SAMPLES else steps.fit.noise
    return Diagnosis(
        informative=not steps.fault,
        exact=not steps.rank_fault and steps.exact,
        rank=faults.rank(values),
        required_rank=k,
        singular_values=values,
        excitation_order=joint_order((u for u, _ in record.experiments()), 2 * steps.n + 2),
        required_order=steps.n + 1,
        spare_samples=max(steps.spare, 0),
        residual_noise=noise,
        weak_channels=tuple(weak),
        advice=tuple(advice),
        _record=record,
    )


def _weak_rows(steps: Transitions) -> list[int]:
    """Find the signals whose effect the noise hides, or whose own movement it does."""
    fit = steps.fit
    if fit.exact:
        return []
    error = row_norms(fit.whitener.T)
    noise = positive(row_norms(fit.deviation) + fit.rounding)
    effect = (np.abs(fit.Z) / noise[:, None]).max(axis=0)
    weak = effect < _WEAK * error
    if steps.discrete:
        own_movement = 1 / (error[steps.m :] * np.sqrt(fit.factor.mass))
        weak[steps.m :] = own_movement < _WEAK * row_norms(fit.deviation)
    return np.flatnonzero(weak).tolist()


def _advice(steps: Transitions, weak: list[str]) -> list[str]:
    advice = [faults.OFFSET_ADVICE] if steps.offset_evident else []
    if weak:
        advice.append(
            f"The experiment says little about {listing(weak)}, compared with the noise. "
            "Use larger or longer-held inputs that vary independently."
        )
    if steps.blind:
        advice.append(steps.blind)
    elif not (steps.exact or faults.not_measured(steps.record)):
        advice.append("For a guarantee, state a noise bound: ddc.RobustNoise(noise).")
    return advice
